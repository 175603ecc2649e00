"""L-BFGS (Nocedal 1980), with a diagonal preconditioner and a backtracking line search.

`advance` takes one step, so that kernels can drive it, which they cannot do with SciPy's.
`minimise` is the loop that drives it from Python. Gradients are halved, as in all the solvers.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._runtime.jit import helper, jit
from ..._runtime.progress import ProgressCallback, no_progress
from ..._runtime.types import Array, DType
from .base import Limits, Solution, tolerance_scale

_MEMORY = 8  # The steps that are remembered. More save few iterations.
_SUFFICIENT_GAIN = 1e-4  # Armijo's share of the promised gain, which a step must deliver.
_MAX_SHRINK_FACTOR = 0.5  # A refused step is at least halved, so that the search ends.
_MIN_SHRINK_FACTOR = 0.1  # It shrinks no more than this, in case the parabola is wrong.
_SHORTEST_STEP = 1e-9  # Of a full one. Below it the gradient is rounding noise.
_HOPELESS = 0.1  # Of the tolerance: a step that promises less is not worth shortening.

# The rows of `Search.vectors`. The remembered steps come first, then their gradient changes.
_POINT = 2 * _MEMORY
_GRADIENT = _POINT + 1
_DIRECTION = _POINT + 2
N_VECTORS = _DIRECTION + 1
BEST = _POINT
"""The row of `Search.vectors` that holds the best point so far."""

# The entries of `Search.notes`.
_N_ACCEPTED = 0
_N_REMEMBERED = 1
_LOSS = 2  # At the best point.
_SLOPE = 3  # Of the loss along the direction, at the best point.
_STEP_LENGTH = 4  # Of the step on trial, as a share of the direction.
_SCALE = 5  # The multiple of the preconditioner that the last step suggests.
_RHO = 6  # Nocedal's rho and alpha, one of each for a remembered step.
_ALPHA = _RHO + _MEMORY
N_NOTES = _ALPHA + _MEMORY


class Precision(NamedTuple):
    """What sums in one float type can resolve."""

    min_tol: float
    """A smaller share of the loss is lost in rounding."""
    min_loss: float
    """Below this normalised loss, a better layout cannot be told from a worse one."""


FLOAT32 = Precision(min_tol=5e-7, min_loss=1e-7)
FLOAT64 = Precision(min_tol=1e-15, min_loss=1e-27)
_PERFECT_FIT = 0.1  # Of `min_loss`. Stopping well below it shows that the float type ran out.


class Search(NamedTuple):
    """The state of one minimisation, in arrays that a kernel can change."""

    x: Array
    """The point to evaluate next, of shape (n_unknowns,)."""
    preconditioner: Array
    """The first guess at each unknown's inverse curvature. Where it is zero, x stays."""
    vectors: Array
    """Of shape (N_VECTORS, n_unknowns)."""
    notes: Array
    """Of shape (N_NOTES,), and zero at the start."""

    @classmethod
    def starting_at(cls, x: Array, preconditioner: Array) -> "Search":
        """Return a new search, which will change x."""
        return cls(x, preconditioner, np.empty((N_VECTORS, len(x))), np.zeros(N_NOTES))

    @property
    def steps(self) -> int:
        """Return how many points were accepted, the start included."""
        return int(self.notes[_N_ACCEPTED])

    @property
    def loss(self) -> float:
        """Return the loss at the best point."""
        return float(self.notes[_LOSS])


@helper
def _dot(vectors: Array, first: int, second: int) -> float:
    result = 0.0
    for t in range(vectors.shape[1]):
        result += vectors[first, t] * vectors[second, t]
    return result


@helper
def _add_row(vectors: Array, target: int, factor: float, source: int) -> None:
    for t in range(vectors.shape[1]):
        vectors[target, t] += factor * vectors[source, t]


