"""Graphs as people have them, and the advice that converts the forms which we do not read."""

import pickle
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_iris
from sklearn.neighbors import kneighbors_graph

import fastmap as fm
from fastmap._spaces.factory import fit_space, make_spec

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:explained_variance_ratio_")
PATHS = {"metric": "shortest_path"}
ROADS = [("a", "b", 2.0), ("b", "a", 5.0), ("b", "c", 1.0), ("c", "d", 4.0), ("a", "b", 3.0)]
ROAD_LENGTHS = [2, 3, 7, 1, 5, 4]
ROAD_HOPS = [1, 2, 3, 1, 2, 1]


def distances(graph, **params):
    return fit_space(graph, make_spec("shortest_path", params)).condensed()


def roads(kind=nx.MultiDiGraph):
    return kind([(a, b, {"length": length, "weight": 9}) for a, b, length in ROADS])


@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.MultiDiGraph])
def test_edges_have_length_one_unless_an_attribute_is_named(kind):
    assert_array_equal(distances(roads(kind)), ROAD_HOPS)
    assert_array_equal(distances(roads(kind), weight="length"), ROAD_LENGTHS)


def test_distances_are_networkxs():
    graph = nx.les_miserables_graph()
    for weight in None, "weight":
        expected = nx.floyd_warshall_numpy(graph, weight=weight)
        assert_array_equal(distances(graph, weight=weight), expected[np.triu_indices(77, 1)])


@pytest.mark.parametrize(
    ("attributes", "message"),
    [({}, "no such attribute"), ({"length": "far"}, "'far'"), ({"length": -1}, "a negative")],
)
def test_a_bad_length_names_its_edge(attributes, message):
    graph = roads()
    graph.add_edge("d", "e", **attributes)
    with pytest.raises(ValueError, match=rf"\('d', 'e'\) has {message}"):
        distances(graph, weight="length")


@pytest.mark.parametrize("kind", [fm.StressMDS, fm.ClassicalMDS])
def test_nodes_are_known_by_name(kind):
    graph = nx.grid_2d_graph(3, 4)
    model = kind(**PATHS, random_state=0).set_output(transform="pandas")
    fitted = model.fit_transform(graph)
    assert list(fitted.index) == list(graph)
    model = pickle.loads(pickle.dumps(model))
    assert_allclose(model.transform(graph), fitted, atol=1e-9)

    grown = nx.Graph([("new", (0, 0)), ("new", (1, 1)), ((2, 3), (2, 2))])
    placed = model.transform(grown)
    assert list(placed.index) == list(grown)
    assert_allclose(placed.iloc[1:], fitted.iloc[[0, 5, 11, 10]], atol=1e-9)
    links = sparse.coo_array(([1.0, 1.0], ([0, 0], [0, 5])), (1, 12))
    assert_allclose(placed.iloc[:1], model.transform(links), atol=1e-6)
    expected = fm.metrics.stress(graph, fitted.to_numpy(), **PATHS)
    assert fm.metrics.stress(graph, fitted.iloc[::-1], **PATHS) == expected
    with pytest.warns(UserWarning, match="fitted one lacks"):
        model.transform(nx.Graph([((0, 0), (2, 3))]))


def test_a_sorted_layout_of_numbered_nodes_is_matched_by_label():
    graph = nx.path_graph([2, 0, 1, 3])
    layout = pd.DataFrame({"x": [1.0, 2, 0, 3]}, pd.Index([0, 1, 2, 3]))
    assert fm.metrics.stress(graph, layout, **PATHS) < 1e-12


def follow_advice(X, function):
    """Return what the first call of ``function`` in the error message makes of X."""
    with pytest.raises(TypeError) as refusal:
        distances(X)
    line = re.search(
        rf"({function}\(.*?\))(\.|,| and)( in which| For| If| metric_|$)", str(refusal.value)
    )
    return eval(line[1], {"X": X, "np": np, "networkx": nx, "scipy": scipy})


def test_the_advice_on_other_forms_gives_the_right_distances():
    pairs = [road[:2] for road in ROADS]
    for X in pairs, np.array(pairs):
        assert_array_equal(distances(follow_advice(X, "networkx.from_edgelist")), ROAD_HOPS)
    for X in ROADS, np.array(ROADS):
        graph = follow_advice(X, "networkx.MultiGraph")
        assert_array_equal(distances(graph, weight="length"), ROAD_LENGTHS)
    frame = pd.DataFrame(ROADS, columns=["from", "to", "km"])
    graph = follow_advice(frame, "networkx.from_pandas_edgelist")
    assert_array_equal(distances(graph, weight="km"), ROAD_LENGTHS)
    for no_edge in 0, np.inf, np.nan:
        matrix = nx.to_numpy_array(
            roads(nx.MultiGraph), weight="length", multigraph_weight=min, nonedge=no_edge
        )
        assert_array_equal(distances(follow_advice(matrix, "scipy.sparse.csr_array")), ROAD_LENGTHS)


def test_a_graph_object_under_another_metric_is_refused():
    with pytest.raises(TypeError, match="metric='shortest_path'"):
        fm.StressMDS().fit(roads())
    stand_in = type("Graph", (), {"__module__": "igraph"})()
    for metric in "euclidean", "shortest_path":
        with pytest.raises(TypeError, match=r"X.to_networkx\(\)"):
            fm.StressMDS(metric=metric).fit(stand_in)


def test_the_advice_on_igraph_gives_the_right_distances():
    graph = pytest.importorskip("igraph").Graph.TupleList(ROADS, edge_attrs="length")
    assert_array_equal(distances(graph.to_networkx(), weight="length"), ROAD_LENGTHS)


RING = nx.to_numpy_array(nx.cycle_graph(5))


def test_a_sparse_adjacency_matrix_as_features_warns(rng):
    for X in sparse.csr_array(RING), sparse.triu(RING):
        with pytest.warns(UserWarning, match="did you mean metric='shortest_path'"):
            fit_space(X, make_spec("euclidean", None))
    features = rng.random((20, 20)) * (rng.random((20, 20)) < 0.2) * (1 - np.eye(20))
    for X in sparse.csr_array(features), sparse.eye_array(20):
        fit_space(X, make_spec("euclidean", None))


@pytest.mark.parametrize("dtype", [bool, float])
def test_stored_zeros_that_mean_no_edge_warn(dtype):
    padded = sparse.coo_array((RING.ravel().astype(dtype), np.indices((5, 5)).reshape(2, -1)))
    with pytest.warns(UserWarning, match=r"zero at \(0, 2\).*eliminate_zeros"):
        distances(padded)
    padded.eliminate_zeros()
    assert distances(padded).min() == 1


@pytest.mark.parametrize("n_neighbors", [2, 5, 10])
@pytest.mark.parametrize("copies", [1, 2, 12])
def test_zeros_between_true_duplicates_do_not_warn(n_neighbors, copies):
    X = load_iris().data
    X = np.vstack([X, *[X[::10]] * copies])
    graph = kneighbors_graph(X, n_neighbors, mode="distance")
    assert not graph.data.all()
    assert np.nanmin(distances(graph)) == 0
