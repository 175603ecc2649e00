"""The route without kernels gives the kernels' values, digits and refusals."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import squareform

from fastmap._runtime.jit import Kernel
from fastmap._spaces.factory import fit_space, make_spec, open_space
from fastmap._spaces.registry import canonical_name, lookup, row_metric_names
from tests import naive
from tests.spaces.test_spaces import check, space_of

CASES = [(name, {}) for name in row_metric_names() if canonical_name(name) == name]
CASES += [("minkowski", {"p": p}) for p in (0.5, 3)]
STORED_CASES = [
    pytest.param(name, params, wrap, id=f"{name}{params or ''}-{wrap.__name__}")
    for name, params in CASES
    for wrap in (np.asarray, sparse.csr_array)
    if wrap is np.asarray or lookup(name).takes_sparse
]


@pytest.fixture
def forbid_kernels(monkeypatch):
    """Return a function after whose call any kernel fails."""

    def fail(kernel, *args):
        raise AssertionError(f"{kernel.__qualname__} would be compiled.")

    return lambda: monkeypatch.setattr(Kernel, "__call__", fail)


def rows_for(metric, rng):
    """Return rows with zeros or gaps, a copy in row 9 of row 7, and a near copy in row 8."""
    X = rng.random((40, 2 if metric == "haversine" else 25))
    if metric in (*naive.BOOLEAN, "surrogate"):
        X = X < 0.3
    elif metric == "hamming":
        X = np.floor(3 * X)
    elif metric not in ("haversine", "aitchison"):
        has_gaps = lookup(metric).takes_nan
        X[:, 1:][rng.random((40, 24)) < 0.4] = np.nan if has_gaps else 0
    X[[8, 9]] = X[7]
    if X.dtype != bool:
        X[8] *= 1 + 1e-7 * rng.random(X.shape[1])
    return X


@pytest.mark.parametrize(("metric", "params", "wrap"), STORED_CASES)
def test_every_method_agrees_with_the_kernels(metric, params, wrap, rng, forbid_kernels):
    X = wrap(rows_for(metric, rng))
    compiled = space_of(X, metric, params)
    D = compiled.distances_to(compiled.items(slice(None)))(slice(None))
    points = compiled.vectors.points(slice(None)) if compiled.vectors.are_dense else None
    forbid_kernels()
    space = space_of(X, metric, params).uncompiled()
    check(space, D)
    found = squareform(space.condensed())
    assert found[7, 9] == 0
    assert_allclose(found[7, 8], D[7, 8], rtol=1e-6)
    if points is not None:
        assert_allclose(space.vectors.points(slice(None)), points, atol=1e-13)


@pytest.mark.parametrize(
    ("metric", "params", "degree"),
    [
        ("euclidean", {}, 1),
        ("chebyshev", {}, 1),
        ("minkowski", {"p": 200}, 1),
        ("cosine", {}, 0),
        ("correlation", {}, 0),
        ("braycurtis", {}, 0),
    ],
)
@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("factor", [1e-200, 1e-20, 1e20, 1e200])
def test_units_do_not_matter(metric, params, degree, wrap, factor, rng, forbid_kernels):
    forbid_kernels()
    X = rows_for(metric, rng)
    expected = squareform(naive.scipy_table(4 * X, 4 * X, metric, **params), checks=False)
    found = space_of(wrap(4 * X * factor), metric, params).uncompiled().condensed()
    assert_allclose(found / factor**degree, expected, rtol=1e-9, atol=1e-6)


@pytest.mark.parametrize(
    "metric", ["euclidean", "cityblock", "correlation", "mahalanobis", "nan_euclidean"]
)
def test_a_shift_changes_nothing(metric, rng, forbid_kernels):
    forbid_kernels()
    X = np.round(rows_for(metric, rng) * 2**20) / 2**20  # Adding 1e8 then rounds nothing.
    expected = space_of(X, metric).uncompiled().condensed()
    assert_allclose(space_of(X + 1e8, metric).uncompiled().condensed(), expected, rtol=1e-9)


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "hamming", "jaccard"])
def test_dense_rows_sparse_rows_and_empty_rows_mix(metric, rng, forbid_kernels):
    X = rows_for(metric, rng)
    X[[0, 1, -1]] = 0
    D = space_of(X, metric).distances_to(X)(slice(None))
    forbid_kernels()
    for rows, items in [(X, sparse.csr_array(X)), (sparse.csr_array(X), X)]:
        assert_allclose(space_of(rows, metric).uncompiled().to(items), D, rtol=1e-6)
    empty = sparse.csr_array((3, 25))
    assert_array_equal(space_of(empty, metric).uncompiled().condensed(), 0)


@pytest.mark.parametrize("metric", ["jaccard", "braycurtis", "correlation", "cosine"])
def test_sparse_memory_follows_the_entries(metric, rng):
    X = sparse.csr_array((np.ones(3000), (np.arange(3000) // 10, rng.choice(10**7, 3000, False))))
    tracemalloc.start()
    space_of(X, metric).uncompiled().condensed()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 10**6


@pytest.mark.filterwarnings("ignore:.*abundances")
@pytest.mark.parametrize(
    ("metric", "new", "message"),
    [
        ("euclidean", [[1, 1], [1, np.nan]], "NaN in row 1, column 1"),
        ("cosine", [[1, 1], [np.inf, 1]], "infinity in row 1, column 0"),
        ("sqeuclidean", [[1e200, 1]], "overflow"),
        ("braycurtis", [[3, 3], [-1, -2]], "row 1, whose values are the negatives"),
        ("nan_euclidean", [[np.nan, np.nan]], "no known column"),
    ],
)
def test_bad_rows_are_refused_by_name(metric, new, message, forbid_kernels):
    forbid_kernels()
    spec = make_spec(metric, None)
    items = fit_space(np.array([[1.0, 2], [2, 1], [5, 3]]), spec).items(slice(None))
    with pytest.raises(ValueError, match=message):
        open_space(np.array(new), spec).uncompiled().to(items)
