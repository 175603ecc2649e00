"""Holding BLAS to one thread, and leaving it as it was found.

BLAS rounds differently with more threads, and its idle threads spin on the cores that
our pool needs. Most builds have one limit for the whole process: the first of our
callers sets it, and the last restores it. Others have one a thread. Apple's Accelerate
has no limit that threadpoolctl can set, and is left alone.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TypeAlias

from threadpoolctl import LibController, ThreadpoolController

_Limits: TypeAlias = list[tuple[LibController, int]]


@cache
def native_pools() -> ThreadpoolController:
    """Return the handle on the BLAS and OpenMP libraries, which is slow to make."""
    return ThreadpoolController()


def _has_limit_per_thread(library: LibController) -> bool:
    return library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"


@cache
def _libraries(per_thread: bool) -> list[LibController]:
    """Return the BLAS libraries that have one limit a thread, or those with one a process."""
    libraries = native_pools().select(user_api="blas").lib_controllers
    return [library for library in libraries if _has_limit_per_thread(library) == per_thread]


@cache
def _no_pools() -> ThreadpoolController:
    return native_pools().select(user_api=[])


def set_limits(limits: _Limits) -> None:
    """Give each of some libraries its number of threads."""
    # threadpoolctl lets only the thread that last set OpenBLAS's limit change it, until
    # that thread leaves a ``limit`` block. An empty one gives the control back at once.
    if limits:
        with _no_pools().limit():
            for library, count in limits:
                library.set_num_threads(count)


def _limit_to_one(per_thread: bool) -> _Limits:
    """Set some libraries to one thread; return the earlier limits of those that changed."""
    current = [(library, library.num_threads) for library in _libraries(per_thread)]
    above_one = [(library, count) for library, count in current if count != 1]
    set_limits([(library, 1) for library, _ in above_one])
    return [(library, count) for library, count in above_one if library.num_threads == 1]


def limit_own_thread() -> _Limits:
    """Hold the libraries with one limit a thread to one; return what `set_limits` restores."""
    return _limit_to_one(per_thread=True)


_lock = threading.RLock()
_callers: list[int] = []  # The thread of each call in progress.
_process_limits: _Limits = []  # What the last of those calls restores.


def _restore_if_idle() -> None:
    if not _callers:
        set_limits(_process_limits)
        _process_limits.clear()


def _after_fork_in_child() -> None:
    global _lock
    _lock = threading.RLock()
    _callers[:] = [caller for caller in _callers if caller == threading.get_ident()]
    _restore_if_idle()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _lock.acquire(),
        after_in_parent=lambda: _lock.release(),
        after_in_child=_after_fork_in_child,
    )


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread for the work of the calling thread."""
    with _lock:
        own_limits = limit_own_thread()
        if not _callers:
            _process_limits[:] = _limit_to_one(per_thread=False)
        _callers.append(threading.get_ident())
    try:
        yield
    finally:
        with _lock:
            _callers.remove(threading.get_ident())
            _restore_if_idle()
            set_limits(own_limits)
