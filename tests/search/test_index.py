"""Every kind of query against brute force."""

import pickle

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn import config_context, get_config
from sklearn.cluster import DBSCAN
from sklearn.manifold import Isomap
from sklearn.neighbors import KNeighborsClassifier, KNeighborsTransformer, NearestNeighbors
from sklearn.pipeline import make_pipeline

from fastmap import RIVA, FastMap, SimilarityIndex, StressMDS
from tests import data, naive

SUM_ROUNDING = 1e-14
"""How far SciPy's sums may be from ours, relatively. On ARM it fuses products with additions."""


def check_own_distances(index, queries, k):
    """Every answer agrees to the last bit with the index's own full list of neighbours."""
    distances, rows = index.kneighbors(queries, index.n_samples_fit_)
    assert_array_equal(index.kneighbors(queries, k), (distances[:, :k], rows[:, :k]))
    for radius in distances[0, k], np.nextafter(distances[0, k], 0):
        found = index.radius_neighbors(queries, radius, return_distance=False)
        for inside, all_rows, all_distances in zip(found, rows, distances, strict=True):
            assert_array_equal(np.sort(inside), np.sort(all_rows[all_distances <= radius]))


def check_within(found, D, radius, margin, slack):
    """Each query has the rows of D within the radius, once each and nearest first."""
    distances, rows = map(np.concatenate, found)
    queries = np.repeat(np.arange(len(D)), [len(each) for each in found[1]])
    inside = np.zeros(D.shape, bool)
    inside[queries, rows] = True
    assert len(rows) == inside.sum()
    assert (D[inside] <= radius + margin).all()
    assert (D[~inside] > radius - margin).all()
    truth = D[queries, rows]
    assert_allclose(distances, truth[np.lexsort((truth, queries))], rtol=1e-12, atol=slack)


def check(index, queries, to_queries, among, k=4, slack=0.0, rounding=0.0):
    """Compare with tables that may be off by ``slack``, and relatively by ``rounding``."""
    check_own_distances(index, queries, k)
    others = among + np.diag(np.full(len(among), np.inf))
    for X, D in (queries, to_queries), (None, others):
        distances, rows = index.kneighbors(X, k)
        assert_allclose(distances, np.sort(D, axis=1)[:, :k], rtol=1e-12, atol=slack)
        assert_allclose(np.take_along_axis(D, rows, 1), distances, rtol=1e-12, atol=slack)
        assert all(len(set(row)) == k for row in rows)
    on_a_point = np.sort(to_queries[0])[k]
    for radius in on_a_point, np.nextafter(on_a_point, 0), 0:
        margin = slack + rounding * radius
        for X, D in (queries, to_queries), (None, others):
            check_within(index.radius_neighbors(X, radius), D, radius, margin, slack)
        pairs = np.zeros(among.shape, bool)
        pairs[tuple(index.query_pairs(radius).T)] = True
        assert not np.tril(pairs).any()
        assert (among[pairs] <= radius + margin).all()
        assert (among[np.triu(~pairs, 1)] > radius - margin).all()


@pytest.mark.parametrize(
    ("metric", "params"),
    [(name, {}) for name in ("euclidean", "cityblock", "chebyshev", "sqeuclidean", "cosine")]
    + [("minkowski", {"p": p}) for p in (1.5, 3)],
)
@given(
    n=st.integers(6, 150),
    width=st.integers(1, 40),
    embedding=st.sampled_from(["auto", FastMap(3, random_state=0), RIVA(3), RIVA(50)]),
    dtype=st.sampled_from([np.float64, np.float32]),
    kind=st.sampled_from(["plain", "grid", "shifted", "outlier", "tiny", "sparse"]),
    seed=st.integers(0, 999),
)
@pytest.mark.filterwarnings("ignore:.*did you mean metric")
def test_vectors(metric, params, n, width, embedding, dtype, kind, seed):
    X = naive.cloud(n + 5, width, seed)
    X = {
        "grid": np.round(X) + 0.5,
        "shifted": X + (1e8 if dtype == np.float64 else 1e4),
        "tiny": X * 1e-20,
    }.get(kind, X)
    X[[6, -1]] = X[7]
    if kind == "outlier":
        X[[1, 8]] *= 1e12
    X = X.astype(dtype)
    wrap = sparse.csr_array if kind == "sparse" and metric != "cosine" else np.asarray
    index = SimilarityIndex(
        metric=metric, metric_params=params, embedding=embedding, random_state=0
    )
    D = cdist(X, X[5:], metric, **params)
    slack = 1e-14 if metric == "cosine" else 1e-14 * D.max() * bool(params)
    check(index.fit(wrap(X[5:])), wrap(X[:5]), D[:5], D[5:], slack=slack, rounding=SUM_ROUNDING)


