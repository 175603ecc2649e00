"""What dense and sparse rows of numbers have in common."""

import numpy as np

from ..._runtime.threads import map_chunks, spans
from ..._runtime.types import Array, Rows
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


class VectorSpace(Space):
    """The rows of a dense array of any numeric type and layout, read in chunks."""

    def __init__(self, X: Array, first_row: int = 0) -> None:
        self.X = X
        self.n, self.n_features = X.shape
        self.dtype = coordinate_type(X.dtype)
        self.in_place = X.dtype == self.dtype and X.flags.c_contiguous
        """Whether kernels can read X as it is."""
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
