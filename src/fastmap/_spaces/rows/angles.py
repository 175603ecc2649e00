"""Cosine distances in float32 from wide rows as they are, as 1 - a·b / |a|.

That takes half the arithmetic of differences, and no copy of the rows at length 1.
The form loses close pairs, which are measured again in float64.
"""

from typing import Any

import numpy as np

from ..._runtime.jit import helper, jit, read_only
from ..._runtime.lanes import (
    LANES,
    broadcast,
    lane_sum,
    load,
    load_part,
    prefetch,
    store_part,
    where_below,
    zeros,
)
from ..._runtime.types import Array, DType, Rows
from .base import float_rows
from .compiled import Frame, Prepared
from .dense_kernels import Lines, to_tiles
from .metric import RowMetric
from .products import CLOSE, PROBES, WIDE, many_are_close

_SAFE_SQUARE = 1e-30, 1e30  # A squared length outside this range is beyond float32.
_ROUNDING = 1e-26  # Of a squared gap: the most that rounding leaves between equal rows.


@jit
def _products(X: Array, tiles: Array, out: Array) -> None:
    """Write each row's product with each item, while the next rows are fetched.

    A product takes one instruction a feature, so the four sums of `cross` would leave the
    processor waiting. Six are the most that AVX2's registers hold.
    """
    (n, width), m = X.shape, out.shape[1]
    for tile in range(len(tiles)):
        for i0 in range(0, n, 6):
            i1, i2, i3 = min(i0 + 1, n - 1), min(i0 + 2, n - 1), min(i0 + 3, n - 1)
            i4, i5 = min(i0 + 4, n - 1), min(i0 + 5, n - 1)
            s0 = s1 = s2 = s3 = s4 = s5 = zeros(X)
            for f in range(width):
                if tile == 0:
                    prefetch(X, (i0 + 6) * width + 6 * f)
                others = load(tiles, (tile, f, 0))
                s0, s1 = s0 + broadcast(X, (i0, f)) * others, s1 + broadcast(X, (i1, f)) * others
                s2, s3 = s2 + broadcast(X, (i2, f)) * others, s3 + broadcast(X, (i3, f)) * others
                s4, s5 = s4 + broadcast(X, (i4, f)) * others, s5 + broadcast(X, (i5, f)) * others
            for i in range(i0, i5 + 1):
                store_part(out, (i, tile * LANES), 0, m - tile * LANES, s0)
                s0, s1, s2, s3, s4 = s1, s2, s3, s4, s5


@helper
def _inverse_length(X: Array, i: int) -> float:
    """Return 1 / |row|, or NaN for a row that float32 cannot square."""
    sums = zeros(X)
    for f in range(0, X.shape[1], LANES):
        values = load_part(X, (i, f), 0, X.shape[1] - f)
        sums += values * values
    square = lane_sum(sums)
    return 1 / np.sqrt(square) if _SAFE_SQUARE[0] < square < _SAFE_SQUARE[1] else np.nan


@helper
def _by_differences(X: Array, i: int, points: Array, j: int) -> float:
    width, square = X.shape[1], 0.0
    for f in range(width):
        square += np.square(np.float64(X[i, f]))
    scale = 1 / np.sqrt(square) if square > 0 else 0.0
    gap = np.square((square == 0) - points[j, width])  # The axis of zero rows.
    for f in range(width):
        gap += np.square(X[i, f] * scale - points[j, f])
    return 0.0 if gap < _ROUNDING else gap / 2


@jit
def _finish(X: Array, points: Array, factor: float, out: Array) -> None:
    """Turn products into distances, and measure again the pairs that they lose."""
    n, m = out.shape
    for i in range(n):
        scale, sums = _inverse_length(X, i), zeros(out)
        for j in range(0, m, LANES):
            left = 1 - load_part(out, (i, j), 0, m - j) * scale
            found = where_below(left, CLOSE, np.nan, left) * factor
            store_part(out, (i, j), 0, m - j, found)
            sums += found
        for j in range(m if np.isnan(lane_sum(sums)) else 0):
            if np.isnan(out[i, j]):
                out[i, j] = factor * _by_differences(X, i, points, j)


def suits_angles(metric: RowMetric, X: Array, dtype: DType) -> bool:
    """Say whether these rows can be read as they are, for distances of this float type."""
    return metric.is_angle and X.dtype == dtype == np.float32 and X.shape[1] >= WIDE


def by_angles(points: Array, frame: Frame, unit: float) -> Prepared | None:
    """Prepare to measure rows against all of some points; None if many of those are close."""
    units = points[:, :-1].astype(np.float32)
    if many_are_close(units[:: -(-len(units) // PROBES)]):
        return None
    tiles = to_tiles(units)

    def fill(space: Any, rows: Rows, _: Lines, out: Array) -> None:
        X, block = read_only(float_rows(space.X, rows)), out.reshape(-1, len(points))
        _products(X, tiles, block)
        _finish(X, read_only(points), 1 / unit, block)

    return Prepared(frame, fill)
