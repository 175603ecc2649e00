"""Telling whoever waits that the compiler is running."""

import sys
from contextlib import suppress
from functools import cache

from tqdm import tqdm

from .folders import writable_folder

_NOTEBOOK_PACKAGES = ("ipykernel", "marimo")
_COMPILING = "fastmap is compiling for this kind of input, which takes a few seconds."
_KEPT = "The result is kept for next time."
_NOT_KEPT = "To keep the result for next time, set NUMBA_CACHE_DIR to a writable folder."


def _someone_is_watching() -> bool:
    """Say whether standard error is a terminal or a notebook, rather than a log or a pipe."""
    return type(sys.stderr).__module__.startswith(_NOTEBOOK_PACKAGES) or sys.stderr.isatty()


@cache
def announce_compiling() -> None:
    """Print one line on standard error, once a process, if somebody will read it."""
    with suppress(AttributeError, OSError, ValueError):  # The stream is missing or closed.
        if _someone_is_watching():
            outlook = _NOT_KEPT if writable_folder() is None else _KEPT
            # Unlike print, this keeps clear of a progress bar.
            tqdm.write(f"{_COMPILING} {outlook}", file=sys.stderr, nolock=True)
            sys.stderr.flush()
