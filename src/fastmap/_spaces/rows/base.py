"""What dense and sparse rows of numbers have in common."""

from typing import Any

import numpy as np

from ..._runtime.threads import map_chunks, spans
from ..._runtime.types import Array, Rows
from ..._runtime.warn import warn
from ..base import Space
from ..containers import coordinate_type


def refuse_value(value: float, row: int, column: int) -> ValueError:
    """Return the error for a feature that is not finite."""
    return ValueError(
        f"X contains {'NaN' if np.isnan(value) else 'infinity'} in row {row}, "
        f"column {column}. Drop that row or fill in a finite value."
    )


def refuse_overflow() -> ValueError:
    """Return the error for finite input whose distances are not."""
    return ValueError(
        "Distances or coordinates overflow to infinity: the values in X are too "
        "large for their floating-point type. Scale X down, or use float64."
    )


def looks_precomputed(X: Array) -> bool:
    """Say whether a table of features has the marks of a distance matrix."""
    if X.shape[0] != X.shape[1] or len(X) < 3:
        return False
    corner = X[:512, :512].astype(np.float64)
    if not np.isfinite(corner).all():
        return False
    slack = 1e-6 * corner.max()
    return bool(
        slack > 0
        and corner.min() >= -slack
        and np.diagonal(corner).max() <= slack
        and np.abs(corner - corner.T).max() <= slack
    )


class Features(Space):
    """Rows of numbers."""

    X: Any
    """An array, or CSR rows."""


class VectorSpace(Features):
    """The rows of a dense array of any numeric type and layout, read in chunks."""

    def __init__(self, X: Array, first_row: int = 0) -> None:
        self.X = X
        self.n, self.n_features = X.shape
        self.dtype = coordinate_type(X.dtype)
        self.in_place = X.dtype == self.dtype and X.flags.c_contiguous
        self.columns = max(16, min(self.columns, 2**21 // self.n_features))
        self.first_row = first_row
        """The number of the first row in the user's data, for error messages."""

    def rows(self, rows: Rows) -> Array:
        """Return rows as contiguous floats, without a copy where possible."""
        if isinstance(rows, slice) or not self.X.flags.c_contiguous:
            return np.ascontiguousarray(self.X[rows], self.dtype)
        return self.X.take(rows, axis=0).astype(self.dtype, copy=False)  # Faster.

    def items(self, rows: Rows) -> Array:
        return np.array(self.X[rows], self.dtype, order="C")

    def chunks(self, width: int) -> list[slice]:
        # Converted copies of wide rows must stay small too.
        return super().chunks(max(width, self.n_features))

    def review(self) -> None:
        if looks_precomputed(self.X):
            warn(
                "X is square and symmetric with a zero diagonal, yet its rows are read as "
                "features: did you mean metric='precomputed'?"
            )

    def _is_bad(self, values: Array) -> Array:
        return ~np.isfinite(values)

    def check(self) -> None:
        def check_rows(rows: slice) -> None:
            values = self.rows(rows)
            bad = self._is_bad(values)
            if bad.any():
                i, j = np.argwhere(bad)[0]
                raise refuse_value(values[i, j], self.first_row + rows.start + i, j)

        if self.X.dtype.kind == "f":
            map_chunks(check_rows, spans(self.n, self.block // self.n_features))
