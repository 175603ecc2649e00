import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import pdist
from scipy.stats import ortho_group
from sklearn.datasets import load_iris
from sklearn.decomposition import PCA
from sklearn.neighbors import KNeighborsClassifier

from fastmap import FastMap, datasets, metrics
from fastmap._fastmap.euclidean import axes_from_vectors, project_vectors
from fastmap._fastmap.outliers import ball_around, find_outliers
from fastmap._fastmap.sample_tables import CompiledTables, Tables
from fastmap._fastmap.stress_pivots import sample_rows
from fastmap._runtime import small
from fastmap._runtime.progress import no_progress
from fastmap._spaces.rows.dense import DenseSpace
from tests import data, naive

BOTH = pytest.mark.parametrize("pivots", ["stress", "farthest"])


@pytest.fixture(params=["numpy", "compiled"])
def _either_route(request, monkeypatch):
    monkeypatch.setattr(small, "MAX_OBJECTS", 10**9 if request.param == "numpy" else 0)


EITHER_ROUTE = pytest.mark.usefixtures("_either_route")


@EITHER_ROUTE
@pytest.mark.parametrize("metric", ["euclidean", "cityblock", "cosine", "precomputed"])
@pytest.mark.parametrize("seed", range(4))
def test_farthest_is_the_papers_algorithm(metric, seed):
    X = naive.cloud(80, 7, seed)
    D = naive.distance_matrix(X, "chebyshev" if metric == "precomputed" else metric)
    model = FastMap(4, metric=metric, pivots="farthest", random_state=seed)
    model.fit(D if metric == "precomputed" else X)
    rng = np.random.default_rng(seed)  # Replayed, for the same arbitrary first objects.
    sample_rows(80, rng)
    Y, pivots = naive.fastmap(D, 4, [rng.integers(80) for _ in range(4)])
    assert_array_equal(model.pivot_indices_, pivots)
    assert_allclose(model.embedding_, Y, atol=1e-9)


@pytest.mark.parametrize("name", ["wine", "digits", "satimage"])
def test_stress_pivots_beat_the_farthest_pair(name):
    X = data.table(name)
    ours, papers = (
        np.median(
            [
                metrics.stress(X, FastMap(pivots=pivots, random_state=s).fit_transform(X))
                for s in range(15)
            ]
        )
        for pivots in ("stress", "farthest")
    )
    assert ours <= 0.92 * papers


@BOTH
@pytest.mark.parametrize("counter", [naive.Counted, naive.CountedBlocks])
@pytest.mark.parametrize(("n", "k"), [(1, 1), (2, 3), (9, 1), (40, 1), (40, 8), (178, 2), (900, 1)])
def test_distance_evaluations_keep_to_the_budget(pivots, counter, n, k):
    metric = counter()
    model = FastMap(k, metric=metric, pivots=pivots, random_state=0).fit(naive.cloud(n))
    assert metric.calls <= 11 * k * n
    metric.calls = 0
    model.transform(naive.cloud(10, seed=1))
    assert metric.calls <= 2 * k * 10


@BOTH
def test_calls_grow_linearly_with_n_and_k(pivots):
    def calls(n, k):
        metric = naive.CountedBlocks()
        X = datasets.make_gaussian5d(n, random_state=0)[0]
        FastMap(k, metric=metric, pivots=pivots, random_state=0).fit(X)
        return metric.calls

    assert 4 < calls(4000, 3) / calls(500, 3) < 12
    assert 2 < calls(40_000, 4) / calls(40_000, 1) < 6


@BOTH
def test_the_six_clusters_separate_in_three_dimensions(pivots):
    X, labels = datasets.make_gaussian5d(random_state=0)
    scores = []
    for seed in range(9):
        Y = FastMap(3, pivots=pivots, random_state=seed).fit_transform(X)
        scores.append((KNeighborsClassifier(1).fit(Y, labels).predict(None) == labels).mean())
    assert np.median(scores) >= 0.98


