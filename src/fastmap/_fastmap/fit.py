"""Fitting FastMap: which pivots to use, and how to reach the objects."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import squareform

from .._runtime.progress import ProgressCallback, no_progress
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.blocked import Blocks
from .._spaces.factory import fit_blocks, open_space
from .._spaces.spec import MetricSpec
from .algorithm import ROUNDS, Objects, Projection, fastmap
from .axes import Axes
from .blocks import BlockProjection
from .euclidean import axes_from_vectors, project_vectors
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
from .refinement import fresh_trial, learn_refinement, trial_of_sample
from .resolution import Resolution
from .streaming import Query, Streaming, farthest_of, scan_block, scan_space
from .stress_pivots import pairs_by_stress, sample_rows

_ROUGH_EXCESS = 0.9  # The projecting pass rounds more than the search, so it errs towards one.


class Fit(NamedTuple):
    """What FastMap learns."""

    axes: Axes
    pivots: Array
    """Of shape (n_components, 2); -1 for a spare axis."""
    n_iter: int
    measured: tuple[Sample, Array] | None = None
    """The sample that chose the pivots, if one did, and its distances."""


class PivotSearch(NamedTuple):
    """How to look for pivots."""

    n_components: int
    by_stress: bool = True
    max_iter: int = ROUNDS
    refine: bool = False


def _choose(objects: Objects, sample: Sample, starts: Array, search: PivotSearch) -> Fit:
    """Take the axes that the sample offers, and find the rest as the paper does."""
    resolution, max_iter = Resolution(sample.space), search.max_iter
    if search.refine and max_iter == ROUNDS:  # The last round, seldom used, pays for its trial.
        max_iter -= 1
    measured = None
    if search.by_stress:
        distances = sample.space.condensed()
        measured = sample, distances
        chosen = pairs_by_stress(distances, sample, len(starts), resolution.in_sample(distances))
        if len(chosen) == len(starts):  # The axes are known before the data is read.
            ids = chosen.ravel()
            items = sample.space.items(ids)
            if sample.space.vectors.are_euclidean:
                axes = axes_from_vectors(items)
            else:
                axes = axes_from_distances(items, squareform(distances)[np.ix_(ids, ids)])
            return Fit(axes, sample.rows[chosen], 1, measured)
        for a, b in sample.rows[chosen].tolist():
            objects.add_axis(a, b)
        max_iter = 1  # What the budget leaves, and enough to find what the sample missed.
    n_iter = fastmap(objects, starts[len(objects.pivots) // 2 :], max_iter, resolution.is_zero)
    pivots = np.full(2 * len(starts), -1, np.intp)
    pivots[: len(objects.pivots)] = objects.pivots
    return Fit(objects.axes(), pivots.reshape(-1, 2), n_iter, measured)


def _draw(n: int, n_components: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the sample's rows, and the row from which each axis's search starts."""
    return sample_rows(n, rng), rng.integers(n, size=n_components)


def _fit_vectors(
    space: Space, sample: Sample, starts: Array, search: PivotSearch, on_progress: ProgressCallback
) -> tuple[Fit, Array]:
    """Fit Euclidean rows, in one pass unless that shows outliers."""

    def scan(query: Query) -> tuple[int, float]:
        space.check()
        return scan_space(space, query)

    if not np.isfinite(sample.space.items(slice(None))).all():
        space.check()
    fit = _choose(Streaming(space.take, scan), sample, starts, search)
    ball = ball_around(sample.space, space.n) if search.by_stress else None
    Y, excess = project_vectors(space, fit.axes, len(starts), on_progress, ball)
    if ball is not None and excess > _ROUGH_EXCESS * ball.slack:
        sample = with_outliers(sample, ball, find_outliers(space, ball), space.n, space.take)
        if sample.n_outliers:
            del Y
            fit = _choose(Streaming(space.take, scan), sample, starts, search)
            Y = project(space, fit.axes, len(starts))
    return fit, Y


