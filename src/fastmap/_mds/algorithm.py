"""From a space to a layout of least stress: the steps that every stress method shares."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._losses.measures import Measure, fitted_stress
from .._losses.ranking import BYTES_A_PAIR, kruskal_stress
from .._runtime.memory import check_fits
from .._runtime.progress import Tick, silent
from .._runtime.sampling import importance_sample
from .._runtime.types import Array
from .._spaces.base import Space, count_pairs
from .._spaces.tables import TableSpace, tabulate
from .duplicates import find_duplicates
from .placement import Anchors, finite_coordinates, place
from .problem import Problem, pose
from .solvers.exact import ExactSolver, Solution
from .strategy import RESOLVED, Outcome, Settings, solve

CORE = 10_000
"""The most objects that "auto" solves exactly, and that a model keeps."""
_SAMPLE = 4096  # Of more objects, so many are laid out. They only have to find the best minimum.
# The rest are placed against some of those: as many as this many pairs allow, within a
# range. The fewest give a stress under 0.2% above the most.
_PLACING_PAIRS, _ANCHORS = 2**26, (448, 2048)
_SETTLE_ANCHORS = 100, 1e-5  # Their max_iter and tol; they start close to their minimum.
_DOUBLE_ANCHORS = 64  # Up to here, placing in float64 costs no more.
_AUTO_BYTES = 500e6  # What any machine can spare without being asked.
_FEW = 256  # Up to here, an epoch's blocks would hold a good part of all pairs.


class Layout(NamedTuple):
    """A fitted map."""

    Y: Array
    anchors: Anchors
    stress: float
    is_estimate: bool
    n_iter: int
    converged: bool


def choose_solver(space: Space, settings: Settings, weighted: bool) -> str:
    """Return the solver to run, refusing at once one that cannot hold its pairs."""
    n, solver = space.n, settings.solver
    per_pair = 8 + 8 * (not space.cheap) + 8 * weighted
    size = count_pairs(n) * (per_pair if settings.metric_mds else BYTES_A_PAIR)
    if solver == "auto":
        solver = "exact" if n <= CORE and size <= _AUTO_BYTES else "sampled"
        if solver == "sampled" and not settings.metric_mds:
            raise ValueError(
                f"metric_mds=False needs all pairs: {size / 1e9:,.1f} GB for {n:,} objects, "
                "more than solver='auto' holds. Pass solver='exact' to allow it, or use "
                "metric_mds=True with solver='sampled' for linear memory."
            )
    if solver == "sampled":
        return "exact" if n <= _FEW else solver
    remedy = "Use solver='sampled', whose memory is linear"
    remedy += "." if settings.metric_mds else ", with metric_mds=True."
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
    whole: Problem, core: _Core, Y: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Return the rows, places and masses of the objects that a model keeps."""
    if core.slots is not None and whole.space.n <= CORE:
        return np.arange(whole.space.n), Y[core.slots], whole.mass
    size = int(np.clip(_PLACING_PAIRS // whole.space.n, *_ANCHORS)) if core.slots is None else CORE
    rows, chance = importance_sample(core.problem.importance(), size, rng, Y)
    places, mass = Y[rows], core.problem.mass[rows] / chance
    if core.slots is None and len(rows) > 1:
        # All other objects are placed against these, so any net pull among them
        # would drag the whole map. Settling them by themselves removes it.
        settle = ExactSolver(core.problem.take(rows, mass), Y.shape[1], *_SETTLE_ANCHORS, silent)
        places = settle.solve(places).Y
    return core.rows[rows], places, mass


def fit_layout(
    given: Space,
    settings: Settings,
    rng: np.random.Generator,
    weights: TableSpace | None = None,
    mass: Array | None = None,
    tick: Tick = silent,
) -> Layout:
    """Lay out a checked space.

    With ``mass``, each object stands for that many, and the stress is not reported.
    """
    n, loss, space = given.n, settings.loss, given
    solver = choose_solver(space, settings, weights is not None or space.has_missing)
    if solver != "sampled" and not space.compiled:
        space = tabulate(given)  # Pay for each distance once.
    whole, complete, near = pose(space, loss, weights, rng)
    whole = whole if mass is None else replace(whole, mass=mass)
    # Sampled steps take some 10,000 distances an object, which only cheap ones can afford.
    sample = solver == "sampled" and n > (CORE if space.cheap else _SAMPLE)
    core = _reduce(whole, near, sample, rng)

    m = len(core.rows)
    if m == 1 or (whole.weighted and not whole.eccentricity.any()):
        outcome = Outcome(Solution(np.zeros((m, settings.n_components)), 0.0, 1, True))
    else:
        if core.slots is None and not space.compiled:
            core = core._replace(problem=replace(core.problem, space=tabulate(core.problem.space)))
        chosen = replace(
            settings,
            solver="exact" if solver == "sampled" and (m <= _FEW or core.slots is None) else solver,
            init=settings.init if isinstance(settings.init, str) else settings.init[core.rows],
        )
        complete = complete if whole.weighted else core.problem.space
        outcome = solve(core.problem, complete, chosen, rng, tick)
    best = outcome.solution
    centred = best.Y - np.average(best.Y, axis=0, weights=core.problem.mass)

    rows, places, anchor_mass = _choose_anchors(whole, core, centred, rng)
    anchors: Anchors = {
        "items": given.items(rows),
        "places": places * whole.unit,
        "mass": anchor_mass,
        "loss": loss.name,
        "unit": whole.unit,
        "floor": whole.loss.floor,
        "duplicate_radius": near,
        "zeros_may_differ": space.table is not None and not space.true_metric,
        "float32_suffices": n > _DOUBLE_ANCHORS and best.ratio > RESOLVED,
        "curve": outcome.curve,
    }
    if core.slots is None:
        Y = place(given, anchors)
    else:
        Y = finite_coordinates(centred[core.slots] * whole.unit, given.dtype)

    is_estimate = False
    if mass is not None:
        stress = np.nan
    elif outcome.is_exact and core.lossless:
        stress = loss.measure(best.ratio)
    elif not settings.metric_mds:
        stress = kruskal_stress(space, Y, weights)
    elif solver == "sampled":
        stress, is_estimate = fitted_stress(space, Y, loss, weights, rng)
    else:
        stress = Measure(space, Y, loss, weights).over_all_pairs().value()
    return Layout(Y, anchors, stress, is_estimate, best.n_iter, best.converged)
