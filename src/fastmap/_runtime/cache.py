"""The disk cache of compiled kernels.

Numba's own cache watches a kernel's file but not its callees', keeps an index that
processes overwrite without a lock, and raises on a full disk or a damaged file. Here
each compiled variant is one file, named by a hash of all that it was made from. It
appears whole or not at all, and any trouble with it only means compiling again.
"""

import hashlib
import os
import pickle
import re
import sys
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.serialize import dumps

_RELATIVE_IMPORT = re.compile(rb"^from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_DIGITS = 16  # Of a hash in a file name: ample for a few hundred files, and short for Windows.


def _hash(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest()[:_DIGITS].encode()


@cache
def _read_module(path: Path) -> tuple[bytes, list[Path]]:
    """Return the hash of a source file, and the package's files that it imports."""
    source = path.read_bytes()
    imported: list[Path] = []
    for dots, module, names in _RELATIVE_IMPORT.findall(source):
        target = path.parents[len(dots) - 1].joinpath(*module.decode().split("."))
        if target.is_dir():
            members = ["__init__", *re.findall(r"\w+", names.decode())]
            imported += filter(Path.is_file, (target / f"{name}.py" for name in members))
        else:
            imported.append(target.with_suffix(".py"))
    return _hash(source), imported


@cache
def _source_stamp(path: Path) -> str:
    """Return a hash of a source file and of all that it imports, however indirectly."""
    hashes, waiting = {}, [path]
    while waiting:
        if (file := waiting.pop()) not in hashes:
            hashes[file], imported = _read_module(file)
            waiting += imported
    return _hash(b"".join(sorted(hashes.values()))).decode()


class KernelCache(NullCache):
    """One kernel's files. Making it raises OSError or RuntimeError if there can be none."""

    def __init__(self, function: Any) -> None:
        self._format = CompileResultCacheImpl(function)
        source = Path(function.__code__.co_filename)
        self._kernel = f"{source.stem}.{function.__qualname__}"
        # Taken at import: by the first call, an upgrade may have replaced the files.
        self._stamp = _source_stamp(source)

    @property
    def cache_path(self) -> str:
        return self._format.locator.get_cache_path()

    def _file(self, signature: Any, codegen: Any) -> Path:
        tools = sys.version, numba.__version__, numba.config.BOUNDSCHECK
        variant = _hash(repr((signature, codegen.magic_tuple(), tools)).encode()).decode()
        return Path(self.cache_path, f"{self._kernel}-{self._stamp}-{variant}.nbc")

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        try:
            content = self._file(sig, target_context.codegen()).read_bytes()
        except OSError:
            return None
        checksum, payload = content[:_DIGITS], content[_DIGITS:]
        if checksum != _hash(payload):
            return None
        return self._format.rebuild(target_context, pickle.loads(payload))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not self._format.check_cachable(cres):
            return
        payload = dumps(self._format.reduce(cres))
        file = self._file(cres.signature.args, cres.codegen)
        draft = file.with_suffix(f".{uuid.uuid4().hex[:_DIGITS]}")
        with suppress(OSError):
            file.parent.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_bytes(_hash(payload) + payload)
                os.replace(draft, file)
            finally:
                draft.unlink(missing_ok=True)
            for other in file.parent.glob(f"{self._kernel}-*"):
                if self._stamp not in other.name:
                    other.unlink()
