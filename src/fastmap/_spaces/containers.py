"""Reading users' containers as arrays of numbers, or as lists of objects."""

import reprlib
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._runtime.types import Array
from .base import count_items
from .blocked import is_dask


def coordinate_type(dtype: Any) -> Any:
    """Return float32 for float32 data, and float64 for any other."""
    return np.float32 if dtype.kind == "f" and dtype.itemsize == 4 else np.float64


def _refuse_text(values: Array) -> None:
    if values.dtype.kind not in "OUST":
        return
    for place, value in np.ndenumerate(values):
        if not isinstance(value, str | bytes):
            continue
        shown = repr(value[:40] if isinstance(value, bytes) else str(value)[:40])
        if values.ndim < 2 or values.shape[1] == 1:
            raise ValueError(
                f"X holds strings, such as {shown}, but this needs numbers. For edit "
                "distance between strings pass a list of them and metric='levenshtein'."
            )
        raise ValueError(
            f"X holds the string {shown} in row {place[0]}, column {place[1]}, but this "
            "needs numbers. Convert, encode or drop the columns that hold text."
        )


def read_numbers(X: Any, ensure_2d: bool = True) -> Any:
    """Return X as a numeric array or CSR matrix, without copying an array."""
    if sparse.issparse(X):
        return check_array(X, accept_sparse="csr", ensure_all_finite=False)
    if np.ma.is_masked(X):
        X = X.astype(np.float64).filled(np.nan)
    if isinstance(X, np.ndarray) and X.dtype.kind in "fiub" and X.ndim == 2 and X.size:
        return np.asarray(X)
    try:
        values = np.asarray(X)
    except ValueError as error:
        raise ValueError(
            "The rows of X differ in length, but this needs a table of numbers. For "
            "series use metric='dtw', and for other objects a function as metric."
        ) from error
    if values.dtype.kind in "US" and not isinstance(X, np.ndarray):
        values = np.asarray(X, dtype=object)  # NumPy turned the numbers to text too.
    _refuse_text(values)
    if values.dtype.kind in "mM":
        raise TypeError("X holds dates or durations. Convert them to numbers first.")
    if values.dtype.kind == "O" and hasattr(X, "iloc"):
        values = X.to_numpy(np.float64, na_value=np.nan)
    dtype = np.float64 if values.dtype.kind == "O" else None
    return check_array(values, dtype=dtype, ensure_all_finite=False, ensure_2d=ensure_2d)


def read_objects(X: Any) -> Any:
    """Return X as a list, an array or CSR rows, with its objects untouched."""
    if isinstance(X, str | bytes):
        raise TypeError(
            f"X is one string, {reprlib.repr(X)}, but a list of objects is needed. "
            "For a single string pass [X]."
        )
    if sparse.issparse(X):
        objects = X.tocsr()
    elif isinstance(X, Set | Mapping) or not isinstance(X, Iterable):
        raise TypeError(
            f"X must be a sequence of objects in a fixed order, got {type(X).__name__}. "
            "Pass a list."
        )
    elif len(getattr(X, "shape", ())) > 1:
        objects = np.asarray(X)
    else:
        objects = X.to_list() if hasattr(X, "to_list") else list(X)
    if count_items(objects) == 0:
        raise ValueError("X holds 0 objects, but at least one is needed.")
    return objects


def read_layout(Y: Any, name: str = "Y") -> Array:
    """Return coordinates as finite floats."""
    if sparse.issparse(Y) or is_dask(Y):
        raise TypeError(f"{name} must be a dense array in memory, got {type(Y).__name__}.")
    Y = read_numbers(Y)
    if not np.isfinite(Y).all():
        row = np.argwhere(~np.isfinite(Y))[0, 0]
        raise ValueError(f"{name} contains NaN or infinity in row {row}. Drop or fill it.")
    return np.ascontiguousarray(Y, coordinate_type(Y.dtype))
