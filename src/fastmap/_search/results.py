"""What a search finds."""

from typing import NamedTuple

import numpy as np

from .._runtime.types import Array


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
        return self.where(np.lexsort((self.objects, self.distances, self.queries)))

    def starts(self) -> Array:
        """Return where each query's pairs begin, and where the last ones end."""
        return np.searchsorted(self.queries, np.arange(len(self.cost) + 1))

    def nearest(self, k: int) -> "Matches":
        """Return each query's first k pairs."""
        return self.where(np.arange(len(self.queries)) - self.starts()[self.queries] < k)


def join(parts: list[Matches]) -> Matches:
    """Join the matches of consecutive runs of queries, each numbered from zero."""
    firsts = np.cumsum([0] + [len(part.cost) for part in parts[:-1]])
    parts = [p._replace(queries=p.queries + first) for p, first in zip(parts, firsts, strict=True)]
    return Matches(*map(np.concatenate, zip(*parts, strict=True)))
