"""From a space to a layout of least stress: the steps that every stress method shares."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._runtime.memory import check_fits
from .._runtime.progress import Tick, silent
from .._runtime.types import Array
from .._spaces.base import Space, count_pairs
from .._spaces.dense import middle
from .._spaces.precomputed import TableSpace
from .._spaces.vectors import refuse_overflow
from . import nonmetric
from .all_pairs import ExactSolver, Solution
from .measures import Measure, fitted_stress, from_ratio
from .missing import CompletedSpace, KnownPairs
from .newton import solve_newton
from .placement import Anchors, place
from .problem import Problem, distances_from_centre, importance_sample
from .sampled import anneal, solve_sampled
from .start import starting_layout
from .twins import find_twins

CORE = 10_000
"""The most objects that "auto" solves exactly, and that a model keeps."""
_ANCHORS = 2048
_AUTO_BYTES = 500e6
_FEW = 128  # Up to here a sample of blocks would hold most pairs anyway.


@dataclass(frozen=True)
class Settings:
    """The estimators' parameters of the same names; ``loss`` may also be "sammon"."""

    n_components: int
    loss: str
    solver: str = "auto"
    metric_mds: bool = True
    init: str | Array = "classical"
    n_init: int = 1
    max_iter: int = 1000
    tol: float = 1e-5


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
    size = count_pairs(n) * (per_pair if settings.metric_mds else nonmetric.BYTES_A_PAIR)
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


