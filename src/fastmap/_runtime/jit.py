"""The one way kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numba

from .cache import KernelCache
from .types import Array

# Everything in ``fastmath=True`` but the promises that NaN and infinity never
# occur: bad input is found by letting them propagate.
_RELAXED = {"reassoc", "contract", "arcp", "nsz", "afn"}


def jit(function: Any = None, *, strict: bool = False) -> Callable[..., Any]:
    """Compile on first call, without the GIL, and cache on disk where possible.

    ``strict`` keeps floating-point operations in their written order, which
    stops sums from vectorising.

    An argument that may be ``None`` selects a variant at compile time, so testing
    it inside a loop costs nothing. A field of a named tuple does not: pass it on.
    """
    if function is None:
        return partial(jit, strict=strict)
    kernel = numba.njit(
        function,
        nogil=True,
        error_model="numpy",
        fastmath=False if strict else _RELAXED,
        no_cfunc_wrapper=True,
    )
    with suppress(OSError, RuntimeError):  # No source to hash, or no folder to write to.
        kernel._cache = KernelCache(function)  # Numba has no public way to give it one.
    return kernel


def frozen(array: Array) -> Array:
    """Return a read-only view, so that a kernel compiles once for any user array."""
    view = array.view()
    view.flags.writeable = False
    return view


def flag(condition: bool) -> bool | None:
    """Turn a condition into a kernel's compile-time switch."""
    return True if condition else None
