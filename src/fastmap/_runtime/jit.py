"""The one way kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numba
from numba.extending import overload, register_jitable

from .cache import KernelCache
from .types import Array

# Everything in ``fastmath=True`` but the promises that NaN and infinity never
# occur: bad input is found by letting them propagate.
_RELAXED = {"reassoc", "contract", "arcp", "nsz", "afn"}


_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def jit(
    function: Any = None, *, strict: bool = False, allocates: bool = False
) -> Callable[..., Any]:
    """Compile on first call, without the GIL, and cache on disk where possible.

    ``strict`` keeps floating-point operations in their written order, which
    stops sums from vectorising. Only a kernel that ``allocates`` arrays counts
    references: that is an atomic operation for each array in each call, on which
    threads that share the array queue.

    An argument that may be ``None`` selects a variant at compile time, so testing
    it inside a loop costs nothing. A field of a named tuple does not: pass it on.
    """
    if function is None:
        return partial(jit, strict=strict, allocates=allocates)
    kernel = numba.njit(function, fastmath=not strict and _RELAXED, _nrt=allocates, **_OPTIONS)
    with suppress(OSError, RuntimeError):  # No source to hash, or no folder to write to.
        kernel._cache = KernelCache(function)  # Numba has no public way to give it one.
    return kernel


def helper(function: Any = None, *, strict: bool = False) -> Callable[..., Any]:
    """Mark a function that only kernels call, and that makes no array.

    It compiles faster than a kernel: it needs no entry from Python, and a constant
    argument makes no variant of its own.
    """
    if function is None:
        return partial(helper, strict=strict)
    return register_jitable(fastmath=not strict and _RELAXED, _nrt=False, **_OPTIONS)(function)


def kernel_method(name: str) -> Callable[..., Any]:
    """Return ``call(owner, *args)``, by which kernels run a named tuple's own method.

    The tuple's class is part of a kernel's signature, so the method is chosen at
    compile time, and the kernel can still be cached.
    """

    def call(owner: Any, *args: Any) -> Any:
        return getattr(owner, name)(*args)

    @overload(call, jit_options={"fastmath": _RELAXED, **_OPTIONS}, strict=False)
    def _choose(owner: Any, *args: Any) -> Any:
        return getattr(owner.instance_class, name)

    return call


def read_only(array: Array) -> Array:
    """Return a read-only view, so that a kernel compiles once for any user array."""
    view = array.view()
    view.flags.writeable = False
    return view
