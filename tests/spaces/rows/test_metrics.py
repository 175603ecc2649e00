"""Each named metric on rows: SciPy's values, its parameters, and the data it is meant for."""

import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist, pdist, squareform
from sklearn.datasets import load_iris

from fastmap import FastMap, SimilarityIndex, StressMDS, metrics
from fastmap._spaces.factory import fit_space, make_spec, open_space
from fastmap._spaces.registry import lookup, row_metric_names
from fastmap._spaces.rows import dense
from tests import naive
from tests.spaces.test_spaces import check, space_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def scattered(rng, n, width):
    """Return counts in a few common and many rare columns, with copies and near copies."""
    X = rng.integers(1, 9, (n, width)) * (rng.random((n, width)) < 2 / np.arange(2, width + 2))
    X[:, 0], X[:, -1] = X[:, 0] + 1, 0
    X[5] = X[6] = X[7]
    X[6, 0] += 1
    return X.astype(float)


@pytest.mark.parametrize("metric", [*naive.BOOLEAN, "hamming"])
@pytest.mark.parametrize(
    ("wrap", "width"), [(np.asarray, 70), (sparse.csr_array, 70), (sparse.csr_array, 9000)]
)
def test_boolean_metrics_are_scipys_to_the_last_bit(metric, wrap, width, rng):
    X = scattered(rng, 40, width) > 0
    X[[2, 3]] = False
    D, space = naive.scipy_table(X, X, metric), space_of(wrap(X), metric)
    check(space, D)
    for items in X, sparse.csr_array(X):
        assert_array_equal(space.to(items), D)


@pytest.mark.parametrize(
    "metric", ["braycurtis", "correlation", "hamming", "cosine", "euclidean", "cityblock"]
)
@pytest.mark.parametrize("width", [60, 9000])
def test_sparse_rows_with_common_and_rare_columns(metric, width, rng):
    X = scattered(rng, 90, width)
    D = naive.scipy_table(X, X, metric)
    check(space_of(sparse.csr_array(X), metric), D)
    assert_allclose(space_of(X, metric).to(sparse.csr_array(X)), D, rtol=1e-9, atol=1e-12)


def test_hamming_between_bits_and_other_values(rng):
    X = scattered(rng, 20, 30)
    assert_array_equal(space_of(X > 0, "hamming").to(X), cdist(X > 0, X, "hamming"))
    assert_array_equal(space_of(X, "hamming").to(X > 0), cdist(X, X > 0, "hamming"))
    assert space_of([[2**40], [2**40 + 1]], "hamming").condensed(1.0, np.float32) == 1


@pytest.mark.parametrize(
    "metric",
    [
        "euclidean",
        "braycurtis",
        "canberra",
        "correlation",
        "seuclidean",
        "mahalanobis",
        "minkowski",
    ],
)
@given(
    shift=st.sampled_from([0, 1e3, 1e8]),
    gap=st.sampled_from([1e-3, 1e-7, 1e-12]),
    as_sparse=st.booleans(),
    seed=st.integers(0, 99),
)
def test_near_duplicates_and_shifted_rows_keep_scipys_digits(metric, shift, gap, as_sparse, seed):
    rng = np.random.default_rng(seed)
    X = scattered(rng, 40, 25) + rng.random((40, 25)) * (metric == "mahalanobis")
    X = np.where(X > 0, X + shift, 0) if as_sparse else X + shift
    X[8], X[9] = X[7] + gap * rng.random(25) * (X[7] > 0), X[7]
    params = {
        "seuclidean": {"V": rng.uniform(1, 9, 25)},
        "mahalanobis": {"VI": np.cov(rng.random((25, 60)))},
        "minkowski": {"p": 3},
    }.get(metric, {})
    D = naive.scipy_table(X, X, metric, **params)
    wrap = sparse.csr_array if as_sparse and lookup(metric).takes_sparse else np.asarray
    space = space_of(wrap(X), metric, params)
    i, j = np.triu_indices(40, 1)
    for found in space.condensed(), space.paired(i, j), space.pairs_to(space.X)(i, j):
        # SciPy's own correlation is a difference from 1.
        assert_allclose(found, D[i, j], rtol=1e-6, atol=1e-14 * (metric == "correlation"))
        assert squareform(found)[7, 9] == 0


