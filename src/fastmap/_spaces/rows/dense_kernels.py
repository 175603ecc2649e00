"""Compiled distances between dense rows.

Blocks are computed on *tiles*: sixteen rows, transposed so that one feature of
all of them fills the lanes, however few features there are.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.jit import jit, read_only
from ..._runtime.lanes import (
    CACHE_LINE,
    LANES,
    aligned_zeros,
    broadcast,
    is_double,
    lane_sum,
    load,
    load_part,
    prefetch,
    round_up_to_lanes,
    store_part,
    widen,
    zeros,
)
from ..._runtime.rounding import ceil_div
from ..._runtime.types import Array, DType
from .formulas import MAX_SAFE_SUM, MIN_SAFE_SUM, Formula, add_feature, finish_sum
from .ranges import PairRanges

_PAIRS_AHEAD = 4  # Scattered rows wait on memory, so each is fetched this many pairs early.
_FEATURES_AHEAD = 32  # Only the start of a row is fetched early, since the rest streams.
_FEATURES_A_LINE = CACHE_LINE // 8  # In float64.
_PANEL_BYTES = 2**18  # The tiles that stay in the second-level cache while many rows pass.


class SizedPoints(NamedTuple):
    """Points, with the sizes that a formula's ``finish`` takes."""

    points: Array
    """Rows of shape (n, n_features), or tiles of shape (n_tiles, n_features, LANES)."""
    sizes: Array
    """One for each row, or for each lane of each tile."""


@jit
def _shift(X: Array, centre: Array, scale: float, out: Array) -> None:
    for i in range(X.shape[0]):
        for f in range(X.shape[1]):
            out[i, f] = (X[i, f] - centre[f]) * scale


def shifted(X: Array, centre: Array, scale: float, dtype: DType, out: Array | None = None) -> Array:
    """Return (X - centre) * scale, computed in float64 and rounded once to ``dtype``."""
    if out is None:
        out = np.empty(X.shape, dtype)
    _shift(read_only(X), centre, scale, out)
    return out


def to_tiles(X: Array) -> Array:
    """Return rows as tiles of shape (n_tiles, n_features, LANES), the last padded with zeros."""
    n_rows, n_features = X.shape
    n_full, n_left_over = divmod(n_rows, LANES)
    tiles = aligned_zeros((ceil_div(n_rows, LANES), n_features, LANES), X.dtype)
    tiles[:n_full] = X[: n_full * LANES].reshape(n_full, LANES, n_features).transpose(0, 2, 1)
    tiles[n_full:, :, :n_left_over] = X[n_full * LANES :].T
    return tiles


