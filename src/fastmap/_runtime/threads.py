"""A thread pool over fixed chunks, whose results do not depend on its size."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from queue import SimpleQueue
from typing import Any, TypeVar

import joblib

from .blas import limit_own_thread, one_blas_thread, set_limits
from .environment import OMP_LIMIT
from .rounding import ceil_div

_Chunk = TypeVar("_Chunk")
_Result = TypeVar("_Result")

# Pool threads see the default, so work started from a chunk stays on its thread.
_n_threads: ContextVar[int] = ContextVar("fastmap_threads", default=1)
_current_job: ContextVar["_Job | None"] = ContextVar("fastmap_job", default=None)

_cores = cache(joblib.cpu_count)


def count_threads(n_jobs: int | None) -> int:
    """Read ``n_jobs`` as joblib does, within CPU quotas and ``OMP_NUM_THREADS``."""
    if n_jobs is None:
        _, configured = joblib.parallel.get_active_backend()
        n_jobs = 1 if configured is None else configured
    if not isinstance(n_jobs, int | Integral) or n_jobs == 0:
        raise ValueError(
            f"n_jobs must be a non-zero integer or None, got {n_jobs!r}. Use -1 for all cores."
        )
    if int(n_jobs) > 0:
        return int(n_jobs)
    cores = _cores()
    if OMP_LIMIT.isdigit() and int(OMP_LIMIT) > 0:
        cores = min(cores, int(OMP_LIMIT))
    return max(1, cores + 1 + int(n_jobs))


@contextmanager
def using_threads(n_jobs: int | None, *, blas: bool = True) -> Iterator[None]:
    """Let `map_chunks` use ``n_jobs`` threads, and hold BLAS to one meanwhile.

    Work that calls no BLAS routine may say ``blas=False``, which saves tens of microseconds.
    """
    token = _n_threads.set(count_threads(n_jobs))
    try:
        if blas:
            with one_blas_thread():
                yield
        else:
            yield
    finally:
        _n_threads.reset(token)


def chunk_slices(n: int, size: int) -> list[slice]:
    """Cut ``range(n)`` into consecutive slices of at most ``size``."""
    size = max(1, size)
    return [slice(start, min(start + size, n)) for start in range(0, n, size)]


def even_chunk_slices(n: int, most: int, least: int = 1) -> list[slice]:
    """Cut ``range(n)`` into an even number of like slices, so that threads finish together.

    Each is at most ``most`` long, unless that would make it shorter than ``least``.
    """
    n_slices = 2 * ceil_div(n, 2 * max(most, 1))
    return chunk_slices(n, max(ceil_div(n, n_slices), least))


class _Abandoned(BaseException):
    """Ends a chunk whose result nobody waits for."""


class _Job:
    """One call of `map_chunks`: the chunks that are left, and what came of the others."""

    def __init__(self, work: Callable[[Any], Any], chunks: Sequence[Any]) -> None:
        self._work = work
        self._chunks = chunks
        self._waiting = list(range(len(chunks) - 1, -1, -1))
        self._helpers_at_work: list[threading.Lock] = []
        self.results: list[Any] = [None] * len(chunks)
        self.errors: dict[int, BaseException] = {}
        self.is_interrupted = False

    def run_chunks(self) -> None:
        """Take chunks in order, until none is left or one has failed."""
        token = _current_job.set(self)
        try:
            while not self.errors:
                try:
                    index = self._waiting.pop()
                except IndexError:
                    return
                try:
                    self.results[index] = self._work(self._chunks[index])
                except Exception as error:
                    self.errors[index] = error
                except _Abandoned:
                    return
                except BaseException as interrupt:
                    self.errors[-1] = interrupt  # Ctrl-C goes before any chunk's error.
                    self.is_interrupted = True
        finally:
            _current_job.reset(token)

    def help_out(self) -> None:
        """Run chunks on a pool thread."""
        at_work = threading.Lock()
        with at_work:
            self._helpers_at_work.append(at_work)
            if self._waiting:
                earlier_limits = limit_own_thread()
                try:
                    self.run_chunks()
                finally:
                    set_limits(earlier_limits)

    def close(self) -> None:
        """Wait for the chunks in progress. A helper that comes later finds nothing to do."""
        self._waiting.clear()
        for at_work in self._helpers_at_work:
            with at_work:
                pass


class _Pool:
    """Threads that wait for jobs to help with.

    A pass of a solver can take under a millisecond, of which the futures of
    ``concurrent.futures`` would take a tenth.
    """

    def __init__(self) -> None:
        self._invitations: SimpleQueue[_Job] = SimpleQueue()
        self._lock = threading.Lock()
        self._n_started = 0
        self._n_booked = 0

    def _serve(self) -> None:
        while True:
            self._invitations.get().help_out()

    def _book(self, n_helpers: int) -> None:
        """Keep a thread for each helper of all the calls in progress."""
        with self._lock:
            self._n_booked += n_helpers
            while self._n_started < self._n_booked:
                name = f"fastmap_{self._n_started}"
                threading.Thread(target=self._serve, name=name, daemon=True).start()
                self._n_started += 1

    def run(self, job: _Job, n_helpers: int) -> None:
        """Do a job on the calling thread and ``n_helpers`` others."""
        try:
            # If no thread can start, as when Python shuts down, the caller does it all.
            with suppress(RuntimeError):
                self._book(n_helpers)
                for _ in range(n_helpers):
                    self._invitations.put(job)
            job.run_chunks()
            job.close()
        except BaseException:  # Ctrl-C came between chunks, or while waiting for the helpers.
            job.is_interrupted = True
            job.close()
            raise
        finally:
            with self._lock:
                self._n_booked -= n_helpers


_pool = _Pool()


def _replace_pool() -> None:
    global _pool
    _pool = _Pool()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_replace_pool)  # The parent's threads do not exist there.


def map_chunks(
    work: Callable[[_Chunk], _Result], chunks: Sequence[_Chunk], threaded: bool = True
) -> list[_Result]:
    """Return ``[work(chunk) for chunk in chunks]``, raising the earliest error.

    The caller works too, so Ctrl-C waits for one chunk at most.
    """
    n_helpers = min(_n_threads.get(), len(chunks)) - 1
    if not threaded or n_helpers < 1:
        return [work(chunk) for chunk in chunks]
    job = _Job(work, chunks)
    token = _n_threads.set(1)
    try:
        _pool.run(job, n_helpers)
    finally:
        _n_threads.reset(token)
    if job.errors:
        raise job.errors[min(job.errors)]
    return job.results


def stop_if_interrupted() -> None:
    """End the current chunk if its `map_chunks` was interrupted. A long chunk calls this often.

    Only the main thread hears Ctrl-C, and it then waits for the chunks of the others.
    """
    job = _current_job.get()
    if job is not None and job.is_interrupted:
        raise _Abandoned
