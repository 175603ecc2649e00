"""Which starts to try, and which solver to run from them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._losses.base import Loss
from .._losses.ranks import Curve
from .._runtime.progress import Tick, silent
from .._runtime.threads import map_chunks, spans
from .._runtime.types import Array
from .._spaces.base import Space, count_pairs
from .._spaces.rows.metric import middle
from . import pilot
from .problem import Problem
from .solvers.annealing import anneal
from .solvers.exact import ExactSolver, Solution
from .solvers.newton import solve_newton
from .solvers.nonmetric import NonmetricSolver
from .solvers.sampled import solve_sampled, squeeze
from .starts import across_gaps, starting_layout

_CLEAR_WIN = 1e-4  # A share of the loss that is more than rounding, whatever the tolerance.
_PERFECT = 1e-18  # Relative losses below this are all rounding.
_GOOD_ENOUGH = 1e-9  # A relative loss that no further start could visibly improve on.
# What n_init="auto" spends, and what a start costs beside its pairs, both in pairs; by
# metric_mds. Either comes to about a tenth of a second. Non-metric maps have more minima.
_WORK = {True: (30_000, 2500), False: (160_000, 1200)}
_METRIC_START = 100, 1e-4  # Its max_iter and tol.
_SMALL = 2 * pilot.SIZE
# A map is annealed from this relative loss on, a stress of a quarter: better ones have few
# minima. It gets so many epochs for each unit beyond, up to where more gain nothing.
_POOR_FIT, _ANNEALING, _MOST_ANNEALING = 0.0625, 5000, 500
_ANNEALED_OBJECTS = 750_000  # Times the epochs: many objects have fewer chance minima.
_LEAST_CONTRAST = 0.09  # Where distances vary by less, the noise wipes out what structure there is.
_UNEVEN = 2  # Times as many where weights favour near pairs, since steps are then shorter.
_UNSQUEEZED = 100  # Up to so many objects, plain random starts find the best order sooner.
_OBJECTS_AT_ONCE = 4096  # In the starts that are held at one time.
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
    n_init: int | str = 1
    max_iter: int = 1000
    tol: float = 1e-5
    share: float = 1.0
    """The part of the work of ``n_init="auto"`` that is this problem's."""


class Outcome(NamedTuple):
    """The best of all starts."""

    solution: Solution
    ratios: Array
    """What each start reached."""
    curve: Curve | None = None
    is_exact: bool = False
    """Whether the solution's ratio is the measure itself, to full precision."""


