"""Sammon's own iteration (1969): each coordinate takes a damped Newton step."""

import numpy as np

from ..._losses.pairs import TINY
from ..._runtime.jit import jit
from ..._runtime.threads import chunk_slices
from ..._runtime.types import Array
from ..._spaces.base import row_start
from .base import NEGLIGIBLE, Solution, Solver

_GAIN = 0.35  # Sammon found that 0.3 to 0.4 converges.
_HALVINGS = 40  # By then a step is lost in the rounding of the coordinates.
_PAIRS_A_CALL = 2**24  # Ctrl-C is only heard between compiled calls.


@jit
def _add_rows(
    D: Array, mass: Array, floor: float, Y: Array, start: int, stop: int, out: tuple[Array, Array]
) -> float:
    """Add some rows' derivatives to ``out``, and return their error.

    D holds the condensed distances from row ``start`` on.
    """
    n, k = Y.shape
    first, second = out
    error, at = 0.0, 0
    for i in range(start, stop):
        for j in range(i + 1, n):
            target, square = D[at], 0.0
            at += 1
            for c in range(k):
                square += np.square(Y[i, c] - Y[j, c])
            d = max(np.sqrt(square), TINY)
            w = mass[i] * mass[j] / (target if target > 0 else floor)
            error += w * np.square(target - d)
            for c in range(k):
                gap = Y[i, c] - Y[j, c]
                slope = w * (1 - target / d)
                bend = slope + w * target / d * np.square(gap / d)
                first[i, c] += slope * gap
                first[j, c] -= slope * gap
                second[i, c] += bend
                second[j, c] += bend
    return error


def _derivatives(D: Array, mass: Array, floor: float, Y: Array) -> tuple[float, Array, Array]:
    """Return Σ (D - d)² / D, with half its first and second derivative in each y."""
    n, error = len(Y), 0.0
    out = np.zeros(Y.shape), np.zeros(Y.shape)
    for rows in chunk_slices(n, _PAIRS_A_CALL // Y.size):
        pairs = D[row_start(rows.start, n) :]
        error += _add_rows(pairs, mass, floor, Y, rows.start, rows.stop, out)
    return error, *out


class NewtonSolver(Solver):
    """Steps by gain * first / |second|, halving the gain while a step raises the error."""

    def _prepare(self) -> None:
        problem = self.problem
        self._pairs = problem.space.condensed(problem.unit), problem.mass, problem.loss.floor

    def descend(self, Y: Array, n_relocations: int) -> Solution:
        pairs, (max_iter, tol) = self._pairs, self._limits
        Y = np.ascontiguousarray(Y)
        norm = _derivatives(*pairs, np.zeros_like(Y))[0]
        error, first, second = _derivatives(*pairs, Y)
        for n_iter in range(1, max_iter + 1):
            step = np.divide(first, np.abs(second), out=np.zeros_like(Y), where=second != 0)
            for halvings in range(_HALVINGS):
                trial = Y - _GAIN / 2**halvings * step
                found = _derivatives(*pairs, trial)
                if found[0] <= error:
                    break
            else:
                return Solution(Y, error / norm, n_iter, True)
            gained = error - found[0]
            Y, (error, first, second) = trial, found
            self._on_progress(1)
            # A halved step gains less without being any nearer to the minimum.
            if gained * 2**halvings <= tol * (error + NEGLIGIBLE * norm):
                return Solution(Y, error / norm, n_iter, True)
        return Solution(Y, error / norm, max_iter, False)