@BOTH
@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
def test_first_axes_do_not_depend_on_n_components(pivots, metric):
    X = naive.cloud(500, 6)
    few, many = (
        FastMap(k, metric=metric, pivots=pivots, random_state=0).fit_transform(X) for k in (2, 9)
    )
    assert_allclose(many[:, :2], few, atol=1e-12)


@BOTH
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_direction_in_one_row_of_a_million_is_found(pivots, dtype, rng):
    X = np.zeros((10**6, 3), dtype)
    X[:, :2] = rng.normal(size=(10**6, 2))
    X[654_321, 2] = 0.05
    X = X @ ortho_group.rvs(3, random_state=0).astype(dtype)
    model = FastMap(3, pivots=pivots, random_state=0).fit(X)
    assert np.abs(model.inverse_transform(model.embedding_) - X).max() < 200 * np.finfo(dtype).eps


@EITHER_ROUTE
@BOTH
def test_columns_of_very_different_scales_are_all_kept(pivots, rng):
    X = rng.normal(size=(300, 3)) * [1e9, 1, 1e-2]
    model = FastMap(3, pivots=pivots, random_state=0).fit(X)
    assert_allclose(model.inverse_transform(model.embedding_), X, atol=1e-5)


@EITHER_ROUTE
@BOTH
@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
def test_inverse_transform(pivots, wrap):
    X = naive.cloud()
    full = FastMap(7, pivots=pivots, random_state=0).fit(wrap(X))
    assert_allclose(full.inverse_transform(full.embedding_), X, atol=1e-9)
    assert_array_equal(full.pivot_indices_[5:], -1)
    flat = FastMap(2, pivots=pivots, random_state=0).fit(wrap(X))
    assert_allclose(
        flat.transform(flat.inverse_transform(flat.embedding_)), flat.embedding_, atol=1e-9
    )
    same = FastMap(pivots=pivots).fit(wrap(np.ones((4, 3))))
    assert_array_equal(same.inverse_transform([[0, 0]]), [[1, 1, 1]])
    assert not hasattr(FastMap(metric="cosine"), "inverse_transform")


@BOTH
@pytest.mark.parametrize("metric", ["euclidean", "cosine", naive.CountedBlocks()])
def test_the_model_keeps_only_its_pivots(pivots, metric):
    model = FastMap(metric=metric, pivots=pivots).fit(naive.cloud(3000, 50))
    assert len(pickle.dumps(model)) < model.embedding_.nbytes + 5000
    assert model._axes["items"].base is None


def test_a_negative_residual_can_lengthen_a_distance():
    X = np.vstack([np.zeros(3), np.eye(3)])
    Y = FastMap(2, metric="manhattan", pivots="farthest", random_state=0).fit_transform(X)
    assert np.linalg.norm(Y[1:] - Y[0], axis=1).max() == pytest.approx(1.155, abs=1e-3)


@BOTH
@given(
    n=st.integers(2, 600), width=st.integers(2, 20), k=st.integers(1, 6), seed=st.integers(0, 999)
)
def test_euclidean_maps_contract_and_ignore_shift_scale_and_rotation(pivots, n, width, k, seed):
    X, new = naive.cloud(n, width, seed), naive.cloud(8, width, seed + 1)
    model = FastMap(k, pivots=pivots, random_state=seed).fit(X)
    both = np.vstack([X, new])
    d = pdist(model.transform(both))
    assert (d <= pdist(both) * (1 + 1e-12)).all()
    if k >= min(width, n - 1):
        assert_allclose(pdist(model.embedding_), pdist(X), rtol=1e-9)
    moved = (X @ ortho_group.rvs(width, random_state=seed) + 100) * 37.5
    Y = FastMap(k, pivots=pivots, random_state=seed).fit_transform(moved)
    assert_allclose(pdist(Y) / 37.5, pdist(model.embedding_), atol=1e-8)


def test_short_pivot_pairs_do_not_fling_long_words_away():
    words = data.words()[::5]
    Y = FastMap(8, metric="levenshtein", random_state=0).fit_transform(words)
    assert metrics.stress(words, Y, metric="levenshtein", max_pairs=10**5, random_state=0) < 0.35


