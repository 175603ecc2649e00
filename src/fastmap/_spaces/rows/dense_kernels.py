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
from ..._runtime.types import Array, DType
from .formulas import SAFE_SUM, Formula, add_feature, finish_sum

# Scattered rows wait on memory, so the start of each is fetched early. The rest streams.
_PAIRS_AHEAD, _FEATURES_AHEAD = 4, 32
_PANEL_BYTES = 2**18  # Of tiles that stay in the second-level cache while many rows pass.


class Lines(NamedTuple):
    """Pairs to measure: row i with the items first[i]..last[i]-1, stored from ``at[i]``."""

    first: Array
    last: Array
    at: Array
    """One longer than the others: its last entry counts the pairs."""

    @classmethod
    def between(cls, first: Array, last: Array) -> "Lines":
        """Return lines that are stored one after another. Neither end may ever fall."""
        at = np.zeros(len(first) + 1, np.int64)
        np.cumsum(last - first, out=at[1:])
        return cls(first, last, at)

    @classmethod
    def rectangle(cls, height: int, width: int) -> "Lines":
        """Return the lines of every row with every item."""
        at = np.arange(0, (height + 1) * width, width)
        return cls(np.zeros(height, np.int64), np.full(height, width), at)

    def pairs_at(self, positions: Array) -> tuple[Array, Array]:
        """Return the row and the item of some stored pairs."""
        rows = np.searchsorted(self.at, positions, "right") - 1
        return rows, positions - self.at[rows] + self.first[rows]


class Side(NamedTuple):
    """Points, as rows or as tiles, with the sizes that a formula's ``finish`` takes."""

    points: Array
    sizes: Array


@jit
def _shift(X: Array, centre: Array, scale: float, out: Array) -> None:
    for i in range(X.shape[0]):
        for f in range(X.shape[1]):
            out[i, f] = (X[i, f] - centre[f]) * scale


def shifted(X: Array, centre: Array, scale: float, dtype: DType, out: Array | None = None) -> Array:
    """Return (X - centre) * scale, rounded once."""
    out = np.empty(X.shape, dtype) if out is None else out
    _shift(read_only(X), centre, scale, out)
    return out


