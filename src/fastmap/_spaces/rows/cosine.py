"""Cosine and correlation distance: half the squared distance between rows scaled to length 1.

In that form they get the kernels and the search bounds of Euclidean distance.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.jit import jit, read_only
from ..._runtime.types import Array
from .csr import Csr, SparsePoints
from .formulas import MAX_SAFE_SUM, MIN_SAFE_SUM, CentredSquares, Formula, Squares
from .metric import Merge, RowMetric
from .scipy_tables import sparse_differences


@jit
def _unit_rows(X: Array, centred: bool, out: Array) -> None:
    """Write each row, less its mean if ``centred``, at length 1.

    ``out`` has one more column than X, which is 1 for a row of zeros and 0 for any other.
    """
    n_features = X.shape[1]
    for i in range(len(X)):
        origin = np.float64(X[i, 0]) if centred else 0.0  # Makes a constant row exactly zero.
        scale = 1.0
        squared_length = 0.0
        for attempt in range(2):
            if attempt > 0:  # The squares left float64's range, so take the row's size out.
                largest = MIN_SAFE_SUM
                for f in range(n_features):
                    largest = max(largest, abs(X[i, f] - origin))
                scale = 1 / largest
            mean = 0.0
            if centred:
                for f in range(n_features):
                    mean += (X[i, f] - origin) * scale
                mean /= n_features
            squared_length = 0.0
            for f in range(n_features):
                out[i, f] = (X[i, f] - origin) * scale - mean
                squared_length += np.square(out[i, f])
            if MIN_SAFE_SUM < squared_length < MAX_SAFE_SUM:
                break
        scale = 1 / np.sqrt(squared_length) if squared_length > 0 else 0.0
        for f in range(n_features):
            out[i, f] *= scale
        out[i, n_features] = squared_length == 0


class Cosine(RowMetric):
    """Half the squared distance between unit vectors.

    A row of zeros lies on an extra axis: at distance 1 from other rows, and 0 from its like.
    """

    formula = Squares(factor=0.5)
    p = 2.0
    transforms = True
    is_angle = True
    diameter = 2.0
    _centred = False

    def points(self, X: Array) -> Array:
        out = np.empty((len(X), X.shape[1] + 1))
        _unit_rows(read_only(X), self._centred, out)
        return out

    def numpy_points(self, X: Array) -> Array:
        out = np.empty((len(X), X.shape[1] + 1))
        rows = out[:, :-1]
        with np.errstate(all="ignore"):  # The distances report what is not finite.
            np.subtract(X, X[:, :1] if self._centred else 0, out=rows, dtype=np.float64)
            largest = np.abs(rows).max(axis=1, keepdims=True)
            rows /= np.where(largest > 0, largest, 1)
            if self._centred:
                rows -= rows.mean(axis=1, keepdims=True)
            lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
            rows /= np.where(lengths > 0, lengths, 1)[:, None]
        out[:, -1] = lengths == 0
        return out

    def length(self, distances: Any) -> Any:
        return np.sqrt(2 * distances)

    def sparse_points(self, X: Any) -> SparsePoints:
        rows = Csr.of(X)
        row_of = rows.entry_rows()
        values = rows.over_largest()
        lengths = np.sqrt(np.bincount(row_of, values**2, rows.n_rows))
        rows = rows.with_values(values / np.where(lengths > 0, lengths, 1)[row_of])
        is_zero = lengths == 0
        if is_zero.any():  # Each of those gets an entry on the extra axis.
            ends = rows.indptr[1:][is_zero]
            rows = Csr(
                indptr=rows.indptr + np.r_[0, np.cumsum(is_zero)],
                indices=np.insert(rows.indices, ends, X.shape[1]),
                data=np.insert(rows.data, ends, 1),
            )
        return SparsePoints(rows, np.zeros(rows.n_rows))

    def sparse_pairs(
        self, A: SparsePoints, left: Array, B: SparsePoints, right: Array, merge: Merge
    ) -> Array:
        return merge(A.rows, left, B.rows, right, 2.0, False) / 2


class Correlation(Cosine):
    """Cosine distance between centred rows.

    Centring would fill a sparse row. So those are only scaled, and the formula removes the means.
    """

    is_angle = False
    _centred = True

    def __init__(self, n_features: int) -> None:
        self.n_features = n_features

    @property
    def sparse_formula(self) -> Formula:
        return CentredSquares(factor=0.5)

    def _means_and_squares(self, rows: Csr) -> tuple[Array, Array]:
        """Return the mean of each sparse row, and its sum of squares about that mean."""
        row_of = rows.entry_rows()
        means = np.bincount(row_of, rows.values, rows.n_rows) / self.n_features
        stored_squares = np.bincount(row_of, (rows.values - means[row_of]) ** 2, rows.n_rows)
        n_zeros = self.n_features - np.diff(rows.indptr)
        return means, stored_squares + n_zeros * means**2

    def sparse_points(self, X: Any) -> SparsePoints:
        rows = Csr.of(X)
        rows = rows.with_values(rows.over_largest())
        means, squares = self._means_and_squares(rows)
        spreads = np.sqrt(np.where(squares > 0, squares, np.inf))  # A constant row becomes zero.
        rows = rows.with_values(rows.values / spreads[rows.entry_rows()])
        return SparsePoints(rows, means / spreads * math.sqrt(self.n_features))

    def sparse_pairs(
        self, A: SparsePoints, left: Array, B: SparsePoints, right: Array, merge: Merge
    ) -> Array:
        out = np.empty(len(left))
        for pairs, gaps in sparse_differences(A.rows, left, B.rows, right):
            _, squares = self._means_and_squares(gaps)
            out[pairs] = squares / 2
        return out

    def undefined_rows(self, X: Any) -> Array:
        lowest = X.min(axis=1)
        highest = X.max(axis=1)
        if sparse.issparse(X):
            return (lowest.toarray() == highest.toarray()).ravel()
        return lowest == highest

    def undefined_error(self, row: int) -> ValueError:
        return ValueError(
            f"metric='correlation' is not defined on row {row}, which is constant. "
            "Drop such rows or choose another metric."
        )
