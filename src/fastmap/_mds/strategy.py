"""Which starts to try, and which solver to run from them."""

import numpy as np

from .._runtime.centre import robust_centre
from .._runtime.progress import ProgressCallback
from .._runtime.threads import chunk_slices
from .._runtime.types import Array
from .._spaces.base import Space
from .descent.annealing import anneal
from .descent.base import Limits, Outcome, Solution, Solver
from .descent.exact import ExactSolver
from .descent.mini_batch import MiniBatchSolver, squeeze
from .descent.newton import NewtonSolver
from .nonmetric.alternating import AlternatingSolver
from .nonmetric.ranked import RankedSolver
from .plan import Descent, Plan
from .problem import Problem
from .starts import pilot
from .starts.layouts import across_gaps, separate_coincident, starting_layout

_GOOD_ENOUGH = 1e-9  # A normalised loss that no further start could visibly improve on.
_METRIC_START = Limits(100, 1e-4)  # A non-metric fit goes on from there.
_OBJECTS_AT_ONCE = 4096  # In the starts that are held at one time.
_RELOCATIONS = 5  # Each round finds about half as much as the one before.
_SOLVERS: dict[Descent, type[Solver]] = {
    Descent.LBFGS: ExactSolver,
    Descent.MINI_BATCH: MiniBatchSolver,
    Descent.NEWTON: NewtonSolver,
    Descent.RANKED: RankedSolver,
    Descent.ALTERNATING: AlternatingSolver,
}


def _starts(
    problem: Problem, Y: Array, plan: Plan, init: str | Array, rng: np.random.Generator
) -> list[Array]:
    """Return the starting layouts, each of shape (n, k).

    Y is (n, k + 1) after a named init, and (n, k) otherwise.
    """
    if not isinstance(init, str):
        return [separate_coincident(problem, Y)]
    if plan.descent is Descent.NEWTON:  # The paper's method, with no choice of starts.
        return [separate_coincident(problem, Y[:, :-1])]
    if init == "random":
        return [squeeze(problem, Y, rng) if plan.squeezes_random_starts else Y[:, :-1]]
    if not plan.uses_pilot:
        starts = [separate_coincident(problem, Y[:, :-1]), squeeze(problem, Y, rng)]
    else:
        start, loss = pilot.best_start(problem, Y, rng)
        start = separate_coincident(problem, start)
        starts = [anneal(problem, start, loss, rng) if plan.anneals else start]
    return starts if plan.settings.metric_mds else _nonmetric_starts(problem, starts, rng)


def _nonmetric_starts(
    problem: Problem, starts: list[Array], rng: np.random.Generator
) -> list[Array]:
    """Return the metric map, whose steps cost less and which frees trapped objects, and more."""
    k = starts[0].shape[1]
    metric = ExactSolver(problem, k, _METRIC_START, rng).solve(starts[-1:], n_relocations=1).Y
    starts = [*starts[:-1], metric]
    unrolled = across_gaps(problem, k, rng)
    if unrolled is not None:
        starts.append(separate_coincident(problem, unrolled))
    return starts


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
    n = problem.space.n
    k = settings.n_components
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
        return [solver.solve(some, relocations) for some in starts]

    (best,) = run([init])
    losses = [best.normalised_loss]
    n_starts = plan.n_starts
    if isinstance(settings.n_init, str) and best.normalised_loss < _GOOD_ENOUGH:
        n_starts = 1
    for some in chunk_slices(n_starts - 1, _OBJECTS_AT_ONCE // n):
        solutions = run(["random"] * (some.stop - some.start))
        losses += [solution.normalised_loss for solution in solutions]
        best = solver.best([best, *solutions])
    if not np.isfinite(best.normalised_loss):
        raise ValueError(
            "The stress overflows to infinity. Check that init, the weights and the "
            "distances are on comparable scales."
        )
    return solver.finish(best, np.array(losses))
