"""The estimators under contract. A new one joins the suite with one line here."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import sparse

from fastmap import (
    RIVA,
    ClassicalMDS,
    ExtendedNLM,
    FastMap,
    KMeansRelativeMDS,
    SammonNLM,
    SimilarityIndex,
    StressMDS,
    metrics,
)
from tests import naive


class Case(NamedTuple):
    kind: type
    params: dict = {}
    measure: object = metrics.stress
    size: int = 48
    """Objects enough to reach this case's own code."""
    varies_descent: bool = False
    """Whether it reads its input as an earlier case does, and differs only in what follows."""

    @property
    def needs_kernels(self):
        """Say whether this case is the same as another on a small input."""
        return self.params.get("solver") == "sampled"

    def __call__(self, **params):
        seed = {} if self.kind is RIVA else {"random_state": 0}
        return self.kind(**{**seed, **self.params, **params})

    def data(self, width=5):
        return naive.cloud(self.size, width)

    def __repr__(self):
        return "-".join([self.kind.__name__, *(f"{k}={v}" for k, v in self.params.items())])


def kruskal(X, Y, **options):
    return metrics.stress(X, Y, metric_mds=False, **options)


EMBEDDERS = [
    Case(FastMap),
    Case(FastMap, {"pivots": "farthest"}),
    Case(FastMap, {"refine": True}),
    Case(ClassicalMDS),
    Case(ClassicalMDS, {"n_landmarks": 26}),
    Case(StressMDS),
    Case(
        StressMDS,
        {"loss": "kamada_kawai", "n_init": 1},
        metrics.kamada_kawai_stress,
        varies_descent=True,
    ),
    Case(StressMDS, {"solver": "sampled"}, size=310, varies_descent=True),
    Case(StressMDS, {"loss": "sstress", "n_init": 1}, metrics.sstress, varies_descent=True),
    Case(StressMDS, {"metric_mds": False, "n_init": 3}, kruskal),
    Case(SammonNLM, {"n_init": 1}, metrics.sammon_stress),
    Case(SammonNLM, {"solver": "sampled"}, metrics.sammon_stress, size=310, varies_descent=True),
    Case(SammonNLM, {"solver": "newton"}, metrics.sammon_stress, varies_descent=True),
    Case(ExtendedNLM, {"n_landmarks": 16}, metrics.sammon_stress),
    Case(
        ExtendedNLM, {"n_landmarks": 16, "refine": True}, metrics.sammon_stress, varies_descent=True
    ),
    Case(KMeansRelativeMDS, {"n_basis": 12}),
    Case(
        KMeansRelativeMDS,
        {"n_basis": 12, "batching": "intra_cluster", "basis": "random", "n_init": 2},
        varies_descent=True,
    ),
    Case(
        KMeansRelativeMDS,
        {"n_basis": 12, "batching": "single", "loss": "sstress"},
        metrics.sstress,
        varies_descent=True,
    ),
]
WITH_METRIC = [*EMBEDDERS, Case(SimilarityIndex)]
WITH_COORDINATES = [*EMBEDDERS, Case(RIVA), Case(RIVA, {"refine": True})]
ALL = [*WITH_COORDINATES, Case(SimilarityIndex)]


def over(cases):
    return pytest.mark.parametrize("make", cases, ids=repr)


def over_readers(cases):
    """Run a test of how input is read or output is wrapped, which no descent can change."""
    return over([make for make in cases if not make.varies_descent])


def dense(output):
    return output.toarray() if sparse.issparse(output) else np.asarray(output)
