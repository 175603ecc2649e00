"""A radius search that cannot fit in memory is refused, and one that can is not."""

import re
import sys

import pytest

from fastmap import SimilarityIndex
from fastmap._runtime import memory
from fastmap._search import limits
from tests import naive
from tests.process import run_python

REFUSAL = r"the ([\d,]+) or more pairs within radius=99 needs [\d,.]+ [MG]B .* Lower the radius"
KINDS = {
    "rows": ("euclidean", lambda rng, n: rng.random((n, 5))),
    "duplicates": ("euclidean", lambda rng, n: rng.integers(2, size=(n, 2)) * 1.0),
    "scan": ("canberra", lambda rng, n: rng.random((n, 5))),
    "bits": ("jaccard", lambda rng, n: rng.random((n, 40)) < 0.5),
    "words": ("levenshtein", lambda rng, n: [str(number) for number in range(n)]),
    "series": ("dtw", lambda rng, n: rng.random((n, 3))),
}


def radius_searches(index, X):
    return (
        lambda: index.query_pairs(99),
        lambda: index.radius_neighbors(X, 99),
        lambda: index.radius_neighbors_graph(None, 99),
    )


@pytest.fixture
def _little_memory(monkeypatch):
    monkeypatch.setattr(memory, "_capacity", lambda: 2**24)


@pytest.mark.usefixtures("_little_memory")
@pytest.mark.parametrize("kind", KINDS)
def test_the_count_of_matches_stops_every_kind_of_search(kind, rng):
    metric, make = KINDS[kind]
    X = make(rng, 800)
    index = SimilarityIndex(metric=metric).fit(X)
    for search in radius_searches(index, X):
        with pytest.raises(ValueError, match=REFUSAL):
            search()
    assert [len(rows) for rows in index.radius_neighbors(X[:2], 99, False)] == [800, 800]


@pytest.mark.usefixtures("_little_memory")
def test_a_sample_refuses_before_the_search_and_its_calls_are_counted(monkeypatch):
    monkeypatch.setattr(limits, "_PAIRS_PER_PROBE", 2**13)
    X = naive.cloud(2000, 2)
    metric = naive.Counted()
    index = SimilarityIndex(metric=metric, true_metric=True, random_state=0).fit(X)
    for search in radius_searches(index, X):
        metric.calls = 0
        with pytest.raises(ValueError, match=REFUSAL):
            search()
        assert metric.calls < len(X)
    metric.calls = 0
    _, cost = index.query_pairs(1e-3, return_cost=True)
    assert cost.sum() == metric.calls


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_all_pairs_of_many_rows_are_refused_under_ulimit():
    code = """
import resource, numpy as np, psutil
from fastmap import SimilarityIndex
index = SimilarityIndex(n_jobs=1).fit(np.random.default_rng(0).normal(size=(50_000, 5)))
index.query_pairs(0.01)
cap = psutil.Process().memory_info().vms + 2**30
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
assert len(index.query_pairs(0.3)) > 1000
try:
    index.query_pairs(99)
except ValueError as error:
    print(error)
"""
    message = run_python(code)
    n_named = int(re.search(REFUSAL, message)[1].replace(",", ""))
    assert n_named == pytest.approx(50_000**2 / 2, rel=0.1)
    assert "ulimit" in message
