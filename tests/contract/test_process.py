"""Imports, caches, threads, forks, interrupts and other processes."""

import multiprocessing
import os
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import joblib
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info

from fastmap._runtime import threads
from tests import naive
from tests.process import run_python

from .cases import ALL, dense, over


@pytest.mark.one_route
def test_importing_loads_only_what_is_asked_for():
    code = """
        import sys, fastmap
        print({"numpy", "sklearn"} & set(sys.modules), set(fastmap.__all__) - set(dir(fastmap)))
        from fastmap import FastMap
        print({"fastmap.plot", "fastmap._search", "fastmap._mds"} & set(sys.modules))
        from fastmap import *
        extras = {"matplotlib", "plotly", "rapidfuzz", "dtaidistance", "dask"}
        print(extras & set(sys.modules), hasattr(fastmap, "Missing"))
    """
    assert run_python(code).split() == ["set()"] * 4 + ["False"]


@pytest.mark.one_route
def test_small_maps_do_not_import_numba():
    code = """
        import sys, numpy as np
        from scipy.spatial.distance import cdist
        from fastmap import *
        X = np.random.default_rng(0).normal(size=(30, 4))
        for kind in StressMDS, SammonNLM, ClassicalMDS, FastMap:
            for metric, data in ("euclidean", X), ("cosine", X), ("precomputed", cdist(X, X)):
                kind(metric=metric).fit(data).score(data)
        FastMap(5, pivots="farthest").fit(X).transform(X)
        StressMDS(init="fastmap").fit(X)
        print({"numba", "llvmlite"} & set(sys.modules))
    """
    assert run_python(code) == "set()"


@pytest.mark.one_route
def test_another_process_opens_models_refits_them_alike_and_compiles_nothing(tmp_path):
    X, new = naive.cloud(310), naive.cloud(9, seed=1)
    models = [make().fit(X) for make in ALL]
    expected = [dense(model.transform(new)) for model in models]
    (tmp_path / "pickled").write_bytes(pickle.dumps(models))
    joblib.dump((models, X, new), tmp_path / "dumped")
    code = """
        import pickle, sys, joblib
        from numba.core import event
        from sklearn.base import clone
        with event.install_recorder("numba:run_pass") as compiling:
            dumped, X, new = joblib.load(sys.argv[1] + "/dumped", mmap_mode=None)
            pickled = pickle.load(open(sys.argv[1] + "/pickled", "rb"))
            refitted = [clone(model).fit(X) for model in pickled]
            outputs = [model.transform(new) for model in dumped + pickled + refitted]
        joblib.dump(outputs, sys.argv[1] + "/outputs")
        print(len(compiling.buffer))
    """
    assert run_python(code, tmp_path, PYTHONHASHSEED="123", OMP_NUM_THREADS="1") == "0"
    for output, wanted in zip(joblib.load(tmp_path / "outputs"), 3 * expected, strict=True):
        assert_array_equal(dense(output), wanted)


@over(ALL)
def test_several_threads_at_once(make):
    X = make.data()
    limits = [pool["num_threads"] for pool in threadpool_info()]
    model = make(n_jobs=2).fit(X)
    new = naive.cloud(3000, seed=1)
    expected = dense(model.transform(new))
    with ThreadPoolExecutor(4) as pool:
        calls = [lambda: model.transform(new), lambda: make(n_jobs=2).fit(X).transform(new)] * 2
        for future in [pool.submit(call) for call in calls]:
            assert_array_equal(dense(future.result()), expected)
    assert [pool["num_threads"] for pool in threadpool_info()] == limits


def fit_all(X):
    return [
        dense(make(n_jobs=2).fit_transform(X)) for make in ALL if "metric_mds" not in make.params
    ]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.one_route
def test_a_child_forked_after_a_fit():
    X = naive.cloud(800)
    expected = fit_all(X)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        for output, wanted in zip(pool.apply_async(fit_all, [X]).get(120), expected, strict=True):
            assert_array_equal(output, wanted)


@over(ALL)
@pytest.mark.one_route
def test_one_job_starts_no_thread(make, monkeypatch):
    monkeypatch.setattr(threads, "_pool", None)
    X = naive.cloud(800)
    assert make(n_jobs=1).fit(X).transform(naive.cloud(5000)).shape[0] == 5000


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.one_route
def test_ctrl_c_stops_a_fit_that_would_not_end():
    code = """
        import os, signal, sys, numpy as np
        from fastmap import StressMDS
        from fastmap._mds.descent import lbfgs
        steps, real = [], lbfgs.advance
        def step(*args):
            steps.append(1)
            if len(steps) == 5:
                os.kill(os.getpid(), signal.SIGINT)
            return real(*args)
        lbfgs.advance = step
        signal.signal(signal.SIGINT, signal.default_int_handler)
        model = StressMDS(n_init=10**6)
        try:
            model.fit(np.random.default_rng(0).normal(size=(900, 5)))
        except KeyboardInterrupt:
            print(len(steps), hasattr(model, "embedding_"))
    """
    assert run_python(code) == "5 False"
