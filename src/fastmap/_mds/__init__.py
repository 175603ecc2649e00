"""Multidimensional scaling by least stress. Start reading at fit.py and plan.py."""