@pytest.mark.parametrize("metric", ["euclidean", "cityblock", "chebyshev", "cosine"])
@pytest.mark.parametrize(("n", "width", "noise"), [(2140, 2, 0), (1100, 60, 0.01), (1100, 60, 10)])
def test_every_automatic_plan_at_size(metric, n, width, noise, rng):
    X = rng.normal(size=(n, 3)) @ rng.normal(size=(3, width)) + noise * rng.normal(size=(n, width))
    index, D = (
        SimilarityIndex(metric=metric, random_state=0).fit(X[40:]),
        cdist(X, X[40:], metric),
    )
    check(
        pickle.loads(pickle.dumps(index)),
        X[:40],
        D[:40],
        D[40:],
        k=9,
        slack=1e-14 * (metric == "cosine"),
        rounding=SUM_ROUNDING,
    )
    cost = index.kneighbors(X[:40], return_cost=True)[2]
    assert (cost >= 5).all()
    assert cost.mean() > 500 if noise == 10 else cost.mean() < 300


@pytest.mark.parametrize("embedding", ["auto", FastMap(2), RIVA(2)])
def test_a_query_far_beyond_float32(embedding):
    X = naive.cloud(200)
    index = SimilarityIndex(embedding=embedding).fit(X)
    assert_allclose(index.kneighbors(X[:3] * 1e60)[0], np.sort(cdist(X[:3] * 1e60, X))[:, :5])


@pytest.mark.parametrize(
    "params",
    [
        {"metric": "levenshtein"},
        {"metric": "levenshtein", "embedding": FastMap(3, random_state=0)},
        {"metric": naive.edit_distance, "true_metric": True},
        {"metric": naive.edit_distance},
    ],
)
@given(st.lists(st.text("abé", max_size=6), min_size=9, max_size=40))
def test_strings(params, words):
    D = naive.table_of(naive.edit_distance, words, words[3:])
    check(SimilarityIndex(**params, random_state=0).fit(words[3:]), words[:3], D[:3], D[3:])


@pytest.mark.parametrize("embedding", ["auto", FastMap(2)])
def test_it_scans_where_no_bound_holds(embedding, rng):
    X = rng.normal(size=(45, 6))

    def squared(a, b):
        return ((a - b) ** 2).sum()

    index = SimilarityIndex(metric=squared, embedding=embedding).fit(X[5:])
    D = naive.table_of(squared, X, X[5:])
    check(index, X[:5], D[:5], D[5:], slack=1e-12)
    assert_array_equal(index.kneighbors(X[:5], return_cost=True)[2], 40)


@given(
    window=st.sampled_from([None, 1, 3]),
    channels=st.sampled_from([(), (2,)]),
    ragged=st.booleans(),
    seed=st.integers(0, 999),
)
def test_series(window, channels, ragged, seed):
    rng = np.random.default_rng(seed)  # Whole numbers, for ties and exact sums.
    X = [
        rng.integers(-1, 2, (rng.integers(2, 8) if ragged else 6, *channels)).cumsum(0)
        for _ in range(24)
    ]
    X[0] = X[9] = X[10]
    D = naive.table_of(lambda a, b: naive.dtw(a, b, window), X, X[3:])
    check(
        SimilarityIndex(metric="dtw", metric_params={"window": window}).fit(X[3:]),
        X[:3],
        D[:3],
        D[3:],
    )


def test_envelopes_rule_out_most_random_walks(rng):
    X = rng.normal(size=(520, 64)).cumsum(axis=1)
    index = SimilarityIndex(metric="dtw", metric_params={"window": 6}).fit(X[20:])
    assert index.kneighbors(X[:20], 1, return_cost=True)[2].mean() < 100


@pytest.fixture
def _small_panels(monkeypatch):
    monkeypatch.setattr("fastmap._search.scan._MIN_PANEL_SIZE", 8)
    monkeypatch.setattr("fastmap._search.scan._MAX_PANEL_SIZE", 32)


