"""Nodes of a graph, at the lengths of the shortest paths between them."""
