"""The exact solver: L-BFGS over a table of all pairs."""

import numpy as np

from ..._runtime.types import Array
from ..problem import LOWEST_FLOOR, Problem
from .base import RESOLVED, Limits, Outcome, Solution, Solver, tolerance_scale
from .relocation import MOST_AXES, Relocator
from .table import SINGLE_LOSS, SINGLE_TOL, PairTable

_ROUGH = 10  # Times ``tol``: a map that has settled so far shows which objects are trapped.
_WORTH_A_SEARCH = 5e-4  # The share of the loss that a round must save to be followed by another.


class ExactSolver(Solver):
    """Holds all pairs, and passes over them at each step."""

    def _prepare(self) -> None:
        loss = self.problem.loss
        self._table = PairTable(self.problem, self.k, self.problem.dtype)
        # Whether no weight is capped, so that the loss is exactly the measure.
        self._faithful = not loss.favours_near or self._table.pairs.distances.min() >= loss.floor

    def cheapest(self) -> Problem:
        cheap = self.problem.space.cost.is_cheap
        return self.problem if cheap else self.problem.looked_up(self._table.pairs.distances)

    def _go_on(self, so_far: Solution, roughness: float = 1) -> Solution:
        left = self._limits.max_iter - so_far.n_iter
        if left <= 0:
            return so_far._replace(converged=False)
        limits = Limits(left, roughness * self._limits.tol)
        more = self._table.minimise(so_far.Y, limits, self._on_progress)
        return more._replace(n_iter=so_far.n_iter + more.n_iter)

    def _descend(self, Y: Array, relocations: int) -> Solution:
        """Go only so far as shows which start is worth finishing."""
        return self._go_on(Solution(Y, np.inf, 0, False), _ROUGH)

    def _relocate(self, solution: Solution, rounds: int) -> Solution:
        """Alternate between moving trapped objects and descending, while that pays."""
        relocator = Relocator(self.cheapest(), self._rng)
        for _ in range(rounds):
            if not (solution.converged and SINGLE_LOSS < solution.ratio < np.inf):
                break
            Y, gain = relocator.improve(solution.Y)
            # Where near pairs count most, a few trapped objects show however low the loss is.
            ratio = (
                solution.ratio
                if self.problem.loss.favours_near
                else tolerance_scale(solution.ratio)
            )
            if gain < _WORTH_A_SEARCH * ratio * self._table.norm:
                return solution._replace(Y=Y)  # The last descent settles so few moves.
            # Objects that move at once may spoil each other's gains.
            moved = self._go_on(solution._replace(Y=Y), _ROUGH)
            if not (moved.converged and moved.ratio < solution.ratio):
                break
            solution = moved
        return solution

    def _polish(self, solution: Solution) -> Solution:
        """Descend to the full tolerance, in whichever float type that takes."""
        solution = self._go_on(solution)
        fine = solution.ratio < SINGLE_LOSS or self._limits.tol < SINGLE_TOL
        if fine and self._table.dtype == np.float32:
            del self._table  # One table at a time.
            self._table = PairTable(self.problem, self.k, np.float64)
            solution = self._go_on(solution)
        if not self._faithful:
            # Very close pairs would have stalled the rest, so they tighten last.
            loss, D = self.problem.loss, self._table.pairs.distances
            closest = float(D.min(where=D > 0, initial=np.inf))
            if closest < loss.floor:
                self._table.weigh(loss._replace(floor=max(closest, LOWEST_FLOOR)))
                solution = self._go_on(solution)
                self._table.weigh(loss)
        return solution

    def solve(self, starts: list[Array], relocations: int = 0) -> Solution:
        relocations = relocations if self.k <= MOST_AXES else 0
        if len(starts) == 1 and not relocations:
            return self._polish(Solution(starts[0], np.inf, 0, False))
        return self._polish(self._relocate(super().solve(starts), relocations))

    def finish(self, best: Solution, ratios: Array) -> Outcome:
        return Outcome(best, ratios, is_exact=self._faithful and best.ratio > RESOLVED)
