"""The exact solver: L-BFGS over a table of all pairs."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._losses.measures import by_axis
from ..._runtime.lanes import LANES, aligned_zeros, padded
from ..._runtime.progress import Tick
from ..._runtime.threads import map_chunks
from ..._runtime.types import Array
from ..._spaces.base import count_pairs
from ..problem import Problem
from . import kernels

_PAIRS_IN_A_CHUNK = 2**19
# Below these, float32 cannot tell a better loss from a worse one.
_SINGLE_LOSS, _SINGLE_TOL = 1e-7, 5e-7


class Solution(NamedTuple):
    """A layout in the problem's unit, and how it was reached."""

    Y: Array
    ratio: float
    """The loss over its normaliser."""
    n_iter: int
    converged: bool


def _strips(n: int) -> list[tuple[int, int]]:
    """Cut the rows of a condensed table into runs of about equal numbers of pairs."""
    count = min(64, 2 * (count_pairs(n) // (2 * _PAIRS_IN_A_CHUNK) + (n > 700))) or 1
    edges = np.round(n * (1 - np.sqrt(np.linspace(1, 0, count + 1)))).astype(int)
    edges = np.minimum(edges, n - 1).tolist()  # The last row has no pairs.
    return list(zip(edges[:-1], edges[1:], strict=True))


class PairTable:
    """A problem's distances, held for repeated passes."""

    def __init__(self, problem: Problem, k: int, dtype: Any) -> None:
        self.n, self.dtype = problem.space.n, dtype
        self.D, self.W = problem.condensed(dtype)
        self.mass = by_axis(problem.mass[:, None] / problem.mass.mean(), dtype)[0]
        self._strips = _strips(self.n)
        self._Y = aligned_zeros((k, padded(self.n)), dtype)
        self._G = aligned_zeros((len(self._strips), *self._Y.shape), dtype)
        self._pull = aligned_zeros((len(self._strips), k + kernels.PANEL, LANES), dtype)
        self.weigh(problem)

    def weigh(self, problem: Problem) -> None:
        """Adopt a problem's loss, with its normaliser and each object's curvature."""
        self._variant = problem.variant(len(self._Y))
        H = aligned_zeros((len(self._strips), len(self.mass)), self.dtype)

        def work(s: int) -> float:
            table = self.D, self.W, self.n, *self._strips[s], self.mass
            return kernels.all_scales(*table, H[s], *self._variant[:2])

        self.norm = sum(map_chunks(work, range(len(H))))
        curvature = H.sum(axis=0, dtype=np.float64)
        inverse = np.divide(1, curvature, out=np.zeros_like(curvature), where=curvature > 0)
        self.metric = np.tile(inverse, len(self._Y))

    def evaluate(self, x: Array) -> tuple[float, Array]:
        """Return the loss and half its gradient, for a flattened `by_axis` layout."""
        self._Y.ravel()[:] = x

        def work(s: int) -> float:
            table = self.D, self.W, self.n, *self._strips[s], self.mass
            return kernels.all_pairs(*table, self._Y, self._G[s], self._pull[s], *self._variant)

        loss = sum(map_chunks(work, range(len(self._G))))
        return loss, self._G.sum(axis=0).ravel().astype(np.float64, copy=False)

    def minimise(
        self,
        Y: Array,
        max_iter: int,
        tol: float,
        tick: Tick,
        evaluate: Callable[[Array], tuple[float, Array]] | None = None,
    ) -> Solution:
        """Run L-BFGS from Y, on this table's loss or another like it."""
        single = self.dtype == np.float32
        x = by_axis(Y, np.float64).ravel()
        state, notes = np.empty((kernels.STATE_ROWS, len(x))), np.zeros(kernels.NOTES)
        tol = max(tol, _SINGLE_TOL if single else 1e-15)
        enough = self.norm * (_SINGLE_LOSS / 10 if single else 1e-28)
        done, steps = False, 0
        while not done and steps <= max_iter:
            loss, gradient = (evaluate or self.evaluate)(x)
            # Where the stress is small already, a like fraction of it matters less.
            slack = min(9 * loss, 0.01 * self.norm) + 1e-11 * self.norm
            done = kernels.lbfgs(x, len(x), loss, gradient, self.metric, state, notes, tol, slack)
            tick(int(notes[kernels.STEPS]) - steps)
            steps = int(notes[kernels.STEPS])
            best, loss = kernels.best_point(state, notes)
            done = done or loss <= enough
        Y = best.reshape(len(self._Y), -1)[:, : self.n].T.copy()
        return Solution(Y, loss / self.norm, max(steps - 1, 1), done)


class ExactSolver:
    """Minimises a problem's loss from any number of starts."""

    def __init__(self, problem: Problem, k: int, max_iter: int, tol: float, tick: Tick) -> None:
        self.problem, self.k = problem, k
        self._max_iter, self._tol, self._tick = max_iter, tol, tick
        self.table = PairTable(problem, k, problem.dtype)
        self.faithful = problem.loss != "sammon" or self.table.D.min() >= problem.floor
        """Whether the problem's loss is exactly the measure, with no weight capped."""

    def _go_on(self, so_far: Solution) -> Solution:
        left = self._max_iter - so_far.n_iter
        if left <= 0:
            return so_far._replace(converged=False)
        more = self.table.minimise(so_far.Y, left, self._tol, self._tick)
        return more._replace(n_iter=so_far.n_iter + more.n_iter)

    def solve(self, Y: Array) -> Solution:
        """Return the minimum that L-BFGS reaches from Y."""
        solution = self._go_on(Solution(Y, np.inf, 0, False))
        fine = solution.ratio < _SINGLE_LOSS or self._tol < _SINGLE_TOL
        if fine and self.table.dtype == np.float32:
            del self.table  # One table at a time.
            self.table = PairTable(self.problem, self.k, np.float64)
            solution = self._go_on(solution)
        if not self.faithful:
            # Very close pairs would have stalled the rest, so they tighten last.
            closest = float(self.table.D.min(where=self.table.D > 0, initial=np.inf))
            if closest < self.problem.floor:
                self.table.weigh(replace(self.problem, floor=max(closest, 1e-12)))
                solution = self._go_on(solution)
                self.table.weigh(self.problem)
        return solution
