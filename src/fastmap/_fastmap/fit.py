"""Fitting FastMap: which pivots to use, and how to reach the objects."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import squareform

from .._runtime.progress import ProgressCallback, no_progress
from .._runtime.small import is_small
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.blocked import Blocks
from .._spaces.factory import fit_blocks, open_space
from .._spaces.spec import MetricSpec
from .algorithm import ROUNDS, Farthest, Objects, farthest_of, fastmap
from .axes import Axes
from .blocks import OnWorkers
from .euclidean import axes_from_vectors, project_vectors
from .in_memory import InMemory
from .outliers import (
    Ball,
    Outliers,
    Sample,
    ball_around,
    find_outliers,
    merge_outliers,
    with_outliers,
)
from .projection import axes_from_distances, from_distances, project
from .refinement import draw_validation, learn_refinement, validation_on_sample
from .resolution import Resolution
from .streaming import Query, Streaming, scan_block, scan_space
from .stress_pivots import pairs_by_stress, sample_rows

# The projecting pass measures the excess of outliers with more rounding than the search
# for them does. So they are searched for from this share of the excess that matters.
_EXCESS_ALLOWANCE = 0.9
_THINNING = 10  # Leaving out every tenth object of a sample saves a fifth of its pairs.


class Fit(NamedTuple):
    """What FastMap learns."""

    axes: Axes
    pivots: Array
    """The pivots' rows, of shape (n_components, 2); -1 for a spare axis."""
    n_iter: int
    sample: Sample
    sample_distances: Array | None
    """The sample's condensed distances, if it chose the pivots."""


class PivotSearch(NamedTuple):
    """How to look for pivots."""

    n_components: int
    by_stress: bool = True
    max_iter: int = ROUNDS
    refine: bool = False
    compiled: bool = True
    """Whether the search and the projection call kernels. `fit_fastmap` sets it by size."""


def _axes_within_sample(sample: Space, distances: Array, pairs: Array) -> Axes:
    """Return the axes of pivots that are all in the sample, without reading other objects."""
    positions = pairs.ravel()
    items = sample.items(positions)
    if sample.vectors.are_euclidean:
        return axes_from_vectors(items)
    return axes_from_distances(items, squareform(distances)[np.ix_(positions, positions)])


def _thinned(sample: Sample) -> Sample:
    """Return a sample whose pairs fit in the budget after two scans have been spent."""
    (kept,) = np.nonzero(np.arange(1, len(sample.rows) + 1) % _THINNING)
    return Sample(sample.rows[kept], sample.space.take(kept))


def _choose_axes(objects: Objects, sample: Sample, starts: Array, search: PivotSearch) -> Fit:
    """Take the axes that the sample offers, and find the rest as the paper does."""
    resolution = Resolution(sample.space)
    max_iter = search.max_iter
    if search.refine and max_iter == ROUNDS:
        max_iter -= 1  # The last round is seldom used, and its distances pay for validation.
    distances = None
    if search.by_stress:
        distances = sample.space.condensed()
        shortest = resolution.in_sample(distances)
        pairs = pairs_by_stress(distances, sample, search.n_components, shortest, search.compiled)
        if len(pairs) == search.n_components:
            axes = _axes_within_sample(sample.space, distances, pairs)
            return Fit(axes, sample.rows[pairs], 1, sample, distances)
        for a, b in sample.rows[pairs].tolist():
            objects.add_axis(a, b)
        max_iter = 1  # What the budget leaves, and enough to find what the sample missed.
    n_found = len(objects.pivots) // 2
    n_iter = fastmap(objects, starts[n_found:], max_iter, resolution.is_zero)
    n_missing = search.n_components - len(objects.pivots) // 2
    if n_missing and not search.by_stress and not sample.space.true_metric:
        # The search met an object at zero from all others. Without the triangle inequality,
        # as for an empty row under Yule's distance, those may still be apart.
        if not objects.pivots:
            return _choose_axes(objects, _thinned(sample), starts, search._replace(by_stress=True))
        from_first_pivot = np.full(n_missing, objects.pivots[0])
        rounds_left = max(max_iter - 1, 1)
        n_iter = max(n_iter, fastmap(objects, from_first_pivot, rounds_left, resolution.is_zero))
    pivots = np.full(2 * search.n_components, -1, np.intp)
    pivots[: len(objects.pivots)] = objects.pivots
    return Fit(objects.axes(), pivots.reshape(-1, 2), n_iter, sample, distances)


