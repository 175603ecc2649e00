"""The Gaussian-weighted mean of the landmarks' places, in NumPy and as a kernel.

The weights count from the nearest landmark: exp(-(D² - least²) / 2σ²). That changes no mean,
and keeps a distant object's weights from all underflowing.
"""

from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.elementary import exp
from .._runtime.jit import jit, read_only
from .._runtime.lanes import (
    LANES,
    by_axis,
    lane_max,
    lane_sum,
    load,
    maximum,
    minimum,
    store,
    zeros,
)
from .._runtime.types import Array

_MAX_SIGMA = 1e300  # A σ beyond it, or below its inverse, acts the same but would overflow.
_MAX_EXPONENT = 200.0  # Weights below exp(-200) change nothing, and would be slow denormals.


def _inverse_of(sigma: float) -> float:
    return 1 / min(max(float(sigma), 1 / _MAX_SIGMA), _MAX_SIGMA)


def gaussian_weights(D: Array, sigma: float) -> Array:
    """Return exp(-D² / 2σ²), with each row scaled to sum to 1."""
    inverse_sigma = _inverse_of(sigma)
    least = D.min(axis=1, keepdims=True)
    with np.errstate(over="ignore", invalid="ignore"):
        exponents = ((D - least) * inverse_sigma) * ((D + least) * inverse_sigma) / 2
    exponents = np.fmax(exponents, 0)  # The nearest one's 0 * inf is NaN, which is read as 0.
    weights = np.exp(-np.minimum(exponents, _MAX_EXPONENT))
    return weights / weights.sum(axis=1, keepdims=True)


def weighted_means(weights: Array, values: Any) -> Array:
    """Return ``weights @ values``, for dense or sparse values with one row a landmark."""
    if sparse.issparse(values):
        return weights @ values
    # Not BLAS, whose rounding depends on a row's place in the block.
    return np.einsum("ij,kj->ik", weights, np.ascontiguousarray(values.T, np.float64))


@jit
def _weighted_sums(D: Array, values: Array, inverse_sigma: float, row: Array, out: Array) -> None:
    """Write Σ weight · value for each row of D and each row of ``values``.

    ``values`` and the scratch ``row`` have one column a landmark, padded to whole lanes.
    """
    n_landmarks = D.shape[1]
    for i in range(len(D)):
        for j in range(n_landmarks):
            row[j] = D[i, j]
        for j in range(n_landmarks, len(row)):
            row[j] = np.inf
        least_in_lane = load(row, 0)
        for j in range(0, len(row), LANES):
            least_in_lane = minimum(least_in_lane, load(row, j))
        least = -lane_max(0 - least_in_lane)
        for j in range(0, len(row), LANES):
            distances = load(row, j)
            exponents = ((distances - least) * inverse_sigma) * (
                (distances + least) * inverse_sigma
            )
            exponents = minimum(maximum(exponents / 2, 0), _MAX_EXPONENT)
            store(row, j, exp(0 - exponents))
        for axis in range(len(values)):
            sums = zeros(row)
            for j in range(0, len(row), LANES):
                sums += load(row, j) * load(values, (axis, j))
            out[i, axis] = lane_sum(sums)


def interpolate(D: Array, places: Array, sigma: float, compiled: bool) -> Array:
    """Return the Gaussian-weighted means of the landmarks' places.

    D has shape (n_objects, n_landmarks), and ``places`` (n_landmarks, n_components).
    """
    if not compiled:
        return weighted_means(gaussian_weights(D, sigma), places)
    # The weighted sum of the ones is the sum of the weights.
    values = by_axis(np.column_stack([places, np.ones(len(places))]), np.float64)
    sums = np.empty((len(D), len(values)))
    D = read_only(np.ascontiguousarray(D))
    _weighted_sums(D, values, _inverse_of(sigma), np.empty(values.shape[1]), sums)
    return sums[:, :-1] / sums[:, -1:]
