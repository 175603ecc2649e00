"""Data frames. narwhals reads those of polars and Arrow, which have no labels on their rows.

pandas is read by its own methods, since narwhals leaves out its index and refuses repeated
column names.
"""

import sys
from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.types import Array
from .foreign import is_from

_MIN_SPARSE_SHARE = 0.5
"""A frame stays sparse if this share of its columns is. With fewer, sparse rows save nothing."""


def is_pandas(X: Any) -> bool:
    """Say whether X is a frame or a series of pandas, or of a library with its interface."""
    return hasattr(type(X), "iloc")


def _in_narwhals(X: Any) -> Any:
    """Return a polars or Arrow frame as a narwhals frame, and anything else as None."""
    if isinstance(X, np.ndarray | list | tuple) or is_pandas(X) or sparse.issparse(X):
        return None
    import narwhals.stable.v2 as narwhals

    if is_from(X, "pyarrow", "RecordBatch"):
        X = sys.modules["pyarrow"].Table.from_batches([X])
    frame = narwhals.from_native(X, eager_only=True, pass_through=True)
    return frame if isinstance(frame, narwhals.DataFrame) else None


def column_names(X: Any) -> list[Any] | None:
    """Return the names of a frame's columns, or None if X is no frame."""
    if is_pandas(X):
        return X.columns.tolist() if X.ndim == 2 else None
    frame = _in_narwhals(X)
    return None if frame is None else frame.columns


def take_from_frame(X: Any, order: Array, axis: int) -> Any:
    """Return some rows (axis 0) or columns (axis 1) as the same kind of frame, or else None."""
    if is_pandas(X):
        return X.take(order, axis=axis)
    frame = _in_narwhals(X)
    if frame is None:
        return None
    chosen = frame[order.tolist(), :] if axis == 0 else frame[:, order.tolist()]
    return chosen.to_native()


def date_columns(X: Any) -> list[Any]:
    """Return the names of the columns that hold dates or durations, if X is a frame."""
    if is_pandas(X) and X.ndim == 2:
        dtypes = X.dtypes.tolist()
        of_dates = {dtype for dtype in set(dtypes) if dtype.kind in "mM" or "period" in str(dtype)}
        return [name for name, dtype in zip(X.columns, dtypes, strict=True) if dtype in of_dates]
    frame = _in_narwhals(X)
    if frame is None:
        return []
    return [name for name, dtype in frame.schema.items() if dtype.is_temporal()]


def sparse_frame_to_csr(X: Any) -> Any:
    """Return a pandas frame of sparse numeric columns as CSR rows, and anything else as it is."""
    if not is_pandas(X) or X.ndim != 2 or X.size == 0:
        return X
    dtypes = X.dtypes.tolist()
    # A sparse column's type has the value that its gaps stand for.
    is_sparse = [getattr(dtype, "fill_value", None) is not None for dtype in dtypes]
    if np.mean(is_sparse) < _MIN_SPARSE_SHARE:
        return X
    value_types = {getattr(dtype, "subtype", dtype) for dtype in dtypes}
    if not all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in value_types):
        return X

    rows = []
    values = []
    for (_, column), is_sparse_column in zip(X.items(), is_sparse, strict=True):
        fill_value = column.dtype.fill_value if is_sparse_column else None
        if isinstance(fill_value, int | float | np.number | np.bool_) and fill_value == 0:
            rows.append(column.array.sp_index.to_int_index().indices)
            values.append(column.array.sp_values)
        else:
            dense = column.to_numpy()
            rows.append(np.flatnonzero(dense))
            values.append(dense[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)])
    data = np.concatenate(values)
    return sparse.csc_array((data, np.concatenate(rows), starts), X.shape).tocsr()
