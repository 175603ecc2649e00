"""Choices and scales that do not hang on rounding, which varies with units and chunking."""

import numpy as np

from .types import Array

TIE = 1e-9
"""The relative difference within which two distances count as equal."""
ROUNDINGS = 8
"""How many rounding errors may add up in a value that users computed."""
_TIE_BITS = 40  # Of float64's 53: what a long sum keeps, whatever its order.
_LEAST_EXPONENT = -1000  # The inverse of a smaller power of two would overflow.
_TIE_DIGITS = 6  # What sums of float32 distances agree to.


def ceil_div(a: int, b: int) -> int:
    """Return a / b, rounded up to a whole number."""
    return (a + b - 1) // b


def nonzero_scale(scale: float) -> float:
    """Return a scale to divide by: 1 in place of 0, which leaves zeros as they are."""
    return 1.0 if scale == 0 else scale


def round_for_ties(lengths: Array | float) -> Array:
    """Round lengths so that close ones tie, and the lower row number can win."""
    mantissa, exponent = np.frexp(lengths)
    return np.ldexp(np.round(mantissa * 2.0**_TIE_BITS), exponent - _TIE_BITS)


def farthest_few(rows: Array, distances: Array, count: int) -> tuple[Array, Array]:
    """Return the ``count`` farthest of some rows, and their distances. The lower row wins a tie."""
    kept = np.lexsort((rows, -round_for_ties(distances)))[:count]
    return rows[kept], distances[kept]


def argmin_with_ties(values: Array) -> int:
    """Return the first of the values that equal the lowest but for rounding."""
    relative = values / nonzero_scale(values.max())
    return int(np.round(relative, _TIE_DIGITS).argmin())


def inverse_power_of_two(size: float) -> float:
    """Return the factor that brings ``size`` to about 1 without rounding anything."""
    _, exponent = np.frexp(size)
    return 2.0 ** -max(int(exponent), _LEAST_EXPONENT)


def unit_free(values: Array) -> Array:
    """Return values over their largest, without the digits that depend on units."""
    largest = np.abs(values).max(initial=0)
    return (values / nonzero_scale(largest)).astype(np.float32)
