"""What the figures were measured on, and small inputs."""

import platform
import re
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import pytest
from sklearn.decomposition import PCA
from sklearn.manifold import MDS, ClassicalMDS
from sklearn.neighbors import NearestNeighbors

import fastmap
from fastmap._runtime.threads import count_threads

from .tools import SKIPPED, dataset, timed


def test_machine(report):
    def found(package):
        try:
            return f"{package} {version(package)}"
        except PackageNotFoundError:
            return f"{package} {SKIPPED}"

    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    cpu = next(iter(re.findall(r"model name\s*: (.*)", info)), platform.machine())
    packages = "numpy scipy scikit-learn numba rapidfuzz dtaidistance dask s_gd2 faiss-cpu"
    packages += " networkx scikit-bio FPSim2 symspellpy"
    for what, value in {
        "processor": cpu + ", AVX-512" * ("avx512f" in info),
        "threads": count_threads(-1),
        "software": ", ".join(
            [f"Python {platform.python_version()}", *map(found, packages.split())]
        ),
    }.items():
        report("machine", {"what": what, "value": value})
    assert version("scikit-fastmap") == fastmap.__version__


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (fastmap.FastMap(), PCA(2)),
        (fastmap.StressMDS(), MDS(init="classical_mds")),
        (fastmap.StressMDS(metric_mds=False), MDS(init="classical_mds", metric_mds=False)),
        (fastmap.SammonNLM(), MDS(init="classical_mds")),
        (fastmap.ClassicalMDS(), ClassicalMDS()),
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
