"""Time series, and data larger than memory."""

import os
import threading
import time
from unittest import mock

import dask.array as da
import numpy as np
import psutil
import pytest
from distributed import Client, futures_of
from numpy.testing import assert_array_equal
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from fastmap import FastMap, SimilarityIndex
from tests import data

from .tools import timed

WORKER_LIMIT = 700e6


@pytest.mark.parametrize("k", [None, 4, 8])
def test_gunpoint(k, report):
    train, test = data.labelled("gunpoint_train"), data.labelled("gunpoint_test")
    row = {"classifier": f"`FastMap({k})`, then 1-NN" if k else "1-NN by DTW"}
    row["distances for a new series, at most"] = 2 * k if k else len(train[0])
    for column, refine in ("accuracy", False), ("with `refine=True`", True):
        steps = [
            (FastMap(k, metric="dtw", refine=refine, random_state=seed), KNeighborsClassifier(1))
            for seed in range(11)
        ]
        if not k:
            nearest = KNeighborsClassifier(1, metric="precomputed")
            steps = [(SimilarityIndex(metric="dtw", n_neighbors=1), nearest)]
        accuracy = np.median([make_pipeline(*both).fit(*train).score(*test) for both in steps])
        assert accuracy > 0.5
        row[column] = f"{accuracy:.1%}" if k or not refine else ""
    report("gunpoint", row)


@mock.patch.dict(os.environ)  # Or Dask would leave the peers that load later with one thread.
def test_an_array_four_times_the_workers_memory(report):
    X = da.random.default_rng(0).random((24_000_000, 64), np.float32, chunks=(125_000, 64))
    assert X.nbytes >= 4 * 2 * WORKER_LIMIT
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": WORKER_LIMIT}
    with Client(**options, host="127.0.0.1", dashboard_address=None) as client:
        FastMap(8).fit_transform(X[:250_000]).compute()
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        peaks, done = [0], threading.Event()

        def watch():
            while not done.wait(0.02):
                peaks.append(sum(worker.memory_info().rss for worker in workers))

        def digest(Y):
            """Return exact sums of each block's bits, so the map need not be collected."""
            return Y.map_blocks(
                lambda block: block.view(np.uint32).sum(axis=0, keepdims=True, dtype=np.uint64),
                chunks=(1, 8),
                dtype=np.uint64,
            )

        watcher, model = threading.Thread(target=watch), FastMap(8, random_state=0)
        watcher.start()
        run = timed(lambda: digest(model.fit_transform(X)).compute(), 1, warm=False)
        done.set()
        watcher.join()
        reading = timed(lambda: X.sum().compute(), 1, warm=False)

        again = digest(model.transform(X)).persist()
        futures = futures_of(again)
        while sum(future.done() for future in futures) < len(futures) // 3:
            time.sleep(0.05)
        assert not all(future.done() for future in futures)
        client.restart_workers(list(client.nthreads())[:1])
        assert_array_equal(again.compute(), run.result)
    report(
        "dask",
        {
            "array": f"{X.shape[0]:,} x 64, {X.nbytes / 1e9:.1f} GB",
            "workers' limit": f"{2 * WORKER_LIMIT / 1e9:.1f} GB",
            "their peak": f"{max(peaks) / 1e9:.2f} GB",
            "fit and map": run,
            "rows a second": f"{X.shape[0] / run.seconds:,.0f}",
            "generating it once": reading,
            "after a restart": "the same bits",
        },
    )
