"""Where compiled kernels are kept."""

import hashlib
import os
import sys
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba

_PACKAGE = Path(__file__).parents[2]
_HASH_DIGITS = 12  # Enough to tell a machine's installs apart, and short for Windows.


def _user_cache_folder() -> str:
    if sys.platform == "win32":
        return os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/AppData/Local")
    if sys.platform == "darwin":
        return os.path.expanduser("~/Library/Caches")
    return os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")


@cache
def cache_folders() -> list[Path]:
    """Return the folders in which kernels are looked for, the preferred one first.

    All are read, so that kernels compiled into a read-only image still serve.
    """
    install = hashlib.sha256(os.fsencode(_PACKAGE)).hexdigest()[:_HASH_DIGITS]
    if numba.config.CACHE_DIR:
        folders = [Path(numba.config.CACHE_DIR, f"fastmap-{install}").absolute()]
    else:
        folders = [_PACKAGE / "__pycache__" / "kernels"]
    users_folder = Path(_user_cache_folder(), "scikit-fastmap", install)
    if users_folder.is_absolute():  # Otherwise the user has no home.
        folders.append(users_folder)
    return folders


@cache
def writable_folder() -> Path | None:
    """Return the first of `cache_folders` that takes a file, or None.

    Each gets one attempt. On Windows, ``tempfile`` would retry a refusal for days.
    """
    for folder in cache_folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            probe = folder / uuid.uuid4().hex
            probe.write_bytes(b"")
            probe.unlink()
            return folder
    return None
