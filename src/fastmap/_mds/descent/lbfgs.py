"""L-BFGS, one step a call.

The caller owns the loop, so one optimiser serves Python and kernels alike, which
SciPy's cannot. Gradients are halved, as everywhere in the solvers.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.jit import helper, jit
from ..._runtime.types import Array

_MEMORY = 8  # Steps remembered. More save few iterations, and each costs two passes.
_SUFFICIENT = 1e-4  # Armijo's share of the promised gain, which a step must deliver.
_LEAST_SHRINK, _MOST_SHRINK = 0.5, 0.1  # The usual safeguards on a backtracking step.
_SHORTEST_STEP = 1e-9  # Of a full one. Below it the gradient is rounding noise.
_HOPELESS = 0.1  # Of the tolerance: a step that promises less is not worth shortening.

# Rows of `Search.vectors`: the steps, the gradient changes, and these three.
_POINT, _GRADIENT, _DIRECTION = range(2 * _MEMORY, 2 * _MEMORY + 3)
# Entries of `Search.notes`.
_STEPS, _PAIRS, _LOSS, _SLOPE, _LENGTH, _SCALE, _RHO = range(7)
_ALPHA = _RHO + _MEMORY
N_VECTORS, N_NOTES = _DIRECTION + 1, _ALPHA + _MEMORY
BEST = _POINT
"""The row of `Search.vectors` that holds the best point so far."""


class Search(NamedTuple):
    """The state of one minimisation."""

    x: Array
    """The point to evaluate next."""
    preconditioner: Array
    """The diagonal first guess at the inverse curvature."""
    vectors: Array
    notes: Array
    """Zeros at the start."""

    @classmethod
    def starting_at(cls, x: Array, preconditioner: Array) -> "Search":
        """Return a new search, which will change x."""
        return cls(x, preconditioner, np.empty((N_VECTORS, len(x))), np.zeros(N_NOTES))

    @property
    def steps(self) -> int:
        """Return how many points were accepted."""
        return int(self.notes[_STEPS])

    @property
    def loss(self) -> float:
        """Return the loss at the best point."""
        return float(self.notes[_LOSS])


@helper
def _dot(A: Array, a: int, b: int) -> float:
    result = 0.0
    for t in range(A.shape[1]):
        result += A[a, t] * A[b, t]
    return result


@helper
def _add_row(A: Array, target: int, factor: float, source: int) -> None:
    for t in range(A.shape[1]):
        A[target, t] += factor * A[source, t]


@jit
def advance(search: Search, loss: float, gradient: Array, tol: float, slack: float) -> bool:
    """Take the loss and gradient at ``search.x``, and move it to the next point to try.

    Return True, with x at the best point, once the last step gained and the next
    promises less than tol * (loss + slack).
    """
    x, preconditioner, vectors, notes = search
    n = len(x)
    small = tol * (min(loss, notes[_LOSS]) + slack)
    gained = np.inf
    if notes[_STEPS] == 0:
        notes[_SCALE] = 1.0
    else:
        gained = notes[_LOSS] - loss
        expected = -notes[_LENGTH] * notes[_SLOPE]
        if not gained >= _SUFFICIENT * expected:
            shrink = expected / (2 * (expected - gained))  # The parabola's minimum.
            shrink = min(_LEAST_SHRINK, shrink) if shrink > _MOST_SHRINK else _MOST_SHRINK
            stuck = expected <= _HOPELESS * small or notes[_LENGTH] < _SHORTEST_STEP
            notes[_LENGTH] *= 0.0 if stuck else shrink
            for t in range(n):
                x[t] = vectors[_POINT, t] + notes[_LENGTH] * vectors[_DIRECTION, t]
            return stuck
        sy = yy = 0.0
        for t in range(n):
            change = gradient[t] - vectors[_GRADIENT, t]
            sy += (x[t] - vectors[_POINT, t]) * change
            yy += change * change * preconditioner[t]
        if sy > 0 and yy > 0:
            slot = int(notes[_PAIRS]) % _MEMORY
            for t in range(n):
                vectors[slot, t] = x[t] - vectors[_POINT, t]
                vectors[_MEMORY + slot, t] = gradient[t] - vectors[_GRADIENT, t]
            notes[_RHO + slot] = 1 / sy
            notes[_SCALE] = sy / yy
            notes[_PAIRS] += 1
        else:  # The loss curves downwards here, so the steps were too timid.
            notes[_SCALE] *= 2
            notes[_PAIRS] = 0
            gained = np.inf

    # Nocedal's two-loop recursion.
    for t in range(n):
        vectors[_POINT, t] = x[t]
        vectors[_GRADIENT, t] = gradient[t]
        vectors[_DIRECTION, t] = -gradient[t]
    count = int(notes[_PAIRS])
    oldest = max(0, count - min(_MEMORY, n + 1))
    for pair in range(count - 1, oldest - 1, -1):
        slot = pair % _MEMORY
        notes[_ALPHA + slot] = notes[_RHO + slot] * _dot(vectors, slot, _DIRECTION)
        _add_row(vectors, _DIRECTION, -notes[_ALPHA + slot], _MEMORY + slot)
    for t in range(n):
        vectors[_DIRECTION, t] *= notes[_SCALE] * preconditioner[t]
    for pair in range(oldest, count):
        slot = pair % _MEMORY
        beta = notes[_RHO + slot] * _dot(vectors, _MEMORY + slot, _DIRECTION)
        _add_row(vectors, _DIRECTION, notes[_ALPHA + slot] - beta, slot)

    slope = 2 * _dot(vectors, _GRADIENT, _DIRECTION)
    notes[_STEPS] += 1
    notes[_LOSS] = loss
    notes[_SLOPE] = slope
    notes[_LENGTH] = 1.0
    if not slope < 0 or max(gained, -slope / 2) <= small:
        return True
    for t in range(n):
        x[t] += vectors[_DIRECTION, t]
    return False
