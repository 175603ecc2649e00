"""Lengths of shortest paths, from our kernels or from SciPy. Both give the same bits."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._runtime.small import is_small
from ..._runtime.threads import chunk_slices
from ..._runtime.types import Array
from .path_kernels import Adjacency, breadth_first, dijkstra

_NEW_NODES_A_CALL = 256
"""SciPy also returns the distances among the new nodes of a call, so those must be few."""


class Paths:
    """A graph made ready for searches. A distance is NaN if no path leads there."""

    def __init__(self, edges: sparse.csr_array) -> None:
        self.edges = edges
        self.n = edges.shape[0]
        self.uses_kernels = not is_small(self.n)
        longest = float(edges.data.max(initial=0))
        self._common_length = longest if (edges.data == longest).all() else None

    def from_nodes(self, sources: Array, targets: Array) -> Array:
        """Return the distances between nodes, of shape (n_sources, n_targets)."""
        n_sources = len(sources)
        if not self.uses_kernels:
            if self._common_length is None:
                return _search_in_scipy(self.edges, sources, targets)
            hops = _search_in_scipy(self.edges, sources, targets, count_edges=True)
            return hops * self._common_length
        sources = sources.astype(np.uint32)
        if self._common_length is None:
            # Each source is a new node with one edge, of length zero.
            starts = np.arange(n_sources + 1, dtype=np.uint64)
            return self._dijkstra(Adjacency(starts, sources, np.zeros(n_sources)), targets)
        out = np.empty((n_sources, len(targets)))
        hops = np.empty(self.n, np.int32)
        queue = np.empty(self.n + 1, np.uint32)
        targets = targets.astype(np.uint32)
        breadth_first(self._adjacency, sources, targets, self._common_length, hops, queue, out)
        return out

    def from_links(self, links: sparse.csr_array, targets: Array) -> Array:
        """Return the distances from new nodes to some of the graph's: (n_new, n_targets).

        ``links`` holds the edges of the new nodes, and has shape (n_new, n).
        """
        if self.uses_kernels:
            return self._dijkstra(Adjacency.of(links), targets)
        out = np.empty((links.shape[0], len(targets)))
        for rows in chunk_slices(len(out), _NEW_NODES_A_CALL):
            # The new nodes join the graph with edges that lead only away from them.
            joined = sparse.vstack([self.edges, links[rows]], format="csr")
            size = joined.shape[0]
            joined.resize((size, size))
            out[rows] = _search_in_scipy(joined, np.arange(self.n, size), targets)
        return out

    @cached_property
    def _adjacency(self) -> Adjacency:
        return Adjacency.of(self.edges)

    def _dijkstra(self, links: Adjacency, targets: Array) -> Array:
        out = np.empty((len(links.starts) - 1, len(targets)))
        best = np.empty(self.n)
        heap_size = self.edges.nnz + self.n
        keys = np.empty(heap_size)
        nodes = np.empty(heap_size, np.uint32)
        dijkstra(self._adjacency, links, targets.astype(np.uint32), best, keys, nodes, out)
        return out


def _search_in_scipy(
    edges: sparse.csr_array, sources: Array, targets: Array, count_edges: bool = False
) -> Array:
    """Return the distances (n_sources, n_targets) along directed edges."""
    from scipy.sparse import csgraph

    # SciPy's searches need int32 indices.
    arrays = edges.data, edges.indices.astype(np.int32), edges.indptr.astype(np.int32)
    graph = sparse.csr_array(arrays, edges.shape)
    distances = csgraph.dijkstra(graph, indices=sources, unweighted=count_edges)
    distances = distances.take(targets, axis=1)
    distances[np.isinf(distances)] = np.nan
    return distances
