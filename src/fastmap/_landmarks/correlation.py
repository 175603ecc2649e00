"""Pearson's correlation of a vector with its round trip through the map (Carlotto's Table 1)."""

from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.types import Array
from .interpolation import weighted_means

_MIN_VARIATION = 1e-14  # A row that varies by less, relative to its size, varies by rounding alone.


def _standardise(X: Array) -> Array:
    """Return rows with mean 0 and length 1. A constant row becomes all zero."""
    largest = np.abs(X).max(axis=1, keepdims=True)
    X = X / np.maximum(largest, np.finfo(np.float64).tiny)  # Its squares cannot overflow.
    varies = np.ptp(X, axis=1, keepdims=True) > _MIN_VARIATION
    X = X - X.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(X, axis=1, keepdims=True)
    return np.divide(X, lengths, out=np.zeros_like(X), where=varies)


def _scaled_csr(X: Any) -> Any:
    """Return float64 CSR rows whose largest value is 1, so that squares cannot overflow."""
    X = sparse.csr_array(X, dtype=np.float64)
    largest = np.abs(X.data).max(initial=0)
    return X / largest if largest > 0 else X


def _sparse_correlations(X: Any, weights: Array, V: Any) -> Array:
    """Correlate the rows of X and U = weights @ V by inner products, so that none is made dense."""
    n_features = X.shape[1]
    sum_x = X.sum(axis=1)
    sum_u = weights @ V.sum(axis=1)
    sum_xx = (X * X).sum(axis=1)
    sum_uu = ((weights @ (V @ V.T)) * weights).sum(axis=1)
    sum_xu = ((X @ V.T).toarray() * weights).sum(axis=1)
    scatter_x = sum_xx - sum_x**2 / n_features
    scatter_u = sum_uu - sum_u**2 / n_features
    scatter_xu = sum_xu - sum_x * sum_u / n_features
    varies = (scatter_x > _MIN_VARIATION * sum_xx) & (scatter_u > _MIN_VARIATION * sum_uu)
    rho = np.zeros(len(weights))
    rho[varies] = scatter_xu[varies] / np.sqrt(scatter_x[varies] * scatter_u[varies])
    return rho


def correlations(X: Any, weights: Array, vectors: Any) -> Array:
    """Return Pearson's correlation of each row of X with that row of ``weights @ vectors``."""
    if sparse.issparse(X) or sparse.issparse(vectors):
        rho = _sparse_correlations(_scaled_csr(X), weights, _scaled_csr(vectors))
    else:
        round_trips = weighted_means(weights, vectors)
        rho = (_standardise(X.astype(np.float64)) * _standardise(round_trips)).sum(axis=1)
    return np.clip(rho, -1, 1)
