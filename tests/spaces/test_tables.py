"""Tables as people make them: with rounding, with negative ranks, or of the wrong kind."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist, pdist, squareform
from scipy.stats import rankdata
from sklearn.datasets import load_breast_cancer, load_digits, load_iris, load_wine
from sklearn.metrics.pairwise import cosine_similarity, rbf_kernel
from sklearn.neighbors import kneighbors_graph

from fastmap import ClassicalMDS, SimilarityIndex, StressMDS
from fastmap._spaces import table_scan
from fastmap._spaces.factory import fit_space, make_spec, open_space
from fastmap._spaces.plausibility import warn_if_not_distances
from tests import naive

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:explained_variance_ratio_")
RNG = np.random.default_rng(0)
REAL = {
    load.__name__: load().data[:150]
    for load in (load_iris, load_wine, load_breast_cancer, load_digits)
}
D = naive.distance_matrix(naive.cloud(12))


def read(table, **options):
    spec = make_spec("precomputed", None, **options)
    return fit_space(table, spec), spec


def hollow(table):
    return np.where(np.eye(len(table)), 0, table)


def from_dot_products(X):
    """Return distances as torch.cdist computes them."""
    squares = (X * X).sum(axis=1)
    return np.sqrt(np.maximum(squares[:, None] - 2 * X @ X.T + squares, 0))


@pytest.mark.parametrize("name", REAL)
@pytest.mark.parametrize(
    ("computed", "kept"),
    [("f8", "f8"), ("f4", "f4"), ("f4", "f8"), ("f4", "f2")],
)
@pytest.mark.parametrize("wrap", [np.asarray, pd.DataFrame])
def test_one_minus_cosine_similarity_is_a_table(name, computed, kept, wrap):
    X = REAL[name]
    table = (1 - cosine_similarity(X.astype(computed))).astype(kept)
    space, spec = read(wrap(table))
    assert_allclose(space.condensed(), pdist(X, "cosine"), atol=2e-6, rtol=1e-3)
    assert open_space(wrap(table[:9]), spec).to(np.arange(150)).min() == 0


def test_similarities_in_half_precision_give_a_table():
    X = REAL["load_digits"]
    unit_rows = (X / np.linalg.norm(X, axis=1, keepdims=True)).astype(np.float16)
    table = 1 - unit_rows @ (unit_rows * np.float16(1.001)).T
    assert table.min() < 0
    assert_allclose(read(table)[0].condensed(), pdist(X, "cosine"), atol=4e-3)


@pytest.mark.parametrize("kept", [np.float16, np.float32, np.float64])
@pytest.mark.parametrize("offset", [3, 10])
def test_distances_from_dot_products_are_a_table(kept, offset, rng):
    X = rng.normal(size=(300, 384)) + offset
    table = from_dot_products(X.astype(np.float32)).astype(kept)
    assert table.diagonal().max() > 0.03
    assert_allclose(read(table)[0].condensed(), pdist(X), rtol=1e-3)


def test_a_noisy_diagonal_is_rounding_and_one_entry_is_not(rng):
    X = rng.normal(size=(40, 20)) + 1e4
    table = from_dot_products(X)
    assert table.diagonal().max() > 1e-5 * table.max()
    assert_allclose(read(table)[0].condensed(), pdist(X), rtol=1e-6)
    table = hollow(table).astype(np.float32)
    table[3, 3] = 0.125
    with pytest.raises(ValueError, match=r"\[3, 3\] is 0.125"):
        read(table)


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
def test_more_than_rounding_is_refused_in_any_type(dtype):
    negative = D / D.max()
    negative[2, 5] = negative[5, 2] = -0.03
    for table, message in [
        (negative, "Negative.*metric_mds=False"),
        (np.exp(-D), "diagonal"),
        (D + np.eye(12), "diagonal"),
        (D + np.triu(D) / 20, "not symmetric"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(table.astype(dtype))


@pytest.mark.parametrize(("unit", "entry"), [(1e6, -1), (1, -1e-6), (1e-20, -1e-20)])
def test_a_small_but_true_negative_is_refused(unit, entry):
    table = squareform(D) * unit
    table[3] = entry
    with pytest.raises(ValueError, match=r"Negative.*\(0, 4\)"):
        read(table)


@pytest.mark.parametrize("pair", [(0, 1), (3, 299), (299, 130), (255, 256), (299, 298)])
def test_the_compiled_scan_sees_every_entry(pair, monkeypatch):
    monkeypatch.setattr(table_scan, "MIN_OBJECTS", 0)
    table = squareform(pdist(naive.cloud(300))).astype(np.float32)
    assert table_scan.scan_matrix(read(table)[0].table) == (0, table.max(), 0)
    i, j = pair
    for value, message in [
        (-1, rf"Negative.*\({i}, {j}\)"),
        (np.nan, rf"NaN at pair \({i}, {j}\)"),
        (np.inf, rf"Infinite.*\({i}, {j}\)"),
        (table[pair] + 0.5, rf"not symmetric.*\[{i}, {j}\]"),
    ]:
        table[pair] = value
        with pytest.raises(ValueError, match=message):
            read(table)


@pytest.mark.parametrize(
    "table",
    [D - 3, hollow(D - 3), squareform(D) - 3, -np.exp(-D), sparse.csr_array(np.triu(D - 3, 1))],
    ids=["shifted", "hollow", "condensed", "negated", "sparse"],
)
def test_negative_entries_keep_their_order_where_only_that_counts(table):
    space, spec = read(table, allow_missing=True, order_only=True)
    found = space.condensed()
    assert found.min() > 0
    assert_array_equal(rankdata(found), rankdata(squareform(D)))
    assert_array_equal(open_space(table, spec).to(np.arange(12)), squareform(found))


def test_new_negative_rows_are_shifted_as_the_training_ones():
    _, spec = read(D - 3, order_only=True)
    new = open_space([D[0] - 2, np.full(12, -9)], spec)
    assert_allclose(new.to(np.arange(12)), [D[0] + 1, np.zeros(12)])
    with pytest.raises(ValueError, match="similarity"):
        read(np.corrcoef(naive.cloud(12)), order_only=True)


def ring(n):
    return np.roll(np.eye(n), 1, axis=0) + np.roll(np.eye(n), -1, axis=0)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (hollow(cosine_similarity(REAL["load_iris"])), "like similarities"),
        (hollow(cosine_similarity(REAL["load_digits"])), "like similarities"),
        (hollow(100 * rbf_kernel(REAL["load_iris"], gamma=0.1)), "like similarities"),
        (hollow(1 / (1 + naive.distance_matrix(naive.cloud(30)))), "like similarities"),
        (ring(8), "adjacency"),
        (ring(500), "adjacency"),
        (squareform(RNG.random(435) < 0.5), "adjacency"),
    ],
)
def test_a_table_of_something_else_warns(table, message):
    with pytest.warns(UserWarning, match=message):
        SimilarityIndex(metric="precomputed").fit(table)


def test_true_distances_do_not_warn_however_poorly_they_map(rng):
    bipartite = np.kron([[0, 1], [1, 0]], np.ones((15, 15)))
    star = np.zeros((30, 30))
    star[0, 1:] = 1
    tables = [
        1 - np.eye(30),
        shortest_path(bipartite),
        shortest_path(bipartite) / 2,
        shortest_path(bipartite * rng.uniform(1, 2, (30, 30)), directed=False),
        shortest_path(star, directed=False),
        pdist(rng.normal(size=(80, 500))),
        pdist(rng.random((80, 300)) < 0.03, "jaccard"),
        pdist(np.repeat(naive.cloud(3), 20, axis=0)),
        np.zeros((9, 9)),
        *(rng.uniform(low, 1, n * (n - 1) // 2) for low in (0, 0.5) for n in (10, 20, 100)),
        *(pdist(X, name) for X in REAL.values() for name in ("sqeuclidean", "cosine", "chebyshev")),
    ]
    for table in tables:
        warn_if_not_distances(read(table)[0])


def test_a_function_may_round_below_zero():
    def cosine(a, b):
        return 1 - a @ b / np.sqrt(a @ a) / np.sqrt(b @ b)

    X = REAL["load_wine"][:30]
    space = fit_space(X, make_spec(cosine, None))
    assert min(cosine(x, x) for x in X) < 0
    assert_allclose(space.to(X), cdist(X, X, "cosine"), atol=1e-12)


class Cosines:
    def pairwise(self, A, B):
        return cosine_similarity(A, B)


@pytest.mark.parametrize("similarity", [Cosines(), lambda a, b: np.exp(-naive.euclidean(a, b))])
@pytest.mark.parametrize("kind", [SimilarityIndex, ClassicalMDS])
def test_a_similarity_as_metric_warns(similarity, kind):
    with pytest.warns(UserWarning, match="seems to be a similarity"):
        kind(metric=similarity).fit(REAL["load_iris"][::10])


def test_a_distance_need_not_be_zero_or_defined_for_one_object():
    X = naive.cloud(9)
    space = fit_space(X, make_spec(lambda a, b: 1 + naive.euclidean(a, b), None))
    assert_allclose(space.condensed(), 1 + pdist(X))
    space = fit_space(range(3), make_spec(lambda a, b: 1 / abs(a - b), None))
    assert_array_equal(space.condensed(), [1, 0.5, 1])


@pytest.mark.parametrize("form", ["names in a column", "list of pairs"])
def test_the_advice_for_a_table_as_a_file_holds_it_gives_the_table(form):
    names = list("abcdefghijkl")
    X = pd.DataFrame(D, names, names).reset_index()
    if form == "list of pairs":
        X = X.melt("index").query("index < variable")
    with pytest.raises(ValueError, match=r"Pass X\.") as refusal:
        read(X)
    advice = str(refusal.value).split("Pass ")[1].removesuffix(".")
    space, _ = read(eval(advice, {"X": X}))
    assert list(space.labels) == names
    assert_allclose(space.table, D)


def test_the_advice_for_a_dense_graph_of_neighbours_keeps_its_distances():
    M = np.where(rankdata(D, axis=1) <= 6, D, 0)
    with pytest.raises(ValueError, match=r"zero means unknown.*csr_array\(M\)"):
        read(M)
    space, _ = read(sparse.csr_array(M), allow_missing=True)
    assert_allclose(space.known_pairs().toarray(), np.maximum(M, M.T))


def test_a_sparse_table_of_links_gets_a_warning_and_one_of_distances_none():
    points = np.random.default_rng(0).random((30, 2))
    model = StressMDS(metric="precomputed", random_state=0)
    with pytest.warns(UserWarning, match="Every known distance is 1.*mode='distance'"):
        model.fit(kneighbors_graph(points, 12))
    Y = model.fit_transform(kneighbors_graph(points, 12, mode="distance"))
    assert_allclose(pdist(Y), pdist(points), atol=1e-4)
