"""Exact search: filter by a lower bound, then check with the true distance."""
