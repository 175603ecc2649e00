"""Keeping the best of the distances that a search measures."""

from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic

from .._runtime.jit import helper, jit
from .._runtime.lanes import LANES, load_part, not_above
from .._runtime.types import Array
from .._spaces.base import as_int64
from .results import Matches

NOBODY = np.iinfo(np.int64).max
"""The object in a heap's unfilled place. It loses every tie."""


class Heaps(NamedTuple):
    """A max-heap in each row. Of equal distances, the higher object number is worse."""

    values: Array
    objects: Array


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """Return the place of the lowest set bit, in compiled code."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(numba.types.boolean, False))

    return bits(bits), build


@helper
def _worse(value: float, i: int, other: float, j: int) -> bool:
    return value > other or (value == other and i > j)


@helper
def push(heaps: Heaps, q: int, value: float, i: int) -> None:
    """Put object i in query q's heap, if it is better than the worst there."""
    values, objects = heaps
    if not _worse(values[q, 0], objects[q, 0], value, i):
        return
    k, at = values.shape[1], 0
    while 2 * at + 1 < k:
        child = 2 * at + 1
        other = min(child + 1, k - 1)
        if _worse(values[q, other], objects[q, other], values[q, child], objects[q, child]):
            child = other
        if not _worse(values[q, child], objects[q, child], value, i):
            break
        values[q, at], objects[q, at] = values[q, child], objects[q, child]
        at = child
    values[q, at], objects[q, at] = value, i


@jit
def _push_block(heaps: Heaps, queries: Array, objects: Array, D: Array) -> None:
    for t in range(len(queries)):
        q = queries[t]
        for j in range(0, len(objects), LANES):
            left = len(objects) - j
            hopeful = not_above(load_part(D, (t, j), 0, left), heaps.values[q, 0])
            hopeful &= (1 << min(left, LANES)) - 1
            while hopeful:
                column = j + lowest_bit(hopeful)
                hopeful &= hopeful - 1
                push(heaps, q, D[t, column], objects[column])


@jit
def _push_pairs(heaps: Heaps, queries: Array, objects: Array, distances: Array) -> None:
    for t in range(len(queries)):
        push(heaps, queries[t], distances[t], objects[t])


class Collector:
    """For each of some queries, the k nearest objects within its reach or, if k is 0, all.

    Threads may share it, as long as each has queries of its own.
    """

    def __init__(self, k: int, reach: Array) -> None:
        self.k, self.cost = k, np.zeros(len(reach), np.int64)
        values = np.repeat(reach[:, None].astype(np.float64), max(k, 1), axis=1)
        self._heaps = Heaps(values, np.full(values.shape, NOBODY))
        self._pairs = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]

    @property
    def reach(self) -> Array:
        """Return the distance beyond which each query wants no more."""
        return self._heaps.values[:, 0]

    def add_block(self, queries: Array, objects: Array, D: Array) -> None:
        """Take the distances from some queries, one a row, to some objects."""
        self.cost[queries] += len(objects)
        if self.k:
            _push_block(self._heaps, queries, objects, np.ascontiguousarray(D))
        else:
            rows, columns = np.divmod(np.flatnonzero(self.reach[queries, None] >= D), len(objects))
            self._pairs.append((queries[rows], objects[columns], D[rows, columns]))

    def add_pairs(self, queries: Array, objects: Array, distances: Array) -> None:
        """Take the distances of separate pairs."""
        np.add.at(self.cost, queries, 1)
        if self.k:
            _push_pairs(self._heaps, as_int64(queries), as_int64(objects), distances)
        else:
            near = distances <= self.reach[queries]
            self._pairs.append((queries[near], objects[near], distances[near]))

    def matches(self) -> Matches:
        """Return what was kept, in no order."""
        if not self.k:
            queries, objects, distances = map(np.concatenate, zip(*self._pairs, strict=True))
            return Matches(queries, objects, distances, self.cost)
        filled = self._heaps.objects != NOBODY
        queries = np.nonzero(filled)[0]
        return Matches(queries, self._heaps.objects[filled], self._heaps.values[filled], self.cost)
