"""The C++ kernel for CPUs: its source, its build, and when it is used."""
