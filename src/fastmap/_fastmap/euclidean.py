"""The short cut for dense Euclidean rows, where FastMap is an orthogonal projection.

The pivots' lines are made orthonormal once, and each row is read once for all axes.
Each kernel stands beside the NumPy that it replaces, which serves small inputs.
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
from .._runtime.overflow import finite_coordinates, overflow_error
from .._runtime.progress import ProgressCallback
from .._runtime.rounding import ceil_div, inverse_power_of_two
from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.cost import BLOCK
from .axes import Axes, make_axes
from .outliers import Ball

_AXES_AT_ONCE = 4  # Their sums stay in registers while a row is read.
_VALUES_PER_CHUNK = 2**19  # Of rows read in place: a few tenths of a millisecond.
_SHORTEST_SQUARABLE = 1e-15  # float32 holds the square of such a length with room to spare,
_LONGEST_SQUARABLE = 1e15  # and of such a one.
_NEARLY_FARTHEST = 0.999  # Rows this near the longest square are measured in full, for ties.
_ROWS_FOR_SCALE = 16  # Enough to tell the data's order of magnitude.


def axes_from_vectors(pivots: Array) -> Axes:
    """Return the axes of Euclidean pivots, of shape (2k, n_features); of one row, none."""
    if len(pivots) < 2:
        return make_axes(pivots, np.empty((0, 0)), np.empty((0, pivots.shape[1])))
    points = pivots.astype(np.float64)
    with np.errstate(over="ignore", invalid="ignore"):  # Projecting reports an overflow.
        lines = points[1::2] - points[::2]
        Q, R = np.linalg.qr(lines.T)
        directions = np.ascontiguousarray((Q * np.copysign(1.0, R.diagonal())).T)
        from_first = (points - points[0]) @ directions.T
        places = from_first - from_first[::2].diagonal()  # Each axis starts at its pivot a.
    return make_axes(pivots, places, directions)


class _PaddedAxes(NamedTuple):
    """Axes in the rows' float type. Features are padded to whole lanes, and axes to fours."""

    origin: Array
    directions: Array
    offsets: Array
    """The coordinates of the origin."""


@jit(strict=True)
def _project(
    X: Array, axes: _PaddedAxes, centre: Array, radius: float, Y: Array
) -> tuple[bool, float]:
    """Write Y = (X - origin) directionsᵀ + offsets, and say whether all of it is finite.

    Subtracting first keeps shifted data accurate. A NaN or an infinity in a row
    reaches its coordinates, so this one pass also checks the input. It also returns the
    sum of the squared distances by which rows lie outside a ball, if its radius is finite.
    """
    origin, directions, offsets = axes
    n_features = X.shape[1]
    in_whole_lanes = n_features - n_features % LANES
    nan_if_not_finite = np.float32(0)
    squared_excess = 0.0
    for i in range(len(X)):
        for axis in range(0, len(directions), _AXES_AT_ONCE):
            sum0 = sum1 = sum2 = sum3 = zeros(X)
            for f in range(0, n_features, LANES):
                is_whole = f < in_whole_lanes
                row = load(X, (i, f)) if is_whole else load_part(X, (i, f), 0, n_features - f)
                prefetch(X, i * n_features + f + LOOKAHEAD)
                x = row - load(origin, f)
                sum0 += x * load(directions, (axis, f))
                sum1 += x * load(directions, (axis + 1, f))
                sum2 += x * load(directions, (axis + 2, f))
                sum3 += x * load(directions, (axis + 3, f))
            sums = (lane_sum(sum0), lane_sum(sum1), lane_sum(sum2), lane_sum(sum3))
            for extra in range(_AXES_AT_ONCE):
                if axis + extra < Y.shape[1]:
                    value = sums[extra] + offsets[axis + extra]
                    Y[i, axis + extra] = value
                    nan_if_not_finite += np.float32(value - value)
        if radius < np.inf:
            squares = zeros(X)
            for f in range(0, n_features, LANES):
                is_whole = f < in_whole_lanes
                row = load(X, (i, f)) if is_whole else load_part(X, (i, f), 0, n_features - f)
                x = row - load(centre, f)
                squares += x * x
            square = lane_sum(squares)
            if square > radius * radius:
                excess = math.sqrt(square) - radius
                squared_excess += excess * excess
    return nan_if_not_finite == 0, squared_excess


def _project_in_numpy(space: Space, axes: Axes, n_components: int) -> Array:
    space.check()
    directions = cast(Array, axes["directions"])
    Y = np.zeros((space.n, n_components))
    if len(directions):
        with np.errstate(over="ignore", invalid="ignore"):
            origin = axes["items"][0].astype(np.float64)
            X = space.vectors.points(slice(0, space.n))
            gaps = np.ascontiguousarray(X - origin)
            # BLAS is not used, because its rounding depends on a row's place in the block.
            Y[:, : len(directions)] = np.einsum("ij,kj->ik", gaps, directions) + axes["places"][0]
    return finite_coordinates(Y, space.dtype)


