"""The metrics that are Euclidean between transformed rows, and so get its kernels and bounds."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.jit import jit, read_only
from ..._runtime.types import Array
from .dense_kernels import block_sums, tiled
from .formulas import (
    SAFE_SUM,
    CentredSquares,
    Formula,
    Product,
    RootOfRoundedSquares,
    RootOfSquares,
    Squares,
)
from .metric import RowMetric, SparsePoints, merged
from .sparse_kernels import Csr

_ROUNDING = 1e-14  # Of the largest eigenvalue: a smaller one is zero.
_INDEFINITE = 1e-6  # Of the same: inverting an ill-conditioned matrix leaves less.
_ANTIPODES = 1e-7  # The arcsine loses half the digits there.


@jit
def _unit_rows(X: Array, centred: bool, out: Array) -> None:
    """Write each row, less its mean if ``centred``, at length 1; a zero one on a last axis."""
    width = X.shape[1]
    for i in range(len(X)):
        origin = np.float64(X[i, 0]) if centred else 0.0  # Makes a constant row exactly zero.
        scale, mean, square = 1.0, 0.0, 0.0
        for second_try in False, True:
            if second_try:  # The squares left float64's range, so take the row's size out.
                largest = SAFE_SUM[0]
                for f in range(width):
                    largest = max(largest, abs(X[i, f] - origin))
                scale = 1 / largest
            mean = square = 0.0
            for f in range(width if centred else 0):
                mean += (X[i, f] - origin) * scale
            mean /= width
            for f in range(width):
                out[i, f] = (X[i, f] - origin) * scale - mean
                square += np.square(out[i, f])
            if SAFE_SUM[0] < square < SAFE_SUM[1]:
                break
        scale = 1 / np.sqrt(square) if square > 0 else 0.0
        for f in range(width):
            out[i, f] *= scale
        out[i, width] = square == 0


def _over_largest(rows: Csr) -> tuple[Array, Array]:
    """Return each entry's row, and the entries over their row's largest magnitude."""
    counts, values = np.diff(rows.starts), rows.values[:-1]
    largest = np.maximum.reduceat(np.abs(rows.values), rows.starts[:-1])
    row = np.repeat(np.arange(len(counts)), counts)
    return row, values / np.repeat(np.where(largest > 0, largest, 1), counts)


class Cosine(RowMetric):
    """Half the squared distance between unit vectors.

    A zero row lies on an extra axis: at distance 1 from other rows, and 0 from its like.
    """

    formula = Squares(0.5)
    p = 2.0
    transforms = takes_sparse = is_angle = True
    diameter = 2.0
    _centred = False

    def points(self, X: Array) -> Array:
        out = np.empty((len(X), X.shape[1] + 1))
        _unit_rows(read_only(X), self._centred, out)
        return out

    def length(self, distances: Any) -> Any:
        return np.sqrt(2 * distances)

    def sparse_points(self, X: Any) -> SparsePoints:
        rows, n = Csr.of(X), X.shape[0]
        row, values = _over_largest(rows)
        lengths = np.sqrt(np.bincount(row, values**2, n))
        values = np.append(values / np.where(lengths > 0, lengths, 1)[row], 0.0)
        rows = rows._replace(values=values)
        if not lengths.all():
            ends = rows.starts[1:][lengths == 0]
            starts = rows.starts + np.r_[0, np.cumsum(lengths == 0)]
            rows = Csr(
                starts, np.insert(rows.columns, ends, X.shape[1]), np.insert(values, ends, 1)
            )
        return SparsePoints(rows, np.zeros(n))

    def sparse_pairs(self, A: SparsePoints, left: Array, B: SparsePoints, right: Array) -> Array:
        return merged(A.rows, left, B.rows, right, 2.0) / 2


class Correlation(Cosine):
    """Cosine distance between centred rows. Sparse ones are scaled, but never centred."""

    _centred, is_angle = True, False

    def __init__(self, width: int) -> None:
        self.width = width

    @property
    def sparse_formula(self) -> Formula:
        return CentredSquares(0.5)

    def _centred_squares(self, row: Array, values: Array, n: int) -> tuple[Array, Array]:
        """Return the mean of each of n sparse rows, and its sum of squares about that."""
        mean = np.bincount(row, values, n) / self.width
        absent = self.width - np.bincount(row, minlength=n)
        return mean, np.bincount(row, (values - mean[row]) ** 2, n) + absent * mean**2

    def sparse_points(self, X: Any) -> SparsePoints:
        rows = Csr.of(X)
        row, values = _over_largest(rows)
        mean, squares = self._centred_squares(row, values, X.shape[0])
        spread = np.sqrt(np.where(squares > 0, squares, np.inf))
        rows = rows._replace(values=np.append(values / spread[row], 0.0))
        return SparsePoints(rows, mean / spread * math.sqrt(self.width))

    def sparse_pairs(self, A: SparsePoints, left: Array, B: SparsePoints, right: Array) -> Array:
        a, b = (
            sparse.csr_array((values[:-1], columns, starts), (len(starts) - 1, self.width))
            for starts, columns, values in (A.rows, B.rows)
        )
        gaps = a[left] - b[right]
        row = np.repeat(np.arange(len(left)), np.diff(gaps.indptr))
        return self._centred_squares(row, gaps.data, len(left))[1] / 2

    def undefined(self, X: Any) -> Array:
        low, high = X.min(axis=1), X.max(axis=1)
        return (low.toarray() == high.toarray()).ravel() if sparse.issparse(X) else low == high

    def refuse(self, row: int) -> ValueError:
        return ValueError(
            f"metric='correlation' is not defined on row {row}, which is constant. "
            "Drop such rows or choose another metric."
        )


def whitening(VI: Array) -> Array:
    """Return a matrix W with WᵀW = VI, refusing a VI that has none."""
    # Decomposing correlations keeps a small-scale column from looking like rounding.
    spread = np.sqrt(np.abs(np.diag(VI)))
    spread[spread == 0] = 1
    values, vectors = np.linalg.eigh((VI + VI.T) / 2 / np.outer(spread, spread))
    if values[0] < -_INDEFINITE * values[-1]:
        raise ValueError(
            "metric_params['VI'] has a negative eigenvalue, so it is no inverse of a "
            "covariance. Pass np.linalg.pinv(np.cov(X.T)), or leave it out."
        )
    values[values < _ROUNDING * values[-1]] = 0
    return np.ascontiguousarray((vectors * np.sqrt(values)).T * spread)


class Whitened(RowMetric):
    """Euclidean distance after a linear map: one factor a column, or a matrix."""

    formula = RootOfRoundedSquares()
    p = 2.0
    true_metric = transforms = True

    def __init__(self, factors: Array, origin: Array | float) -> None:
        self._factors, self._origin = factors, origin
        if factors.ndim == 2:
            self._tiles = tiled(factors)

    def _mapped(self, X: Array) -> Array:
        if self._factors.ndim == 1:
            return X * self._factors
        return block_sums(Product(), X, self._tiles, X.shape[1])

    def points(self, X: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):  # The distances report it.
            return self._mapped(np.subtract(X, self._origin, dtype=np.float64))

    def sizes(self, points: Array) -> Array:
        return np.einsum("ij,ij->i", points, points)

    def exact(self, A: Array, B: Array) -> Array:
        return np.hypot.reduce(self._mapped(A - B), axis=1, initial=0)


class Haversine(RowMetric):
    """The angle between places on a sphere, from the chord between their unit vectors."""

    formula = RootOfSquares()
    p = 2.0
    true_metric = transforms = has_curve = True
    noise = _ANTIPODES

    def points(self, X: Array) -> Array:
        latitude, longitude = X.astype(np.float64).T
        out = np.cos(longitude), np.sin(longitude), np.sin(latitude)
        return np.column_stack([np.cos(latitude) * out[0], np.cos(latitude) * out[1], out[2]])

    def curve(self, values: Array) -> Array:
        return 2 * np.arcsin(np.minimum(values / 2, 1))

    def length(self, distances: Any) -> Any:
        return 2 * np.sin(np.minimum(distances, np.pi) / 2)

    def objection(self, values: Array) -> str | None:
        if (np.abs(values).max(axis=0) <= np.array([0.5, 2]) * np.pi * (1 + _ANTIPODES)).all():
            return None
        return (
            "metric='haversine' needs latitude and then longitude, in radians, but X has "
            "values beyond their range. For degrees, pass np.radians(X)."
        )
