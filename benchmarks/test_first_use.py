"""Whole scripts and first calls, each in a new process whose kernel cache is empty."""

import statistics
import subprocess
import sys
import time

import pytest

from .tools import ROOT, duration, run_python, times

SCRIPT = """
import numpy as np
from scipy.spatial.distance import pdist, squareform
{model}
D = squareform(pdist(np.random.default_rng(0).normal(size=(60, 5))))
print(list(model.fit_transform(D).shape))
"""
OURS = 'from fastmap import StressMDS; model = StressMDS(metric="precomputed")'
THEIRS = 'from sklearn.manifold import MDS; model = MDS(metric="precomputed", init="classical_mds")'

# Each call runs twice, so that the difference is what it waited for the compiler.
CALLS = """
import json, time, numpy as np
from sklearn.datasets import load_digits, load_iris
from fastmap import *
iris, digits, rng = load_iris().data, load_digits().data, np.random.default_rng(0)
rows = np.random.default_rng(1).normal(size=(3000, 20)) / np.arange(1, 21)
counts = rng.poisson(rng.gamma(0.6, 3, (1000, 25))) + (np.arange(25) == 0)
ranks, seed = dict(metric="braycurtis", metric_mds=False), dict(random_state=0)
seconds = []
for call in json.loads(input()):
    seconds.append([])
    for _ in range(2):
        start = time.perf_counter()
        exec(call)
        seconds[-1].append(time.perf_counter() - start)
print(json.dumps(seconds))
"""
SEQUENCE = {
    "`StressMDS`, 150 rows": "model = StressMDS(**seed).fit(iris)",
    "its `transform`": "model.transform(iris + 0.1)",
    "the same on three axes": "StressMDS(3, **seed).fit(iris)",
    "`StressMDS`, 1,797 digits": "Y = StressMDS(**seed).fit_transform(digits)",
    "on three axes": "StressMDS(3, **seed).fit(digits)",
    "in float32": "StressMDS(**seed).fit(digits.astype(np.float32))",
    "under `cosine`": "StressMDS(metric='cosine', **seed).fit(digits)",
    "non-metric Bray-Curtis, 50 rows": "StressMDS(**ranks, **seed).fit(counts[:50])",
    "on 1,000 rows": "StressMDS(**ranks, **seed).fit(counts)",
    "`SammonNLM`, digits": "SammonNLM(**seed).fit(digits)",
    "`FastMap`, digits": "FastMap(**seed).fit(digits)",
    "`metrics.stress`, digits": "metrics.stress(digits, Y)",
}
ESTIMATORS = [
    "FastMap",
    "StressMDS",
    "SammonNLM",
    "ClassicalMDS",
    "ExtendedNLM",
    "KMeansRelativeMDS",
    "RIVA",
    "SimilarityIndex",
]


def kernels(cache):
    return sorted(cache.rglob("*.nbc"))


def first_and_warm(calls, cache):
    return run_python(CALLS, list(calls), NUMBA_CACHE_DIR=str(cache))


def test_a_whole_script_on_a_small_table(report, tmp_path):
    seconds = {OURS: [], THEIRS: []}
    for _ in range(7):
        for model, record in seconds.items():
            start = time.perf_counter()
            assert run_python(SCRIPT.format(model=model), NUMBA_CACHE_DIR=str(tmp_path)) == [60, 2]
            record.append(time.perf_counter() - start)
    assert not kernels(tmp_path)
    ours, theirs = map(statistics.median, seconds.values())
    row = {"ours": duration(ours), "scikit-learn": duration(theirs), "ratio": times(ours / theirs)}
    report("whole script", {"script": "import, and map a table of 60 objects", **row})


def test_ordinary_calls_in_one_process(report, tmp_path):
    cold = first_and_warm(SEQUENCE.values(), tmp_path)
    cached = first_and_warm(SEQUENCE.values(), tmp_path)
    assert kernels(tmp_path)
    rows = [(first, later, warm) for (first, _), (later, warm) in zip(cold, cached, strict=True)]
    totals = tuple(map(sum, zip(*rows, strict=True)))
    for name, row in zip([*SEQUENCE, "all of them"], [*rows, totals], strict=True):
        columns = zip(["first ever", "in a later process", "warm"], map(duration, row), strict=True)
        report("first calls", {"call, in this order": name, **dict(columns)})


@pytest.mark.parametrize("name", ESTIMATORS)
def test_first_fits(name, report, tmp_path):
    call = f"{name}().fit_transform(rows)"
    [(cold, _)], [(cached, warm)] = (first_and_warm([call], tmp_path) for _ in range(2))
    row = {"first fit ever": cold, "first of a later process": cached, "warm": warm}
    assert 0 < warm < cold
    report("first fits", {"estimator": f"`{name}`", **{key: duration(t) for key, t in row.items()}})


def test_compiling_ahead_leaves_nothing_to_compile(report, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "fastmap.compile"], cwd=ROOT, check=True)
    seconds = time.perf_counter() - start
    ahead = kernels(tmp_path)
    first_fits = [f"{name}().fit_transform(digits)" for name in ESTIMATORS]
    first_and_warm([*SEQUENCE.values(), *first_fits], tmp_path)
    assert kernels(tmp_path) == ahead
    size = f"{sum(file.stat().st_size for file in ahead) / 1e6:.0f} MB"
    row = {"time": duration(seconds), "kernels": len(ahead), "size": size}
    report("compiling ahead", {"command": "`python -m fastmap.compile`", **row})
