"""Drawing graphs from their edges."""

from functools import partial

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from fastmap import FastMap, StressMDS
from tests import data, naive

from .tools import SKIPPED, extra_memory_of, in_turns, installed, timed, versus

GENERATED = {
    "a random tree": lambda: nx.random_labeled_tree(2000, seed=0),
    "hubs": lambda: nx.barabasi_albert_graph(2000, 2, seed=0),
    "a large tree with hubs": lambda: nx.barabasi_albert_graph(15_000, 1, seed=0),
}
GRAPHS = ["qh882", "btree9", "1138_bus", "a random tree", "hubs", "3elt", "USPowerGrid"]
LARGE_GRAPHS = ["a large tree with hubs", "copter2"]
# The most nodes that each peer draws within a minute.
PEERS = {"s_gd2, sparse": 60_000, "s_gd2": 5000, "NetworkX": 1200}


def load(name):
    if name in GENERATED:
        return sparse.triu(nx.to_scipy_sparse_array(GENERATED[name]()), format="csr")
    return data.edges(name)


def draw(graph, seed=0):
    model = StressMDS(metric="shortest_path", loss="kamada_kawai", random_state=seed)
    return model.fit_transform(graph)


def peer_layout(peer, graph):
    if peer == "NetworkX":
        return np.array(list(nx.kamada_kawai_layout(nx.from_scipy_sparse_array(graph)).values()))
    import s_gd2

    a, b = (ends.astype(np.int32) for ends in graph.nonzero())
    if peer == "s_gd2":
        return s_gd2.layout(a, b, random_seed=0)
    return s_gd2.layout_sparse(a, b, 200, random_seed=0)


def scorer(graph):
    """Return a function for a layout's stress at its best scale."""
    n = graph.shape[0]
    sources = np.random.default_rng(0).permutation(n)[: n if n < 10_000 else 200]
    D = dijkstra(graph, False, sources)

    def score(Y):
        ratios = cdist(Y[sources], Y)[D > 0] / D[D > 0]
        scale = ratios.sum() / (ratios @ ratios)
        return np.mean((scale * ratios - 1) ** 2)

    return score


@pytest.mark.parametrize("name", [*GRAPHS, *LARGE_GRAPHS])
def test_against_peers(name, report):
    graph = load(name)
    n_nodes = graph.shape[0]
    score = scorer(graph)
    layouts = []
    ours = timed(lambda: layouts.append(draw(graph, len(layouts))), 6)
    found = np.median([score(Y) for Y in layouts])
    assert found < 0.2
    row = {"graph": name, "nodes": f"{n_nodes:,}", "`StressMDS`": ours}
    for peer_name, most_nodes in PEERS.items():
        if n_nodes > most_nodes:
            continue
        if peer_name != "NetworkX" and not installed("s_gd2"):
            row[peer_name] = SKIPPED
            continue
        is_close_race = peer_name == "s_gd2, sparse" and name in GRAPHS
        rounds = 3 if is_close_race else 1
        peer = timed(partial(peer_layout, peer_name, graph), rounds, warm=False)
        theirs = score(peer.result)
        assert found < theirs or not is_close_race
        row[peer_name] = versus(ours, peer, found, theirs)
    report("graphs", row)


def test_many_weighted_components(report):
    starts = 2 * np.arange(500)
    weighted, unweighted = (
        sparse.csr_array((lengths, (starts, starts + 1)), (1000, 1000))
        for lengths in (np.random.default_rng(0).uniform(1, 2, 500), np.ones(500))
    )
    runs = in_turns(lambda: draw(weighted), lambda: draw(unweighted))
    report("components", {"500 weighted edges": runs[0], "500 equal edges": runs[1]})


@pytest.mark.parametrize("side", [500, 1000])
def test_a_weighted_grid(side, report):
    graph = naive.grid(side, side, np.random.default_rng(0))
    draw(naive.grid(100, 101, np.random.default_rng(0)))
    stress_map = timed(lambda: draw(graph), 1, warm=False)
    assert np.isfinite(stress_map.result).all()
    memory = extra_memory_of(
        "from benchmarks.test_graphs import draw, naive\n"
        f"small, whole = (naive.grid(s, s, np.random.default_rng(0)) for s in (101, {side}))",
        "draw(X)",
    )
    model = FastMap(8, metric="shortest_path", random_state=0)
    model.fit(naive.grid(101, 101, np.random.default_rng(0)))
    report(
        "grid",
        {
            "nodes": f"{side**2:,}",
            "`StressMDS`": stress_map,
            "its extra memory": f"{memory / 1e6:,.0f} MB",
            "`FastMap(8)`": timed(lambda: model.fit(graph), 1, warm=False),
        },
    )
