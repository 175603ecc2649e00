"""The short cut for dense Euclidean rows, where FastMap is an orthogonal projection.

The pivots' lines are made orthonormal once, and each row is read once for all axes.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from .._runtime.jit import jit, read_only
from .._runtime.lanes import (
    LANES,
    LOOKAHEAD,
    aligned_zeros,
    lane_sum,
    load,
    load_part,
    prefetch,
    round_up_to_lanes,
    zeros,
)
from .._runtime.overflow import overflow_error
from .._runtime.progress import ProgressCallback
from .._runtime.rounding import inverse_power_of_two
from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.cost import BLOCK
from .._spaces.rows.base import IN_PLACE_VALUES
from .axes import Axes
from .outliers import Ball

_SQUARABLE = 1e-15, 1e15  # Lengths whose squares float32 holds with room to spare.
_TIED = 0.999  # Rows this near the longest square so far keep theirs, for rounding to settle.
_SIZED_ROWS = 16  # Enough to tell the data's order of magnitude.


@jit
def _orthonormalise(points: Array, directions: Array, places: Array) -> None:
    width = points.shape[1]
    for c in range(len(directions)):
        largest = square = 0.0
        for f in range(width):
            largest = max(largest, abs(points[2 * c + 1, f] - points[2 * c, f]))
        for f in range(width):
            directions[c, f] = (points[2 * c + 1, f] - points[2 * c, f]) / largest
        for step in range(2 * c):  # The second round removes what rounding left.
            earlier, along = step % c, 0.0
            for f in range(width):
                along += directions[c, f] * directions[earlier, f]
            for f in range(width):
                directions[c, f] -= along * directions[earlier, f]
        for f in range(width):
            square += np.square(directions[c, f])
        for f in range(width):
            directions[c, f] /= np.sqrt(square)
        for i in range(len(places)):
            along = 0.0
            for f in range(width):
                along += (points[i, f] - points[2 * c, f]) * directions[c, f]
            places[i, c] = along


def axes_from_vectors(pivots: Array) -> Axes:
    """Return the axes of Euclidean pivots: their differences, made orthonormal."""
    k = len(pivots) // 2
    directions, places = np.empty((k, pivots.shape[1])), np.empty((2 * k, k))
    _orthonormalise(pivots.astype(np.float64), directions, places)
    return {"items": pivots, "places": places, "directions": directions, "refinement": None}


class _Frame(NamedTuple):
    """Axes in the rows' float type, padded to whole lanes and to a multiple of four."""

    origin: Array
    directions: Array
    offsets: Array


@jit(strict=True)
def _project(
    X: Array, frame: _Frame, centre: Array, radius: float, out: Array
) -> tuple[bool, float]:
    """Write (X - origin) Vᵀ + offsets, and say whether all of it is finite.

    Subtracting first keeps shifted data accurate. A NaN or an infinity in a row
    reaches its coordinates, so this one pass also checks the input. It also sums
    the squared distances by which rows lie outside a ball.
    """
    origin, V, offsets = frame
    width, k = X.shape[1], out.shape[1]
    whole = width - width % LANES
    poison, excess = np.float32(0), 0.0
    for i in range(len(X)):
        for c in range(0, len(V), 4):
            s0 = s1 = s2 = s3 = zeros(X)
            for f in range(0, width, LANES):
                row = load(X, (i, f)) if f < whole else load_part(X, (i, f), 0, width - f)
                prefetch(X, i * width + f + LOOKAHEAD)
                x = row - load(origin, f)
                s0 += x * load(V, (c, f))
                s1 += x * load(V, (c + 1, f))
                s2 += x * load(V, (c + 2, f))
                s3 += x * load(V, (c + 3, f))
            sums = lane_sum(s0), lane_sum(s1), lane_sum(s2), lane_sum(s3)
            for t in range(4):
                if c + t < k:
                    value = sums[t] + offsets[c + t]
                    out[i, c + t] = value
                    poison += np.float32(value - value)
        if radius < np.inf:
            s0 = zeros(X)
            for f in range(0, width, LANES):
                row = load(X, (i, f)) if f < whole else load_part(X, (i, f), 0, width - f)
                x = row - load(centre, f)
                s0 += x * x
            square = lane_sum(s0)
            if square > radius * radius:
                excess += np.square(np.sqrt(square) - radius)
    return poison == 0, excess


def project_vectors(
    space: Space,
    axes: Axes,
    n_components: int,
    on_progress: ProgressCallback,
    ball: Ball | None = None,
) -> tuple[Array, float]:
    """Return `project` of Euclidean rows and, from the same pass, their `Outliers.excess`.

    That is infinite where the rows' float type cannot hold the squares.
    """
    directions = cast(Array, axes["directions"])
    k, width = directions.shape
    out = np.zeros((space.n, n_components), space.dtype)
    vectors = aligned_zeros((-(-n_components // 4) * 4 + 2, round_up_to_lanes(width)), space.dtype)
    origin, centre, V = vectors[0], vectors[1], vectors[2:]
    offsets, radius = np.zeros(len(V), V.dtype), np.inf
    V[:k, :width] = directions
    if ball is not None and _SQUARABLE[0] < ball.radius < _SQUARABLE[1]:
        centre[:width], radius = ball.centre[0], ball.radius
    if k:
        origin[:width] = axes["items"][0]
        # The origin is the first pivot as far as this float type can hold it.
        shift = origin[:width] - axes["items"][0].astype(np.float64)
        offsets[:k] = axes["places"][0] + (directions * shift).sum(axis=1)

    def work(rows: slice) -> tuple[bool, float]:
        found = _project(
            read_only(space.vectors.points(rows)),
            _Frame(origin, V, offsets),
            centre,
            radius,
            out[rows],
        )
        on_progress(rows.stop - rows.start)
        return found

    chunks = chunk_slices(space.n, (IN_PLACE_VALUES if space.vectors.in_place else BLOCK) // width)
    finite, excesses = zip(*map_chunks(work, chunks), strict=True)
    if not all(finite):
        space.check()
        raise overflow_error()
    return out, math.sqrt(sum(excesses)) if radius < np.inf else np.inf


@jit(allocates=True)
def _off_flat(X: Array, pivot: Array, V: Array, scale: float, out: Array) -> None:
    """Write the length of each x - pivot once its parts along the rows of V are gone.

    A row that cannot be the farthest may get zero. Removing the parts from the
    vector resolves lengths far below what a difference of squares would.
    """
    gap, best = np.empty(X.shape[1]), 0.0
    for i in range(len(X)):
        square = 0.0
        for f in range(len(gap)):
            gap[f] = (X[i, f] - pivot[f]) * scale
            square += gap[f] * gap[f]
        for c in range(len(V)):
            if square < best:
                break
            along = square = 0.0
            for f in range(len(gap)):
                along += gap[f] * V[c, f]
            for f in range(len(gap)):
                gap[f] -= along * V[c, f]
                square += gap[f] * gap[f]
        out[i] = 0.0 if square < best else np.sqrt(square) / scale
        best = max(best, _TIED * square)


def residuals_from(space: Space, directions: Array, pivot: Array) -> Callable[[slice], Array]:
    """Return a function for the lengths that the axes leave from some rows to a pivot."""
    point = pivot.astype(np.float64)
    size = max(np.abs(point).max(), np.abs(space.vectors.points(slice(0, _SIZED_ROWS))).max())
    scale = inverse_power_of_two(size)

    def lengths(rows: slice) -> Array:
        out = np.empty(rows.stop - rows.start)
        _off_flat(read_only(space.vectors.points(rows)), point, directions, scale, out)
        return out

    return lengths
