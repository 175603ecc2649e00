"""Outliers: too few for a uniform sample to hold, too far for stress to ignore."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._runtime.rounding import farthest_few
from .._runtime.types import Array
from .._spaces.base import Items, Space, row_start

_MAX_OUTLIERS = 32  # The farthest ones, which stand for all. More would crowd the sample.
_SAMPLE_PER_OUTLIER = 8  # At most one in so many of the sample is an outlier.
_INLIER_QUANTILE = 0.9  # Of the sample's distances from the centre. No outlier is so near.
_RADIUS_FACTOR = 2  # The ball's radius, as a multiple of the distance at that quantile.
_NUMBERS_PER_OBJECT = 4  # About what a scan holds for each object of a chunk.
_SHARE_OF_VARIANCE = 0.05  # Outliers that add less than this to the others' are not worth an axis.


class Ball(NamedTuple):
    """Where the ordinary objects lie."""

    centre: Items
    radius: float
    negligible_excess: float
    """The `Outliers.excess` up to which outliers do not matter."""
    is_inside: Array
    """Which objects of the sample it holds, of shape (n_sampled,)."""


class Outliers(NamedTuple):
    """The objects outside a ball."""

    rows: Array
    """The farthest few, farthest first."""
    distances: Array
    """Those objects' distances from the centre."""
    norm: float
    """The root sum of squares of all outliers' distances from the centre."""
    excess: float
    """The root sum of squares of all outliers' distances from the ball's surface."""


class Sample(NamedTuple):
    """The objects among which pivots are sought."""

    rows: Array
    space: Space
    n_outliers: int = 0
    """How many of them, at the end, are outliers."""
    outlier_weight: float = 1.0
    """What an outlier counts for, where an ordinary object counts 1."""


def _row_of_condensed(distances: Array, row: int, n_sampled: int) -> Array:
    """Return one row of the square table that a sample's condensed distances stand for."""
    earlier = np.arange(row)
    to_earlier = distances[row_start(earlier, n_sampled) + row - earlier - 1]
    to_later = distances[row_start(row, n_sampled) : row_start(row + 1, n_sampled)]
    return np.concatenate([to_earlier, [0.0], to_later])


def ball_around(sample: Space, n_objects: int, condensed: Array | None = None) -> Ball:
    """Return the ball outside which one of ``n_objects`` is an outlier.

    Its centre is an arbitrary object of the sample, whose ``condensed`` distances may be given.
    """
    n_sampled = sample.n
    middle = n_sampled // 2
    centre = sample.items(slice(middle, middle + 1))
    if condensed is None:
        distances = sample.to(centre)[:, 0]
    else:
        distances = _row_of_condensed(condensed, middle, n_sampled)
    inlier_distance = float(np.sort(distances)[int(_INLIER_QUANTILE * n_sampled)])
    radius = _RADIUS_FACTOR * inlier_distance
    clipped = np.minimum(distances, radius)  # So that outliers in the sample add little.
    sample_norm = math.hypot(*clipped.tolist())  # Unlike a sum of squares, it cannot overflow.
    # The mean squared distance from an arbitrary object is twice the variance.
    negligible_excess = sample_norm * math.sqrt(_SHARE_OF_VARIANCE * n_objects / (2 * n_sampled))
    return Ball(centre, radius, negligible_excess, distances <= radius)


def merge_outliers(parts: list[Outliers]) -> Outliers:
    """Return what one search of all the parts would find."""
    rows = np.concatenate([part.rows for part in parts])
    distances = np.concatenate([part.distances for part in parts])
    rows, distances = farthest_few(rows, distances, _MAX_OUTLIERS)
    norm = math.hypot(*(part.norm for part in parts))
    excess = math.hypot(*(part.excess for part in parts))
    return Outliers(rows, distances, norm, excess)


def find_outliers(space: Space, ball: Ball, first_row: int = 0) -> Outliers:
    """Measure every object against a ball, at one distance each."""
    if ball.radius >= space.diameter:
        return Outliers(np.empty(0, np.intp), np.empty(0), 0.0, 0.0)
    distances_of = space.distances_to(ball.centre)

    def work(chunk: slice) -> Outliers:
        distances = distances_of(chunk)[:, 0]
        outside = np.flatnonzero(distances > ball.radius)
        far = distances[outside]
        with np.errstate(over="ignore"):
            norm = float(np.hypot.reduce(far, initial=0))
            excess = float(np.hypot.reduce(far - ball.radius, initial=0))
        rows, far = farthest_few(first_row + chunk.start + outside, far, _MAX_OUTLIERS)
        return Outliers(rows, far, norm, excess)

    return merge_outliers(space.map(work, _NUMBERS_PER_OBJECT))


def with_outliers(
    sample: Sample, ball: Ball, outliers: Outliers, n_objects: int, take: Callable[[Array], Space]
) -> Sample:
    """Return a sample of ``n_objects`` in which outliers replace some others, if they matter.

    They are weighted to make up the squared distances of all those outside the ball.
    ``take`` gives the space of some rows.
    """
    n_sampled = len(sample.rows)
    outliers_matter = outliers.excess > ball.negligible_excess and math.isfinite(outliers.norm)
    if n_sampled == n_objects or not outliers_matter:
        return sample
    far_rows = outliers.rows[: max(1, n_sampled // _SAMPLE_PER_OUTLIER)]
    n_far = len(far_rows)
    near_rows = np.setdiff1d(sample.rows[ball.is_inside], far_rows)
    n_near = min(len(near_rows), n_sampled - n_far)
    evenly_spaced = np.arange(n_near) * len(near_rows) // n_near
    rows = np.concatenate([near_rows[evenly_spaced], far_rows])
    # Each far row stands for the outliers that were left out, in proportion to their squared
    # distances, and each near row for its share of all objects. The weight is the ratio.
    far_norm = math.hypot(*outliers.distances[:n_far])
    objects_per_far_row = (outliers.norm / far_norm) ** 2
    objects_per_near_row = n_objects / n_near
    outlier_weight = objects_per_far_row / objects_per_near_row
    return Sample(rows, take(rows), n_far, outlier_weight)
