"""From a space to a layout of least stress: the steps, in order.

1. Pose the problem: find the unit of length, and how far out each object lies.
2. Choose the objects that move: all or a sample, with duplicates as one.
3. Start and descend.
4. Choose the anchors that the model keeps, and place the other objects against them.
5. Turn the map to its principal axes.
6. Measure its stress.

`plan.py` has decided how each step is done.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._runtime.overflow import finite_coordinates
from .._runtime.progress import ProgressCallback, no_progress
from .._runtime.sampling import importance_sample
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.tables import TableSpace, as_table
from .descent.base import RESOLVED, Limits, Outcome, Solution
from .descent.exact import ExactSolver
from .duplicates import find_duplicates
from .multistart import solve_small
from .orientation import principal_rotation
from .placement.anchors import Anchors, place, remoteness
from .plan import MAX_EXACT_OBJECTS, Descent, Plan, Route
from .problem import Problem, make_problem
from .reporting import measure_stress
from .strategy import solve

# Anchors start close to their minimum, but on a flat map the least pull that is left among
# them shifts every object that is placed against them.
_ANCHOR_LIMITS = Limits(max_iter=200, tol=1e-6)


class Layout(NamedTuple):
    """A fitted map."""

    Y: Array
    """The coordinates, of shape (n_objects, n_components)."""
    anchors: Anchors
    stress: float
    is_estimate: bool
    n_iter: int
    converged: bool
    by_start: Array
    """How far each start's stress ended above that of the one that was kept."""


class _Distinct(NamedTuple):
    """The objects that the descent moves: all or a sample, with duplicates as one."""

    problem: Problem
    rows: Array
    """Their row numbers in the whole space, of shape (n_distinct,)."""
    inverse: Array
    """Which of them stands for each object, or for each object of the sample."""
    is_lossless: bool
    """Whether every object of the whole is at distance zero from one that stands for it."""


def fit_layout(
    given: Space,
    plan: Plan,
    rng: np.random.Generator,
    weights: TableSpace | None = None,
    mass: Array | None = None,
    on_progress: ProgressCallback = no_progress,
    distances: Array | None = None,
) -> Layout:
    """Lay out a checked space.

    With ``mass``, of shape (n_objects,), each object stands for that many, and the stress is
    not reported. A caller that holds the condensed ``distances`` spares computing them again.
    """
    settings = plan.settings
    space = given.uncompiled() if plan.avoids_compiling else given
    if plan.tabulates_all and space.table is None:
        space = as_table(space, distances)
    whole, complete, duplicate_radius = make_problem(space, settings.loss, weights, rng)
    if mass is not None:
        whole = replace(whole, mass=mass)

    distinct = _choose_distinct(whole, duplicate_radius, plan, rng)
    plan = plan.with_distinct(len(distinct.rows))
    outcome = _descend(distinct, complete, plan, rng, on_progress)
    best = outcome.solution

    rows, places, anchor_mass = _choose_anchors(whole, distinct, best.Y, plan, rng)
    anchors: Anchors = {
        "items": given.items(rows),
        "places": places * whole.unit,
        "mass": anchor_mass,
        "remoteness": None if whole.weighted else remoteness(space, rows, whole.unit),
        "loss": settings.loss.name,
        "unit": whole.unit,
        "floor": whole.loss.floor,
        "duplicate_radius": duplicate_radius,
        "zeros_may_differ": space.table is not None and not space.true_metric,
        "float32_suffices": plan.may_place_in_float32 and best.normalised_loss > RESOLVED,
        "curve": outcome.curve,
    }
    if plan.route is Route.SAMPLE:
        Y = place(given, anchors)
        if not settings.user_gave_start and space.n > MAX_EXACT_OBJECTS:
            # The sample's principal axes are only near those of all the objects.
            Y = turn_with_anchors(Y, anchors, whole.mass)
    else:
        Y = finite_coordinates(best.Y[distinct.inverse] * whole.unit, given.dtype)

    is_estimate = False
    if mass is not None:
        stress = np.nan
    elif outcome.is_exact and distinct.is_lossless:
        stress = settings.loss.measure(best.normalised_loss)
    else:
        stress, is_estimate = measure_stress(
            space, Y, settings, weights, rng, plan.estimates_stress
        )
    by_start = _excess_by_start(outcome, plan)
    return Layout(Y, anchors, stress, is_estimate, best.n_iter, best.converged, by_start)


