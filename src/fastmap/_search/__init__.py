"""Exact search: filter by a lower bound, then check with the true distance.

Start reading at plans.py, which chooses the bound, and engine.py, which carries a plan out.
A query's *reach* is the distance beyond which it wants no object. In a radius search it is
the radius. In a search for the k nearest it shrinks to the k-th distance found so far.
"""
