"""A plan made ready to answer queries, over objects that may come in several batches.

Each batch is a segment with a search of its own. A segment is merged into the one before
once it is half as large, so there are few, and an object is arranged again only a few times.
"""

import copy
from functools import reduce
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse

from .._runtime.memory import check_fits
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.factory import open_space
from .._spaces.rows.base import Features
from .._spaces.spec import MetricSpec
from .bounded import BoundedSearch, Bounds, group_bounds, pivot_bounds
from .plans import PIVOTS, Plan
from .results import Matches, Request, join, merge_matches
from .rows import RowSearch
from .scan import Scan


def join_objects(a: Any, b: Any) -> Any:
    """Return two batches of objects in one container, like the first if they allow it."""
    if sparse.issparse(a):
        return sparse.vstack([a, sparse.csr_array(b)], format="csr")
    b = b.toarray() if sparse.issparse(b) else b
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray) and a.shape[1:] == b.shape[1:]:
        return np.concatenate([a, b])
    return [*a, *b]


class _Segment(NamedTuple):
    objects: Any
    table: Array | None
    """Their distances to the plan's pivots."""
    search: RowSearch | BoundedSearch | Scan

    @property
    def space(self) -> Space:
        return self.search.space


class Engine:
    """Indexed objects. Adding more gives a new engine, and leaves this one as it is."""

    def __init__(self, objects: Any, space: Space, spec: MetricSpec, plan: Plan) -> None:
        self._spec, self._plan = spec, plan
        self._pivots = space.items(plan["pivots"]) if "pivots" in plan else None
        self._segments = [self._segment(objects, space, plan.get("table"))]

    def _segment(self, objects: Any, space: Space, table: Array | None) -> _Segment:
        plan = self._plan
        if plan["kind"] == "rows":
            return _Segment(objects, None, RowSearch(space, plan["sketch"]))
        if plan["kind"] == "groups":
            return _Segment(
                objects, None, BoundedSearch(space, group_bounds(space, plan["groups"]))
            )
        if table is not None:
            bounds = pivot_bounds(space, self._pivots, table)
            return _Segment(objects, table, BoundedSearch(space, bounds))
        if space.search.lower_bounds(space) is not None:
            return _Segment(
                objects, None, BoundedSearch(space, cast(Bounds, space.search.lower_bounds))
            )
        return _Segment(objects, None, Scan(space))

    @property
    def n(self) -> int:
        """Return the number of objects."""
        return sum(segment.space.n for segment in self._segments)

    def whole(self) -> tuple[Any, Plan]:
        """Return all the objects in one container, and their plan."""
        objects = reduce(join_objects, (segment.objects for segment in self._segments))
        tables = [segment.table for segment in self._segments if segment.table is not None]
        return objects, {**self._plan, "table": np.concatenate(tables)} if tables else self._plan

    def needs_new_plan(self, n_more: int) -> bool:
        """Say whether so many more objects would outgrow the plan, made from too few."""
        first = self._segments[0].space.n
        return 2 * (self.n - first + n_more) >= first and len(self._plan.get("pivots", ())) < PIVOTS

    def with_more(self, objects: Any) -> "Engine":
        """Return the engine with a batch of checked objects after the others."""
        first = self._segments[0].objects
        if sparse.issparse(first) != sparse.issparse(objects):
            objects = join_objects(first[:0], objects)
        space = open_space(objects, self._spec)
        space.to(self._segments[0].space.items(slice(0, 1)))  # Refuses what cannot be compared.
        table = None if self._pivots is None else space.to(self._pivots)
        segments, n = list(self._segments), space.n
        while segments and 2 * n >= segments[-1].space.n:
            last = segments.pop()
            objects, n = join_objects(last.objects, objects), n + last.space.n
            table = None if table is None or last.table is None else np.vstack([last.table, table])
        space = space if n == space.n else open_space(objects, self._spec)
        grown = copy.copy(self)
        grown._segments = [*segments, self._segment(objects, space, table)]
        return grown

    def _alike(self, queries: Space) -> Space:
        """Return queries stored as the objects are, which the fast searches need."""
        first = self._segments[0].objects
        if not queries.cost.is_compiled or queries.table is not None:
            return queries
        X = cast(Features, queries).X
        if sparse.issparse(X) == sparse.issparse(first) or queries.search.sizes() is not None:
            return queries
        if sparse.issparse(X):
            request = f"Searching dense rows for {queries.n:,} sparse queries"
            check_fits(8 * queries.n * queries.n_features, request, "Pass fewer at a time.")
        return open_space(X.toarray() if sparse.issparse(X) else sparse.csr_array(X), self._spec)

    def _search(self, queries: Space, request: Request, own: int | None = None) -> Matches:
        """Search the segments; ``own`` is the number of the one that the queries are."""
        parts: list[Matches] = []
        first = 0
        for number, segment in enumerate(self._segments):
            if not request.later or own is None or number >= own:
                later = request.later and number == own
                found = segment.search.search(queries, request._replace(later=later))
                to_pivots = 0 if segment.table is None or number == own else segment.table.shape[1]
                parts.append(
                    found._replace(objects=found.objects + first, cost=found.cost + to_pivots)
                )
                if request.k and len(self._segments) > 1:  # Later segments need beat these only.
                    parts = [merge_matches(parts).nearest(request.k)]
                    request = request._replace(reach=parts[0].reach(request.k, request.reach))
            first += segment.space.n
        return parts[0] if len(parts) == 1 else merge_matches(parts)

    def search(self, queries: Space, k: int, radius: float, counted: bool) -> Matches:
        """Return each query's k nearest objects or, if k is 0, those within ``radius``."""
        return self._search(self._alike(queries), Request(k, np.full(queries.n, radius), counted))

    def search_own(self, k: int, radius: float, counted: bool, later: bool = False) -> Matches:
        """Search for each indexed object; with ``later``, only among those after it."""
        return join(
            [
                self._search(
                    part.space, Request(k, np.full(part.space.n, radius), counted, later), own
                )
                for own, part in enumerate(self._segments)
            ]
        )
