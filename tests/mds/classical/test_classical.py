"""ClassicalMDS."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist, pdist, squareform
from sklearn.decomposition import PCA

from fastmap import ClassicalMDS, metrics
from tests import data, naive


def assert_same_axes(Y, expected, atol=1e-6):
    flips = np.where((Y * expected).sum(axis=0) < 0, -1, 1)
    assert_allclose(Y * flips, expected, atol=atol * np.abs(expected).max())


def test_vegans_eigenvalues():
    model = ClassicalMDS(3, metric="braycurtis").fit(data.sites("dune"))
    assert_allclose(model.eigenvalues_, [1.716266, 1.022398, 0.461464], atol=1e-6)
    assert_allclose(model.eigenvalues_ / model.explained_variance_ratio_, 4.299022, atol=1e-6)


@pytest.mark.parametrize("metric", ["euclidean", "cityblock", "cosine"])
@pytest.mark.parametrize(("n", "width", "k"), [(30, 5, 3), (30, 50, 3), (500, 40, 2), (500, 40, 9)])
def test_it_is_the_full_eigendecomposition(metric, n, width, k, rng):
    X = rng.normal(size=(n, width))
    expected, values = naive.classical(naive.distance_matrix(X, metric), k)
    model = ClassicalMDS(k, metric=metric).fit(X)
    assert_same_axes(model.embedding_, expected)
    assert_allclose(model.eigenvalues_, values[:k])
    assert_allclose(model.explained_variance_ratio_, values[:k] / values.sum())
    assert_array_equal(ClassicalMDS(k, metric=metric).fit_transform(X), model.embedding_)


def test_it_agrees_with_scikit_learn():
    manifold = pytest.importorskip("sklearn.manifold")
    if not hasattr(manifold, "ClassicalMDS"):
        pytest.skip("scikit-learn has ClassicalMDS from 1.8 on")
    D = naive.distance_matrix(np.abs(naive.cloud(400)), "braycurtis")
    ours, theirs = (m(metric="precomputed").fit(D) for m in (ClassicalMDS, manifold.ClassicalMDS))
    assert_same_axes(ours.embedding_, theirs.embedding_)


@given(st.integers(161, 260), st.integers(1, 6), st.integers(1, 7), st.booleans())
def test_axes_beyond_the_rank_are_zero(n, rank, k, single):
    X = naive.cloud(n, 6)[:, :rank]
    model = ClassicalMDS(k, metric="precomputed").fit(pdist(X).astype("f4" if single else "f8"))
    assert_array_equal(model.embedding_.any(axis=0), np.arange(k) < rank)
    assert_array_equal(model.eigenvalues_ > 0, np.arange(k) < rank)
    assert_same_axes(model.embedding_[:, :rank], PCA(min(k, rank)).fit_transform(X), 1e-4)


def test_negative_eigenvalues_give_zero_axes():
    model = ClassicalMDS(3, metric="precomputed").fit([1, 1, 3])
    assert_allclose(model.eigenvalues_, [4.5, 0, 0])
    assert_allclose(model.explained_variance_ratio_, [4.5 / (11 / 3), 0, 0])
    assert not model.embedding_[:, 1:].any()


def test_a_repeated_eigenvalue_is_found_twice():
    D = shortest_path(naive.grid(20, 20), directed=False)
    found = ClassicalMDS(3, metric="precomputed").fit(D).eigenvalues_
    assert_allclose(found, naive.classical(D, 3)[1][:3])
    assert found[0] == pytest.approx(found[1])


@pytest.mark.parametrize("metric", ["euclidean", "cityblock"])
def test_transform_is_gowers_formula(metric):
    X, new = naive.cloud(), naive.cloud(9, seed=1)
    model = ClassicalMDS(3, metric=metric).fit(X)
    lack = (naive.distance_matrix(X, metric) ** 2).mean(axis=0) - cdist(new, X, metric) ** 2
    assert_allclose(model.transform(new), lack @ model.embedding_ / (2 * model.eigenvalues_))


@pytest.mark.parametrize("metric", ["euclidean", "cityblock"])
def test_landmarks_see_outliers_and_estimate_the_eigenvalues(metric):
    X = naive.with_outliers(2000, 3, 60)
    exact, rough = (
        ClassicalMDS(metric=metric, n_landmarks=m, random_state=0).fit(X) for m in ("auto", 300)
    )
    assert_allclose(rough.eigenvalues_, exact.eigenvalues_, rtol=0.1)
    found, best = (metrics.stress(X, m.embedding_, metric=metric) for m in (rough, exact))
    assert found < 1.1 * best


def test_many_objects_take_linearly_many_distances():
    asked = []

    class Blocks:
        def pairwise(self, A, B):
            asked.append(len(A) * len(B))
            return cdist(A, B)

    X = naive.cloud(10_500, 2)
    Y = ClassicalMDS(metric=Blocks(), random_state=0).fit_transform(X)
    assert sum(asked) < 300 * len(X)
    assert_allclose(squareform(pdist(Y[:50])), cdist(X[:50], X[:50]), atol=1e-8)
