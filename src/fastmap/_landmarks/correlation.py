"""Pearson's correlation of a vector with its round trip through the map (Carlotto's Table 1)."""

from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.types import Array
from .carlotto import mix

_CONSTANT = 1e-14  # A row that varies by less, relative to its size, varies by rounding alone.


def _centred(X: Array) -> Array:
    """Return rows with mean 0 and length 1; a constant row is all zero."""
    X = X / np.maximum(np.abs(X).max(axis=1, keepdims=True), np.finfo(np.float64).tiny)
    varies = np.ptp(X, axis=1, keepdims=True) > _CONSTANT
    X = X - X.mean(axis=1, keepdims=True)
    length = np.linalg.norm(X, axis=1, keepdims=True)
    return np.divide(X, length, out=np.zeros_like(X), where=varies)


def correlations(X: Any, weights: Array, vectors: Any) -> Array:
    """Return Pearson's correlation of each row of X with its mix of the vectors."""
    if not (sparse.issparse(X) or sparse.issparse(vectors)):
        rho = (_centred(X.astype(np.float64)) * _centred(mix(weights, vectors))).sum(axis=1)
        return np.clip(rho, -1, 1)
    # The same from inner products, so that no row is made dense.
    X, V = (sparse.csr_array(rows, dtype=np.float64) for rows in (X, vectors))
    X, V = (rows / (np.abs(rows.data).max(initial=0) or 1.0) for rows in (X, V))
    sum_x, sum_u, width = X.sum(axis=1), weights @ V.sum(axis=1), X.shape[1]
    xx, uu = (X * X).sum(axis=1), ((weights @ (V @ V.T)) * weights).sum(axis=1)
    xu = ((X @ V.T).toarray() * weights).sum(axis=1) - sum_x * sum_u / width
    spread_x, spread_u = xx - sum_x**2 / width, uu - sum_u**2 / width
    varies = (spread_x > _CONSTANT * xx) & (spread_u > _CONSTANT * uu)
    return np.clip(xu * varies / np.sqrt(np.where(varies, spread_x * spread_u, 1)), -1, 1)
