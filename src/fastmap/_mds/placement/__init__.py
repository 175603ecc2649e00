"""Placing objects against a map that stays fixed. Start reading at anchors.py."""
