"""Outliers: too few for a uniform sample to hold, too far for stress to ignore."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._runtime.rounding import farthest_few
from .._runtime.types import Array
from .._spaces.base import Items, Space

_KEPT = 32  # The farthest outliers, which stand for all. More would crowd the sample.
_PLACES = 8  # One in so many of the sample's places may go to an outlier.
_BULK, _REACH = 0.9, 2  # An outlier is this many times as far out as this share of the sample.
_CHUNK_WIDTH = 4  # A scan holds about this many numbers for each object.
_SHARE = 0.05  # Of the other objects' variance. Less than this is not worth an axis.


class Ball(NamedTuple):
    """Where the ordinary objects lie."""

    centre: Items
    radius: float
    slack: float
    """The `Outliers.excess` that does not matter."""
    inside: Array
    """Which of the sample it holds."""


class Outliers(NamedTuple):
    """The objects outside a ball."""

    rows: Array
    """The farthest few, farthest first."""
    distances: Array
    """Theirs, from the centre."""
    norm: float
    """The root sum of squares of all their distances from the centre."""
    excess: float
    """The same of their distances from the surface."""


class Sample(NamedTuple):
    """The objects among which pivots are sought."""

    rows: Array
    space: Space
    n_outliers: int = 0
    """How many of them, at the end, are outliers."""
    weight: float = 1.0
    """What an outlier counts for beside an ordinary one."""


def ball_around(sample: Space, n: int) -> Ball:
    """Return the ball outside which one of ``n`` objects is an outlier."""
    m = sample.n
    centre = sample.items(slice(m // 2, m // 2 + 1))
    distances = sample.paired(np.arange(m), np.full(m, m // 2))
    radius = _REACH * float(np.sort(distances)[int(_BULK * m)])
    spread = math.hypot(*np.minimum(distances, radius).tolist())
    return Ball(centre, radius, spread * math.sqrt(_SHARE * n / (2 * m)), distances <= radius)


def merge_outliers(parts: list[Outliers]) -> Outliers:
    """Return what one search of all the parts would find."""
    rows, distances, norms, excesses = zip(*parts, strict=True)
    few = farthest_few(np.concatenate(rows), np.concatenate(distances), _KEPT)
    return Outliers(*few, math.hypot(*norms), math.hypot(*excesses))


def find_outliers(space: Space, ball: Ball, first_row: int = 0) -> Outliers:
    """Measure every object against a ball, at one distance each."""
    if ball.radius >= space.diameter:
        return Outliers(np.empty(0, np.intp), np.empty(0), 0.0, 0.0)
    distances_of = space.distances_to(ball.centre)

    def work(rows: slice) -> Outliers:
        distances = distances_of(rows)[:, 0]
        outside = np.flatnonzero(distances > ball.radius)
        far = distances[outside]
        with np.errstate(over="ignore"):
            norms = np.hypot.reduce([far, far - ball.radius], axis=1, initial=0).tolist()
        return Outliers(*farthest_few(first_row + rows.start + outside, far, _KEPT), *norms)

    return merge_outliers(space.map(work, _CHUNK_WIDTH))


def with_outliers(
    sample: Sample, ball: Ball, outliers: Outliers, n: int, take: Callable[[Array], Space]
) -> Sample:
    """Give some of a sample's places to outliers, if they matter.

    They are weighted to make up the squared distances of all those outside the ball.
    """
    m = len(sample.rows)
    if m == n or not ball.slack < outliers.excess <= outliers.norm < np.inf:
        return sample
    far = outliers.rows[: max(1, m // _PLACES)]
    near = np.setdiff1d(sample.rows[ball.inside], far)
    room = min(len(near), m - len(far))
    rows = np.concatenate([near[np.arange(room) * len(near) // room], far])
    weight = (outliers.norm / math.hypot(*outliers.distances[: len(far)])) ** 2 * room / n
    return Sample(rows, take(rows), len(far), weight)
