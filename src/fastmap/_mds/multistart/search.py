"""Finding a deep minimum of a small problem, from many starts at once and without a kernel.

Layouts have shape (n_starts, n_objects, n_axes), as in `algorithm.py`.
"""

from collections.abc import Iterator

import numpy as np

from ..._losses.ranks import Curve, choose_knots, curve_through, encode
from ..._runtime.centre import robust_centre
from ..._runtime.heap import keep_freed_memory
from ..._runtime.progress import ProgressCallback
from ..._runtime.threads import chunk_slices
from ..._runtime.types import Array
from ..._spaces.base import Space, count_pairs
from ..algorithm import MetricStress, Minima, NonmetricStress, descend
from ..descent.base import GOOD_ENOUGH, Outcome, Solution, first_clearly_lowest
from ..plan import Plan
from ..problem import Problem
from ..starts.layouts import across_gaps, random_layout, separate_coincident, starting_layout
from .relocation import relocate
from .squeeze import flatten

_PAIRS_A_BATCH = 2**16  # The pairs of the starts that descend together stay in the cache.
_LOWEST_FLOOR = 1e-3  # Of the problem's floor. The Laplacian's inverse copes with such weights.

_ROUGH = 100  # Times ``tol``: a map that has settled so far shows which objects are trapped.
_PROMISING = 0.05  # Of the lowest loss: a start any further above it is not worth polishing.
_RELOCATIONS = 5  # Each round finds about half as much as the one before.

_METRIC_START_STEPS = 100  # A non-metric fit goes on from the metric map, which may be rough.
_METRIC_START_TOL = 1e-4


class _Search:
    """The objectives of one problem, and the way from some starts to their minima."""

    def __init__(self, problem: Problem, plan: Plan, on_progress: ProgressCallback) -> None:
        self.problem = problem
        self.is_metric = plan.settings.metric_mds
        self.n_components = plan.settings.n_components
        self.tol = plan.settings.tol
        self._searches_minima = plan.searches_minima
        self._squeezes = plan.squeezes_random_starts
        self._settings = plan.settings
        self._on_progress = on_progress
        D, W, _ = problem.condensed(np.float64)
        left, right = np.triu_indices(problem.space.n, 1)
        mass = problem.mass[left] * problem.mass[right]
        W = mass if W is None else mass * W

        loss = problem.loss
        closest = D.min(where=D > 0, initial=loss.floor)
        loss = loss._replace(floor=max(closest, _LOWEST_FLOOR * loss.floor))
        self.metric = MetricStress(loss, D, W, problem.is_fixed)
        self.objective = self.metric
        if not plan.settings.metric_mds:
            self.objective = NonmetricStress(D, W, problem.is_fixed)

    def resume(self, so_far: Minima, tol: float) -> Minima:
        """Descend further, within what is left of ``max_iter``."""
        steps_left = self._settings.max_iter - so_far.n_iter
        more = descend(self.objective, so_far.Y, steps_left, tol, self._on_progress)
        return more._replace(n_iter=so_far.n_iter + more.n_iter)

    def descend_roughly(self, Y: Array) -> Minima:
        """Go only so far as shows which start is worth finishing."""
        if not self.is_metric and self.problem.is_fixed is None:
            Y = self.scaled(Y)
        tol = _ROUGH * self.tol
        return descend(self.objective, Y, self._settings.max_iter, tol, self._on_progress)

    def drop_spare_axis(self, Y: Array) -> Array:
        """Return random starts without their spare axis."""
        return flatten(self.metric, Y) if self._squeezes and len(Y) else Y[..., :-1]

    def metric_map(self, Y: Array) -> Array:
        """Return a start for ranks: the metric map, which frees trapped objects."""
        Y = descend(self.metric, Y, _METRIC_START_STEPS, _METRIC_START_TOL).Y
        return relocate(self.metric, Y)

    def finish(self, found: Minima) -> Minima:
        """Alternate between moving trapped objects and descending, and then polish."""
        settings = self._settings
        if self.is_metric and self._searches_minima:
            self._relocate(found)
        is_promising = found.losses <= (1 + _PROMISING) * found.losses.min()
        is_promising[0] = True  # So the first start ends where it would by itself.
        starts = np.flatnonzero(is_promising)
        _replace(found, starts, self.resume(_select(found, starts), settings.tol))
        return found

    def _relocate(self, found: Minima) -> None:
        active = np.flatnonzero(found.converged & (found.losses > GOOD_ENOUGH))
        for _ in range(_RELOCATIONS):
            before = _select(found, active)
            moved = relocate(self.metric, before.Y)
            has_moved = (moved != before.Y).any(axis=(1, 2))
            if not has_moved.any():
                return
            active = active[has_moved]
            before = _select(before._replace(Y=moved), has_moved)
            after = self.resume(before, _ROUGH * self._settings.tol)
            # Objects that move at once may spoil each other's gains.
            is_lower = after.converged & (after.losses < before.losses)
            active = active[is_lower]
            _replace(found, active, _select(after, is_lower))

    def scaled(self, Y: Array) -> Array:
        """Return layouts at the size of the distances, which Kruskal's stress ignores."""
        sizes = self.objective.separations(Y).square @ self.objective.W
        return Y / np.sqrt(sizes)[:, np.newaxis, np.newaxis]

    def curve(self, Y: Array, loss: float) -> Curve | None:
        """Return the monotone curve from distance to disparity of one non-metric layout."""
        if not isinstance(self.objective, NonmetricStress):
            return None
        disparities = self.objective.disparities(self.objective.separations(Y[np.newaxis]).length)
        knots = choose_knots(self.objective.D)
        return curve_through(
            knots, encode(self.objective.D, knots, compiled=False), np.sort(disparities[0]), loss
        )


