"""Which objects are laid out as one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist

from fastmap import SammonNLM, StressMDS
from fastmap._mds.duplicates import find_duplicates
from fastmap._runtime.sampling import importance_sample
from fastmap._spaces.factory import fit_space, make_spec
from fastmap._spaces.rows.dense import DenseSpace
from tests import naive


def test_duplicates_are_those_of_brute_force(rng):
    for X in (rng.integers(3, size=(400, 4)) * 1.0, np.eye(40)[rng.integers(40, size=200)]):
        assert_array_equal(find_duplicates(DenseSpace(X), 1e-9), (cdist(X, X) == 0).argmax(axis=1))


def test_an_importance_sample_stands_for_all(rng):
    importance = rng.pareto(1.2, 20_000) + 0.5
    rows, chance = importance_sample(importance, 500, rng)
    assert abs(len(rows) - 500) <= 5
    assert importance.argmax() in rows
    assert (importance[rows] / chance).sum() == pytest.approx(importance.sum(), rel=0.01)


@given(st.integers(0, 10**6), st.sampled_from(["yule", "nan_euclidean"]))
def test_duplicates_are_the_objects_that_agree_in_all_their_distances(seed, metric):
    rng = np.random.default_rng(seed)
    X = rng.integers(2, size=(40, 4)).astype(float)
    X[:, 0] = 1
    if metric == "nan_euclidean":
        X[:, 1:][rng.random((40, 3)) < 0.3] = np.nan
    space = fit_space(X, make_spec(metric, None)).uncompiled()
    D = space.between(slice(None), space.items(slice(None)))
    assert_array_equal(find_duplicates(space, 1e-9), (cdist(D, D) < 1e-9).argmax(axis=1))


@pytest.mark.parametrize("loss", ["sammon", "kamada_kawai"])
@pytest.mark.parametrize("n_clusters", [25, 320])
def test_tight_clusters_that_fit_exactly_keep_their_shape(loss, n_clusters, rng):
    X = np.repeat(rng.random((n_clusters, 2)), 5, axis=0)
    X += 2e-5 * rng.normal(size=X.shape)
    X = np.r_[X, X[:7]]
    model = StressMDS(loss=loss, random_state=0).fit(X)
    assert_allclose(pdist(model.embedding_), pdist(X), rtol=0.02)
    assert_array_equal(model.embedding_[-7:], model.embedding_[:7])
    assert_allclose(model.transform(X), model.embedding_, atol=1e-12)


def test_near_duplicates_that_no_other_object_tells_apart_get_places_of_their_own():
    X = np.c_[np.repeat(naive.cloud(30, 2), 3, axis=0), 1e-6 * np.eye(90)]
    assert pdist(SammonNLM(random_state=0).fit_transform(X)).min() > 1e-8
