"""Kruskal's non-metric scaling, which keeps only the order of the distances."""
