"""Shortest paths as a distance, in every estimator."""

import pickle

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path
from scipy.spatial.distance import pdist, squareform
from sklearn.datasets import make_swiss_roll
from sklearn.manifold import Isomap
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

import fastmap as fm
from fastmap._runtime import small
from fastmap._spaces.entries import by_rows, undirected
from fastmap._spaces.factory import checked_space, fit_space, make_spec
from fastmap._spaces.graphs.matching import recognise_nodes
from fastmap._spaces.graphs.paths import Paths
from tests import naive
from tests.contract.cases import EMBEDDERS, WITH_METRIC, dense, over

PATHS = {"metric": "shortest_path"}
GRID = naive.grid(6, 8, np.random.default_rng(0))
TABLE = shortest_path(GRID, directed=False)
EDGES = st.tuples(st.integers(0, 8), st.integers(0, 8), st.sampled_from([0, 0.5, 1, 1, 7]))


def adjacency(graph):
    """Return a NetworkX graph's matrix with int32 indices, which SciPy 1.14's searches need."""
    return sparse.csr_array(nx.to_numpy_array(graph))


def matrix(edges, shape):
    a, b, lengths = np.reshape(edges, (-1, 3)).T
    return sparse.coo_array((lengths, (a.astype(int), b.astype(int))), shape)


@pytest.fixture(params=[0, 300], ids=["kernels", "scipy"])
def either_route(request, monkeypatch):
    monkeypatch.setattr(small, "MAX_OBJECTS", request.param)


