"""Reading edges from a sparse matrix of lengths, or from a NetworkX graph."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.types import Array
from ..entries import stored_entries
from ..foreign import is_from, is_networkx, refuse_unread_container
from ..frames import column_names, is_pandas

_LENGTHS = "If the edges have lengths, name that attribute in metric_params={'weight': ...}."
_FROM_IGRAPH = f"Pass X.to_networkx() with metric='shortest_path'. {_LENGTHS}"
_FROM_DENSE = (
    "For a matrix of edge lengths pass scipy.sparse.csr_array(np.nan_to_num(X, posinf=0)), "
    "in which zero, NaN and infinity are no edge. For one of strengths, pass "
    "scipy.sparse.csr_array(np.asarray(X) > 0)."
)


def refuse_graph_object(X: Any) -> None:
    """Refuse a graph of NetworkX or igraph under a metric that does not read graphs."""
    if is_networkx(X):
        raise TypeError("X is a NetworkX graph. To draw it, pass metric='shortest_path'.")
    if is_from(X, "igraph", "Graph"):
        raise TypeError(f"X is an igraph graph. {_FROM_IGRAPH}")


def _advice_on_edge_list(X: Any, n_columns: int) -> str:
    """Return the line that makes a graph of rows that each name two nodes."""
    names = column_names(X)
    if names is not None and is_pandas(X):
        attributes = ", edge_attr=True" if n_columns > 2 else ""
        return (
            f"For a list of edges pass networkx.from_pandas_edgelist(X, {names[0]!r}, "
            f"{names[1]!r}{attributes}, create_using=networkx.MultiGraph). {_LENGTHS}"
        )
    rows = "X" if names is None else "np.asarray(X)"
    if n_columns == 2:
        return f"For a list of edges pass networkx.from_edgelist({rows})."
    return (
        "For a list of edges with their lengths pass networkx.MultiGraph([(a, b, {'length': "
        f"float(c)}}) for a, b, c, *_ in {rows}]) and metric_params={{'weight': 'length'}}."
    )


def _how_to_convert(X: Any) -> str:
    """Return the line that makes a graph of X, judging by its type and shape what it is."""
    if is_from(X, "igraph", "Graph"):
        return _FROM_IGRAPH
    if isinstance(X, Mapping):
        return f"Pass networkx.Graph(X). {_LENGTHS}"
    shape: tuple[int, ...] = getattr(X, "shape", ())
    if isinstance(X, list | tuple) and X and hasattr(X[0], "__len__"):
        shape = len(X), len(X[0])
    if len(shape) != 2 or shape[1] < 2:
        return "For a list of edges pass networkx.from_edgelist(X)."
    n_rows, n_columns = shape
    as_edge_list = _advice_on_edge_list(X, n_columns)
    if n_rows != n_columns:
        return as_edge_list
    could_be_edge_list = n_columns <= 3
    return f"{_FROM_DENSE} {as_edge_list}" if could_be_edge_list else _FROM_DENSE


def _check_lengths(edges: sparse.coo_array, names: list[Any] | None = None) -> None:
    is_valid = np.isfinite(edges.data) & (edges.data >= 0)
    if is_valid.all():
        return
    first = is_valid.argmin()
    length = edges.data[first]
    if length < 0:
        cause = "a negative"
    elif np.isnan(length):
        cause = "a NaN"
    else:
        cause = "an infinite"
    ends = int(edges.row[first]), int(edges.col[first])
    shown = ends if names is None else (names[ends[0]], names[ends[1]])
    raise ValueError(
        f"The edge {shown!r} has {cause} length, {length}. "
        "Give it a finite length of zero or more, or remove it."
    )


def _edge_lengths(graph: Any, weight: Any) -> Array:
    if weight is None:
        return np.ones(graph.number_of_edges())
    lengths = []
    for source, target, attributes in graph.edges(data=True):
        length = attributes.get(weight)
        if not isinstance(length, Real):
            found = "no such attribute" if length is None else repr(length)
            raise ValueError(
                f"metric_params['weight'] is {weight!r}, but the edge {(source, target)!r} has "
                f"{found}. Give every edge a number, or leave it out for lengths of 1."
            )
        lengths.append(float(length))
    return np.array(lengths, np.float64)


def networkx_edges(graph: Any, weight: Any) -> sparse.coo_array:
    """Return a NetworkX graph's checked edges, with the nodes numbered in its own order.

    ``weight`` names the attribute that holds the lengths, and None makes them all 1.
    """
    names = list(graph.nodes)
    if not names:
        raise ValueError("The graph has 0 nodes, but at least one is needed.")
    number_of = {name: number for number, name in enumerate(names)}
    ends = [(number_of[source], number_of[target]) for source, target in graph.edges()]
    sources, targets = np.array(ends, np.intp).reshape(-1, 2).T
    shape = len(names), len(names)
    edges = sparse.coo_array((_edge_lengths(graph, weight), (sources, targets)), shape)
    _check_lengths(edges, names)
    return edges


def read_edges(X: Any) -> sparse.coo_array:
    """Return the checked entries of a sparse matrix. A zero is an edge, and an entry may repeat."""
    if not sparse.issparse(X):
        refuse_unread_container(X)
        raise TypeError(
            "metric='shortest_path' needs a NetworkX graph or a sparse matrix of edge lengths, "
            f"got {type(X).__name__}. {_how_to_convert(X)}"
        )
    edges = stored_entries(X, "Edge lengths")
    _check_lengths(edges)
    return edges
