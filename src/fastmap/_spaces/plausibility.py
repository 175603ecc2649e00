"""Warnings for input that is valid, but probably something else than what it is read as."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

from .._runtime.types import Array
from .._runtime.warn import warn
from .base import Space
from .entries import row_of_each_entry

_SAMPLE_SIZE = 64
"""The objects of a table that are looked at: enough to show its kind, in under a millisecond."""

_MIN_OBJECTS = 5
"""Fewer objects than this show no pattern that chance could not give."""

_MIN_FALSE_ZEROS = 0.2
"""The share of pairs at zero, though no duplicates, from which zero must mean "no edge"."""

_MIN_EIGENVALUE_RATIO = 1.4
"""Noise gives negative eigenvalues as large as the positive ones, so more than that is needed."""

_RATIO_BY_CHANCE = 5
"""Among n objects, chance can raise that ratio by this over n."""

_NO_STRUCTURE = 1e-4
"""An eigenvalue below this share of the largest entry may be mere rounding."""

_TRIANGLE_SLACK = 1.05
"""A side may exceed the sum of the other two by this factor in a rounded true distance."""

_SAME_LENGTH = 1e-3
"""Two lengths within this share of the typical one are equal, as far as duplicates show."""

_MIN_SHARED_EDGES = 0.5
"""Duplicates in a graph of neighbours share nearly all their edges, and other nodes few."""


def _has_false_zeros(space: Space, sample: Array, D: Array) -> bool:
    """Say whether many pairs are at distance zero, although their other distances differ."""
    is_zero = squareform(D, checks=False) == 0
    if is_zero.mean() < _MIN_FALSE_ZEROS:
        return False
    whole_rows = space.between(sample, space.items(slice(None)))
    differ = pdist(whole_rows, "chebyshev") > _SAME_LENGTH * whole_rows.max()
    return bool((is_zero & differ).mean() >= _MIN_FALSE_ZEROS)


def _breaks_triangle_inequality(D: Array) -> bool:
    shortest_detours = (D[:, :, None] + D[None, :, :]).min(axis=1)
    return bool((_TRIANGLE_SLACK * shortest_detours < D).any())


def _u_centred(D: Array) -> Array:
    """Return D doubly centred in a way that its zero diagonal does not affect."""
    n = len(D)
    row_terms = D.sum(axis=1) / (n - 2)
    centred = D - row_terms[:, None] - row_terms + row_terms.sum() / (n - 1)
    np.fill_diagonal(centred, 0)
    return centred


def _looks_like_similarities(D: Array) -> bool:
    """Say whether the large entries of D join objects that resemble each other.

    Once a table is centred, the structure of similarities shows as positive eigenvalues, and
    that of distances as negative ones.
    """
    largest = D.max()
    if largest == 0:
        return False
    scaled = D / largest
    eigenvalues = np.linalg.eigvalsh(_u_centred(scaled))
    min_ratio = _MIN_EIGENVALUE_RATIO + _RATIO_BY_CHANCE / len(D)
    if eigenvalues[-1] <= max(min_ratio * -eigenvalues[0], _NO_STRUCTURE):
        return False
    # Paths in a dense bipartite graph have such eigenvalues too, yet are true distances. A table
    # that obeys the triangle inequality is doubted only if it looks like cosines.
    looks_like_cosines = largest <= _TRIANGLE_SLACK and len(np.unique(D)) > len(D)
    return looks_like_cosines or _breaks_triangle_inequality(scaled)


def warn_if_not_distances(table: Space) -> None:
    """Warn if a whole table of distances seems to be an adjacency matrix, or similarities."""
    if table.n < _MIN_OBJECTS or table.has_missing:
        return
    table = table.uncompiled()
    sample = np.linspace(0, table.n - 1, min(table.n, _SAMPLE_SIZE)).astype(np.intp)
    D = table.between(sample, table.items(sample))
    if _has_false_zeros(table, sample, D):
        warn(
            "Many of these distances are zero between objects that are no duplicates. Zero means "
            "the same place. If X is an adjacency matrix, pass scipy.sparse.csr_array(X) with "
            "metric='shortest_path'. If X holds similarities, pass distances such as 1 - X with a "
            "zero diagonal. If zero means unknown, replace it with NaN."
        )
    elif _looks_like_similarities(D):
        warn(
            "This table looks like similarities: its large entries join objects that resemble "
            "each other. If so, pass distances such as X.max() - X, with a zero diagonal."
        )


def warn_if_only_links(pairs: sparse.csr_array) -> None:
    """Warn if a sparse table of known distances seems only to say which objects are linked."""
    n = pairs.shape[0]
    has_gaps = pairs.nnz < n * (n - 1)
    if n >= _MIN_OBJECTS and has_gaps and pairs.nnz and (pairs.data == 1).all():
        warn(
            "Every known distance is 1, as in an adjacency matrix, so nothing keeps the other "
            "pairs apart. To draw a graph, use metric='shortest_path'. For the distances of "
            "neighbours, call scikit-learn's kneighbors_graph with mode='distance'."
        )


def warn_if_adjacency(X: Any) -> None:
    """Warn if sparse rows of features seem to be the edges of a graph."""
    if X.ndim != 2 or X.shape[0] != X.shape[1] or X.shape[0] < 3 or X.diagonal().any():
        return
    entries = sparse.coo_array(X)
    is_edge = entries.data != 0
    n_edges = np.count_nonzero(is_edge)
    n_above = np.count_nonzero(is_edge & (entries.row < entries.col))
    if n_edges == 0 or (entries.data < 0).any():
        return
    is_symmetric = 2 * n_above == n_edges and (entries.tocsr() != entries.T.tocsr()).nnz == 0
    # A few entries may lie on one side by chance, but not enough to connect a graph.
    is_triangular = n_above in (0, n_edges) and n_edges >= max(X.shape[0] - 1, _MIN_OBJECTS)
    if is_symmetric or is_triangular:
        warn(
            "X is a square sparse matrix that looks like the edges of a graph, yet its rows are "
            "read as features: did you mean metric='shortest_path'? If it lists the known "
            "distances, use metric='precomputed'."
        )


def _zero_edges_join_duplicates(graph: sparse.csr_array) -> bool:
    """Say whether the nodes that edges of length zero join agree in their other edges."""
    from scipy.sparse import csgraph

    n = graph.shape[0]
    sources = row_of_each_entry(graph)
    is_zero = graph.data == 0
    if is_zero.all():
        return True
    zero_edges = (np.ones(np.count_nonzero(is_zero)), (sources[is_zero], graph.indices[is_zero]))
    _, group_of = csgraph.connected_components(sparse.coo_array(zero_edges, (n, n)), directed=False)
    tolerance = _SAME_LENGTH * np.median(graph.data[~is_zero])

    is_grouped = np.bincount(group_of)[group_of] > 1
    is_examined = is_grouped[sources] & (graph.data > tolerance)
    groups = group_of[sources[is_examined]]
    ends = graph.indices[is_examined]
    lengths = graph.data[is_examined]
    if len(groups) == 0:
        return True
    if (groups == group_of[ends]).any():  # Two nodes are in one place, and apart too.
        return False
    _, firsts, link_of, counts = np.unique(
        groups.astype(np.int64) * n + ends,
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    lengths_agree = np.allclose(lengths, lengths[firsts][link_of], _SAME_LENGTH, tolerance)
    return lengths_agree and bool(np.mean(counts[link_of] > 1) >= _MIN_SHARED_EDGES)


def warn_if_zero_edges(graph: sparse.csr_array, is_boolean: bool) -> None:
    """Warn if a graph's edges of length zero seem to stand for no edge."""
    if graph.data.all():
        return
    if not is_boolean and _zero_edges_join_duplicates(graph):
        return
    first = (graph.data == 0).argmax()
    i = row_of_each_entry(graph)[first]
    warn(
        f"The graph stores a zero at ({i}, {graph.indices[first]}). That is an edge of length "
        "zero, which puts both nodes in one place. If it means no edge, call "
        "X.eliminate_zeros() first."
    )
