"""Reading a sparse matrix of edge lengths."""

from typing import Any

import numpy as np
from scipy import sparse

from ..entries import by_rows, stored_entries, undirected

__all__ = ["by_rows", "read_edges", "read_graph", "refuse_graph_object", "undirected"]

_CONVERSIONS = {
    "networkx": "networkx.to_scipy_sparse_array(G)",
    "igraph": "G.get_adjacency_sparse(), naming the attribute of the lengths if there is one",
}


def refuse_graph_object(X: Any) -> None:
    """Tell the owner of a NetworkX or igraph graph how to convert it."""
    for kind in type(X).__mro__:
        line = _CONVERSIONS.get(kind.__module__.partition(".")[0])
        if line and kind.__name__.endswith("Graph"):
            raise TypeError(
                f"X is a {kind.__name__} object. With metric='shortest_path', pass {line}."
            )


def _check_lengths(edges: sparse.coo_array) -> None:
    is_valid = np.isfinite(edges.data) & (edges.data >= 0)
    if is_valid.all():
        return
    first = is_valid.argmin()
    length = edges.data[first]
    if length < 0:
        cause = "a negative"
    elif np.isnan(length):
        cause = "a NaN"
    else:
        cause = "an infinite"
    raise ValueError(
        f"The edge ({edges.row[first]}, {edges.col[first]}) has {cause} length, {length}. "
        "Give it a finite length of zero or more, or remove it."
    )


def read_edges(X: Any) -> sparse.coo_array:
    """Return the stored entries, checked. A zero is an edge, and an entry may repeat."""
    refuse_graph_object(X)
    if not sparse.issparse(X):
        raise TypeError(
            "metric='shortest_path' needs a sparse matrix of edge lengths, got "
            f"{type(X).__name__}. Pass scipy.sparse.csr_array(X), in which a zero becomes no edge."
        )
    edges = stored_entries(X, "Edge lengths")
    _check_lengths(edges)
    return edges


def read_graph(X: Any) -> sparse.csr_array:
    """Return a checked graph, with each edge in the rows of both its ends."""
    edges = read_edges(X)
    if edges.shape[0] != edges.shape[1]:
        raise ValueError(
            f"A graph is a square matrix, with a row and a column for each node, got shape "
            f"{edges.shape}. For a list of edges pass "
            "scipy.sparse.coo_array((lengths, (sources, targets)), shape=(n, n))."
        )
    return undirected(edges.row, edges.col, edges.data, edges.shape[0])
