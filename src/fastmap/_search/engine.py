"""A plan made ready to answer queries, over objects that may come in several batches.

Each batch is a segment with a search of its own. A segment is merged into the one before
once it is half as large, so there are few, and an object is arranged again only a few times.
"""

import copy
from functools import reduce
from typing import Any, NamedTuple, Protocol, cast

import numpy as np
from scipy import sparse

from .._runtime.memory import check_fits
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.factory import open_space
from .._spaces.rows.base import Features
from .._spaces.spec import MetricSpec
from .bits import MIN_TILED_OBJECTS, BitSearch
from .bounded import BoundedSearch, Bounds, group_bounds, pivot_bounds
from .limits import Tally, check_sample
from .plans import MAX_PIVOTS, Plan
from .results import Matches, Request, concatenate_matches, merge_matches
from .rows import RowSearch
from .scan import Scan
from .strings import StringSearch


def join_objects(first: Any, second: Any) -> Any:
    """Return two batches of objects in one container, like the first if they allow it."""
    if sparse.issparse(first):
        return sparse.vstack([first, sparse.csr_array(second)], format="csr")
    if sparse.issparse(second):
        second = second.toarray()
    both_arrays = isinstance(first, np.ndarray) and isinstance(second, np.ndarray)
    if both_arrays and first.shape[1:] == second.shape[1:]:
        return np.concatenate([first, second])
    return [*first, *second]


class Search(Protocol):
    """Some objects, arranged so that they can be searched."""

    space: Space

    def search(self, queries: Space, request: Request) -> Matches:
        """Return each query's matches, in order."""


class _Segment(NamedTuple):
    """Consecutive objects of the index."""

    objects: Any
    pivot_distances: Array | None
    """Of shape (n_objects, n_pivots), if the plan has pivots."""
    search: Search

    @property
    def space(self) -> Space:
        return self.search.space

    def answer(self, queries: Space, request: Request) -> Matches:
        """Return each query's matches in order, unless they cannot fit in memory."""
        if request.tally is None:
            matches = self.search.search(queries, request)
        else:
            probed = check_sample(queries, self.space, request.only_later, request.tally)
            matches = self.search.search(queries, request)
            np.add.at(matches.cost, probed, 1)
        if self.pivot_distances is not None and queries is not self.space:
            return matches._replace(cost=matches.cost + self.pivot_distances.shape[1])
        return matches


