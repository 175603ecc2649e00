"""Which starts to try, and which solver to run from them."""

from dataclasses import dataclass

import numpy as np

from .._losses.base import Loss
from .._runtime.centre import robust_centre
from .._runtime.progress import ProgressCallback
from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array
from .._spaces.base import Space, count_pairs
from .descent.annealing import anneal
from .descent.base import Limits, Outcome, Solution, Solver
from .descent.exact import ExactSolver
from .descent.newton import NewtonSolver
from .descent.sampled import SampledSolver, squeeze
from .nonmetric.solver import NonmetricSolver
from .problem import Problem
from .starts import pilot
from .starts.layouts import across_gaps, separate_coincident, starting_layout

_GOOD_ENOUGH = 1e-9  # A relative loss that no further start could visibly improve on.
# What n_init="auto" spends, and what a start costs beside its pairs, both in pairs; by
# metric_mds. Either comes to about a tenth of a second. Non-metric maps have more minima.
_WORK = {True: (30_000, 2500), False: (160_000, 1200)}
_METRIC_START = Limits(100, 1e-4)  # A non-metric fit goes on from there.
_SMALL = 2 * pilot.SIZE
_UNSQUEEZED = 100  # Up to so many objects, plain random starts find the best order sooner.
_OBJECTS_AT_ONCE = 4096  # In the starts that are held at one time.
_RELOCATIONS = 5  # Each round finds about half as much as the one before.
_METRIC_SOLVERS: dict[str, type[Solver]] = {
    "exact": ExactSolver,
    "sampled": SampledSolver,
    "newton": NewtonSolver,
}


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


def count_starts(settings: Settings, n: int) -> int:
    """Return ``n_init``; for "auto", as many starts as a small fixed amount of work allows."""
    if not isinstance(settings.n_init, str):
        return settings.n_init
    if not isinstance(settings.init, str) or settings.solver == "newton":
        return 1
    budget, overhead = _WORK[settings.metric_mds]
    return max(1, int(budget * settings.share) // (count_pairs(n) + overhead))


def _starts(
    problem: Problem, Y: Array, settings: Settings, init: str | Array, rng: np.random.Generator
) -> list[Array]:
    """Return the layouts to descend from, given that of ``init``; a name's has a spare axis."""
    if not isinstance(init, str):
        return [separate_coincident(problem, Y)]
    n = problem.space.n
    if settings.solver == "newton":  # The paper's method, with no choice of starts.
        return [separate_coincident(problem, Y[:, :-1])]
    if init == "random":
        # A squeeze leads towards the metric map, and few objects need starts that differ.
        plain = not settings.metric_mds and n <= _UNSQUEEZED
        return [Y[:, :-1] if plain else squeeze(problem, Y, rng)]
    # A pilot would be most of a small problem, and its known pairs might not connect.
    if problem.weighted or n <= _SMALL:
        starts = [separate_coincident(problem, Y[:, :-1]), squeeze(problem, Y, rng)]
    else:
        start, ratio = pilot.best_start(problem, Y, rng)
        start = separate_coincident(problem, start)
        # The sampled solver is noisy by itself.
        quiet = settings.solver == "exact" and settings.metric_mds
        starts = [anneal(problem, start, ratio, rng) if quiet else start]
    return starts if settings.metric_mds else _nonmetric_starts(problem, starts, rng)


def _nonmetric_starts(
    problem: Problem, starts: list[Array], rng: np.random.Generator
) -> list[Array]:
    """Return the metric map, whose steps cost less and which frees trapped objects, and more."""
    k = starts[0].shape[1]
    metric = ExactSolver(problem, k, _METRIC_START, rng).solve(starts[-1:], relocations=1).Y
    unrolled = across_gaps(problem, k, rng)
    return [*starts[:-1], metric] + (
        [] if unrolled is None else [separate_coincident(problem, unrolled)]
    )


def _first_layout(
    problem: Problem, complete: Space, init: str | Array, k: int, rng: np.random.Generator
) -> Array:
    """Return a start, centred where float32 resolves the bulk of the objects best."""
    if isinstance(init, str):
        Y = starting_layout(problem, complete, init, k, rng)
        return Y - robust_centre(Y)
    return (init - robust_centre(init)) / problem.unit


def solve(
    problem: Problem,
    complete: Space,
    settings: Settings,
    rng: np.random.Generator,
    on_progress: ProgressCallback,
) -> Outcome:
    """Run the chosen solver from every start; ``complete`` has no missing distances."""
    n, k = problem.space.n, settings.n_components
    kind = _METRIC_SOLVERS[settings.solver] if settings.metric_mds else NonmetricSolver
    # Few objects are measured again in every epoch of every start, which a table saves.
    held = problem.tabled() if n <= _SMALL and not problem.weighted else problem
    solver = kind(held, k, Limits(settings.max_iter, settings.tol), rng, on_progress)
    quick = held if problem.weighted else solver.cheapest()
    # A user's start keeps its minimum.
    relocations = _RELOCATIONS if isinstance(settings.init, str) else 0

    def run(inits: list[str | Array]) -> list[Solution]:
        starts = [
            _starts(quick, _first_layout(problem, complete, init, k, rng), settings, init, rng)
            for init in inits
        ]
        return map_chunks(lambda some: solver.solve(some, relocations), starts, solver.at_once)

    (best,) = run([settings.init])
    ratios, n_starts = [best.ratio], count_starts(settings, n)
    if isinstance(settings.n_init, str) and best.ratio < _GOOD_ENOUGH:
        n_starts = 1
    for some in chunk_slices(n_starts - 1, _OBJECTS_AT_ONCE // n):
        solutions = run(["random"] * (some.stop - some.start))
        ratios += [solution.ratio for solution in solutions]
        best = solver.best([best, *solutions])
    if not np.isfinite(best.ratio):
        raise ValueError(
            "The stress overflows to infinity. Check that init, the weights and the "
            "distances are on comparable scales."
        )
    return solver.finish(best, np.array(ratios))
