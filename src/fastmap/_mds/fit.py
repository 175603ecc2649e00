"""From a space to a layout of least stress: the steps that every stress method shares."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._losses.measures import Measure, affordable_pairs, fitted_stress
from .._losses.ranking import kruskal_stress, stress_of
from .._losses.samples import some_lengths
from .._runtime.memory import check_fits
from .._runtime.overflow import finite_coordinates
from .._runtime.progress import ProgressCallback, no_progress
from .._runtime.sampling import importance_sample
from .._runtime.types import Array
from .._spaces.base import Space, count_pairs
from .._spaces.tables import TableSpace, as_table
from .descent.base import RESOLVED, Limits, Outcome, Solution
from .descent.exact import ExactSolver
from .duplicates import find_duplicates
from .orientation import principal_rotation
from .placement.anchors import Anchors, place, remoteness
from .problem import Problem, make_problem
from .strategy import Settings, solve

CORE = 10_000
"""The most objects that "auto" solves exactly, and that a model keeps."""
_SAMPLE = 4096  # Of more objects, so many are laid out. They only have to find the best minimum.
# The rest are placed against some of those: as many as this many pairs allow, within a
# range. The fewest give a stress under 0.2% above the most.
_PLACING_PAIRS, _ANCHORS = 2**26, (448, 2048)
# They start close to their minimum, but on a flat map the least pull left shifts all the others.
_SETTLE_ANCHORS = Limits(200, 1e-6)
_DOUBLE_ANCHORS = 64  # Up to here, placing in float64 costs no more.
_AUTO_BYTES = 500e6  # What any machine can spare without being asked.
_RANKED_PAIRS = 2**24  # Ranking more would take more memory than the fit did.
_FEW = 256  # Up to here, an epoch's blocks would hold a good part of all pairs.


class Layout(NamedTuple):
    """A fitted map."""

    Y: Array
    anchors: Anchors
    stress: float
    is_estimate: bool
    n_iter: int
    converged: bool
    by_start: Array
    """How far each start's stress ended above that of the one that was kept."""


def choose_solver(space: Space, settings: Settings, weighted: bool) -> str:
    """Return the solver to run, refusing at once one that cannot hold its pairs."""
    n, solver = space.n, settings.solver
    per_pair = (8 if settings.metric_mds else 16) + 8 * (not space.cost.is_cheap) + 8 * weighted
    size = count_pairs(n) * per_pair
    if solver == "auto":
        solver = "exact" if n <= CORE and size <= _AUTO_BYTES else "sampled"
    # A sample's known pairs might not connect, and their table is in memory already.
    if solver == "sampled" and (settings.metric_mds or not weighted):
        return "exact" if n <= _FEW else solver
    remedy = "Use solver='sampled', whose memory is linear."
    if solver == "sampled":
        solver, remedy = "exact", "With weights or missing pairs, only metric_mds=True needs less."
    check_fits(size, f"solver={solver!r} on {n:,} objects", remedy)
    return solver


class _Core(NamedTuple):
    """The objects that a solver moves: all or a sample, with duplicates as one."""

    problem: Problem
    rows: Array
    """Their numbers in the whole space."""
    slots: Array | None
    """Which of them stands for each object of the whole; None for a sample."""
    lossless: bool
    """Whether every object is at distance zero from the one that stands for it."""


def _reduce(whole: Problem, near: float, sample: bool, rng: np.random.Generator) -> _Core:
    problem, rows = whole, np.arange(whole.space.n)
    if whole.weighted:  # Then even equal objects differ in their pairs.
        return _Core(whole, rows, rows, True)
    if sample:
        rows, chance = importance_sample(whole.importance(), _SAMPLE, rng)
        problem = whole.take(rows, whole.mass[rows] / chance)
    leaders = find_duplicates(problem.space, near)
    distinct, slots = np.unique(leaders, return_inverse=True)
    lossless = not sample
    if len(distinct) < len(rows):
        merged = np.flatnonzero(leaders != np.arange(len(rows)))
        lossless = lossless and not problem.space.paired(merged, leaders[merged]).any()
        problem = problem.take(distinct, np.bincount(slots, problem.mass))
    return _Core(problem, rows[distinct], None if sample else slots, lossless)


