"""The operators that come with the package, a file for each."""
