"""A hash of all the Python that a kernel is compiled from.

Numba reads a function's bytecode, and freezes the globals that it names. So does the
walk here. It reads what the process has loaded, which an upgrade on disk cannot change.
"""

import hashlib
import sys
from collections.abc import Iterator
from enum import EnumMeta
from numbers import Number
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ..jit import METHOD_NAMES

HASH_DIGITS = 16
"""Of a hash in a file name: ample for a few hundred files, and short for Windows."""

# What these provide is covered by the versions of Python and Numba.
_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy"}


def short_hash(content: bytes) -> str:
    """Return the first digits of a cryptographic hash."""
    return hashlib.sha256(content).hexdigest()[:HASH_DIGITS]


def fingerprint(*values: Any) -> str:
    """Return a hash of some functions, classes or constants, and of all that they use."""
    return short_hash("\n".join(_describe(values, set())).encode())


def _is_library(module_name: str | None) -> bool:
    return (module_name or "").partition(".")[0] in _LIBRARIES


def _describe(value: Any, seen: set[int]) -> Iterator[str]:
    """Yield text that differs for any two values that would compile differently."""
    if value is None or isinstance(value, Number | str | bytes | np.generic | np.dtype | range):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {short_hash(value.tobytes())}"
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, tuple):
        yield f"tuple of {len(value)}"
        for part in (type(value), *value):
            yield from _describe(part, seen)
    elif isinstance(value, CodeType):
        yield value.co_code.hex()
        yield repr((value.co_argcount, value.co_varnames, value.co_names))
        yield from _describe(value.co_consts, seen)
    elif callable(value):
        yield from _describe_callable(value, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
    else:
        yield type(value).__qualname__  # Numba cannot compile it, so no kernel uses it.


def _describe_callable(value: Any, seen: set[int]) -> Iterator[str]:
    module = getattr(value, "__module__", None)
    yield f"{module}.{getattr(value, '__name__', '')}"
    if id(value) in seen or _is_library(module):
        return
    seen.add(id(value))
    yield repr(getattr(value, "compile_options", None))
    if isinstance(value, FunctionType):
        parts = _parts_of_function(value)
    elif isinstance(value, type):
        parts = _parts_of_class(value)
    else:
        parts = [getattr(value, "__wrapped__", None)]  # One kernel calls another.
    yield from _describe(tuple(parts), seen)


def _names_in(code: CodeType) -> list[str]:
    """Return the global and attribute names of some code, and of the code nested in it."""
    names = list(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names += _names_in(constant)
    return names


def _parts_of_function(function: FunctionType) -> list[Any]:
    names = _names_in(function.__code__)
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    for value in used:  # The list grows by what is read from our own modules.
        if isinstance(value, ModuleType) and not _is_library(value.__name__):
            members = [vars(value)[name] for name in names if name in vars(value)]
            used += [new for new in members if not any(new is old for old in used)]
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__code__, function.__defaults__, *enclosed, *used]


def _parts_of_class(cls: type) -> list[Any]:
    if isinstance(cls, EnumMeta):
        return [repr(cls.__members__)]
    fields = getattr(cls, "_fields", ())
    defaults = tuple(getattr(cls, "_field_defaults", {}).items())
    methods = [getattr(cls, name) for name in sorted(METHOD_NAMES) if hasattr(cls, name)]
    return [fields, defaults, *methods]