def _pose(
    space: Space, loss: str, weights: Space | None, rng: np.random.Generator
) -> tuple[Problem, Space, float]:
    """Return the problem, a complete space to start from, and the distance of twins."""
    complete, weight_unit = space, 1.0
    if weights is None and not space.has_missing:
        remoteness = distances_from_centre(space, rng)
        left, right = rng.integers(space.n, size=(2, min(space.n, 512)))
        lengths = np.r_[space.paired(left, right), remoteness[:: 1 + space.n // 512]]
    else:
        known = KnownPairs(space, weights)
        lengths, all_known = known.survey()
        remoteness = lengths
        complete = space if all_known else CompletedSpace(known)
        weight_unit = 1.0 if weights is None else float(weights.table.max(initial=0)) or 1.0
    unit = float(max(remoteness.max(), lengths.max()))
    if unit == 0 and isinstance(space, TableSpace) and complete is space:
        unit = float(space.table.max(initial=0))
    if not np.isfinite(unit):
        raise refuse_overflow()
    lengths = np.sort(lengths[lengths > space.resolution])
    short, usual = lengths[[len(lengths) // 20, len(lengths) // 2]] if len(lengths) else (0, unit)
    # Sammon's weight 1 / D makes near twins a hazard, so there they count as twins.
    near = max(1e-3 * short, 1e-7 * usual) if loss == "sammon" else 1e-7 * short
    unit = unit or 1.0
    floor = max(usual / unit / min(max(space.n, 100), CORE), 1e-12)
    problem = Problem(space, loss, weights, np.ones(space.n), remoteness, unit, floor, weight_unit)
    return problem, complete, max(float(near), space.resolution)


def _solve(
    problem: Problem,
    complete: Space,
    settings: Settings,
    rng: np.random.Generator,
    tick: Tick,
) -> tuple[Solution, Array | None, bool]:
    """Return the best of all starts, its non-metric curve, and whether its ratio is exact."""
    n, k, limits = problem.space.n, settings.n_components, (settings.max_iter, settings.tol)
    exact = ExactSolver(problem, k, *limits, tick) if settings.solver == "exact" else None
    results: list[tuple[Solution, Array | None]] = []
    for attempt in range(settings.n_init):
        init = settings.init if attempt == 0 else "random"
        if isinstance(init, str):
            Y = starting_layout(problem, complete, init, k, rng)
        else:
            Y = init / problem.unit
        Y = Y - middle(Y)  # Where float32 resolves the bulk best.
        if settings.solver == "newton":
            results.append((solve_newton(problem, Y, *limits, tick), None))
            continue
        if exact is None:
            results.append((solve_sampled(problem, Y, *limits, rng, tick), None))
            continue
        # Annealing mostly finds a deeper minimum. With few objects, try both ways.
        starts = [Y] if n <= _FEW or not isinstance(init, str) else []
        if isinstance(init, str):
            starts.append(shake(problem, Y, rng))
        for start in starts:
            if settings.metric_mds:
                results.append((exact.solve(start), None))
            else:
                results.append(nonmetric.solve_nonmetric(problem, start, *limits, tick))
    # A later result must win by more than rounding, which varies with units.
    best, curve = results[0]
    for solution, its_curve in results[1:]:
        if solution.ratio < best.ratio * (1 - 2 * settings.tol) - 1e-20:
            best, curve = solution, its_curve
    return best, curve, exact is not None and exact.faithful and best.ratio > 1e-6


def shake(problem: Problem, Y: Array, rng: np.random.Generator) -> Array:
    import os
    if problem.space.n >= 32:
        return anneal(problem, Y, int(os.environ.get("EP", 100 if problem.loss == "sammon" else 30)), rng, silent)
    return Y + 0.05 * Y.std(axis=0) * rng.normal(size=Y.shape)


def fit_layout(
    space: Space,
    settings: Settings,
    rng: np.random.Generator,
    weights: Space | None = None,
    mass: Array | None = None,
    tick: Tick = silent,
) -> Layout:
    """Lay out a checked space, whose objects may stand for ``mass`` objects each."""
    n, k, given = space.n, settings.n_components, space
    solver = choose_solver(space, settings, weights is not None or space.has_missing)
    if solver != "sampled" and not space.cheap:
        space = TableSpace(given.condensed())  # Pay for each distance once.
        space.true_metric = given.true_metric
    whole, complete, near = _pose(space, settings.loss, weights, rng)
    if mass is not None:
        whole = replace(whole, mass=mass)

    # Lay out a core: all objects or a sample of very many, with twins as one.
    problem, core = whole, np.arange(n)
    leads = slot = core
    if solver == "sampled" and n > CORE and not whole.weighted:
        core, chance = importance_sample(whole.importance(), CORE, rng)
        problem = whole.take(core, whole.mass[core] / chance)
    alike = True
    if not whole.weighted:
        leaders = find_twins(problem.space, near)
        leads, slot = np.unique(leaders, return_inverse=True)
        if len(leads) < len(core):
            merged = np.flatnonzero(leaders != np.arange(len(core)))
            alike = settings.metric_mds and not problem.space.paired(merged, leaders[merged]).any()
            problem = problem.take(leads, np.bincount(slot, problem.mass))
        complete = problem.space
    init = settings.init if isinstance(settings.init, str) else settings.init[core[leads]]
    if solver == "sampled" and len(leads) <= _FEW:
        solver = "exact"
    if len(leads) == 1 or (whole.weighted and not whole.remoteness.any()):
        best, curve, is_exact = Solution(np.zeros((len(leads), k)), 0.0, 1, True), None, False
    else:
        chosen = replace(settings, solver=solver, init=init)
        best, curve, is_exact = _solve(problem, complete, chosen, rng, tick)
    places = (best.Y - np.average(best.Y, axis=0, weights=problem.mass)) * whole.unit

    if n <= CORE:
        kept, kept_places, kept_mass = core, places[slot], whole.mass
    else:
        size = _ANCHORS if len(core) < n else CORE
        rows, chance = importance_sample(problem.importance(), size, rng)
        kept, kept_places, kept_mass = core[leads[rows]], places[rows], problem.mass[rows] / chance
    anchors = {
        "items": given.items(kept),
        "places": kept_places,
        "mass": kept_mass,
        "loss": settings.loss,
        "unit": whole.unit,
        "floor": whole.floor,
        "snap": near,
        "false_twins": isinstance(space, TableSpace) and not space.true_metric,
        "single": n > 256 and best.ratio > 1e-6,
        "curve": curve,
    }
    if len(core) < n:
        Y = place(given, anchors)
    else:
        with np.errstate(over="ignore"):
            Y = places[slot].astype(given.dtype)
        if not np.isfinite(Y).all():
            raise refuse_overflow()

    is_estimate = False
    if mass is not None or (is_exact and alike and len(core) == n):
        stress = from_ratio(best.ratio, settings.loss)
    elif not settings.metric_mds:
        stress = nonmetric.kruskal_stress(space, Y, weights)
    elif solver == "sampled" or len(core) < n or settings.solver == "sampled":
        stress, is_estimate = fitted_stress(space, Y, settings.loss, weights, rng)
    else:
        stress = Measure(space, Y, settings.loss, weights).over_all_pairs().value()
    return Layout(Y, anchors, stress, is_estimate, best.n_iter, best.converged)
