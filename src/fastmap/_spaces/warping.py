"""The compiled dynamic time warping, of sixteen pairs at a time."""

from typing import NamedTuple

import numpy as np

from .._runtime.jit import helper, jit
from .._runtime.lanes import (
    LANES,
    lane_max,
    load,
    load_part,
    maximum,
    minimum,
    not_above,
    store,
    store_part,
    where_below,
    zeros,
)
from .._runtime.types import Array

_CHECK_EVERY = 4  # Steps between looks at whether every pair is beyond its limit.


class Series(NamedTuple):
    """Series laid end to end."""

    values: Array
    """Of shape (steps, channels)."""
    starts: Array
    """Where each begins, and where the last ends."""


class WarpPairs(NamedTuple):
    """Which series to compare."""

    left: Array
    right: Array
    limits: Array
    """A squared distance beyond its limit may come out as infinity."""


@helper
def _gather(series: Series, chosen: Array, first: int, tile: Array, lengths: Array) -> int:
    """Put sixteen series side by side, repeating the last; return the longest length."""
    longest = 0
    for lane in range(LANES):
        s = chosen[min(first + lane, len(chosen) - 1)]
        start, length = series.starts[s], series.starts[s + 1] - series.starts[s]
        lengths[lane] = length
        longest = max(longest, length)
        for c in range(series.values.shape[1]):
            for t in range(length):
                tile[t, c, lane] = series.values[np.uint64(start + t), c]
    return longest


@jit(allocates=True)
def warp(A: Series, B: Series, pairs: WarpPairs, window: int, longest: int, out: Array) -> None:
    """Write the least sum of squared differences along a path, for each pair.

    cost[i, j] = |a[i] - b[j]|² + min(cost[i - 1, j - 1], cost[i - 1, j], cost[i, j - 1]),
    where j - i stays less than ``window`` beyond the range from 0 to the difference in length.
    """
    channels = A.values.shape[1]
    a, b = np.zeros((longest, channels, LANES)), np.zeros((longest, channels, LANES))
    costs, heights, widths = np.empty((longest + 1, LANES)), np.empty(LANES), np.empty(LANES)
    far = zeros(costs) + np.inf
    for first in range(0, len(out), LANES):
        count = min(LANES, len(out) - first)
        height = _gather(A, pairs.left, first, a, heights)
        width = _gather(B, pairs.right, first, b, widths)
        extra = load(widths, 0) - load(heights, 0)
        lows, highs = minimum(extra, 0) - window, maximum(extra, 0) + window
        low, high = -int(lane_max(0 - lows)), int(lane_max(highs))
        ragged = lane_max(extra) + lane_max(0 - extra) > 0
        limits = load_part(pairs.limits, first, 0, count)
        for j in range(width + 1):  # Row j + 1 holds column j, after one for the corner.
            store(costs, (j, 0), far if j else zeros(costs))
        store_part(out, first, 0, count, far)
        for i in range(height):
            start = max(0, i + low + 1)
            diagonal, beside, least = load(costs, (start, 0)), far, far
            store(costs, (start, 0), far)
            for j in range(start, min(width, i + high)):
                gap = load(a, (i, 0, 0)) - load(b, (j, 0, 0))
                square = gap * gap
                for c in range(1, channels):
                    gap = load(a, (i, c, 0)) - load(b, (j, c, 0))
                    square += gap * gap
                if ragged:
                    square = where_below(lows, j - i, square, far)
                    square = where_below(highs, j - i + 1, far, square)
                above = load(costs, (j + 1, 0))
                # The maximum stops a fused multiply-add, which would round otherwise.
                beside = maximum(square, 0) + minimum(beside, minimum(above, diagonal))
                store(costs, (j + 1, 0), beside)
                diagonal, least = above, minimum(least, beside)
            if not_above(load(heights, 0), i + 1):
                for lane in range(count):
                    if heights[lane] == i + 1:
                        out[first + lane] = costs[int(widths[lane]), lane]
            if i % _CHECK_EVERY == 0 and not not_above(least, limits) & ((1 << count) - 1):
                break
