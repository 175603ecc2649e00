"""From a space to a layout of least stress: the steps, in order.

1. Pose the problem: find the unit of length, and how far out each object lies.
2. Choose the objects that move: all or a sample, with duplicates as one.
3. Start and descend.
4. Choose the anchors that the model keeps, and place the other objects against them.
5. Turn the map to its principal axes.
6. Measure its stress.

`plan.py` has decided how each step is done.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from .._runtime.centre import robust_centre
from .._runtime.overflow import finite_coordinates
from .._runtime.progress import ProgressCallback, no_progress
from .._runtime.sampling import importance_sample
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.tables import as_table
from .descent.base import RESOLVED, Limits, Outcome, Solution
from .descent.exact import ExactSolver
from .distinct import Distinct, choose_distinct
from .duplicates import part_near_duplicates
from .gaps.fit import fit_known_pairs
from .multistart.search import solve_small
from .orientation import principal_rotation
from .placement.anchors import Anchors, place, remoteness
from .placement.identity import record_witnesses
from .plan import MAX_EXACT_OBJECTS, Descent, Plan, Route
from .problem import Problem, Radii, make_problem
from .reporting import measure_stress
from .starts.strategy import solve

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


class _Posed(NamedTuple):
    """The objects of a fit, in the forms that its steps need."""

    given: Space
    """As the caller gave them, which is how the model keeps them."""
    space: Space
    """As the plan reads them, which may be from a table."""
    complete: Space
    """The same with no distance missing, for the start."""
    weights: Space | None
    problem: Problem
    radii: Radii


class _Kept(NamedTuple):
    """The objects that the model keeps as anchors."""

    rows: Array
    places: Array
    """Of shape (n_rows, n_components), in the problem's unit."""
    mass: Array


def fit_layout(
    given: Space,
    plan: Plan,
    rng: np.random.Generator,
    weights: Space | None = None,
    mass: Array | None = None,
    on_progress: ProgressCallback = no_progress,
    distances: Array | None = None,
) -> Layout:
    """Lay out a checked space.

    With ``mass``, of shape (n_objects,), each object stands for that many, and the stress is
    not reported. A caller that holds the condensed ``distances`` spares computing them again.
    """
    posed = _pose(given, plan, weights, mass, distances, rng)
    distinct = choose_distinct(posed.problem, posed.radii.merge, plan, rng)
    plan = plan.with_distinct(len(distinct.rows))
    outcome = _descend(distinct, posed.complete, plan, rng, on_progress)
    best = outcome.solution

    if plan.route is Route.SAMPLE:
        anchors = _make_anchors(posed, _sample_anchors(distinct, best.Y, plan, rng), outcome, plan)
        Y = _place_all(posed, distinct, best.Y, anchors, plan)
    else:
        Y = _with_duplicates(posed, distinct, best.Y)
        if plan.n_anchors is None:
            kept = _Kept(np.arange(given.n), Y, posed.problem.mass)
        else:
            kept = _sample_anchors(distinct, best.Y, plan, rng)
        anchors = _make_anchors(posed, kept, outcome, plan)
        Y = finite_coordinates(Y * posed.problem.unit, given.dtype)

    is_estimate = False
    if mass is not None:
        stress = np.nan
    elif outcome.is_exact and distinct.is_lossless:
        stress = plan.settings.loss.measure(best.normalised_loss)
    else:
        stress, is_estimate = measure_stress(
            posed.space, Y, plan.settings, weights, rng, plan.estimates_stress
        )
    by_start = _excess_by_start(outcome, plan)
    return Layout(Y, anchors, stress, is_estimate, best.n_iter, best.converged, by_start)


def fit_pair_list(
    space: Space,
    plan: Plan,
    rng: np.random.Generator,
    weights: Space | None,
    fixed: Array | None,
    on_progress: ProgressCallback,
) -> Layout:
    """Lay out a space by the list of its known pairs. Rows of NaN in ``fixed`` are free."""
    found = fit_known_pairs(space, weights, plan.settings, plan.n_starts, rng, fixed, on_progress)
    anchors: Anchors = {
        "items": space.items(slice(None)),
        "places": found.Y.copy(),
        "mass": np.ones(space.n),
        "remoteness": None,
        "loss": plan.settings.loss.name,
        "unit": found.unit,
        "floor": found.floor,
        "duplicate_radius": 0.0,
        "witnesses": record_witnesses(space, np.arange(space.n), found.Y, found.unit, weights),
        "zeros_may_differ": True,
        "float32_suffices": False,
        "curve": found.curve,
    }
    Y = finite_coordinates(found.Y, space.dtype)
    return Layout(Y, anchors, found.stress, False, found.n_iter, found.converged, found.by_start)


def _pose(
    given: Space,
    plan: Plan,
    weights: Space | None,
    mass: Array | None,
    distances: Array | None,
    rng: np.random.Generator,
) -> _Posed:
    """Return the problem of laying out all the objects."""
    space = given.uncompiled() if plan.avoids_compiling else given
    if plan.tabulates_all and space.table is None:
        space = as_table(space, distances)
    problem, complete, radii = make_problem(space, plan.settings.loss, weights, rng)
    problem = replace(problem, is_fixed=plan.settings.is_fixed)
    if mass is not None:
        problem = replace(problem, mass=mass)
    return _Posed(given, space, complete, weights, problem, radii)


