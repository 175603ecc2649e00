"""The compiled dynamic time warping, which takes sixteen pairs at a time, one in each lane."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.jit import helper, jit
from ..._runtime.lanes import (
    LANES,
    aligned_zeros,
    lane_max,
    load,
    load_part,
    maximum,
    minimum,
    not_above,
    store,
    where_below,
    zeros,
)
from ..._runtime.types import Array

_CHECK_EVERY = 4
"""The steps between looks at whether every pair is beyond its limit."""


class Series(NamedTuple):
    """Series laid end to end."""

    values: Array
    """Of shape (total_steps, n_channels)."""
    starts: Array
    """Where each series begins, and where the last one ends. Of shape (n_series + 1,)."""


class WarpPairs(NamedTuple):
    """Which series to compare. Each array has shape (n_pairs,)."""

    left: Array
    right: Array
    limits: Array
    """A squared distance beyond its limit may come out as infinity."""


class Scratch(NamedTuple):
    """The working memory of `warp`."""

    left: Array
    """Sixteen left series side by side, of shape (longest, n_channels, LANES)."""
    right: Array
    """Their partners, in the same shape."""
    heights: Array
    """The lengths of the left series, of shape (LANES,)."""
    widths: Array
    """The lengths of the right series."""
    costs: Array
    """The latest row of the table, of shape (longest + 1, LANES). Column j is at j + 1."""

    @classmethod
    def for_series(cls, longest: int, n_channels: int) -> "Scratch":
        """Return working memory for series of up to ``longest`` steps."""
        left, right = aligned_zeros((2, longest, n_channels, LANES), np.float64)
        heights, widths = np.empty((2, LANES))
        costs = aligned_zeros((longest + 1, LANES), np.float64)
        return cls(left, right, heights, widths, costs)


@helper
def _gather(series: Series, chosen: Array, first: int, tile: Array, lengths: Array) -> int:
    """Put the series chosen[first:first + 16] side by side, and return their greatest length.

    If there are fewer than sixteen, the last one is repeated.
    """
    longest = 0
    for lane in range(LANES):
        number = chosen[min(first + lane, len(chosen) - 1)]
        start = series.starts[number]
        length = series.starts[number + 1] - start
        lengths[lane] = length
        longest = max(longest, length)
        for channel in range(series.values.shape[1]):
            for step in range(length):
                tile[step, channel, lane] = series.values[np.uint64(start + step), channel]
    return longest


@helper
def _next_cost(square: Any, beside: Any, above: Any, diagonal: Any) -> Any:
    # The maximum prevents a fused multiply-add, which would round differently.
    return maximum(square, 0) + minimum(beside, minimum(above, diagonal))


@helper
def _fill_plain_row(a: Array, b: Array, i: int, start: int, stop: int, costs: Array) -> None:
    """Turn row i - 1 of the table into row i, for the columns from ``start`` up to ``stop``.

    This is `warp`'s inner loop for one channel and one band, where it fits in the registers.
    """
    diagonal = load(costs, (start, 0))
    beside = zeros(costs) + np.inf
    store(costs, (start, 0), beside)
    for j in range(start, stop):
        difference = load(a, (i, 0, 0)) - load(b, (j, 0, 0))
        above = load(costs, (j + 1, 0))
        beside = _next_cost(difference * difference, beside, above, diagonal)
        store(costs, (j + 1, 0), beside)
        diagonal = above


@jit
def warp(
    A: Series,
    B: Series,
    pairs: WarpPairs,
    window: int,
    first_step: int,
    stop_step: int,
    scratch: Scratch,
    out: Array,
) -> bool:
    """Write the least sum of squared differences along a warping path, for each pair.

    cost[i, j] = |a[i] - b[j]|² + min(cost[i - 1, j - 1], cost[i - 1, j], cost[i, j - 1]),
    where j - i stays less than ``window`` beyond the range from 0 to the difference in length.

    ``out`` must start as infinity. Only the rows first_step <= i < stop_step are filled in, and
    the result says whether that finished the work. If not, a call with the same ``scratch`` can
    go on from there, provided that there are at most sixteen pairs.
    """
    a = scratch.left
    b = scratch.right
    costs = scratch.costs
    infinity = zeros(costs) + np.inf
    is_finished = True
    for first in range(0, len(out), LANES):
        n_pairs = min(LANES, len(out) - first)
        lanes_in_use = (1 << n_pairs) - 1
        limits = load_part(pairs.limits, first, 0, n_pairs)
        unlimited_lanes = not_above(infinity, limits) & lanes_in_use
        has_limits = unlimited_lanes != lanes_in_use
        height = _gather(A, pairs.left, first, a, scratch.heights)
        width = _gather(B, pairs.right, first, b, scratch.widths)
        is_finished = height <= stop_step

        # Each lane's band is lows < j - i < highs. The loops cover the widest of them.
        excess = load(scratch.widths, 0) - load(scratch.heights, 0)
        lows = minimum(excess, 0) - window
        highs = maximum(excess, 0) + window
        low = -int(lane_max(0 - lows))
        high = int(lane_max(highs))
        bands_differ = lane_max(excess) + lane_max(0 - excess) > 0

        if first_step == 0:
            for j in range(width):
                store(costs, (j + 1, 0), infinity)
            store(costs, (0, 0), zeros(costs))
        for i in range(first_step, min(height, stop_step)):
            start = max(0, i + low + 1)
            stop = min(width, i + high)
            if a.shape[1] == 1 and not bands_differ:
                _fill_plain_row(a, b, i, start, stop, costs)
            else:
                diagonal = load(costs, (start, 0))
                store(costs, (start, 0), infinity)
                beside = infinity
                for j in range(start, stop):
                    difference = load(a, (i, 0, 0)) - load(b, (j, 0, 0))
                    square = difference * difference
                    for channel in range(1, a.shape[1]):
                        difference = load(a, (i, channel, 0)) - load(b, (j, channel, 0))
                        square += difference * difference
                    if bands_differ:
                        square = where_below(lows, j - i, square, infinity)
                        square = where_below(highs, j - i + 1, infinity, square)
                    above = load(costs, (j + 1, 0))
                    beside = _next_cost(square, beside, above, diagonal)
                    store(costs, (j + 1, 0), beside)
                    diagonal = above
            if not_above(load(scratch.heights, 0), i + 1):  # Some left series has ended.
                for lane in range(n_pairs):
                    if scratch.heights[lane] == i + 1:
                        out[first + lane] = costs[int(scratch.widths[lane]), lane]
            if has_limits and i % _CHECK_EVERY == 0:
                least_in_row = infinity
                for j in range(start, stop):
                    least_in_row = minimum(least_in_row, load(costs, (j + 1, 0)))
                lanes_within_limit = not_above(least_in_row, limits) & lanes_in_use
                if not lanes_within_limit:
                    is_finished = True
                    break
    return is_finished