@pytest.mark.parametrize(
    ("n", "count", "reach"),
    [(40, 1, 100), (2000, 1, 1e4), (2000, 2, 1e4), (2000, 1, 1e8), (3000, 12, 12), (3000, 100, 20)],
)
def test_outliers_get_their_due(n, count, reach):
    X = naive.with_outliers(n, count, reach)
    best = metrics.stress(X, PCA(2).fit_transform(X))
    for seed in range(5):
        assert -FastMap(random_state=seed).fit(X).score(X) < 1.25 * best + 0.005


@pytest.mark.parametrize("k", [1, 3])
def test_outliers_give_the_same_pivots_in_every_space_within_the_budget(k):
    X, counted = naive.with_outliers(1100, 3, 300), naive.CountedBlocks()
    expected = FastMap(4, random_state=0).fit(X).pivot_indices_[:k]
    assert np.linalg.norm(X[expected[0]], axis=1).max() > 200
    for given_X, metric in (
        (X.astype(np.float32), "euclidean"),
        ((X * 1e-25).astype(np.float32), "euclidean"),
        (X * 1e200, "euclidean"),
        (X + 1e8, "euclidean"),
        (sparse.csr_array(X), "euclidean"),
        (pdist(X), "precomputed"),
        (X, counted),
    ):
        model = FastMap(k, metric=metric, random_state=0).fit(given_X)
        assert_array_equal(model.pivot_indices_, expected)
    assert counted.calls <= 11 * k * len(X)


def test_both_searches_for_outliers_match_plain_distances():
    X = naive.with_outliers(70_000, 50, 40)
    space = DenseSpace(X)
    ball = ball_around(space.take(np.arange(100)), len(X))
    distances = np.linalg.norm(X - ball.centre, axis=1)
    far = distances[distances > ball.radius]
    outliers = find_outliers(space, ball)
    assert_array_equal(outliers.rows, np.argsort(-distances)[:32])
    assert outliers.norm == pytest.approx(np.linalg.norm(far))
    assert outliers.excess == pytest.approx(np.linalg.norm(far - ball.radius))
    _, excess = project_vectors(space, axes_from_vectors(X[:2]), 1, no_progress, ball)
    assert excess == pytest.approx(outliers.excess)


@pytest.mark.parametrize("k", [8, 32])
def test_refining_cuts_the_stress_of_non_euclidean_distances_by_a_third(k):
    ratios = []
    for X, metric in [
        (data.words()[::60], "levenshtein"),
        (data.labelled("gunpoint_train")[0], "dtw"),
        (data.fingerprints()[::3], "jaccard"),
        (data.table("shuttle")[::20], "manhattan"),
    ]:
        plain, refined = (
            metrics.stress(
                X,
                FastMap(k, metric=metric, refine=refine, random_state=0).fit_transform(X),
                metric=metric,
            )
            for refine in (False, True)
        )
        ratios.append(refined / plain)
    assert max(ratios) <= 1
    assert np.prod(ratios) ** 0.25 < 2 / 3


@pytest.mark.parametrize("metric", ["euclidean", naive.Counted()], ids=["name", "function"])
def test_refining_leaves_an_exact_map_exact(metric):
    X = naive.cloud(200, 4)
    assert metrics.stress(X, FastMap(4, metric=metric, refine=True).fit_transform(X)) < 1e-7


@pytest.mark.parametrize("pivots", ["stress", "farthest"])
@pytest.mark.parametrize(("n", "k"), [(40, 1), (40, 8), (700, 1), (700, 3)])
def test_refining_keeps_both_bounds_on_distances(pivots, n, k):
    metric, X = naive.Counted(), naive.cloud(n, 12)
    model = FastMap(k, metric=metric, pivots=pivots, refine=True, random_state=0).fit(X)
    assert metric.calls <= 11 * k * n
    metric.calls = 0
    assert_allclose(model.transform(X), model.embedding_, atol=1e-9)
    assert metric.calls <= 2 * k * n


