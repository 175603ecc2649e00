"""Logarithms and exponentials of float64 lanes, which LLVM would take one lane at a time."""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from .jit import jit
from .lanes import LANES, Vector, maximum, minimum

_MANTISSA_BITS, _BIAS = 52, 1023
_ONE, _ROOT_HALF, _WHOLE = (
    int(np.float64(x).view(np.int64)) for x in (1, math.sqrt(0.5), 2.0**_MANTISSA_BITS)
)
_ROUNDER = 2.0**_MANTISSA_BITS + _BIAS  # Added to a small number, it leaves an exponent's bits.
_LN2 = math.log(2)
_LARGEST_EXPONENT = 700.0  # Of float64's 709, with room for the series.
# Highest power first, and long enough for 1e-16 on the reduced arguments.
_ATANH = tuple(2 / (2 * k + 1) for k in range(9, -1, -1))
_EXP = tuple(1 / math.factorial(k) for k in range(12, -1, -1))


def _bits(value: int) -> ir.Constant:
    return ir.VectorType(ir.IntType(64), LANES)([value] * LANES)


@intrinsic
def _split(context: Any, x: Any) -> Any:
    """Return m in [√½, √2) and e + `_ROUNDER`, where x = m · 2^e."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        bits = builder.add(builder.bitcast(args[0], _bits(0).type), _bits(_ONE - _ROOT_HALF))
        mantissa = builder.add(builder.and_(bits, _bits(2**_MANTISSA_BITS - 1)), _bits(_ROOT_HALF))
        exponent = builder.or_(builder.lshr(bits, _bits(_MANTISSA_BITS)), _bits(_WHOLE))
        parts = [builder.bitcast(part, args[0].type) for part in (mantissa, exponent)]
        return context.make_tuple(builder, sig.return_type, parts)

    return numba.types.UniTuple(x, 2)(x), build


@intrinsic
def _power_of_two(_: Any, x: Any) -> Any:
    """Return 2^e from e + `_ROUNDER`."""

    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        bits = builder.shl(builder.bitcast(args[0], _bits(0).type), _bits(_MANTISSA_BITS))
        return builder.bitcast(bits, args[0].type)

    return x(x), build


@jit
def log(x: Vector) -> Vector:
    """Return ln x = e ln 2 + 2 atanh((m - 1) / (m + 1)); about -709 for zero."""
    mantissa, exponent = _split(x)
    s = (mantissa - 1) / (mantissa + 1)
    series = s * s * _ATANH[0]
    for t in range(1, len(_ATANH) - 1):
        series = (series + _ATANH[t]) * (s * s)
    return (exponent - _ROUNDER) * _LN2 + s * (series + _ATANH[-1])


@jit
def exp(x: Vector) -> Vector:
    """Return e^x = 2^k e^r, with x held within ±700."""
    x = minimum(maximum(x, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
    k = x * (1 / _LN2) + _ROUNDER
    r = x - (k - _ROUNDER) * _LN2
    series = r * _EXP[0]
    for t in range(1, len(_EXP) - 1):
        series = (series + _EXP[t]) * r
    return (series + 1) * _power_of_two(k)