def _select(minima: Minima, starts: Array | list[int]) -> Minima:
    return Minima(*(field[starts] for field in minima))


def _replace(minima: Minima, starts: Array, better: Minima) -> None:
    for field, values in zip(minima, better, strict=True):
        field[starts] = values


def _random_starts(search: _Search, n_starts: int, rng: np.random.Generator) -> Array:
    """Return random layouts with a spare axis."""
    n_axes = search.n_components + 1
    layouts = [random_layout(search.problem, n_axes, rng) for _ in range(n_starts)]
    return np.reshape(layouts, (n_starts, search.problem.space.n, n_axes))


def _first_batch(search: _Search, init: Array, n_random: int, rng: np.random.Generator) -> Minima:
    """Follow a named start, in several forms of which the best counts, and some random ones.

    ``init`` has shape (n_objects, n_components + 1).
    """
    problem = search.problem
    lifted = separate_coincident(problem, init)
    if search.is_metric:
        # The named start may have the clusters in the wrong order, so it gets a random rival.
        rival = random_layout(problem, init.shape[1], rng)
        random_starts = _random_starts(search, n_random, rng)
        starts = list(flatten(search.metric, np.array([lifted, rival, *random_starts])))
    else:
        metric_map = search.metric_map(flatten(search.metric, lifted[np.newaxis]))[0]
        starts = [separate_coincident(problem, init[:, :-1]), metric_map]
        unrolled = across_gaps(problem, metric_map.shape[1], rng)
        if unrolled is not None:
            starts.append(separate_coincident(problem, unrolled))
        starts.extend(search.drop_spare_axis(_random_starts(search, n_random, rng)))
    rough = search.descend_roughly(np.array(starts))
    n_forms = len(starts) - n_random
    best_form = first_clearly_lowest(rough.losses[:n_forms], search.tol)
    return _select(rough, [best_form, *range(n_forms, len(starts))])


def _rough_minima(
    search: _Search, complete: Space, init: str | Array, plan: Plan, rng: np.random.Generator
) -> Iterator[Minima]:
    """Yield the starts in batches, each descended roughly."""
    problem = search.problem
    batch_size = max(1, _PAIRS_A_BATCH // count_pairs(problem.space.n))
    n_left = plan.n_starts
    if not isinstance(init, str):
        yield search.descend_roughly(separate_coincident(problem, init)[np.newaxis])
        n_left -= 1
    elif init != "random":
        Y = starting_layout(problem, complete, init, plan.settings.n_components, rng)
        Y = Y - robust_centre(Y)
        plain = Y[np.newaxis, :, :-1]
        if plan.settings.n_init == "auto" and search.objective(plain)[0][0] < GOOD_ENOUGH:
            yield search.descend_roughly(plain)
            return
        n_random = min(n_left - 1, batch_size)
        yield _first_batch(search, Y, n_random, rng)
        n_left -= 1 + n_random
    for batch in chunk_slices(n_left, batch_size):
        starts = _random_starts(search, batch.stop - batch.start, rng)
        yield search.descend_roughly(search.drop_spare_axis(starts))


def solve_small(
    problem: Problem,
    complete: Space,
    init: str | Array,
    plan: Plan,
    rng: np.random.Generator,
    on_progress: ProgressCallback,
) -> Outcome:
    """Return the best minimum of all starts; ``complete`` has no missing distances."""
    settings = plan.settings
    keep_freed_memory()
    on_progress(0, phase="descending")
    search = _Search(problem, plan, on_progress)
    if not isinstance(init, str):
        init = (init - robust_centre(init)) / problem.unit
    batches = [search.finish(rough) for rough in _rough_minima(search, complete, init, plan, rng)]
    found = Minima(*(np.concatenate(field) for field in zip(*batches, strict=True)))
    best = first_clearly_lowest(found.losses, settings.tol)
    Y = found.Y[best]
    if not settings.metric_mds and problem.is_fixed is None:
        Y = search.scaled(Y[np.newaxis])[0]
    loss = float(found.losses[best])
    solution = Solution(Y, loss, max(int(found.n_iter[best]), 1), bool(found.converged[best]))
    return Outcome(solution, found.losses, search.curve(Y, loss))
