"""Single-source searches: breadth first where all edges are equally long, or Dijkstra's."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._runtime.jit import helper, jit
from ..._runtime.types import Array

_CHILDREN = 4  # Of a place in the heap: half the levels of a binary one, in one cache line.


class Adjacency(NamedTuple):
    """Rows of edges, as the kernels take them."""

    starts: Array
    ends: Array
    lengths: Array

    @classmethod
    def of(cls, edges: sparse.csr_array) -> "Adjacency":
        """Convert a sparse matrix."""
        return cls(
            edges.indptr.astype(np.uint64), edges.indices.astype(np.uint32), edges.data.copy()
        )


@helper
def _count_hops(graph: Adjacency, source: int, hops: Array, queue: Array) -> None:
    for node in range(len(hops)):
        hops[node] = -1
    hops[source], queue[0] = 0, source
    head, tail = np.uint64(0), np.uint64(1)
    while head < tail:
        node = queue[head]
        head += np.uint64(1)
        further = hops[node] + 1
        # Without a branch, which would be guessed wrong for every few edges.
        for e in range(graph.starts[node], graph.starts[node + np.uint32(1)]):
            end = graph.ends[e]
            before = hops[end]
            queue[tail] = end
            tail += np.uint64(before < 0)
            hops[end] = min(np.uint32(before), np.uint32(further))


@jit
def _by_hops(
    graph: Adjacency, sources: Array, targets: Array, step: float, work: Array, out: Array
) -> None:
    hops, queue = work[0, :-1], work[1].view(np.uint32)
    for s in range(len(sources)):
        _count_hops(graph, sources[s], hops, queue)
        for t in range(len(targets)):
            count = hops[targets[t]]
            out[s, t] = count * step if count >= 0 else np.nan


@helper
def _push(keys: Array, nodes: Array, at: int, key: float, node: int) -> None:
    while at > 0 and keys[(at - 1) // _CHILDREN] > key:
        parent = (at - 1) // _CHILDREN
        keys[at], nodes[at], at = keys[parent], nodes[parent], parent
    keys[at], nodes[at] = key, node


@helper
def _pop(keys: Array, nodes: Array, size: int) -> None:
    """Fill the top of a heap that now has ``size`` entries with its last one."""
    key, at = keys[size], 0
    while _CHILDREN * at + 1 < size:
        first = _CHILDREN * at + 1
        least, lowest = first, keys[np.uint64(first)]
        for child in range(first + 1, min(first + _CHILDREN, size)):
            other = keys[np.uint64(child)]
            least += (child - least) * (other < lowest)  # A branch would often be guessed wrong.
            lowest = min(lowest, other)
        if lowest >= key:
            break
        keys[at], nodes[at], at = lowest, nodes[least], least
    keys[at], nodes[at] = key, nodes[size]


@jit
def _by_lengths(
    graph: Adjacency, links: Adjacency, targets: Array, work: tuple[Array, Array, Array], out: Array
) -> None:
    """Dijkstra's search from each row of ``links``. A node may wait in the heap several times."""
    best, keys, nodes = work
    for s in range(len(links.starts) - 1):
        for node in range(len(best)):
            best[node] = np.inf
        size = 0
        for e in range(links.starts[s], links.starts[s + 1]):
            best[links.ends[e]] = links.lengths[e]
            _push(keys, nodes, size, links.lengths[e], links.ends[e])
            size += 1
        while size:
            key, nearest = keys[0], nodes[0]
            size -= 1
            _pop(keys, nodes, size)
            if key > best[nearest]:
                continue
            for e in range(graph.starts[nearest], graph.starts[nearest + np.uint32(1)]):
                end, length = graph.ends[e], key + graph.lengths[e]
                if length < best[end]:
                    best[end] = length
                    _push(keys, nodes, size, length, end)
                    size += 1
        for t in range(len(targets)):
            out[s, t] = best[targets[t]] if best[targets[t]] < np.inf else np.nan


class Paths:
    """A graph made ready for searches. Their tables are NaN where no path leads."""

    def __init__(self, edges: sparse.csr_array) -> None:
        self.edges, self.n = edges, edges.shape[0]
        self._graph = Adjacency.of(edges)
        longest = float(edges.data.max(initial=0))
        self._step = longest if (edges.data == longest).all() else None

    def _from(self, links: Adjacency, targets: Array) -> Array:
        out, room = np.empty((len(links.starts) - 1, len(targets))), self.edges.nnz + self.n
        work = np.empty(self.n), np.empty(room), np.empty(room, np.uint32)
        _by_lengths(self._graph, links, targets.astype(np.uint32), work, out)
        return out

    def from_links(self, links: sparse.csr_array, targets: Array) -> Array:
        """Return the distances from new nodes, given as their edges, to some of the graph's."""
        return self._from(Adjacency.of(links), targets)

    def from_nodes(self, sources: Array, targets: Array) -> Array:
        """Return the distances from some nodes, one a row, to others."""
        m, sources = len(sources), sources.astype(np.uint32)
        if self._step is None:
            return self._from(
                Adjacency(np.arange(m + 1, dtype=np.uint64), sources, np.zeros(m)), targets
            )
        out, work = np.empty((m, len(targets))), np.empty((2, self.n + 1), np.int32)
        _by_hops(self._graph, sources, targets.astype(np.uint32), self._step, work, out)
        return out
