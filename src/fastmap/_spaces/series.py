"""Time series under dynamic time warping, computed by dtaidistance's C code."""

from typing import Any

import numpy as np

from .._runtime.arguments import check_count
from .._runtime.extras import require
from .._runtime.types import Array, Rows
from .base import Items, numbers
from .containers import read_objects
from .objects import ListedSpace
from .rows.base import refuse_overflow

_CELLS = 2**26  # Of warping tables in one call, which Ctrl-C cannot interrupt.


def _as_series(series: Any) -> Array:
    """Return a (time, channel) array, in the only layout that the C code reads."""
    values = np.ascontiguousarray(series, np.float64)
    return values[:, None] if values.ndim == 1 else values


class SeriesSpace(ListedSpace):
    """Series of any lengths, each of shape (time,) or (time, channel)."""

    def __init__(self, X: Any, params: dict[str, Any], first_row: int = 0) -> None:
        super().__init__(read_objects(X), first_row)
        self._dtw = require("dtaidistance.dtw", "series")
        self._window = params.get("window")
        if self._window is not None:
            check_count("metric_params['window']", self._window)
        lengths = [self._read(i).shape[0] for i in range(self.n)]
        self.block = max(1, _CELLS // max(max(lengths) ** 2, 1024))

    def _read(self, i: int) -> Array:
        name = f"Series {self.first_row + i}"
        try:
            series = _as_series(self.objects[i])
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} is not an array of numbers: {error}") from None
        if np.ndim(self.objects[i]) not in (1, 2) or series.size == 0:
            raise ValueError(
                f"{name} has shape {np.shape(self.objects[i])}, but metric='dtw' needs "
                "a list of non-empty series of shape (time,) or (time, channel)."
            )
        if not np.isfinite(series).all():
            step = np.argwhere(~np.isfinite(series))[0, 0]
            raise ValueError(
                f"{name} contains NaN or infinity at step {step}. Fill it in. Series "
                "of unequal length go in a list, without padding."
            )
        if i == 0:
            self._channels = series.shape[1]
        if series.shape[1] != self._channels:
            raise ValueError(
                f"{name} has {series.shape[1]} channels, and the first has "
                f"{self._channels}. Give every series the shape (time, channel)."
            )
        return series

    def _warp(self, objects: list[Any], block: Any) -> Array:
        series = [_as_series(one) for one in objects]
        if series[-1].shape[1] != self._channels:
            raise ValueError(
                f"These series have {self._channels} channels, but the fitted ones "
                f"have {series[-1].shape[1]}. Give every series the shape (time, channel)."
            )
        if self._channels == 1:
            series = [one[:, 0] for one in series]
        out = np.asarray(
            self._dtw.distance_matrix(
                series,
                block=block,
                compact=True,
                use_c=True,
                use_ndim=self._channels > 1,
                window=self._window,
            )
        )
        if not np.isfinite(out).all():
            raise refuse_overflow()
        return out

    def between(self, rows: Rows, items: Items) -> Array:
        ours, m = list(self.pick(rows)), len(items)
        out = np.empty((len(ours), m))
        for start in range(0, m, self.block):
            both = ours + list(items[start : start + self.block])
            block = (0, len(ours)), (len(ours), len(both))
            out[:, start : start + self.block] = self._warp(both, block).reshape(len(ours), -1)
        return out

    def upper(self, rows: slice, columns: slice) -> Array:
        i, j = numbers(rows, self.n), numbers(columns, self.n)
        out = np.zeros((len(i), len(j)))
        for s, row in enumerate(i):
            later = j > row
            out[s, later] = self.between(i[s : s + 1], self.pick(j[later]))[0]
        return out
