"""Ties and duplicates: the lowest row wins, and no time is lost among equal objects."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

from fastmap import SimilarityIndex
from fastmap._search import duplicates
from tests import naive

from .test_index import check, check_own_distances


@pytest.mark.parametrize(
    ("metric", "params", "wrap"),
    [
        *[
            (name, None, np.asarray)
            for name in ("euclidean", "manhattan", "seuclidean", "mahalanobis", "cosine")
        ],
        ("canberra", None, np.asarray),
        ("minkowski", {"p": 3}, np.asarray),
        ("cosine", None, sparse.csr_array),
        ("euclidean", None, sparse.csr_array),
    ],
)
@given(
    n=st.sampled_from([100, 300]),
    width=st.sampled_from([3, 5]),
    step=st.sampled_from([1.0, 0.1]),
    k=st.integers(1, 12),
    seed=st.integers(0, 999),
)
def test_rounding_cannot_change_who_is_nearest(metric, params, wrap, n, width, step, k, seed):
    X = step * np.random.default_rng(seed).integers(1, 6, (n + 40, width))
    index = SimilarityIndex(metric=metric, metric_params=params).fit(wrap(X[40:]))
    check_own_distances(index, wrap(X[:40]), k)


@pytest.mark.parametrize("metric", ["euclidean", "mahalanobis"])
def test_nor_can_it_in_the_tree(metric, rng):
    X = 0.1 * rng.integers(20, size=(3040, 3))
    index = SimilarityIndex(metric=metric).fit(X[40:])
    assert index._engine._segments[0].search._tree is not None
    check_own_distances(index, X[:40], k=5)


@pytest.mark.parametrize("metric", ["cityblock", "chebyshev"])
@given(
    n=st.integers(20, 400),
    width=st.integers(1, 7),
    k=st.integers(1, 20),
    seed=st.integers(0, 999),
)
def test_of_equal_rows_the_lowest_win(metric, n, width, k, seed):
    X = np.random.default_rng(seed).integers(2, size=(n + 9, width)) * 1.0
    expected = np.argsort(cdist(X[:9], X[9:], metric), axis=1, kind="stable")[:, :k]
    index = SimilarityIndex(metric=metric).fit(X[9:])
    assert_array_equal(index.kneighbors(X[:9], k, return_distance=False), expected)


def test_rows_that_only_share_a_hash_stay_apart(monkeypatch, rng):
    monkeypatch.setattr(duplicates, "_hash_rows", lambda X: X[:, 0].astype(np.uint64))
    X = rng.integers(3, size=(65, 3)) * 1.0
    D = cdist(X, X[5:], "cityblock")
    check(SimilarityIndex(metric="manhattan").fit(X[5:]), X[:5], D[:5], D[5:])


@pytest.mark.parametrize("width", [3, 8])
def test_duplicate_rows_are_measured_once(width, rng):
    X = rng.normal(size=(27, width))[rng.integers(27, size=5000)]
    distances, _, cost = SimilarityIndex().fit(X).kneighbors(return_cost=True)
    assert not distances.any()
    assert cost.max() <= 27


def test_a_function_is_not_called_for_every_duplicate(rng):
    X = rng.normal(size=(3, 2))[np.arange(900) % 3]
    index = SimilarityIndex(metric=naive.euclidean, true_metric=True, random_state=0).fit(X)
    rows, cost = index.kneighbors(X[:3], 4, return_distance=False, return_cost=True)
    assert_array_equal(rows, np.arange(12).reshape(4, 3).T)
    assert cost.max() == 32 + 4  # The pivots, and the answers.
