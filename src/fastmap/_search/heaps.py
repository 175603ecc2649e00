"""The heaps in which kernels keep each query's nearest objects.

A search may rank objects by sums that differ in their last bits from the distances that it
finally reports. So it also keeps the *near ties*: objects that lost the last place by no more
than rounding. The reported distances then decide among them.
"""

from typing import NamedTuple, Self

import numpy as np

from .._runtime.jit import helper
from .._runtime.types import Array

NOBODY = np.iinfo(np.int64).max
"""The object in a heap's unfilled place. It loses every tie."""

_MAX_NEAR_TIES = 64
"""The best so many are kept. On sparse rows nearly all objects can tie, and measuring them
all again would take many times as long as the search."""


class Heaps(NamedTuple):
    """One max-heap for each query, as arrays of shape (n_queries, k) with the worst first.

    Of equal distances, the one with the higher object number is worse.
    """

    distances: Array
    objects: Array

    @classmethod
    def unfilled(cls, reach: Array, k: int) -> Self:
        """Return heaps that take only objects within each query's reach."""
        shape = len(reach), k
        heaps = cls(np.empty(shape), np.empty(shape, np.int64))
        heaps.distances[:] = reach[:, None]
        heaps.objects.fill(NOBODY)
        return heaps

    def contents(self) -> tuple[Array, Array, Array]:
        """Return the query, the object and the distance of every filled place."""
        filled = self.objects != NOBODY
        queries, _ = filled.nonzero()
        return queries, self.objects[filled], self.distances[filled]


class NearTies(NamedTuple):
    """Heaps of near ties. Most queries have none, so a row is first written when it is needed."""

    heaps: Heaps
    in_use: Array

    @classmethod
    def unfilled(cls, n_queries: int) -> Self:
        """Return room for the near ties of so many queries."""
        shape = n_queries, _MAX_NEAR_TIES
        return cls(Heaps(np.empty(shape), np.empty(shape, np.int64)), np.zeros(n_queries, bool))

    def added_to(self, nearest: Heaps, reach: Array) -> tuple[Array, Array, Array]:
        """Return the `Heaps.contents` of ``nearest``, and the near ties still within reach."""
        tied = self.in_use.nonzero()[0]
        if len(tied) == 0:
            return nearest.contents()
        rows, objects, distances = Heaps(*(part[tied] for part in self.heaps)).contents()
        queries = tied[rows]
        keep = distances <= reach[queries]
        best_queries, best_objects, best_distances = nearest.contents()
        return (
            np.concatenate([best_queries, queries[keep]]),
            np.concatenate([best_objects, objects[keep]]),
            np.concatenate([best_distances, distances[keep]]),
        )


@helper
def _is_worse(distance: float, i: int, other_distance: float, j: int) -> bool:
    return distance > other_distance or (distance == other_distance and i > j)


@helper
def _replace_worst(heaps: Heaps, q: int, size: int, distance: float, i: int) -> None:
    """Put object i in place of the worst among the first ``size`` entries of query q's heap."""
    distances, objects = heaps
    node = 0
    while 2 * node + 1 < size:  # Sift down: the worse child moves up, until none is worse than i.
        child = 2 * node + 1
        right = min(child + 1, size - 1)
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


@helper
def push(heaps: Heaps, q: int, distance: float, i: int) -> tuple[float, int]:
    """Put object i in query q's heap in place of the worst there, if it is better.

    Return the distance and the number of the one of those two that is left out.
    """
    worst_distance = heaps.distances[q, 0]
    worst = heaps.objects[q, 0]
    if not _is_worse(worst_distance, worst, distance, i):
        return distance, i
    _replace_worst(heaps, q, heaps.objects.shape[1], distance, i)
    return worst_distance, worst


@helper
def sort_heap(heaps: Heaps, q: int) -> None:
    """Turn query q's heap into a list with the nearest first."""
    distances, objects = heaps
    for last in range(objects.shape[1] - 1, 0, -1):
        distance = distances[q, last]
        i = objects[q, last]
        distances[q, last] = distances[q, 0]
        objects[q, last] = objects[q, 0]
        _replace_worst(heaps, q, last, distance, i)


@helper
def push_near_tie(ties: NearTies, q: int, distance: float, i: int) -> None:
    """Keep an object that `push` left out, although it is within rounding of the last place."""
    if not ties.in_use[q]:
        ties.in_use[q] = True
        for place in range(_MAX_NEAR_TIES):
            ties.heaps.distances[q, place] = np.inf
            ties.heaps.objects[q, place] = NOBODY
    push(ties.heaps, q, distance, i)
