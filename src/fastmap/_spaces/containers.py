"""Reading users' containers as arrays of numbers, or as lists of objects.

pandas, polars, xarray and scikit-bio are recognised by their attributes, never imported.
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

_SHOWN = 40  # Characters of a user's string in a message.
_DATES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


def coordinate_type(dtype: np.dtype[Any]) -> DType:
    """Return float32 for float32 data, and float64 for any other."""
    return np.float32 if dtype.kind == "f" and dtype.itemsize == 4 else np.float64


def unmasked(value: Any) -> Any:
    """Return a masked array as a plain one with NaN, and anything else as it is."""
    if not isinstance(value, np.ma.MaskedArray):
        return value
    if not np.ma.is_masked(value):
        return value.data
    kind = coordinate_type(value.dtype) if value.dtype.kind in "fiub" else object
    return np.ma.filled(value.astype(kind), np.nan)


def _each_unmasked(values: Sequence[Any]) -> Sequence[Any]:
    masked = any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, values)))
    return [unmasked(value) for value in values] if masked else values


def _unwrapped(X: Any) -> Any:
    if hasattr(X, "redundant_form"):  # scikit-bio's tables.
        return X.redundant_form()
    if hasattr(X, "dims") and hasattr(X, "values"):  # xarray.
        return np.asarray(X)
    return unmasked(X)


def _refuse_unordered(X: Any) -> None:
    if isinstance(X, Mapping):
        raise TypeError(
            "X must be a sequence of objects in a fixed order, got a dict. Pass a list; for a "
            "dict of dicts or of columns, pass pandas.DataFrame(X)."
        )
    if isinstance(X, Set):
        raise TypeError("X must be a sequence of objects in a fixed order, got a set. Pass a list.")


def _refuse_dates(where: str) -> TypeError:
    return TypeError(
        f"X holds dates or durations{where}. Drop them, or convert them to numbers in a "
        "unit of your choice."
    )


def _refuse_date_columns(X: Any) -> None:
    """Look at a frame's column types, since its conversion to an array would lose them."""
    for name, dtype in zip(X.columns, X.dtypes, strict=True):
        in_polars = hasattr(dtype, "is_temporal") and dtype.is_temporal()
        if in_polars or getattr(dtype, "kind", "") in ("m", "M") or "period" in str(dtype):
            raise _refuse_dates(f" in column {name!r}")


def _refuse_foreign(values: Array, place: tuple[int, ...]) -> Exception:
    value = values[place]
    where = f" in row {place[0]}, column {place[1]}" if len(place) > 1 else ""
    if isinstance(value, _DATES):
        return _refuse_dates(where)
    if isinstance(value, Set | Mapping) and not where:
        encoder = "MultiLabelBinarizer(sparse_output=True)"
        encoder = encoder if isinstance(value, Set) else "DictVectorizer()"
        return TypeError(
            f"X holds a {type(value).__name__} for each object, but this needs rows of numbers. "
            f"Make them with scikit-learn's {encoder}, or pass a function as metric."
        )
    shown = repr(value[:_SHOWN] if isinstance(value, bytes) else as_text(value)[:_SHOWN])
    if values.ndim < 2 or values.shape[1] == 1:
        return ValueError(
            f"X holds strings, such as {shown}, but this needs numbers. For edit "
            "distance between strings pass a list of them and metric='levenshtein'."
        )
    return ValueError(
        f"X holds the string {shown}{where}, but this needs numbers. "
        "Convert, encode or drop the columns that hold text."
    )


def _from_objects(values: Array) -> Array:
    """Return Python objects as floats, with None, ``pd.NA`` and masked ones as NaN."""
    foreign = (str, bytes, *_DATES, *((Set, Mapping) if values.ndim == 1 else ()))
    kinds = set(map(type, values.flat))
    if any(issubclass(kind, foreign) for kind in kinds):
        place = next(at for at, value in np.ndenumerate(values) if isinstance(value, foreign))
        raise _refuse_foreign(values, place)
    missing = {kind for kind in kinds if kind.__name__ in ("NAType", "MaskedConstant")}
    if missing:
        values = np.frompyfunc(lambda x: np.nan if type(x) in missing else x, 1, 1)(values)
    return values.astype(np.float64)


def _to_array(X: Any) -> Array:
    rows = _each_unmasked(X) if isinstance(X, list | tuple) else X
    try:
        values = np.asarray(rows)
    except ValueError as error:
        raise ValueError(
            "The rows of X differ in length, but this needs a table of numbers. For "
            "series use metric='dtw', and for other objects a function as metric."
        ) from error
    if values.dtype.kind in "US" and not isinstance(X, np.ndarray):
        return np.asarray(rows, dtype=object)  # NumPy turned the numbers to text too.
    if values.dtype.kind == "O" and values.ndim and values.size == len(values):
        column = values.ravel().tolist()
        if any(np.ndim(cell) == 1 for cell in column[:1]):  # One vector a row.
            return _to_array(column)
    return values


def read_numbers(X: Any, ensure_2d: bool = True) -> Any:
    """Return X as a numeric array or CSR matrix, without copying an array."""
    if sparse.issparse(X):
        return check_array(X, accept_sparse="csr", ensure_all_finite=False)
    X = _unwrapped(X)
    if isinstance(X, np.ndarray) and X.dtype.kind in "fiub" and X.ndim == 2 and X.size:
        return np.asarray(X)
    _refuse_unordered(X)
    if hasattr(X, "columns") and hasattr(X, "dtypes"):
        _refuse_date_columns(X)
    values = _to_array(X)
    if values.dtype.kind in "mM":
        raise _refuse_dates("")
    if values.dtype.kind in "OUST":
        values = _from_objects(values.astype(object))
    return check_array(values, dtype=None, ensure_all_finite=False, ensure_2d=ensure_2d)


def refuse_bare_string(X: Any) -> None:
    """Refuse one string, which would be read as a list of its characters."""
    if isinstance(X, str | bytes):
        raise TypeError(
            f"X is one string, {reprlib.repr(X)}, but a list of objects is needed. "
            "For a single string pass [X]."
        )


def read_objects(X: Any) -> Any:
    """Return X as a list, an array or CSR rows, with its objects untouched."""
    refuse_bare_string(X)
    X = _unwrapped(X)
    _refuse_unordered(X)
    if sparse.issparse(X):
        objects = X.tocsr()
    elif not isinstance(X, Iterable):
        raise TypeError(f"X must be a sequence of objects, got {type(X).__name__}. Pass a list.")
    elif len(getattr(X, "shape", ())) > 1:
        objects = np.asarray(X)
        if hasattr(X, "columns") and hasattr(X, "dtypes") and objects.dtype.kind != "O":
            _refuse_date_columns(X)
    else:
        objects = _each_unmasked(X.to_list() if hasattr(X, "to_list") else list(X))
    if count_items(objects) == 0:
        raise ValueError("X holds 0 objects, but at least one is needed.")
    return objects


def as_text(value: Any) -> str:
    """Return a string's own characters, which ``str`` does not for an enum; or ``str``."""
    return str.__str__(value) if isinstance(value, str) else str(value)
