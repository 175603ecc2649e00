"""Numerical methods, written against spaces and arrays."""
