"""Sixteen floats that a kernel handles as one value.

Numba vectorises simple loops by itself, but it keeps no block of sums in
registers and is slow to enter a short loop. A ``Lanes`` value is an LLVM vector,
which LLVM maps to whatever registers the processor has. It supports ``+ - * /``
with its like or with a scalar, which is cast to its own float type. Lanes of integers
support only `load`, `broadcast`, `store`, `zeros` and ``& | ^``.

An index is an integer or a tuple into a C-contiguous array, and names the first
lane. It never wraps around, and ``NUMBA_BOUNDSCHECK=1`` checks it.

In a kernel, each operation here becomes the machine instructions that
`compiler/instructions.py` gives for it. Those that treat each lane by itself also work on
NumPy arrays, so that one formula serves both kernels and plain Python.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from .rounding import ceil_div
from .types import Array, DType

LANES = 16
"""The float32 values in the widest registers, AVX-512's, and in a cache line."""
CACHE_LINE = 64
"""In bytes."""
LOOKAHEAD = 1024
"""Elements to `prefetch` ahead: a page of float32, where the processor's own guess stops."""
Vector: TypeAlias = Any
"""How source annotates a ``Lanes`` value, or the NumPy array that stands in for one."""
Index: TypeAlias = int | tuple[int, ...]


class KernelOnlyError(TypeError):
    """Python called an operation that exists only in compiled code."""


# Arrays laid out for lanes.


def round_up_to_lanes(n: int) -> int:
    """Round up to a whole number of lanes."""
    return ceil_div(n, LANES) * LANES


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Return zeros that start on a cache line, so that no load straddles two."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(n_bytes + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + n_bytes].view(dtype).reshape(shape)


def by_axis(Y: Array, dtype: DType) -> Array:
    """Return Y, of shape (n, k), with one axis a row, padded with zeros to whole lanes."""
    n_objects, n_axes = Y.shape
    out = aligned_zeros((n_axes, round_up_to_lanes(n_objects)), dtype)
    out[:, :n_objects] = Y.T
    return out


# Operations on each lane by itself. All arguments but the first may be scalars.


def sqrt(value: Vector) -> Vector:
    """Return square roots."""
    return np.sqrt(value)


def absolute(value: Vector) -> Vector:
    """Return absolute values."""
    return np.abs(value)


def maximum(a: Vector, b: Vector) -> Vector:
    """Return the larger in each lane, and ``b`` where ``a`` is NaN."""
    return np.fmax(a, b)


def minimum(a: Vector, b: Vector) -> Vector:
    """Return the smaller in each lane, and ``b`` where ``a`` is NaN."""
    return np.fmin(a, b)


def divide(a: Vector, b: Vector) -> Vector:
    """Return a / b correctly rounded, where a kernel's ``/`` may multiply by an inverse."""
    return np.divide(a, b)


def where_below(a: Vector, b: Vector, then: Vector, otherwise: Vector) -> Vector:
    """Return ``then`` where a < b, and ``otherwise`` elsewhere."""
    return np.where(a < b, then, otherwise)


def where_positive(test: Vector, value: Vector) -> Vector:
    """Return ``value`` where ``test`` is above zero, and zero elsewhere."""
    return np.where(test > 0, value, 0)


def widen(value: Vector) -> Vector:
    """Convert to float64."""
    return np.asarray(value, np.float64)


def narrow(value: Vector) -> Vector:
    """Convert to float32."""
    return np.asarray(value, np.float32)


# Reading and writing memory.


def load(array: Any, index: Index) -> Vector:
    """Read sixteen neighbours."""
    raise KernelOnlyError


def load_part(array: Any, index: Index, low: int, high: int) -> Vector:
    """Read the lanes in ``range(low, high)``, which holds at least one; zero the rest."""
    raise KernelOnlyError


def broadcast(array: Any, index: Index) -> Vector:
    """Read one element into every lane."""
    raise KernelOnlyError


def store(array: Any, index: Index, value: Vector) -> None:
    """Write sixteen neighbours."""
    raise KernelOnlyError


def store_part(array: Any, index: Index, low: int, high: int, value: Vector) -> None:
    """Write the lanes in ``range(low, high)``, which may be empty."""
    raise KernelOnlyError


def prefetch(array: Any, position: int) -> None:
    """Start fetching an element, counted through the whole array; it need not exist."""
    raise KernelOnlyError


def zeros(like: Array) -> Vector:
    """Return zeros of an array's type."""
    raise KernelOnlyError


def is_double(array: Array) -> bool:
    """Say whether an array holds float64. A kernel knows this at compile time."""
    return array.dtype == np.float64


# From sixteen lanes to one number.


def lane_sum(value: Vector) -> Any:
    """Return the sum of the lanes."""
    raise KernelOnlyError


def lane_max(value: Vector) -> Any:
    """Return the largest lane."""
    raise KernelOnlyError


def not_above(value: Vector, limit: Vector) -> int:
    """Return an integer whose bit j is set unless lane j is above ``limit``."""
    raise KernelOnlyError


# The bits of one integer.


def count_bits(word: Any) -> Any:
    """Return the number of set bits."""
    return np.bitwise_count(word)


def lowest_bit(word: Any) -> Any:
    """Return the position of the lowest set bit."""
    raise KernelOnlyError


# The parts of float64 lanes, from which `elementary` builds logarithms and exponentials.

MANTISSA_BITS = 52
EXPONENT_BIAS = 1023
EXPONENT_OFFSET = 2.0**MANTISSA_BITS + EXPONENT_BIAS
"""Adding this rounds a small number to an integer, whose last bits are then an exponent's."""


def split_exponent(x: Vector) -> tuple[Vector, Vector]:
    """Return m in [√½, √2) and e + `EXPONENT_OFFSET`, where x = m · 2^e."""
    raise KernelOnlyError


def power_of_two(offset_exponent: Vector) -> Vector:
    """Return 2^e, given e + `EXPONENT_OFFSET`."""
    raise KernelOnlyError
