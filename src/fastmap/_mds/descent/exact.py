"""The exact solver: L-BFGS over a table of all pairs."""

import numpy as np

from ..._runtime.types import Array
from ..problem import LOWEST_FLOOR, Problem
from .base import RESOLVED, Limits, Outcome, Solution, Solver, tolerance_scale
from .lbfgs import FLOAT32
from .relocation import Relocator
from .table import PairTable

_ROUGH_TOL_FACTOR = 10  # A map that has settled so far shows which objects are trapped.
_MIN_RELOCATION_GAIN = 1.5e-3  # The share of the loss that a round must save to earn another.


def _unstarted(Y: Array) -> Solution:
    return Solution(Y, np.inf, n_iter=0, converged=False)


class ExactSolver(Solver):
    """Holds all pairs, and passes over them at each step."""

    def _prepare(self) -> None:
        loss = self.problem.loss
        self._table = PairTable(self.problem, self.problem.dtype)
        # With a capped weight, the loss is not exactly the measure that is reported.
        self._has_capped_weights = loss.favours_near and self._table.distances.min() < loss.floor

    def start_problem(self) -> Problem:
        if self.problem.space.cost.is_cheap or self.problem.weighted:
            return self.problem
        return self.problem.looked_up(self._table.distances)

    def _resume(self, so_far: Solution, tol_factor: float = 1) -> Solution:
        """Descend further, with the iterations that are left."""
        n_left = self._limits.max_iter - so_far.n_iter
        if n_left <= 0:
            return so_far._replace(converged=False)
        limits = Limits(n_left, tol_factor * self._limits.tol)
        solution = self._table.minimise(so_far.Y, limits, self._on_progress)
        return solution._replace(n_iter=so_far.n_iter + solution.n_iter)

    def descend(self, Y: Array, relocator: Relocator | None) -> Solution:
        """Go only so far as shows which start is worth finishing."""
        return self._resume(_unstarted(Y), _ROUGH_TOL_FACTOR)

    def _relocate(self, solution: Solution, relocator: Relocator) -> Solution:
        """Alternate between moving trapped objects and descending, while that pays."""
        for _ in range(relocator.n_rounds):
            loss = solution.normalised_loss
            if not (solution.converged and FLOAT32.min_loss < loss < np.inf):
                break
            Y, gain = relocator.improve(solution.Y)
            # Where near pairs count most, a few trapped objects show however low the loss is.
            scale = loss if self.problem.loss.favours_near else tolerance_scale(loss)
            if gain < _MIN_RELOCATION_GAIN * scale * self._table.normaliser:
                return solution._replace(Y=Y)  # The last descent settles so few moves.
            moved = self._resume(solution._replace(Y=Y), _ROUGH_TOL_FACTOR)
            # Objects that move at once may spoil each other's gains.
            if not (moved.converged and moved.normalised_loss < loss):
                break
            solution = moved
        return solution

    def _polish(self, solution: Solution) -> Solution:
        """Descend to the full tolerance, in whichever float type that takes."""
        solution = self._resume(solution)
        needs_float64 = (
            solution.normalised_loss < FLOAT32.min_loss or self._limits.tol < FLOAT32.min_tol
        )
        if needs_float64 and self._table.dtype == np.float32:
            del self._table  # Only one table is held at a time.
            self._table = PairTable(self.problem, np.float64)
            solution = self._resume(solution)
        if self._has_capped_weights:
            solution = self._tighten_closest_pairs(solution)
        return solution

    def _tighten_closest_pairs(self, solution: Solution) -> Solution:
        """Descend with the full weights of very close pairs, which would stall an early step."""
        loss = self.problem.loss
        D = self._table.distances
        closest = float(D.min(where=D > 0, initial=np.inf))
        if closest >= loss.floor:
            return solution
        self._table.set_loss(loss._replace(floor=max(closest, LOWEST_FLOOR)))
        solution = self._resume(solution)
        self._table.set_loss(loss)
        return solution

    def solve(self, starts: list[Array], relocator: Relocator | None = None) -> Solution:
        if len(starts) == 1 and relocator is None:
            return self._polish(_unstarted(starts[0]))
        rough = super().solve(starts)
        if relocator is not None:
            rough = self._relocate(rough, relocator)
        return self._polish(rough)

    def finish(self, best: Solution, loss_by_start: Array) -> Outcome:
        is_exact = not self._has_capped_weights and best.normalised_loss > RESOLVED
        return Outcome(best, loss_by_start, is_exact=is_exact)
