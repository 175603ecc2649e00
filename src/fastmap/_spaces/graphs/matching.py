"""Recognising a graph's own nodes among rows of edges, in time that follows the edges."""

import numpy as np
from scipy import sparse

from ..._runtime.types import Array
from ..entries import row_of_each_entry

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
"""An odd number with irregular bits, 2**64 over the golden ratio."""

_HALF_WORD = np.uint64(32)


def _scramble(words: Array) -> Array:
    """Return 64-bit words in which every bit depends on all the bits of ``words``."""
    for _ in range(2):
        words = (words ^ (words >> _HALF_WORD)) * _MULTIPLIER
    return words ^ (words >> _HALF_WORD)


def _hash_rows(edges: sparse.csr_array) -> Array:
    """Return a 64-bit hash of each row's ends and lengths, of shape (n_rows,)."""
    length_bits = np.abs(edges.data).view(np.uint64)  # The absolute value turns -0.0 into 0.0.
    of_ends = _scramble(edges.indices.astype(np.uint64) + _MULTIPLIER)
    running_sums = np.zeros(edges.nnz + 1, np.uint64)
    np.cumsum(_scramble(of_ends ^ length_bits), out=running_sums[1:])
    return np.diff(running_sums[edges.indptr])


def _rows_are_equal(A: sparse.csr_array, B: sparse.csr_array) -> Array:
    """Say for each row whether A and B hold the same edges. They hold equally many."""
    differs = (A.indices != B.indices) | (A.data != B.data)
    return np.bincount(row_of_each_entry(A)[differs], minlength=A.shape[0]) == 0


def recognise_nodes(graph: sparse.csr_array, links: sparse.csr_array) -> Array:
    """Return for each row of ``links`` the one node that has just these edges, or else -1.

    A row that fits several nodes, as those of a hub's equal leaves do, gets -1 too.
    """
    nodes = np.full(links.shape[0], -1)
    degrees = np.diff(links.indptr)
    rows = np.flatnonzero(degrees)
    # A node that has a row's edges is a neighbour of the node at which the first of them ends.
    first_ends = np.unique(links.indices[links.indptr[rows]])
    candidates = np.unique(graph[first_ends].indices)
    if len(candidates) == 0:
        return nodes
    hashes, firsts, counts = np.unique(
        _hash_rows(graph[candidates]), return_index=True, return_counts=True
    )
    wanted = _hash_rows(links)[rows]
    places = np.searchsorted(hashes, wanted).clip(max=len(hashes) - 1)
    found = candidates[firsts[places]]
    is_match = (hashes[places] == wanted) & (counts[places] == 1)
    is_match &= np.diff(graph.indptr)[found] == degrees[rows]
    rows = rows[is_match]
    found = found[is_match]
    # Equal hashes are no proof.
    is_equal = _rows_are_equal(links[rows], graph[found])
    nodes[rows[is_equal]] = found[is_equal]
    return nodes
