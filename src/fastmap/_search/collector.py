"""Keeping the best of the distances that a search measures."""

from typing import NamedTuple

import numpy as np

from .._runtime.jit import helper, jit
from .._runtime.lanes import LANES, load_part, lowest_bit, not_above
from .._runtime.types import Array
from .._spaces.base import as_int64
from .results import Matches

NOBODY = np.iinfo(np.int64).max
"""The object in a heap's unfilled place. It loses every tie."""


class Heaps(NamedTuple):
    """One max-heap for each query, as arrays of shape (n_queries, k) with the worst first.

    Of equal distances, the one with the higher object number is worse.
    """

    distances: Array
    objects: Array


@helper
def _is_worse(distance: float, i: int, other_distance: float, j: int) -> bool:
    return distance > other_distance or (distance == other_distance and i > j)


@helper
def push(heaps: Heaps, q: int, distance: float, i: int) -> None:
    """Put object i in query q's heap in place of the worst there, if it is better."""
    distances, objects = heaps
    if not _is_worse(distances[q, 0], objects[q, 0], distance, i):
        return
    k = distances.shape[1]
    node = 0
    while 2 * node + 1 < k:  # Sift down: the worse child moves up, until none is worse than i.
        child = 2 * node + 1
        right = min(child + 1, k - 1)
        if _is_worse(
            distances[q, right], objects[q, right], distances[q, child], objects[q, child]
        ):
            child = right
        if not _is_worse(distances[q, child], objects[q, child], distance, i):
            break
        distances[q, node] = distances[q, child]
        objects[q, node] = objects[q, child]
        node = child
    distances[q, node] = distance
    objects[q, node] = i


@jit
def _push_block(heaps: Heaps, queries: Array, objects: Array, D: Array) -> None:
    for row in range(len(queries)):
        q = queries[row]
        for start in range(0, len(objects), LANES):
            n_left = len(objects) - start
            within_reach = not_above(load_part(D, (row, start), 0, n_left), heaps.distances[q, 0])
            within_reach &= (1 << min(n_left, LANES)) - 1  # The lanes past the end hold zeros.
            while within_reach:
                column = start + lowest_bit(within_reach)
                within_reach &= within_reach - 1
                push(heaps, q, D[row, column], objects[column])


@jit
def _push_pairs(heaps: Heaps, queries: Array, objects: Array, distances: Array) -> None:
    for pair in range(len(queries)):
        push(heaps, queries[pair], distances[pair], objects[pair])


class Collector:
    """For each of some queries, the k nearest objects within its reach or, if k is 0, all.

    Threads may share it, as long as each has queries of its own.
    """

    def __init__(self, k: int, reach: Array) -> None:
        self.k = k
        self.cost = np.zeros(len(reach), np.int64)
        # A radius search keeps one column too, which holds its reach.
        distances = np.repeat(reach[:, None].astype(np.float64), max(k, 1), axis=1)
        self._heaps = Heaps(distances, np.full(distances.shape, NOBODY))
        no_pairs = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
        self._pairs = [no_pairs]

    @property
    def reach(self) -> Array:
        """Return the distance beyond which each query wants no more."""
        return self._heaps.distances[:, 0]

    def add_block(self, queries: Array, objects: Array, D: Array) -> None:
        """Take distances of shape (len(queries), len(objects))."""
        self.cost[queries] += len(objects)
        if self.k:
            _push_block(self._heaps, queries, objects, np.ascontiguousarray(D))
            return
        within_reach = np.flatnonzero(self.reach[queries, None] >= D)
        rows, columns = np.divmod(within_reach, len(objects))
        self._pairs.append((queries[rows], objects[columns], D[rows, columns]))

    def add_pairs(self, queries: Array, objects: Array, distances: Array) -> None:
        """Take the distance of each pair ``queries[t], objects[t]``."""
        np.add.at(self.cost, queries, 1)
        if self.k:
            _push_pairs(self._heaps, as_int64(queries), as_int64(objects), distances)
            return
        near = distances <= self.reach[queries]
        self._pairs.append((queries[near], objects[near], distances[near]))

    def matches(self) -> Matches:
        """Return what was kept, in no order."""
        if self.k:
            filled = self._heaps.objects != NOBODY
            queries = np.nonzero(filled)[0]
            objects = self._heaps.objects[filled]
            distances = self._heaps.distances[filled]
        else:
            queries, objects, distances = map(np.concatenate, zip(*self._pairs, strict=True))
        return Matches(queries, objects, distances, self.cost)
