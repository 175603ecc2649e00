"""What dense and sparse rows of numbers have in common."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._runtime.arguments import check_positive
from .._runtime.threads import map_chunks, spans
from .._runtime.types import Array, Rows
from .base import Space


class Norm(NamedTuple):
    """A distance made from the Lp norm of the difference of two rows."""

    p: float
    root: bool = True
    """False for a squared Euclidean distance."""
    unit_rows: bool = False
    """Cosine distance is half the squared distance between unit vectors."""

    @property
    def factor(self) -> float:
        """Return the constant that multiplies the (squared) norm."""
        return 0.5 if self.unit_rows else 1.0

    def length(self, distance: Any) -> Any:
        """Return the norm of a difference, given its distance."""
        return distance if self.root else np.sqrt(distance / self.factor)


EUCLIDEAN = Norm(2.0)
_NORMS = {
    "euclidean": EUCLIDEAN,
    "l2": EUCLIDEAN,
    "sqeuclidean": Norm(2.0, root=False),
    "cosine": Norm(2.0, root=False, unit_rows=True),
    "manhattan": Norm(1.0),
    "cityblock": Norm(1.0),
    "l1": Norm(1.0),
    "chebyshev": Norm(np.inf),
    "infinity": Norm(np.inf),
}
COMPILED = (*_NORMS, "minkowski")


def find_norm(metric: Any, params: dict[str, Any]) -> Norm | None:
    """Return the norm behind a metric that is compiled here, or None."""
    if not isinstance(metric, str):
        return None
    if metric == "minkowski" and set(params) <= {"p"}:
        p = params.get("p", 2)
        if p != np.inf:
            check_positive("metric_params['p']", p)
        return Norm(float(p))
    return None if params else _NORMS.get(metric)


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