def _choose_distinct(
    whole: Problem, duplicate_radius: float, plan: Plan, rng: np.random.Generator
) -> _Distinct:
    """Draw the sample, if the plan has one, and merge duplicates."""
    problem = whole
    rows = np.arange(whole.space.n)
    if whole.weighted:
        # Even equal objects then differ in their pairs.
        return _Distinct(whole, rows, rows, is_lossless=True)
    if plan.route is Route.SAMPLE:
        rows, chance = importance_sample(whole.importance(), plan.n_laid_out, rng)
        problem = whole.take(rows, whole.mass[rows] / chance)

    first_equal = find_duplicates(problem.space, duplicate_radius)
    kept, inverse = np.unique(first_equal, return_inverse=True)
    is_lossless = plan.route is not Route.SAMPLE
    if len(kept) < len(rows):
        merged = np.flatnonzero(first_equal != np.arange(len(rows)))
        if is_lossless:
            is_lossless = not problem.space.paired(merged, first_equal[merged]).any()
        problem = problem.take(kept, np.bincount(inverse, problem.mass))
    if plan.tabulates_distinct:
        problem = replace(problem, space=as_table(problem.space))
    return _Distinct(problem, rows[kept], inverse, is_lossless)


def _descend(
    distinct: _Distinct,
    complete: Space,
    plan: Plan,
    rng: np.random.Generator,
    on_progress: ProgressCallback,
) -> Outcome:
    """Return the distinct objects' layout, centred and, unless the user gave a start, turned."""
    problem = distinct.problem
    settings = plan.settings
    n_distinct = len(distinct.rows)
    if n_distinct == 1 or (problem.weighted and not problem.eccentricity.any()):
        Y = np.zeros((n_distinct, settings.n_components))
        return Outcome(Solution(Y, 0.0, 1, True), np.zeros(1))

    init = settings.init if isinstance(settings.init, str) else settings.init[distinct.rows]
    if not problem.weighted:
        complete = problem.space
    solver = solve_small if plan.descent is Descent.NUMPY else solve
    outcome = solver(problem, complete, init, plan, rng, on_progress)

    Y = outcome.solution.Y
    Y = Y - np.average(Y, axis=0, weights=problem.mass)
    if not settings.user_gave_start:
        Y = Y @ principal_rotation(Y, problem.mass)
    return outcome._replace(solution=outcome.solution._replace(Y=Y))


def _choose_anchors(
    whole: Problem, distinct: _Distinct, Y: Array, plan: Plan, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Return the rows, places and masses of the objects that a model keeps.

    Y is the layout of the distinct objects.
    """
    if plan.n_anchors is None:
        return np.arange(whole.space.n), Y[distinct.inverse], whole.mass
    problem = distinct.problem
    rows, chance = importance_sample(problem.importance(), plan.n_anchors, rng, Y)
    places = Y[rows]
    mass = problem.mass[rows] / chance
    if plan.route is Route.SAMPLE and plan.settings.metric_mds and len(rows) > 1:
        # All other objects are placed against these, so any net pull among them
        # would drag the whole map. Settling them by themselves removes it.
        solver = ExactSolver(problem.take(rows, mass), Y.shape[1], _ANCHOR_LIMITS, rng)
        places = solver.solve([places]).Y
    return distinct.rows[rows], places, mass


def _excess_by_start(outcome: Outcome, plan: Plan) -> Array:
    """Return how far each start's stress ended above that of the one that was kept."""
    losses = np.maximum(outcome.loss_by_start, outcome.solution.normalised_loss)
    stresses = np.array([plan.settings.loss.measure(loss) for loss in losses])
    return stresses - stresses.min()


def turn_with_anchors(Y: Array, anchors: Anchors, mass: Array) -> Array:
    """Return Y centred and on its principal axes, and move the anchors along."""
    centre = mass @ Y / mass.sum()
    centred = Y - centre
    rotation = principal_rotation(centred, mass)
    anchors["places"] = (anchors["places"] - centre) @ rotation
    return finite_coordinates(centred @ rotation, Y.dtype.type)
