"""Distances of wide rows that come from products."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist

from fastmap import SimilarityIndex
from fastmap._runtime.threads import using_threads
from fastmap._spaces.rows import dense
from tests.spaces.test_spaces import space_of

N, WIDTH = 530, 260


@pytest.fixture
def taken(monkeypatch):
    """Record whether each table that might come from products does."""
    found, product_kernel = [], dense.product_kernel

    def spy(*args):
        found.append(product_kernel(*args))
        return found[-1]

    monkeypatch.setattr(dense, "product_kernel", spy)
    return found


@pytest.fixture
def rows(rng):
    """Return noise with copies and near copies."""
    X = rng.normal(size=(N, WIDTH))
    X[1:10] = X[0] + np.geomspace(1e-8, 1, 9)[:, None] * X[1:10]
    X[[11, -1]] = X[0]
    return X


@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean", "cosine", "correlation"])
@pytest.mark.parametrize("shift", [0, 1e3])
@pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 1e-11), (np.float32, 5e-5)])
def test_close_pairs_keep_their_digits(metric, shift, dtype, rtol, rows, taken):
    space = space_of(rows + shift, metric)
    expected = space.paired(*np.triu_indices(N, 1))
    assert_allclose(expected, pdist(rows + shift, metric), rtol=1e-6, atol=1e-14)
    unit = expected.max()
    found = space.condensed(unit, dtype)
    assert taken[0] is not None
    assert_allclose(found, expected / unit, rtol=rtol)
    assert (found == 0).sum() == 3


@pytest.mark.parametrize("scale", [1e-250, 1e-160, 1e160, 1e250])
def test_extreme_units(scale, rows):
    expected = pdist(rows) * scale
    assert_allclose(space_of(rows * scale, "euclidean").condensed(), expected, rtol=1e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.uint8, np.float64])
def test_whole_numbers_give_scipys_ties(dtype, rng):
    X = rng.integers(200, 203, (N, WIDTH)).astype(dtype)
    assert_array_equal(space_of(X, "euclidean").condensed(), pdist(X.astype(float)))


def test_tight_clusters_are_left_to_differences(rows, taken):
    rows[::2] += 1e3
    rows[::3] -= 5e3
    assert_allclose(space_of(rows, "euclidean").condensed(), pdist(rows), rtol=1e-12)
    assert taken == [None]


@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean", "nan_euclidean"])
@pytest.mark.parametrize("offset", [0, 1e4])
def test_small_tables_without_kernels_keep_their_digits(metric, offset, rows):
    X = rows[:100] + 1e8
    X[50:] += offset  # Two tight clusters, in which products would lose every pair.
    expected = pdist(X, metric.removeprefix("nan_"))
    assert_allclose(space_of(X, metric).uncompiled().condensed(), expected, rtol=1e-12)


def test_threads_change_nothing(rows):
    tables = []
    for n_jobs in 1, 3:
        with using_threads(n_jobs):
            tables.append(space_of(rows, "cosine").condensed())
    assert_array_equal(*tables)


def test_a_pair_exactly_at_the_radius_is_found(rows):
    D, index = pdist(rows), SimilarityIndex().fit(rows)
    for radius in np.sort(D)[[100, 1000, 10_000]]:
        assert len(index.query_pairs(radius)) == (radius >= D).sum()


@pytest.mark.parametrize("scale", [1, 1e-25, 1e25])
def test_float32_cosines_against_items_keep_their_digits(scale, rows, monkeypatch):
    X = (rows * scale).astype(np.float32)
    X[[20, 300]] = 0
    space, chosen = space_of(X, "cosine"), np.arange(0, N, 10)
    expected = space.between(slice(None), space.items(chosen))
    monkeypatch.setattr(dense, "cross", None)  # Differences must not be the route.
    distances_of = space.distances_to(space.items(chosen), 0.5, np.float32)
    found = distances_of(slice(None))
    assert_allclose(found, 2 * expected, rtol=2e-5)
    assert_array_equal(distances_of(np.array([7, 3])), found[[7, 3]])


@pytest.mark.parametrize("m", [1, 16, 17, 40])
@pytest.mark.parametrize("n", [1, 5, 6, 13])
def test_float32_cosines_of_any_block_are_scipys(n, m, rng, monkeypatch):
    X, items = (rng.normal(size=(count, WIDTH)).astype(np.float32) for count in (n, m))
    monkeypatch.setattr(dense, "cross", None)
    found = space_of(X, "cosine").distances_to(items, 1.0, np.float32)(slice(None))
    assert_allclose(found, cdist(X, items, "cosine"), rtol=1e-6)
