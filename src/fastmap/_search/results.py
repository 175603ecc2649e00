"""What a search finds."""

from typing import NamedTuple

import numpy as np

from .._runtime.types import Array


class Request(NamedTuple):
    """What to find for each query."""

    k: int
    """How many of the nearest objects; 0 for all."""
    reach: Array
    """The greatest distance of interest, for each query."""
    counted: bool = False
    """Whether the cost must be right, even if that is slower."""
    later: bool = False
    """Whether the queries are the objects, each of which wants only those after it."""


class Matches(NamedTuple):
    """Pairs of a query and an indexed object, grouped by query and nearest first."""

    queries: Array
    objects: Array
    distances: Array
    cost: Array
    """The true distances that each query took."""

    def where(self, keep: Array) -> "Matches":
        """Return some of the pairs."""
        return Matches(self.queries[keep], self.objects[keep], self.distances[keep], self.cost)

    def in_order(self) -> "Matches":
        """Sort by query, then distance, then object."""
        counts = np.bincount(self.queries)
        if len(counts) == 0 or np.ptp(counts):
            return self.where(np.lexsort((self.objects, self.distances, self.queries)))
        # Sorting runs of one length is several times faster than sorting the whole.
        runs = np.argsort(self.queries, kind="stable").reshape(len(counts), -1)
        ranks = np.lexsort((self.objects[runs], self.distances[runs]))
        return self.where(np.take_along_axis(runs, ranks, axis=1).ravel())

    def starts(self) -> Array:
        """Return where each query's pairs begin, and where the last ones end."""
        return np.searchsorted(self.queries, np.arange(len(self.cost) + 1))

    def reach(self, k: int, otherwise: Array) -> Array:
        """Return each query's k-th distance, if it has that many."""
        starts = self.starts()
        full, out = np.diff(starts) >= k, otherwise.copy()
        out[full] = self.distances[starts[:-1][full] + k - 1]
        return out

    def nearest(self, k: int) -> "Matches":
        """Return each query's first k pairs."""
        return self.where(np.arange(len(self.queries)) - self.starts()[self.queries] < k)


def join(parts: list[Matches]) -> Matches:
    """Join the matches of consecutive runs of queries, each numbered from zero."""
    firsts = np.cumsum([0] + [len(part.cost) for part in parts[:-1]])
    parts = [p._replace(queries=p.queries + first) for p, first in zip(parts, firsts, strict=True)]
    return Matches(*map(np.concatenate, zip(*parts, strict=True)))


def merge_matches(parts: list[Matches]) -> Matches:
    """Return the matches of the same queries among different objects, in order."""
    *pairs, costs = zip(*parts, strict=True)
    queries, objects, distances = map(np.concatenate, pairs)
    return Matches(queries, objects, distances, np.sum(costs, axis=0)).in_order()
