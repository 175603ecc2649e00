"""Which starts to try, and which solver to run from them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._losses.base import Loss
from .._runtime.progress import Tick, silent
from .._runtime.sampling import importance_sample
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.rows.dense import middle
from .problem import Problem
from .solvers.exact import ExactSolver, PairTable, Solution
from .solvers.newton import solve_newton
from .solvers.nonmetric import solve_nonmetric
from .solvers.sampled import solve_sampled, squeeze
from .starts import starting_layout

_SCOUT = 320
_BOTH_WAYS = 640  # Up to here, trying both costs no more than scouting.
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


class _Scout:
    """A sample of the objects, on which starts can be compared cheaply."""

    def __init__(self, problem: Problem, Y: Array, rng: np.random.Generator) -> None:
        self.rows, chance = importance_sample(problem.importance(), _SCOUT, rng)
        self.problem = problem.take(self.rows, problem.mass[self.rows] / chance)
        self._table = PairTable(self.problem, Y.shape[1], self.problem.dtype)
        self.direct = self.descend(Y[self.rows])

    def descend(self, Y: Array) -> Solution:
        """Return the minimum that the sample reaches from Y."""
        return self._table.minimise(Y, 150, 5e-5, silent)

    def gain(self, other: Solution) -> float:
        """Return the fraction of the loss that another minimum saves."""
        return 1 - other.ratio / self.direct.ratio if self.direct.ratio > 1e-7 else -1.0


def _starts(
    problem: Problem,
    complete: Space,
    settings: Settings,
    init: str | Array,
    rng: np.random.Generator,
) -> list[Array]:
    """Return the layouts to descend from: ``init`` itself, squeezed, or both."""
    # Centred where float32 resolves the bulk of the objects best.
    if not isinstance(init, str):
        return [(init - middle(init)) / problem.unit]
    Y = starting_layout(problem, complete, init, settings.n_components, rng)
    Y = Y - middle(Y)
    direct, exact = Y[:, :-1], settings.solver == "exact"
    if settings.solver == "newton":
        return [direct]
    if init == "random":
        return [squeeze(problem, Y, rng)]
    if exact and (problem.weighted or problem.space.n <= _BOTH_WAYS):
        return [direct, squeeze(problem, Y, rng)]
    if problem.weighted:
        return [direct]
    scout = _Scout(problem, direct, rng)
    if exact and not problem.loss.favours_near:
        # Here squeezing costs as much as the descent, and seldom helps.
        trial = scout.descend(squeeze(scout.problem, Y[scout.rows], rng))
        return [direct, squeeze(problem, Y, rng)] if scout.gain(trial) > 0.005 else [direct]
    start = squeeze(problem, Y, rng)
    trial = scout.descend(start[scout.rows])
    if scout.gain(trial) < -0.02:
        start, trial = direct, scout.direct
    if not exact and trial.ratio > 1e-7:
        # Sampled steps swing far outliers round the bulk slowly. The scout has them all.
        start[scout.rows] = trial.Y
    return [start]


def solve(
    problem: Problem, complete: Space, settings: Settings, rng: np.random.Generator, tick: Tick
) -> Outcome:
    """Run the chosen solver from every start; ``complete`` has no missing distances."""
    limits, exact = (settings.max_iter, settings.tol), None
    if settings.solver == "exact" and settings.metric_mds:
        exact = ExactSolver(problem, settings.n_components, *limits, tick)

    def descend(Y: Array) -> Outcome:
        if exact is not None:
            solution = exact.solve(Y)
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
