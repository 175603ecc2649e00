"""Which starts to try, and which solver to run from them."""

from functools import cached_property

import numpy as np

from ..._runtime.centre import robust_centre
from ..._runtime.progress import ProgressCallback
from ..._runtime.types import Array
from ..._spaces.base import Space
from ..descent.base import GOOD_ENOUGH, Limits, Outcome, Solver
from ..descent.exact import ExactSolver
from ..descent.mini_batch import MiniBatchSolver
from ..descent.newton import NewtonSolver
from ..descent.relocation import Relocator
from ..nonmetric.alternating import AlternatingSolver
from ..plan import Descent, Plan, Route
from ..problem import Problem
from .layouts import across_gaps, separate_coincident, starting_layout
from .pilot import Pilot

_METRIC_START_LIMITS = Limits(max_iter=100, tol=1e-4)  # A non-metric fit goes on from there.
_SAMPLE_TOL_FACTOR = 5  # A sample only has to find the minimum. Its anchors then settle in it.
_N_RELOCATIONS = 5  # Each round finds about half as much as the one before.
_SOLVERS: dict[Descent, type[Solver]] = {
    Descent.LBFGS: ExactSolver,
    Descent.MINI_BATCH: MiniBatchSolver,
    Descent.NEWTON: NewtonSolver,
    Descent.ALTERNATING: AlternatingSolver,
}


class _Starts:
    """Makes the layouts to descend from, each of shape (n_objects, n_components)."""

    def __init__(
        self,
        problem: Problem,
        complete: Space,
        solver: Solver,
        plan: Plan,
        rng: np.random.Generator,
    ) -> None:
        self._problem = problem
        self._complete = complete
        self._start_problem = solver.start_problem()
        if not plan.settings.metric_mds and not problem.weighted:
            # The solver may have shortened huge distances, which the named start must see too.
            self._problem = self._start_problem
            self._complete = self._start_problem.space
        self._unit = problem.unit
        self._plan = plan
        self._rng = rng

    @cached_property
    def _pilot(self) -> Pilot:
        return Pilot(self._start_problem, self._plan.n_pilot, self._rng)

    def relocator(self, n_rounds: int) -> Relocator | None:
        """Return the search for trapped objects, if the plan has one."""
        if not self._plan.searches_minima:
            return None
        return Relocator(self._start_problem, self._rng, n_rounds)

    def _from_name(self, init: str) -> list[Array]:
        k = self._plan.settings.n_components
        if init == "random" and self._plan.searches_minima:
            return [self._pilot.random_start(k)]
        Y = starting_layout(self._problem, self._complete, init, k, self._rng)
        Y = Y - robust_centre(Y)  # There float32 resolves the bulk of the objects best.
        return self._pilot.best_starts(Y) if self._plan.searches_minima else [Y[:, :-1]]

    def _for_ranks(self, starts: list[Array]) -> list[Array]:
        """Return the metric map, whose steps cost less and free trapped objects, and more."""
        k = self._plan.settings.n_components
        metric_solver = ExactSolver(self._start_problem, k, _METRIC_START_LIMITS, self._rng)
        metric_map = metric_solver.solve(starts, self.relocator(n_rounds=1)).Y
        unrolled = across_gaps(self._start_problem, k, self._rng)
        if unrolled is None:
            return [metric_map]
        return [metric_map, separate_coincident(self._start_problem, unrolled)]

    def make(self, init: str | Array) -> list[Array]:
        """Return the forms of one start, of which the best counts."""
        if not isinstance(init, str):
            Y = (init - robust_centre(init)) / self._unit
            return [separate_coincident(self._start_problem, Y)]
        starts = [separate_coincident(self._start_problem, Y) for Y in self._from_name(init)]
        if self._plan.settings.metric_mds or init == "random":
            return starts
        return self._for_ranks(starts)


def solve(
    problem: Problem,
    complete: Space,
    init: str | Array,
    plan: Plan,
    rng: np.random.Generator,
    on_progress: ProgressCallback,
) -> Outcome:
    """Run the plan's solver from every start. ``complete`` has no missing distances."""
    settings = plan.settings
    limits = Limits(settings.max_iter, settings.tol)
    if plan.route is Route.SAMPLE and settings.metric_mds and not settings.user_gave_start:
        limits = Limits(settings.max_iter, _SAMPLE_TOL_FACTOR * settings.tol)
    on_progress(0, phase="starting")
    solver = _SOLVERS[plan.descent](problem, settings.n_components, limits, rng, on_progress)
    starts = _Starts(problem, complete, solver, plan, rng)
    relocator = starts.relocator(_N_RELOCATIONS)

    first_starts = starts.make(init)
    on_progress(0, phase="descending")
    best = solver.solve(first_starts, relocator)
    losses = [best.normalised_loss]
    needs_no_more = settings.n_init == "auto" and best.normalised_loss < GOOD_ENOUGH
    n_random_starts = 0 if needs_no_more else plan.n_starts - 1
    for _ in range(n_random_starts):
        solution = solver.solve(starts.make("random"), relocator)
        losses.append(solution.normalised_loss)
        best = solver.best([best, solution])
    if not np.isfinite(best.normalised_loss):
        raise ValueError(
            "The stress overflows to infinity. Check that init, the weights and the "
            "distances are on comparable scales."
        )
    return solver.finish(best, np.array(losses))
