"""Which objects go to an anchor's place."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.spatial.distance import cdist, pdist, squareform
from sklearn.datasets import load_iris
from sklearn.metrics import nan_euclidean_distances

from fastmap import ExtendedNLM, SammonNLM, StressMDS
from tests import naive

pytestmark = pytest.mark.filterwarnings("ignore:Many of these distances are zero")


def ratings(n, rng):
    """Return coarse rows with gaps, of which many agree wherever both have a value."""
    X = np.clip(np.round(3 + rng.normal(size=(n, 2)) @ rng.normal(size=(2, 6))), 1, 5)
    X[:, 1:][rng.random((n, 5)) < 0.2] = np.nan
    return X


@pytest.mark.parametrize("kind", [StressMDS, SammonNLM])
def test_training_rows_with_gaps_go_back_to_their_places(kind, rng):
    X = load_iris().data.copy()
    X[:, 1:][rng.random((150, 3)) < 0.2] = np.nan
    model = kind(metric="nan_euclidean", random_state=0).fit(X)
    assert_array_equal(model.transform(X), model.embedding_)


def test_a_new_row_at_distance_zero_from_an_unlike_one_finds_its_own_minimum(rng):
    X = ratings(200, rng)
    model = StressMDS(metric="nan_euclidean", random_state=0).fit(X[:150])
    D, Y = nan_euclidean_distances(X[150:], X[:150]), model.embedding_
    assert (D.min(axis=1) == 0).sum() > 20
    for distances, place in zip(D, model.transform(X[150:]), strict=True):

        def loss(y, distances=distances):
            return np.sum((np.linalg.norm(Y - y, axis=1) - distances) ** 2)

        assert loss(place) < 1.001 * minimize(loss, place + 0.01).fun


def test_a_landmark_keeps_its_place_to_itself(rng):
    X = ratings(400, rng)
    model = ExtendedNLM(metric="nan_euclidean", n_landmarks=60, refine=True, random_state=0).fit(X)
    distinct = len(np.unique(np.nan_to_num(X), axis=0))
    assert len(np.unique(model.embedding_.round(6), axis=0)) > 0.95 * distinct


def test_series_that_warp_on_to_each_other_go_back_to_their_places(rng):
    series = [np.repeat(rng.integers(3, size=3), rng.integers(1, 8, 3)) * 1.0 for _ in range(80)]
    model = StressMDS(metric="dtw", metric_mds=False, n_init=1, random_state=0).fit(series)
    assert_allclose(model.transform(series), model.embedding_, atol=1e-12)


@pytest.mark.parametrize("share_known", [0.5, 0.1])
def test_a_pair_of_weight_zero_influences_nothing(share_known, rng):
    X = naive.cloud(130)
    D = pdist(X[:120])
    W = (rng.random(len(D)) < share_known) * 1.0
    tables = [squareform(D * W), squareform(D), squareform(np.where(W > 0, D, 99))]
    models = [
        StressMDS(metric="precomputed", n_init=1, random_state=0).fit(table, weights=W)
        for table in tables[:2]
    ]
    for model in models:
        for table in tables:
            assert_array_equal(model.transform(table), model.embedding_)
    new = cdist(X[120:], X[:120])
    assert_allclose(models[0].transform(new), models[1].transform(new))


@given(st.integers(2, 60), st.integers(1, 4), st.sampled_from([0, 0.3]), st.integers(0, 999))
def test_every_row_of_a_coarse_table_goes_back(n, n_levels, share_missing, seed):
    rng = np.random.default_rng(seed)
    D = rng.integers(n_levels + 1, size=n * (n - 1) // 2).astype(float)
    D[n - 1 :][rng.random(len(D) - n + 1) < share_missing] = np.nan
    model = StressMDS(metric="precomputed", n_init=1, tol=1e-2, random_state=0).fit(D)
    table = squareform(D)
    _, first, counts = np.unique(
        np.nan_to_num(table, nan=-1), axis=0, return_index=True, return_counts=True
    )
    alone = first[counts == 1]
    assert_array_equal(model.transform(table)[alone], model.embedding_[alone])


@pytest.mark.parametrize("n", [20, 90])
def test_two_objects_that_differ_in_one_distance_alone_go_back(n):
    X = naive.cloud(n)
    X[1] = X[0]
    for other in range(2, 12):
        D = squareform(pdist(X))
        D[1, other] = D[other, 1] = 1.5 * D[1, other]
        model = StressMDS(metric="precomputed", n_init=1, random_state=0).fit(D)
        assert_array_equal(model.transform(D), model.embedding_)
