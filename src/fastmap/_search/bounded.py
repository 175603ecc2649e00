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

_FIRST_BATCH = 8  # The fewest candidates of a query in a round. Later, half of those so far.
_N_PROBES = 16  # So many objects show what share of the pairs a bound leaves.
_PIVOT_ROUNDING = 2e-6  # Of the distances to pivots, which a user's function may give in float32.
_MEAN_ROUNDING = 1e-13  # Of the largest value, for each column that is summed.

Bounds: TypeAlias = Callable[[Space], DistancesTo]
"""``bounds(queries)(rows)`` returns lower bounds of shape (n_rows, n_objects).

What is bounded is the `Vectors.length` of the distance.
"""


def _coordinate_bounds(
    coordinates: Array, p: float, locate: Callable[[Space], tuple[Array, Array]]
) -> Bounds:
    """Bound by the Lp distance between the objects' coordinates and the queries'.

    ``locate`` gives those of the queries, and how far rounding may have moved each.
    """
    metric = Minkowski(p)
    objects = DenseSpace(coordinates, metric)

    def prepare(queries: Space) -> DistancesTo:
        query_coordinates, slack = locate(queries)
        distances_of = objects.search.distances_from(DenseSpace(query_coordinates, metric))

        def bounds_of(rows: Rows) -> Array:
            bounds = distances_of(rows)
            bounds -= slack[rows, None]
            bounds *= 1 - _PIVOT_ROUNDING
            return bounds

        return bounds_of

    return prepare


def pivot_bounds(space: Space, pivots: Items, pivot_distances: Array) -> Bounds:
    """Bound by the triangle inequality: D(q, x) >= max |D(q, pivot) - D(x, pivot)|."""
    own_coordinates = np.ascontiguousarray(space.vectors.length(pivot_distances))

    def locate(queries: Space) -> tuple[Array, Array]:
        if queries is space:
            coordinates = own_coordinates
        else:
            coordinates = np.ascontiguousarray(space.vectors.length(queries.to(pivots)))
        return coordinates, _PIVOT_ROUNDING * coordinates.max(axis=1)

    return _coordinate_bounds(own_coordinates, np.inf, locate)


def group_bounds(space: Space, groups: list[Array]) -> Bounds:
    """Bound an Lp distance by RIVA's group means."""
    p = cast(float, space.vectors.p)

    def locate(queries: Space) -> tuple[Array, Array]:
        rows = cast(Features, queries)
        coordinates = bound_coordinates(group_means(rows, groups, np.float64), groups, p)
        largest = max(float(rows.X.max()), -float(rows.X.min()))
        return coordinates, np.full(rows.n, _MEAN_ROUNDING * rows.n_features * largest)

    own_coordinates, _ = locate(space)
    return _coordinate_bounds(own_coordinates, p, locate)


class _Refiner:
    """Measures, for some queries, the objects that their bounds do not rule out."""

    def __init__(self, space: Space, queries: Space, collector: Collector) -> None:
        self._length = space.vectors.length
        self._measure = space.search.pairs_from(queries)
        self._collector = collector

    def _measure_pairs(self, queries: Array, objects: Array) -> None:
        if len(queries):
            distances = self._measure(queries, objects, self._collector.reach(queries))
            self._collector.add_pairs(queries, objects, distances)

    def limits(self, rows: Array) -> Array:
        """Return the largest bound that an object within each query's reach can have."""
        return self._length(self._collector.reach(rows))

    def measure_lowest(self, rows: Array, bounds: Array) -> None:
        """Measure each query's k objects of lowest bound, whose distances give it a first reach.

        Their entries in ``bounds``, of shape (len(rows), n_objects), become NaN.
        """
        lowest = Collector(Request(self._collector.k, np.full(len(rows), np.inf)))
        lowest.add_block(np.arange(len(rows)), np.arange(bounds.shape[1]), bounds)
        pairs = lowest.matches()
        self._measure_pairs(rows[pairs.queries], pairs.objects)
        bounds[pairs.queries, pairs.objects] = np.nan
        # No bound rules out a query's duplicates. But once it has k at distance zero, others
        # can only tie with those, and a tie goes to the lower row.
        for row in np.flatnonzero(self._collector.reach(rows) == 0):
            bounds[row, self._collector.last_placed(rows[row]) :] = np.nan

    def measure_candidates(self, rows: Array, bounds: Array, is_candidate: Array) -> None:
        """Measure the candidates, in growing batches of the lowest bounds if the reach shrinks."""
        queries, objects = np.divmod(np.flatnonzero(is_candidate), bounds.shape[1])
        if not self._collector.k:
            self._measure_pairs(rows[queries], objects)
            return
        no_cost = np.zeros(len(rows), np.int64)
        # Here the field `distances` holds the bounds, so that the lowest come first.
        candidates = Matches(queries, objects, bounds[queries, objects], no_cost).in_order()
        ranks = candidates.ranks()
        n_done = 0
        while len(ranks):
            n_done += max(_FIRST_BATCH, n_done // 2)
            in_batch = ranks < n_done
            self._measure_pairs(rows[candidates.queries[in_batch]], candidates.objects[in_batch])
            still_possible = candidates.distances <= self.limits(rows)[candidates.queries]
            remaining = still_possible & ~in_batch
            candidates = candidates.where(remaining)
            ranks = ranks[remaining]


class BoundedSearch:
    """Objects with lower bounds on their distances from any query."""

    def __init__(self, space: Space, bounds: Bounds) -> None:
        self.space = space
        self._bounds = bounds
        self._scan = Scan(space)

    def _scan_beats_bound(self, bounds_of: DistancesTo, request: Request) -> bool:
        """Say whether a scan, which meets each pair only once, finds all close pairs faster."""
        if self.space.cost.scatter == 1:
            return False
        probes = np.arange(0, self.space.n, 1 + self.space.n // _N_PROBES)
        is_candidate = bounds_of(probes) <= self.space.vectors.length(request.reach[probes, None])
        return bool(is_candidate.mean() * self.space.cost.scatter > 1 / 2)

    def search(self, queries: Space, request: Request) -> Matches:
        """Return each query's matches, in order."""
        space = self.space
        bounds_of = self._bounds(queries)
        if request.only_later and self._scan_beats_bound(bounds_of, request):
            return self._scan.search(queries, request)

        refined = self._scan.new_collector(request)
        refiner = _Refiner(space, queries, refined)
        scanned = self._scan.new_collector(request)
        prepare_scan = cache(partial(self._scan.prepare, queries, scanned))
        is_scanned = np.zeros(queries.n, bool)

        def search_chunk(chunk: slice) -> None:
            rows = row_numbers(chunk, queries.n)
            bounds = bounds_of(chunk)  # A NaN in it marks a pair that is not to be measured.
            if request.only_later:
                bounds[rows[:, None] >= np.arange(space.n)] = np.nan
            if request.k:
                refiner.measure_lowest(rows, bounds)
            is_candidate = bounds <= refiner.limits(rows)[:, None]
            # Where the bound leaves too many, whole blocks are faster.
            too_many = np.count_nonzero(is_candidate, axis=1) * space.cost.scatter > space.n
            if too_many.any():
                scan = prepare_scan()
                scan(rows[too_many])
                is_scanned[chunk] = too_many
                is_candidate[too_many] = False
            refiner.measure_candidates(rows, bounds, is_candidate)

        map_chunks(search_chunk, query_chunks(queries.n, 2 * BLOCK // space.n), queries.threaded)
        found = refined.matches()
        found = found.where(~is_scanned[found.queries])
        found = merge_matches([found, scanned.matches()])
        return self._scan.finish(queries, found, request)
