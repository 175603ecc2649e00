"""The space of time series under dynamic time warping."""

from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from ..._runtime.lanes import LANES, round_up_to_lanes
from ..._runtime.overflow import overflow_error
from ..._runtime.rounding import TIE
from ..._runtime.threads import chunk_slices, stop_if_interrupted
from ..._runtime.types import Array, DType, Rows
from ..base import DistancesTo, Items, PairsTo, PairsWithin, Space, as_int64, rescale, row_numbers
from ..cost import BLOCK, Cost
from ..objects import ListedSpace
from ..rows.dense_kernels import block_sums, tiled
from ..rows.formulas import Excess
from ..search_aids import SearchAids
from ..spec import MetricSpec
from .reading import (
    align_channels,
    channel_labels,
    check_window,
    lay_out,
    read_series,
    warn_if_channels_first,
)
from .warping import Scratch, Series, WarpPairs, warp

_CELLS_A_CALL = 2**24
"""Cells of warping tables in one call: milliseconds, so a small job has work for all threads."""

_MAX_CELLS_A_CALL = 2**28
"""A call on very long series stops after so many cells, a tenth of a second, to hear Ctrl-C."""


def _cells_a_step(longest: int, window: int | None, n_channels: int) -> int:
    """Return about how many cells one row of a warping table has, over all channels."""
    band = longest if window is None else min(longest, 2 * int(window))
    return band * n_channels


