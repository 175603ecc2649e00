"""Reading tables whose columns mix numbers, categories and text, as rows of floats.

A category becomes its position among those of the training rows, and a gap becomes NaN.
The spec's ``encoding`` has a dict for each column. Its ``"categories"`` is a list of
strings, or None for a column of numbers.
"""

import hashlib
import math
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._runtime.types import Array
from ..containers import as_text, read_numbers, unmasked, unwrapped
from ..frames import date_columns, is_pandas
from ..spec import MetricSpec
from .fingerprints import read_numbers_or_fingerprints

_HASH_BYTES = 6  # The code of an unseen category then fits in a float64's mantissa.
_MISSING_TYPES = ("NoneType", "NAType", "NaTType", "MaskedConstant")


class _Column(NamedTuple):
    values: Array
    """One for each row or, if there are `positions`, the distinct ones."""
    is_declared_category: bool = False
    """Whether the frame's own type says so, even if the values are numbers."""
    positions: Array | None = None
    """Where each row's value is in `values`."""

    def by_row(self, per_value: Array) -> Array:
        """Return an array with an entry for each of `values` as one with an entry for each row."""
        return per_value if self.positions is None else per_value[self.positions]

    def holds_text(self) -> bool:
        if self.values.dtype != object:
            return False
        return any(issubclass(kind, str | bytes) for kind in set(map(type, self.values)))


class Encoded(NamedTuple):
    """A table as numbers."""

    rows: Any
    """An array or CSR rows, of shape (n_rows, n_columns)."""
    decode: Callable[[Array], Array] | None = None
    """Turns such rows back into an array of objects, if some columns hold categories."""


def _pandas_column(column: Any) -> _Column:
    if column.dtype.kind in "fiub":
        return _Column(column.to_numpy(np.float64, na_value=np.nan))
    is_category = hasattr(column.dtype, "categories") or "dictionary" in column.dtype.name
    if not is_category and not column.dtype.name.startswith("str"):
        return _Column(column.to_numpy(object))
    positions, distinct = column.factorize()
    values = np.append(distinct.to_numpy(object), np.nan)  # A gap has position -1.
    return _Column(values, True, positions)


def _narwhals_columns(X: Any) -> list[_Column] | None:
    """Return the columns of a polars or Arrow frame, or None if X is no such frame."""
    import narwhals.stable.v2 as narwhals

    frame = narwhals.from_native(X, eager_only=True, pass_through=True)
    if not isinstance(frame, narwhals.DataFrame):
        return None
    columns = []
    for column in frame.iter_columns():
        if column.dtype.is_numeric() or column.dtype == narwhals.Boolean:
            columns.append(_Column(column.cast(narwhals.Float64).to_numpy()))
        else:
            values = np.fromiter(column.to_list(), object, len(column))
            kinds = (narwhals.String, narwhals.Categorical, narwhals.Enum)
            columns.append(_Column(values, isinstance(column.dtype, kinds)))
    return columns


def _stack_rows(rows: Sequence[Any]) -> Array:
    """Return a list of rows as an array, which is not 2-D if they differ in length."""
    rows = [unmasked(row) for row in rows]
    are_numbers = all(isinstance(row, np.ndarray) and row.dtype.kind in "fiub" for row in rows)
    if are_numbers and len({row.shape for row in rows}) == 1:
        return np.array(rows)
    return np.array(rows, dtype=object)  # Without the type, numbers beside text become text.


def _split_into_columns(X: Any) -> list[_Column] | None:
    """Return the columns of a dense table, or None if X is anything else or has dates."""
    if sparse.issparse(X) or date_columns(X):
        return None
    X = unwrapped(X)
    if isinstance(X, list | tuple) and X and isinstance(X[0], list | tuple | np.ndarray):
        X = _stack_rows(X)
    shape = getattr(X, "shape", ())
    if len(shape) != 2 or 0 in shape:
        return None
    if is_pandas(X):
        return [_pandas_column(column) for _, column in X.items()]
    if not isinstance(X, np.ndarray):
        return _narwhals_columns(X)
    if X.dtype.kind in "UST":
        X = X.astype(object)
    return [_Column(column) for column in X.T]


