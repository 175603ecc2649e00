"""Compiled single-source searches: breadth first, and Dijkstra's."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._runtime.jit import helper, jit
from ..._runtime.types import Array

_CHILDREN = 4
"""A heap with four children a node has half the levels of a binary one, each in a cache line."""


class Adjacency(NamedTuple):
    """CSR rows of edges, as the kernels take them."""

    starts: Array
    """Where each row's edges begin, and where the last row's end. Of shape (n_rows + 1,)."""
    ends: Array
    """The node that each edge leads to, of shape (n_edges,)."""
    lengths: Array
    """The length of each edge, of shape (n_edges,)."""

    @classmethod
    def of(cls, edges: sparse.csr_array) -> "Adjacency":
        """Convert a sparse matrix. Unsigned indices spare the kernels a test for negative ones."""
        starts = edges.indptr.astype(np.uint64)
        ends = edges.indices.astype(np.uint32)
        return cls(starts, ends, edges.data.copy())


@helper
def _count_hops(graph: Adjacency, source: int, hops: Array, queue: Array) -> None:
    """Write the number of edges from ``source`` to each node, or -1 if no path leads there."""
    for node in range(len(hops)):
        hops[node] = -1
    hops[source] = 0
    queue[0] = source
    head = np.uint64(0)
    tail = np.uint64(1)
    while head < tail:
        node = queue[head]
        head += np.uint64(1)
        one_more = hops[node] + 1
        # A branch on whether a node is new would often be mispredicted. So every node is written
        # to the queue, and only a new one moves its tail.
        for edge in range(graph.starts[node], graph.starts[node + np.uint32(1)]):
            end = graph.ends[edge]
            before = hops[end]
            queue[tail] = end
            tail += np.uint64(before < 0)
            hops[end] = min(np.uint32(before), np.uint32(one_more))  # Unsigned, -1 is the largest.


@jit
def breadth_first(
    graph: Adjacency,
    sources: Array,
    targets: Array,
    edge_length: float,
    hops: Array,
    queue: Array,
    out: Array,
) -> None:
    """Write the distances (n_sources, n_targets) in a graph whose edges are equally long.

    ``hops`` (n_nodes,) and ``queue`` (n_nodes + 1,) are scratch space.
    """
    for s in range(len(sources)):
        _count_hops(graph, sources[s], hops, queue)
        for t in range(len(targets)):
            count = hops[targets[t]]
            out[s, t] = count * edge_length if count >= 0 else np.nan


@helper
def _push(keys: Array, nodes: Array, size: int, key: float, node: int) -> None:
    """Add a node to a heap of ``size`` entries."""
    position = size
    while position > 0:
        parent = (position - 1) // _CHILDREN
        if keys[parent] <= key:
            break
        keys[position] = keys[parent]
        nodes[position] = nodes[parent]
        position = parent
    keys[position] = key
    nodes[position] = node


@helper
def _pop(keys: Array, nodes: Array, size: int) -> None:
    """Remove the top of a heap, which leaves ``size`` entries, by sinking its last entry."""
    key = keys[size]
    position = 0
    while _CHILDREN * position + 1 < size:
        first_child = _CHILDREN * position + 1
        best_child = first_child
        best_key = keys[np.uint64(first_child)]
        for child in range(first_child + 1, min(first_child + _CHILDREN, size)):
            child_key = keys[np.uint64(child)]
            # This is an ``if`` written as arithmetic, since a branch would often be mispredicted.
            best_child += (child - best_child) * (child_key < best_key)
            best_key = min(best_key, child_key)
        if best_key >= key:
            break
        keys[position] = best_key
        nodes[position] = nodes[best_child]
        position = best_child
    keys[position] = key
    nodes[position] = nodes[size]


@jit
def dijkstra(
    graph: Adjacency,
    links: Adjacency,
    targets: Array,
    best: Array,
    keys: Array,
    nodes: Array,
    out: Array,
) -> None:
    """Write the distances (n_sources, n_targets), where a source is a row of edges in ``links``.

    ``best`` (n_nodes,) and the heap's ``keys`` and ``nodes`` are scratch space. A node may wait
    in the heap several times, so those two need room for every node and edge.
    """
    for s in range(len(links.starts) - 1):
        for node in range(len(best)):
            best[node] = np.inf
        size = 0
        for edge in range(links.starts[s], links.starts[s + 1]):
            best[links.ends[edge]] = links.lengths[edge]
            _push(keys, nodes, size, links.lengths[edge], links.ends[edge])
            size += 1
        while size:
            distance = keys[0]
            nearest = nodes[0]
            size -= 1
            _pop(keys, nodes, size)
            if distance > best[nearest]:  # A shorter path has reached it already.
                continue
            for edge in range(graph.starts[nearest], graph.starts[nearest + np.uint32(1)]):
                end = graph.ends[edge]
                length = distance + graph.lengths[edge]
                if length < best[end]:
                    best[end] = length
                    _push(keys, nodes, size, length, end)
                    size += 1
        for t in range(len(targets)):
            out[s, t] = best[targets[t]] if best[targets[t]] < np.inf else np.nan
