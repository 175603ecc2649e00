import tracemalloc
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import pdist, squareform
from sklearn.isotonic import IsotonicRegression

from fastmap._losses.measures import fitted_stress
from fastmap._losses.stress import Stress
from fastmap._runtime import small
from fastmap._spaces.factory import fit_space, make_spec
from fastmap._spaces.table_checks import read_weights
from fastmap.metrics import point_stress, sammon_stress, sstress, stress
from tests import naive
from tests.mds.gaps import fields
from tests.process import run_python

MEASURES = pytest.mark.parametrize(
    ("measure", "loss"), [(stress, "stress"), (sammon_stress, "sammon"), (sstress, "sstress")]
)


@MEASURES
@pytest.mark.parametrize("n", [2, 17, 2300])
def test_formulas_in_every_space(measure, loss, n):
    X = naive.cloud(n)
    X[-1] = X[0] if n > 2 else X[-1]
    Y, D = X[:, :2] + 0.01 * X[::-1, 2:4], pdist(X)
    spaces = [
        (X, "euclidean"),
        (sparse.csr_array(X), "l2"),
        (D, "precomputed"),
        (squareform(D), "precomputed"),
    ]
    for data, metric in [*spaces, (X, naive.euclidean if n < 100 else naive.CountedBlocks())]:
        assert measure(data, Y, metric=metric) == pytest.approx(naive.stress(D, Y, loss), rel=1e-11)
    for factor in 1e-100, 1e100:
        assert measure(X * factor, Y * factor) == pytest.approx(naive.stress(D, Y, loss), rel=1e-11)


@MEASURES
@pytest.mark.parametrize("max_small", [300, 0], ids=["numpy", "compiled"])
def test_weights_and_missing_pairs(measure, loss, max_small, rng, monkeypatch):
    monkeypatch.setattr(small, "MAX_OBJECTS", max_small)
    X = naive.cloud()
    D, w = pdist(X), rng.integers(3, size=1770).astype(float)
    D[::7] = np.nan
    found = measure(squareform(D), X[:, :2], metric="precomputed", weights=squareform(w))
    assert found == pytest.approx(naive.stress(D, X[:, :2], loss, w))
    estimate = measure(D, X[:, :2], metric="precomputed", weights=w, max_pairs=1700, random_state=0)
    assert estimate == pytest.approx(found, rel=0.1)


@MEASURES
def test_an_estimate_is_close_and_keeps_to_its_budget(measure, loss):
    X, metric = naive.cloud(700), naive.Counted()
    estimate = measure(X, X[:, :2], metric=metric, max_pairs=10_000, random_state=0)
    assert metric.calls == 10_000 + 1  # One more call checks that it is a distance.
    assert estimate == pytest.approx(measure(X, X[:, :2]), rel=0.05)
    assert measure(X, X[:, :2], max_pairs=10**9) == measure(X, X[:, :2])


def test_point_stress_shares_out_the_squared_stress():
    X = naive.cloud(2300)
    Y, D = X[:, :2], naive.distance_matrix(X)
    expected = ((D - naive.distance_matrix(Y)) ** 2).sum(axis=1) / (D**2).sum()
    assert_allclose(point_stress(X, Y), expected)
    assert expected.sum() == pytest.approx(stress(X, Y) ** 2)
    assert np.corrcoef(point_stress(X, Y, max_pairs=200_000, random_state=0), expected)[0, 1] > 0.95
    with pytest.raises(ValueError, match="at least"):
        point_stress(X, Y, max_pairs=100)


def test_kruskals_stress_lets_ties_differ():
    X = naive.cloud(30)
    D, d = np.round(pdist(X)), pdist(X[:, :2])
    d_sorted = d[np.lexsort((d, D))]
    fitted = IsotonicRegression().fit_transform(np.arange(len(d)), d_sorted)
    expected = np.sqrt(((fitted - d_sorted) ** 2).sum() / (d**2).sum())
    assert stress(D, X[:, :2], metric="precomputed", metric_mds=False) == pytest.approx(expected)


