"""Time series under dynamic time warping."""

from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._runtime.arguments import check_count
from .._runtime.jit import read_only
from .._runtime.lanes import LANES, round_up_to_lanes
from .._runtime.overflow import overflow_error
from .._runtime.rounding import TIE
from .._runtime.threads import chunk_slices
from .._runtime.types import Array, DType, Rows
from .base import (
    DistancesTo,
    Items,
    PairsTo,
    PairsWithin,
    SearchAids,
    Space,
    as_int64,
    rescale,
    row_numbers,
)
from .containers import read_objects, unmasked
from .cost import BLOCK, LONGEST_CALL, Cost
from .objects import ListedSpace
from .rows.dense_kernels import Side, block_sums, tiled
from .rows.formulas import Excess
from .warping import Series, WarpPairs, warp

_CELL_WORK = 16  # A cell of the warping table costs as much as this many multiplications.


def _read_one(series: Any, number: int) -> Array:
    try:
        values = np.asarray(unmasked(series), np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"Series {number} is not an array of numbers: {error}") from None
    if values.ndim not in (1, 2) or values.size == 0:
        raise ValueError(
            f"Series {number} has shape {values.shape}, but metric='dtw' needs "
            "a list of non-empty series of shape (time,) or (time, channel)."
        )
    return values.reshape(len(values), -1)


def lay_out(objects: Any, first_row: int = 0) -> Series:
    """Return series end to end, refusing bad ones."""
    if getattr(objects, "ndim", 0) in (2, 3) and objects.dtype.kind in "fiub" and objects.size:
        n, length = objects.shape[:2]
        values = np.ascontiguousarray(objects, np.float64).reshape(n * length, -1)
        starts = np.arange(n + 1) * length
    else:
        parts = [_read_one(series, first_row + i) for i, series in enumerate(objects)]
        for i, part in enumerate(parts):
            if part.shape[1] != parts[0].shape[1]:
                raise ValueError(
                    f"Series {first_row + i} has {part.shape[1]} channels, and the first has "
                    f"{parts[0].shape[1]}. Give every series the shape (time, channel)."
                )
        values, starts = np.concatenate(parts), np.cumsum([0, *map(len, parts)])
    if not np.isfinite(values).all():
        at = np.argwhere(~np.isfinite(values))[0, 0]
        i = np.searchsorted(starts, at, "right") - 1
        raise ValueError(
            f"Series {first_row + i} contains NaN or infinity at step {at - starts[i]}. Fill it "
            "in. Series of unequal length go in a list, without padding."
        )
    return Series(read_only(np.ascontiguousarray(values)), starts.astype(np.int64))


