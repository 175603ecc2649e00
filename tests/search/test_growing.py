"""An index that grew answers as one that was fitted at once."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from fastmap import RIVA, SimilarityIndex
from tests import naive

SAVED = Path(__file__).parent.parent / "saved" / "format_1"


def assert_same_answers(grown, fresh, queries):
    assert grown.n_samples_fit_ == fresh.n_samples_fit_
    for X in queries, None:
        (distances, rows), expected = grown.kneighbors(X, 4), fresh.kneighbors(X, 4)
        assert_allclose(distances, expected[0], rtol=1e-12)
        assert_array_equal(rows, expected[1])
        radius = np.median(distances) * (1 + 1e-10)
        graphs = [index.radius_neighbors_graph(X, radius) for index in (grown, fresh)]
        assert (graphs[0] != graphs[1]).nnz == 0
    assert_array_equal(grown.query_pairs(radius), fresh.query_pairs(radius))


def rows(n, seed):
    X = naive.cloud(n, 30, seed)
    X[-9:] += 1e3  # Far outside the first ones.
    X[-12] = X[3]
    return X


def words(n, seed):
    rng = np.random.default_rng(seed)
    return ["".join(rng.choice(list("abc"), 1 + i // 20)) for i in range(n)]


def counts(n, seed):
    return np.random.default_rng(seed).poisson(np.linspace(0.1, 3, n)[:, None], (n, 12))


def mixed(n, seed):
    """Return numbers, text and gaps. Later rows widen the ranges, and bring new categories."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rows(n, seed)[:, :2], columns=["height", "weight"])
    frame["town"] = [f"town {rng.integers(1 + i // 10)}" for i in range(n)]
    frame["code"] = pd.Categorical(rng.integers(1 + np.arange(n) // 20))
    frame.loc[5::7, "weight"] = np.nan
    return frame


KINDS = {
    "tanimoto": ({"metric": "tanimoto"}, counts),
    "aitchison": ({"metric": "aitchison", "metric_params": {"pseudocount": 0.5}}, counts),
    "gower": ({"metric": "gower"}, mixed),
    "categories": ({"metric": "hamming"}, lambda *given: mixed(*given)[["town", "code"]]),
    "rows": ({}, rows),
    "grid": ({"metric": "manhattan"}, lambda *given: np.rint(rows(*given)[:, :2])),
    "groups": ({"metric": "minkowski", "metric_params": {"p": 3}, "embedding": RIVA(3)}, rows),
    "learnt": ({"metric": "seuclidean"}, rows),
    "sparse": ({"metric": "cosine"}, lambda *given: sparse.csr_array(rows(*given))),
    "bits": ({"metric": "jaccard"}, lambda *given: rows(*given) > 0),
    "words": ({"metric": "levenshtein"}, words),
    "series": (
        {"metric": "dtw"},
        lambda *given: [x[: 4 + i // 50] for i, x in enumerate(rows(*given))],
    ),
    "function": (
        {"metric": naive.euclidean, "true_metric": True},
        lambda *given: rows(*given)[:, :2],
    ),
}


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=settings().max_examples // 3)  # An example builds many indexes.
@given(
    cuts=st.lists(st.integers(1, 79), min_size=1, max_size=5, unique=True), seed=st.integers(0, 99)
)
def test_any_batches_give_the_answers_of_one(kind, cuts, seed):
    params, make = KINDS[kind]
    X, grown, edges = make(80, seed), SimilarityIndex(**params), [0, *sorted(cuts), 80]
    for start, stop in zip(edges, edges[1:], strict=False):
        grown.partial_fit(X[start:stop])
    fresh = SimilarityIndex(**params).fit(X)
    assert_same_answers(grown, fresh, make(20, seed + 1))
    assert_same_answers(pickle.loads(pickle.dumps(grown)), fresh, make(20, seed + 1))


@pytest.mark.parametrize("kind", ["rows", "grid", "words"])
def test_a_large_index_grows_by_a_little(kind):
    params, make = KINDS[kind]
    X = make(2200, 0)
    X = [word[:9] for word in X] if kind == "words" else X
    grown = SimilarityIndex(**params).fit(X[:2150]).partial_fit(X[2150:2190]).partial_fit(X[2190:])
    assert_same_answers(grown, SimilarityIndex(**params).fit(X), X[::40])


def test_adding_one_percent_takes_one_percent_of_the_calls():
    X, metric = naive.cloud(1010, 3), naive.Counted()
    index = SimilarityIndex(metric=metric, true_metric=True).fit(X[:1000])
    built, metric.calls = metric.calls, 0
    index.partial_fit(X[1000:])
    assert metric.calls < 0.011 * built


def test_a_table_cannot_grow():
    assert not hasattr(SimilarityIndex(metric="precomputed"), "partial_fit")


@pytest.mark.parametrize("path", sorted(SAVED.glob("index*.pickle")), ids=lambda path: path.stem)
def test_an_index_in_format_1_grows(path):
    grown = pickle.loads(path.read_bytes())
    new = pickle.loads(path.with_suffix(".expected").read_bytes())["X"]
    n = grown.n_samples_fit_
    distances, found = grown.partial_fit(new).kneighbors(new[3:], 1)
    assert grown.n_samples_fit_ == n + len(new)
    assert not distances.any()
    assert_array_equal(found.ravel(), np.arange(n + 3, n + len(new)))


@pytest.mark.parametrize(
    ("kind", "bad"),
    [
        ("rows", np.full((3, 30), np.nan)),
        ("rows", np.ones((3, 29))),
        ("learnt", np.full((3, 30), np.inf)),
        ("words", ["a", None]),
        ("series", np.ones((2, 4, 3))),
        ("function", np.full((2, 2), np.nan)),
    ],
)
def test_a_refused_batch_leaves_the_index_as_it_was(kind, bad):
    params, make = KINDS[kind]
    index = SimilarityIndex(**params).fit(make(80, 0))
    before = pickle.dumps(index)
    with pytest.raises((ValueError, TypeError)):
        index.partial_fit(bad)
    assert pickle.dumps(index) == before