def _refine(
    fit: Fit, take: Callable[[Array], Space], n: int, D: Array | None, rng: np.random.Generator
) -> Fit:
    """Add a refinement to the axes. D may hold all n objects' distances to the pivots."""
    pivots = fit.pivots[fit.pivots >= 0]
    if len(pivots) == 0:
        return fit
    trial = (
        trial_of_sample(*fit.measured, n)
        if fit.measured
        else fresh_trial(take, n, len(fit.pivots), rng)
    )
    both = np.r_[trial.rows, pivots]
    known = take(both).to(fit.axes["items"]) if D is None else D[both]
    return fit._replace(
        axes={**fit.axes, "refinement": learn_refinement(fit.axes, trial, known, n)}
    )


def fit_fastmap(
    space: Space,
    search: PivotSearch,
    rng: np.random.Generator,
    on_progress: ProgressCallback = no_progress,
) -> tuple[Fit, Array]:
    """Return the axes of objects in memory, and their coordinates. Checks the input."""
    k = search.n_components
    rows, starts = _draw(space.n, k, rng)
    sample = Sample(rows, space.take(rows))
    if space.vectors.are_euclidean:
        fit, Y = _fit_vectors(space, sample, starts, search, on_progress)
        fit = _refine(fit, space.take, space.n, None, rng) if search.refine else fit
        return fit, Y if fit.axes["refinement"] is None else project(space, fit.axes, k)
    space.check()
    if search.by_stress and space.cost.by_source:  # The sample would cost more than all the axes.
        search = search._replace(by_stress=False, max_iter=1)
    if search.by_stress:
        ball = ball_around(sample.space, space.n)
        sample = with_outliers(sample, ball, find_outliers(space, ball), space.n, space.take)
    keep = search.refine and not space.cost.is_compiled  # So that no costly distance is paid twice.
    projection = Projection(space, k, keep)
    fit = _choose(projection, sample, starts, search)
    if keep and fit.pivots.max() >= 0:
        kept = projection.to_pivots
        D = np.column_stack(kept) if kept else space.to(fit.axes["items"])
        fit = _refine(fit, space.take, space.n, D, rng)
        return fit, from_distances(space, D.__getitem__, fit.axes, k, on_progress)
    fit = _refine(fit, space.take, space.n, None, rng) if search.refine else fit
    if projection.pivots and fit.axes["refinement"] is None:
        on_progress(space.n)
        return fit, np.ascontiguousarray(projection.Y, space.dtype)
    return fit, project(space, fit.axes, k, on_progress)


def _outliers_in_block(spec: MetricSpec, ball: Ball, block: Any, first_row: int) -> Outliers:
    return find_outliers(open_space(block, spec, first_row), ball, first_row)


def fit_fastmap_blocks(
    blocks: Blocks, spec: MetricSpec, search: PivotSearch, rng: np.random.Generator
) -> tuple[Fit, Space]:
    """Return the axes of a Dask array, found by reductions, and the sample used."""

    def take(rows: Array) -> Space:
        return open_space(blocks.gather(rows), spec)

    def scan(query: Query) -> tuple[int, float]:
        return blocks.reduce(partial(scan_block, spec, query), farthest_of)

    rows, starts = _draw(blocks.n, search.n_components, rng)
    sample = Sample(rows, fit_blocks(blocks, spec, rows))
    if search.by_stress:
        ball = ball_around(sample.space, blocks.n)
        outliers = blocks.reduce(partial(_outliers_in_block, spec, ball), merge_outliers)
        sample = with_outliers(sample, ball, outliers, blocks.n, take)
    # Where a distance costs little, measuring again beats holding coordinates on the workers.
    cheap = sample.space.cost.is_cheap or sample.space.vectors.are_euclidean
    objects = Streaming(take, scan) if cheap else BlockProjection(blocks, spec)
    fit = _choose(objects, sample, starts, search)
    return _refine(fit, take, blocks.n, None, rng) if search.refine else fit, sample.space
