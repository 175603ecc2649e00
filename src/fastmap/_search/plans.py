"""Choosing the bound by which an index searches."""

from collections.abc import Iterator
from typing import Literal, NotRequired, TypedDict, cast

import numpy as np
from sklearn.utils.extmath import randomized_svd

from .._fastmap.estimator import FastMap
from .._riva.algorithm import cut_groups, order_dimensions
from .._riva.estimator import RIVA
from .._riva.summary import summarise
from .._runtime.centre import robust_centre
from .._runtime.rounding import unit_free
from .._runtime.sampling import uniform_sample
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.rows.dense import DenseSpace
from .._spaces.rows.metric import Minkowski
from .._spaces.spec import MetricSpec
from .results import Request
from .rows import RowSearch
from .sketches import NO_SKETCH, Sketch

MAX_PIVOTS = 32
"""More pivots rule out few more objects, and each costs a query one distance."""
_OBJECTS_PER_PIVOT = 8  # The distances to the pivots then cost at most an eighth of a scan.
_MIN_OBJECTS = 1024  # Among fewer, a bound on a compiled distance saves less than it costs.
_MIN_COST_RATIO = 8  # A compiled distance must cost so many times its bound for that to be risked.

_PRINCIPAL_AXES = (31, 63, 127)
"""The numbers of axes that are tried. With the length that they leave, each fills whole
vectors of lanes, and the last is enough to part a hundred clusters."""
_MAX_GROUPS = 31  # About as long a sketch as the shortest on principal axes.
_MIN_SKETCH_WIDTH = 8  # A shorter sketch rules out too little.
_COLUMNS_PER_AXIS = 3  # A sketch must be so many times shorter than a row to save time.
_MAX_ORDERED_COLUMNS = 2048  # With more, RIVA's ordering would dominate the build.
_SAMPLE_SIZE = 4096  # A sketch is learnt from so many objects, and judged on them.
_TRIAL_QUERIES = 32  # Their mean cost is sure enough to choose between sketches.
_SURVIVOR_COST = 3  # A row that the sketch leaves costs so many times as much as one in a block.


class Plan(TypedDict):
    """How an index searches. A model keeps it."""

    kind: Literal["rows", "groups", "pivots", "scan"]
    """``"rows"`` is `RowSearch`. ``"groups"`` and ``"pivots"`` are `BoundedSearch`, by RIVA's
    bound and by the triangle inequality. ``"scan"`` uses only the space's own bounds."""
    sketch: NotRequired[Sketch]
    groups: NotRequired[list[Array]]
    pivots: NotRequired[Array]
    """The pivots' rows."""
    table: NotRequired[Array]
    """The distances to the pivots, of shape (n_objects, n_pivots)."""


def _suits_row_search(space: Space) -> bool:
    return space.vectors.are_dense and space.vectors.p in (1, 2, np.inf)


def _is_norm(space: Space) -> bool:
    """Say whether the distance rises with an Lp distance that obeys the triangle inequality."""
    return space.vectors.p is not None and space.vectors.p >= 1


def _can_use_pivots(space: Space, declared_true_metric: bool) -> bool:
    if space.table is not None or space.cost.by_source:  # Then a bound would save nothing.
        return False
    return declared_true_metric or space.true_metric or _is_norm(space)


def _plan_by_directions(directions: Array | None) -> Plan:
    return {"kind": "rows", "sketch": {"directions": directions, "groups": None}}


def _plan_by_groups(space: Space, groups: list[Array]) -> Plan:
    groups = [group for group in groups if len(group)]
    if _suits_row_search(space):
        return {"kind": "rows", "sketch": {"directions": None, "groups": groups}}
    return {"kind": "groups", "groups": groups}


def _plan_by_pivots(space: Space, pivots: Array) -> Plan:
    if len(pivots) == 0:
        return {"kind": "scan"}
    return {"kind": "pivots", "pivots": pivots, "table": space.to(space.items(pivots))}


def _draw_sample(space: Space, rng: np.random.Generator) -> DenseSpace:
    rows = uniform_sample(space.n, _SAMPLE_SIZE, rng)
    return DenseSpace(space.vectors.points(rows), Minkowski(cast(float, space.vectors.p)))


def _learn_groups(sample: DenseSpace, n_groups: int) -> list[Array]:
    if sample.n_features > _MAX_ORDERED_COLUMNS:
        return np.array_split(np.arange(sample.n_features), n_groups)
    summary = summarise(sample, covariance=True)
    return cut_groups(summary, order_dimensions(summary), n_groups, refine=True)


def _principal_axes(sample: DenseSpace, n_axes: int, rng: np.random.Generator) -> Array:
    """Return orthonormal axes of shape (n_axes, n_features), the leading one first."""
    X = sample.X - robust_centre(sample.X)
    X = unit_free(X - X.mean(axis=0))
    _, _, axes = randomized_svd(X, n_axes, n_iter=2, random_state=rng.integers(2**31))
    # The bound needs them orthonormal to float64's precision.
    columns, _ = np.linalg.qr(axes.T.astype(np.float64))
    return columns.T