def _descend(
    distinct: Distinct,
    complete: Space,
    plan: Plan,
    rng: np.random.Generator,
    on_progress: ProgressCallback,
) -> Outcome:
    """Return the distinct objects' layout, centred and, unless the user gave a start, turned."""
    problem = distinct.problem
    settings = plan.settings
    n_distinct = len(distinct.rows)
    init = settings.init if isinstance(settings.init, str) else settings.init[distinct.rows]
    if n_distinct == 1 or (problem.weighted and not problem.eccentricity.any()):
        Y = np.zeros((n_distinct, settings.n_components))
        if problem.is_fixed is not None:
            Y = np.asarray(init) / problem.unit
        return Outcome(Solution(Y, 0.0, 1, True), np.zeros(1))

    if not problem.weighted:
        complete = problem.space
    solver = solve_small if plan.descent is Descent.NUMPY else solve

    def descend_from(start: str | Array) -> Outcome:
        return solver(problem, complete, start, plan, rng, on_progress)

    if problem.is_fixed is not None and problem.is_fixed.any():
        return _descend_among_fixed(descend_from, problem, np.asarray(init), settings.metric_mds)
    outcome = descend_from(init)
    Y = outcome.solution.Y
    Y = Y - np.average(Y, axis=0, weights=problem.mass)
    if not settings.user_gave_start:
        Y = Y @ principal_rotation(Y, problem.mass)
    return outcome._replace(solution=outcome.solution._replace(Y=Y))


def _descend_among_fixed(
    descend_from: Callable[[Array], Outcome], problem: Problem, init: Array, metric_mds: bool
) -> Outcome:
    """Return a layout in the position, orientation and size that the fixed objects set."""
    factor = 1.0
    spread = np.linalg.norm(init - robust_centre(init), axis=1).mean()
    if not metric_mds and spread > 0:
        # Ranks leave the size open, and the solvers expect about that of the distances.
        factor = problem.eccentricity.mean() / spread
    outcome = descend_from(init * factor)
    Y = outcome.solution.Y / factor
    first_fixed = np.argmax(cast(Array, problem.is_fixed))
    Y += init[first_fixed] / problem.unit - Y[first_fixed]
    curve = outcome.curve
    if curve is not None:
        curve = {
            **curve,
            "floors": curve["floors"] / factor,
            "ceilings": curve["ceilings"] / factor,
        }
    return outcome._replace(solution=outcome.solution._replace(Y=Y), curve=curve)


def _with_duplicates(posed: _Posed, distinct: Distinct, Y: Array) -> Array:
    """Return the layout of all the objects, given Y of the distinct ones."""
    Y = Y[distinct.inverse]
    if distinct.is_lossless:
        return Y
    first_equal = distinct.rows[distinct.inverse]
    radius = posed.radii.duplicate
    return part_near_duplicates(posed.space, Y, first_equal, radius, posed.problem.unit)


def _sample_anchors(distinct: Distinct, Y: Array, plan: Plan, rng: np.random.Generator) -> _Kept:
    """Return as many of the distinct objects as the plan keeps. Their layout is Y."""
    problem = distinct.problem
    rows, chance = importance_sample(problem.importance(), cast(int, plan.n_anchors), rng, Y)
    places = Y[rows]
    mass = problem.mass[rows] / chance
    if plan.route is Route.SAMPLE and plan.settings.metric_mds and len(rows) > 1:
        # All other objects are placed against these, so any net pull among them
        # would drag the whole map. Settling them by themselves removes it.
        solver = ExactSolver(problem.take(rows, mass), Y.shape[1], _ANCHOR_LIMITS, rng)
        places = solver.solve([places]).Y
    return _Kept(distinct.rows[rows], places, mass)


def _make_anchors(posed: _Posed, kept: _Kept, outcome: Outcome, plan: Plan) -> Anchors:
    """Return all that placing further objects needs."""
    space = posed.space
    problem = posed.problem
    unit = problem.unit
    is_resolved = outcome.solution.normalised_loss > RESOLVED
    return {
        "items": posed.given.items(kept.rows),
        "places": kept.places * unit,
        "mass": kept.mass,
        "remoteness": None if problem.weighted else remoteness(space, kept.rows, unit),
        "loss": plan.settings.loss.name,
        "unit": unit,
        "floor": problem.loss.floor,
        "duplicate_radius": posed.radii.duplicate,
        "witnesses": record_witnesses(space, kept.rows, kept.places, unit, posed.weights),
        "zeros_may_differ": not space.true_metric,
        "float32_suffices": plan.may_place_in_float32 and is_resolved,
        "curve": outcome.curve,
    }


def _place_all(
    posed: _Posed, sample: Distinct, sample_layout: Array, anchors: Anchors, plan: Plan
) -> Array:
    """Return the coordinates of all the objects, each placed against the anchors of a sample."""
    settings = plan.settings
    Y = place(posed.given, anchors)
    if settings.is_fixed is not None:
        # The sample's free objects were laid out against each other too.
        Y[sample.rows] = sample_layout * posed.problem.unit
        Y[settings.is_fixed] = np.asarray(settings.init)[settings.is_fixed]
    if not settings.user_gave_start and len(Y) > MAX_EXACT_OBJECTS:
        # The sample's principal axes are only near those of all the objects.
        Y = turn_with_anchors(Y, anchors, posed.problem.mass)
    return Y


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