class Engine:
    """Indexed objects. Adding more gives a new engine, and leaves this one as it is."""

    def __init__(self, objects: Any, space: Space, spec: MetricSpec, plan: Plan) -> None:
        self._spec = spec
        self._plan = plan
        self._pivots = space.items(plan["pivots"]) if "pivots" in plan else None
        self._segments = [self._make_segment(objects, space, plan.get("table"))]

    def _make_segment(self, objects: Any, space: Space, pivot_distances: Array | None) -> _Segment:
        search: Search
        if self._plan["kind"] == "rows":
            search = RowSearch(space, self._plan["sketch"])
        elif self._plan["kind"] == "groups":
            search = BoundedSearch(space, group_bounds(space, self._plan["groups"]))
        elif pivot_distances is not None:
            search = BoundedSearch(space, pivot_bounds(space, self._pivots, pivot_distances))
        elif space.search.lower_bounds(space) is not None:
            search = BoundedSearch(space, cast(Bounds, space.search.lower_bounds))
        elif space.n >= MIN_TILED_OBJECTS and space.search.bits() is not None:
            search = BitSearch(space)
        elif space.search.signatures() is not None:
            search = StringSearch(space)
        else:
            search = Scan(space)
        return _Segment(objects, pivot_distances, search)

    @property
    def n_objects(self) -> int:
        """Return the number of objects."""
        return sum(segment.space.n for segment in self._segments)

    @property
    def only_counts(self) -> bool:
        """Say whether a search only counts bits or edits, and so calls no BLAS routine."""
        return isinstance(self._segments[0].search, BitSearch | StringSearch)

    def all_objects(self) -> Any:
        """Return all the objects in one container."""
        return reduce(join_objects, (segment.objects for segment in self._segments))

    def plan_for_all(self) -> Plan:
        """Return the plan from which, with `all_objects`, this engine can be made again."""
        if self._pivots is None:
            return self._plan
        tables = [cast(Array, segment.pivot_distances) for segment in self._segments]
        return {**self._plan, "table": np.concatenate(tables)}

    def needs_new_plan(self, n_more: int) -> bool:
        """Say whether so many more objects would outgrow the plan, which was made from fewer."""
        if len(self._plan.get("pivots", ())) >= MAX_PIVOTS:
            return False  # A new plan would have no more pivots, and would cost many distances.
        n_first = self._segments[0].space.n
        n_added = self.n_objects - n_first + n_more
        return 2 * n_added >= n_first

    def with_more(self, objects: Any) -> "Engine":
        """Return the engine with a batch of checked objects after the others."""
        first = self._segments[0]
        if sparse.issparse(first.objects) != sparse.issparse(objects):
            objects = join_objects(first.objects[:0], objects)  # Stored as the first are.
        space = open_space(objects, self._spec)
        space.to(first.space.items(slice(0, 1)))  # This raises if they cannot be compared.
        pivot_distances = None if self._pivots is None else space.to(self._pivots)

        segments = list(self._segments)
        n_objects = space.n
        while segments and 2 * n_objects >= segments[-1].space.n:
            previous = segments.pop()
            objects = join_objects(previous.objects, objects)
            n_objects += previous.space.n
            if pivot_distances is not None and previous.pivot_distances is not None:
                pivot_distances = np.vstack([previous.pivot_distances, pivot_distances])
        if n_objects != space.n:
            space = open_space(objects, self._spec)

        grown = copy.copy(self)
        grown._segments = [*segments, self._make_segment(objects, space, pivot_distances)]
        return grown

    def _stored_like_objects(self, queries: Space) -> Space:
        """Return the queries dense or sparse as the objects are, which the fast searches need."""
        if not queries.cost.is_compiled or queries.table is not None:
            return queries
        X = cast(Features, queries).X
        if isinstance(X, np.ndarray) == isinstance(self._segments[0].objects, np.ndarray):
            return queries
        if queries.search.bits() is not None:  # Bits are packed alike from either.
            return queries
        if not sparse.issparse(X):
            return open_space(sparse.csr_array(X), self._spec)
        request = f"Searching dense rows for {queries.n:,} sparse queries"
        check_fits(8 * queries.n * queries.n_features, request, "Pass fewer at a time.")
        return open_space(X.toarray(), self._spec)

    def _search_segments(self, queries: Space, request: Request, own: int | None) -> Matches:
        """Search every segment. ``own`` is the number of the one that the queries are, if any."""
        if len(self._segments) == 1:
            return self._segments[0].answer(queries, request)
        found: list[Matches] = []
        end = 0
        for number, segment in enumerate(self._segments):
            first_object = end
            end += segment.space.n
            if request.only_later and own is not None and number < own:
                continue
            only_later = request.only_later and number == own
            matches = segment.answer(queries, request._replace(only_later=only_later))
            found.append(matches._replace(objects=matches.objects + first_object))
            if request.k:  # Later segments have only these to beat.
                best = merge_matches(found).nearest(request.k)
                found = [best]
                request = request._replace(reach=best.kth_distance(request.k, request.reach))
        return found[0] if len(found) == 1 else merge_matches(found)

    def search(self, queries: Space, k: int, radius: float, count_cost: bool) -> Matches:
        """Return each query's k nearest objects or, if k is 0, those within ``radius``."""
        tally = None if k else Tally(radius)
        request = Request(k, np.full(queries.n, radius), count_cost, tally=tally)
        return self._search_segments(self._stored_like_objects(queries), request, own=None)

    def search_own(
        self, k: int, radius: float, count_cost: bool, only_later: bool = False
    ) -> Matches:
        """Do as `search` for each indexed object; with ``only_later``, among those after it."""
        tally = None if k else Tally(radius)
        parts = []
        for number, segment in enumerate(self._segments):
            request = Request(k, np.full(segment.space.n, radius), count_cost, only_later, tally)
            parts.append(self._search_segments(segment.space, request, own=number))
        return concatenate_matches(parts)
