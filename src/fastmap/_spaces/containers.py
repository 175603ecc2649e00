"""Reading users' containers as arrays of numbers, or as lists of objects.

A masked or missing value becomes NaN before anything can read what it hides.
"""

import datetime
import reprlib
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._runtime.types import Array, DType
from .base import count_items
from .foreign import (
    is_skbio_table,
    is_tensor,
    is_xarray,
    refuse_unread_container,
    tensor_to_numpy,
)
from .frames import date_columns

_SHOWN_CHARACTERS = 40
"""So much of a user's string is enough to recognise it in a message."""

_DATE_TYPES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


def coordinate_type(dtype: np.dtype[Any]) -> DType:
    """Return float32 for float32 data, and float64 for any other."""
    return np.float32 if dtype.kind == "f" and dtype.itemsize == 4 else np.float64


def as_text(value: Any) -> str:
    """Return ``str(value)``, but a string's own characters even if it is the member of an enum."""
    return str.__str__(value) if isinstance(value, str) else str(value)


def unmasked(value: Any) -> Any:
    """Return a masked array as a plain one with NaN, and anything else as it is."""
    if not isinstance(value, np.ma.MaskedArray):
        return value
    if not np.ma.is_masked(value):
        return value.data
    dtype = coordinate_type(value.dtype) if value.dtype.kind in "fiub" else object
    return np.ma.filled(value.astype(dtype), np.nan)


def unwrapped(X: Any) -> Any:
    """Return the NumPy array inside a tensor or a labelled array, and anything else as it is."""
    if type(X) is list:
        return X
    if not isinstance(X, np.ndarray):
        refuse_unread_container(X)
        if is_tensor(X):
            return tensor_to_numpy(X)
        if is_xarray(X):
            return np.asarray(X)
        if is_skbio_table(X):
            return X.redundant_form()
    return unmasked(X)


def _each_unmasked(values: Sequence[Any]) -> Sequence[Any]:
    if any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, values))):
        return [unmasked(value) for value in values]
    return values


def refuse_bare_string(X: Any) -> None:
    """Refuse one string, which would be read as a list of its characters."""
    if isinstance(X, str | bytes):
        raise TypeError(
            f"X is one string, {reprlib.repr(X)}, but a list of objects is needed. "
            "For a single string pass [X]."
        )


def _refuse_unordered(X: Any) -> None:
    if isinstance(X, Mapping):
        raise TypeError(
            "X must be a sequence of objects in a fixed order, got a dict. Pass a list; for a "
            "dict of dicts or of columns, pass pandas.DataFrame(X)."
        )
    if isinstance(X, Set):
        raise TypeError("X must be a sequence of objects in a fixed order, got a set. Pass a list.")


def _date_error(where: str) -> TypeError:
    return TypeError(
        f"X holds dates or durations{where}. Drop them, or convert them to numbers in a "
        "unit of your choice."
    )


def _refuse_date_columns(X: Any) -> None:
    """Look at a frame's column types, since its conversion to an array would lose them."""
    names = date_columns(X)
    if names:
        raise _date_error(f" in column {names[0]!r}")


def _not_a_number_error(values: Array, index: tuple[int, ...]) -> Exception:
    """Return the error for ``values[index]``: a date, a string, or a collection."""
    value = values[index]
    where = f" in row {index[0]}, column {index[1]}" if len(index) > 1 else ""
    if isinstance(value, _DATE_TYPES):
        return _date_error(where)
    if isinstance(value, str | bytes):
        text = value if isinstance(value, bytes) else as_text(value)
        shown = repr(text[:_SHOWN_CHARACTERS])
        if values.ndim < 2 or values.shape[1] == 1:
            return ValueError(
                f"X holds strings, such as {shown}, but this needs numbers. For edit "
                "distance between strings pass a list of them and metric='levenshtein'."
            )
        return ValueError(
            f"X holds the string {shown}{where}, but this needs numbers. Convert, encode or "
            "drop the columns that hold text, or use metric='gower'."
        )
    if isinstance(value, Set | Mapping):
        is_set = isinstance(value, Set)
        encoder = "MultiLabelBinarizer(sparse_output=True)" if is_set else "DictVectorizer()"
        return TypeError(
            f"X holds a {type(value).__name__} for each object, but this needs rows of numbers. "
            f"Make them with scikit-learn's {encoder}, or pass a function as metric."
        )
    return ValueError(
        f"X holds a sequence{where}, but this needs a number in each cell. For series use "
        "metric='dtw'. To join each row's cells, pass [np.hstack(row) for row in np.asarray(X)]."
    )


