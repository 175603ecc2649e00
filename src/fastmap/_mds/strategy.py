"""Which starts to try, and which solver to run from them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._losses.base import Loss
from .._runtime.progress import Tick
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.rows.metric import middle
from . import pilot
from .problem import Problem
from .solvers.exact import ExactSolver, Solution
from .solvers.newton import solve_newton
from .solvers.nonmetric import solve_nonmetric
from .solvers.sampled import solve_sampled, squeeze
from .starts import starting_layout

_CLEAR_WIN = 1e-4  # A share of the loss that is more than rounding, whatever the tolerance.
_PERFECT = 1e-18  # Relative losses below this are all rounding.
RESOLVED = 1e-6
"""The relative loss above which float32 sums give it to six digits."""


@dataclass(frozen=True)
class Settings:
    """The estimators' parameters of the same names."""

    n_components: int
    loss: Loss
    solver: str = "auto"
    metric_mds: bool = True
    init: str | Array = "classical"
    n_init: int = 1
    max_iter: int = 1000
    tol: float = 1e-5


class Outcome(NamedTuple):
    """The best of all starts."""

    solution: Solution
    curve: Array | None = None
    """The non-metric map from distance to disparity."""
    is_exact: bool = False
    """Whether the solution's ratio is the measure itself, to full precision."""


def _starts(
    problem: Problem,
    complete: Space,
    settings: Settings,
    init: str | Array,
    rng: np.random.Generator,
) -> list[Array]:
    """Return the layouts to descend from for one ``init``."""
    # Centred where float32 resolves the bulk of the objects best.
    if not isinstance(init, str):
        return [(init - middle(init)) / problem.unit]
    Y = starting_layout(problem, complete, init, settings.n_components, rng)
    Y = Y - middle(Y)
    if settings.solver == "newton":  # The paper's method, as it is.
        return [Y[:, :-1]]
    if init == "random":
        return [squeeze(problem, Y, rng)]
    # A pilot would be most of a small problem, and its known pairs might not connect.
    if problem.weighted or problem.space.n <= 2 * pilot.SIZE:
        return [Y[:, :-1], squeeze(problem, Y, rng)]
    return [pilot.best_start(problem, Y, rng)]


def solve(
    problem: Problem, complete: Space, settings: Settings, rng: np.random.Generator, tick: Tick
) -> Outcome:
    """Run the chosen solver from every start; ``complete`` has no missing distances."""
    limits, exact = (settings.max_iter, settings.tol), None
    if settings.solver == "exact" and settings.metric_mds:
        exact = ExactSolver(problem, settings.n_components, *limits, tick)

    def descend(Y: Array) -> Outcome:
        if exact is not None:
            solution = exact.solve(Y, rng if isinstance(settings.init, str) else None)
            return Outcome(solution, None, exact.faithful and solution.ratio > RESOLVED)
        if not settings.metric_mds:
            return Outcome(*solve_nonmetric(problem, Y, *limits, tick))
        if settings.solver == "newton":
            return Outcome(solve_newton(problem, Y, *limits, tick))
        return Outcome(solve_sampled(problem, Y, *limits, rng, tick))

    best = Outcome(Solution(np.empty(0), np.inf, 0, False))
    for init in [settings.init] + ["random"] * (settings.n_init - 1):
        for start in _starts(problem, complete, settings, init, rng):
            outcome = descend(start)
            # A later start must win by more than rounding, which varies with units.
            margin = 1 - min(2 * settings.tol, _CLEAR_WIN)
            if outcome.solution.ratio < best.solution.ratio * margin - _PERFECT:
                best = outcome
    if not np.isfinite(best.solution.ratio):
        raise ValueError(
            "The stress overflows to infinity. Check that init, the weights and the "
            "distances are on comparable scales."
        )
    return best
