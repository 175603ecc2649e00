"""Moving single objects to a better place than any small step would find.

An object on the wrong side of its neighbours is in a minimum of its own, and descent
leaves it there. A few such objects are often all that separates a map from the best one.
Every object is screened against a sample of anchors, and the best moves are then checked
against all the objects.
"""

import math
from typing import NamedTuple, cast

import numpy as np
from scipy.spatial.distance import cdist

from ..._losses.majorisation import majorise
from ..._losses.pairs import Pairs
from ..._runtime.sampling import importance_sample
from ..._runtime.threads import chunk_slices, map_chunks
from ..._runtime.types import Array
from ..._spaces.base import row_numbers
from ..._spaces.cost import BLOCK
from ..orientation import principal_rotation
from ..problem import Problem

MAX_RELOCATED_AXES = 3
"""With more axes an object can go round the others, and is seldom trapped."""
SETTLING_STEPS = 6
"""Of majorisation: enough to tell which of two minima is lower."""

_N_ANCHORS = 256  # Against so many objects, another minimum shows well enough to be checked.
_N_CANDIDATES = 32  # Places from which to look for it: a few for each part of the map.
_MIN_JUMP = 0.3  # Of the map's radius: a candidate any nearer leads back to the same place.
_MIN_MOVE = 0.05  # Of the map's radius: a search that ends any nearer found the same minimum.
_SCREENING_ERROR = 0.05  # Of its loss, by which the anchors may misjudge an object's two minima.
_OBJECTS_PER_CHECK = 6  # So that the checks cost less than a few passes over all pairs.
_MAX_CHECKED = 160  # Later moves gain too little to show.
_N_MISFITS = 16  # The objects that fit worst, which may have a whole ring of minima.
_STARTS_PER_MISFIT = 8  # Enough to go round that ring.


class _Moves(NamedTuple):
    """Where some objects would end from another start, as the anchors judge it."""

    places: Array
    """Of shape (n_rows, n_axes)."""
    gains: Array
    losses: Array
    """Those of the objects where they are."""


class _Screen:
    """A sample of a layout, against which any object can be tried elsewhere."""

    def __init__(
        self, problem: Problem, Y: Array, importance: Array, rng: np.random.Generator
    ) -> None:
        self._problem = problem
        self._Y = Y
        self.radius = math.sqrt(Y.var(axis=0).sum())
        self._mass = problem.mass / problem.mass.mean()
        self._anchors, chance = importance_sample(importance, _N_ANCHORS, rng)
        self._anchor_mass = mass = self._mass[self._anchors] / chance
        self._anchor_places = places = Y[self._anchors]

        chosen, _ = importance_sample(np.ones(len(places)), _N_CANDIDATES, rng)
        # Mirror images reach the empty side of the map, where an outlier may belong.
        mirrored = 2 * Y.mean(axis=0) - places[chosen[::2]]
        self._candidates = np.vstack([places[chosen], mirrored])
        self._candidate_lengths = cdist(places, self._candidates).astype(problem.dtype)

        self._centre = np.average(places, axis=0, weights=mass)
        self._thinnest_axis = principal_rotation(places - self._centre, mass)[:, -1]
        heights = (places - self._centre) @ self._thinnest_axis
        thickness = math.sqrt(np.average(heights**2, weights=mass))
        self._is_thin = 0 < thickness < _MIN_JUMP * self.radius

    def _choose_starts(self, here: Array, pairs: Pairs, ranks: Array | None) -> Array:
        """Return each object's best candidate, or the one of the given rank."""
        if self._is_thin and ranks is None:
            # On a thin map, the other minimum is most often straight across.
            heights = (here - self._centre) @ self._thinnest_axis
            return here - 2 * np.outer(heights, self._thinnest_axis)
        W = cast(Array, pairs.weights)
        d = self._candidate_lengths
        # Each object's stress at each candidate, less the part that no place changes.
        stress = W.T @ (d * d) - (W * pairs.distances).T @ (2 * d)
        stress[cdist(here, self._candidates) < _MIN_JUMP * self.radius] = np.inf
        if ranks is None:
            return self._candidates[stress.argmin(axis=1)]
        order = stress.argsort(axis=1, kind="stable")
        return self._candidates[order[np.arange(len(here)), ranks % len(self._candidates)]]

    def try_elsewhere(self, rows: Array, ranks: Array | None = None) -> _Moves:
        """Return the moves of some objects from their best candidates, or those of some ranks."""
        loss = self._problem.loss
        here = self._Y[rows]
        pairs = self._problem.against(self._anchors, self._anchor_mass, rows)
        starts = self._choose_starts(here, pairs, ranks)
        there, loss_there = majorise(loss, pairs, self._anchor_places, starts, SETTLING_STEPS)
        _, loss_here = majorise(loss, pairs, self._anchor_places, here, 0)
        gains = loss_here * (1 + _SCREENING_ERROR) - loss_there
        gains[np.linalg.norm(there - here, axis=1) <= _MIN_MOVE * self.radius] = 0
        return _Moves(there, gains * self._mass[rows], loss_here * self._mass[rows])


