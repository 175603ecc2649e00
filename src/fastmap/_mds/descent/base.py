"""What every solver is given, and what it returns."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..._losses.ranks import Curve
from ..._runtime.progress import ProgressCallback, no_progress
from ..._runtime.threads import map_chunks
from ..._runtime.types import Array
from ..problem import Problem

# Where the stress is small already, a like fraction of it matters less. So below this
# ratio the tolerance grows, up to this many times.
_SMALL_RATIO, _MOST_LENIENCE = 0.01, 10
_CLEAR_WIN = 1e-4  # A share of the loss that is more than rounding, whatever the tolerance.
_PERFECT = 1e-18  # Relative losses below this are all rounding.
NEGLIGIBLE = 1e-11
"""A loss over its normaliser that no tolerance needs to resolve."""
RESOLVED = 1e-6
"""The relative loss above which float32 sums give it to six digits."""


class Limits(NamedTuple):
    """When a descent stops."""

    max_iter: int
    tol: float


class Solution(NamedTuple):
    """A layout in the problem's unit, and how it was reached."""

    Y: Array
    ratio: float
    """The loss over its normaliser."""
    n_iter: int
    converged: bool


class Outcome(NamedTuple):
    """The best of all starts."""

    solution: Solution
    ratios: Array
    """What each start reached."""
    curve: Curve | None = None
    is_exact: bool = False
    """Whether the solution's ratio is the measure itself, to full precision."""


def tolerance_scale(ratio: float) -> float:
    """Return the relative loss of which ``tol`` is a share."""
    return min(_MOST_LENIENCE * ratio, ratio + _SMALL_RATIO) + NEGLIGIBLE


class Solver(ABC):
    """Lowers one problem's loss on k axes, from any number of starts."""

    at_once = False
    """Whether several threads may descend at one time."""

    def __init__(
        self,
        problem: Problem,
        k: int,
        limits: Limits,
        rng: np.random.Generator,
        on_progress: ProgressCallback = no_progress,
    ) -> None:
        self.problem, self.k = problem, k
        self._limits, self._rng, self._on_progress = limits, rng, on_progress
        self._prepare()

    def _prepare(self) -> None:  # noqa: B027
        """Make what all the descents share."""

    @abstractmethod
    def _descend(self, Y: Array, relocations: int) -> Solution:
        """Return the minimum that one start leads to."""

    def cheapest(self) -> Problem:
        """Return the problem, in the form whose distances now cost least."""
        return self.problem

    def best(self, solutions: list[Solution]) -> Solution:
        """Return the lowest. A later one must win by more than rounding, which units change."""
        best, margin = solutions[0], 1 - min(2 * self._limits.tol, _CLEAR_WIN)
        for solution in solutions[1:]:
            if solution.ratio < best.ratio * margin - _PERFECT or np.isnan(best.ratio):
                best = solution
        return best

    def solve(self, starts: list[Array], relocations: int = 0) -> Solution:
        """Return the best minimum, looking at most so many times for trapped objects."""
        return self.best(map_chunks(lambda Y: self._descend(Y, relocations), starts, self.at_once))

    def finish(self, best: Solution, ratios: Array) -> Outcome:
        """Return the outcome in which this solution is kept."""
        return Outcome(best, ratios)
