"""Cosine distances in float32 from wide rows as they are, as 1 - a·b / |a|.

That takes half the arithmetic of differences, and no copy of the rows at length 1.
The form loses close pairs, which are measured again in float64.
"""

from typing import Any

import numpy as np

from ..._runtime.jit import frozen, helper, jit
from ..._runtime.lanes import LANES, load_part, padded, total, zeros
from ..._runtime.types import Array, DType, Rows
from .base import float_rows
from .compiled import Frame, Prepared
from .dense_kernels import Lines, Side, cross, to_tiles
from .formulas import Angle
from .metric import RowMetric
from .products import CLOSE, PROBES, WIDE, many_are_close

_SAFE_SQUARE = 1e-30, 1e30  # A squared length outside this range is beyond float32.
_ROUNDING = 1e-26  # Of a squared gap: the most that rounding leaves between equal rows.


@jit
def _inverse_lengths(X: Array, out: Array) -> None:
    """Write 1 / |row|, or NaN for a row that float32 cannot square."""
    for i in range(len(X)):
        sums = zeros(X)
        for f in range(0, X.shape[1], LANES):
            values = load_part(X, (i, f), 0, X.shape[1] - f)
            sums += values * values
        square = total(sums)
        out[i] = 1 / np.sqrt(square) if _SAFE_SQUARE[0] < square < _SAFE_SQUARE[1] else np.nan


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
def _mend(X: Array, points: Array, lines: Lines, factor: float, out: Array) -> None:
    """Measure again the pairs that are NaN."""
    for i in range(len(X)):
        at, count, sums = lines.at[i], lines.last[i] - lines.first[i], zeros(out)
        for t in range(0, count, LANES):
            sums += load_part(out, at + t, 0, count - t)
        for t in range(count if np.isnan(total(sums)) else 0):
            if np.isnan(out[at + t]):
                out[at + t] = factor * _by_differences(X, i, points, lines.first[i] + t)


def suits_angles(metric: RowMetric, X: Array, dtype: DType) -> bool:
    """Say whether these rows can be read as they are, for distances of this float type."""
    return metric.is_angle and X.dtype == dtype == np.float32 and X.shape[1] >= WIDE


def by_angles(points: Array, frame: Frame, unit: float) -> Prepared | None:
    """Prepare to measure rows against the points of items; None if many of those are close."""
    units = points[:, :-1].astype(np.float32)
    if many_are_close(units[:: -(-len(units) // PROBES)]):
        return None
    formula, theirs = (
        Angle(1 / unit, (CLOSE,)),
        Side(to_tiles(units), np.zeros(padded(len(units)), np.float32)),
    )

    def fill(space: Any, rows: Rows, lines: Lines, out: Array) -> None:
        X = frozen(float_rows(space.X, rows))
        ours = Side(X, np.empty(len(X), np.float32))
        _inverse_lengths(*ours)
        cross(formula, ours, theirs, lines, True, out)
        _mend(X, frozen(points), lines, formula.factor, out)

    return Prepared(frame, fill)
