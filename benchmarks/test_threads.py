"""What a second thread gains, and how much of a fit more threads could share."""

import sys
import threading
import time
from functools import partial

import numpy as np
import pytest
from sklearn.base import clone

from fastmap import (
    RIVA,
    ClassicalMDS,
    ExtendedNLM,
    FastMap,
    KMeansRelativeMDS,
    SammonNLM,
    StressMDS,
)
from fastmap._runtime import threads

from .tools import clustered, in_turns, timed

FITS = [
    (StressMDS(), 2000),
    (StressMDS(), 8000),
    (StressMDS(), 20_000),
    (SammonNLM(), 2000),
    (SammonNLM(), 20_000),
    (ClassicalMDS(metric="manhattan"), 8000),
    (ExtendedNLM(), 20_000),
    (ExtendedNLM(), 200_000),
    (KMeansRelativeMDS(), 20_000),
    (KMeansRelativeMDS(), 200_000),
    (FastMap(4), 1_000_000),
    (RIVA(4), 1_000_000),
]


def chunked_work(call, monkeypatch):
    """Return the seconds of a call, and the seconds and chunks of each job that it shares out."""
    jobs, real, depth = [], threads.map_chunks, threading.local()

    def timed_map(work, chunks, threaded=True):
        if getattr(depth, "inside", False) or not threaded or len(chunks) < 2:
            return real(work, chunks, threaded)
        depth.inside, start = True, time.perf_counter()
        results = real(work, chunks, threaded)
        depth.inside = False
        jobs.append((time.perf_counter() - start, len(chunks)))
        return results

    with monkeypatch.context() as patch:
        for name, module in list(sys.modules.items()):
            if name.startswith("fastmap.") and vars(module).get("map_chunks") is real:
                patch.setattr(module, "map_chunks", timed_map)
        return timed(call, 1, warm=False).seconds, *np.transpose(jobs)


@pytest.mark.parametrize(("model", "n_rows"), FITS, ids=repr)
def test_two_threads(model, n_rows, report, monkeypatch):
    X = clustered(n_rows, 32)
    seed = {"random_state": 0} if "random_state" in model.get_params() else {}
    models = [clone(model).set_params(n_jobs=n_jobs, **seed) for n_jobs in (1, 2)]
    calls = [partial(each.fit_transform, X) for each in models]
    one, two = in_turns(*calls, rounds=9)
    assert np.array_equal(one.result, two.result)
    total, seconds, n_chunks = chunked_work(calls[0], monkeypatch)
    report(
        "threads",
        {
            "estimator": f"`{model}`",
            "rows": f"{n_rows:,}",
            "two threads over one": two.faster_than(one),
            "serial share": f"{1 - seconds.sum() / total:.0%}",
            "share in 32 chunks or more": f"{seconds[n_chunks >= 32].sum() / total:.0%}",
        },
    )
