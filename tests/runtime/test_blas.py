"""A call leaves BLAS's thread limit, and the control over it, as it found them."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from fastmap._runtime import blas
from fastmap._runtime.threads import map_chunks, using_threads


def limits():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def limit_to(count):
    with threadpool_limits(count, "blas"):
        return limits()


@pytest.fixture(autouse=True)
def _two_threads():
    def set_all(count):
        blas.set_limits([(lib, count) for kind in (False, True) for lib in blas._libraries(kind)])

    before = max(limits())
    set_all(2)
    yield
    set_all(before)


def test_the_first_caller_may_finish_first():
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        calls = [(first, using_threads(1)), (second, using_threads(1))]
        for thread, call in calls:
            thread.submit(call.__enter__).result()
        for thread, call in calls:
            assert thread.submit(limits).result() == {1}
            thread.submit(call.__exit__, None, None, None).result()
        assert limits() == {2}


def test_the_users_own_limits_work_afterwards_in_any_thread_and_are_kept():
    with using_threads(1):
        assert limits() == {1}
    with ThreadPoolExecutor(1) as other:
        assert other.submit(limit_to, 1).result() == {1}
    with threadpool_limits(3, "blas"):
        with using_threads(1):
            assert limits() == {1}
        assert limits() == {3}
    assert limits() == {2}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_during_another_threads_call_has_the_users_limit():
    call = using_threads(1)
    with ThreadPoolExecutor(1) as other:
        other.submit(call.__enter__).result()
        if (child := os.fork()) == 0:
            os._exit(max(limits()))
        other.submit(call.__exit__, None, None, None).result()
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 2


def test_a_limit_for_each_thread_is_held_and_restored_in_each(monkeypatch):
    class PerThread(threading.local):
        num_threads = 4

        def set_num_threads(self, count):
            self.num_threads = count

    library, meeting = PerThread(), threading.Barrier(2, timeout=60)
    with monkeypatch.context() as patch:
        patch.setattr(blas, "_libraries", lambda per_thread: [library] * per_thread)
        with using_threads(2):
            seen = map_chunks(lambda _: (meeting.wait(), library.num_threads)[1], range(2))
    assert (seen, library.num_threads) == ([1, 1], 4)
