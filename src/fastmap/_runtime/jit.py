"""The one way kernels are compiled.

Nothing here imports Numba. The decorators only take note of a function, and the
`compiler` package is loaded when some kernel is first called.
"""

import threading
from collections.abc import Callable
from functools import cached_property, partial, update_wrapper
from typing import Any, NamedTuple

from .types import Array


class CompileOptions(NamedTuple):
    """How a function is compiled. `jit` explains the fields."""

    strict: bool = False
    allocates: bool = False


class Kernel:
    """A function that is compiled, or read from the disk cache, when it is first called."""

    __qualname__: str

    def __init__(self, function: Callable[..., Any], options: CompileOptions) -> None:
        update_wrapper(self, function)
        self.function = function
        self.compile_options = options

    @cached_property
    def dispatcher(self) -> Any:
        """Return Numba's object, which holds one compiled variant for each set of types."""
        from .compiler.dispatch import make_dispatcher

        return make_dispatcher(self.function, self.compile_options)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.dispatcher(*args, **kwargs)

    def __reduce__(self) -> str:
        """Pickle by name, as functions do."""
        return self.__qualname__


class _Announcements:
    """Passes functions on to the compiler, and holds them back until it has been loaded."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting: list[Callable[..., Any]] = []
        self._receive: Callable[[Callable[..., Any]], None] = self._waiting.append

    def add(self, function: Callable[..., Any]) -> None:
        with self._lock:
            self._receive(function)

    def deliver_to(self, receive: Callable[[Callable[..., Any]], None]) -> None:
        with self._lock:
            self._receive = receive
            for function in self._waiting:
                receive(function)


HELPERS = _Announcements()
"""The functions marked with `helper`."""
METHOD_CALLERS = _Announcements()
"""The functions made by `kernel_method`."""
METHOD_NAMES: set[str] = set()
"""The names of the methods that those call."""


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
    return Kernel(function, CompileOptions(strict, allocates))


def helper(function: Any = None, *, strict: bool = False) -> Callable[..., Any]:
    """Let kernels call a function that makes no array. From Python it runs uncompiled.

    It compiles faster than a kernel: it needs no entry from Python, and a constant
    argument makes no variant of its own.
    """
    if function is None:
        return partial(helper, strict=strict)
    function.compile_options = CompileOptions(strict)
    HELPERS.add(function)
    return function


def kernel_method(name: str) -> Callable[..., Any]:
    """Return ``call(owner, *args)``, by which kernels run a named tuple's own method.

    The tuple's class is part of a kernel's signature, so the method is chosen at
    compile time, and the kernel can still be cached. From Python it is an ordinary call.
    """

    def call(owner: Any, *args: Any) -> Any:
        return getattr(owner, name)(*args)

    call.__name__ = name
    METHOD_NAMES.add(name)
    METHOD_CALLERS.add(call)
    return call


def read_only(array: Array) -> Array:
    """Return a read-only view, so that a kernel compiles once for any user array."""
    view = array.view()
    view.flags.writeable = False
    return view