@pytest.mark.filterwarnings("ignore:The graph stores a zero")
@given(st.lists(EDGES, max_size=25), st.lists(EDGES, min_size=1, max_size=9), st.booleans())
def test_distances_are_scipys(either_route, edges, links, equal):
    edges = [(a, b, 2 if equal else length) for a, b, length in edges]
    lengths = np.full((9, 9), np.inf)
    for a, b, length in edges:
        lengths[a, b] = lengths[b, a] = min(length, lengths[a, b])
    expected = shortest_path(csgraph_from_dense(lengths, np.inf), "D")
    spec = make_spec("shortest_path", None)
    space, nodes = fit_space(matrix(edges, (9, 9)), spec), np.arange(9)
    known = np.where(np.isinf(expected), np.nan, expected)
    assert_array_equal(space.condensed(), squareform(known, checks=False))
    assert_array_equal(space.take(nodes[2:5]).to(nodes[:2]), known[2:5, :2])
    assert_array_equal(space.paired(nodes, nodes // 2), known[nodes, nodes // 2])

    links = [(row, b, length + 0.125) for row in range(3) for _, b, length in links[row:] or links]
    new = checked_space(spec, matrix(links, (3, 9)))
    through = [np.fmin.reduce([x + known[b] for a, b, x in links if a == row]) for row in range(3)]
    assert_array_equal(new.to(nodes), through)
    assert_array_equal(new.to(nodes[:2]), np.array(through)[:, :2])


@given(st.lists(EDGES, max_size=14), st.lists(EDGES, max_size=6))
def test_a_row_is_recognised_if_one_node_alone_has_its_edges(edges, others):
    def as_dicts(rows):
        return [dict(zip(rows[[i]].indices, rows[[i]].data, strict=True)) for i in range(9)]

    edges, others = matrix(edges, (9, 9)), matrix(others, (9, 9))
    graph = undirected(edges.row, edges.col, edges.data, 9)
    for links in graph, by_rows(others.row, others.col, others.data, (9, 9)):
        owners = [
            [node for node, own in enumerate(as_dicts(graph)) if row and own == row]
            for row in as_dicts(links)
        ]
        expected = [nodes[0] if len(nodes) == 1 else -1 for nodes in owners]
        assert_array_equal(recognise_nodes(graph, links), expected)


def test_an_uncompiled_graph_gives_the_same_bits_without_kernels(monkeypatch, rng):
    space = fit_space(naive.grid(20, 16, rng), make_spec("shortest_path", None))
    expected = space.condensed()
    monkeypatch.setattr("fastmap._spaces.graphs.paths.dijkstra", None)
    assert_array_equal(space.uncompiled().condensed(), expected)


@over(WITH_METRIC)
def test_fitted_nodes_go_back_and_new_ones_are_placed_as_from_a_table(make, rng):
    model = make(**PATHS).fit(GRID)
    fitted = dense(make(**PATHS).fit_transform(GRID))
    assert_allclose(dense(pickle.loads(pickle.dumps(model)).transform(GRID)), fitted, atol=1e-9)
    assert_allclose(dense(model.transform((GRID + GRID.T)[5:9])), fitted[5:9], atol=1e-9)
    links = [(row, node + 9 * row, rng.random()) for row in range(4) for node in (0, 1, 8)]
    D = [np.min([x + TABLE[b] for a, b, x in links if a == row], axis=0) for row in range(4)]
    found = dense(model.transform(matrix(links, (4, 48))))
    if make.kind is fm.SimilarityIndex:
        assert_allclose(found, dense(make(metric="precomputed").fit(TABLE).transform(D)))
    else:
        gaps = np.linalg.norm(found[:, None] - fitted, axis=2)
        assert np.corrcoef(gaps.ravel(), np.ravel(D))[0, 1] > 0.8
        table = squareform(TABLE, checks=False)
        expected = make.measure(table, fitted, metric="precomputed")
        assert make.measure(GRID, fitted, **PATHS) == pytest.approx(expected)
        assert model.score(GRID) == pytest.approx(-expected, rel=0.05)


def test_the_pipeline_is_isomap():
    X = make_swiss_roll(500, random_state=0)[0]
    ours = make_pipeline(fm.SimilarityIndex(n_neighbors=10), fm.ClassicalMDS(**PATHS))
    theirs = Isomap(n_neighbors=10).fit(X[:400])
    theirs.nbrs_.n_neighbors += 1  # A graph has one entry more in each row, for the object itself.
    found = np.vstack([ours.fit_transform(X[:400]), ours.transform(X[400:])])
    expected = np.vstack([theirs.embedding_, theirs.transform(X[400:])])
    assert_allclose(found * np.sign(found[0] * expected[0]), expected, atol=1e-6)


def test_cross_validation_cuts_rows_and_columns():
    graph = sparse.csr_array(np.where(TABLE < 3.5, TABLE, 0))
    model = make_pipeline(fm.ClassicalMDS(**PATHS), KNeighborsClassifier(1))
    folds = [(np.flatnonzero(np.arange(48) % 3), np.arange(0, 48, 3))]
    assert cross_val_score(model, graph, np.arange(48) < 24, cv=folds).mean() > 0.8


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (matrix([(0, 1, 1), (2, 1, -1)], (3, 3)), r"edge \(2, 1\) has a negative"),
        (matrix([(0, 1, np.nan)], (3, 3)), r"edge \(0, 1\) has a NaN"),
        (matrix([(0, 1, np.inf)], (3, 3)), "an infinite"),
        (matrix([(0, 1, 1)], (3, 4)), "square"),
        (np.ones((3, 3)), "csr_array"),
        (nx.Graph(), "0 nodes"),
    ],
)
def test_bad_graphs_are_refused_by_name(X, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fm.StressMDS(**PATHS).fit(X)
    with pytest.raises((TypeError, ValueError), match=message):
        fm.metrics.stress(X, np.eye(3), **PATHS)


def test_bad_new_nodes_are_refused():
    model = fm.FastMap(**PATHS).fit(GRID)
    with pytest.raises(ValueError, match="Row 1 has no edge"):
        model.transform(matrix([(0, 3, 1)], (2, 48)))
    with pytest.raises(ValueError, match="48 training nodes"):
        model.transform(matrix([(0, 3, 1)], (1, 5)))


@over([make for make in WITH_METRIC if make.kind not in (fm.StressMDS, fm.SammonNLM)])
def test_other_estimators_count_the_components(make):
    with pytest.raises(
        ValueError, match="3 components.*nodes 0 and 48.*raise n_neighbors.*StressMDS"
    ):
        make(**PATHS).fit(sparse.block_diag([GRID, GRID, [[0]]]))


@over([make for make in EMBEDDERS if make.kind in (fm.StressMDS, fm.SammonNLM)])
@pytest.mark.parametrize("k", [1, 2])
def test_components_are_packed_apart_and_only_connected_pairs_count(make, k):
    pieces = [GRID, naive.grid(3, 4), *[naive.grid(1, 2)] * 3, *[sparse.csr_array((1, 1))] * 5]
    graph = sparse.block_diag(pieces, "csr")
    model = make(n_components=k, **PATHS).fit(graph)
    Y, D = model.embedding_, shortest_path(graph, directed=False)
    parts = np.split(Y, np.cumsum([piece.shape[0] for piece in pieces])[:-1])
    for i, a in enumerate(parts):
        for b in parts[:i]:
            assert (
                np.maximum(a.min(axis=0) - b.max(axis=0), b.min(axis=0) - a.max(axis=0)).max() > 0.5
            )
    known = squareform(np.where(np.isinf(D), np.nan, D), checks=False)
    assert model.stress_ == pytest.approx(make.measure(known, Y, metric="precomputed"))
    assert model.stress_ == pytest.approx(make.measure(graph, Y, **PATHS))
    assert_array_equal(model.transform(graph), Y)
    new = model.transform(matrix([(0, 50, 0.5), (0, 51, 0.5), (1, 70, 1), (2, 3, 0)], (3, 71)))
    assert np.linalg.norm(new - Y[[50, 70, 3]], axis=1).max() < 1.5


def test_a_graph_without_edges_has_a_place_for_each_node():
    model = fm.StressMDS(**PATHS).fit(sparse.csr_array((30, 30)))
    assert (model.stress_, pdist(model.embedding_).min()) == (0, 1)


def test_kamada_kawai_is_stress_with_weights_of_one_over_the_square():
    X = naive.cloud(80)
    model, D = fm.StressMDS(loss="kamada_kawai", random_state=0).fit(X), pdist(X)
    assert model.stress_ == pytest.approx(naive.stress(D, model.embedding_, "kamada_kawai"))
    weighted = fm.StressMDS(init=model.embedding_).fit(X, weights=D**-2)
    assert weighted.stress_**2 == pytest.approx(model.stress_, rel=1e-3)


@pytest.fixture
def searches(monkeypatch):
    counts, search = [], Paths.from_nodes
    monkeypatch.setattr(Paths, "from_nodes", lambda *a: counts.append(len(a[1])) or search(*a))
    return counts


@over([make for make in EMBEDDERS if "solver" not in make.params and "sstress" not in repr(make)])
def test_a_large_graph_takes_a_bounded_number_of_searches(make, searches):
    graph = naive.grid(120, 90)
    Y = make(**PATHS).fit_transform(graph)
    assert sum(searches) < (30 if make.kind is fm.FastMap and "refine" not in make.params else 3300)
    searches.clear()
    assert fm.metrics.stress(graph, Y, **PATHS, max_pairs=10**5, metric_mds=False) < 0.25
    assert sum(searches) < 80


@pytest.mark.parametrize("loss", ["stress", "kamada_kawai"])
@pytest.mark.parametrize("shape", ["mesh", "tree"])
def test_sparse_stress_is_near_the_exact_one_and_keeps_neighbours_together(shape, loss, rng):
    graph = naive.grid(50, 40, rng)
    if shape == "tree":
        graph = sparse.csr_array(sparse.triu(adjacency(nx.balanced_tree(2, 10))))
    (a, b), lengths = graph.nonzero(), graph.data
    exact, large = (
        fm.StressMDS(**PATHS, loss=loss, solver=solver, random_state=0).fit(graph)
        for solver in ("exact", "sampled")
    )
    D = squareform(shortest_path(graph, directed=False), checks=False)
    found = naive.stress(D, large.embedding_, loss)
    assert found < 1.03 * exact.stress_
    assert large.stress_is_estimate_
    assert large.stress_ == pytest.approx(found, rel=0.1)
    ours, best = (
        np.abs(np.linalg.norm(m.embedding_[a] - m.embedding_[b], axis=1) - lengths).mean()
        for m in (large, exact)
    )
    assert ours < 1.3 * best
    new = large.transform((graph + graph.T)[::50] * 1.001)
    assert np.median(np.linalg.norm(new - large.embedding_[::50], axis=1)) < 0.5


@pytest.mark.parametrize("solver", ["exact", "sampled"])
def test_an_edge_of_length_zero_puts_its_ends_in_one_place(solver):
    graph = naive.grid(20, 20)
    graph.data[::9] = 0
    edges = graph.tocoo()
    with pytest.warns(UserWarning, match="stores a zero"):
        Y = fm.StressMDS(**PATHS, loss="kamada_kawai", solver=solver).fit_transform(graph)
    assert_array_equal(Y[edges.row[::9]], Y[edges.col[::9]])


@pytest.mark.parametrize("loss", ["stress", "kamada_kawai"])
@pytest.mark.parametrize(
    "graph", [nx.star_graph(2500), nx.balanced_tree(50, 2)], ids=["star", "bush"]
)
def test_sparse_stress_spreads_the_leaves_of_a_hub(graph, loss):
    """Piled up, they cost half as much again; crowded between pivots that stay put, a tenth."""
    edges = adjacency(graph)
    D = squareform(shortest_path(edges), checks=False)

    def found(solver, seed):
        model = fm.StressMDS(**PATHS, loss=loss, solver=solver, random_state=seed)
        return naive.stress(D, model.fit_transform(edges), loss)

    assert max(found("sampled", seed) for seed in range(5)) < 1.02 * found("exact", 0)


def test_samples_of_pairs_stay_within_components():
    graph = sparse.block_diag([GRID, naive.grid(3, 4), sparse.csr_array((3000, 3000))], "csr")
    Y = fm.FastMap().fit_transform(naive.cloud(3060))
    exact = fm.metrics.stress(graph, Y, **PATHS)
    assert fm.metrics.stress(graph, Y, **PATHS, max_pairs=9000, random_state=0) == pytest.approx(
        exact, rel=0.05
    )


@over([make for make in EMBEDDERS if len(make.params) == 0])
def test_float32_lengths_give_a_float32_map(make):
    model = make(**PATHS).fit(GRID.astype(np.float32))
    new = matrix([(0, 3, 0.5)], (1, 48)).astype(np.float32)
    assert model.embedding_.dtype == model.transform(new).dtype == np.float32