def to_tiles(X: Array) -> Array:
    """Return rows as tiles, of shape (tile, feature, lane)."""
    (n, width), whole = X.shape, len(X) // LANES
    tiles = aligned_zeros((round_up_to_lanes(n) // LANES, width, LANES), X.dtype)
    tiles[:whole] = X[: whole * LANES].reshape(whole, LANES, width).transpose(0, 2, 1)
    tiles[whole:, :, : n % LANES] = X[whole * LANES :].T
    return tiles


@jit
def cross(formula: Formula, A: Side, B: Side, lines: Lines, finish: bool, out: Array) -> None:
    """Write the distances, or else the bare sums, from A's rows to those in B's tiles.

    Four rows pass a tile together: their sums in flight hide the latency of each addition.
    """
    X, tiles = A.points, B.points
    n, width = X.shape
    panel = max(1, _PANEL_BYTES // (max(width, 1) * LANES * X.itemsize))
    for start in range(lines.first[0] // LANES, (lines.last[n - 1] - 1) // LANES + 1, panel):
        for i0 in range(0, n, 4):
            i1, i2, i3 = min(i0 + 1, n - 1), min(i0 + 2, n - 1), min(i0 + 3, n - 1)
            end = min(start + panel, (lines.last[i3] - 1) // LANES + 1)
            for tile in range(max(start, lines.first[i0] // LANES), end):
                s0 = s1 = s2 = s3 = zeros(X)
                for f in range(width):
                    others = load(tiles, (tile, f, 0))
                    s0 = add_feature(formula, s0, broadcast(X, (i0, f)), others)
                    s1 = add_feature(formula, s1, broadcast(X, (i1, f)), others)
                    if not is_double(X):
                        s2 = add_feature(formula, s2, broadcast(X, (i2, f)), others)
                        s3 = add_feature(formula, s3, broadcast(X, (i3, f)), others)
                # Four sums in float64 would not fit in the registers.
                for f in range(width if is_double(X) and i2 > i1 else 0):
                    others = load(tiles, (tile, f, 0))
                    s2 = add_feature(formula, s2, broadcast(X, (i2, f)), others)
                    s3 = add_feature(formula, s3, broadcast(X, (i3, f)), others)
                j = tile * LANES
                for i in range(i0, i3 + 1):
                    if finish:
                        s0 = finish_sum(formula, s0, broadcast(A.sizes, i), load(B.sizes, j))
                        s0 = s0 * formula.factor
                    first = lines.first[i]
                    store_part(out, lines.at[i] + j - first, first - j, lines.last[i] - j, s0)
                    s0, s1, s2 = s1, s2, s3


def tiled(X: Array) -> Side:
    """Return rows as tiles, for `block_sums`."""
    return Side(to_tiles(X), np.zeros(round_up_to_lanes(len(X)), X.dtype))


def block_sums(formula: Formula, X: Array, tiles: Side, m: int) -> Array:
    """Return a formula's bare sums between rows and m tiled ones."""
    out = np.empty((len(X), m), X.dtype)
    rows = Side(read_only(np.ascontiguousarray(X)), np.zeros(len(X), X.dtype))
    cross(formula, rows, tiles, Lines.rectangle(len(X), m), False, out.ravel())
    return out


@jit
def finish_lines(formula: Formula, ours: Array, theirs: Array, lines: Lines, out: Array) -> None:
    """Turn stored sums into distances, given the sizes of the rows and of the items."""
    for i in range(len(ours)):
        first, count = lines.first[i], lines.last[i] - lines.first[i]
        for t in range(0, count, LANES):
            sums = load_part(out, lines.at[i] + t, 0, count - t)
            sizes = load_part(theirs, first + t, 0, count - t)
            distances = finish_sum(formula, sums, broadcast(ours, i), sizes) * formula.factor
            store_part(out, lines.at[i] + t, 0, count - t, distances)


@jit
def finish_pairs(formula: Formula, ours: Array, theirs: Array, out: Array) -> None:
    """Turn the sums of separate pairs into distances, given the sizes of each."""
    for t in range(0, len(out), LANES):
        left = len(out) - t
        a, b = load_part(ours, t, 0, left), load_part(theirs, t, 0, left)
        distances = finish_sum(formula, load_part(out, t, 0, left), a, b) * formula.factor
        store_part(out, t, 0, left, distances)


@jit
def sum_pairs(formula: Formula, A: Array, left: Array, B: Array, right: Array, out: Array) -> None:
    """Write the sum for each pair of rows A[left[t]], B[right[t]], in float64."""
    for t in range(len(out)):
        sums = zeros(out)
        for f in range(0, A.shape[1], LANES):
            rest = A.shape[1] - f
            a, b = load_part(A, (left[t], f), 0, rest), load_part(B, (right[t], f), 0, rest)
            sums = add_feature(formula, sums, widen(a), widen(b))
        out[t] = lane_sum(sums)


@jit(strict=True)
def lp_pairs(
    A: Array, left: Array, B: Array, right: Array, p: float, root: bool, out: Array
) -> None:
    """Write the Lp distance of each pair A[left[t]], B[right[t]] in float64.

    Sums run in feature order, as SciPy's do, so a distance that a user computed
    there and passes as a radius is met to the last bit.
    """
    for t in range(len(left)):
        i, j = left[t], right[t]
        if t + _PAIRS_AHEAD < len(left):
            for f in range(0, min(A.shape[1], _FEATURES_AHEAD), CACHE_LINE // 8):
                prefetch(A, left[t + _PAIRS_AHEAD] * A.shape[1] + f)
                prefetch(B, right[t + _PAIRS_AHEAD] * A.shape[1] + f)
        total = 0.0
        if p == 2:
            for f in range(A.shape[1]):
                total += np.square(np.float64(A[i, f]) - np.float64(B[j, f]))
            if not root or SAFE_SUM[0] < total < SAFE_SUM[1]:
                out[t] = np.sqrt(total) if root else total
                continue
        if p == 1:
            for f in range(A.shape[1]):
                total += abs(np.float64(A[i, f]) - np.float64(B[j, f]))
            out[t] = total
            continue
        top = 0.0
        for f in range(A.shape[1]):
            top = max(top, abs(np.float64(A[i, f]) - np.float64(B[j, f])))
        out[t] = top
        if top > 0 and p < np.inf:
            total = 0.0  # Relative to the largest term, powers stay in range.
            for f in range(A.shape[1]):
                total += (abs(np.float64(A[i, f]) - np.float64(B[j, f])) / top) ** p
            out[t] = top * total ** (1 / p)
