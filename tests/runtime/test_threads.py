import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import pytest

from fastmap._runtime import threads
from fastmap._runtime.extras import require
from tests.process import run_python


@pytest.mark.parametrize(("limit", "counts"), [("", "1 3 8 7 1"), ("2", "1 3 2 1 1")])
def test_all_cores_means_at_most_omp_num_threads_as_it_was_on_import(limit, counts):
    code = """
        import os, fastmap
        os.environ["OMP_NUM_THREADS"] = "1"  # As a local Dask cluster does when it starts.
        from fastmap._runtime import threads
        threads._cores = lambda: 8
        print(*map(threads.count_threads, (None, 3, -1, -2, -99)))
    """
    assert run_python(code, OMP_NUM_THREADS=limit) == counts


def test_chunks_run_side_by_side_and_return_in_order():
    meeting = threading.Barrier(3, timeout=60)

    def work(chunk):
        meeting.wait()
        return -chunk

    with threads.using_threads(3):
        assert threads.map_chunks(work, range(6)) == [0, -1, -2, -3, -4, -5]


def test_the_earliest_error_is_raised():
    later_failed = threading.Event()

    def work(chunk):
        later_failed.set() if chunk else later_failed.wait(60)
        raise ValueError(f"chunk {chunk}")

    with threads.using_threads(2), pytest.raises(ValueError, match="chunk 0"):
        threads.map_chunks(work, range(2))


def test_a_missing_extra_is_named():
    with pytest.raises(ImportError, match=r"scikit-fastmap\[plot\]"):
        require("fastmap_no_such_module.part", "plot")


def test_no_n_jobs_follows_joblibs_configuration():
    with joblib.parallel_config(n_jobs=3):
        assert (threads.count_threads(None), threads.count_threads(2)) == (3, 2)
    assert threads.count_threads(None) == 1


def test_a_thread_that_outlives_the_main_one_does_the_work_itself():
    code = """
        import threading
        from fastmap._runtime.threads import map_chunks, using_threads
        def late():
            threading.main_thread().join()
            with using_threads(2):
                print(map_chunks(abs, [-1, -2, -3]))
        threading.Thread(target=late).start()
    """
    assert run_python(code) == "[1, 2, 3]"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("caller_is_working", [False, True])
def test_ctrl_c_reaches_a_long_chunk_on_another_thread(caller_is_working):
    meeting, finished = threading.Barrier(2, timeout=60), []

    def work(_):
        meeting.wait()
        is_caller = threading.current_thread() is threading.main_thread()
        if is_caller and not caller_is_working:
            return
        for step in range(2000):
            if step == 5 and not is_caller:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            threads.stop_if_interrupted()
            time.sleep(0.01)
        finished.append(True)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with threads.using_threads(2), pytest.raises(KeyboardInterrupt):
            threads.map_chunks(work, range(2))
    finally:
        signal.signal(signal.SIGINT, handler)
    assert not finished
    threads.stop_if_interrupted()


def test_concurrent_calls_each_get_their_threads_and_later_ones_start_no_more():
    meeting = threading.Barrier(6, timeout=60)

    def call(_):
        with threads.using_threads(3, blas=False):
            return threads.map_chunks(lambda _: meeting.wait(), range(3))

    with ThreadPoolExecutor(2) as pool:
        assert sorted(sum(pool.map(call, range(2)), [])) == list(range(6))
    before = threading.active_count()
    with threads.using_threads(3):
        for _ in range(200):
            assert threads.map_chunks(abs, [-1, -2, -3]) == [1, 2, 3]
    assert threading.active_count() <= before
