"""Multidimensional scaling by least stress. Start reading at algorithm.py."""
