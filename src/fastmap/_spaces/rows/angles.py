"""Cosine distances in float32 from wide rows as they are, as 1 - a·b / |a| for unit vectors b.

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
from ..._runtime.rounding import ceil_div
from ..._runtime.types import Array, DType, Rows
from .base import float_rows
from .compiled import BlockKernel
from .dense_kernels import to_tiles
from .metric import RowMetric
from .products import MIN_FEATURES, N_PROBES, many_are_close
from .ranges import PairRanges
from .scaling import Scaling
from .scipy_tables import MIN_SQUARED_GAP

_MIN_SQUARED_LENGTH = 1e-30  # A smaller one has lost terms to float32's underflow.
_MAX_SQUARED_LENGTH = 1e30  # A larger one is too near to float32's overflow.
_ROUNDING = 1e-26  # The largest squared gap that rounding leaves between equal rows.


@jit
def _products(X: Array, tiles: Array, out: Array) -> None:
    """Write each row's product with each tiled item, while the next rows are fetched.

    A product takes one instruction a feature, so the four sums of `cross` would leave the
    processor waiting. Six are the most that AVX2's registers hold.
    """
    n_rows, n_features = X.shape
    n_items = out.shape[1]
    last_row = n_rows - 1
    for tile in range(len(tiles)):
        j = tile * LANES
        for i0 in range(0, n_rows, 6):
            # The last row stands in for those beyond it.
            i1 = min(i0 + 1, last_row)
            i2 = min(i0 + 2, last_row)
            i3 = min(i0 + 3, last_row)
            i4 = min(i0 + 4, last_row)
            i5 = min(i0 + 5, last_row)
            sum0 = sum1 = sum2 = sum3 = sum4 = sum5 = zeros(X)
            for f in range(n_features):
                if tile == 0:
                    prefetch(X, (i0 + 6) * n_features + 6 * f)
                others = load(tiles, (tile, f, 0))
                sum0 += broadcast(X, (i0, f)) * others
                sum1 += broadcast(X, (i1, f)) * others
                sum2 += broadcast(X, (i2, f)) * others
                sum3 += broadcast(X, (i3, f)) * others
                sum4 += broadcast(X, (i4, f)) * others
                sum5 += broadcast(X, (i5, f)) * others
            for i in range(i0, i5 + 1):
                store_part(out, (i, j), 0, n_items - j, sum0)
                sum0, sum1, sum2, sum3, sum4 = sum1, sum2, sum3, sum4, sum5  # The next moves up.


@helper
def _inverse_length(X: Array, i: int) -> float:
    """Return 1 / |X[i]|, or NaN for a row that float32 cannot square."""
    n_features = X.shape[1]
    sums = zeros(X)
    for f in range(0, n_features, LANES):
        values = load_part(X, (i, f), 0, n_features - f)
        sums += values * values
    squared_length = lane_sum(sums)
    if _MIN_SQUARED_LENGTH < squared_length < _MAX_SQUARED_LENGTH:
        return 1 / np.sqrt(squared_length)
    return np.nan


@helper
def _exact_distance(X: Array, i: int, points: Array, j: int) -> float:
    """Return the distance from row i to the cosine point j, from differences in float64."""
    n_features = X.shape[1]
    squared_length = 0.0
    for f in range(n_features):
        squared_length += np.square(np.float64(X[i, f]))
    scale = 1 / np.sqrt(squared_length) if squared_length > 0 else 0.0
    on_extra_axis = 1.0 if squared_length == 0 else 0.0
    squared_gap = np.square(on_extra_axis - points[j, n_features])
    for f in range(n_features):
        squared_gap += np.square(X[i, f] * scale - points[j, f])
    return 0.0 if squared_gap < _ROUNDING else squared_gap / 2


@jit
def _finish(X: Array, points: Array, factor: float, out: Array) -> None:
    """Turn the products in ``out`` into distances, and measure the close pairs again."""
    n_rows, n_items = out.shape
    for i in range(n_rows):
        scale = _inverse_length(X, i)
        row_total = zeros(out)  # It is NaN if any distance is.
        for j in range(0, n_items, LANES):
            distances = 1 - load_part(out, (i, j), 0, n_items - j) * scale
            distances = where_below(distances, MIN_SQUARED_GAP, np.nan, distances) * factor
            store_part(out, (i, j), 0, n_items - j, distances)
            row_total += distances
        if np.isnan(lane_sum(row_total)):
            for j in range(n_items):
                if np.isnan(out[i, j]):
                    out[i, j] = factor * _exact_distance(X, i, points, j)


def suits_angles(metric: RowMetric, X: Array, dtype: DType) -> bool:
    """Say whether these rows can be read as they are, for distances of this float type."""
    all_float32 = X.dtype == np.float32 and dtype == np.float32
    return metric.is_angle and all_float32 and X.shape[1] >= MIN_FEATURES


def angle_kernel(points: Array, scaling: Scaling, unit: float) -> BlockKernel | None:
    """Prepare to measure rows against all of some cosine points; None if many are close."""
    unit_vectors = points[:, :-1].astype(np.float32)
    probes = unit_vectors[:: ceil_div(len(points), N_PROBES)]
    if many_are_close(probes):
        return None
    tiles = to_tiles(unit_vectors)

    def write(space: Any, rows: Rows, ranges: PairRanges, out: Array) -> None:
        X = read_only(float_rows(space.X, rows))
        block = out.reshape(len(X), len(points))
        _products(X, tiles, block)
        _finish(X, read_only(points), 1 / unit, block)

    return BlockKernel(scaling, write)
