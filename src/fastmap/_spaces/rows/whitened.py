"""``seuclidean`` and ``mahalanobis``: Euclidean distance after a linear map of the rows."""

import math
from typing import Any

import numpy as np

from ..._runtime.types import Array
from ..spec import MetricSpec
from .base import numpy_chunks
from .dense_kernels import block_sums, tiled
from .formulas import MAX_SAFE_SUM, MIN_SAFE_SUM, Product, RootOfRoundedSquares
from .metric import RowMetric
from .scipy_tables import lp_norms

# All three are shares of the largest eigenvalue.
_MIN_VARIANCE = 1e-12  # A direction of the correlations with less holds only rounding.
_MIN_EIGENVALUE = 1e-14  # A smaller eigenvalue of VI is zero.
_MAX_NEGATIVE = 1e-6  # Inverting an ill-conditioned matrix leaves negative ones smaller than this.


def _covariance(X: Any, full: bool) -> Array:
    """Return the covariance of a NumPy or Dask array's columns, or only its diagonal."""
    n_rows, n_features = X.shape
    origin = np.asarray(X[0], np.float64)  # A nearby origin avoids cancellation.
    sums = np.zeros(n_features)
    products = np.zeros((n_features, n_features) if full else n_features)
    for rows in numpy_chunks(X):
        part = X[rows] - origin
        sums = sums + part.sum(axis=0)
        products = products + (part.T @ part if full else (part**2).sum(axis=0))
    sums = np.asarray(sums)
    products_of_sums = np.outer(sums, sums) if full else sums**2
    return (np.asarray(products) - products_of_sums / n_rows) / max(n_rows - 1, 1)


def learn_spread(X: Any, spec: MetricSpec) -> None:
    """Record the variances or the inverse covariance of checked rows, unless they were given."""
    params = spec["params"]
    if spec["metric"] == "seuclidean" and "V" not in params:
        variances = _covariance(X, full=False)
        spec["params"] = {**params, "V": np.where(variances > 0, variances, 1.0)}
    elif spec["metric"] == "mahalanobis" and "VI" not in params:
        covariance = _covariance(X, full=True)
        # Inverting correlations keeps a small-scale column from looking constant.
        spreads = np.sqrt(np.maximum(np.diag(covariance), 0))
        spreads[spreads == 0] = 1
        scale = np.outer(spreads, spreads)
        inverse = np.linalg.pinv(covariance / scale, _MIN_VARIANCE, hermitian=True)
        spec["params"] = {**params, "VI": inverse / scale}


def _whitening_matrix(VI: Array) -> Array:
    """Return a matrix W with WᵀW = VI, refusing a VI that has none."""
    # Decomposing correlations keeps a small-scale column from looking like rounding.
    spreads = np.sqrt(np.abs(np.diag(VI)))
    spreads[spreads == 0] = 1
    values, vectors = np.linalg.eigh((VI + VI.T) / 2 / np.outer(spreads, spreads))
    if values[0] < -_MAX_NEGATIVE * values[-1]:
        raise ValueError(
            "metric_params['VI'] has a negative eigenvalue, so it is no inverse of a "
            "covariance. Pass np.linalg.pinv(np.cov(X.T)), or leave it out."
        )
    values[values < _MIN_EIGENVALUE * values[-1]] = 0
    return np.ascontiguousarray((vectors * np.sqrt(values)).T * spreads)


def fix_whitening(spec: MetricSpec, origin: Array | float) -> None:
    """Record the linear map that makes a metric Euclidean, if it has one."""
    params = spec["params"]
    if spec["metric"] == "seuclidean":
        spec["factors"] = 1 / np.sqrt(np.ravel(params["V"]))
        spec["origin"] = origin
    elif spec["metric"] == "mahalanobis":
        VI = np.asarray(params["VI"], np.float64)
        spec["factors"] = _whitening_matrix(VI.reshape(math.isqrt(VI.size), -1))
        spec["origin"] = origin


class Whitened(RowMetric):
    """Euclidean distance between the points ``factors @ (row - origin)``.

    ``factors`` has shape (n_features, n_features), or (n_features,) if it is diagonal.
    """

    formula = RootOfRoundedSquares()
    p = 2.0
    true_metric = True
    transforms = True
    rounds_ties = True

    def __init__(self, factors: Array, origin: Array | float) -> None:
        self._factors = factors
        self._origin = origin
        self._tiles = tiled(factors) if factors.ndim == 2 else None
        self.is_quick_in_scipy = factors.ndim == 1

    def _whiten(self, X: Array) -> Array:
        if self._factors.ndim == 1:
            return X * self._factors
        # BLAS would round a row according to its place in the call.
        return np.einsum("ij,kj->ik", X, self._factors)

    def points(self, X: Array) -> Array:
        if self._tiles is None:
            return self.numpy_points(X)
        with np.errstate(over="ignore", invalid="ignore"):  # The distances report it.
            centred = np.subtract(X, self._origin, dtype=np.float64)
        return block_sums(Product(), centred, self._tiles, X.shape[1])

    def numpy_points(self, X: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return self._whiten(np.subtract(X, self._origin, dtype=np.float64))

    def sizes(self, points: Array) -> Array:
        return np.einsum("ij,ij->i", points, points)

    def exact(self, A: Array, B: Array) -> Array:
        """Whiten the differences, so that equal or opposite ones give equal distances."""
        gaps = self._whiten(A - B)
        squares = self.sizes(gaps)
        distances = np.sqrt(squares)
        is_unsafe = (squares < MIN_SAFE_SUM) | (squares > MAX_SAFE_SUM)
        distances[is_unsafe] = lp_norms(gaps[is_unsafe], 2)
        return distances