@pytest.mark.parametrize("metric", sorted(set(row_metric_names()) - {"surrogate"}))
def test_a_rows_distances_do_not_depend_on_the_other_rows(metric, rng):
    X = rng.random((37, 2 if metric == "haversine" else 21))
    X = X < 0.5 if metric in naive.BOOLEAN else X
    for wrap in [np.asarray, sparse.csr_array][: 1 + (lookup(metric).takes_sparse)]:
        spec = make_spec(metric, None)
        space = fit_space(wrap(X), spec)
        items = space.items(slice(0, 19))
        alone = [open_space(wrap(X[[i]]), spec).to(items) for i in range(len(X))]
        assert_array_equal(np.vstack(alone), space.to(items))


@pytest.mark.parametrize("metric", ["jaccard", "braycurtis", "correlation", "cosine"])
def test_sparse_memory_follows_the_entries(metric, rng):
    X = sparse.csr_array((np.ones(3000), (np.arange(3000) // 10, rng.choice(10**7, 3000, False))))
    space_of(X, metric).condensed()
    tracemalloc.start()
    space_of(X, metric).condensed()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 10**6


@pytest.mark.parametrize(
    ("metric", "good", "bad", "remedy"),
    [
        ("jaccard", load_iris().data > 3, load_iris().data, "X != 0"),
        ("yule", 255 * (load_iris().data > 3), np.sign(load_iris().data - 3.05), "X != 0"),
        ("haversine", np.radians([[49, 2], [-90, 140]]), [[49, 2], [36, 140]], "np.radians"),
        ("braycurtis", [[0, 1], [2, 3]], [[-1, 1.2], [2, -1]], "negative"),
    ],
)
def test_data_that_a_metric_is_not_meant_for_warns(metric, good, bad, remedy):
    model, index = FastMap(metric=metric).fit(good), SimilarityIndex(metric=metric).fit(good)
    for call in [
        StressMDS(metric=metric).fit,
        FastMap(metric=metric).fit,
        model.transform,
        index.radius_neighbors,
        lambda X: metrics.stress(X, np.ones((len(X), 1)), metric=metric),
    ]:
        with pytest.warns(UserWarning, match=remedy) as caught:
            call(bad)
        assert caught[0].filename == __file__


@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
def test_braycurtis_on_negative_values_is_still_scipys(wrap):
    warnings.filterwarnings("ignore", ".*abundances")
    X = naive.cloud(20) + 1
    assert_allclose(space_of(wrap(X), "braycurtis").condensed(), pdist(X, "braycurtis"))
    with pytest.raises(ValueError, match="negatives of the other"):
        space_of(wrap([[1.0, 2], [-1, -2], [3, 3]]), "braycurtis").condensed()


@pytest.mark.parametrize(
    ("metric", "params", "message"),
    [
        ("mahalanobis", {"VI": np.eye(3)}, r"'VI'.*shape \(2, 2\)"),
        ("mahalanobis", {"VI": np.ones(2)}, "'VI'.*shape"),
        ("mahalanobis", {"VI": [[1, 3], [3, 1]]}, "'VI'.*negative eigenvalue"),
        ("mahalanobis", {"VI": [[1, 0], [0, np.nan]]}, "'VI'.*finite"),
        ("seuclidean", {"V": [1]}, "'V'.*shape"),
        ("seuclidean", {"V": [1, 0]}, "'V'.*above zero"),
        ("seuclidean", {"V": np.ma.masked_equal([1, 9], 9)}, "'V'.*nan"),
        ("euclidean", {"w": [1, 1, 1]}, "'w'.*shape"),
        ("cosine", {"w": [1, -1]}, "'w'.*zero or more"),
        ("canberra", {"w": [0, 0]}, "'w'.*all zero"),
        ("minkowski", {"p": 0, "w": [1, 1]}, "'p'"),
        ("minkowski", {"p": np.nan}, "'p'"),
        ("dtw", {"window": 0}, "'window'"),
    ],
)
def test_bad_parameters_are_refused(metric, params, message):
    with pytest.raises(ValueError, match=message):
        FastMap(metric=metric, metric_params=params).fit(naive.cloud(9, 2))


@pytest.mark.parametrize("window", [9, 2**31, 2**63 - 1, 10**30])
def test_a_window_longer_than_the_series_is_none(window):
    X = naive.cloud(9)
    assert_array_equal(space_of(X, "dtw", {"window": window}).to(X), space_of(X, "dtw").to(X))


def test_dtw_is_dtaidistances(rng):
    dtw = pytest.importorskip("dtaidistance.dtw")
    series = [rng.normal(size=rng.integers(20, 40)) for _ in range(20)]
    expected = dtw.distance_matrix(series, window=4, compact=True, use_c=True)
    assert_allclose(space_of(series, "dtw", {"window": 4}).condensed(), expected, rtol=1e-12)


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "braycurtis", "seuclidean", "hamming"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_small_requests_agree_with_the_kernels_that_they_avoid(metric, dtype, rng, monkeypatch):
    X = scattered(rng, 40, 25).astype(dtype)
    space = space_of(X, metric)
    left, right = rng.integers(40, size=(2, 500))
    with monkeypatch.context() as patch:
        patch.setattr(dense, "MAX_SCIPY_WORK", -1)
        table = space.between(slice(None), X)
        pairs = space.paired(left, right)
    assert_allclose(space.to(X[5:7]), table[:, 5:7], rtol=1e-12)
    monkeypatch.setattr(dense, "cross", None)
    monkeypatch.setattr(space.metric, "pairs", None)
    assert_allclose(space.between(slice(None), X), table, rtol=1e-12)
    assert_allclose(space.paired(left, right), pairs, rtol=1e-12)


@pytest.mark.parametrize("metric", ["seuclidean", "mahalanobis"])
def test_equal_and_opposite_differences_tie_exactly_in_a_search(metric, rng):
    X = rng.integers(1, 6, (100, 3)).astype(float)
    spec = make_spec(metric, None)
    space = fit_space(X, spec)
    step = np.array([1.0, -2, 3])
    measure = space.search.pairs_from(open_space(np.vstack([X + step, X - step]), spec))
    distances = measure(np.arange(200), np.arange(200) % 100, np.full(200, np.inf))
    assert len(set(distances)) == 1
    assert_allclose(distances[0], cdist([step], [0 * step], metric, **spec["params"]))


def test_edge_values():
    X = [[0.1, 0.2, 0.3], [1, 2, 3], [3, 1, 1]]
    expected = cdist(X[1:2], X[2:], "jensenshannon")[0, 0]
    assert_allclose(space_of(X, "jensenshannon").condensed(), [0, expected, expected], atol=1e-15)
    with pytest.raises(ValueError, match="jensenshannon.*row 1, which is all zero"):
        space_of([[1, 2], [0, 0]], "jensenshannon")
    assert not StressMDS(metric="correlation").fit_transform(np.ones((5, 3))).any()
    iris = load_iris().data
    pairs = SimilarityIndex(metric="correlation").fit(np.vstack([iris, iris])).query_pairs(0)
    assert {(i, i + 150) for i in range(150)} <= set(map(tuple, pairs.tolist()))
    with pytest.raises(ValueError, match="Unknown metric") as refusal:
        space_of(X, "kulczynski")
    assert "kulczynski1" not in str(refusal.value)