def _draw(n: int, n_components: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the sample's rows, and the row from which each axis's search starts."""
    return sample_rows(n, rng), rng.integers(n, size=n_components)


def _with_refinement(
    fit: Fit,
    take: Callable[[Array], Space],
    n: int,
    rng: np.random.Generator,
    to_pivots: Array | None = None,
) -> Fit:
    """Add a refinement to the axes of n objects, if one lowers the stress.

    ``take`` gives the space of some rows. ``to_pivots``, of shape (n, 2k), holds the
    distances to the pivots if they have been measured.
    """
    pivots = fit.pivots[fit.pivots >= 0]
    if len(pivots) == 0:
        return fit
    if fit.sample_distances is None:
        validation = draw_validation(take, n, len(fit.pivots), rng)
    else:
        validation = validation_on_sample(fit.sample, fit.sample_distances, n)
    rows = np.concatenate([validation.rows, pivots])
    D = take(rows).to(fit.axes["items"]) if to_pivots is None else to_pivots[rows]
    refinement = learn_refinement(fit.axes, validation, D, n)
    return fit._replace(axes={**fit.axes, "refinement": refinement})


def _fit_vectors(
    space: Space, sample: Sample, starts: Array, search: PivotSearch, on_progress: ProgressCallback
) -> tuple[Fit, Array]:
    """Fit dense Euclidean rows, in one pass over them unless that shows outliers."""

    def scan(query: Query) -> Farthest:
        space.check()
        return scan_space(space, query, search.compiled)

    # The projection checks all the rows as it reads them, but the sample is used before that.
    if not np.isfinite(sample.space.items(slice(None))).all():
        space.check()
    fit = _choose_axes(Streaming(space.take, scan), sample, starts, search)
    ball = None
    if search.by_stress:
        ball = ball_around(sample.space, space.n, fit.sample_distances)
    Y, excess = project_vectors(
        space, fit.axes, search.n_components, on_progress, ball, search.compiled
    )
    if ball is not None and excess > _EXCESS_ALLOWANCE * ball.negligible_excess:
        sample = with_outliers(sample, ball, find_outliers(space, ball), space.n, space.take)
        if sample.n_outliers:
            del Y  # Makes room for the next one.
            fit = _choose_axes(Streaming(space.take, scan), sample, starts, search)
            Y = project(space, fit.axes, search.n_components, compiled=search.compiled)
    return fit, Y


def _fit_objects(
    space: Space,
    sample: Sample,
    starts: Array,
    search: PivotSearch,
    rng: np.random.Generator,
    on_progress: ProgressCallback,
) -> tuple[Fit, Array]:
    """Fit objects that are known only by their distances, and refine if asked."""
    space.check()
    n_components = search.n_components
    if search.by_stress and space.cost.by_source:  # The sample would cost more than all the axes.
        search = search._replace(by_stress=False, max_iter=1)
    if search.by_stress:
        ball = ball_around(sample.space, space.n)
        sample = with_outliers(sample, ball, find_outliers(space, ball), space.n, space.take)
    keep_distances = search.refine and not space.cost.is_compiled  # None is paid for twice.
    objects = InMemory(space, n_components, keep_distances)
    fit = _choose_axes(objects, sample, starts, search)

    has_axes = fit.pivots.max() >= 0
    if keep_distances and has_axes:
        kept = objects.to_pivots
        D = np.column_stack(kept) if kept else space.to(fit.axes["items"])
        fit = _with_refinement(fit, space.take, space.n, rng, D)
        return fit, from_distances(space, lambda rows: D[rows], fit.axes, n_components, on_progress)
    if search.refine:
        fit = _with_refinement(fit, space.take, space.n, rng)
    if objects.pivots and fit.axes["refinement"] is None:  # The search has placed every object.
        on_progress(space.n)
        return fit, np.ascontiguousarray(objects.Y, space.dtype)
    return fit, project(space, fit.axes, n_components, on_progress, search.compiled)


def fit_fastmap(
    space: Space,
    search: PivotSearch,
    rng: np.random.Generator,
    on_progress: ProgressCallback = no_progress,
) -> tuple[Fit, Array]:
    """Check objects in memory; return their axes, and coordinates of shape (n, n_components)."""
    if is_small(space.n):
        space = space.uncompiled()
        search = search._replace(compiled=False)
    rows, starts = _draw(space.n, search.n_components, rng)
    sample = Sample(rows, space.take(rows))
    if not space.vectors.are_euclidean:
        return _fit_objects(space, sample, starts, search, rng, on_progress)
    fit, Y = _fit_vectors(space, sample, starts, search, on_progress)
    if search.refine:
        fit = _with_refinement(fit, space.take, space.n, rng)
    if fit.axes["refinement"] is not None:
        Y = project(space, fit.axes, search.n_components)
    return fit, Y


def _outliers_in_block(spec: MetricSpec, ball: Ball, block: Any, first_row: int) -> Outliers:
    return find_outliers(open_space(block, spec, first_row), ball, first_row)


def fit_fastmap_blocks(
    blocks: Blocks, spec: MetricSpec, search: PivotSearch, rng: np.random.Generator
) -> Fit:
    """Return the axes of a Dask array, found by reductions over its blocks."""

    def take(rows: Array) -> Space:
        return open_space(blocks.gather(rows), spec)

    def scan(query: Query) -> Farthest:
        return blocks.reduce(partial(scan_block, spec, query), farthest_of)

    rows, starts = _draw(blocks.n, search.n_components, rng)
    sample = Sample(rows, fit_blocks(blocks, spec, rows))
    if search.by_stress:
        ball = ball_around(sample.space, blocks.n)
        outliers = blocks.reduce(partial(_outliers_in_block, spec, ball), merge_outliers)
        sample = with_outliers(sample, ball, outliers, blocks.n, take)
    # Where a distance costs little, measuring again beats holding coordinates on the workers.
    is_cheap = sample.space.cost.is_cheap or sample.space.vectors.are_euclidean
    objects = Streaming(take, scan) if is_cheap else OnWorkers(blocks, spec)
    fit = _choose_axes(objects, sample, starts, search)
    if search.refine:
        fit = _with_refinement(fit, take, blocks.n, rng)
    return fit
