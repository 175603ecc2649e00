"""A thread pool over fixed chunks, whose results do not depend on its size."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

_Chunk = TypeVar("_Chunk")
_Result = TypeVar("_Result")

# Pool threads see the default, so work started from a chunk stays on its thread.
_width: ContextVar[int] = ContextVar("fastmap_threads", default=1)


class _Shared:
    """What the threads of one process share."""

    def __init__(self) -> None:
        self.pool = ThreadPoolExecutor(256, thread_name_prefix="fastmap")
        self.lock = threading.Lock()
        self.callers = 0
        self.blas_threads: list[int] = []


_shared = _Shared()


def _forget_parent() -> None:
    global _shared
    _shared = _Shared()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_parent)


@cache
def native_pools() -> ThreadpoolController:
    """Return the handle on the BLAS and OpenMP libraries, which is slow to make."""
    return ThreadpoolController()


@cache
def _blas() -> list[Any]:
    return native_pools().select(user_api="blas").lib_controllers


def _set_blas_threads(counts: list[int]) -> None:
    for library, count in zip(_blas(), counts, strict=True):
        library.set_num_threads(count)


_cores = cache(joblib.cpu_count)


def count_threads(n_jobs: int | None) -> int:
    """Read ``n_jobs`` as joblib does, within CPU quotas and ``OMP_NUM_THREADS``."""
    if n_jobs is None:
        return 1
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(
            f"n_jobs must be a non-zero integer or None, got {n_jobs!r}. Use -1 for all cores."
        )
    if n_jobs > 0:
        return int(n_jobs)
    cores = _cores()
    limit = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if limit.isdigit() and int(limit) > 0:
        cores = min(cores, int(limit))
    return max(1, cores + 1 + int(n_jobs))


@contextmanager
def using_threads(n_jobs: int | None) -> Iterator[None]:
    """Let `map_chunks` use ``n_jobs`` threads, and hold BLAS to one meanwhile.

    BLAS rounds differently with more threads, and its idle threads spin on the
    cores that the pool needs. Its limit is process-wide, hence the count of
    callers: the first sets it and the last restores it.
    """
    token = _width.set(count_threads(n_jobs))
    shared = _shared
    with shared.lock:
        if shared.callers == 0:
            shared.blas_threads = [library.num_threads for library in _blas()]
            _set_blas_threads([1] * len(_blas()))
        shared.callers += 1
    try:
        yield
    finally:
        _width.reset(token)
        with shared.lock:
            shared.callers -= 1
            if shared.callers == 0:
                _set_blas_threads(shared.blas_threads)


def spans(n: int, size: int) -> list[slice]:
    """Cut ``range(n)`` into consecutive slices of at most ``size``."""
    size = max(1, size)
    return [slice(start, min(start + size, n)) for start in range(0, n, size)]


def map_chunks(
    work: Callable[[_Chunk], _Result], chunks: Sequence[_Chunk], threaded: bool = True
) -> list[_Result]:
    """Return ``[work(chunk) for chunk in chunks]``, raising the earliest error.

    The caller works too, so Ctrl-C waits for one chunk at most.
    """
    helpers = min(_width.get(), len(chunks)) - 1
    if not threaded or helpers < 1:
        return [work(chunk) for chunk in chunks]

    results: list[Any] = [None] * len(chunks)
    errors: dict[int, Exception] = {}
    waiting = list(range(len(chunks)))[::-1]

    def drain() -> None:
        while not errors:
            try:
                index = waiting.pop()
            except IndexError:
                return
            try:
                results[index] = work(chunks[index])
            except Exception as error:
                errors[index] = error

    futures = [_shared.pool.submit(drain) for _ in range(helpers)]
    token = _width.set(1)
    try:
        drain()
    finally:
        _width.reset(token)
        waiting.clear()
        wait([future for future in futures if not future.cancel()])
    if errors:
        raise errors[min(errors)]
    return results
