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
from .rows import ITSELF, RowSearch, Sketch

_AXES = 31  # With the length that they leave, two whole vectors.
_MOST_AXES = 127  # Enough to part a hundred clusters.
_FEWEST_AXES, _FEWEST_OBJECTS = 8, 1024  # With fewer, a bound saves less than it costs.
_COLUMNS_AN_AXIS = 3
_SAMPLE = 4096  # Objects from which a bound is learnt and judged.
_TRIAL_QUERIES = 32
_SURVIVOR_COST = 3  # A row that the sketch leaves costs so many times as much as one in a block.
_MOST_COLUMNS = 2048  # Beyond which ordering the columns would dominate the build.
PIVOTS = 32
"""More rule out few more objects, and each costs a query one distance."""
_OBJECTS_A_PIVOT = 8
_DEARER = 8  # A compiled distance must cost so many times its bound for that to be risked.


class Plan(TypedDict):
    """How an index searches, which a model keeps."""

    kind: Literal["rows", "groups", "pivots", "scan"]
    """Dense rows in leaves; RIVA's bound; the triangle inequality; or the space's own."""
    sketch: NotRequired[Sketch]
    groups: NotRequired[list[Array]]
    pivots: NotRequired[Array]
    table: NotRequired[Array]
    """Every object's distances to the pivots."""


def has_leaves(space: Space) -> bool:
    """Say whether the compiled search of dense rows can serve this space."""
    return space.vectors.are_dense and space.vectors.p in (1, 2, np.inf)


def _obeys_triangle(space: Space, declared: bool) -> bool:
    if space.table is not None or space.cost.by_source:  # Then a bound would save nothing.
        return False
    return declared or space.true_metric or (space.vectors.p or 0) >= 1


def _by_directions(directions: Array | None) -> Plan:
    return {"kind": "rows", "sketch": {**ITSELF, "directions": directions}}


def _by_groups(space: Space, groups: list[Array]) -> Plan:
    groups = [group for group in groups if len(group)]
    if has_leaves(space):
        return {"kind": "rows", "sketch": {**ITSELF, "groups": groups}}
    return {"kind": "groups", "groups": groups}


def _by_pivots(space: Space, pivots: Array) -> Plan:
    if len(pivots) == 0:
        return {"kind": "scan"}
    return {"kind": "pivots", "pivots": pivots, "table": space.to(space.items(pivots))}


def _relative_cost(sample: DenseSpace, sketch: Sketch, n_axes: int) -> float:
    """Return what a search of a sample costs with a sketch, over what it does without."""
    queries = sample.take(np.arange(0, sample.n, sample.n // _TRIAL_QUERIES))
    request = Request(2, np.full(queries.n, np.inf), counted=True)  # Each finds itself first.
    cost = RowSearch(sample, sketch).search(queries, request).cost
    return float(_SURVIVOR_COST * cost.mean() / sample.n + n_axes / sample.n_features)


def _principal_plans(sample: DenseSpace, rng: np.random.Generator) -> Iterator[tuple[Plan, int]]:
    """Yield plans with more and more of the sample's principal axes."""
    X = sample.X - robust_centre(sample.X)
    X = unit_free(X - X.mean(axis=0))
    most = min(_MOST_AXES, sample.n_features // _COLUMNS_AN_AXIS)
    V = randomized_svd(X, most, n_iter=2, random_state=rng.integers(2**31))[2]
    V = np.linalg.qr(V.T.astype(np.float64))[0].T  # Orthonormal to float64's precision.
    for k in sorted({min(k, most) for k in (_AXES, 2 * _AXES + 1, most)}):
        yield _by_directions(V[:k].copy()), k


def _for_points(space: Space, rng: np.random.Generator) -> Plan:
    p, leaves = cast(float, space.vectors.p), has_leaves(space)
    unbounded: Plan = {"kind": "rows", "sketch": ITSELF} if leaves else {"kind": "scan"}
    k = min(_AXES, space.n_features // (_COLUMNS_AN_AXIS if leaves else 2 * _DEARER))
    if k < _FEWEST_AXES or space.n < _FEWEST_OBJECTS or p < 1:
        return unbounded
    sample = DenseSpace(space.vectors.points(uniform_sample(space.n, _SAMPLE, rng)), Minkowski(p))
    if p == 2:
        plans = _principal_plans(sample, rng)
    elif space.n_features <= _MOST_COLUMNS:
        summary = summarise(sample, covariance=True)
        plans = iter(
            [(_by_groups(space, cut_groups(summary, order_dimensions(summary), k, True)), k)]
        )
    else:
        plans = iter([(_by_groups(space, np.array_split(np.arange(space.n_features), k)), k)])
    if not leaves:  # That search decides for each query whether the bound pays.
        return next(plans)[0]
    best, least = unbounded, 1.0
    for plan, k in plans:
        if (
            k / space.n_features < least
            and (cost := _relative_cost(sample, plan["sketch"], k)) < least
        ):
            best, least = plan, cost
    return best


def plan_automatically(space: Space, true_metric: bool, rng: np.random.Generator) -> Plan:
    """Return the plan that should search this space fastest."""
    if space.vectors.are_dense:
        return _for_points(space, rng)
    cheaper_to_scan = space.search.sizes() is not None or space.cost.work < _DEARER * PIVOTS
    if space.cost.is_compiled:  # Then only dense rows measure scattered pairs at a like speed.
        cheaper_to_scan |= space.n < _FEWEST_OBJECTS or space.cost.scatter > PIVOTS
    if cheaper_to_scan or not _obeys_triangle(space, true_metric):
        return {"kind": "scan"}
    return _by_pivots(space, uniform_sample(space.n, min(PIVOTS, space.n // _OBJECTS_A_PIVOT), rng))


def plan_with(own: FastMap | RIVA, space: Space, spec: MetricSpec, true_metric: bool) -> Plan:
    """Return the plan by a user's embedding, which is fitted here."""
    if isinstance(own, FastMap):
        own.set_params(refine=False)  # Only its pivots are used.
    X = space.vectors.points(slice(None)) if space.vectors.are_dense else space.as_input()
    if isinstance(own, RIVA):
        if (space.vectors.p or 0) < 1 or not (space.vectors.are_dense or space.vectors.are_rows):
            raise ValueError(
                f"RIVA bounds Lp distances of p >= 1, and cosine on dense rows, but not "
                f"metric={spec['metric']!r} here. Use embedding='auto'."
            )
        return _by_groups(space, own.fit(X).groups_)
    if space.vectors.are_dense and space.vectors.p == 2:
        own.set_params(metric="euclidean", metric_params=None)
        return _by_directions(own.fit(X)._axes["directions"])
    if not _obeys_triangle(space, true_metric):
        return {"kind": "scan"}
    # Its embedded distance is no bound here, but the distances to its pivots are.
    own.set_params(metric=spec["metric"], metric_params=spec["params"])
    pivots = np.unique(own.fit(X).pivot_indices_)
    return _by_pivots(space, pivots[pivots >= 0])