def _pairs_a_call(cells_a_pair: int) -> int:
    return min(max(_CELLS_A_CALL // cells_a_pair, LANES), BLOCK)


class SeriesSpace(ListedSpace):
    """Series of any lengths, each of shape (time,) or (time, channel)."""

    threaded = True

    def __init__(self, X: Any, params: dict[str, Any], first_row: int = 0) -> None:
        super().__init__(read_series(X, first_row), first_row)
        self.series = lay_out(self.objects, first_row)
        self.window = params.get("window")
        longest = int(np.diff(self.series.starts).max())
        check_window(self.window, longest)
        cells_a_pair = longest * _cells_a_step(longest, self.window, self.series.values.shape[1])
        # Scattered pairs cost the same, but ordering them by their bounds does not come free.
        self.cost = Cost(scatter=2, block=_pairs_a_call(cells_a_pair))

    @property
    def search(self) -> SearchAids:
        return _SeriesAids(self)

    def warn_if_unsuitable(self) -> None:
        warn_if_channels_first(self.series)

    def take(self, rows: Array) -> Self:
        part = super().take(rows)
        part.series = lay_out(part.objects)
        return part

    def squared(self, others: Series, left: Array, right: Array, limits: Array | float) -> Array:
        """Return the squared distance from each series left[t] to right[t] of the ``others``.

        One that is beyond its limit may come out as infinity.
        """
        ours = self.series
        n_channels = ours.values.shape[1]
        if others.values.shape[1] != n_channels:
            raise ValueError(
                f"These series have {n_channels} channels, but the fitted ones have "
                f"{others.values.shape[1]}. Give every series the shape (time, channel)."
            )
        heights = ours.starts[left + 1] - ours.starts[left]
        widths = others.starts[right + 1] - others.starts[right]
        longest = int(max(heights.max(initial=1), widths.max(initial=1)))
        window = longest if self.window is None else int(min(self.window, longest))
        # The band is as much wider than the window as the lengths differ.
        half_band = window + int(np.abs(heights - widths).max(initial=0)) // 2
        cells_a_step = _cells_a_step(longest, half_band, n_channels)
        pairs_a_call = round_up_to_lanes(_pairs_a_call(longest * cells_a_step))
        # This is less than ``longest`` only where a call has one pair in each lane, as it must.
        steps_a_call = max(_MAX_CELLS_A_CALL // (LANES * cells_a_step), 1)

        order = np.lexsort((widths, heights))  # Pairs that share lanes should be alike in length.
        limits = np.broadcast_to(limits, len(left))
        scratch = Scratch.for_series(longest, n_channels)
        out = np.empty(len(left))
        for part in chunk_slices(len(left), pairs_a_call):
            chosen = order[part]
            pairs = WarpPairs(as_int64(left[chosen]), as_int64(right[chosen]), limits[chosen])
            sums = np.full(len(chosen), np.inf)
            for steps in chunk_slices(longest, steps_a_call):
                stop_if_interrupted()
                if warp(ours, others, pairs, window, steps.start, steps.stop, scratch, sums):
                    break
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
        return self._distances_to(lay_out(items), unit, dtype)

    def _distances_to(self, others: Series, unit: float, dtype: DType) -> DistancesTo:
        measure = self._pairs_to(others)
        n_others = len(others.starts) - 1

        def distances(rows: Rows) -> Array:
            numbers = row_numbers(rows, self.n)
            left = np.repeat(numbers, n_others)
            right = np.tile(np.arange(n_others), len(numbers))
            return rescale(measure(left, right).reshape(-1, n_others), unit, dtype)

        return distances

    def upper(self, rows: slice, columns: slice) -> Array:
        i = row_numbers(rows, self.n)
        j = row_numbers(columns, self.n)
        block_rows, block_columns = np.nonzero(i[:, None] < j)
        out = np.zeros((len(i), len(j)))
        out[block_rows, block_columns] = self.paired(i[block_rows], j[block_columns])
        return out

    def _stacked(self) -> Array | None:
        """Return an array of shape (n, time, channel), if all the series have one length."""
        lengths = np.diff(self.series.starts)
        if lengths.min() < lengths.max():
            return None
        return self.series.values.reshape(self.n, lengths[0], -1)

    @cached_property
    def _with_negatives(self) -> Any:
        """Each series followed by its negative, in the tiles that `block_sums` takes."""
        rows = self.series.values.reshape(self.n, -1)
        return tiled(np.hstack([rows, -rows]))


class _SeriesAids(SearchAids):
    """Pairs are abandoned once they are beyond their limit, and envelopes bound them."""

    def pairs_from(self, queries: Space) -> PairsWithin:
        def measure(left: Array, right: Array, limits: Array) -> Array:
            with np.errstate(over="ignore"):
                squared_limits = limits**2 * (1 + TIE)
            others = self.space.series
            squares = cast(SeriesSpace, queries).squared(others, left, right, squared_limits)
            if not (np.isfinite(squares) | np.isfinite(squared_limits)).all():
                raise overflow_error()
            return np.sqrt(squares)

        return measure

    def distances_from(self, queries: Space) -> DistancesTo:
        return cast(SeriesSpace, queries)._distances_to(self.space.series, 1.0, np.float64)

    def lower_bounds(self, queries: Space) -> DistancesTo:
        """Prepare Keogh's bound: the part of each series that lies outside the query's envelope.

        It needs series of one length. Between others the bound is zero, and the
        search gains only by abandoning pairs early.
        """
        from scipy.ndimage import maximum_filter1d

        space = self.space
        indexed = space._stacked()
        asked = cast(SeriesSpace, queries)._stacked()

        def bounds(rows: Rows) -> Array:
            if indexed is None or asked is None or indexed.shape[1:] != asked.shape[1:]:
                return np.zeros((len(row_numbers(rows, queries.n)), space.n))
            length = indexed.shape[1]
            window = length if space.window is None else int(min(space.window, length))
            # The upper envelope of the negated series is minus the lower envelope.
            with_negatives = np.stack([asked[rows], -asked[rows]], axis=1)
            envelopes = maximum_filter1d(with_negatives, 2 * window - 1, axis=2, mode="nearest")
            envelopes = envelopes.reshape(len(envelopes), -1)
            squares = block_sums(Excess(), envelopes, space._with_negatives, space.n)
            return np.sqrt(squares, out=squares) * (1 - TIE)

        return bounds


def open_series(X: Any, spec: MetricSpec, first_row: int = 0) -> SeriesSpace:
    """Return the space of series under metric="dtw", with their channels in the fitted order."""
    objects = align_channels(X, read_series(X, first_row), spec["columns"], first_row)
    return SeriesSpace(objects, spec["params"], first_row)


def fit_series(X: Any, spec: MetricSpec) -> SeriesSpace:
    """Return the space of training series, and record the names of their channels in ``spec``."""
    objects = read_series(X)
    channels = channel_labels(X, objects)
    if channels is not None:
        spec["columns"] = channels
    return SeriesSpace(align_channels(X, objects, channels), spec["params"])
