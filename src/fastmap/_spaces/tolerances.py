"""How far rounding can take a user's distances from being non-negative, symmetric and hollow."""

import math
from typing import Any

import numpy as np

from .._runtime.types import Array

FLOAT32_EPS = float(np.finfo(np.float32).eps)

_HALF_PRECISION_EPS = {"bfloat16": 2.0**-7, "float16": 2.0**-10}
"""The types whose coarser rounding would be forgotten once they are converted."""

_ROUNDINGS_IN_A_COSINE = 16
"""A cosine of long vectors is off by this many roundings of 1, and so is 1 - cosine."""

_NEGATIVE_POWER = 2 / 3
"""A squared distance from dot products may lose a third of its digits, and fall below zero."""

_DOT_PRODUCT_ERROR = 4
"""A distance from dot products is off by this times sqrt(eps), for rows around the origin."""

_OFFSET = 20
"""That error grows with the rows' distance from the origin: here, in multiples of their spread."""

_MAX_SHARE = 0.05
"""Nothing above this share of the largest distance passes for rounding, however coarse the type."""

_SIX_DIGITS = 1e-5
"""The relative difference that writing a table to a file with six digits can leave."""


def input_eps(X: Any, dtype: Any) -> float:
    """Return the machine epsilon of a user's table X, which has been read as ``dtype``."""
    dtypes = set(X.dtypes) if hasattr(type(X), "dtypes") and len(X.shape) == 2 else set()
    for name in map(str, dtypes or {getattr(X, "dtype", dtype)}):
        for half_type, eps in _HALF_PRECISION_EPS.items():
            if name.lower().endswith(half_type):
                return eps
    return float(np.finfo(dtype).eps)


def cosine_rounding(value: float, eps: float) -> float:
    """Return the rounding of ``1 - cosine``, given a value that should have been zero."""
    # A float64 number that float32 holds exactly may have been computed in that type.
    with np.errstate(over="ignore"):
        fits_float32 = float(np.float32(value)) == value
    if fits_float32:
        eps = max(eps, FLOAT32_EPS)
    return _ROUNDINGS_IN_A_COSINE * eps


def negative_tolerance(lowest: float, largest: float, eps: float) -> float:
    """Return how far below zero rounding can take an entry of a table with these extremes."""
    tolerance = max(eps**_NEGATIVE_POWER * largest, cosine_rounding(lowest, eps))
    return min(tolerance, _MAX_SHARE * largest)


def diagonal_tolerance(diagonal: Array, largest: float, eps: float) -> float:
    """Return how far above zero rounding can take an object's distance from itself."""
    # Rounding varies from row to row, and leaves no whole numbers. Such a diagonal gets the
    # tolerance of float32, in which the table may have been computed before it was converted.
    is_noisy = np.count_nonzero(diagonal) > 1 and np.ptp(diagonal) > 0 and (diagonal % 1).any()
    if is_noisy:
        eps = max(eps, FLOAT32_EPS)
        share = _OFFSET * _DOT_PRODUCT_ERROR * math.sqrt(eps)
    else:
        share = max(_DOT_PRODUCT_ERROR * math.sqrt(eps), _SIX_DIGITS)
    return min(max(share * largest, _ROUNDINGS_IN_A_COSINE * eps), _MAX_SHARE * largest)


def symmetry_tolerances(largest: float, eps: float, error_seen: float) -> tuple[float, float]:
    """Return the absolute and the relative amount by which D[i, j] and D[j, i] may differ.

    ``error_seen`` is the largest size of an entry that should have been zero.
    """
    # Half-precision distances are computed in float32, and only then rounded.
    of_dot_products = _DOT_PRODUCT_ERROR * math.sqrt(min(eps, FLOAT32_EPS)) * largest
    return max(of_dot_products, 2 * error_seen), max(_SIX_DIGITS, 2 * eps)
