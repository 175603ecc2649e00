"""The one way kernels are compiled."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba

from .types import Array

# Everything in ``fastmath=True`` but the promises that NaN and infinity never
# occur: bad input is found by letting them propagate.
_RELAXED = {"reassoc", "contract", "arcp", "nsz", "afn"}


def jit(function: Any = None, *, strict: bool = False) -> Callable[..., Any]:
    """Compile on first call, without the GIL, and cache on disk where possible.

    ``strict`` keeps floating-point operations in their written order, which
    stops sums from vectorising.

    The cache notices edits to a kernel's own file only, so a kernel and the
    kernels it calls share a file. An argument that may be ``None`` selects a
    variant at compile time, so testing it inside a loop costs nothing.
    """
    if function is None:
        return partial(jit, strict=strict)
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": False if strict else _RELAXED,
        "no_cfunc_wrapper": True,
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Numba found no writable cache folder.
        return numba.njit(**options)(function)


def frozen(array: Array) -> Array:
    """Return a read-only view, so that a kernel compiles once for any user array."""
    view = array.view()
    view.flags.writeable = False
    return view


def flag(condition: bool) -> bool | None:
    """Turn a condition into a kernel's compile-time switch."""
    return True if condition else None
