"""Keeping the best of the distances that a search measures."""

import numpy as np

from .._runtime.jit import helper, jit
from .._runtime.lanes import LANES, load_part, lowest_bit, not_above
from .._runtime.types import Array
from .._spaces.base import as_int64
from .heaps import NOBODY, Heaps, NearTies, push, push_near_tie
from .results import Matches, Request


@helper
def _offer(heaps: Heaps, ties: NearTies, margin: float, q: int, distance: float, i: int) -> None:
    """Push an object. ``margin`` is the factor within which two distances nearly tie."""
    distance, i = push(heaps, q, distance, i)
    if margin > 1 and i != NOBODY and distance <= heaps.distances[q, 0] * margin:
        push_near_tie(ties, q, distance, i)


@jit
def _offer_block(
    heaps: Heaps, ties: NearTies, margin: float, queries: Array, objects: Array, D: Array
) -> None:
    for row in range(len(queries)):
        q = queries[row]
        for start in range(0, len(objects), LANES):
            n_left = len(objects) - start
            distances = load_part(D, (row, start), 0, n_left)
            within_reach = not_above(distances, heaps.distances[q, 0] * margin)
            within_reach &= (1 << min(n_left, LANES)) - 1  # The lanes past the end hold zeros.
            while within_reach:
                column = start + lowest_bit(within_reach)
                within_reach &= within_reach - 1
                _offer(heaps, ties, margin, q, D[row, column], objects[column])


@jit
def _offer_pairs(
    heaps: Heaps, ties: NearTies, margin: float, queries: Array, objects: Array, distances: Array
) -> None:
    for pair in range(len(queries)):
        _offer(heaps, ties, margin, queries[pair], distances[pair], objects[pair])


class Collector:
    """For each query of a request, the objects that it asks for among those seen so far.

    If the distances given may be off by the relative ``error``, it keeps every object that
    could then be wanted. Threads may share it, as long as each has queries of its own.
    """

    def __init__(self, request: Request, error: float = 0.0) -> None:
        self.k = request.k
        self.cost = np.zeros(len(request.reach), np.int64)
        self._tally = request.tally
        self._margin = 1.0 + error
        # A radius search keeps one column too, which holds its reach.
        self._heaps = Heaps.unfilled(request.reach, max(self.k, 1))
        self._ties = NearTies.unfilled(len(request.reach) if self.k and error else 0)
        no_pairs = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
        self._pairs = [no_pairs]

    def reach(self, queries: Array | slice) -> Array:
        """Return the distance beyond which each of some queries wants no more."""
        return self._heaps.distances[queries, 0] * self._margin

    def last_placed(self, queries: Array) -> Array:
        """Return the object in each query's k-th place, or `NOBODY` if it has fewer."""
        return self._heaps.objects[queries, 0]

    def _keep(self, queries: Array, objects: Array, distances: Array) -> None:
        if self._tally is not None:
            self._tally.add(len(queries))
        self._pairs.append((queries, objects, distances))

    def add_block(self, queries: Array, objects: Array, D: Array) -> None:
        """Take distances of shape (len(queries), len(objects))."""
        self.cost[queries] += len(objects)
        if self.k:
            D = np.ascontiguousarray(D)
            _offer_block(self._heaps, self._ties, self._margin, queries, objects, D)
            return
        within_reach = np.flatnonzero(self.reach(queries)[:, None] >= D)
        rows, columns = np.divmod(within_reach, len(objects))
        self._keep(queries[rows], objects[columns], D[rows, columns])

    def add_pairs(self, queries: Array, objects: Array, distances: Array) -> None:
        """Take the distance of each pair ``queries[t], objects[t]``."""
        np.add.at(self.cost, queries, 1)
        if self.k:
            queries = as_int64(queries)
            objects = as_int64(objects)
            _offer_pairs(self._heaps, self._ties, self._margin, queries, objects, distances)
            return
        near = distances <= self.reach(queries)
        self._keep(queries[near], objects[near], distances[near])

    def matches(self) -> Matches:
        """Return what was kept, in no order. With near ties, a query has more than k."""
        if self.k:
            queries, objects, distances = self._ties.added_to(self._heaps, self.reach(slice(None)))
        else:
            queries, objects, distances = map(np.concatenate, zip(*self._pairs, strict=True))
        return Matches(queries, objects, distances, self.cost)


def select(candidates: Matches, k: int, reach: Array) -> Matches:
    """Return in order each query's k nearest candidates within reach or, if k is 0, all."""
    if k and len(candidates.queries) > 0 and np.bincount(candidates.queries).max() > k:
        nearest = Collector(Request(k, reach))
        nearest.add_pairs(candidates.queries, candidates.objects, candidates.distances)
        return nearest.matches()._replace(cost=candidates.cost).in_order()
    return candidates.where(candidates.distances <= reach[candidates.queries]).in_order()
