"""Drawing graphs: many components, fixed nodes, and new nodes."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.spatial.distance import cdist, pdist, squareform

from fastmap import StressMDS
from fastmap._mds.graphs import components
from tests import naive

pytestmark = pytest.mark.filterwarnings("ignore:.*(zero|False)")


def drawing(**params):
    return StressMDS(
        **{"metric": "shortest_path", "loss": "kamada_kawai", "random_state": 0, **params}
    )


def graph_of(left, right, n, lengths=None):
    lengths = np.ones(len(left)) if lengths is None else lengths
    return sparse.csr_array((lengths, (np.int32(left), np.int32(right))), (n, n))


def path(n):
    return graph_of(np.arange(n - 1), np.arange(1, n), n)


@pytest.mark.parametrize("metric_mds", [True, False])
def test_many_weighted_edges_and_triangles_need_no_fit_each(metric_mds, monkeypatch, rng):
    monkeypatch.setattr(components, "fit_layout", None)
    pieces = [np.triu(rng.uniform(1, 2, (n, n)), 1) for n in [2, 3] * 100]
    graph = sparse.block_diag([sparse.csr_array(piece) for piece in pieces], "coo")
    Y = drawing(loss="stress", metric_mds=metric_mds).fit_transform(graph)
    assert_allclose(np.linalg.norm(Y[graph.row] - Y[graph.col], axis=1), graph.data)


@given(
    st.integers(0, 999),
    st.sampled_from(["stress", "sammon", "sstress", "kamada_kawai"]),
    st.integers(1, 3),
    st.sampled_from([1e-20, 1, 1e20]),
)
def test_tiny_components_end_at_a_minimum_and_report_its_stress(seed, loss, n_axes, scale):
    rng = np.random.default_rng(seed)
    left, right = np.divmod(rng.choice(30 * 30, 16, replace=False), 30)
    graph = graph_of(left, right, 30, scale * rng.choice([0, 0.3, 1, 2], 16))
    model = drawing(loss=loss, n_components=n_axes).fit(graph)
    Y = model.embedding_ / scale
    D = squareform(shortest_path(graph, directed=False), checks=False) / scale
    assert not pdist(Y)[D == 0].any()
    assert_array_equal(model.transform(graph), model.embedding_)
    assert model.score(graph) == pytest.approx(-model.stress_, abs=1e-7)
    again = drawing(loss=loss, n_components=n_axes, init=model.embedding_, tol=1e-9).fit(graph)
    assert again.stress_ > 0.98 * model.stress_ - 1e-4


def test_tiny_components_are_drawn_as_well_as_by_themselves():
    shapes = [nx.star_graph(7), nx.petersen_graph(), nx.balanced_tree(2, 3), nx.cycle_graph(9)]
    pieces = [sparse.csr_array(nx.to_numpy_array(shape)) for shape in shapes]
    graph = sparse.block_diag(pieces, "csr")
    Y, labels = drawing().fit_transform(graph), connected_components(graph)[1]
    for label, piece in enumerate(pieces):
        D = squareform(shortest_path(piece))
        found = naive.stress(D, Y[labels == label], "kamada_kawai")
        assert found < 1.02 * drawing().fit(piece).stress_


@pytest.mark.parametrize(
    ("side", "params"),
    [
        (4, {}),
        (7, {}),
        (36, {"solver": "sampled"}),
        (36, {"solver": "sampled", "loss": "stress", "metric_mds": False}),
    ],
)
def test_fixed_nodes_hold_their_component_and_the_others_go_beside_it(side, params):
    n = side * side
    graph = sparse.block_diag([naive.grid(side, side), naive.grid(2, 3), path(2)], "csr")
    graph.eliminate_zeros()
    wanted = drawing(**params).fit_transform(graph) @ [[0.6, 0.8], [0.8, -0.6]] + 1e6
    beacons = [0, side - 1, n - 1]
    fixed = np.full(wanted.shape, np.nan)
    fixed[beacons] = wanted[beacons]
    model = drawing(**params).fit(graph, fixed=fixed)
    Y = model.embedding_
    assert_array_equal(Y[beacons], wanted[beacons])
    assert_array_equal(model.transform(graph), Y)
    assert_allclose(Y[:n], wanted[:n], rtol=0, atol=0.04 * side)
    assert 0.9 < Y[n:, 0].min() - Y[:n, 0].max() < 1.1


@pytest.mark.parametrize(("n", "solver"), [(50, "auto"), (1500, "sampled")])
def test_a_new_leaf_stands_off_a_straight_path(n, solver):
    model = drawing(solver=solver).fit(path(n))
    leaf = model.transform(sparse.csr_array(([1.0], ([0], [25])), (1, n)))
    along = np.arange(n) - 25
    D = 1 + np.abs(along)
    best = minimize(lambda h: np.sum((np.hypot(h, along) / D - 1) ** 2), 1).x[0]
    assert cdist(leaf, model.embedding_)[0, 25] == pytest.approx(best, rel=0.3 if n > 50 else 1e-3)


def test_a_new_neighbour_of_a_lone_node_is_an_edge_away():
    model = drawing().fit(graph_of([0], [1], 3))
    new = model.transform(sparse.csr_array([[0, 0, 2.0]]))
    assert cdist(new, model.embedding_)[0, 2] == pytest.approx(2)


def test_edges_of_very_unequal_lengths_do_not_stall_sparse_stress(rng):
    children = np.arange(1, 1500)
    tree = graph_of(rng.integers(children), children, 1500, 10 ** rng.uniform(-3, 3, 1499))
    D = squareform(shortest_path(tree, directed=False), checks=False)
    model = drawing(solver="sampled").fit(tree)
    assert model.n_iter_ < 150
    exact = drawing(solver="exact", tol=1e-3).fit(tree)
    found, best = (naive.stress(D, m.embedding_, "kamada_kawai") for m in (model, exact))
    assert found < 1.03 * best


def test_a_long_path_stops_once_it_is_straight():
    model = drawing(solver="sampled").fit(path(3000))
    assert model.stress_ < 1e-6
    assert model.n_iter_ < 100
