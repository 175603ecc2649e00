"""The search of bits in tiles, against SciPy's distances."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from fastmap import SimilarityIndex
from tests import naive

from .test_index import check


def bits(n, width, seed):
    """Return rows of every density, from empty to full, with some duplicates."""
    rng = np.random.default_rng(seed)
    X = rng.random((n, width)) < rng.random((n, 1))
    X[[1, 7]] = False
    X[[2, 8]] = True
    X[0] = X[9] = X[-1]
    return X


@pytest.mark.parametrize("metric", [*naive.BOOLEAN, "hamming"])
@pytest.mark.parametrize(("n", "width"), [(70, 3), (70, 700), (530, 65)])
def test_every_formula(metric, n, width):
    X = bits(n, width, seed=0)
    D = naive.scipy_table(X, X[5:], metric)
    check(SimilarityIndex(metric=metric).fit(X[5:]), X[:5], D[:5], D[5:])


@given(
    n=st.sampled_from([64, 512, 513, 1600]),
    width=st.sampled_from([1, 8, 64, 130]),
    k=st.integers(1, 40),
    as_sparse=st.booleans(),
    seed=st.integers(0, 999),
)
def test_the_lowest_rows_win_in_a_batch_and_alone(n, width, k, as_sparse, seed):
    X = bits(n + 10, width, seed)
    D = naive.scipy_table(X[:10], X[10:], "jaccard")
    rows = np.argsort(D, axis=1, kind="stable")[:, :k]
    distances = np.take_along_axis(D, rows, axis=1)
    index = SimilarityIndex(metric="jaccard").fit(sparse.csr_array(X[10:]) if as_sparse else X[10:])
    assert_array_equal(index.kneighbors(X[:10], k), (distances, rows))
    assert_array_equal(index.kneighbors(X[3:4], k), (distances[3:4], rows[3:4]))


def test_unlike_sizes_rule_out_whole_tiles():
    X = bits(4096, 256, seed=0)
    index = SimilarityIndex(metric="jaccard").fit(X)
    _, cost = index.radius_neighbors(X[:50], 0.05, return_distance=False, return_cost=True)
    assert cost.min() > 0
    assert cost.max() <= 2 * 512


def test_queries_that_are_not_bits():
    X = bits(100, 20, seed=0).astype(float)
    queries = X[:5] * np.arange(20)
    distances, _ = SimilarityIndex(metric="hamming").fit(X).kneighbors(queries, 4)
    assert_allclose(distances, np.sort(naive.scipy_table(queries, X, "hamming"))[:, :4])
