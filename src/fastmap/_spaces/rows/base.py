"""What dense and sparse rows of numbers have in common."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._runtime.lanes import LANES
from ..._runtime.threads import chunk_slices, map_chunks
from ..._runtime.types import Array, Rows
from ..._runtime.warn import warn
from ..base import Items, Space, row_numbers
from ..containers import coordinate_type
from ..cost import BLOCK
from .csr import is_sparse

IN_PLACE_VALUES = 2**21
"""The values in a chunk of rows that need no copy: enough for memory to stream."""

_HELD_VALUES = 2**21  # In the items held at once when measuring all pairs: a few megabytes.
_CORNER_SIZE = 512  # So many rows and columns are read of a suspected distance matrix.
_TABLE_ROUNDING = 1e-6  # Of its largest value: what float32 leaves of zeros and of symmetry.


def non_finite_error(value: float, row: int, column: int) -> ValueError:
    """Return the error for a feature that is NaN or infinite."""
    remedy = "Drop that row or fill in a finite value."
    if not np.isnan(value):
        return ValueError(f"X contains infinity in row {row}, column {column}. {remedy}")
    return ValueError(
        f"X contains NaN in row {row}, column {column}. {remedy} To compare rows by the columns "
        "that both have, use metric='nan_euclidean' or 'gower'."
    )


def looks_precomputed(X: Array) -> bool:
    """Say whether a table of features has the marks of a distance matrix."""
    if X.shape[0] != X.shape[1] or len(X) < 3:
        return False
    corner = X[:_CORNER_SIZE, :_CORNER_SIZE].astype(np.float64)
    if not np.isfinite(corner).all():
        return False
    tolerance = _TABLE_ROUNDING * corner.max()
    return bool(
        tolerance > 0
        and corner.min() >= -tolerance
        and np.diagonal(corner).max() <= tolerance
        and np.abs(corner - corner.T).max() <= tolerance
    )


def _is_surely_finite(values: Array) -> bool:
    """Say so from the sum of squares, which is the quickest pass. If that overflows, say no."""
    if values.dtype.kind != "f":
        return True
    flat = values.ravel("K")
    with np.errstate(all="ignore"):
        return bool(np.isfinite(np.vdot(flat, flat)))


def stored_values(X: Any) -> Array:
    """Return dense rows as they are, and the entries of sparse ones."""
    return X.data if is_sparse(X) else X


def numpy_chunks(X: Any) -> list[slice]:
    """Cut a NumPy array into runs of rows whose copies are small. A Dask array stays whole."""
    if not isinstance(X, np.ndarray):
        return [slice(None)]
    return chunk_slices(len(X), BLOCK // X.shape[1])


def float_rows(X: Array, rows: Rows) -> Array:
    """Return some dense rows as contiguous floats, without a copy where possible."""
    dtype = coordinate_type(X.dtype)
    if isinstance(rows, slice) or not X.flags.c_contiguous:
        return np.ascontiguousarray(X[rows], dtype)
    return X.take(rows, axis=0).astype(dtype, copy=False)  # Faster than indexing.


class Features(Space):
    """The rows of a CSR matrix, or of an array of any numeric type and layout, read in chunks."""

    accepts_undefined = False
    """Whether all training rows were equal, so that even a constant one had its distances."""

    decode: Callable[[Array], Array] | None = None
    """Turns rows back into the user's values, if some columns are the codes of categories."""

    _is_checked = False

    def __init__(self, X: Any, first_row: int = 0) -> None:
        self.X = X
        self.n, self.n_features = X.shape
        self.dtype = coordinate_type(X.dtype)
        self.first_row = first_row
        """The number of the first row in the user's data, for error messages."""
        self.entries_per_row = self.n_features
        """The number of values stored for a row, on average."""
        if is_sparse(X):
            self.entries_per_row = max(1, X.nnz // max(self.n, 1))
        max_items = min(self.cost.max_items, _HELD_VALUES // self.entries_per_row)
        self.cost = self.cost._replace(max_items=max(LANES, max_items))

    def items(self, rows: Rows) -> Items:
        if is_sparse(self.X):
            return self.X[row_numbers(rows, self.n)]
        return np.array(self.X[rows], self.dtype, order="C")

    def as_input(self) -> Any:
        return super().as_input() if self.decode is None else self.decode(self.X)

    def chunks(self, width: int) -> list[slice]:
        # Converted copies of wide rows must stay small too.
        return super().chunks(max(width, self.entries_per_row))

    def warn_if_unsuitable(self) -> None:
        if not is_sparse(self.X) and looks_precomputed(self.X):
            warn(
                "X is square and symmetric with a zero diagonal, yet its rows are read as "
                "features: did you mean metric='precomputed'?"
            )

    def _is_refused(self, values: Array) -> Array:
        """Return a mask of the values that the metric cannot take."""
        return ~np.isfinite(values)

    def _check_rows(self, X: Any, first_row: int) -> str | None:
        """Refuse the first bad row of a chunk X, and return a warning if the chunk earns one."""
        values = stored_values(X)
        if _is_surely_finite(values):
            return None
        refused = np.argwhere(self._is_refused(values))
        if len(refused) == 0:
            return None
        if is_sparse(X):
            entry = refused[0, 0]
            row = np.searchsorted(X.indptr, entry, "right") - 1
            column = X.indices[entry]
        else:
            row, column = refused[0]
        raise non_finite_error(values[tuple(refused[0])], first_row + int(row), int(column))

    def check(self) -> None:
        if self._is_checked:
            return
        is_dense = not is_sparse(self.X)

        def check_chunk(rows: slice) -> str | None:
            chunk = self.X[rows]
            if is_dense and not chunk.flags.forc:
                chunk = chunk.copy("K")  # Strided memory is read once, however many the tests.
            return self._check_rows(chunk, self.first_row + rows.start)

        chunk_values = IN_PLACE_VALUES if is_dense and self.X.flags.c_contiguous else BLOCK
        chunks = chunk_slices(self.n, chunk_values // self.entries_per_row)
        warnings = [warning for warning in map_chunks(check_chunk, chunks) if warning]
        if warnings:
            warn(warnings[0])
        self._is_checked = True
