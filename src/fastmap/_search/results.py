"""What a search is asked, and what it finds."""

from typing import NamedTuple

import numpy as np

from .._runtime.types import Array
from .limits import Tally


class Request(NamedTuple):
    """What to find for each query."""

    k: int
    """How many of the nearest objects, or 0 for all within reach."""
    reach: Array
    """The greatest distance of interest, of shape (n_queries,)."""
    count_cost: bool = False
    """Whether `Matches.cost` must be right, even if that is slower."""
    only_later: bool = False
    """Whether the queries are the objects, each of which wants only those after it."""
    tally: Tally | None = None
    """Counts the matches of a radius search, and stops one that outgrows the memory."""


class Matches(NamedTuple):
    """Pairs of a query and an indexed object. The first three fields have shape (n_pairs,).

    They are *in order* if sorted by query, then by distance, then by object.
    """

    queries: Array
    objects: Array
    distances: Array
    cost: Array
    """How many true distances each query took, of shape (n_queries,)."""

    @property
    def n_queries(self) -> int:
        """Return the number of queries, with or without matches."""
        return len(self.cost)

    def where(self, keep: Array | slice) -> "Matches":
        """Return the pairs that a mask, a slice or an array of positions selects."""
        return Matches(self.queries[keep], self.objects[keep], self.distances[keep], self.cost)

    def in_order(self) -> "Matches":
        """Return the pairs sorted by query, then by distance, then by object."""
        counts = np.bincount(self.queries)
        if len(counts) == 0 or counts.min() != counts.max():
            return self.where(np.lexsort((self.objects, self.distances, self.queries)))
        # Sorting the rows of a table is several times faster than sorting the whole.
        positions = np.argsort(self.queries, kind="stable").reshape(len(counts), -1)
        order = np.lexsort((self.objects[positions], self.distances[positions]))
        return self.where(np.take_along_axis(positions, order, axis=1).ravel())

    def renumbered(self, rows: Array) -> "Matches":
        """Undo a shuffle of the queries, in which query q stood for ``rows[q]``.

        Pairs that were in order stay so.
        """
        cost = np.empty_like(self.cost)
        cost[rows] = self.cost
        found = Matches(rows[self.queries], self.objects, self.distances, cost)
        return found.where(np.argsort(found.queries, kind="stable"))

    def starts(self) -> Array:
        """Return where each query's pairs begin, and the last ones end. They must be in order."""
        return np.searchsorted(self.queries, np.arange(self.n_queries + 1))

    def ranks(self) -> Array:
        """Return each pair's place among those of its query. They must be in order."""
        return np.arange(len(self.queries)) - self.starts()[self.queries]

    def nearest(self, k: int) -> "Matches":
        """Return each query's first k pairs. They must be in order."""
        return self.where(self.ranks() < k)

    def kth_distance(self, k: int, default: Array) -> Array:
        """Return each query's k-th distance, or its ``default`` if it has fewer pairs."""
        kth = self.where(self.ranks() == k - 1)
        distances = default.copy()
        distances[kth.queries] = kth.distances
        return distances


def concatenate_matches(parts: list[Matches]) -> Matches:
    """Join the matches of consecutive runs of queries, each numbered from zero."""
    if len(parts) == 1:
        return parts[0]
    queries = []
    first_query = 0
    for part in parts:
        queries.append(part.queries + first_query)
        first_query += part.n_queries
    return Matches(
        np.concatenate(queries),
        np.concatenate([part.objects for part in parts]),
        np.concatenate([part.distances for part in parts]),
        np.concatenate([part.cost for part in parts]),
    )


def merge_matches(parts: list[Matches]) -> Matches:
    """Join the matches of the same queries among different objects, and put them in order."""
    merged = Matches(
        np.concatenate([part.queries for part in parts]),
        np.concatenate([part.objects for part in parts]),
        np.concatenate([part.distances for part in parts]),
        np.sum([part.cost for part in parts], axis=0),
    )
    return merged.in_order()
