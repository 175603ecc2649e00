"""The disk cache of compiled kernels.

Numba's own cache watches a kernel's file but not its callees', keeps an index that
processes overwrite without a lock, and raises on a full disk or a damaged file. Here
each compiled variant is one file, named by a hash of all that it was made from. It
appears whole or not at all, and any trouble with it only means compiling again.
"""

import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from .. import lanes
from ..jit import CompileOptions
from .fingerprint import HASH_DIGITS, fingerprint, short_hash
from .folders import cache_folders, writable_folder


def _hash_of_compiler() -> str:
    """Return a hash of the files and constants that decide how Python becomes machine code."""
    names = ("dispatch.py", "instructions.py", "lanes_type.py", "pipeline.py")
    sources = [Path(__file__).with_name(name).read_bytes() for name in names]
    return fingerprint(lanes.LANES, *sources)


_COMPILER = _hash_of_compiler()


def _named_tuple_classes(types: Iterable[Any]) -> Iterator[type]:
    """Yield the named tuples among some argument types, whose methods a kernel may call."""
    for numba_type in types:
        if isinstance(numba_type, numba.types.BaseNamedTuple):
            yield numba_type.instance_class
        if isinstance(numba_type, numba.types.BaseTuple):
            yield from _named_tuple_classes(numba_type)


def _read_checked(file: Path) -> bytes | None:
    """Return what `_write_checked` wrote, or None if the file is missing or damaged."""
    try:
        content = file.read_bytes()
    except OSError:
        return None
    checksum = content[:HASH_DIGITS]
    payload = content[HASH_DIGITS:]
    return payload if checksum == short_hash(payload).encode() else None


def _write_checked(file: Path, payload: bytes) -> None:
    """Write a file with its checksum, so that other processes see all of it or nothing."""
    draft = file.with_suffix(f".{uuid.uuid4().hex[:HASH_DIGITS]}")
    file.parent.mkdir(parents=True, exist_ok=True)
    try:
        draft.write_bytes(short_hash(payload).encode() + payload)
        os.replace(draft, file)
    finally:
        draft.unlink(missing_ok=True)


class KernelCache(NullCache):
    """The files of one kernel. Numba calls `load_overload` and `save_overload`.

    Both use private methods of Numba's. If those change, nothing is loaded or saved.
    """

    def __init__(self, function: Callable[..., Any], options: CompileOptions) -> None:
        module = function.__module__.partition(".")[2]
        self._name = f"{module}.{function.__name__}"
        self._version = fingerprint(_COMPILER, function, options)

    def _file_name(self, argument_types: Any, codegen: Any) -> str:
        tools = (sys.version, numba.__version__, int(numba.config.OPT), numba.config.BOUNDSCHECK)
        processor = codegen.magic_tuple()
        classes = _named_tuple_classes(argument_types)
        variant = fingerprint(repr(tuple(argument_types)), tools, processor, *classes)
        return f"{self._name}-{self._version}-{variant}.nbc"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            name = self._file_name(sig, target_context.codegen())
            for folder in cache_folders():
                payload = _read_checked(folder / name)
                if payload is not None:
                    target_context.refresh()
                    return CompileResult._rebuild(target_context, *pickle.loads(payload))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        folder = writable_folder()
        with suppress(Exception):
            # Dynamic globals are addresses in this process, which mean nothing in another.
            if folder is None or cres.library.has_dynamic_globals:
                return
            name = self._file_name(cres.signature.args, cres.codegen)
            _write_checked(folder / name, dumps(cres._reduce()))
            for file in folder.glob(f"{self._name}-*"):
                if self._version not in file.name:
                    file.unlink()
