"""Layouts to start from."""

from typing import cast

import numpy as np
from scipy.sparse import csgraph

from ..._fastmap.fit import PivotSearch, fit_fastmap
from ..._runtime.sampling import importance_sample, uniform_sample
from ..._runtime.types import Array
from ..._spaces.base import Space, row_numbers
from ..._spaces.tables import TableSpace
from ..classical.algorithm import gower, scale_distances, scale_vectors
from ..plan import count_start_landmarks
from ..problem import Problem

_STEP_ACROSS_OBJECTS = 256  # All paths among so many objects take a few milliseconds.
_SATURATED = 0.99  # Of the largest distance: so near it, a distance says only "far".
_MANY_SATURATED = 0.05  # The share of such pairs from which they can bend a map.
_MAX_FEATURES = 256  # Up to here, the covariance of the columns costs less than landmarks.
_SAME_PLACE = 1e-6  # Of a coordinate: a descent in float32 hardly resolves less.
_SEPARATION = 0.03  # Of two objects' distance: about the spacing of a pilot's places.


def random_layout(problem: Problem, k: int, rng: np.random.Generator) -> Array:
    """Return Gaussian points about as spread out as the objects, in the problem's unit."""
    spread = problem.eccentricity.mean() / problem.unit / np.sqrt(k)
    return rng.normal(size=(problem.space.n, k)) * spread


def starting_layout(
    problem: Problem, space: Space, init: str, k: int, rng: np.random.Generator
) -> Array:
    """Return k axes and a spare one, of shape (n_objects, k + 1), in the problem's unit.

    ``space`` holds the problem's distances with none missing.
    """
    n_axes = k + 1
    unit = problem.unit
    if init == "random":
        return random_layout(problem, n_axes, rng)
    if init == "fastmap":
        _, Y = fit_fastmap(space, PivotSearch(n_axes), rng)
        return Y.astype(np.float64) / unit

    n_landmarks = count_start_landmarks(space.n, n_axes)
    if space.vectors.are_euclidean and space.n_features <= _MAX_FEATURES:
        Y = scale_vectors(space, problem.mass, unit, n_axes).Y
    elif n_landmarks is None:
        Y = scale_distances(space, None, problem.mass, unit, n_axes).Y
    else:
        rows, chance = importance_sample(problem.importance(), n_landmarks, rng)
        mass = problem.mass[rows] / chance
        scaling = scale_distances(space.take(rows), space.items(rows), mass, unit, n_axes)
        if len(scaling.values) < k and len(rows) < space.n:
            # Descent never leaves a flat start, and FastMap finds every direction.
            return starting_layout(problem, space, "fastmap", k, rng)
        Y = gower(space, scaling.projector, n_axes, np.float64)
    return np.hstack([Y / unit, np.zeros((space.n, n_axes - Y.shape[1]))])


def separate_coincident(problem: Problem, Y: Array) -> Array:
    """Return Y with different objects that share a place, but for rounding, moved a little apart.

    The leaves of one hub, for one, are equally far from all other objects. A start gives them
    one place, from which they have no direction to push each other in.
    """
    rng = np.random.default_rng(0)  # A fit from a user's start must not depend on the seed.
    # Along a random line, objects in one place come next to each other.
    order = np.argsort(Y @ rng.normal(size=Y.shape[1]), kind="stable")
    gaps = np.abs(np.diff(Y[order], axis=0)).max(axis=1)
    sizes = np.abs(Y).max(axis=1)
    is_apart = gaps > _SAME_PLACE * np.maximum(sizes[order[1:]], np.median(sizes))
    if is_apart.all():
        return Y

    # Rounding decided the order within a place, so the row numbers decide it again. Fixed
    # objects go first, since each object moves away from the one before it.
    places = np.r_[0, np.cumsum(is_apart)]
    is_free = np.ones(len(Y), bool) if problem.is_fixed is None else ~problem.is_fixed
    order = order[np.lexsort((order, is_free[order], places))]
    positions = np.flatnonzero(~is_apart & is_free[order[1:]])
    rows = order[positions + 1]
    others = order[positions]

    distances = np.nan_to_num(problem.space.paired(rows, others)) / problem.unit
    if problem.weights is not None:
        distances[problem.weights.paired(rows, others) == 0] = 0
    Y = Y.copy()
    Y[rows] += _SEPARATION * distances[:, np.newaxis] * rng.normal(size=Y.shape)[rows]
    return Y


def across_gaps(problem: Problem, k: int, rng: np.random.Generator) -> Array | None:
    """Return a start that reads the largest distance as unknown, if many pairs have it.

    Sites that share no species are all equally far apart, which curls a long gradient
    up. Paths through the other pairs unroll it (Williamson's step-across, 1978).
    """
    space = problem.space
    rows = uniform_sample(space.n, _STEP_ACROSS_OBJECTS, rng)
    D, W, _ = problem.squares(rows[None])
    known = np.ones(D.shape[1:], bool) if W is None else W[0] > 0
    saturated = D[0] >= _SATURATED * D.max()
    if saturated.sum() < _MANY_SATURATED * known.sum():
        return None
    edges = csgraph.csgraph_from_dense(np.where(known & ~saturated, D[0], np.inf), np.inf)
    paths = csgraph.floyd_warshall(edges, directed=False)
    reached = np.isfinite(paths)
    paths[~reached] = paths[reached].max() + D.max()
    found = scale_distances(TableSpace(paths), None, problem.mass[rows], 1.0, k).Y
    if found.shape[1] < k:
        return None

    def nearest(part: slice) -> Array:
        D, W, _ = problem.against(rows, np.ones(len(rows)), row_numbers(part, space.n))
        return np.where(cast(Array, W) > 0, D, np.inf).argmin(axis=0)

    Y = found[np.concatenate(space.map(nearest, 2 * len(rows)))]
    Y[rows] = found
    return Y
