"""A thread pool over fixed chunks, whose results do not depend on its size."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import joblib

from .blas import one_blas_thread

_Chunk = TypeVar("_Chunk")
_Result = TypeVar("_Result")

# Pool threads see the default, so work started from a chunk stays on its thread.
_width: ContextVar[int] = ContextVar("fastmap_threads", default=1)


_MOST_THREADS = 256  # They start only when needed, so this just has to exceed any n_jobs.
_pool: ThreadPoolExecutor


def _new_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(_MOST_THREADS, thread_name_prefix="fastmap")


_new_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_pool)  # The parent's threads do not exist there.

_cores = cache(joblib.cpu_count)
# Read once, as OpenMP does. A local Dask cluster sets it to 1 in this process for the sake
# of its workers, and never sets it back.
_OMP_LIMIT = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()


def count_threads(n_jobs: int | None) -> int:
    """Read ``n_jobs`` as joblib does, within CPU quotas and ``OMP_NUM_THREADS``."""
    if n_jobs is None:  # One, unless ``joblib.parallel_config`` says otherwise.
        n_jobs = joblib.parallel.get_active_backend()[1] or 1
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(
            f"n_jobs must be a non-zero integer or None, got {n_jobs!r}. Use -1 for all cores."
        )
    if int(n_jobs) > 0:
        return int(n_jobs)
    cores = _cores()
    if _OMP_LIMIT.isdigit() and int(_OMP_LIMIT) > 0:
        cores = min(cores, int(_OMP_LIMIT))
    return max(1, cores + 1 + int(n_jobs))


@contextmanager
def using_threads(n_jobs: int | None) -> Iterator[None]:
    """Let `map_chunks` use ``n_jobs`` threads, and hold BLAS to one meanwhile."""
    token = _width.set(count_threads(n_jobs))
    try:
        with one_blas_thread():
            yield
    finally:
        _width.reset(token)


def chunk_slices(n: int, size: int) -> list[slice]:
    """Cut ``range(n)`` into consecutive slices of at most ``size``."""
    size = max(1, size)
    return [slice(start, min(start + size, n)) for start in range(0, n, size)]


def even_chunk_slices(n: int, most: int, least: int = 1) -> list[slice]:
    """Cut ``range(n)`` into an even number of like slices, so that threads finish together."""
    parts = 2 * -(-n // (2 * max(most, 1)))
    return chunk_slices(n, max(-(-n // parts), least))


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
    errors: dict[int, BaseException] = {}
    waiting = list(range(len(chunks)))[::-1]

    def drain() -> None:
        while not errors:
            try:
                index = waiting.pop()
            except IndexError:
                return
            try:
                results[index] = work(chunks[index])
            except BaseException as error:
                errors[index] = error

    def help_out(at_work: threading.Lock) -> None:
        with at_work:
            if waiting:
                with one_blas_thread():
                    drain()

    locks = [threading.Lock() for _ in range(helpers)]
    token = _width.set(1)
    try:
        # No thread can start once Python is shutting down; the caller then does it all.
        with suppress(RuntimeError):
            for lock in locks:
                _pool.submit(help_out, lock)
        drain()
    finally:
        _width.reset(token)
        waiting.clear()
        for lock in locks:  # A helper that starts after this finds nothing to do.
            with lock:
                pass
    if errors:  # Ctrl-C goes before any other.
        raise errors[min(errors, key=lambda at: (isinstance(errors[at], Exception), at))]
    return results
