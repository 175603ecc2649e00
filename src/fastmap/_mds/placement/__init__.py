"""Placing objects against a map that stays fixed."""
