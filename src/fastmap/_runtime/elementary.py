"""Logarithms and exponentials of float64 lanes, which LLVM would take one lane at a time."""

import math

from .jit import helper
from .lanes import EXPONENT_OFFSET, Vector, maximum, minimum, power_of_two, split_exponent

_LN2 = math.log(2)
_LARGEST_EXPONENT = 700.0  # Of float64's 709, with room for the series.
# Taylor coefficients, highest power first, and enough for 1e-16 on the reduced arguments.
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(9, -1, -1))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))


@helper
def log(x: Vector) -> Vector:
    """Return ln x = e ln 2 + 2 atanh((m - 1) / (m + 1)), where x = m · 2^e; about -709 for 0."""
    mantissa, offset_exponent = split_exponent(x)
    s = (mantissa - 1) / (mantissa + 1)
    series = s * s * _ATANH_SERIES[0]
    for term in range(1, len(_ATANH_SERIES) - 1):
        series = (series + _ATANH_SERIES[term]) * (s * s)
    return (offset_exponent - EXPONENT_OFFSET) * _LN2 + s * (series + _ATANH_SERIES[-1])


@helper
def exp(x: Vector) -> Vector:
    """Return e^x = 2^k e^r, where x = k ln 2 + r is held within ±700."""
    x = minimum(maximum(x, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
    offset_exponent = x * (1 / _LN2) + EXPONENT_OFFSET
    r = x - (offset_exponent - EXPONENT_OFFSET) * _LN2
    series = r * _EXP_SERIES[0]
    for term in range(1, len(_EXP_SERIES) - 1):
        series = (series + _EXP_SERIES[term]) * r
    return (series + 1) * power_of_two(offset_exponent)
