"""Input that just works."""

import threading
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import pdist
from sklearn.metrics import pairwise_distances

from fastmap import RIVA, FastMap
from tests import naive

from .cases import ALL, EMBEDDERS, WITH_COORDINATES, WITH_METRIC, dense, over, over_readers


@over_readers(ALL)
def test_containers_types_and_layouts(make, tmp_path):
    X = make.data()
    X = np.round(255 * (X - X.min()) / np.ptp(X))
    expected = dense(make().fit_transform(X))
    np.save(tmp_path / "X.npy", X)
    for twin in [
        X.tolist(),
        pd.DataFrame(X),
        pd.DataFrame(X).astype("Int64"),
        pl.DataFrame(X, orient="row"),
        X.astype(np.uint8),
        X.astype(np.int64),
        X.astype(">f8"),
        X.astype(np.float16),
        X.astype(object),
        np.load(tmp_path / "X.npy", mmap_mode="r"),
        np.asfortranarray(X),
        np.repeat(X, 2, axis=1)[:, ::2],
    ]:
        assert_allclose(dense(make().fit_transform(twin)), expected, atol=1e-9)
    bits = naive.cloud(make.size, 12) > 0
    assert_array_equal(dense(make().fit_transform(bits)), dense(make().fit_transform(bits * 1.0)))


@over(WITH_COORDINATES)
def test_float32_stays_float32(make):
    X = make.data().astype(np.float32)
    model = make()
    assert model.fit_transform(X).dtype == model.transform(X + 1).dtype == np.float32
    assert model.transform(X.astype(float)).dtype == np.float64


@over(WITH_METRIC)
def test_sparse_rows_are_never_made_dense(make, rng):
    columns = rng.integers(50, size=(100, 6)) * 20_000
    X = sparse.coo_matrix(
        (rng.random(600), (np.repeat(np.arange(100), 6), columns.ravel())), (100, 10**6)
    )
    make().fit(X).transform(X)  # Compiling takes memory too.
    tracemalloc.start()
    out = make().fit(X).transform(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(dense(out)).all()
    assert peak < 8 * 10**6  # One dense row.


@over(ALL)
def test_sparse_and_dense_rows_mix(make):
    X, new = np.maximum(make.data(), 0), np.maximum(naive.cloud(9, seed=1), 0)
    for model in make().fit(X), make().fit(sparse.csr_array(X)):
        expected = dense(model.transform(new))
        assert_allclose(dense(model.transform(sparse.csc_matrix(new))), expected, atol=2e-3)


def jaccard(a, b):
    return len(a ^ b) / max(len(a | b), 1)


@over(WITH_METRIC)
@pytest.mark.parametrize("n", [1, 2, 3, 40])
def test_a_function_sees_the_users_own_objects_on_the_callers_thread(make, n, rng):
    objects = [set(rng.integers(20, size=rng.integers(8)).tolist()) for _ in range(n)]
    known, caller = set(map(id, objects)), threading.get_ident()

    def metric(a, b):
        assert {id(a), id(b)} <= known
        assert threading.get_ident() == caller
        return jaccard(a, b)

    model = make(metric=metric, n_jobs=2).fit(objects)
    if n > 5 or make in EMBEDDERS:
        assert np.isfinite(dense(model.transform(objects))).all()


@over(EMBEDDERS)
def test_every_way_to_give_the_same_distances_agrees(make):
    X = make.data()
    D = naive.distance_matrix(X, "cityblock")

    class Blocks:
        def pairwise(self, A, B):
            return pairwise_distances(A, B, metric="manhattan")

    expected = naive.stress(pdist(X, "cityblock"), make(metric="manhattan").fit_transform(X))
    for metric, data in [
        ("precomputed", D),
        ("precomputed", pdist(X, "cityblock")),
        ("precomputed", pd.DataFrame(D)),
        ("manhattan", sparse.csr_array(X)),
        (Blocks(), X),
    ]:
        found = naive.stress(pdist(X, "cityblock"), make(metric=metric).fit_transform(data))
        assert found == pytest.approx(expected, rel=0.01)


@over(EMBEDDERS)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_rounding_in_a_matrix_is_accepted(make, dtype):
    X = make.data().astype(dtype)
    squares = (X * X).sum(axis=1)
    D = np.sqrt(np.abs(squares[:, None] - 2 * X @ X.T.copy() + squares))
    assert np.diagonal(D).any()
    model = make(metric="precomputed").fit(D)
    assert_allclose(model.transform(D), model.embedding_, atol=1e-4)


@over(EMBEDDERS)
@pytest.mark.parametrize("metric", ["euclidean", "precomputed", "cosine"])
def test_duplicates_land_on_one_spot(make, metric):
    X = make.data()
    X = np.vstack([X, X[:10], np.tile(X[0], (30, 1))])
    Y = make(metric=metric).fit_transform(
        naive.distance_matrix(X) if metric == "precomputed" else X
    )
    assert np.isfinite(Y).all()
    assert_array_equal(Y[make.size : make.size + 10], Y[:10])
    assert (Y[-30:] == Y[0]).all()


@over(EMBEDDERS)
@pytest.mark.parametrize("metric", ["euclidean", "precomputed", naive.euclidean])
def test_equal_rows_give_zeros(make, metric):
    X = np.zeros((20, 20)) if metric == "precomputed" else np.full((make.size, 3), 7.1)
    model = make(metric=metric).fit(X)
    assert not model.embedding_.any()
    assert model.score(X) == getattr(model, "stress_", 0) == 0
    assert np.isfinite(model.transform(X[:2] + 1)).all()


@over(EMBEDDERS)
@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize("metric", ["euclidean", "precomputed"])
@pytest.mark.one_route
def test_one_two_or_three_objects(make, n, metric):
    X = naive.cloud(n)
    Y = make(metric=metric).fit_transform(
        naive.distance_matrix(X) if metric == "precomputed" else X
    )
    assert Y.shape == (n, 2)
    assert_allclose(pdist(Y), pdist(X), rtol=1e-6)


@over(EMBEDDERS)
@pytest.mark.parametrize("metric", ["euclidean", "precomputed"])
def test_axes_beyond_the_rank_are_zero(make, metric, rng):
    X = make.data(width=2) @ rng.normal(size=(2, 6)) + 5
    data = naive.distance_matrix(X) if metric == "precomputed" else X
    Y = make(metric=metric, n_components=4).fit_transform(data)
    assert Y[:, :2].any(axis=0).all()
    assert not Y[:, 2:].any()


@over(WITH_COORDINATES)
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-4), (np.float32, 5e-3)])
@pytest.mark.parametrize("factor", [1e-20, 1e20])
def test_units_do_not_matter(make, dtype, tolerance, factor):
    X, new = make.data().astype(dtype), naive.cloud(9, seed=1).astype(dtype)
    plain, scaled = make().fit(X), make().fit(X * dtype(factor))
    for rows in X, new:
        assert_allclose(
            scaled.transform(rows * dtype(factor)) / factor, plain.transform(rows), atol=tolerance
        )
    assert scaled.score(X * dtype(factor)) == pytest.approx(plain.score(X), rel=tolerance)


