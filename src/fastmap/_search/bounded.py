"""Exact search for costly distances: bound every one, and measure the most promising first."""

from collections.abc import Callable
from functools import cache, partial
from typing import TypeAlias, cast

import numpy as np

from .._riva.algorithm import bound_coordinates
from .._riva.means import group_means
from .._runtime.threads import map_chunks
from .._runtime.types import Array, Rows
from .._spaces.base import DistancesTo, Items, Space, row_numbers
from .._spaces.cost import BLOCK
from .._spaces.rows.base import Features
from .._spaces.rows.dense import DenseSpace
from .._spaces.rows.metric import Minkowski
from .collector import Collector
from .results import Matches, Request, merge_matches
from .scan import Scan, query_chunks

_FIRST_BATCH = 8  # Candidates of a query in the first round. Each round takes half as many more.
_PROBES = 16  # Objects that show how much a bound leaves.
_PIVOT_ROUNDING = 2e-6  # Of the distances to pivots, which a user's function may give in float32.
_MEAN_ROUNDING = 1e-13  # Of the largest value, for each column that is summed.

Bounds: TypeAlias = Callable[[Space], DistancesTo]
"""Prepares to give, for some queries, a lower bound on the distance to every object."""


def _coordinate_bounds(
    objects: Array, p: float, describe: Callable[[Space], tuple[Array, Array]]
) -> Bounds:
    """Bound by the Lp distance of coordinates, less how far rounding may have moved them."""
    metric = Minkowski(p)
    ours = DenseSpace(objects, metric)

    def prepare(queries: Space) -> DistancesTo:
        Z, slack = describe(queries)
        distances = ours.search.distances_from(DenseSpace(Z, metric))

        def bounds(rows: Rows) -> Array:
            out = distances(rows)
            out -= slack[rows, None]
            out *= 1 - _PIVOT_ROUNDING
            return out

        return bounds

    return prepare


def pivot_bounds(space: Space, pivots: Items, table: Array) -> Bounds:
    """Bound by the triangle inequality, from each object's distances to some pivots."""
    own = np.ascontiguousarray(space.vectors.length(table))

    def describe(queries: Space) -> tuple[Array, Array]:
        Z = (
            own
            if queries is space
            else np.ascontiguousarray(space.vectors.length(queries.to(pivots)))
        )
        return Z, _PIVOT_ROUNDING * Z.max(axis=1)

    return _coordinate_bounds(own, np.inf, describe)


def group_bounds(space: Space, groups: list[Array]) -> Bounds:
    """Bound an Lp distance by RIVA's group means."""
    p = cast(float, space.vectors.p)

    def describe(queries: Space) -> tuple[Array, Array]:
        rows = cast(Features, queries)
        Z = bound_coordinates(group_means(rows, groups, np.float64), groups, p)
        largest = max(float(rows.X.max()), -float(rows.X.min()))
        return Z, np.full(rows.n, _MEAN_ROUNDING * rows.n_features * largest)

    return _coordinate_bounds(describe(space)[0], p, describe)


class BoundedSearch:
    """Objects with lower bounds on the `Space.length` of their distances."""

    def __init__(self, space: Space, bounds: Bounds) -> None:
        self.space, self._bounds, self._scan = space, bounds, Scan(space)

    def search(self, queries: Space, request: Request) -> Matches:
        """Return each query's matches, in order."""
        space, k, everyone = self.space, request.k, np.arange(self.space.n)
        bounds_of, measure = self._bounds(queries), space.search.pairs_from(queries)
        if request.later and space.cost.scatter > 1:  # A scan of all meets each pair only once.
            probes = everyone[:: 1 + space.n // _PROBES]
            left = space.vectors.length(request.reach[probes])[:, None] >= bounds_of(probes)
            if left.mean() * space.cost.scatter > 1 / 2:
                return self._scan.search(queries, request)
        collector, scanned = self._scan.collector(request), self._scan.collector(request)
        scan = cache(partial(self._scan.prepare, queries, scanned))
        by_scan = np.zeros(queries.n, bool)

        def take(rows: Array, objects: Array) -> None:
            if len(rows):
                collector.add_pairs(rows, objects, measure(rows, objects, collector.reach[rows]))

        def work(part: slice) -> None:
            rows, B = row_numbers(part, queries.n), bounds_of(part)
            if request.later:
                B[rows[:, None] >= everyone] = np.nan
            if k:  # The lowest bounds give a first reach.
                lowest = Collector(k, np.full(len(rows), np.inf))
                lowest.add_block(rows - part.start, everyone, B)
                first = lowest.matches()
                take(rows[first.queries], first.objects)
                B[first.queries, first.objects] = np.nan
            left = space.vectors.length(collector.reach[rows])[:, None] >= B
            # Where the bound leaves too many, whole blocks are faster.
            by_scan[part] = np.count_nonzero(left, axis=1) * space.cost.scatter > space.n
            if by_scan[part].any():
                scan()(rows[by_scan[part]])
                left[by_scan[part]] = False
            q, j = np.divmod(np.flatnonzero(left), space.n)
            found = Matches(q, j, B[q, j], rows)
            found = found.in_order() if k else found
            rank, done = np.arange(len(q)) - found.starts()[found.queries], 0
            while len(rank):  # Growing batches, each of which may shrink the reach.
                done = done + max(_FIRST_BATCH, done // 2) if k else space.n
                now = rank < done
                take(rows[found.queries[now]], found.objects[now])
                rest = ~now & (
                    found.distances <= space.vectors.length(collector.reach[rows])[found.queries]
                )
                found, rank = found.where(rest), rank[rest]

        map_chunks(work, query_chunks(queries, 2 * BLOCK // space.n), queries.threaded)
        found = collector.matches()
        found = merge_matches([found.where(~by_scan[found.queries]), scanned.matches()])
        return self._scan.settle(queries, found, request)
