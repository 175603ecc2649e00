"""Bringing a layout with spare axes down to the number that was asked for."""

import numpy as np

from ..._runtime.types import Array
from .curvature import diagonal
from .objective import ListLoss
from .pairs import PairList

SPARE_AXES = 3
"""On real data, maps end about 2% lower than with one spare axis, and settle sooner."""
_SQUEEZE_STEPS = 100  # Half as many leave the stress about 0.5% higher.
_STEPS_A_TURN = 8  # While the map takes shape, it is turned to its principal axes so often.
_MOMENTUM = 0.8  # With less, objects stop short of passing each other.
_OVER_RELAXATION = 1.5  # Times a majorisation step. From 1 + _MOMENTUM on, it would diverge.
_LAST_SHRINKAGE = 0.7  # The share of the spare axes that the last step takes away.


def random_layout(pairs: PairList, k: int, rng: np.random.Generator) -> Array:
    """Return Gaussian points of shape (n, k), about as far apart as the known pairs."""
    return scaled_to_fit(pairs, rng.normal(size=(pairs.n, k)))


def scaled_to_fit(pairs: PairList, Y: Array) -> Array:
    """Return Y at the size where Σ w d² = Σ w D²."""
    size = pairs.W @ pairs.lengths(Y) ** 2
    if size == 0:
        return Y
    return Y * np.sqrt(pairs.W @ pairs.D**2 / size)


def squeeze(batches: list[ListLoss], Y: Array, k: int) -> Array:
    """Return Y on k axes, after lowering its stress while its other axes shrink to nothing.

    Objects that would trap each other on k axes can pass along the spare ones. The steps
    take the batches of pairs in turn.
    """
    solves = [diagonal(batch, Y, np.ones(len(Y), bool)) for batch in batches]
    velocity = np.zeros_like(Y)
    for step in range(_SQUEEZE_STEPS):
        progress = step / _SQUEEZE_STEPS
        velocity *= _MOMENTUM
        turn = step % len(batches)
        _, gradient = batches[turn].evaluate(Y)
        velocity -= _OVER_RELAXATION * solves[turn](gradient)
        Y = Y + velocity
        if step % _STEPS_A_TURN == 0 and progress < 0.5:
            Y -= Y.mean(axis=0)
            principal_axes = np.linalg.eigh(Y.T @ Y)[1][:, ::-1]
            Y = Y @ principal_axes
            velocity = velocity @ principal_axes
        # Most of the steps are spent where the pressure is gentle.
        Y[:, k:] *= 1 - _LAST_SHRINKAGE * progress**3
    return np.ascontiguousarray(Y[:, :k])
