"""Laying out a large connected graph from a bounded number of searches.

1. Choose pivots, and search from each of them.
2. Lay out the pivots, by the stress of all their pairs.
3. Start every node beside its nearest pivot, and lower the sparse stress.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial.distance import squareform

from ..._runtime.centre import robust_centre
from ..._runtime.progress import ProgressCallback
from ..._runtime.types import Array
from ..._spaces.base import Space
from ..._spaces.entries import undirected
from ..._spaces.graphs.space import GraphSpace
from ..._spaces.tables import as_table
from ..descent.base import Limits
from ..fit import Layout, fit_layout, turn_with_anchors
from ..placement.anchors import Anchors, place
from ..plan import Plan, plan_subset
from ..settings import Settings
from .pivots import Pivots, choose_pivots, nearest_pivots
from .sparse_stress import SparseStress

_JITTER = 0.1
"""As a share of a usual edge. It parts nodes that the pivots cannot tell apart."""

_LOOSER_TOL = 3
"""Times ``tol``. Later steps would move the nodes by less than a drawing shows."""


def fit_large(
    graph: sparse.csr_array, plan: Plan, rng: np.random.Generator, on_progress: ProgressCallback
) -> tuple[Layout, bool]:
    """Return a map without its stress, and whether sparse stress made it."""
    graph, merged_into = _merge_coincident(graph)
    representatives = _representatives(merged_into, plan.settings.is_fixed)
    settings = _for_nodes(plan.settings, representatives)
    space = GraphSpace(graph, connected=True)
    mass = np.bincount(merged_into).astype(np.float64)
    pivots = choose_pivots(space, mass, settings.is_fixed, plan.n_laid_out, rng)
    items = representatives[pivots.nodes]

    layout = _lay_out_pivots(space, pivots, _for_nodes(settings, pivots.nodes), rng)
    uses_sparse_stress = settings.metric_mds and len(pivots.nodes) < space.n
    if uses_sparse_stress:
        layout = _lay_out_all(graph, pivots, layout, settings, rng, on_progress)
    else:
        del pivots  # Placing measures the distances again, and two tables may not fit.
        layout = layout._replace(Y=place(space, layout.anchors))

    Y = layout.Y[merged_into]
    anchors: Anchors = {**layout.anchors, "items": items}
    if not settings.user_gave_start:
        Y = turn_with_anchors(Y, anchors, np.ones(len(Y)))
    return layout._replace(Y=Y, anchors=anchors), uses_sparse_stress


def _merge_coincident(graph: sparse.csr_array) -> tuple[sparse.csr_array, Array]:
    """Return the graph with nodes at distance zero as one, and what became of each node."""
    from scipy.sparse import csgraph

    edges = graph.tocoo()
    is_zero = edges.data == 0
    if not is_zero.any():
        return graph, np.arange(graph.shape[0])
    zero_edges = (edges.row[is_zero], edges.col[is_zero])
    coincident = sparse.coo_array((np.ones(is_zero.sum()), zero_edges), graph.shape)
    n_merged, merged_into = csgraph.connected_components(coincident, directed=False)
    merged = undirected(merged_into[edges.row], merged_into[edges.col], edges.data, n_merged)
    return merged, merged_into


def _representatives(merged_into: Array, is_fixed: Array | None) -> Array:
    """Return the node that stands for each merged one: its first fixed one, or else its first."""
    order = (
        np.arange(len(merged_into)) if is_fixed is None else np.argsort(~is_fixed, kind="stable")
    )
    _, firsts = np.unique(merged_into[order], return_index=True)
    return order[firsts]


def _for_nodes(settings: Settings, nodes: Array) -> Settings:
    """Return the settings with the start and the fixed mask of some nodes alone."""
    init = settings.init if isinstance(settings.init, str) else settings.init[nodes]
    is_fixed = None if settings.is_fixed is None else settings.is_fixed[nodes]
    return replace(settings, init=init, is_fixed=is_fixed)


def _lay_out_pivots(
    space: Space, pivots: Pivots, settings: Settings, rng: np.random.Generator
) -> Layout:
    """Return the map of the pivots alone, with all of them as its anchors."""
    if settings.metric_mds:
        condensed = squareform(pivots.distances[pivots.nodes], checks=False)
        table = as_table(space, condensed.astype(np.float64) * pivots.unit)
    else:
        # The ties must be those of the float64 distances by which the other nodes are placed.
        table = as_table(space.take(pivots.nodes))
    layout = fit_layout(table, plan_subset(table, settings), rng, mass=pivots.mass)
    anchors: Anchors = {
        **layout.anchors,
        "items": pivots.nodes,
        "places": layout.Y,
        "mass": pivots.mass,
    }
    return layout._replace(anchors=anchors)


def _local_pairs(
    graph: sparse.csr_array, pivots: Pivots, nearest: Array, rng: np.random.Generator
) -> sparse.csr_array:
    """Return the edges, and pairs two edges apart that keep a node's neighbours from piling up.

    ``nearest`` holds each node's nearest pivot.
    """
    edges = graph.tocoo(copy=False)
    degrees = np.diff(graph.indptr)
    # Each edge is joined to a random one that leaves the same node.
    partners = graph.indptr[edges.row] + rng.integers(degrees[edges.row])
    is_upper = edges.row < edges.col
    left = np.concatenate([edges.row[is_upper], edges.col])
    right = np.concatenate([edges.col[is_upper], edges.col[partners]])
    lengths = np.concatenate([edges.data[is_upper], edges.data + edges.data[partners]])

    via = nearest[left]
    detours = (pivots.distances[left, via] + pivots.distances[right, via]) * np.float64(pivots.unit)
    return undirected(left, right, np.minimum(lengths, detours), graph.shape[0])


def _lay_out_all(
    graph: sparse.csr_array,
    pivots: Pivots,
    pivot_layout: Layout,
    settings: Settings,
    rng: np.random.Generator,
    on_progress: ProgressCallback,
) -> Layout:
    """Return the map of all the nodes, by sparse stress."""
    unit = pivots.unit
    usual_edge = float(np.median(graph.data)) / unit
    nearest = nearest_pivots(pivots.distances, rng)
    # A pivot stands for the nodes round it, which are typically no nearer than this.
    radius = float(np.median(pivots.distances[np.arange(len(nearest)), nearest]))
    floor = radius if radius > 0 else usual_edge

    if settings.is_fixed is None:
        is_free = np.ones(len(nearest), bool)
        start = pivot_layout.Y[nearest]
    else:
        # Every node begins where the fit with fixed objects has put it.
        is_free = ~settings.is_fixed
        start = np.array(settings.init)
    origin = robust_centre(start)
    start = (start - origin) / unit
    start[is_free] += rng.normal(size=start[is_free].shape) * (_JITTER * usual_edge)

    anchors: Anchors = {**pivot_layout.anchors, "unit": unit, "floor": floor}
    if settings.is_fixed is None:
        anchors["places"] = pivot_layout.Y - origin
    else:
        anchors["places"] = start[pivots.nodes] * unit
    stress = SparseStress(anchors, pivots.distances, _local_pairs(graph, pivots, nearest, rng))
    limits = Limits(settings.max_iter, _LOOSER_TOL * settings.tol)
    solution = stress.minimise(start, pivots.nodes, is_free, limits, on_progress)

    Y = solution.Y * unit + origin
    anchors["places"] = Y[pivots.nodes]
    converged = solution.converged and pivot_layout.converged
    return pivot_layout._replace(Y=Y, anchors=anchors, n_iter=solution.n_iter, converged=converged)
