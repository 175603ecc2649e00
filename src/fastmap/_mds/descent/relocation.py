"""Moving single objects to a better place than any small step would find.

An object on the wrong side of its neighbours is in a minimum of its own, and descent
leaves it there. A few such objects are often all that separates a map from the best one.
"""

import math
from typing import cast

import numpy as np
from scipy.spatial.distance import cdist

from ..._losses.majorisation import majorise
from ..._runtime.sampling import importance_sample
from ..._runtime.threads import chunk_slices, map_chunks
from ..._runtime.types import Array
from ..._spaces.base import row_numbers
from ..._spaces.cost import BLOCK
from ..orientation import principal_rotation
from ..problem import Problem

MAX_RELOCATED_AXES = 3
"""With more axes an object can go round the others, and is seldom trapped."""
_ANCHORS = 256  # Against so many objects, another minimum shows well enough to be checked.
_CANDIDATES = 32  # Places from which to look for it: a few for each part of the map.
_ELSEWHERE = 0.3  # Of the map's radius: a candidate any nearer leads back to the same place.
_MOVED = 0.05  # Of the same: a search that ends any nearer has found the same minimum.
_DOUBT = 0.05  # Of its loss, by which the anchors may misjudge an object's two minima.
# The most promising moves are checked against all the objects: one for so many, up to this.
_OBJECTS_A_CHECK, _CHECKED = 6, 160
# An object that fits badly has a ring of minima. So many of the worst get so many starts.
_MISFITS, _TRIES = 16, 8
STEPS = 6
"""Of majorisation: enough to tell which of two minima is lower."""


def _lowest(table: Array, choice: Array | None) -> Array:
    """Return the column of each row's lowest entry, or of the one so many places after it."""
    if choice is None:
        return table.argmin(axis=1)
    return table.argsort(axis=1, kind="stable")[np.arange(len(table)), choice % table.shape[1]]


class Relocator:
    """Looks for the objects of a problem that would be better off elsewhere."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem, self._loss, self._rng = problem, problem.loss, rng
        self._mass = problem.mass / problem.mass.mean()
        self._importance = problem.importance()

    def _suspects(self, Y: Array, radius: float) -> tuple[Array, Array]:
        """Return the objects that seem to have a minimum as good elsewhere, and its place."""
        anchors, chance = importance_sample(self._importance, _ANCHORS, self._rng)
        mass = self._mass[anchors] / chance
        # Mirror images reach the empty side of the map, where an outlier may belong.
        places = Y[anchors[importance_sample(np.ones(len(mass)), _CANDIDATES, self._rng)[0]]]
        places = np.vstack([places, 2 * Y.mean(axis=0) - places[::2]])
        d = cdist(Y[anchors], places).astype(self._problem.dtype)
        # On a thin map, the other minimum is most often straight across.
        centre = np.average(Y[anchors], axis=0, weights=mass)
        across = principal_rotation(Y[anchors] - centre, mass)[:, -1]
        thickness = math.sqrt(np.average(((Y[anchors] - centre) @ across) ** 2, weights=mass))
        is_thin = 0 < thickness < _ELSEWHERE * radius

        def search(rows: Array, choice: Array | None = None) -> tuple[Array, Array, Array]:
            """Return where each ends from its best start or a later choice, its gain and loss."""
            now, pairs = Y[rows], self._problem.against(anchors, mass, rows)
            if is_thin and choice is None:
                start = now - 2 * np.outer((now - centre) @ across, across)
            else:
                W = cast(Array, pairs.weights)
                # Each object's stress at each candidate, less what no place changes.
                stress = W.T @ (d * d) - (W * pairs.distances).T @ (2 * d)
                stress[cdist(now, places) < _ELSEWHERE * radius] = np.inf
                start = places[_lowest(stress, choice)]
            found, there = majorise(self._loss, pairs, Y[anchors], start, STEPS)
            here = majorise(self._loss, pairs, Y[anchors], now, 0)[1]
            gain = here * (1 + _DOUBT) - there
            gain[np.linalg.norm(found - now, axis=1) <= _MOVED * radius] = 0
            return found, gain * self._mass[rows], here * self._mass[rows]

        parts = chunk_slices(len(Y), BLOCK // 2 // _ANCHORS)
        ends = map_chunks(lambda part: search(row_numbers(part, len(Y))), parts)
        found, gain, loss = map(np.concatenate, zip(*ends, strict=True))
        worst = np.argsort(-loss, kind="stable")[:_MISFITS]
        others, gains, _ = search(worst.repeat(_TRIES), np.tile(np.arange(_TRIES), len(worst)))
        best = _TRIES * np.arange(len(worst)) + gains.reshape(-1, _TRIES).argmax(axis=1)
        better = gains[best] > gain[worst]
        found[worst[better]], gain[worst[better]] = others[best[better]], gains[best[better]]

        most = min(_CHECKED, 1 + len(Y) // _OBJECTS_A_CHECK, (gain > 0).sum())
        rows = np.sort(np.argsort(-gain, kind="stable")[:most])
        return rows, found[rows]

    def improve(self, Y: Array) -> tuple[Array, float]:
        """Return Y with some objects moved, and about how much loss that saves."""
        radius = math.sqrt(Y.var(axis=0).sum())
        rows, found = self._suspects(Y, radius)
        everyone, moved = np.arange(len(Y)), Y.copy()

        def check(part: slice) -> float:
            pairs, now = self._problem.against(everyone, self._mass, rows[part]), Y[rows[part]]
            there, loss = majorise(self._loss, pairs, Y, found[part], STEPS // 2)
            gain = majorise(self._loss, pairs, Y, now, 0)[1] - loss
            better = (gain > 0) & (np.linalg.norm(there - now, axis=1) > _MOVED * radius)
            moved[rows[part][better]] = there[better]
            return float(gain[better] @ self._mass[rows[part][better]])

        return moved, sum(map_chunks(check, chunk_slices(len(rows), _CHECKED // 2)))
