"""Handing kernels, helpers and methods to Numba.

The disk cache, the shorter pipeline and two of the options rest on names that Numba does
not promise to keep. Where one is missing, kernels are compiled without it.
"""

import gc
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import event
from numba.extending import overload, register_jitable, typeof_impl

from ..jit import HELPERS, METHOD_CALLERS, CompileOptions, Kernel
from . import instructions  # noqa: F401  Importing it teaches Numba the operations on lanes.
from .notice import announce_compiling

# Everything in ``fastmath=True`` but the promises that NaN and infinity never
# occur: bad input is found by letting them propagate.
_RELAXED_ARITHMETIC = {"reassoc", "contract", "arcp", "nsz", "afn"}


def _numba_has_option(name: str) -> bool:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, name)


def _numba_options(options: CompileOptions) -> dict[str, Any]:
    chosen: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": False if options.strict else _RELAXED_ARITHMETIC,
    }
    if _numba_has_option("_nrt"):
        chosen["_nrt"] = options.allocates
    if _numba_has_option("no_cfunc_wrapper"):
        chosen["no_cfunc_wrapper"] = True
    with suppress(ImportError):
        from .pipeline import QuickCompiler

        chosen["pipeline_class"] = QuickCompiler
    return chosen


def make_dispatcher(function: Callable[..., Any], options: CompileOptions) -> Any:
    """Return Numba's dispatcher for a kernel, with our disk cache."""
    dispatcher = numba.njit(function, **_numba_options(options))
    dispatcher.is_fastmap_kernel = True
    with suppress(ImportError, OSError):  # Numba has changed, or our source cannot be read.
        from .cache import KernelCache

        dispatcher._cache = KernelCache(function, options)
    return dispatcher


@typeof_impl.register(Kernel)
def _type_of_kernel(kernel: Kernel, _context: Any) -> Any:
    """Let one kernel call another."""
    return numba.typeof(kernel.dispatcher)


def _register_helper(function: Any) -> None:
    register_jitable(**_numba_options(function.compile_options))(function)


def _register_method_caller(call: Callable[..., Any]) -> None:
    @overload(call, jit_options=_numba_options(CompileOptions()), strict=False)
    def choose_method(owner: Any, *args: Any) -> Any:
        return getattr(owner.instance_class, call.__name__)


class _WhileCompiling(event.Listener):
    """Tells the user, and pauses the garbage collector, while one of our kernels compiles.

    The compiler makes millions of small objects, and collecting among them takes a tenth
    of its time. Numba compiles under a lock, so calls nest but never overlap.
    """

    def __init__(self) -> None:
        self._collector_was_on: list[bool] = []

    def on_start(self, compiling: Any) -> None:
        if hasattr(compiling.data["dispatcher"], "is_fastmap_kernel"):
            self._collector_was_on.append(gc.isenabled())
            gc.disable()
            announce_compiling()

    def on_end(self, compiling: Any) -> None:
        is_ours = hasattr(compiling.data["dispatcher"], "is_fastmap_kernel")
        if is_ours and self._collector_was_on.pop():
            gc.enable()


HELPERS.deliver_to(_register_helper)
METHOD_CALLERS.deliver_to(_register_method_caller)
event.register("numba:compile", _WhileCompiling())