@pytest.mark.parametrize("pivots", ["stress", "farthest"])
@pytest.mark.parametrize("k", [1, 2])
def test_refining_does_not_raise_the_stress_of_few_objects_or_heavy_tails(k, pivots, rng):
    for X, metric in [
        (rng.standard_cauchy((600, 5)), "chebyshev"),
        (rng.poisson(1.0, (22, 30)), "braycurtis"),
        (load_iris().data, "euclidean"),
    ]:
        for seed in range(15):
            model = FastMap(k, metric=metric, pivots=pivots, random_state=seed)
            plain, refined = (-model.set_params(refine=r).fit(X).score(X) for r in (False, True))
            assert refined <= plain * (1 + 1e-9)


@pytest.mark.parametrize("metric", ["euclidean", "cityblock"])
@pytest.mark.parametrize("m", [5, 16, 43])
def test_the_compiled_tables_match_numpys(metric, m, rng):
    D = naive.distance_matrix(naive.cloud(m, 6), metric)
    weights = rng.uniform(0.1, 2, m).astype(np.float32)
    plain, compiled = Tables(D / D.max(), weights), CompiledTables(D / D.max(), weights)
    for _ in range(3):
        assert_allclose(compiled.residuals[:, :m], plain.residuals, atol=1e-12)
        assert compiled.longest == pytest.approx(plain.longest)
        assert compiled.overshoot == pytest.approx(plain.overshoot, abs=1e-12)
        partners, costs = plain.widest_partners(plain.longest / 20)
        compiled_partners, compiled_costs = compiled.widest_partners(plain.longest / 20)
        rows = np.flatnonzero(costs < np.inf)
        assert_array_equal(compiled_partners[rows], partners[rows])
        assert_allclose(compiled_costs, costs, rtol=2e-4)
        errors = plain.errors(rows, partners, 4)
        assert_allclose(compiled.errors(rows, partners, 4), errors, rtol=1e-3, atol=1e-9)
        for tables in (plain, compiled):
            tables.add_axis(rows[0], partners[rows[0]])


@BOTH
@pytest.mark.parametrize("metric", ["euclidean", "cityblock", "precomputed"])
@pytest.mark.parametrize("kind", ["cloud", "grid", "outliers"])
def test_both_routes_give_the_same_map(pivots, metric, kind, monkeypatch):
    X = {
        "cloud": naive.cloud(200, 6),
        "grid": np.indices((5, 5, 5)).reshape(3, -1).T * 0.1,
        "outliers": naive.with_outliers(250, 3, 100),
    }[kind]
    X = naive.distance_matrix(X, "chebyshev") if metric == "precomputed" else X
    results = []
    for threshold in (len(X), 0):
        monkeypatch.setattr(small, "MAX_OBJECTS", threshold)
        model = FastMap(4, metric=metric, pivots=pivots, random_state=0).fit(X)
        results.append([model.pivot_indices_, model.embedding_, model.transform(X[:9] * 1.1)])
    for in_numpy, compiled in zip(*results, strict=True):
        assert_allclose(in_numpy, compiled, atol=1e-9)


@BOTH
@pytest.mark.parametrize("n", [200, 1000])
def test_objects_at_zero_from_all_others_do_not_hide_the_rest(pivots, n, rng):
    X = rng.random((n, 20)) < 0.3
    X[: n * 7 // 10] = False  # Under Yule's distance, an empty row is at zero from every row.
    for seed in range(5):
        model = FastMap(metric="yule", pivots=pivots, random_state=seed).fit(X)
        assert (model.embedding_.std(axis=0) > 0.05).all()
        assert_allclose(model.transform(X), model.embedding_, atol=1e-12)


@pytest.mark.parametrize("refine", [False, True])
def test_starting_again_after_such_an_object_keeps_to_the_budget(refine):
    calls = []

    def distance(a, b):
        calls.append(1)
        return abs(a - b) if a and b else 0

    numbers = [0] * 180 + list(range(1, 61))
    model = FastMap(1, metric=distance, pivots="farthest", refine=refine, random_state=0)
    assert model.fit_transform(numbers).any()
    assert len(calls) <= 11 * len(numbers)