def _category_of(value: Any) -> str | None:
    """Return a value as text, or None for a gap. 1, 1.0 and True are one category."""
    if isinstance(value, int | np.integer):
        return str(int(value))
    if isinstance(value, Real | np.bool_):
        number = float(value)
        if math.isnan(number):
            return None
        return str(int(number)) if number.is_integer() else str(number)
    return None if type(value).__name__ in _MISSING_TYPES else as_text(value)


def _categories_in(column: _Column, number: int) -> tuple[list[Any], dict[Any, str | None]]:
    """Return a column's values, and the category of each distinct one."""
    values = column.values.tolist()
    try:
        distinct = set(values)
    except TypeError as error:
        raise TypeError(
            f"Column {number} of X holds a value that cannot be a category ({error}). "
            "Convert that column to text, or drop it."
        ) from None
    return values, {value: _category_of(value) for value in distinct}


def _unseen_code(category: str) -> float:
    """Return a code below zero that depends on the text alone, and so agrees between calls."""
    text = category.encode("utf-8", "surrogatepass")
    return -1.0 - int.from_bytes(hashlib.blake2b(text, digest_size=_HASH_BYTES).digest())


def _encode_column(
    column: _Column, number: int, categories: list[str]
) -> tuple[Array, dict[float, str]]:
    """Return a column's codes, of shape (n_rows,), and the category that each stands for."""
    values, category_of = _categories_in(column, number)
    position_of = {category: float(position) for position, category in enumerate(categories)}
    code_of = {}
    meanings = {}
    for value, category in category_of.items():
        if category is None:
            code_of[value] = np.nan
        else:
            code = position_of[category] if category in position_of else _unseen_code(category)
            code_of[value] = code
            meanings[code] = category
    codes = np.fromiter(map(code_of.__getitem__, values), np.float64, len(values))
    return column.by_row(codes), meanings


def _read_number_column(column: _Column, number: int) -> Array:
    values = column.by_row(column.values)
    if column.holds_text():
        row = next(i for i, value in enumerate(values) if isinstance(value, str | bytes))
        raise ValueError(
            f"X holds text in row {row}, column {number}, where the fitted rows had numbers. "
            "Pass the same columns in the same order."
        )
    try:
        return read_numbers(values.reshape(-1, 1))[:, 0]
    except (TypeError, ValueError):
        raise TypeError(
            f"Column {number} of X holds values that are neither numbers nor text, such as dates. "
            "Convert them to one of those, or drop the column."
        ) from None


def _decode(meanings: dict[int, dict[float, str]], rows: Array) -> Array:
    table = rows.astype(object)
    for number, category_of in meanings.items():
        table[:, number] = [category_of.get(code) for code in rows[:, number].tolist()]
    return table


def learn_categories(X: Any, spec: MetricSpec, only_text: bool = False) -> None:
    """Record the categories of the training columns, if any has them.

    With ``only_text``, numbers stay numbers even in a column that is declared categorical.
    """
    if isinstance(X, np.ndarray) and X.dtype.kind in "fiub":
        return
    encoding: list[dict[str, Any]] = []
    for number, column in enumerate(_split_into_columns(X) or []):
        categories = None
        if column.holds_text() or (column.is_declared_category and not only_text):
            _, category_of = _categories_in(column, number)
            categories = sorted({name for name in category_of.values() if name is not None})
        encoding.append({"categories": categories})
    if any(entry["categories"] is not None for entry in encoding):
        spec["encoding"] = encoding


def encode(X: Any, spec: MetricSpec) -> Encoded:
    """Return a table as numbers, with its categories coded as the spec has them."""
    encoding = spec.get("encoding", [])
    has_categories = any(entry["categories"] is not None for entry in encoding)
    if not has_categories:
        return Encoded(read_numbers_or_fingerprints(X))
    columns = _split_into_columns(X)
    if columns is None:
        read_numbers(X)  # It names what is wrong with anything but sparse rows.
        raise TypeError("The model was fitted to categories, so X must be a dense table of them.")
    if len(columns) != len(encoding):
        raise ValueError(
            f"X has {len(columns)} features, but the model is expecting {len(encoding)} features "
            "as input. Pass the columns that it was fitted to."
        )
    encoded = []
    meanings = {}
    for number, (column, entry) in enumerate(zip(columns, encoding, strict=True)):
        if entry["categories"] is None:
            encoded.append(_read_number_column(column, number))
        else:
            codes, meanings[number] = _encode_column(column, number, entry["categories"])
            encoded.append(codes)
    return Encoded(np.column_stack(encoded), partial(_decode, meanings))
