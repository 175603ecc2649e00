"""Reading a map, and matching what is known of its objects to its rows."""

import datetime
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._losses.comparison import read_layout
from .._runtime.types import Array
from .._runtime.warn import warn
from .._spaces.blocked import is_dask
from .._spaces.containers import as_text, read_numbers, unmasked
from .._spaces.foreign import is_xarray
from .._spaces.labels import Labels, is_numbering, labels_along


class Objects(NamedTuple):
    """The objects that a picture shows."""

    n: int
    labels: Labels
    """Their row labels; None if their container has none."""


def read_map(Y: Any) -> tuple[Array, Objects]:
    """Return a map's coordinates in memory, of shape (n_objects, n_axes), and its objects."""
    index = labels_along(Y, 0)
    if is_dask(Y):
        Y = Y.compute()
    points = read_layout(Y).astype(np.float64)
    return points, Objects(len(points), index)


def dask_array_of(lazy: Any) -> Any:
    """Return a Dask array, or the one inside an xarray, with the sizes of its blocks known."""
    array = lazy.data if is_xarray(lazy) else lazy
    if np.isnan(array.shape).any():
        return array.copy().compute_chunk_sizes()
    return array


def axis_titles(Y: Any) -> list[str]:
    """Return the names of a map's columns, if it has any."""
    columns = labels_along(Y, 1)
    if columns is None or is_numbering(columns):
        return []
    return [as_text(column) for column in columns]


def title_of(column: Any) -> str:
    """Return the name of a series, or an empty string."""
    name = getattr(column, "name", None)
    # A Dask array's name is the key of its tasks.
    return name if isinstance(name, str) and not is_dask(column) else ""


def count_entries(given: Any) -> int | None:
    """Return the length of a sequence, or None for a string or a single value."""
    if len(getattr(given, "shape", ())) > 0:
        return given.shape[0]
    if isinstance(given, str | np.ndarray) or not hasattr(given, "__len__"):
        return None
    return len(given)


def _is_in_original_order(index: Sequence[Any]) -> bool:
    """Say whether labels are rising row numbers or dates. Names could be in any order."""
    if not all(isinstance(label, Real | datetime.date) for label in index):
        return False
    return all(before <= after for before, after in pairwise(index))


def _why_unmatched(index: Sequence[Any], wanted: Sequence[Any]) -> str | None:
    """Return why some wanted label has no single row in ``index``; None if each has one."""
    counts = Counter(index)
    for label in wanted:
        if counts[label] == 0:
            return f"lack {label!r}"
        if counts[label] > 1:
            return f"repeat {label!r}"
    return None


def match_rows(name: str, given: Any, objects: Objects) -> Any:
    """Return the argument ``name`` with one row for each object, in the objects' order.

    Rows are matched by label if both sides have labels, and ``given`` may then have more rows.
    Otherwise they are matched by position, with a warning if that may be wrong. A dict is read
    as a series, whose labels are its keys.
    """
    if isinstance(given, dict):
        index: Labels = list(given)
        given = list(given.values())
    else:
        index = labels_along(given, 0)
    if is_dask(given) and index is None:
        given = dask_array_of(given)
    obstacle = None
    if index is not None and objects.labels is not None:
        if list(index) == list(objects.labels):
            return given
        obstacle = _why_unmatched(index, objects.labels)
        if obstacle is None:
            row_of = {label: row for row, label in enumerate(index)}
            rows = [row_of[label] for label in objects.labels]
            if isinstance(given, list):
                return [given[row] for row in rows]
            return given.iloc[rows] if hasattr(given, "iloc") else given[rows]

    n_entries = count_entries(given)
    if n_entries != objects.n:
        got = type(given).__name__ if n_entries is None else n_entries
        reason = "" if obstacle is None else f" Its row labels {obstacle}."
        raise ValueError(
            f"{name} needs one entry for each of the {objects.n} points, got {got}.{reason}"
        )
    if index is None or is_numbering(index):
        return given
    if objects.labels is not None and not is_numbering(objects.labels):
        warn(
            f"The row labels of {name} {obstacle}, so its rows are matched by position. Give "
            "both sides the same distinct labels, or pass an array."
        )
    elif not _is_in_original_order(index):
        warn(
            f"The rows of {name} have labels but the points have none, so they are matched by "
            "position. To match by label, make the map with set_output(transform='pandas'). "
            "If the order is right, pass its to_numpy(), or the values() of a dict."
        )
    return given


def match_names(name: str, given: Any, objects: Objects) -> Any:
    """Return `match_rows` of what names the points.

    A dict with keys of text that are no labels of the map, such as a vocabulary, gives its keys.
    """
    if isinstance(given, dict) and all(isinstance(key, str) for key in given):
        has_labels = objects.labels is not None and any(label in given for label in objects.labels)
        if not has_labels:
            given = list(given)
    return match_rows(name, given, objects)


def as_column(given: Any) -> Any:
    """Return a sequence as an array or a list, whose entries can be taken by position."""
    given = unmasked(given)
    if hasattr(given, "to_pylist"):  # Arrow.
        return given.to_pylist()
    if not hasattr(given, "shape"):
        return list(given)
    column = np.asarray(given)
    if column.ndim == 2 and column.shape[1] == 1:
        return column[:, 0]
    return column


def is_missing(value: Any) -> bool:
    """Say whether a value is None, NaN, NaT, ``pd.NA`` or masked."""
    if value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return True
    if isinstance(value, float | np.floating | np.datetime64 | np.timedelta64):
        return bool(np.isnan(value))
    return False


def read_values(values: Any, name: str = "values") -> Array:
    """Return one number for each object, with NaN where it is missing or infinite."""
    try:
        numbers = read_numbers(as_column(values), False).astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers. To colour by class, pass labels.") from error
    if numbers.size != len(numbers):
        raise ValueError(f"{name} needs one number for each point, got shape {numbers.shape}.")
    return np.where(np.isfinite(numbers), numbers, np.nan).ravel()


def check_one_colouring(labels: Any, values: Any) -> None:
    """Refuse to colour the same points in two ways."""
    if labels is not None and values is not None:
        raise ValueError("Colour can show labels or values, not both. Pass one of them.")