@jit
def advance(search: Search, loss: float, gradient: Array, tol: float, slack: float) -> bool:
    """Take the loss and gradient at ``search.x``, and move it to the next point to try.

    Return True, with x at the best point, once the last step gained and the next
    promises less than tol * (loss + slack).
    """
    x, preconditioner, vectors, notes = search
    n_unknowns = len(x)
    small_gain = tol * (min(loss, notes[_LOSS]) + slack)
    gain = np.inf
    if notes[_N_ACCEPTED] == 0:
        notes[_SCALE] = 1.0
    else:
        gain = notes[_LOSS] - loss
        promised = -notes[_STEP_LENGTH] * notes[_SLOPE]
        if not gain >= _SUFFICIENT_GAIN * promised:
            # Refuse the step, and try the minimum of the parabola through what is known.
            factor = promised / (2 * (promised - gain))
            if not factor > _MIN_SHRINK_FACTOR:  # Or it is NaN.
                factor = _MIN_SHRINK_FACTOR
            factor = min(factor, _MAX_SHRINK_FACTOR)
            is_stuck = promised <= _HOPELESS * small_gain or notes[_STEP_LENGTH] < _SHORTEST_STEP
            notes[_STEP_LENGTH] *= 0.0 if is_stuck else factor
            for t in range(n_unknowns):
                x[t] = vectors[_POINT, t] + notes[_STEP_LENGTH] * vectors[_DIRECTION, t]
            return is_stuck

        # Remember the step s, and the change y that it made in the gradient.
        sy = 0.0
        yy = 0.0
        for t in range(n_unknowns):
            change = gradient[t] - vectors[_GRADIENT, t]
            sy += (x[t] - vectors[_POINT, t]) * change
            yy += change * change * preconditioner[t]
        if sy > 0 and yy > 0:
            slot = int(notes[_N_REMEMBERED]) % _MEMORY
            for t in range(n_unknowns):
                vectors[slot, t] = x[t] - vectors[_POINT, t]
                vectors[_MEMORY + slot, t] = gradient[t] - vectors[_GRADIENT, t]
            notes[_RHO + slot] = 1 / sy
            notes[_SCALE] = sy / yy
            notes[_N_REMEMBERED] += 1
        else:  # The loss curves downwards here, so the steps were too timid.
            notes[_SCALE] *= 2
            notes[_N_REMEMBERED] = 0
            gain = np.inf

    # The two-loop recursion turns the gradient into the next direction.
    for t in range(n_unknowns):
        vectors[_POINT, t] = x[t]
        vectors[_GRADIENT, t] = gradient[t]
        vectors[_DIRECTION, t] = -gradient[t]
    n_remembered = int(notes[_N_REMEMBERED])
    oldest = max(0, n_remembered - min(_MEMORY, n_unknowns + 1))
    for step in range(n_remembered - 1, oldest - 1, -1):
        slot = step % _MEMORY
        notes[_ALPHA + slot] = notes[_RHO + slot] * _dot(vectors, slot, _DIRECTION)
        _add_row(vectors, _DIRECTION, -notes[_ALPHA + slot], _MEMORY + slot)
    for t in range(n_unknowns):
        vectors[_DIRECTION, t] *= notes[_SCALE] * preconditioner[t]
    for step in range(oldest, n_remembered):
        slot = step % _MEMORY
        beta = notes[_RHO + slot] * _dot(vectors, _MEMORY + slot, _DIRECTION)
        _add_row(vectors, _DIRECTION, notes[_ALPHA + slot] - beta, slot)

    slope = 2 * _dot(vectors, _GRADIENT, _DIRECTION)
    notes[_N_ACCEPTED] += 1
    notes[_LOSS] = loss
    notes[_SLOPE] = slope
    notes[_STEP_LENGTH] = 1.0
    if not slope < 0 or max(gain, -slope / 2) <= small_gain:
        return True
    for t in range(n_unknowns):
        x[t] += vectors[_DIRECTION, t]
    return False


class Function(NamedTuple):
    """A loss to minimise."""

    evaluate: Callable[[Array], tuple[float, Array]]
    """Returns the loss at a point, and half its gradient, which has the point's shape."""
    normaliser: float
    """The loss with all objects in one place."""
    measure: Callable[[float], float]
    """Turns a normalised loss into the stress that a progress bar shows."""
    dtype: DType
    """The float type of the sums, whose rounding limits how far a descent can go."""
    tolerance_scale: Callable[[float], float] = tolerance_scale
    """Turns a normalised loss into the one of which ``tol`` is a share."""
    is_nonnegative: bool = True
    """Whether a loss near zero is a perfect fit, at which the descent can stop."""


def minimise(
    function: Function,
    start: Array,
    preconditioner: Array,
    limits: Limits,
    on_progress: ProgressCallback = no_progress,
) -> Solution:
    """Run L-BFGS from ``start``. The solution's Y has the same shape, which may be any.

    ``preconditioner`` broadcasts to that shape. It holds a guess at each coordinate's inverse
    curvature, and zero for a coordinate that must stay where it is.
    """
    precision = FLOAT32 if function.dtype == np.float32 else FLOAT64
    tol = max(limits.tol, precision.min_tol)
    normaliser = function.normaliser
    perfect_loss = _PERFECT_FIT * precision.min_loss * normaliser
    search = Search.starting_at(
        start.astype(np.float64, order="C").ravel(),
        np.broadcast_to(preconditioner, start.shape).astype(np.float64, order="C").ravel(),
    )
    point = search.x.reshape(start.shape)

    converged = False
    while not converged and search.steps <= limits.max_iter:
        steps_before = search.steps
        loss, gradient = function.evaluate(point)
        slack = function.tolerance_scale(abs(loss) / normaliser) * normaliser - loss
        converged = advance(search, loss, gradient.astype(np.float64).ravel(), tol, slack)
        if function.is_nonnegative and search.loss <= perfect_loss:
            converged = True
        stress = function.measure(max(search.loss, 0.0) / normaliser)
        on_progress(search.steps - steps_before, stress=stress)

    best = search.vectors[BEST].reshape(start.shape).copy()
    n_iter = max(search.steps - 1, 1)
    return Solution(best, search.loss / normaliser, n_iter, converged)