def _pad(axes: Axes, n_components: int, space: Space) -> _PaddedAxes:
    directions = cast(Array, axes["directions"])
    n_axes, n_features = directions.shape
    n_padded = ceil_div(n_components, _AXES_AT_ONCE) * _AXES_AT_ONCE
    vectors = aligned_zeros((1 + n_padded, round_up_to_lanes(n_features)), space.dtype)
    padded = _PaddedAxes(vectors[0], vectors[1:], np.zeros(n_padded, space.dtype))
    if n_axes:
        # The origin is the first pivot, as nearly as the rows' float type can hold it.
        first_pivot = axes["items"][0].astype(np.float64)
        padded.origin[:n_features] = first_pivot
        padded.directions[:n_axes, :n_features] = directions
        shift = padded.origin[:n_features] - first_pivot
        padded.offsets[:n_axes] = axes["places"][0] + (directions * shift).sum(axis=1)
    return padded


def project_vectors(
    space: Space,
    axes: Axes,
    n_components: int,
    on_progress: ProgressCallback,
    ball: Ball | None = None,
    compiled: bool = True,
) -> tuple[Array, float]:
    """Return `project` of Euclidean rows and, from the same pass, their `Outliers.excess`.

    The excess is infinite where it was not measured: without a ball or a kernel, or if the
    rows' float type cannot hold the squares.
    """
    if not compiled:
        Y = _project_in_numpy(space, axes, n_components)
        on_progress(space.n)
        return Y, np.inf
    n_features = axes["items"].shape[1]
    padded = _pad(axes, n_components, space)
    centre = np.zeros_like(padded.origin)
    radius = np.inf
    if ball is not None and _SHORTEST_SQUARABLE < ball.radius < _LONGEST_SQUARABLE:
        centre[:n_features] = ball.centre[0]
        radius = ball.radius
    Y = np.zeros((space.n, n_components), space.dtype)

    def work(rows: slice) -> tuple[bool, float]:
        result = _project(read_only(space.vectors.points(rows)), padded, centre, radius, Y[rows])
        on_progress(rows.stop - rows.start)
        return result

    values_per_chunk = _VALUES_PER_CHUNK if space.vectors.in_place else BLOCK
    chunks = chunk_slices(space.n, values_per_chunk // n_features)
    are_finite, squared_excesses = zip(*map_chunks(work, chunks), strict=True)
    if not all(are_finite):
        space.check()  # Names the row, if the fault is in the input.
        raise overflow_error()
    return Y, math.sqrt(sum(squared_excesses)) if radius < np.inf else np.inf


@jit
def _residual_lengths(
    X: Array, pivot: Array, directions: Array, scale: float, gap: Array, out: Array
) -> None:
    """Write the length of each x - pivot once its parts along the directions are gone.

    A row that cannot be the farthest may get zero. Removing the parts from the vector,
    which ``gap`` holds, resolves lengths far below what a difference of squares would.
    """
    longest_square = 0.0
    for i in range(len(X)):
        square = 0.0
        for f in range(len(gap)):
            gap[f] = (X[i, f] - pivot[f]) * scale
            square += gap[f] * gap[f]
        for axis in range(len(directions)):
            if square < longest_square:
                break
            along = 0.0
            for f in range(len(gap)):
                along += gap[f] * directions[axis, f]
            square = 0.0
            for f in range(len(gap)):
                gap[f] -= along * directions[axis, f]
                square += gap[f] * gap[f]
        out[i] = 0.0 if square < longest_square else math.sqrt(square) / scale
        if _NEARLY_FARTHEST * square > longest_square:
            longest_square = _NEARLY_FARTHEST * square


def residuals_from(
    space: Space, directions: Array, pivot: Array, compiled: bool = True
) -> Callable[[slice], Array]:
    """Return a function for what the axes leave of some rows' distances to a pivot."""
    point = pivot.astype(np.float64)
    some_rows = space.vectors.points(slice(0, _ROWS_FOR_SCALE))
    scale = inverse_power_of_two(max(np.abs(point).max(), np.abs(some_rows).max()))

    def in_numpy(rows: slice) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            gaps = (space.vectors.points(rows) - point) * scale
            gaps -= (gaps @ directions.T) @ directions
            return np.linalg.norm(gaps, axis=1) / scale

    def in_kernel(rows: slice) -> Array:
        X = read_only(space.vectors.points(rows))
        lengths = np.empty(len(X))
        _residual_lengths(X, point, directions, scale, np.empty(len(point)), lengths)
        return lengths

    return in_kernel if compiled else in_numpy