class Relocator:
    """Looks for the objects of a problem that would be better off elsewhere."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem = problem
        self._rng = rng
        self._mass = problem.mass / problem.mass.mean()
        self._importance = problem.importance()

    def _find_suspects(self, screen: _Screen) -> tuple[Array, Array]:
        """Return the objects that seem to have a minimum as good elsewhere, and its places."""
        n_objects = self._problem.space.n
        parts = chunk_slices(n_objects, BLOCK // 2 // _N_ANCHORS)
        moves = map_chunks(lambda part: screen.try_elsewhere(row_numbers(part, n_objects)), parts)
        places, gains, losses = map(np.concatenate, zip(*moves, strict=True))

        misfits = np.argsort(-losses, kind="stable")[:_N_MISFITS]
        ranks = np.tile(np.arange(_STARTS_PER_MISFIT), len(misfits))
        tries = screen.try_elsewhere(misfits.repeat(_STARTS_PER_MISFIT), ranks)
        best_ranks = tries.gains.reshape(-1, _STARTS_PER_MISFIT).argmax(axis=1)
        best = _STARTS_PER_MISFIT * np.arange(len(misfits)) + best_ranks
        is_better = tries.gains[best] > gains[misfits]
        places[misfits[is_better]] = tries.places[best[is_better]]
        gains[misfits[is_better]] = tries.gains[best[is_better]]

        n_checked = min(_MAX_CHECKED, 1 + n_objects // _OBJECTS_PER_CHECK, (gains > 0).sum())
        suspects = np.sort(np.argsort(-gains, kind="stable")[:n_checked])
        return suspects, places[suspects]

    def improve(self, Y: Array) -> tuple[Array, float]:
        """Return Y with some objects moved, and about how much loss that saves."""
        problem = self._problem
        screen = _Screen(problem, Y, self._importance, self._rng)
        suspects, starts = self._find_suspects(screen)
        everyone = np.arange(len(Y))
        moved = Y.copy()

        def check(part: slice) -> float:
            rows = suspects[part]
            pairs = problem.against(everyone, self._mass, rows)
            there, loss_there = majorise(problem.loss, pairs, Y, starts[part], SETTLING_STEPS // 2)
            _, loss_here = majorise(problem.loss, pairs, Y, Y[rows], 0)
            gains = loss_here - loss_there
            is_elsewhere = np.linalg.norm(there - Y[rows], axis=1) > _MIN_MOVE * screen.radius
            is_better = is_elsewhere & (gains > 0)
            moved[rows[is_better]] = there[is_better]
            return float(gains[is_better] @ self._mass[rows[is_better]])

        gain = sum(map_chunks(check, chunk_slices(len(suspects), _MAX_CHECKED // 2)))
        return moved, gain
