"""The number of edges between all pairs of nodes, by 64 breadth-first searches at once.

Each search has one bit in a word at every node, so one pass over a node's edges serves all the
searches that reach it in the same step (Then and others, 2014). Sources that lie close together
reach most nodes within a few steps of each other.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._runtime.jit import jit
from ..._runtime.lanes import lowest_bit
from ..._runtime.threads import map_chunks
from ..._runtime.types import Array
from ..._spaces.base import count_pairs, row_start
from ..._spaces.graphs.path_kernels import Adjacency
from ..._spaces.graphs.paths import Paths

_WORD_BITS = 64


class _Searches(NamedTuple):
    """The state of some searches. Each of the first arrays has a word for each node."""

    wanted: Array
    """The searches whose distance to the node is to be written."""
    seen: Array
    """Those that have reached it."""
    arriving: Array
    """Those that reach it in the coming step."""
    queue: Array
    """The nodes at which any search arrives, with room for one more."""
    front: Array
    """The nodes that the last step reached."""
    front_words: Array
    """The searches that reached each of those."""


@jit
def _search(graph: Adjacency, origins: Array, state: _Searches, out: Array) -> None:
    """Write the hops from source s to node j at out[origins[s] + j].

    At the start, the sources are in the queue and each is arriving at itself.
    """
    wanted, seen, arriving, queue, front, front_words = state
    n_queued = np.uint64(len(origins))
    hops = np.float32(0)
    while n_queued > 0:
        n_front = n_queued
        for t in range(n_front):
            node = queue[t]
            word = arriving[node]
            arriving[node] = 0
            seen[node] |= word
            front[t] = node
            front_words[t] = word
            word &= wanted[node]
            while word:
                out[np.uint64(origins[lowest_bit(word)] + node)] = hops
                word &= word - np.uint64(1)

        hops += np.float32(1)
        n_queued = np.uint64(0)
        for t in range(n_front):
            node = front[t]
            for edge in range(graph.starts[node], graph.starts[node + np.uint32(1)]):
                end = graph.ends[edge]
                new = front_words[t] & ~seen[end]
                # A branch would often be mispredicted. So every node is written to the queue,
                # and only the first arrival keeps it there.
                queue[n_queued] = end
                n_queued += np.uint64((new != 0) & (arriving[end] == 0))
                arriving[end] |= new


def _neighbourhoods(graph: sparse.csr_array) -> list[Array]:
    """Cut the nodes into sets of 64 that lie close together, from the rim inwards."""
    paths = Paths(graph)
    nodes = np.arange(graph.shape[0])
    left = np.argsort(-paths.from_nodes(nodes[:1], nodes)[0], kind="stable")
    groups = []
    while len(left) > _WORD_BITS:
        distances = paths.from_nodes(left[:1], left)[0]
        nearest = np.argpartition(distances, _WORD_BITS)[:_WORD_BITS]
        groups.append(left[nearest])
        left = np.delete(left, nearest)
    return [*groups, left]


def count_all_hops(graph: sparse.csr_array) -> Array:
    """Return the condensed float32 table of a connected graph whose edges are equally long."""
    n_nodes = graph.shape[0]
    adjacency = Adjacency.of(graph)
    out = np.empty(count_pairs(n_nodes), np.float32)

    def search_from(sources: Array) -> None:
        wanted, seen, arriving, front_words = np.zeros((4, n_nodes), np.uint64)
        queue, front = np.empty((2, n_nodes + 1), np.uint32)
        queue[: len(sources)] = sources
        arriving[sources] = np.uint64(1) << np.arange(len(sources), dtype=np.uint64)
        # A condensed table has a pair in the row of its lower node.
        np.bitwise_or.accumulate(arriving[:-1], out=wanted[1:])
        origins = row_start(sources, n_nodes) - sources - 1
        _search(
            adjacency, origins, _Searches(wanted, seen, arriving, queue, front, front_words), out
        )

    map_chunks(search_from, _neighbourhoods(graph))
    return out
