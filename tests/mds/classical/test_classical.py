"""ClassicalMDS."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist, pdist, squareform
from sklearn.datasets import load_iris
from sklearn.decomposition import PCA

from fastmap import ClassicalMDS, metrics
from fastmap._mds.classical.squares import SquaredDistances
from fastmap._spaces.tables import TableSpace
from tests import data, naive

pytestmark = pytest.mark.filterwarnings("ignore:explained_variance_ratio_ adds up")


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


@given(st.integers(150, 400), st.integers(1, 6), st.integers(1, 7), st.booleans())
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


@pytest.mark.parametrize("n", [2, 301, 1503])
@pytest.mark.parametrize("form", ["square", "condensed", "shuffled"])
@pytest.mark.parametrize(("dtype", "rtol"), [("f4", 1e-5), ("f8", 1e-12)])
def test_products_with_the_squared_distances(n, form, dtype, rtol, rng):
    condensed = rng.random(n * (n - 1) // 2).astype(dtype)
    square = squareform(condensed)
    space = TableSpace(condensed if form == "condensed" else square)
    if form == "shuffled":
        order = rng.permutation(n)
        space, square = space.take(order), square[np.ix_(order, order)]
    V = rng.random((3, n))
    expected = V @ (square.astype(float) / 3) ** 2
    assert_allclose(SquaredDistances(space, 3.0).multiply(V), expected, rtol=rtol)


@pytest.mark.parametrize("scale", [1e-25, 1, 1e25])
def test_a_float32_table_gives_the_axes_of_its_float64_twin(scale):
    D = (naive.distance_matrix(np.abs(naive.cloud(400, 9)), "braycurtis") * scale).astype("f4")
    single, double = (ClassicalMDS(6, metric="precomputed").fit(T) for T in (D, D.astype(float)))
    assert single.embedding_.dtype == np.float32
    assert_same_axes(single.embedding_.astype(float), double.embedding_, 1e-5)
    assert_same_axes(single.transform(D).astype(float), single.embedding_, 1e-5)


def test_shares_that_pass_one_are_kept_and_warned_of():
    with pytest.warns(UserWarning, match="adds up to 1[12].*square roots"):
        model = ClassicalMDS(metric="cosine").fit(load_iris().data)
    assert model.explained_variance_ratio_[0] == pytest.approx(1.15, abs=0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_square_roots_of_cosine_distances_explain_everything_without_a_warning(dtype):
    D = np.sqrt(pdist(load_iris().data, "cosine")).astype(dtype)
    model = ClassicalMDS(4, metric="precomputed").fit(D)
    assert model.explained_variance_ratio_.sum() == pytest.approx(1)
