"""Surrogate codes for texts (Carlotto 1994, section 7)."""
