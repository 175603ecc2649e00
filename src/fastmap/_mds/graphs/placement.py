"""Placing nodes on the map of a graph."""

from typing import TypedDict, cast

import numpy as np

from ..._runtime.overflow import finite_coordinates
from ..._runtime.types import Array
from ..._spaces.base import Graph, Space, positions_by_value
from ..._spaces.graphs.space import nearest_ends
from ..placement.anchors import Anchors, place
from .sparse_stress import SparseStress

_STEPS = 40  # Of majorisation, from a neighbour's place: it has only an edge's length to go.


class GraphMap(TypedDict):
    """What a stress model keeps of a graph's map."""

    places: Array
    parts: list[Anchors]
    """Those of each component: all its nodes, or the pivots of a large one."""


def _by_pivots(space: Space, pivots: Anchors, places: Array) -> Array:
    """Give each new node the terms that the fitted ones had: its edges, and the pivots."""
    unit, edges = pivots["unit"], cast(Graph, space.graph).edges()
    D = space.distances_to(pivots["items"], unit, np.float32)(slice(None))
    terms, neighbours = (
        SparseStress(pivots, D, edges),
        np.array(places.T / unit, np.float32, order="C"),
    )
    x = np.ascontiguousarray(neighbours[:, nearest_ends(edges)], np.float64)
    for _ in range(_STEPS):
        x -= terms.evaluate(x, neighbours)[-1] / terms.stiffness
    return x.T * unit


def place_nodes(space: Space, fitted: GraphMap) -> Array:
    """Return the fitted nodes' own places. A new one joins the component of its shortest edge."""
    own, components = space.items(slice(None)), cast(Graph, space.graph).components
    Y, new = fitted["places"][own], np.flatnonzero(own < 0)
    if len(new):
        edges = cast(Graph, space.graph).edges()[new]
        touching = np.minimum.reduceat(edges.data, edges.indptr[:-1]) == 0
        Y[new[touching]], new = fitted["places"][nearest_ends(edges)[touching]], new[~touching]
    for group in positions_by_value(components[new]):
        rows, anchors = new[group], fitted["parts"][components[new[group[0]]]]
        # Where anchors stand for other nodes too, a node's neighbours may be none of them.
        are_pivots = anchors["mass"].max() > 1
        if are_pivots and anchors["curve"] is None:
            Y[rows] = _by_pivots(space.take(rows), anchors, fitted["places"])
        else:
            Y[rows] = place(space.take(rows), anchors)
    return finite_coordinates(Y, space.dtype)