@pytest.mark.usefixtures("_small_panels")
@pytest.mark.parametrize("metric", [*naive.BOOLEAN, "hamming", "braycurtis"])
@given(width=st.sampled_from([5, 70]), as_sparse=st.booleans(), seed=st.integers(0, 999))
@example(width=6000, as_sparse=False, seed=0)
@example(width=6000, as_sparse=True, seed=1)
def test_bits_and_counts_across_panels(metric, width, as_sparse, seed):
    rng = np.random.default_rng(seed)
    X = np.zeros((66, width), int)  # Too few for tiles.
    X[:, :70] = (rng.random((66, 70)) < rng.random((66, 1)) / 2)[:, :width]
    X[0] = X[9] = X[10]
    wrap, D = sparse.csr_array if as_sparse else np.asarray, naive.scipy_table(X, X[5:], metric)
    check(SimilarityIndex(metric=metric).fit(wrap(X[5:])), wrap(X[:5]), D[:5], D[5:])


@pytest.mark.usefixtures("_small_panels")
@given(st.lists(st.text("abcAé\ud800", max_size=9), min_size=30, max_size=60))
def test_lengths_and_letters_rule_out_no_string_wrongly(words):
    D = naive.table_of(naive.edit_distance, words, words[3:])
    index = SimilarityIndex(metric="levenshtein").fit(words[3:])
    for scatter_cost in 1, 50:
        space = index._engine._segments[0].space
        space.cost = space.cost._replace(scatter=scatter_cost)
        check(index, words[:3], D[:3], D[3:])


@given(seed=st.integers(0, 999), longest=st.sampled_from([9, 600]))
def test_a_lone_string_gets_the_answer_that_it_gets_in_a_batch(seed, longest):
    rng = np.random.default_rng(seed)
    letters = list("abcdefghijklmnopqrstuvwxyzAé")
    words = ["".join(rng.choice(letters, rng.integers(longest))) for _ in range(200)]
    queries = [word[1:] + "e" for word in words[:9]] + ["z" * (2 * longest)]
    index = SimilarityIndex(metric="levenshtein").fit(words)
    distances, rows = index.kneighbors(queries, 200)
    for q, query in enumerate(queries):
        for k in 1, 3:
            assert_array_equal(index.kneighbors([query], k), ([distances[q, :k]], [rows[q, :k]]))
        radius = distances[q, 1]
        found = index.radius_neighbors([query], radius, return_distance=False)[0]
        assert_array_equal(found, rows[q, distances[q] <= radius])


@pytest.mark.parametrize(
    ("metric", "params"),
    [(name, {}) for name in ("canberra", "jensenshannon", "correlation", "haversine")]
    + [("minkowski", {"p": 3}), ("seuclidean", {"V": np.arange(1.0, 71)})],
)
@pytest.mark.parametrize("noise", [0.001, 9])
def test_other_metrics_at_size_whether_or_not_their_bound_pays(metric, params, noise, rng):
    X = rng.random((1120, 2)) @ rng.random((2, 70)) + noise * rng.random((1120, 70))
    X = X[:, :2] / 9 if metric == "haversine" else X
    X[0] = X[30] = X[31]
    D = naive.scipy_table(X, X[20:], metric, **params)
    index = SimilarityIndex(metric=metric, metric_params=params, random_state=0).fit(X[20:])
    check(index, X[:20], D[:20], D[20:], slack=1e-12)


def test_tanimoto_aitchison_and_gower(rng):
    X = rng.poisson(2, (90, 8)) + 1.0
    logs = np.log(X) - np.log(X).mean(axis=1, keepdims=True)
    ranges = np.ptp(X[5:], axis=0)
    tables = {
        "tanimoto": 1
        - np.minimum(X[:, None], X).sum(axis=2) / np.maximum(X[:, None], X).sum(axis=2),
        "aitchison": cdist(logs, logs),
        "gower": cdist(X / ranges, X / ranges, "cityblock") / 8,
    }
    for metric, D in tables.items():
        check(SimilarityIndex(metric=metric).fit(X[5:]), X[:5], D[:5, 5:], D[5:, 5:], slack=1e-14)


def test_precomputed_sparse_cosine_and_library_metrics(rng):
    X = rng.random((90, 8))
    for metric, wrap in (
        ("cosine", sparse.csr_array),
        ("canberra", np.asarray),
        ("correlation", np.asarray),
    ):
        D = cdist(X, X[5:], metric)
        check(
            SimilarityIndex(metric=metric).fit(wrap(X[5:])), wrap(X[:5]), D[:5], D[5:], slack=1e-14
        )
    D = cdist(X, X[5:])
    check(SimilarityIndex(metric="precomputed").fit(D[5:]), D[:5], D[:5], D[5:])


