"""What every solver is given, and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ..._losses.ranks import Curve
from ..._runtime.progress import ProgressCallback, no_progress
from ..._runtime.types import Array
from ..problem import Problem
from .relocation import Relocator

_Losses = TypeVar("_Losses", float, Array)

NEGLIGIBLE = 1e-11
"""A normalised loss that no tolerance needs to resolve."""
RESOLVED = 1e-6
"""The normalised loss above which sums in float32 give it to six digits."""
GOOD_ENOUGH = 1e-9
"""A normalised loss that no further start could visibly improve on."""
CLEAR_WIN = 1e-4
"""The share of the loss by which a later start must win, so that rounding decides nothing."""

_ROUNDING_LOSS = 1e-18  # Normalised losses below this differ by rounding alone.
_SMALL_LOSS = 0.01  # A stress of 0.1. Below it, a like share of the loss shows less in the map.
_MAX_TOLERANCE_GROWTH = 10  # So that a very good map is still resolved to a few digits.


class Limits(NamedTuple):
    """When a descent stops."""

    max_iter: int
    tol: float


class Solution(NamedTuple):
    """A layout in the problem's unit, and how it was reached."""

    Y: Array
    """The coordinates, of shape (n_objects, n_components)."""
    normalised_loss: float
    """The loss, over its value with all objects in one place."""
    n_iter: int
    converged: bool


class Outcome(NamedTuple):
    """The best of all starts."""

    solution: Solution
    loss_by_start: Array
    """The normalised loss that each start reached, of shape (n_starts,)."""
    curve: Curve | None = None
    """For non-metric scaling, the map from distance to disparity."""
    is_exact: bool = False
    """Whether the solution's loss gives the reported stress, to full precision."""


def tolerance_scale(normalised_loss: _Losses) -> _Losses:
    """Return the normalised loss of which ``tol`` is a share.

    That is about the loss itself for a poor map, and a multiple of it for a good one.
    """
    scale = np.minimum(_MAX_TOLERANCE_GROWTH * normalised_loss, normalised_loss + _SMALL_LOSS)
    return scale + NEGLIGIBLE


def first_clearly_lowest(losses: Sequence[float] | Array, tol: float = CLEAR_WIN) -> int:
    """Return the best start. A later one must win by more than rounding, which units change."""
    margin = min(2 * tol, CLEAR_WIN)
    best = 0
    for start, loss in enumerate(losses):
        to_beat = losses[best] * (1 - margin) - _ROUNDING_LOSS
        if loss < to_beat or np.isnan(to_beat):
            best = start
    return best


class Solver(ABC):
    """Lowers one problem's loss, from any number of starts.

    Each member of `plan.Descent` has one subclass, which defines `descend`.
    """

    def __init__(
        self,
        problem: Problem,
        n_components: int,
        limits: Limits,
        rng: np.random.Generator,
        on_progress: ProgressCallback = no_progress,
    ) -> None:
        self.problem = problem
        self.n_components = n_components
        self._limits = limits
        self._rng = rng
        self._on_progress = on_progress
        self._prepare()

    def _prepare(self) -> None:  # noqa: B027
        """Make what the descents from all the starts share."""

    @abstractmethod
    def descend(self, Y: Array, relocator: Relocator | None) -> Solution:
        """Return the minimum that the start Y, of shape (n_objects, n_components), leads to.

        Given a ``relocator``, the solver may look for trapped objects.
        """

    def start_problem(self) -> Problem:
        """Return the problem in the form that suits its starts, such as one cheaper to read."""
        return self.problem

    def best(self, solutions: list[Solution]) -> Solution:
        """Return the solution of the lowest loss."""
        losses = [solution.normalised_loss for solution in solutions]
        return solutions[first_clearly_lowest(losses, self._limits.tol)]

    def solve(self, starts: list[Array], relocator: Relocator | None = None) -> Solution:
        """Return the lowest minimum that any of the starts leads to."""
        return self.best([self.descend(Y, relocator) for Y in starts])

    def finish(self, best: Solution, loss_by_start: Array) -> Outcome:
        """Return the outcome in which this solution is kept."""
        return Outcome(best, loss_by_start)