@jit
def cross(
    formula: Formula,
    rows: SizedPoints,
    items: SizedPoints,
    ranges: PairRanges,
    finish: bool,
    out: Array,
) -> None:
    """Write the distances from rows to tiled items; without ``finish``, only the sums.

    Four rows pass a tile together: their sums in flight hide the latency of each addition.
    """
    X = rows.points
    tiles = items.points
    n_rows, n_features = X.shape
    last_row = n_rows - 1
    tile_bytes = max(n_features, 1) * LANES * X.itemsize
    panel_size = max(1, _PANEL_BYTES // tile_bytes)
    n_tiles = (ranges.stop[last_row] + LANES - 1) // LANES
    for panel_start in range(ranges.first[0] // LANES, n_tiles, panel_size):
        for i0 in range(0, n_rows, 4):
            # The last row stands in for those beyond it.
            i1 = min(i0 + 1, last_row)
            i2 = min(i0 + 2, last_row)
            i3 = min(i0 + 3, last_row)
            first_tile = max(panel_start, ranges.first[i0] // LANES)
            stop_tile = min(panel_start + panel_size, (ranges.stop[i3] + LANES - 1) // LANES)
            for tile in range(first_tile, stop_tile):
                sum0 = sum1 = sum2 = sum3 = zeros(X)
                for f in range(n_features):
                    others = load(tiles, (tile, f, 0))
                    sum0 = add_feature(formula, sum0, broadcast(X, (i0, f)), others)
                    sum1 = add_feature(formula, sum1, broadcast(X, (i1, f)), others)
                    if not is_double(X):
                        sum2 = add_feature(formula, sum2, broadcast(X, (i2, f)), others)
                        sum3 = add_feature(formula, sum3, broadcast(X, (i3, f)), others)
                # Four sums in float64 would not fit in the registers, so two wait their turn.
                if is_double(X) and i2 > i1:
                    for f in range(n_features):
                        others = load(tiles, (tile, f, 0))
                        sum2 = add_feature(formula, sum2, broadcast(X, (i2, f)), others)
                        sum3 = add_feature(formula, sum3, broadcast(X, (i3, f)), others)
                j = tile * LANES
                for i in range(i0, i3 + 1):
                    values = sum0
                    if finish:
                        size = broadcast(rows.sizes, i)
                        values = finish_sum(formula, values, size, load(items.sizes, j))
                        values = values * formula.factor
                    first_lane = ranges.first[i] - j
                    stop_lane = ranges.stop[i] - j
                    store_part(out, ranges.offsets[i] - first_lane, first_lane, stop_lane, values)
                    sum0, sum1, sum2 = sum1, sum2, sum3  # The next row's sum moves up.


def tiled(X: Array) -> SizedPoints:
    """Return rows as tiles, for `block_sums`."""
    return SizedPoints(to_tiles(X), np.zeros(round_up_to_lanes(len(X)), X.dtype))


def range_sums(
    formula: Formula, X: Array, tiles: SizedPoints, ranges: PairRanges, out: Array
) -> None:
    """Write a formula's unfinished sums between the rows of X and ranges of tiled items."""
    rows = SizedPoints(read_only(np.ascontiguousarray(X)), np.zeros(len(X), X.dtype))
    cross(formula, rows, tiles, ranges, False, out)


def block_sums(formula: Formula, X: Array, tiles: SizedPoints, n_items: int) -> Array:
    """Return a formula's unfinished sums, of shape (len(X), n_items)."""
    out = np.empty((len(X), n_items), X.dtype)
    range_sums(formula, X, tiles, PairRanges.rectangle(len(X), n_items), out.ravel())
    return out


@jit
def finish_ranges(
    formula: Formula, row_sizes: Array, item_sizes: Array, ranges: PairRanges, out: Array
) -> None:
    """Turn the sums of a block, which ``out`` holds, into distances."""
    for i in range(len(row_sizes)):
        size = broadcast(row_sizes, i)
        n_items = ranges.stop[i] - ranges.first[i]
        for t in range(0, n_items, LANES):
            position = ranges.offsets[i] + t
            sums = load_part(out, position, 0, n_items - t)
            sizes = load_part(item_sizes, ranges.first[i] + t, 0, n_items - t)
            distances = finish_sum(formula, sums, size, sizes) * formula.factor
            store_part(out, position, 0, n_items - t, distances)


@jit
def finish_pairs(formula: Formula, left_sizes: Array, right_sizes: Array, out: Array) -> None:
    """Turn the sums of separate pairs, which ``out`` holds, into distances."""
    for t in range(0, len(out), LANES):
        remaining = len(out) - t
        sums = load_part(out, t, 0, remaining)
        size_a = load_part(left_sizes, t, 0, remaining)
        size_b = load_part(right_sizes, t, 0, remaining)
        distances = finish_sum(formula, sums, size_a, size_b) * formula.factor
        store_part(out, t, 0, remaining, distances)


@jit
def sum_pairs(formula: Formula, A: Array, left: Array, B: Array, right: Array, out: Array) -> None:
    """Write the sum for each pair of rows A[left[t]], B[right[t]], in float64."""
    n_features = A.shape[1]
    for t in range(len(out)):
        sums = zeros(out)
        for f in range(0, n_features, LANES):
            a = load_part(A, (left[t], f), 0, n_features - f)
            b = load_part(B, (right[t], f), 0, n_features - f)
            sums = add_feature(formula, sums, widen(a), widen(b))
        out[t] = lane_sum(sums)


@jit(strict=True)
def lp_pairs(
    A: Array, left: Array, B: Array, right: Array, p: float, root: bool, out: Array
) -> None:
    """Write the Lp distance of each pair A[left[t]], B[right[t]] in float64.

    Sums run in feature order, as SciPy's do, so a distance that a user computed
    there and passes as a radius is usually met to the last bit. On ARM it can differ
    in that bit, because SciPy fuses each product with its addition.
    """
    n_features = A.shape[1]
    for t in range(len(left)):
        i = left[t]
        j = right[t]
        if t + _PAIRS_AHEAD < len(left):
            for f in range(0, min(n_features, _FEATURES_AHEAD), _FEATURES_A_LINE):
                prefetch(A, left[t + _PAIRS_AHEAD] * n_features + f)
                prefetch(B, right[t + _PAIRS_AHEAD] * n_features + f)
        total = 0.0
        if p == 1:
            for f in range(n_features):
                total += abs(np.float64(A[i, f]) - np.float64(B[j, f]))
            out[t] = total
            continue
        if p == 2:
            for f in range(n_features):
                total += np.square(np.float64(A[i, f]) - np.float64(B[j, f]))
            if not root or MIN_SAFE_SUM < total < MAX_SAFE_SUM:
                out[t] = np.sqrt(total) if root else total
                continue
        largest = 0.0
        for f in range(n_features):
            largest = max(largest, abs(np.float64(A[i, f]) - np.float64(B[j, f])))
        out[t] = largest
        if largest > 0 and p < np.inf:
            total = 0.0  # Relative to the largest term, powers stay in range.
            for f in range(n_features):
                total += (abs(np.float64(A[i, f]) - np.float64(B[j, f])) / largest) ** p
            out[t] = largest * total ** (1 / p)
