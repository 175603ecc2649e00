"""Which starts to try, and which solver to run from them."""

import numpy as np

from .._runtime.centre import robust_centre
from .._runtime.progress import ProgressCallback
from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array
from .._spaces.base import Space
from .descent.annealing import anneal
from .descent.base import Limits, Outcome, Solution, Solver
from .descent.exact import ExactSolver
from .descent.newton import NewtonSolver
from .descent.sampled import SampledSolver, squeeze
from .nonmetric.solver import NonmetricSolver
from .plan import Descent, Plan
from .problem import Problem
from .starts import pilot
from .starts.layouts import across_gaps, separate_coincident, starting_layout

_GOOD_ENOUGH = 1e-9  # A relative loss that no further start could visibly improve on.
_METRIC_START = Limits(100, 1e-4)  # A non-metric fit goes on from there.
_OBJECTS_AT_ONCE = 4096  # In the starts that are held at one time.
_RELOCATIONS = 5  # Each round finds about half as much as the one before.
_SOLVERS: dict[Descent, type[Solver]] = {
    Descent.LBFGS: ExactSolver,
    Descent.MINI_BATCH: SampledSolver,
    Descent.NEWTON: NewtonSolver,
    Descent.RANKED: NonmetricSolver,
    Descent.ALTERNATING: NonmetricSolver,
}


def _starts(
    problem: Problem, Y: Array, plan: Plan, init: str | Array, rng: np.random.Generator
) -> list[Array]:
    """Return the layouts to descend from, given that of ``init``; a name's has a spare axis."""
    if not isinstance(init, str):
        return [separate_coincident(problem, Y)]
    if plan.descent is Descent.NEWTON:  # The paper's method, with no choice of starts.
        return [separate_coincident(problem, Y[:, :-1])]
    if init == "random":
        return [squeeze(problem, Y, rng) if plan.squeezes_random_starts else Y[:, :-1]]
    if not plan.uses_pilot:
        starts = [separate_coincident(problem, Y[:, :-1]), squeeze(problem, Y, rng)]
    else:
        start, ratio = pilot.best_start(problem, Y, rng)
        start = separate_coincident(problem, start)
        starts = [anneal(problem, start, ratio, rng) if plan.anneals else start]
    return starts if plan.settings.metric_mds else _nonmetric_starts(problem, starts, rng)


def _nonmetric_starts(
    problem: Problem, starts: list[Array], rng: np.random.Generator
) -> list[Array]:
    """Return the metric map, whose steps cost less and which frees trapped objects, and more."""
    k = starts[0].shape[1]
    metric = ExactSolver(problem, k, _METRIC_START, rng).solve(starts[-1:], n_relocations=1).Y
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
    init: str | Array,
    plan: Plan,
    rng: np.random.Generator,
    on_progress: ProgressCallback,
) -> Outcome:
    """Run the chosen solver from every start; ``complete`` has no missing distances."""
    settings = plan.settings
    n, k = problem.space.n, settings.n_components
    kind = _SOLVERS[plan.descent]
    # Few objects are measured again in every epoch of every start, which a table saves.
    held = problem.tabled() if not (plan.uses_pilot or problem.weighted) else problem
    solver = kind(held, k, Limits(settings.max_iter, settings.tol), rng, on_progress)
    quick = held if problem.weighted else solver.cheapest_problem()
    # A user's start keeps its minimum.
    relocations = _RELOCATIONS if isinstance(settings.init, str) else 0

    def run(inits: list[str | Array]) -> list[Solution]:
        starts = [
            _starts(quick, _first_layout(problem, complete, init, k, rng), plan, init, rng)
            for init in inits
        ]
        return map_chunks(
            lambda some: solver.solve(some, relocations), starts, solver.is_thread_safe
        )

    (best,) = run([init])
    ratios, n_starts = [best.ratio], plan.n_starts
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
