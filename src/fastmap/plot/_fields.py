"""The explorer's items, as the named columns of a table that JSON can hold."""

import datetime
import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, Literal, TypedDict

import numpy as np
from scipy import sparse

from .._spaces.blocked import is_dask
from .._spaces.containers import as_text
from .._spaces.labels import labels_along
from ._metadata import as_column, is_missing, title_of

_MAX_EXACT_INTEGER = 2**53
"""JavaScript would round a larger one."""
_MIN_WORDS_IN_PROSE = 3
"""Names of people, places and species have fewer words than this on average."""
_MAX_NUMBERED_COLUMNS = 30
"""A longer row without column names is one object, such as a series or an image."""
_ENTRIES_AT_EACH_END = 5
"""How much is shown of a long sparse row."""


class Field(TypedDict):
    """A column of the explorer's table."""

    name: str
    kind: Literal["number", "text", "other"]
    """Numbers are rounded for display, and text is guarded in a download."""
    cells: list[Any]
    """One for each object: a number, a string, or None if it is missing."""


def _number_cell(value: Any) -> int | float | str:
    if isinstance(value, Integral):
        return int(value) if abs(int(value)) <= _MAX_EXACT_INTEGER else str(value)
    if not math.isfinite(value):
        return str(value)
    # By way of its text, a float32 keeps its own few digits.
    return float(str(value)) if isinstance(value, np.float32 | np.float16) else float(value)


def _text_cell(value: Any) -> str:
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, np.ndarray):
        return np.array2string(value, precision=4, max_line_width=10**6)
    return as_text(value)


def make_field(name: str, column: Any) -> Field:
    """Return a sequence of any objects as a field."""
    values = [None if is_missing(value) else value for value in column]
    types = {type(value) for value in values if value is not None}
    if all(issubclass(kind, Real) and kind not in (bool, np.timedelta64) for kind in types):
        cells: list[Any] = [None if value is None else _number_cell(value) for value in values]
        return Field(name=name, kind="number", cells=cells)
    cells = [None if value is None else _text_cell(value) for value in values]
    is_ours = all(
        issubclass(kind, bool | np.bool_ | datetime.date | np.datetime64) for kind in types
    )
    return Field(name=name, kind="other" if is_ours else "text", cells=cells)


def _entries(series: Any) -> Any:
    """Return a column's entries, without turning integers with gaps into floats."""
    if isinstance(getattr(series, "dtype", None), np.dtype) or not hasattr(series, "to_list"):
        return as_column(series)
    return series.to_list()


def _sparse_row_text(row: Any) -> str:
    entries = [
        f"{column}: {value:.4g}" for column, value in zip(row.indices, row.data, strict=True)
    ]
    if len(entries) > 2 * _ENTRIES_AT_EACH_END:
        entries[_ENTRIES_AT_EACH_END:-_ENTRIES_AT_EACH_END] = ["..."]
    return ", ".join(entries)


def _named_columns(items: Any) -> list[tuple[Any, Any]]:
    import narwhals

    if hasattr(items, "iloc") and items.ndim == 2:  # pandas, whose column names may repeat.
        return [(name, _entries(column)) for name, column in items.items()]
    frame = narwhals.from_native(items, eager_only=True, pass_through=True)
    if isinstance(frame, narwhals.DataFrame):
        return list(frame.to_dict(as_series=False).items())
    if sparse.issparse(items):
        return [("item", [_sparse_row_text(row) for row in sparse.csr_matrix(items)])]

    column = _entries(items.compute() if is_dask(items) else items)
    if isinstance(column, np.ndarray) and column.dtype.names:
        return [(name, column[name]) for name in column.dtype.names]
    if all(isinstance(item, Mapping) for item in column):
        keys = dict.fromkeys(key for item in column for key in item)
        return [(key, [item.get(key) for item in column]) for key in keys]
    if isinstance(column, np.ndarray) and column.ndim == 2:
        names = labels_along(items, 1)
        if names is not None:
            return list(zip(names, column.T, strict=True))
        if column.shape[1] <= _MAX_NUMBERED_COLUMNS:
            return [(f"column {at}", values) for at, values in enumerate(column.T)]
    return [(title_of(items) or "item", column)]


def read_fields(items: Any) -> list[Field]:
    """Return a frame, an array or a list of dicts by columns, and other objects as one field."""
    return [make_field(as_text(name), column) for name, column in _named_columns(items)]


def is_prose(field: Field) -> bool:
    """Say whether a field holds sentences, whose shared words mean something, or mere names."""
    if field["kind"] != "text":
        return False
    texts = [cell for cell in field["cells"] if cell]
    n_words = sum(any(map(str.isalpha, word)) for text in texts for word in text.split(None, 20))
    return len(texts) > 0 and n_words >= _MIN_WORDS_IN_PROSE * len(texts)