@over(EMBEDDERS)
@pytest.mark.parametrize(("dtype", "shift"), [(np.float64, 1e8), (np.float32, 1e4)])
def test_a_shift_does_not_matter(make, dtype, shift):
    shifted = (make.data() + shift).astype(dtype)
    expected = make().fit_transform(shifted - dtype(shift))
    assert_allclose(
        make().fit_transform(shifted), expected, atol=1e-3 if dtype == np.float64 else 1e-2
    )


@over(EMBEDDERS)
@pytest.mark.one_route
def test_distances_that_no_layout_fits(make):
    Y = make(metric="precomputed").fit_transform([1.0, 1.0, 3.0])
    assert naive.stress(np.array([1.0, 1.0, 3.0]), Y) < 0.35


# FastMap is left out: it reads only the distances to its pivots, not this pair's.
@over([make for make in EMBEDDERS if make.kind is not FastMap])
@pytest.mark.one_route
def test_zero_means_the_same_place_never_missing(make):
    D = np.array([[0, 0, 1, 2.0], [0, 0, 2, 1], [1, 2, 0, 2], [2, 1, 2, 0]])
    model = make(metric="precomputed").fit(D)
    assert pdist(model.embedding_).argmin() == 0
    assert_allclose(model.transform(D), model.embedding_, atol=1e-12)


@pytest.mark.one_route
def test_riva_gives_spare_groups_zeros():
    model = RIVA(4).fit([[1.0, 5.0]])
    assert_array_equal(model.transform([[2, 3]]), [[2, 3, 0, 0]])
    assert_array_equal(model.inverse_transform([[2, 3, 0, 0]]), [[2, 3]])
