"""Choosing the bound that holds for a metric, and searching with it."""

from typing import Any, Literal, NotRequired, TypedDict, cast

import numpy as np

from .._fastmap.axes import Axes
from .._fastmap.fit import PivotSearch, fit_fastmap
from .._riva.algorithm import bound_coordinates, cut_groups, order_dimensions
from .._riva.means import group_means
from .._riva.summary import summarise
from .._runtime.memory import check_fits
from .._runtime.sampling import draw
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.norms import Norm
from .._spaces.rows.base import Features
from .._spaces.rows.dense import DenseSpace
from .objects import BoundedSearch, scan_objects, scan_pairs
from .results import Matches
from .rows import ITSELF, RowIndex, Sketch, search_rows


class Plan(TypedDict):
    """How an index searches, which a model keeps."""

    kind: Literal["rows", "groups", "pivots", "scan"]
    """Dense rows in the compiled scan; RIVA's bound; the triangle inequality; or no bound."""
    sketch: NotRequired[Sketch]
    groups: NotRequired[list[Array]]
    pivots: NotRequired[Array]
    table: NotRequired[Array]
    """Every object's distances to the pivots."""


_AXES = 31
_PIVOTS = 32
_SAMPLE = 4096
_MOST_COLUMNS = 2048  # Beyond which ordering the columns would dominate the build.


def norm_of(space: Space) -> Norm | None:
    """Return the norm that a space's distance is, or is the square of."""
    norm = space.norm
    return norm if norm is not None and norm.p >= 1 else None


def is_compiled(space: Space) -> bool:
    """Say whether the compiled scan can search this space."""
    return space.has_points and space.norm is not None and space.norm.p in (1, 2, np.inf)


def _length(space: Space, distances: Any) -> Any:
    norm = norm_of(space)
    return distances if norm is None else norm.length(distances)


def _compact(X: Array) -> Array:
    """Return rows in float32 if that loses nothing, since the scan waits on memory."""
    with np.errstate(over="ignore"):
        single = X.astype(np.float32, copy=False)
    return single if X.nbytes > 2**20 and np.array_equal(single, X) else X


def plan_directions(axes: Axes) -> Plan:
    """Search dense Euclidean rows by their projections on FastMap's axes."""
    return {"kind": "rows", "sketch": {**ITSELF, "directions": axes["directions"]}}


def plan_groups(space: Space, groups: list[Array]) -> Plan:
    """Search vectors by the means of RIVA's groups."""
    groups = [group for group in groups if len(group)]
    if is_compiled(space):
        return {"kind": "rows", "sketch": {**ITSELF, "groups": groups}}
    return {"kind": "groups", "groups": groups}


def plan_pivots(space: Space, pivots: Array) -> Plan:
    """Search a true metric by the distances to some of the objects."""
    if len(pivots) == 0:
        return {"kind": "scan"}
    return {"kind": "pivots", "pivots": pivots, "table": space.to(space.items(pivots))}


def _pays(sample: Array, p: float, sketch: Sketch, n_axes: int) -> bool:
    """Say whether a sketch rules out enough of a sample to beat the rows themselves."""
    cost = RowIndex(sample, p, sketch).candidates(sample[:: len(sample) // 32], 2, np.inf).cost
    # A survivor costs about six times as much, for each column, as a bound does.
    return bool(6 * cost.mean() / len(sample) + n_axes / sample.shape[1] < 1)


def plan_automatically(space: Space, true_metric: bool, rng: np.random.Generator) -> Plan:
    """Return the plan that should search this space fastest."""
    norm = norm_of(space)
    if space.has_points and norm is not None and space.n_features > 1:
        compiled = is_compiled(space)
        k = min(_AXES, space.n_features // (3 if compiled else 2))
        itself: Plan = {"kind": "rows", "sketch": ITSELF}
        if compiled and (k < 8 or space.n < 1024):
            return itself
        sample = DenseSpace(space.points(draw(space.n, _SAMPLE, rng)))
        if norm.p == 2:
            plan = plan_directions(fit_fastmap(sample, PivotSearch(k), rng)[0].axes)
        elif space.n_features <= _MOST_COLUMNS:
            summary = summarise(sample, covariance=True)
            groups = cut_groups(summary, order_dimensions(summary), k, True)
            plan = plan_groups(space, groups)
        else:
            plan = plan_groups(space, np.array_split(np.arange(space.n_features), k))
        return plan if not compiled or _pays(sample.X, norm.p, plan["sketch"], k) else itself
    if is_compiled(space):
        return {"kind": "rows", "sketch": ITSELF}
    if space.table is not None or not (true_metric or space.true_metric or norm):
        return {"kind": "scan"}
    return plan_pivots(space, draw(space.n, min(_PIVOTS, space.n // 8), rng))


class Engine:
    """A plan made ready to answer queries."""

    def __init__(self, space: Space, plan: Plan) -> None:
        self.space, self._plan, self._kind = space, plan, plan["kind"]
        if self._kind == "rows":
            dense = cast(DenseSpace, space)
            self._rows = RowIndex(_compact(dense.points(slice(None))), dense.norm.p, plan["sketch"])
        elif self._kind != "scan":
            self._p = p = np.inf if self._kind == "pivots" else cast(Norm, space.norm).p
            self._own = self._describe(space)
            self._bounded = BoundedSearch(space, self._own[0], p, lambda d: _length(space, d))

    def _describe(self, queries: Space) -> tuple[Array, Array]:
        """Return the coordinates that bound distances, and how far rounding may move them."""
        if self._kind == "pivots":
            table = self._plan["table"]
            if queries is not self.space:
                table = queries.to(self.space.items(self._plan["pivots"]))
            Z = np.ascontiguousarray(_length(self.space, table))
            return Z, 2e-6 * Z.max(axis=1)
        vectors, groups = cast(Features, queries), self._plan["groups"]
        Z = bound_coordinates(group_means(vectors, groups, np.float64), groups, self._p)
        largest = max(float(vectors.X.max()), -float(vectors.X.min()))
        return Z, np.full(queries.n, 1e-13 * vectors.n_features * largest)

    def alike(self, queries: Space) -> Space:
        """Return queries that the compiled scan can read, if it is in use."""
        if self._kind != "rows" or queries.has_points:
            return queries
        request = f"Searching dense rows for {queries.n:,} sparse queries"
        check_fits(8 * queries.n * queries.n_features, request, "Pass fewer at a time.")
        return DenseSpace(cast(Features, queries).X.toarray(), cast(Norm, queries.norm))

    def search(self, queries: Space, k: int, radius: float, counted: bool) -> Matches:
        """Return each query's k nearest objects or, if k is 0, those within ``radius``."""
        if self._kind == "rows":
            return search_rows(self._rows, cast(DenseSpace, queries), k, radius, counted)
        if self._kind == "scan":
            return scan_objects(self.space, queries, k, radius)
        own = queries is self.space
        found = self._bounded.search(
            queries, *(self._own if own else self._describe(queries)), k, radius
        )
        return found._replace(cost=found.cost + (0 if own else len(self._plan.get("pivots", ()))))

    def pairs(self, radius: float, counted: bool) -> Matches:
        """Return each pair of objects within ``radius`` once, the lower number first."""
        if self._kind == "rows":
            found = self.search(self.space, 0, radius, counted)
            return found.where(found.queries < found.objects)
        if self._kind == "scan":
            return scan_pairs(self.space, radius)
        return self._bounded.search(self.space, *self._own, 0, radius, later=True)
