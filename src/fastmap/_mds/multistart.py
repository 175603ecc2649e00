"""Finding a deep minimum of a small problem, from many starts at once and without a kernel.

Layouts have shape (n_starts, n_objects, n_axes), as in `algorithm.py`.
"""

from collections.abc import Iterator

import numpy as np

from .._losses import Separation
from .._losses.pairs import TINY
from .._losses.ranks import Curve, choose_knots, curve_through, encode
from .._runtime.centre import robust_centre
from .._runtime.progress import ProgressCallback
from .._runtime.rounding import ceil_div
from .._runtime.threads import chunk_slices
from .._runtime.types import Array
from .._spaces.base import Space, count_pairs
from .algorithm import MetricStress, Minima, NonmetricStress, Objective, descend, squared_distances
from .descent.base import GOOD_ENOUGH, Outcome, Solution, first_clearly_lowest
from .plan import Plan
from .problem import Problem
from .starts.layouts import across_gaps, random_layout, separate_coincident, starting_layout

_PAIRS_A_BATCH = 2**16  # The pairs of the starts that descend together stay in the cache.
_LOWEST_FLOOR = 1e-3  # Of the problem's floor. The Laplacian's inverse copes with such weights.

_PENALTIES = (0.05, 0.1, 0.2, 0.4)  # On the spare axis, as shares of the pairs' own stiffness.
_FLATTENING_TOL = 1e-3  # A step that gains less has caught up with the penalty.
_STEPS_A_PENALTY = 8  # Enough to follow the minimum from one penalty to the next.

_ROUGH = 100  # Times ``tol``: a map that has settled so far shows which objects are trapped.
_PROMISING = 0.05  # Of the lowest loss: a start any further above it is not worth polishing.
_RELOCATIONS = 5  # Each round finds about half as much as the one before.
_ELSEWHERE = 0.3  # Of the map's radius: a candidate any nearer leads back to the same place.
_MOVED = 0.05  # Of the same: a search that ends any nearer has found the same minimum.
_CANDIDATES = 48  # Places from which to look for another minimum: a few in each part of the map.
_SUSPECTS = 48  # The objects whose best other place is followed to its minimum, in each round.
_RELOCATION_STEPS = 6  # Enough to tell which of two minima is lower.
_STRIDE = 1.5  # Times the majorisation step, which is cautious. Two would no longer converge.

_METRIC_START_STEPS = 100  # A non-metric fit goes on from the metric map, which may be rough.
_METRIC_START_TOL = 1e-4


class _Flattening(Objective):
    """A loss, with a penalty on the last axis."""

    def __init__(self, stress: MetricStress, penalty: float) -> None:
        self.loss = stress.loss
        self._stress = stress
        self._penalty = penalty

    def __call__(self, Y: Array) -> tuple[Array, Array]:
        losses, G = self._stress(Y)
        heights = Y[..., -1]
        pull = self._penalty * heights @ self._stress.laplacian
        G[..., -1] += pull
        # Rounding can take the penalty of a flat layout just below zero.
        return losses + np.abs(np.vecdot(pull, heights)), G

    def precondition(self, G: Array) -> Array:
        return self._stress.precondition(G)


def flatten(stress: MetricStress, Y: Array) -> Array:
    """Squeeze the last axis gradually, and return the others.

    While the spare axis lasts, objects and whole clusters can pass one another
    instead of jamming, which often leads to a deeper minimum.
    """
    for penalty in _PENALTIES:
        Y = descend(_Flattening(stress, penalty), Y, _STEPS_A_PENALTY, _FLATTENING_TOL).Y
    return Y[..., :-1]


def _separations(points: Array, Y: Array) -> Separation:
    """Return the distances from some points to all objects, (n_starts, n_points, n_objects)."""
    squares = np.maximum(squared_distances(points, Y), TINY)
    lengths = np.sqrt(squares)
    return Separation(lengths, squares, 1 / lengths)


def _other_places(stress: MetricStress, Y: Array, radii: Array) -> tuple[Array, Array]:
    """Return the best place elsewhere for each object, and its stress there over that at home."""
    D = stress.to_square(stress.D)
    centred = Y - Y.mean(axis=1, keepdims=True)

    # Every object's stress at some others' places is two products. Their mirror images reach
    # the empty side of the map, where an outlier may belong.
    step = ceil_div(Y.shape[1], _CANDIDATES)
    places = np.concatenate([Y[:, ::step], (Y - 2 * centred)[:, :: 2 * step]], axis=1)
    d = _separations(places, Y)
    table = d.square @ stress.stiffness - d.length @ (2 * stress.stiffness * D)
    table += np.vecdot(stress.stiffness, np.square(D))
    table[d.length < _ELSEWHERE * radii[:, np.newaxis]] = np.inf
    best = np.take_along_axis(places, table.argmin(axis=1)[..., np.newaxis], axis=1)
    # Exactly on another object it would have no direction, so it goes to the far side of it.
    best += _MOVED * (best - Y)
    at_home = np.vecdot(stress.stiffness, np.square(_separations(Y, Y).length - D))
    return best, table.min(axis=1) / (at_home + TINY)


def relocate(stress: MetricStress, Y: Array) -> Array:
    """Return Y with some objects moved to a lower minimum of their own loss.

    An object on the wrong side of its neighbours stays there under small steps.
    """
    starts = np.arange(len(Y))[:, np.newaxis]
    radii = np.sqrt(Y.var(axis=1).sum(axis=1))[:, np.newaxis]
    other_places, relative_stress = _other_places(stress, Y, radii)
    suspects = np.argsort(relative_stress, axis=1)[:, :_SUSPECTS]
    D = stress.to_square(stress.D)[suspects]
    W = stress.to_square(stress.W)[suspects]

    def evaluate(points: Array) -> tuple[Array, Array]:
        """Return the suspects' losses at some points, and their majorisation steps."""
        errors, forces, curvatures = stress.loss.term(D, _separations(points, Y), W)
        G = forces.sum(axis=2, keepdims=True) * points - forces @ Y
        return errors.sum(axis=2), G / (curvatures.sum(axis=2, keepdims=True) + TINY)

    now = Y[starts, suspects]
    there = other_places[starts, suspects]
    for _ in range(_RELOCATION_STEPS):
        there = there - _STRIDE * evaluate(there)[1]
    is_better = evaluate(there)[0] < evaluate(now)[0]
    is_better &= np.linalg.norm(there - now, axis=2) > _MOVED * radii
    moved = Y.copy()
    moved[starts, suspects] = np.where(is_better[..., np.newaxis], there, now)
    return moved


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
