"""Exact search among strings, by their bounds or by a scan.

A scan is fast only when many queries share its vector instructions. A query that comes alone,
or that has near neighbours, does better to measure the objects in the order of their bounds,
until the bound passes its reach.
"""

import math
from typing import cast

import numpy as np

from .._runtime.rounding import ceil_div
from .._runtime.threads import map_chunks
from .._runtime.types import Array
from .._spaces.base import PairsWithin, Space
from .collector import Collector
from .results import Matches, Request, merge_matches
from .scan import Scan
from .signatures import MAX_BOUND, Signatures, signatures_of, write_bounds

_N_TRIAL_QUERIES = 8  # So many show whether the bounds serve the rest of a batch.
_LONE_PAIR_COST = 4  # A lone pair costs as much as so many objects in the scan for one query.


class StringSearch:
    """Strings with their signatures."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self._signatures = cast(Signatures, signatures_of(space))
        self._scan = Scan(space)

    def _pairs_per_scan(self, n_queries: int) -> float:
        """Return how many lone pairs cost as much as one query's share of a scan."""
        # Only queries of like length share instructions, so the saving grows slowly with them.
        pair_cost = min(_LONE_PAIR_COST * math.sqrt(n_queries), self.space.cost.scatter)
        return self.space.n / pair_cost

    def _search_by_bounds(
        self, queries: Signatures, q: int, measure: PairsWithin, collector: Collector
    ) -> bool:
        """Collect one query's matches. Give up, and return False, if a scan would be faster."""
        bounds = np.empty(self.space.n, np.uint8)
        write_bounds(queries, q, self._signatures, bounds)
        budget = self._pairs_per_scan(len(queries.words))
        low = 0
        while True:
            reach = collector.reach(slice(q, q + 1))[0]
            if low > min(reach, MAX_BOUND):
                return True
            # Each round takes a wider range of bounds, so that long strings need few rounds.
            high = max(low + low // 4, 1) if collector.k else MAX_BOUND
            high = int(min(high, reach, MAX_BOUND))
            objects = np.flatnonzero((bounds >= low) & (bounds <= high))
            budget -= len(objects)
            if budget < 0:
                return False
            if len(objects):
                rows = np.full(len(objects), q)
                collector.add_pairs(rows, objects, measure(rows, objects, collector.reach(rows)))
            low = high + 1

    def search(self, queries: Space, request: Request) -> Matches:
        """Return each query's matches, in order."""
        # Given a radius, the scan uses the bounds too, and for many queries at once.
        if request.only_later or (not request.k and queries.n > _N_TRIAL_QUERIES):
            return self._scan.search(queries, request)
        signatures = cast(Signatures, signatures_of(queries))
        measure = self.space.search.pairs_from(queries)
        collector = Collector(request)
        is_done = np.zeros(queries.n, bool)

        def try_bounds(rows: Array) -> None:
            is_done[rows] = map_chunks(
                lambda q: self._search_by_bounds(signatures, q, measure, collector), rows.tolist()
            )

        trial = np.arange(0, queries.n, ceil_div(queries.n, _N_TRIAL_QUERIES))
        try_bounds(trial)
        if len(trial) < queries.n and is_done[trial].mean() > 1 / 2:
            try_bounds(np.setdiff1d(np.arange(queries.n), trial))
        found = collector.matches()
        if is_done.all():
            return found.in_order()
        # The scan starts afresh, but need look no farther than what was found.
        scanned = Collector(request._replace(reach=collector.reach(slice(None))))
        self._scan.collect(queries, np.flatnonzero(~is_done), scanned)
        return merge_matches([found.where(is_done[found.queries]), scanned.matches()])
