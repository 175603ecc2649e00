"""The registry's entry for metric="shortest_path": from a user's graph to a space of nodes."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.types import Array
from ..._runtime.warn import warn
from ..containers import coordinate_type
from ..entries import by_rows, row_of_each_entry, same_entries, undirected
from ..foreign import is_networkx
from ..plausibility import warn_if_zero_edges
from ..spec import MetricSpec
from .edges import networkx_edges, read_edges
from .matching import recognise_nodes
from .space import GraphSpace, NewNodes


def _both_ways(edges: sparse.coo_array) -> sparse.csr_array:
    return undirected(edges.row, edges.col, edges.data, edges.shape[0])


def fit_graph(X: Any, spec: MetricSpec) -> GraphSpace:
    """Return the space of the training nodes, and record their edges and names in ``spec``."""
    if is_networkx(X):
        edges = networkx_edges(X, spec["params"].get("weight"))
        spec["columns"] = list(X.nodes)
    else:
        edges = read_edges(X)
    if edges.shape[0] != edges.shape[1]:
        raise ValueError(
            f"A graph is a square matrix, with a row and a column for each node, got shape "
            f"{edges.shape}. For a list of edges pass "
            "scipy.sparse.coo_array((lengths, (sources, targets)), shape=(n, n))."
        )
    spec["graph"] = _both_ways(edges)
    if not is_networkx(X):  # There an edge cannot have been stored by accident.
        warn_if_zero_edges(spec["graph"], is_boolean=edges.dtype == bool)
    space = GraphSpace(spec["graph"])
    space.dtype = coordinate_type(edges.dtype)
    space.labels = spec["columns"]
    space.check()
    return space


def _warn_if_edges_changed(
    graph: sparse.csr_array, sources: Array, targets: Array, lengths: Array
) -> None:
    """Warn if any of these edges between training nodes is not in the fitted ``graph``."""
    rows = np.concatenate([row_of_each_entry(graph), sources])
    ends = np.concatenate([graph.indices, targets])
    merged = by_rows(rows, ends, np.concatenate([graph.data, lengths]), graph.shape)
    if not same_entries(merged, graph):
        warn(
            "This graph has edges between training nodes that the fitted one lacks. Nodes are "
            "known by their names and keep their places. To use the new edges, call fit again."
        )


def _open_named_nodes(X: Any, spec: MetricSpec) -> GraphSpace:
    """Return the space of a NetworkX graph's nodes, which may be training nodes or new ones."""
    graph = spec["graph"]
    n_fitted = graph.shape[0]
    fitted_names = range(n_fitted) if spec["columns"] is None else spec["columns"]
    number_of = {name: number for number, name in enumerate(fitted_names)}
    nodes = np.array([number_of.get(name, -1) for name in X.nodes])

    edges = _both_ways(networkx_edges(X, spec["params"].get("weight")))
    rows = row_of_each_entry(edges)
    ends = nodes[edges.indices]
    is_old = (nodes[rows] >= 0) & (ends >= 0)
    _warn_if_edges_changed(graph, nodes[rows[is_old]], ends[is_old], edges.data[is_old])
    if np.array_equal(nodes, np.arange(n_fitted)):
        return GraphSpace(graph)
    is_link = (nodes[rows] < 0) & (ends >= 0)
    links = by_rows(rows[is_link], ends[is_link], edges.data[is_link], (len(nodes), n_fitted))
    return NewNodes(graph, links, nodes)


def open_nodes(X: Any, spec: MetricSpec, first_row: int = 0) -> GraphSpace:
    """Return the space of new nodes, given their edges, or of the training graph given again."""
    graph = spec["graph"]
    if X is graph:
        return GraphSpace(graph)
    if is_networkx(X):
        return _open_named_nodes(X, spec)
    n_fitted = graph.shape[0]
    edges = read_edges(X)
    if edges.shape[1] != n_fitted:
        raise ValueError(
            f"Expected each new node's edges to the {n_fitted} training nodes, of shape "
            f"(n_new, {n_fitted}), got shape {edges.shape}."
        )
    if edges.shape[0] == n_fitted and same_entries(_both_ways(edges), graph):
        space = GraphSpace(graph)
    else:
        links = by_rows(edges.row, edges.col, edges.data, edges.shape)
        space = NewNodes(graph, links, recognise_nodes(graph, links), first_row)
    space.dtype = coordinate_type(edges.dtype)
    return space