def _choose_anchors(
    whole: Problem, core: _Core, outcome: Outcome, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Return the rows, places and masses of the objects that a model keeps."""
    Y = outcome.solution.Y
    if core.slots is not None and whole.space.n <= CORE:
        return np.arange(whole.space.n), Y[core.slots], whole.mass
    size = int(np.clip(_PLACING_PAIRS // whole.space.n, *_ANCHORS)) if core.slots is None else CORE
    rows, chance = importance_sample(core.problem.importance(), size, rng, Y)
    places, mass = Y[rows], core.problem.mass[rows] / chance
    if core.slots is None and len(rows) > 1 and outcome.curve is None:
        # All other objects are placed against these, so any net pull among them
        # would drag the whole map. Settling them by themselves removes it.
        settle = ExactSolver(core.problem.take(rows, mass), Y.shape[1], _SETTLE_ANCHORS, rng)
        places = settle.solve([places]).Y
    return core.rows[rows], places, mass


def _solve_core(
    core: _Core,
    complete: Space,
    settings: Settings,
    rng: np.random.Generator,
    on_progress: ProgressCallback,
) -> Outcome:
    """Return the core's layout, centred and, unless the user gave a start, turned."""
    problem, m, named = core.problem, len(core.rows), isinstance(settings.init, str)
    if m == 1 or (problem.weighted and not problem.eccentricity.any()):
        return Outcome(Solution(np.zeros((m, settings.n_components)), 0.0, 1, True), np.zeros(1))
    if settings.solver == "sampled" and (m <= _FEW or core.slots is None):
        settings = replace(settings, solver="exact")
    if not isinstance(settings.init, str):
        settings = replace(settings, init=settings.init[core.rows])
    outcome = solve(
        problem, complete if problem.weighted else problem.space, settings, rng, on_progress
    )
    Y = outcome.solution.Y - np.average(outcome.solution.Y, axis=0, weights=problem.mass)
    Y = Y @ principal_rotation(Y, problem.mass) if named else Y
    return outcome._replace(solution=outcome.solution._replace(Y=Y))


def final_stress(
    space: Space, Y: Array, settings: Settings, weights: Space | None, rng: np.random.Generator
) -> tuple[float, bool]:
    """Return a layout's stress, and whether it is an estimate; ``settings`` name the solver."""
    sampled, loss = settings.solver == "sampled", settings.loss
    if settings.metric_mds:
        if sampled:
            return fitted_stress(space, Y, loss, weights, rng)
        return Measure(space, Y, loss, weights).over_all_pairs().value(), False
    every = count_pairs(space.n)
    budget = affordable_pairs(space) if sampled or every > _RANKED_PAIRS else every
    if budget >= every:
        return kruskal_stress(space, Y, weights), False
    _, _, D, d, W = some_lengths(space, Y, weights, budget, rng)
    return stress_of(D, d, W), True


def fit_layout(
    given: Space,
    settings: Settings,
    rng: np.random.Generator,
    weights: TableSpace | None = None,
    mass: Array | None = None,
    on_progress: ProgressCallback = no_progress,
) -> Layout:
    """Lay out a checked space.

    With ``mass``, each object stands for that many, and the stress is not reported.
    """
    n, loss, space = given.n, settings.loss, given
    solver = choose_solver(space, settings, weights is not None or space.has_missing)
    settings = replace(settings, solver=solver)
    if solver != "sampled" and not space.cost.is_compiled:
        space = as_table(given)  # Pay for each distance once.
    whole, complete, near = make_problem(space, loss, weights, rng)
    whole = whole if mass is None else replace(whole, mass=mass)
    # Sampled steps take some 10,000 distances an object, which only cheap ones can afford.
    sample = solver == "sampled" and n > (
        CORE if space.cost.is_cheap and settings.metric_mds else _SAMPLE
    )
    core = _reduce(whole, near, sample, rng)
    if (core.slots is None or not settings.metric_mds) and not space.cost.is_compiled:
        core = core._replace(problem=replace(core.problem, space=as_table(core.problem.space)))
    outcome = _solve_core(core, complete, settings, rng, on_progress)
    best = outcome.solution

    rows, places, anchor_mass = _choose_anchors(whole, core, outcome, rng)
    anchors: Anchors = {
        "items": given.items(rows),
        "places": places * whole.unit,
        "mass": anchor_mass,
        "remoteness": None if whole.weighted else remoteness(space, rows, whole.unit),
        "loss": loss.name,
        "unit": whole.unit,
        "floor": whole.loss.floor,
        "duplicate_radius": near,
        "zeros_may_differ": space.table is not None and not space.true_metric,
        "float32_suffices": n > _DOUBLE_ANCHORS and best.ratio > RESOLVED,
        "curve": outcome.curve,
    }
    if core.slots is not None:
        Y = finite_coordinates(best.Y[core.slots] * whole.unit, given.dtype)
    else:
        Y = place(given, anchors)
        if isinstance(settings.init, str) and n > CORE:  # The sample's axes are only near.
            Y = turn_with_anchors(Y, anchors, whole.mass)

    if mass is not None:
        stress, is_estimate = np.nan, False
    elif outcome.is_exact and core.lossless:
        stress, is_estimate = loss.measure(best.ratio), False
    else:
        stress, is_estimate = final_stress(space, Y, settings, weights, rng)
    reached = np.array([loss.measure(max(ratio, best.ratio)) for ratio in outcome.ratios])
    by_start = reached - reached.min()
    return Layout(Y, anchors, stress, is_estimate, best.n_iter, best.converged, by_start)


def turn_with_anchors(Y: Array, anchors: Anchors, mass: Array) -> Array:
    """Return Y centred and on its principal axes, and move the anchors along."""
    centre = mass @ Y / mass.sum()
    centred = Y - centre
    turn = principal_rotation(centred, mass)
    anchors["places"] = (anchors["places"] - centre) @ turn
    return finite_coordinates(centred @ turn, Y.dtype.type)