def _objects_to_floats(values: Array) -> Array:
    """Return an array of Python objects as floats. None, ``pd.NA`` and masked ones become NaN."""
    kinds = set(map(type, values.flat))
    refused: tuple[type, ...] = (str, bytes, list, tuple, *_DATE_TYPES)
    if values.ndim == 1:
        refused += (Set, Mapping)
    bad_kinds = {kind for kind in kinds if issubclass(kind, refused)}
    # Arrays and series in the cells of a nested frame are bad too, unless they hold one number.
    array_kinds = {kind for kind in kinds if hasattr(kind, "__len__") and hasattr(kind, "shape")}
    if bad_kinds or array_kinds:
        for index, value in np.ndenumerate(values):
            if type(value) in bad_kinds or (type(value) in array_kinds and value.shape):
                raise _not_a_number_error(values, index)
    missing = {kind for kind in kinds if kind.__name__ in ("NAType", "MaskedConstant")}
    if missing:
        replace_missing = np.frompyfunc(lambda x: np.nan if type(x) in missing else x, 1, 1)
        values = replace_missing(values)
    return values.astype(np.float64)


def _stack_sparse_rows(rows: Sequence[Any]) -> sparse.csr_array:
    """Return one sparse row for each object, 1-D or of shape (1, n_features), as a matrix."""
    n_features = rows[0].shape[-1]
    for number, row in enumerate(rows):
        if not sparse.issparse(row) or row.shape not in ((n_features,), (1, n_features)):
            raise ValueError(
                f"X is a list of sparse rows, but entry {number} is not one sparse row of "
                f"{n_features} columns. Pass one matrix, such as scipy.sparse.vstack gives."
            )
    return sparse.csr_array(sparse.vstack([row.reshape(1, n_features) for row in rows]))


def _to_array(X: Any) -> Any:
    """Return X as an array of any type, or as CSR rows if it is a list of sparse rows."""
    rows = X
    if isinstance(X, list | tuple) and X:
        if sparse.issparse(X[0]):
            return _stack_sparse_rows(X)
        rows = [unwrapped(row) for row in X] if is_tensor(X[0]) else _each_unmasked(X)
    try:
        values = np.asarray(rows)
    except ValueError as error:
        raise ValueError(
            "The rows of X differ in length, but this needs a table of numbers. For "
            "series use metric='dtw', and for other objects a function as metric."
        ) from error
    if values.dtype.kind in "US" and not isinstance(X, np.ndarray):
        return np.asarray(rows, dtype=object)  # NumPy has turned the numbers to text too.
    is_one_column = values.ndim > 0 and values.size == len(values) > 0
    if values.dtype.kind == "O" and is_one_column and not isinstance(X, list | tuple):
        cells = values.ravel().tolist()
        if sparse.issparse(cells[0]) or np.ndim(cells[0]) == 1:  # Each cell holds a whole row.
            return _to_array(cells)
    return values


def read_numbers(X: Any, ensure_2d: bool = True) -> Any:
    """Return X as a numeric array or as CSR rows. An array is not copied."""
    if sparse.issparse(X):
        return check_array(X, accept_sparse="csr", ensure_all_finite=False)
    X = unwrapped(X)
    if isinstance(X, np.ndarray) and X.dtype.kind in "fiub" and X.ndim == 2 and X.size:
        return np.asarray(X)
    _refuse_unordered(X)
    _refuse_date_columns(X)
    values = _to_array(X)
    if sparse.issparse(values):
        return read_numbers(values)
    if values.dtype.kind in "mM":
        raise _date_error("")
    if values.dtype.kind in "OUST":
        values = _objects_to_floats(values.astype(object))
    elif values.dtype.name == "bfloat16":  # JAX's, which NumPy does not count among its floats.
        values = values.astype(np.float32)
    return check_array(values, dtype=None, ensure_all_finite=False, ensure_2d=ensure_2d)


def _to_list(X: Any) -> list[Any]:
    """Return the Python objects of a column, which iterating over Arrow's would not give."""
    if hasattr(X, "to_pylist"):
        return X.to_pylist()
    return X.to_list() if hasattr(X, "to_list") else list(X)


def read_objects(X: Any) -> Any:
    """Return X as a list, an array or CSR rows, with its objects untouched."""
    objects: Any
    if type(X) is list:
        objects = _each_unmasked(X.copy())
    else:
        refuse_bare_string(X)
        X = unwrapped(X)
        _refuse_unordered(X)
        if sparse.issparse(X):
            objects = X.tocsr()
        elif len(getattr(X, "shape", ())) > 1:
            objects = np.asarray(X)
            if objects.dtype.kind != "O":
                _refuse_date_columns(X)
        elif isinstance(X, Iterable):
            objects = _each_unmasked(_to_list(X))
        else:
            raise TypeError(
                f"X must be a sequence of objects, got {type(X).__name__}. Pass a list."
            )
    if count_items(objects) == 0:
        raise ValueError("X holds 0 objects, but at least one is needed.")
    return objects