def _candidate_plans(sample: DenseSpace, rng: np.random.Generator) -> Iterator[tuple[Plan, int]]:
    """Yield plans for `RowSearch`, each with the width of its sketch, the shortest first."""
    max_width = sample.n_features // _COLUMNS_PER_AXIS
    if sample.vectors.p != 2:
        n_groups = min(_MAX_GROUPS, max_width)
        yield _plan_by_groups(sample, _learn_groups(sample, n_groups)), n_groups
        return
    widths = sorted({min(width, max_width) for width in _PRINCIPAL_AXES})
    axes = _principal_axes(sample, widths[-1], rng)
    for width in widths:
        yield _plan_by_directions(axes[:width].copy()), width


def _relative_cost(sample: DenseSpace, sketch: Sketch, width: int) -> float:
    """Return what a search of the sample costs with a sketch, over what it costs without."""
    queries = sample.take(np.arange(0, sample.n, sample.n // _TRIAL_QUERIES))
    # Two neighbours, since each query finds itself first.
    request = Request(2, np.full(queries.n, np.inf), count_cost=True)
    n_survivors = RowSearch(sample, sketch).search(queries, request).cost.mean()
    return float(_SURVIVOR_COST * n_survivors / sample.n + width / sample.n_features)


def _plan_row_search(space: Space, rng: np.random.Generator) -> Plan:
    """Return the plan whose sketch does best on a sample, which may be to have none."""
    best_plan: Plan = {"kind": "rows", "sketch": NO_SKETCH}
    if space.n < _MIN_OBJECTS or space.n_features // _COLUMNS_PER_AXIS < _MIN_SKETCH_WIDTH:
        return best_plan
    best_cost = 1.0
    sample = _draw_sample(space, rng)
    for plan, width in _candidate_plans(sample, rng):
        if width / space.n_features >= best_cost:
            continue  # The sketches alone would cost more.
        cost = _relative_cost(sample, plan["sketch"], width)
        if cost < best_cost:
            best_plan = plan
            best_cost = cost
    return best_plan


def _plan_other_norm(space: Space, rng: np.random.Generator) -> Plan:
    """Return RIVA's bound, untried: `BoundedSearch` decides for each query whether it pays."""
    n_groups = min(_MAX_GROUPS, space.n_features // (2 * _MIN_COST_RATIO))
    if n_groups < _MIN_SKETCH_WIDTH or space.n < _MIN_OBJECTS or not _is_norm(space):
        return {"kind": "scan"}
    return _plan_by_groups(space, _learn_groups(_draw_sample(space, rng), n_groups))


def _scan_beats_pivots(space: Space) -> bool:
    if space.search.sizes() is not None:  # The scan has a bound of its own.
        return True
    if space.cost.work < _MIN_COST_RATIO * MAX_PIVOTS:
        return True
    if space.cost.is_compiled:  # Pivots leave scattered pairs, which may be far slower than blocks.
        return space.n < _MIN_OBJECTS or space.cost.scatter > MAX_PIVOTS
    return False


def plan_automatically(space: Space, true_metric: bool, rng: np.random.Generator) -> Plan:
    """Return the plan that should search this space fastest."""
    if _suits_row_search(space):
        return _plan_row_search(space, rng)
    if space.vectors.are_dense:
        return _plan_other_norm(space, rng)
    if _scan_beats_pivots(space) or not _can_use_pivots(space, true_metric):
        return {"kind": "scan"}
    n_pivots = min(MAX_PIVOTS, space.n // _OBJECTS_PER_PIVOT)
    return _plan_by_pivots(space, uniform_sample(space.n, n_pivots, rng))


def plan_by_embedding(
    embedding: FastMap | RIVA, space: Space, spec: MetricSpec, true_metric: bool
) -> Plan:
    """Return the plan whose bound comes from a user's unfitted embedding, which is fitted here."""
    vectors = space.vectors
    X = vectors.points(slice(None)) if vectors.are_dense else space.as_input()
    if isinstance(embedding, RIVA):
        if not _is_norm(space) or not (vectors.are_dense or vectors.are_rows):
            raise ValueError(
                f"RIVA bounds Lp distances of p >= 1, and cosine on dense rows, but not "
                f"metric={spec['metric']!r} here. Use embedding='auto'."
            )
        return _plan_by_groups(space, embedding.fit(X).groups_)

    embedding.set_params(refine=False)  # Only its pivots are used.
    if vectors.are_dense and vectors.p == 2:
        embedding.set_params(metric="euclidean", metric_params=None)
        return _plan_by_directions(embedding.fit(X)._axes["directions"])
    if not _can_use_pivots(space, true_metric):
        return {"kind": "scan"}
    # FastMap's embedded distance is no bound here, but the distances to its pivots are.
    embedding.set_params(metric=spec["metric"], metric_params=spec["params"])
    pivots = np.unique(embedding.fit(X).pivot_indices_)
    return _plan_by_pivots(space, pivots[pivots >= 0])  # A spare axis has the pivots -1.
