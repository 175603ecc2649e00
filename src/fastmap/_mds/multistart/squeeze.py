"""Flattening the spare axis of many starts at once.

Layouts have shape (n_starts, n_objects, n_axes), as in `algorithm.py`.
"""

import numpy as np

from ..._runtime.types import Array
from ..algorithm import MetricStress, Objective, descend

_PENALTIES = (0.05, 0.1, 0.2, 0.4)  # On the spare axis, as shares of the pairs' own stiffness.
_FLATTENING_TOL = 1e-3  # A step that gains less has caught up with the penalty.
_STEPS_A_PENALTY = 8  # Enough to follow the minimum from one penalty to the next.


class _Flattening(Objective):
    """A loss, with a penalty on the last axis."""

    def __init__(self, stress: MetricStress, penalty: float) -> None:
        self.loss = stress.loss
        self._stress = stress
        self._penalty = penalty

    def __call__(self, Y: Array) -> tuple[Array, Array]:
        losses, G = self._stress(Y)
        heights = Y[..., -1]
        pull = self._penalty * heights @ self._stress.laplacian
        G[..., -1] += pull
        # Rounding can take the penalty of a flat layout just below zero.
        return losses + np.abs(np.vecdot(pull, heights)), G

    def precondition(self, G: Array) -> Array:
        return self._stress.precondition(G)


def flatten(stress: MetricStress, Y: Array) -> Array:
    """Squeeze the last axis gradually, and return the others.

    While the spare axis lasts, objects and whole clusters can pass one another
    instead of jamming, which often leads to a deeper minimum.
    """
    for penalty in _PENALTIES:
        Y = descend(_Flattening(stress, penalty), Y, _STEPS_A_PENALTY, _FLATTENING_TOL).Y
    return Y[..., :-1]
