"""What dense and sparse rows of numbers have in common."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.lanes import LANES
from ..._runtime.threads import chunk_slices, map_chunks
from ..._runtime.types import Array, Rows
from ..._runtime.warn import warn
from ..base import Items, Space, row_numbers
from ..containers import coordinate_type
from ..cost import BLOCK

IN_PLACE_VALUES = 2**21  # A chunk of rows that need no copy: long enough to stream.
_HELD_VALUES = 2**21  # Of the items held at once when measuring all pairs: a few megabytes.
_CORNER, _ROUNDING = 512, 1e-6  # What is read of a suspected distance matrix, and how closely.


def refuse_value(value: float, row: int, column: int) -> ValueError:
    """Return the error for a feature that is not finite."""
    return ValueError(
        f"X contains {'NaN' if np.isnan(value) else 'infinity'} in row {row}, "
        f"column {column}. Drop that row or fill in a finite value."
    )


def looks_precomputed(X: Array) -> bool:
    """Say whether a table of features has the marks of a distance matrix."""
    if X.shape[0] != X.shape[1] or len(X) < 3:
        return False
    corner = X[:_CORNER, :_CORNER].astype(np.float64)
    if not np.isfinite(corner).all():
        return False
    slack = _ROUNDING * corner.max()
    return bool(
        slack > 0
        and corner.min() >= -slack
        and np.diagonal(corner).max() <= slack
        and np.abs(corner - corner.T).max() <= slack
    )


def _surely_finite(values: Array) -> bool:
    """Say so from the sum of squares, the quickest pass; an overflow leaves doubt."""
    flat = values.ravel("K")
    with np.errstate(all="ignore"):
        return flat.dtype.kind != "f" or bool(np.isfinite(np.vdot(flat, flat)))


class Features(Space):
    """The rows of a CSR matrix, or of an array of any numeric type and layout, read in chunks."""

    accepts_undefined = False
    """Whether all training rows were equal, so that even a constant one had its distances."""

    _checked = False

    def __init__(self, X: Any, first_row: int = 0) -> None:
        self.X = X
        self.n, self.n_features = X.shape
        self.dtype = coordinate_type(X.dtype)
        self.first_row = first_row
        """The number of the first row in the user's data, for error messages."""
        self.entries = max(1, X.nnz // max(self.n, 1)) if sparse.issparse(X) else self.n_features
        """The values stored for a row, on average."""
        max_items = max(LANES, min(self.cost.max_items, _HELD_VALUES // self.entries))
        self.cost = self.cost._replace(max_items=max_items)

    def items(self, rows: Rows) -> Items:
        if sparse.issparse(self.X):
            return self.X[row_numbers(rows, self.n)]
        return np.array(self.X[rows], self.dtype, order="C")

    def chunks(self, width: int) -> list[slice]:
        # Converted copies of wide rows must stay small too.
        return super().chunks(max(width, self.entries))

    def warn_if_unsuitable(self) -> None:
        if not sparse.issparse(self.X) and looks_precomputed(self.X):
            warn(
                "X is square and symmetric with a zero diagonal, yet its rows are read as "
                "features: did you mean metric='precomputed'?"
            )

    def _is_bad(self, values: Array) -> Array:
        return ~np.isfinite(values)

    def _inspect(self, X: Any, first_row: int) -> str | None:
        """Refuse the first bad one of some rows; return a warning if they earn one."""
        values = X.data if sparse.issparse(X) else X
        if not _surely_finite(values) and (bad := self._is_bad(values)).any():
            at = tuple(np.argwhere(bad)[0])
            row, column = at[0], at[-1]
            if sparse.issparse(X):
                row, column = np.searchsorted(X.indptr, row, "right") - 1, X.indices[row]
            raise refuse_value(values[at], first_row + int(row), int(column))
        return None

    def check(self) -> None:
        if self._checked:
            return

        def inspect(rows: slice) -> str | None:
            part = self.X[rows]
            if not sparse.issparse(part) and not part.flags.forc:
                part = part.copy("K")  # Strided memory is read once, however many the tests.
            return self._inspect(part, self.first_row + rows.start)

        in_place = not sparse.issparse(self.X) and self.X.flags.c_contiguous
        chunks = chunk_slices(self.n, (IN_PLACE_VALUES if in_place else BLOCK) // self.entries)
        objections = map_chunks(inspect, chunks)
        if objection := next(filter(None, objections), None):
            warn(objection)
        self._checked = True


def float_rows(X: Array, rows: Rows) -> Array:
    """Return rows as contiguous floats, without a copy where possible."""
    if isinstance(rows, slice) or not X.flags.c_contiguous:
        return np.ascontiguousarray(X[rows], coordinate_type(X.dtype))
    return X.take(rows, axis=0).astype(coordinate_type(X.dtype), copy=False)  # Faster.