class SeriesSpace(ListedSpace):
    """Series of any lengths, each of shape (time,) or (time, channel)."""

    threaded = True

    def __init__(self, X: Any, params: dict[str, Any], first_row: int = 0) -> None:
        super().__init__(read_objects(X), first_row)
        self.window = params.get("window")
        if self.window is not None:
            check_count("metric_params['window']", self.window)
        self.series = lay_out(self.objects, first_row)
        longest = int(np.diff(self.series.starts).max())
        cells = longest * min(longest, 2 * (self.window or longest)) * self.series.values.shape[1]
        # Calls far shorter than Ctrl-C needs, so that even a small job has work for all threads.
        block = int(np.clip(LONGEST_CALL // 16 // (_CELL_WORK * cells), LANES, BLOCK))
        # Scattered pairs cost the same, but ordering them by their bounds does not come free.
        self.cost = Cost(scatter=2, block=block)

    @property
    def search(self) -> SearchAids:
        return _SeriesAids(self)

    def take(self, rows: Array) -> Self:
        part = super().take(rows)
        part.series = lay_out(part.objects)
        return part

    def squared(self, others: Series, left: Array, right: Array, limits: Array | float) -> Array:
        """Return squared distances to other series; one beyond its limit may be infinite."""
        ours, channels = self.series, self.series.values.shape[1]
        if others.values.shape[1] != channels:
            raise ValueError(
                f"These series have {channels} channels, but the fitted ones have "
                f"{others.values.shape[1]}. Give every series the shape (time, channel)."
            )
        heights = ours.starts[left + 1] - ours.starts[left]
        widths = others.starts[right + 1] - others.starts[right]
        longest = int(max(heights.max(initial=1), widths.max(initial=1)))
        window = int(min(self.window or longest, longest))
        order = np.lexsort((widths, heights))  # Pairs that share lanes should be alike.
        limits, out = np.broadcast_to(limits, len(left)), np.empty(len(left))
        for part in chunk_slices(len(left), round_up_to_lanes(self.cost.block)):
            chosen, sums = order[part], np.empty(part.stop - part.start)
            pairs = WarpPairs(as_int64(left[chosen]), as_int64(right[chosen]), limits[chosen])
            warp(ours, others, pairs, window, longest, sums)
            out[chosen] = sums
        return out

    def _pairs_to(self, others: Series) -> PairsTo:
        def measure(left: Array, right: Array) -> Array:
            squares = self.squared(others, left, right, np.inf)
            if not np.isfinite(squares).all():
                raise overflow_error()
            return np.sqrt(squares)

        return measure

    def pairs_to(self, items: Items) -> PairsTo:
        return self._pairs_to(lay_out(items))

    def paired(self, left: Array, right: Array) -> Array:
        return self._pairs_to(self.series)(left, right)

    def between(self, rows: Rows, items: Items) -> Array:
        return self.distances_to(items)(rows)

    def distances_to(
        self, items: Items, unit: float = 1.0, dtype: DType = np.float64
    ) -> DistancesTo:
        return self._rectangles(lay_out(items), unit, dtype)

    def _rectangles(self, others: Series, unit: float, dtype: DType) -> DistancesTo:
        measure, m = self._pairs_to(others), len(others.starts) - 1

        def distances(rows: Rows) -> Array:
            left = row_numbers(rows, self.n)
            found = measure(np.repeat(left, m), np.tile(np.arange(m), len(left)))
            return rescale(found.reshape(-1, m), unit, dtype)

        return distances

    def upper(self, rows: slice, columns: slice) -> Array:
        i, j = row_numbers(rows, self.n), row_numbers(columns, self.n)
        out = np.zeros((len(i), len(j)))
        s, t = np.nonzero(i[:, None] < j)
        out[s, t] = self.paired(i[s], j[t])
        return out

    def _stacked(self) -> Array | None:
        """Return an array of shape (series, time, channel), if all have one length."""
        values, starts = self.series
        return None if np.ptp(np.diff(starts)) else values.reshape(self.n, starts[1], -1)

    @cached_property
    def _both_signs(self) -> Side:
        rows = self.series.values.reshape(self.n, -1)
        return tiled(np.hstack([rows, -rows]))


class _SeriesAids(SearchAids):
    """Pairs are abandoned once they are out of reach, and envelopes bound them."""

    def pairs_from(self, queries: Space) -> PairsWithin:
        def measure(left: Array, right: Array, reach: Array) -> Array:
            with np.errstate(over="ignore"):
                limits = reach**2 * (1 + TIE)
            squares = cast(SeriesSpace, queries).squared(self.space.series, left, right, limits)
            if not (np.isfinite(squares) | np.isfinite(limits)).all():
                raise overflow_error()
            return np.sqrt(squares)

        return measure

    def distances_from(self, queries: Space) -> DistancesTo:
        return cast(SeriesSpace, queries)._rectangles(self.space.series, 1.0, np.float64)

    def lower_bounds(self, queries: Space) -> DistancesTo:
        """Keogh's bound: every step is matched within the window of the query's envelope.

        It needs series of one length. Between others the bound is zero, and the
        search gains only by abandoning pairs early.
        """
        ours, theirs = self.space._stacked(), cast(SeriesSpace, queries)._stacked()

        def bounds(rows: Rows) -> Array:
            if ours is None or theirs is None or ours.shape[1:] != theirs.shape[1:]:
                return np.zeros((len(row_numbers(rows, queries.n)), self.space.n))
            span = 2 * int(min(self.space.window or ours.shape[1], ours.shape[1])) - 1
            signed = np.stack([theirs[rows], -theirs[rows]], axis=1)
            envelope = maximum_filter1d(signed, span, axis=2, mode="nearest")
            squares = block_sums(
                Excess(), envelope.reshape(len(signed), -1), self.space._both_signs, self.space.n
            )
            return np.sqrt(squares, out=squares) * (1 - TIE)

        return bounds
