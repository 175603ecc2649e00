"""Remote objects: too few for a uniform sample to hold, too far for stress to ignore."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._runtime.types import Array
from .._spaces.base import Items, Space
from .stress_pivots import coarse

_KEPT = 32
_SHARE = 0.05  # Of the other objects' variance. Less than this is not worth an axis.


class Ball(NamedTuple):
    """Where the ordinary objects lie."""

    centre: Items
    radius: float
    slack: float
    """The `Remote.excess` that does not matter."""
    inside: Array
    """Which of the sample it holds."""


class Remote(NamedTuple):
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
    n_remote: int = 0
    """How many of them, at the end, are remote."""
    weight: float = 1.0
    """What a remote one counts for beside an ordinary one."""


def ball_around(sample: Space, n: int) -> Ball:
    """Return twice the ball that holds nine tenths of a sample of ``n`` objects."""
    m = sample.n
    centre = sample.items(slice(m // 2, m // 2 + 1))
    distances = sample.paired(np.arange(m), np.full(m, m // 2))
    radius = 2 * float(np.sort(distances)[9 * m // 10])
    spread = math.hypot(*np.minimum(distances, radius).tolist())
    return Ball(centre, radius, spread * math.sqrt(_SHARE * n / (2 * m)), distances <= radius)


def _farthest_few(rows: Array, distances: Array) -> tuple[Array, Array]:
    kept = np.lexsort((rows, -coarse(distances)))[:_KEPT]
    return rows[kept], distances[kept]


def merge_remote(parts: list[Remote]) -> Remote:
    """Return what one search of all the parts would find."""
    rows, distances, norms, excesses = zip(*parts, strict=True)
    few = _farthest_few(np.concatenate(rows), np.concatenate(distances))
    return Remote(*few, math.hypot(*norms), math.hypot(*excesses))


def find_remote(space: Space, ball: Ball, first_row: int = 0) -> Remote:
    """Measure every object against a ball, at one distance each."""
    ruler = space.ruler(ball.centre)

    def work(rows: slice) -> Remote:
        distances = ruler(rows)[:, 0]
        outside = np.flatnonzero(distances > ball.radius)
        far = distances[outside]
        with np.errstate(over="ignore"):
            norms = np.hypot.reduce([far, far - ball.radius], axis=1, initial=0).tolist()
        return Remote(*_farthest_few(first_row + rows.start + outside, far), *norms)

    return merge_remote(space.map(work, 4))


def with_remote(
    sample: Sample, ball: Ball, remote: Remote, n: int, take: Callable[[Array], Space]
) -> Sample:
    """Give up to an eighth of a sample's places to remote objects, if they matter.

    They are weighted to make up the squared distances of all those outside the ball.
    """
    m = len(sample.rows)
    if m == n or not ball.slack < remote.excess <= remote.norm < np.inf:
        return sample
    far = remote.rows[: max(1, m // 8)]
    near = np.setdiff1d(sample.rows[ball.inside], far)
    room = min(len(near), m - len(far))
    rows = np.concatenate([near[np.arange(room) * len(near) // room], far])
    weight = (remote.norm / math.hypot(*remote.distances[: len(far)])) ** 2 * room / n
    return Sample(rows, take(rows), len(far), weight)