def test_memory_is_bounded():
    X = naive.cloud(20_000)
    stress(X[:100], X[:100, :2].copy())
    tracemalloc.start()
    stress(X, X[:, :2], n_jobs=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6  # All pairs would take 1,600 MB.


def test_only_the_order_of_a_table_counts_for_kruskals_stress():
    X = naive.cloud(30)
    shifted = pdist(X) - 3
    assert shifted.min() < 0
    found = stress(shifted, X[:, :2], metric="precomputed", metric_mds=False)
    assert found == pytest.approx(naive.kruskal(pdist(X), X[:, :2]))


@pytest.mark.parametrize("metric_mds", [True, False])
def test_a_sparse_table_is_measured_as_the_table_with_nan_is(metric_mds, rng):
    X = naive.cloud(80)
    table = fields.random_pairs(X, 20, 0.1, rng)
    weights = squareform(rng.integers(3, size=3160).astype(float))
    for measure in stress, point_stress:
        measure = partial(measure, Y=X[:, :2], metric="precomputed", metric_mds=metric_mds)
        expected = measure(fields.with_nan(table), weights=weights)
        assert_allclose(measure(table, weights=weights), expected)
        assert_allclose(measure(table.T, weights=sparse.csr_array(weights)), expected)
        assert_allclose(measure(fields.with_nan(table), weights=sparse.triu(weights)), expected)
        assert_allclose(measure(table, weights=weights, max_pairs=table.nnz), expected)
    options = {"metric": "precomputed", "metric_mds": metric_mds, "random_state": 0}
    estimate = stress(table, X[:, :2], max_pairs=500, **options)
    assert estimate != stress(table, X[:, :2], **options) == pytest.approx(estimate, rel=0.1)
    with pytest.raises(ValueError, match="Every pair is missing"):
        stress(sparse.csr_array((80, 80)), X[:, :2], **options)


def test_measuring_a_sparse_table_makes_no_dense_one(rng):
    X = fields.square(20_000, rng)
    table = fields.near_pairs(X, 8, 0.01, rng)
    tracemalloc.start()
    found = [stress(table, X, metric="precomputed", metric_mds=flag) for flag in (True, False)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == pytest.approx([0.01, 0.01], rel=0.1)
    assert peak < 40e6  # All pairs would take 1,600 MB.


def test_small_measures_compile_nothing():
    code = """
        import sys
        import numpy as np
        from fastmap import metrics

        X = np.random.default_rng(0).random((300, 4))
        weights = np.ones(44_850)
        for name in metrics.__all__:
            for options in {}, {"max_pairs": 5000}, {"weights": weights, "metric": "cosine"}:
                getattr(metrics, name)(X, X[:, :2], **options)
        metrics.point_stress(X, X[:, :2], metric_mds=False)
        metrics.stress(X, X[:, :2], metric_mds=False)
        print("numba" in sys.modules)
    """
    assert run_python(code) == "False"


def test_degenerate_and_bad_layouts():
    assert stress([[1.0]], [[0.0]]) == stress([[1], [1]], [[5], [5]]) == 0
    assert stress([[1], [1]], [[0], [1]]) == np.inf
    assert stress([[0], [1]], [[0], [0]]) == 1
    with pytest.raises(ValueError, match="2 objects but Y has 1 rows"):
        stress([[0], [1]], [[0]])
    with pytest.raises(ValueError, match="Y contains NaN or infinity in row 1"):
        stress([[0], [1]], [[0], [np.nan]])


@pytest.mark.parametrize(
    "measure", [stress, sammon_stress, sstress, point_stress, partial(stress, metric_mds=False)]
)
def test_no_known_pair_is_not_a_perfect_map(measure):
    X, unknown = naive.cloud(60), np.full(1770, np.nan)
    with pytest.raises(ValueError, match="Every pair is missing"):
        measure(X, X[:, :2], weights=np.eye(60))
    for table in unknown, squareform(unknown):
        with pytest.raises(ValueError, match="Every pair is missing"):
            measure(table, X[:, :2], metric="precomputed")


def test_a_sample_that_misses_every_known_pair():
    X, weights = naive.cloud(2000), np.zeros(1_999_000)
    weights[0] = 1
    with pytest.raises(ValueError, match="sampled pair.*Raise max_pairs"):
        stress(X, X[:, :2], weights=weights, max_pairs=100, random_state=0)
    exact = 1 - pdist(X[:2, :2])[0] / pdist(X[:2])[0]
    assert stress(X, X[:, :2], weights=weights) == pytest.approx(exact)
    costly = fit_space(X, make_spec(naive.CountedBlocks(), None))
    rng = np.random.default_rng(0)
    found = fitted_stress(costly, X[:, :2], Stress(), read_weights(weights, costly), rng)
    assert found == (pytest.approx(exact), False)
