"""Spaces whose objects are rows of numbers."""
