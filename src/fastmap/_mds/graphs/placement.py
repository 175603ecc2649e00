"""Placing nodes on the map of a graph."""

from typing import TypedDict, cast

import numpy as np
from scipy import sparse

from ..._runtime.centre import robust_centre
from ..._runtime.overflow import finite_coordinates
from ..._runtime.types import Array
from ..._spaces.base import Graph, Space, positions_by_value
from ..._spaces.graphs.space import nearest_ends
from ..descent.base import CLEAR_WIN
from ..placement.anchors import Anchors, place
from .sparse_stress import SparseStress

_STEPS = 40
"""Of majorisation. A node starts beside a neighbour, and has only an edge's length to go."""


class GraphMap(TypedDict):
    """What a stress model keeps of a graph's map."""

    places: Array
    """Of shape (n_nodes, n_axes)."""
    parts: list[Anchors]
    """The anchors of each component: all its nodes, or the pivots of a large one."""
    uses_pivots: list[bool]
    """Whether each component was laid out by sparse stress."""


def _shortest_edges(edges: sparse.csr_array) -> Array:
    """Return the least length in each row. Every row must have an edge."""
    return np.minimum.reduceat(edges.data, edges.indptr[:-1])


def _place_by_sparse_stress(space: Space, pivots: Anchors, places: Array) -> Array:
    """Give each new node the terms that the fitted ones had: its edges, and the pivots."""
    unit = pivots["unit"]
    edges = cast(Graph, space.graph).edges()
    D = space.distances_to(pivots["items"], unit, np.float32)(slice(None))
    origin = robust_centre(pivots["places"])
    centred = pivots["places"] - origin
    stress = SparseStress({**pivots, "places": centred}, D, edges)
    neighbours = np.array((places - origin).T / unit, np.float32, order="C")

    def descend(x: Array) -> tuple[Array, Array]:
        for _ in range(_STEPS):
            x -= stress.evaluate(x, neighbours).gradient / stress.stiffness
        found = stress.evaluate(x, neighbours)
        return x, found.with_pivots + found.along_edges

    # A node starts on either side of its nearest neighbour. The sides lie across the map,
    # because no descent leaves a flat one.
    home = np.ascontiguousarray(neighbours[:, nearest_ends(edges)], np.float64)
    across = np.linalg.eigh(np.atleast_2d(np.cov(centred.T / unit)))[1][:, 0]
    offsets = np.outer(across, _shortest_edges(edges) / unit)
    one_side, one_loss = descend(home + offsets)
    other_side, other_loss = descend(home - offsets)
    x = np.where(other_loss < (1 - CLEAR_WIN) * one_loss, other_side, one_side)
    return x.T * unit + origin


def _place_new_nodes(space: Space, fitted: GraphMap) -> Array:
    """Place nodes that the map does not have. Each joins the component of its shortest edge."""
    graph = cast(Graph, space.graph)
    edges = graph.edges()
    # A node with an edge of length zero stays at that neighbour's place.
    Y = fitted["places"][nearest_ends(edges)]
    apart = np.flatnonzero(_shortest_edges(edges) > 0)
    for group in positions_by_value(graph.components[apart]):
        rows = apart[group]
        component = graph.components[rows[0]]
        anchors = fitted["parts"][component]
        if fitted["uses_pivots"][component]:
            Y[rows] = _place_by_sparse_stress(space.take(rows), anchors, fitted["places"])
        else:
            Y[rows] = place(space.take(rows), anchors)
    return Y


def place_nodes(space: Space, fitted: GraphMap) -> Array:
    """Return coordinates of shape (n_nodes, n_axes). A fitted node goes back to its own place."""
    fitted_nodes = space.items(slice(None))
    Y = fitted["places"][fitted_nodes]
    new = np.flatnonzero(fitted_nodes < 0)
    if len(new):
        Y[new] = _place_new_nodes(space.take(new), fitted)
    return finite_coordinates(Y, space.dtype)
