"""Blind compressed sensing in JAX."""
