"""Moving the trapped objects of many layouts at once.

Layouts have shape (n_starts, n_objects, n_axes), as in `algorithm.py`.
"""

import numpy as np

from ..._losses import Separation
from ..._losses.pairs import TINY
from ..._runtime.rounding import ceil_div
from ..._runtime.types import Array
from ..algorithm import MetricStress, squared_distances

_ELSEWHERE = 0.3  # Of the map's radius: a candidate any nearer leads back to the same place.
_MOVED = 0.05  # Of the same: a search that ends any nearer has found the same minimum.
_CANDIDATES = 48  # Places from which to look for another minimum: a few in each part of the map.
_SUSPECTS = 48  # The objects whose best other place is followed to its minimum, in each round.
_RELOCATION_STEPS = 6  # Enough to tell which of two minima is lower.
_STRIDE = 1.5  # Times the majorisation step, which is cautious. Two would no longer converge.


def _separations(points: Array, Y: Array) -> Separation:
    """Return the distances from some points to all objects, (n_starts, n_points, n_objects)."""
    squares = np.maximum(squared_distances(points, Y), TINY)
    lengths = np.sqrt(squares)
    return Separation(lengths, squares, 1 / lengths)


def _other_places(stress: MetricStress, Y: Array, radii: Array) -> tuple[Array, Array]:
    """Return the best place elsewhere for each object, and its stress there over that at home."""
    D = stress.to_square(stress.D)
    centred = Y - Y.mean(axis=1, keepdims=True)

    # Every object's stress at some others' places is two products. Their mirror images reach
    # the empty side of the map, where an outlier may belong.
    step = ceil_div(Y.shape[1], _CANDIDATES)
    places = np.concatenate([Y[:, ::step], (Y - 2 * centred)[:, :: 2 * step]], axis=1)
    d = _separations(places, Y)
    table = d.square @ stress.stiffness - d.length @ (2 * stress.stiffness * D)
    table += np.vecdot(stress.stiffness, np.square(D))
    table[d.length < _ELSEWHERE * radii[:, np.newaxis]] = np.inf
    best = np.take_along_axis(places, table.argmin(axis=1)[..., np.newaxis], axis=1)
    # Exactly on another object it would have no direction, so it goes to the far side of it.
    best += _MOVED * (best - Y)
    at_home = np.vecdot(stress.stiffness, np.square(_separations(Y, Y).length - D))
    return best, table.min(axis=1) / (at_home + TINY)


def relocate(stress: MetricStress, Y: Array) -> Array:
    """Return Y with some objects moved to a lower minimum of their own loss.

    An object on the wrong side of its neighbours stays there under small steps.
    """
    starts = np.arange(len(Y))[:, np.newaxis]
    radii = np.sqrt(Y.var(axis=1).sum(axis=1))[:, np.newaxis]
    other_places, relative_stress = _other_places(stress, Y, radii)
    suspects = np.argsort(relative_stress, axis=1)[:, :_SUSPECTS]
    D = stress.to_square(stress.D)[suspects]
    W = stress.to_square(stress.W)[suspects]

    def evaluate(points: Array) -> tuple[Array, Array]:
        """Return the suspects' losses at some points, and their majorisation steps."""
        errors, forces, curvatures = stress.loss.term(D, _separations(points, Y), W)
        G = forces.sum(axis=2, keepdims=True) * points - forces @ Y
        return errors.sum(axis=2), G / (curvatures.sum(axis=2, keepdims=True) + TINY)

    now = Y[starts, suspects]
    there = other_places[starts, suspects]
    for _ in range(_RELOCATION_STEPS):
        there = there - _STRIDE * evaluate(there)[1]
    is_better = evaluate(there)[0] < evaluate(now)[0]
    is_better &= np.linalg.norm(there - now, axis=2) > _MOVED * radii
    moved = Y.copy()
    moved[starts, suspects] = np.where(is_better[..., np.newaxis], there, now)
    return moved
