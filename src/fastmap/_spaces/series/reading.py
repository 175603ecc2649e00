"""Reading users' time series and their window."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from ..._runtime.arguments import check_count
from ..._runtime.jit import read_only
from ..._runtime.types import Array
from ..._runtime.warn import warn
from ..containers import read_objects, unwrapped
from ..foreign import is_xarray
from ..labels import Labels, labels_along, plain_labels, positions
from .warping import Series

_TRANSPOSE = "If yours are (channel, time), as in aeon and sktime, pass [s.T for s in X]."

_SMOOTHER = 2
"""The factor by which values change less along time than across channels, if they do clearly."""


def check_window(window: Any, longest: int) -> None:
    """Refuse a window that is no whole number of steps, with the value that was probably meant."""
    name = "metric_params['window']"
    if window is None:
        return
    if isinstance(window, Real) and not isinstance(window, Integral) and 0 <= float(window) <= 1:
        raise TypeError(
            f"{name} must be an integer, got {window!r}. For that fraction of {longest} steps, "
            f"as in aeon and sktime, pass window={int(float(window) * longest) + 1}."
        )
    if isinstance(window, Integral) and window == 0:
        raise ValueError(
            f"{name} must be at least 1, got 0. It allows shifts below that many steps, so for "
            "a Sakoe-Chiba radius r pass window=r + 1."
        )
    check_count(name, window)


def _is_nested(objects: Any) -> bool:
    """Say whether each cell of a table holds one channel of a series, as in sktime's frames."""
    is_table = isinstance(objects, np.ndarray) and objects.ndim == 2 and objects.size > 0
    return is_table and objects.dtype == object and np.ndim(objects[0, 0]) == 1


def _join_channels(cells: Array, number: int) -> Array:
    channels = [np.asarray(unwrapped(cell)) for cell in cells]
    if len({channel.shape for channel in channels}) > 1:
        raise ValueError(
            f"The channels of series {number} differ in length, but they are warped together. "
            "Resample them to the same steps."
        )
    return np.column_stack(channels)


def channel_labels(X: Any, objects: Any) -> Labels:
    """Return the names of the channels, if the series are frames or X is a 3-D xarray."""
    if is_xarray(X):
        return labels_along(X, 2)
    return plain_labels(labels_along(objects[0], 1)) if isinstance(objects, list) else None


def read_series(X: Any, first_row: int = 0) -> Any:
    """Return series as a list or an array, unchecked."""
    objects = read_objects(X)
    if _is_nested(objects):
        return [_join_channels(cells, first_row + i) for i, cells in enumerate(objects)]
    return objects


def align_channels(X: Any, objects: Any, channels: Labels, first_row: int = 0) -> Any:
    """Return the ``objects`` that were read from X, with labelled channels in this order."""
    if channels is None:
        return objects
    if not isinstance(objects, list):
        order = positions(channel_labels(X, objects), channels, "X's channels")
        return objects if order is None else objects[:, :, order]
    aligned = []
    for i, series in enumerate(objects):
        given = labels_along(series, 1)
        if given is not None:
            order = positions(given, channels, f"the columns of series {first_row + i}")
            series = np.asarray(series) if order is None else np.asarray(series)[:, order]
        aligned.append(series)
    return aligned


def _read_one(series: Any, number: int) -> Array:
    """Return a series as floats of shape (n_steps, n_channels)."""
    try:
        values = np.asarray(unwrapped(series), np.float64)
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
    is_array = getattr(objects, "ndim", 0) in (2, 3) and isinstance(objects, np.ndarray)
    if is_array and objects.dtype.kind in "fiub" and objects.size:
        n, length = objects.shape[:2]
        values = np.ascontiguousarray(objects, np.float64).reshape(n * length, -1)
        starts = np.arange(n + 1) * length
    else:
        parts = [_read_one(series, first_row + i) for i, series in enumerate(objects)]
        for i, part in enumerate(parts):
            if part.shape[1] != parts[0].shape[1]:
                raise ValueError(
                    f"Series {first_row + i} has {part.shape[1]} channels, and the first has "
                    f"{parts[0].shape[1]}. Give every series the shape (time, channel). "
                    + _TRANSPOSE
                )
        values = np.concatenate(parts)
        starts = np.cumsum([0, *map(len, parts)])
    if not np.isfinite(values).all():
        position = np.argwhere(~np.isfinite(values))[0, 0]
        i = np.searchsorted(starts, position, "right") - 1
        raise ValueError(
            f"Series {first_row + i} contains NaN or infinity at step {position - starts[i]}. "
            "Fill it in. Series of unequal length go in a list, without padding."
        )
    return Series(read_only(np.ascontiguousarray(values)), starts.astype(np.int64))


def warn_if_channels_first(series: Series) -> None:
    """Warn if the series seem to have the shape (channel, time)."""
    lengths = np.diff(series.starts)
    n_steps = int(lengths.max())
    n_channels = series.values.shape[1]
    if n_channels <= n_steps:
        return
    if n_steps > 1:
        # Short series of wide vectors exist too, such as embeddings of a film's frames.
        start = series.starts[lengths.argmax()]
        longest = series.values[start : start + n_steps]
        with np.errstate(over="ignore"):
            change_in_time = np.abs(np.diff(longest, axis=0)).mean()
            change_across_channels = np.abs(np.diff(longest, axis=1)).mean()
        if change_in_time < change_across_channels / _SMOOTHER:
            return
    warn(
        f"These series have {n_channels} channels and at most {n_steps} time step(s), since "
        f"metric='dtw' reads each as (time, channel). {_TRANSPOSE}"
    )