def test_the_cost_is_the_number_of_calls():
    X, metric = naive.cloud(600, 3), naive.Counted()
    index = SimilarityIndex(metric=metric, true_metric=True, random_state=0).fit(X)
    for ask in (
        lambda: index.kneighbors(X[:9] + 0.1, return_cost=True),
        lambda: index.radius_neighbors(X[:9], 0.3, return_cost=True),
        lambda: index.query_pairs(0.1, return_cost=True),
    ):
        metric.calls = 0
        cost = ask()[-1]
        assert cost.sum() == metric.calls < 60 * len(cost)


def test_spelling_suggestions_read_under_one_percent_of_the_words():
    words = data.words()
    index = SimilarityIndex(metric="levenshtein", random_state=0).fit(words)
    rows, cost = index.radius_neighbors(
        ["recieve", "distanse", "Zürich"], 1, False, return_cost=True
    )
    assert [[words[i] for i in found] for found in rows] == [["relieve"], ["distance"], ["Zürich"]]
    assert cost.mean() < 0.01 * len(words)
    row, cost = index.kneighbors(["distanse"], 1, return_distance=False, return_cost=True)
    assert words[row.item()] == "distance"
    assert cost.item() < 0.01 * len(words)


@pytest.mark.skipif("sparse_interface" not in get_config(), reason="scikit-learn is too old")
@pytest.mark.parametrize(
    ("interface", "kind"), [("sparray", sparse.csr_array), ("spmatrix", sparse.csr_matrix)]
)
def test_graphs_follow_the_sparse_interface(interface, kind):
    X = naive.cloud()
    index = SimilarityIndex().fit(X)
    with config_context(sparse_interface=interface):
        for method in index.kneighbors_graph, index.radius_neighbors_graph, index.transform:
            assert type(method(X)) is kind


@pytest.mark.parametrize("mode", ["distance", "connectivity"])
def test_graphs_are_scikit_learns(mode):
    X, new = naive.cloud(), naive.cloud(9, seed=1)
    ours, theirs = SimilarityIndex(mode=mode).fit(X), NearestNeighbors().fit(X)
    for queries in new, None:
        for method in "kneighbors_graph", "radius_neighbors_graph":
            a, b = (getattr(index, method)(queries, mode=mode) for index in (ours, theirs))
            assert_allclose(a.toarray(), b.toarray())
    a, b = ours.transform(X), KNeighborsTransformer(mode=mode).fit_transform(X)
    assert_array_equal(a.indices, b.indices)
    assert_allclose(a.data, b.data)


@pytest.mark.filterwarnings("error")
def test_it_feeds_other_estimators():
    X, y, new = naive.cloud(), np.arange(60) % 3, naive.cloud(9, seed=1)

    def after_index(model):
        return make_pipeline(
            SimilarityIndex(n_neighbors=30), model.set_params(metric="precomputed")
        )

    assert_array_equal(after_index(DBSCAN(0.9)).fit_predict(X), DBSCAN(0.9).fit_predict(X))
    expected = KNeighborsClassifier().fit(X, y).predict(new)
    assert_array_equal(after_index(KNeighborsClassifier()).fit(X, y).predict(new), expected)
    expected = Isomap(n_neighbors=30).fit_transform(X)
    assert_allclose(after_index(Isomap(n_neighbors=30)).fit_transform(X), expected, atol=1e-9)


def test_refusals():
    X = naive.cloud(5)
    index = SimilarityIndex().fit(X)
    assert index.kneighbors(X, 5, return_distance=False).shape == (5, 5)
    for call, message in [
        (lambda: index.kneighbors(None, 5), "n_neighbors < n_samples_fit"),
        (lambda: index.kneighbors(X, 0), "n_neighbors"),
        (lambda: index.query_pairs(-1), "radius"),
        (lambda: index.radius_neighbors(X, np.nan), "radius"),
        (lambda: SimilarityIndex(embedding=StressMDS()).fit(X), "lower bound"),
        (lambda: SimilarityIndex(metric="canberra", embedding=RIVA()).fit(X), "RIVA bounds Lp"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
