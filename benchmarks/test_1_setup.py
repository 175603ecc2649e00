"""What the figures were measured on, first fits, and small inputs."""

import platform
import re
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.manifold import MDS
from sklearn.neighbors import NearestNeighbors

import fastmap
from fastmap._runtime.threads import count_threads

from .tools import SKIPPED, clustered, dataset, duration, run_python, timed

ESTIMATORS = [
    "FastMap",
    "StressMDS",
    "SammonNLM",
    "ExtendedNLM",
    "KMeansRelativeMDS",
    "RIVA",
    "SimilarityIndex",
]


def test_machine(report):
    def found(package):
        try:
            return f"{package} {version(package)}"
        except PackageNotFoundError:
            return f"{package} {SKIPPED}"

    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    cpu = next(iter(re.findall(r"model name\s*: (.*)", info)), platform.machine())
    packages = "numpy scipy scikit-learn numba rapidfuzz dtaidistance dask s_gd2 faiss-cpu elkai"
    for what, value in {
        "processor": cpu + ", AVX-512" * ("avx512f" in info),
        "threads": count_threads(-1),
        "software": ", ".join(
            [f"Python {platform.python_version()}", *map(found, packages.split())]
        ),
    }.items():
        report("machine", {"what": what, "value": value})
    assert version("scikit-fastmap") == fastmap.__version__


@pytest.mark.parametrize("name", ESTIMATORS)
def test_first_fits(name, report, tmp_path):
    code = f"""
import time, fastmap
from benchmarks.tools import dataset
X, seconds = dataset("satimage"), []
for _ in range(2):
    start = time.perf_counter()
    fastmap.{name}().fit_transform(X)
    seconds.append(time.perf_counter() - start)
print(seconds)
"""
    (cold, _), (cached, warm) = (run_python(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert list(tmp_path.rglob("*.nbc"))
    row = {"first fit ever": cold, "first of a later process": cached, "warm": warm}
    report("first fits", {"estimator": name, **{key: duration(t) for key, t in row.items()}})


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (fastmap.FastMap(), PCA(2)),
        (fastmap.StressMDS(), MDS(init="classical_mds")),
        (fastmap.StressMDS(metric_mds=False), MDS(init="classical_mds", metric_mds=False)),
        (fastmap.SammonNLM(), MDS(init="classical_mds")),
        (fastmap.ExtendedNLM(), MDS(init="classical_mds")),
        (fastmap.KMeansRelativeMDS(), MDS(init="classical_mds")),
        (fastmap.SimilarityIndex(), NearestNeighbors()),
    ],
    ids=repr,
)
def test_wine(ours, theirs, headline, report):
    X = dataset("wine")

    def work(model):
        return lambda: (
            model.fit(X).kneighbors(X)[0]
            if hasattr(model, "kneighbors")
            else model.fit_transform(X)
        )

    fast, peer = (
        headline(work(ours), 51),
        timed(work(theirs), 51 if not isinstance(theirs, MDS) else 7),
    )
    assert fast.result.shape == peer.result.shape
    report(
        "wine",
        {
            "ours": f"`{ours}`",
            "time": fast,
            "scikit-learn": type(theirs).__name__,
            "its time": peer,
            "speed-up": fast.faster_than(peer),
        },
    )


@pytest.mark.parametrize("name", ESTIMATORS)
def test_sizes(name, report):
    row, model = {"estimator": name}, getattr(fastmap, name)()
    for n in 200, 5000, 1_000_000:
        X = clustered(n, 32)
        row[f"{n:,} rows"] = timed(
            lambda X=X: model.fit(X), *((5, True) if n < 10**6 else (1, False))
        )
        assert np.isfinite(model.transform(X[:3]).sum())
    report("sizes", row)