def count_starts(settings: Settings, n: int) -> int:
    """Return ``n_init``; for "auto", as many starts as a small fixed amount of work allows."""
    if not isinstance(settings.n_init, str):
        return settings.n_init
    if not isinstance(settings.init, str) or settings.solver == "newton":
        return 1
    budget, overhead = _WORK[settings.metric_mds]
    return max(1, int(budget * settings.share) // (count_pairs(n) + overhead))


def _count_annealing(problem: Problem, ratio: float) -> int:
    """Return for how many epochs to anneal a start that leads to this relative loss."""
    n = problem.space.n
    epochs = int(min(_ANNEALING * (ratio - _POOR_FIT), _MOST_ANNEALING, _ANNEALED_OBJECTS / n))
    D = problem.space.paired(np.arange(n // 2), np.arange(n // 2) + n // 2)
    if D.std() < _LEAST_CONTRAST * D.mean():
        return 0
    return epochs * (_UNEVEN if problem.loss.favours_near else 1)


def _starts(
    problem: Problem, Y: Array, settings: Settings, init: str | Array, rng: np.random.Generator
) -> list[Array]:
    """Return the layouts to descend from, given that of ``init``; a name's has a spare axis."""
    if not isinstance(init, str):
        return [Y]
    n = problem.space.n
    if settings.solver == "newton":  # The paper's method, as it is.
        return [Y[:, :-1]]
    if init == "random":
        # A squeeze leads towards the metric map, and few objects need starts that differ.
        plain = not settings.metric_mds and n <= _UNSQUEEZED
        return [Y[:, :-1] if plain else squeeze(problem, Y, rng)]
    # A pilot would be most of a small problem, and its known pairs might not connect.
    if problem.weighted or n <= _SMALL:
        starts = [Y[:, :-1], squeeze(problem, Y, rng)]
    else:
        start, ratio = pilot.best_start(problem, Y, rng)
        epochs = _count_annealing(problem, ratio)
        # The sampled solver is noisy by itself.
        quiet = settings.solver == "exact" and settings.metric_mds
        starts = [anneal(problem, start, epochs, rng) if epochs > 0 and quiet else start]
    return starts if settings.metric_mds else _nonmetric_starts(problem, starts, rng)


def _nonmetric_starts(
    problem: Problem, starts: list[Array], rng: np.random.Generator
) -> list[Array]:
    """Return the metric map, whose steps cost less and which frees trapped objects, and more."""
    k = starts[0].shape[1]
    metric = ExactSolver(problem, k, *_METRIC_START, silent).solve(starts[-1], rng, rounds=1).Y
    unrolled = across_gaps(problem, k, rng)
    return [*starts[:-1], metric] + ([] if unrolled is None else [unrolled])


def _best(solutions: list[Solution], tol: float) -> Solution:
    """Return the lowest; a later one must win by more than rounding, which varies with units."""
    best, margin = solutions[0], 1 - min(2 * tol, _CLEAR_WIN)
    for solution in solutions[1:]:
        if solution.ratio < best.ratio * margin - _PERFECT or np.isnan(best.ratio):
            best = solution
    return best


def solve(
    problem: Problem, complete: Space, settings: Settings, rng: np.random.Generator, tick: Tick
) -> Outcome:
    """Run the chosen solver from every start; ``complete`` has no missing distances."""
    k, limits = settings.n_components, (settings.max_iter, settings.tol)
    exact = nonmetric = None
    deeper = rng if isinstance(settings.init, str) else None  # A user's start keeps its minimum.
    # Few objects are measured again in every epoch of every start, which a table saves.
    quick = problem.tabled() if problem.space.n <= _SMALL and not problem.weighted else problem
    if not settings.metric_mds:
        nonmetric = NonmetricSolver(problem, k, rng)
    elif settings.solver == "exact":
        exact = ExactSolver(quick, k, *limits, tick)
        quick = quick if problem.weighted else exact.cheapest()

    def descend(Y: Array) -> Solution:
        if nonmetric is not None:
            return nonmetric.solve(Y, limits, deeper, tick)
        if exact is not None:
            return exact.solve(Y, deeper)
        if settings.solver == "newton":
            return solve_newton(problem, Y, *limits, tick)
        return solve_sampled(problem, Y, *limits, rng, tick)

    def first(init: str | Array) -> Array:
        if isinstance(init, str):
            Y = starting_layout(problem, complete, init, k, rng)
            return Y - middle(Y)  # Centred where float32 resolves the bulk of the objects best.
        return (init - middle(init)) / problem.unit

    def run(inits: list[str | Array]) -> list[Solution]:
        starts = [_starts(quick, first(init), settings, init, rng) for init in inits]
        if exact is not None:  # A rough descent shows which start is worth finishing.
            starts = [
                [_best(list(map(exact.roughly, some)), settings.tol).Y] if some[1:] else some
                for some in starts
            ]
        at_once = nonmetric is not None and nonmetric.is_exact
        ends = iter(map_chunks(descend, [Y for some in starts for Y in some], at_once))
        return [_best([next(ends) for _ in some], settings.tol) for some in starts]

    (best,) = run([settings.init])
    ratios, n_starts = [best.ratio], count_starts(settings, problem.space.n)
    if isinstance(settings.n_init, str) and best.ratio < _GOOD_ENOUGH:
        n_starts = 1
    for some in spans(n_starts - 1, _OBJECTS_AT_ONCE // problem.space.n):
        solutions = run(["random"] * (some.stop - some.start))
        ratios += [solution.ratio for solution in solutions]
        best = _best([best, *solutions], settings.tol)
    if not np.isfinite(best.ratio):
        raise ValueError(
            "The stress overflows to infinity. Check that init, the weights and the "
            "distances are on comparable scales."
        )
    if nonmetric is not None:
        best, curve = nonmetric.finish(best)
        return Outcome(best, np.array(ratios), curve)
    is_exact = exact is not None and exact.faithful and best.ratio > RESOLVED
    return Outcome(best, np.array(ratios), None, is_exact)
