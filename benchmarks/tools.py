"""Timing, memory, data and peers for the benchmarks."""

import importlib.util
import json
import os
import statistics
import subprocess
import sys
import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import pdist
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.manifold import MDS

from tests import data

ROOT = Path(__file__).parent.parent
SETTLE = 0.15  # Seconds for the last library's idle threads to stop spinning.
SKIPPED = "skipped: not installed"
_SHAPES = {
    "satimage": (4435, 36),
    "abalone": (4177, 7),
    "shuttle": (58_000, 9),
    "Indian Pines": (21_025, 200),
}


class Timed(NamedTuple):
    seconds: float
    result: object

    def __str__(self):
        return duration(self.seconds)

    def faster_than(self, other):
        return times(other.seconds / self.seconds)


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def times(ratio):
    return f"{ratio:,.0f}x" if ratio >= 20 else f"{ratio:.2f}x"


def versus(ours, peer, our_stress, its_stress):
    """Return a peer's cell in a table: our speed-up over it, and its stress over ours."""
    return f"{ours.faster_than(peer)} ({its_stress / our_stress - 1:+.2%})"


def timed(call, rounds=5, warm=True, settle=SETTLE):
    """Return the median time of a call, and its last result."""
    time.sleep(settle)
    seconds = []
    for _ in range(rounds + warm):
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
    return Timed(statistics.median(seconds[warm:]), result)


def in_turns(*calls, rounds=5):
    """Return `timed` of each call, run in turns so that all meet the machine in the same state."""
    seconds = []
    for _ in range(rounds + 1):
        runs = []  # Were results kept, every turn would wait for memory that was never touched.
        runs.extend(timed(call, 1, warm=False) for call in calls)
        seconds.append([run.seconds for run in runs])
    medians = np.median(seconds[1:], axis=0)
    return [Timed(median, run.result) for median, run in zip(medians, runs, strict=True)]


def clustered(n, width, dtype=np.float64):
    """Return 20 Gaussian clusters whose spread falls off over the columns."""
    rng, X = np.random.default_rng(0), np.empty((n, width), dtype)
    centres, fall = 3 * rng.normal(size=(20, width)), np.arange(1, width + 1) ** -0.5
    for part in np.array_split(X, -(-X.size // 2**18)):
        part[:] = (centres[rng.integers(20, size=len(part))] + rng.normal(size=part.shape)) * fall
    return X


def label(name):
    real = data.available() or name in ("wine", "digits")
    return name if real else f"generated, in place of {name}"


@cache
def dataset(name):
    if label(name) != name:
        return clustered(*_SHAPES[name])
    return data.indian_pines()[0].astype(float) if name == "Indian Pines" else data.table(name)


@cache
def words():
    if data.available():
        return data.words()
    rng = np.random.default_rng(0)
    return [
        "".join(rng.choice(list("etaoinshrdlucm"), rng.integers(3, 14))) for _ in range(104_334)
    ]


def installed(module):
    return importlib.util.find_spec(module) is not None


@cache
def sklearn_mds(name):
    MDS(init="classical_mds").fit(dataset("wine"))
    return timed(
        lambda: MDS(init="classical_mds", n_jobs=-1).fit_transform(dataset(name)), 1, warm=False
    )


@cache
def s_gd2(name, sammon):
    """Run s_gd2 on the distinct rows, since a duplicate's weight 1 / D is infinite."""
    import s_gd2

    def run():
        X, back = np.unique(dataset(name), axis=0, return_inverse=True)
        D = pdist(X)
        return s_gd2.mds_direct(len(X), D, 1 / D if sammon else None, random_seed=0)[back]

    return timed(run, 1, warm=False)


def run_python(code, given=None, python=sys.executable, **environment):
    """Run code in a new process, and return the JSON that it prints."""
    command, environment = [python, "-c", code], {**os.environ, **environment}
    return json.loads(
        subprocess.check_output(
            command, input=json.dumps(given), cwd=ROOT, env=environment, text=True
        )
    )


def fastmapy(objects, k, distance):
    """Time FastMapy in its own environment; return None if there is none."""
    python = os.environ.get("FASTMAPY_PYTHON", str(ROOT / ".venv-fastmapy/bin/python"))
    if (
        not Path(python).exists()
        or subprocess.run([python, "-c", "import fastmap.distances"], check=False).returncode
    ):
        return None
    code = f"""
import json, sys, time, numpy as np, fastmap, fastmap.distances
objects = [x if isinstance(x, str) else np.array(x) for x in json.load(sys.stdin)]
seconds = []
for _ in range(3):
    start = time.perf_counter()
    Y = fastmap.FastMap({k}, fastmap.distances.{distance}).fit_transform(objects)
    seconds.append(time.perf_counter() - start)
print(json.dumps([sorted(seconds)[1], np.array(Y).tolist()]))
"""
    seconds, Y = run_python(code, objects, python)
    return Timed(seconds, np.array(Y))


def extra_memory_of(setup, call):
    """Return the peak resident bytes that ``call`` on X adds to a warm process.

    ``setup`` makes the X to warm up on, ``small``, and the ``whole``. This reads Linux's
    record of the peak.
    """
    return run_python(
        f"""
import re, numpy as np
from fastmap import *
def status(field):
    return 1024 * int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
{setup}
X = small
{call}
X, before = whole, status("VmRSS")
open("/proc/self/clear_refs", "w").write("5")
{call}
print(status("VmHWM") - before)
""",
        MALLOC_MMAP_THRESHOLD_="131072",  # So that freed arrays leave the process.
    )


def extra_memory(shape, call):
    """Return `extra_memory_of` a call on ``clustered(*shape)``."""
    setup = f"from benchmarks.tools import clustered\nwhole = clustered(*{shape})"
    return extra_memory_of(setup + "\nsmall = whole[:10_500]", call)


def embeddings(n, width):
    """Return unit float32 rows in 100 clusters, with noise that is as large as their spread."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, width), np.float32)
    X += rng.standard_normal((100, width), np.float32)[rng.integers(100, size=n)]
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    return X


def documents(n):
    """Return the TF-IDF of texts of 200 words, drawn by Zipf's law from 30,000."""
    rng, chances = np.random.default_rng(0), 1 / np.arange(1, 30_001)
    drawn = rng.choice(30_000, 200 * n, p=chances / chances.sum()).astype(np.int32)
    places = np.arange(200 * n, dtype=np.int32) // 200, drawn
    return TfidfTransformer().fit_transform(
        sparse.csr_array((np.ones(200 * n), places), (n, 30_000))
    )


def mnist():
    if data.available():
        return data.mnist()[0].astype(float)
    return np.maximum(clustered(5000, 784) * np.arange(1, 785) ** 0.5 - 3, 0)


def fingerprints():
    if data.available():
        return data.fingerprints()
    return np.random.default_rng(0).random((4991, 2048)) < 4 / np.arange(5, 2053)
