"""Fill the cache of compiled kernels ahead of use: ``python -m fastmap.compile``.

It fits each estimator on data of the usual kinds, in one process a core. Other
combinations of metric, loss and float type are compiled when they are first used.
"""

import argparse
import io
import sys
import warnings
from contextlib import redirect_stderr
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits
from tqdm import tqdm

import fastmap
from fastmap._runtime.compiler.folders import writable_folder
from fastmap._runtime.threads import count_threads

__all__: list[str] = []

_N_OBJECTS = 1500  # Enough for a stress fit to compare its starts on a sample.
_N_MANY = 12_000  # Enough for a stress fit to lay out a sample and place the others.
_N_NARROW = 6  # Rows this narrow have kernels of their own.
_N_BITS = 512
_DENSITY = 0.3
_GRID_WIDTH = 40


class _Case(NamedTuple):
    """An estimator, its parameters, and the kind of data that `_make_data` gives it."""

    estimator: str
    data: str
    params: dict[str, Any] = {}


# Cases that share kernels stand apart, so that two processes seldom compile the same one.
_CASES = [
    _Case("StressMDS", "rows"),
    _Case("SimilarityIndex", "rows"),
    _Case("RIVA", "rows"),
    _Case("SimilarityIndex", "bits", {"metric": "jaccard"}),
    _Case("FastMap", "float32 rows"),
    _Case("ClassicalMDS", "table", {"metric": "precomputed"}),
    _Case("StressMDS", "counts", {"metric": "braycurtis", "metric_mds": False}),
    _Case("SimilarityIndex", "many narrow rows"),
    _Case("FastMap", "rows"),
    _Case("SammonNLM", "rows"),
    _Case("StressMDS", "graph", {"metric": "shortest_path", "loss": "kamada_kawai"}),
    _Case("StressMDS", "rows", {"n_components": 3}),
    _Case("FastMap", "rows", {"pivots": "farthest"}),
    _Case("FastMap", "rows", {"metric": "manhattan"}),
    _Case("ClassicalMDS", "rows"),
    _Case("StressMDS", "float32 rows"),
    _Case("StressMDS", "rows", {"metric": "cosine"}),
    _Case("StressMDS", "sparse rows", {"metric": "cosine"}),
    _Case("StressMDS", "bits", {"metric": "jaccard"}),
    _Case("StressMDS", "table", {"metric": "precomputed"}),
    _Case("StressMDS", "many narrow rows"),
    _Case("SimilarityIndex", "float32 rows", {"metric": "cosine"}),
    _Case("ExtendedNLM", "many narrow rows"),
    _Case("KMeansRelativeMDS", "many narrow rows"),
]


def _grid_graph() -> Any:
    path = sparse.diags_array(np.ones(_GRID_WIDTH - 1), offsets=1)
    return sparse.csr_array(sparse.kronsum(path, path))


def _make_data(kind: str) -> Any:
    rng = np.random.default_rng(0)
    # Real data has clusters and ties, which reach kernels that random numbers do not.
    rows = load_digits().data[:_N_OBJECTS]
    makers = {
        "rows": lambda: rows,
        "float32 rows": lambda: rows.astype(np.float32),
        "sparse rows": lambda: sparse.csr_array(rows * (rng.random(rows.shape) < _DENSITY)),
        "many narrow rows": lambda: rng.normal(size=(_N_MANY, _N_NARROW)),
        "counts": lambda: rows.astype(np.int64),
        "bits": lambda: rng.normal(size=(_N_OBJECTS, _N_BITS)) > 1,
        "table": lambda: cdist(rows, rows),
        "graph": _grid_graph,
    }
    return makers[kind]()


def _run_case(case: _Case) -> None:
    """Do with an estimator what its users do."""
    X = _make_data(case.data)
    some = X[:_N_OBJECTS]
    model = getattr(fastmap, case.estimator)(**case.params)
    if "random_state" in model.get_params():
        model.set_params(random_state=0)
    # The bar stands in for the notice of compiling, and warnings would be about our own data.
    with redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
        model.fit(X)
        Y = model.transform(some)
        if case.estimator == "SimilarityIndex":
            distances, _ = model.kneighbors(some)
            model.radius_neighbors(some[:1], distances[0, -1])
        elif case.estimator != "RIVA":
            model.score(some)
            if not case.params:
                fastmap.metrics.stress(some, Y)


def _main() -> None:
    argparse.ArgumentParser("python -m fastmap.compile", description=__doc__).parse_args()
    folder = writable_folder()
    if folder is None:
        sys.exit("There is nowhere to keep the kernels. Set NUMBA_CACHE_DIR to a writable folder.")
    n_processes = min(count_threads(-1), len(_CASES))
    parallel = Parallel(n_processes, batch_size=1, return_as="generator_unordered")
    finished = parallel(delayed(_run_case)(case) for case in _CASES)
    for _ in tqdm(finished, desc="Compiling", total=len(_CASES), unit="case"):
        pass
    print(f"The kernels are in {folder}")


if __name__ == "__main__":
    _main()
