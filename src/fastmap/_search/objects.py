"""Exact search in any space: by bounds where some hold, and by a scan where none does."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._runtime.threads import map_chunks, spans
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.norms import Norm
from .._spaces.rows.dense import DenseSpace
from .results import Matches, join
from .rows import RowIndex


def scan_objects(objects: Space, queries: Space, k: int, radius: float) -> Matches:
    """Measure every query against every object."""
    distances_of = queries.distances_to(objects.items(slice(None)))

    def work(rows: slice) -> Matches:
        D = distances_of(rows)
        reach = np.partition(D, k - 1, axis=1)[:, k - 1 : k] if k else radius
        i, j = np.nonzero(reach >= D)
        found = Matches(i, j, D[i, j], np.full(len(D), objects.n)).in_order()
        return found.nearest(k) if k else found

    return join(queries.map(work, objects.n))


def scan_pairs(objects: Space, radius: float) -> Matches:
    """Measure each pair of objects once."""

    def work(rows: slice) -> Matches:
        D = objects.upper(rows, slice(rows.start, objects.n))
        i, j = np.nonzero(np.triu(radius >= D, 1))
        cost = objects.n - 1 - np.arange(rows.start, rows.stop)
        return Matches(i, j + rows.start, D[i, j], cost)

    return join(objects.map(work, objects.n))


class BoundedSearch:
    """Objects with coordinates whose Lp distance never exceeds their true one.

    ``length`` turns a true distance into the true metric that is bounded, such as
    a cosine distance into the distance between unit vectors.
    """

    def __init__(
        self, objects: Space, coordinates: Array, p: float, length: Callable[[Any], Any]
    ) -> None:
        self.objects, self._length = objects, length
        self._bounds = DenseSpace(coordinates, Norm(p))
        # A larger p gives shorter distances, so the next compiled norm still bounds.
        self._index = RowIndex(coordinates, min(q for q in (1.0, 2.0, np.inf) if q >= p))

    def _within(self, z: Array, reach: float, slack: float) -> tuple[Array, Array]:
        """Return the objects that the bound leaves, most promising first, with their bounds."""
        limit = self._length(reach) * (1 + 1e-6) + slack
        rows = self._index.candidates(z, 0, limit).objects
        bounds = self._bounds.measure(z, np.zeros(len(rows), np.int64), self._bounds.X, rows)
        order = np.lexsort((rows, bounds))[: np.count_nonzero(bounds <= limit)]
        return rows[order], (bounds[order] - slack) / (1 + 1e-6)

    def _nearest(
        self, measure: Callable[[Array], Array], z: Array, k: int, slack: float
    ) -> tuple[Array, Array]:
        """Return objects that include the k nearest, with their distances."""
        seen = self._index.candidates(z, k, np.inf).objects
        distances = measure(seen)
        rows, bounds = self._within(z, distances.max(), slack)
        fresh = ~np.isin(rows, seen)
        rows, bounds, done = rows[fresh], bounds[fresh], 0
        while True:  # Growing batches, each of which may shrink the reach.
            reach = self._length(np.partition(distances, k - 1)[k - 1])
            end = min(np.searchsorted(bounds, reach, "right"), done + max(8, done // 2))
            if end <= done:
                return np.r_[seen, rows[:done]], distances
            distances, done = np.r_[distances, measure(rows[done:end])], end

    def search(
        self, queries: Space, Z: Array, slack: Array, k: int, radius: float, later: bool = False
    ) -> Matches:
        """Search for queries with coordinates Z, which rounding may have moved by ``slack``.

        With ``later`` the queries are the objects, and each looks only at those after it.
        """

        def one(q: int) -> Matches:
            def measure(rows: Array) -> Array:
                if len(rows) == 0:
                    return np.empty(0)
                return queries.between(slice(q, q + 1), self.objects.items(rows))[0]

            if k:
                rows, distances = self._nearest(measure, Z[q : q + 1], k, slack[q])
            else:
                rows = self._within(Z[q : q + 1], radius, slack[q])[0]
                rows = rows[rows > q] if later else rows
                distances = measure(rows)
            found = Matches(np.zeros_like(rows), rows, distances, np.array([len(rows)]))
            found = found.where(distances <= radius).in_order()
            return found.nearest(k) if k else found

        def work(part: slice) -> Matches:
            return join([one(q) for q in range(part.start, part.stop)])

        return join(map_chunks(work, spans(queries.n, 8), queries.threaded))
