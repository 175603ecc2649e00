"""Reading a sparse matrix of edge lengths."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.jit import jit
from ..._runtime.types import Array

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


def read_edges(X: Any) -> sparse.coo_array:
    """Return the stored entries, checked. A zero is an edge, and an entry may repeat."""
    refuse_graph_object(X)
    if not sparse.issparse(X):
        raise TypeError(
            "metric='shortest_path' needs a sparse matrix of edge lengths, got "
            f"{type(X).__name__}. Pass scipy.sparse.csr_array(X), in which a zero becomes no edge."
        )
    if X.ndim != 2 or 0 in X.shape or X.dtype.kind not in "biuf":
        raise ValueError(
            f"Edge lengths must be a non-empty matrix of real numbers, got shape {X.shape} "
            f"of {X.dtype}."
        )
    edges = sparse.coo_array(X)
    if X.format == "bsr":  # Its blocks are filled up with zeros that nobody stored.
        edges = sparse.coo_array(X.tocsr().multiply(X.tocsr() != 0))
    for at in np.flatnonzero(~(np.isfinite(edges.data) & (edges.data >= 0)))[:1]:
        length = edges.data[at]
        cause = "a negative" if length < 0 else "a NaN" if np.isnan(length) else "an infinite"
        raise ValueError(
            f"The edge ({edges.row[at]}, {edges.col[at]}) has {cause} length, {length}. "
            "Give it a finite length of zero or more, or remove it."
        )
    return edges


@jit
def _keep_shortest(starts: Array, ends: Array, lengths: Array, seen_at: Array) -> int:
    """Close up the rows, with one entry for each end; return how many are left."""
    count = first = 0
    for i in range(len(starts) - 1):
        row_start, stop = count, starts[i + 1]
        for e in range(first, stop):
            at = seen_at[ends[e]]
            if at >= row_start:
                lengths[at] = min(lengths[at], lengths[e])
            else:
                seen_at[ends[e]], ends[count], lengths[count] = count, ends[e], lengths[e]
                count += 1
        first, starts[i + 1] = stop, count
    return count


def by_rows(rows: Array, ends: Array, lengths: Array, shape: tuple[int, int]) -> sparse.csr_array:
    """Return edges in rows. Of a repeated one the shortest counts, where SciPy would add them."""
    # With a column for each entry, SciPy sorts by row and finds nothing to add.
    kind = np.int32 if max(len(rows), *shape) < 2**31 else np.int64
    rows, positions = rows.astype(kind, copy=False), np.arange(len(rows) + 1, dtype=kind)
    apart = sparse.csc_array((lengths, rows, positions), (shape[0], len(rows))).tocsr()
    starts, ends = apart.indptr.astype(kind), ends.astype(kind, copy=False)[apart.indices]
    lengths = apart.data.astype(np.float64, copy=False)
    count = _keep_shortest(starts, ends, lengths, np.full(shape[1], -1))
    edges = sparse.csr_array((lengths[:count], ends[:count], starts), shape)
    edges.sort_indices()
    return edges


def undirected(a: Array, b: Array, lengths: Array, n: int) -> sparse.csr_array:
    """Return each edge in the rows of both its ends, without loops."""
    apart = a != b
    a, b, lengths = a[apart], b[apart], lengths[apart]
    return by_rows(np.r_[a, b], np.r_[b, a], np.r_[lengths, lengths], (n, n))


def read_graph(X: Any) -> sparse.csr_array:
    """Return a checked graph."""
    edges = read_edges(X)
    if edges.shape[0] != edges.shape[1]:
        raise ValueError(
            f"A graph is a square matrix, with a row and a column for each node, got shape "
            f"{edges.shape}. For a list of edges pass "
            "scipy.sparse.coo_array((lengths, (sources, targets)), shape=(n, n))."
        )
    return undirected(edges.row, edges.col, edges.data, edges.shape[0])
