"""Drawing graphs from their edges."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from fastmap import FastMap, StressMDS
from fastmap._spaces.graphs.paths import Paths
from tests import data, naive

from .tools import SKIPPED, duration, extra_memory_of, in_turns, installed, timed, times

GENERATED = {
    "a random tree": lambda: nx.random_labeled_tree(2000, seed=0),
    "hubs": lambda: nx.barabasi_albert_graph(2000, 2, seed=0),
    "a large tree with hubs": lambda: nx.barabasi_albert_graph(15_000, 1, seed=0),
}
PEERS = {
    **dict.fromkeys(["3elt", "USPowerGrid", "a random tree", "hubs"], "s_gd2"),
    **dict.fromkeys(["qh882", "1138_bus", "btree9"], "NetworkX"),
    **dict.fromkeys(["copter2", "a large tree with hubs"], "s_gd2, sparse"),
}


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
    """Return a function for a layout's stress at its best scale, and its edges' error there."""
    n, (a, b) = graph.shape[0], graph.nonzero()
    sources = np.random.default_rng(0).permutation(n)[: n if n < 10_000 else 200]
    D = dijkstra(graph, False, sources)

    def score(Y):
        ratios = cdist(Y[sources], Y)[D > 0] / D[D > 0]
        scale = ratios.sum() / (ratios @ ratios)
        edges = scale * np.linalg.norm(Y[a] - Y[b], axis=1)
        return np.mean((scale * ratios - 1) ** 2), np.sqrt(np.mean((edges - 1) ** 2))

    return score


@pytest.mark.parametrize("name", PEERS)
def test_against_a_peer(name, headline, report):
    graph = load(name)
    layouts, score, peer_name = [], scorer(graph), PEERS[name]
    ours = headline(lambda: layouts.append(draw(graph, len(layouts))), 4)
    found, edges = np.median([score(Y) for Y in layouts], axis=0)
    assert found < 0.2
    row = {"graph": name, "nodes": f"{graph.shape[0]:,}", "StressMDS": ours, "peer": SKIPPED}
    if peer_name == "NetworkX" or installed("s_gd2"):
        peer = timed(lambda: peer_layout(peer_name, graph), 1, warm=False)
        theirs, their_edges = score(peer.result)
        row |= {
            "peer": f"{peer} ({peer_name})",
            "speed-up": ours.faster_than(peer),
            "stress over the peer's": f"{found / theirs - 1:+.2%}",
            "edge error: ours, the peer's": f"{edges:.2f}, {their_edges:.2f}",
        }
    report("graphs", row)


@pytest.mark.parametrize("name", ["1138_bus", "a random tree", "hubs", "3elt", "USPowerGrid"])
def test_against_sparse_s_gd2(name, report):
    """The best peer for 1,000 to 5,000 nodes: sparse stress by SGD, with 200 pivots."""
    graph = load(name)
    row = {"graph": name, "nodes": f"{graph.shape[0]:,}", "s_gd2, sparse": SKIPPED}
    if installed("s_gd2"):
        score = scorer(graph)
        ours, peer = in_turns(
            lambda: draw(graph), lambda: peer_layout("s_gd2, sparse", graph), rounds=3
        )
        found, theirs = score(ours.result)[0], score(peer.result)[0]
        assert found < theirs
        row |= {
            "s_gd2, sparse": peer,
            "StressMDS": ours,
            "speed-up": ours.faster_than(peer),
            "stress over the peer's": f"{found / theirs - 1:+.2%}",
        }
    report("sparse_graphs", row)


def test_many_weighted_components(report):
    starts = 2 * np.arange(500)
    weighted, unweighted = (
        sparse.csr_array((lengths, (starts, starts + 1)), (1000, 1000))
        for lengths in (np.random.default_rng(0).uniform(1, 2, 500), np.ones(500))
    )
    runs = in_turns(lambda: draw(weighted), lambda: draw(unweighted))
    report("components", {"500 weighted edges": runs[0], "500 equal edges": runs[1]})


@pytest.mark.parametrize("side", [500, 1000])
def test_a_weighted_grid(side, report, monkeypatch):
    graph = naive.grid(side, side, np.random.default_rng(0))
    draw(naive.grid(100, 101, np.random.default_rng(0)))
    stress_map = timed(lambda: draw(graph), 1, warm=False)
    assert np.isfinite(stress_map.result).all()
    memory = extra_memory_of(
        "from benchmarks.test_graphs import draw, naive\n"
        f"small, whole = (naive.grid(s, s, np.random.default_rng(0)) for s in (101, {side}))",
        "draw(X)",
    )
    spent, search = [], Paths.from_nodes

    def searching(*args):
        spent.append(timed(lambda: search(*args), 1, warm=False, settle=0))
        return spent[-1].result

    model = FastMap(8, metric="shortest_path", random_state=0)
    model.fit(naive.grid(9, 9, np.random.default_rng(0)))
    monkeypatch.setattr(Paths, "from_nodes", searching)
    fast = timed(lambda: model.fit(graph), 1, warm=False)
    searches = sum(run.seconds for run in spent)
    scipys = timed(lambda: dijkstra(graph, False, model.pivot_indices_.ravel()), 1, warm=False)
    report(
        "grid",
        {
            "nodes": f"{side**2:,}",
            "StressMDS": stress_map,
            "its extra memory": f"{memory / 1e6:,.0f} MB",
            "`FastMap(8)`": fast,
            "over its own searches": f"{times(fast.seconds / searches)} ({len(spent)})",
            "SciPy's searches from its 16 pivots": duration(scipys.seconds),
        },
    )
