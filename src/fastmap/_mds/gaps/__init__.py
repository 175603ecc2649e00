"""Distances of which only some are known."""
