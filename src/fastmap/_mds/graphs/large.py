"""Laying out a large connected graph from a bounded number of searches."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import squareform

from ..._fastmap.fit import PivotSearch, fit_fastmap
from ..._runtime.progress import ProgressCallback
from ..._runtime.sampling import importance_sample
from ..._runtime.threads import chunk_slices, map_chunks
from ..._runtime.types import Array
from ..._spaces.base import Space
from ..._spaces.cost import BLOCK
from ..._spaces.graphs.edges import undirected
from ..._spaces.graphs.space import GraphSpace
from ..._spaces.tables import as_table
from ..descent.base import Limits
from ..fit import Layout, fit_layout, turn_with_anchors
from ..placement.anchors import Anchors, place
from ..plan import Plan, plan_subset
from .sparse_stress import SparseStress

_ROUGH_AXES = 3  # Of the FastMap over which the pivots are spread evenly.
_TIED = 1e-3  # Pivots whose distances differ by this share are equally near.
_CROWDED = 4  # Times a pivot's share of the nodes, which evenly spread ones seldom reach.
_JITTER = 0.1  # Of a usual edge. It parts nodes that the pivots cannot tell apart.
_STEP_TOLERANCES = 3  # Later steps move nodes by less than a drawing shows.


def _contracted(graph: sparse.csr_array) -> tuple[sparse.csr_array, Array]:
    """Return the graph with nodes at distance zero as one, and what became of each node."""
    edges = graph.tocoo()
    zero = edges.data == 0
    if not zero.any():
        return graph, np.arange(graph.shape[0])
    joined = sparse.coo_array((zero[zero], (edges.row[zero], edges.col[zero])), graph.shape)
    n, slots = connected_components(joined, directed=False)
    return undirected(slots[edges.row], slots[edges.col], edges.data, n), slots


def _local_pairs(
    graph: sparse.csr_array, D: Array, nearest: Array, unit: float, rng: np.random.Generator
) -> sparse.csr_array:
    """Return the edges, and pairs two edges apart that keep a node's neighbours from piling up."""
    edges = graph.tocoo(copy=False)
    other = graph.indptr[edges.row] + rng.integers(np.diff(graph.indptr)[edges.row])
    once = edges.row < edges.col
    a, b = np.r_[edges.row[once], edges.col], np.r_[edges.col[once], edges.col[other]]
    lengths = np.r_[edges.data[once], edges.data + edges.data[other]]
    pivot = nearest[a]  # A way round by it may be shorter.
    return undirected(
        a, b, np.minimum(lengths, (D[a, pivot] + D[b, pivot]) * np.float64(unit)), len(D)
    )


def _nearest_pivots(D: Array, rng: np.random.Generator) -> Array:
    """Return each node's nearest pivot. Ties go at random, or all a hub's leaves would pile up."""
    luck = 1 + _TIED * rng.random((max(1, BLOCK // D.shape[1]), D.shape[1]), np.float32)

    def work(rows: slice) -> Array:
        return (D[rows] * luck[: rows.stop - rows.start]).argmin(axis=1)

    nearest = np.concatenate(map_chunks(work, chunk_slices(len(D), len(luck))))
    # A hub that is itself a pivot is nearest to all its leaves, so they go by the next ones.
    crowded = np.bincount(nearest, minlength=D.shape[1]) > _CROWDED * len(D) / D.shape[1]
    if not crowded.any():
        return nearest
    luck[:, crowded] = len(D)
    return np.concatenate(map_chunks(work, chunk_slices(len(D), len(luck))))


def _search_pivots(
    space: Space, mass: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array, float, Array]:
    """Return the pivots, their masses, a unit, and every node's distances to them in it."""
    rough = fit_fastmap(space, PivotSearch(_ROUGH_AXES), rng)[1]
    unit = float(np.ptp(rough)) or 1.0
    rows, chance = importance_sample(mass, count, rng, rough / unit)
    D = np.empty((space.n, len(rows)), np.float32)

    def fill(columns: slice) -> None:
        distances_of = space.distances_to(rows[columns], unit, np.float32)
        space.map(lambda part: np.copyto(D[part, columns], distances_of(part)), len(rows))

    for columns in chunk_slices(len(rows), space.cost.max_items):
        fill(columns)
    return rows, mass[rows] / chance, unit, D


def fit_large(
    graph: sparse.csr_array,
    plan: Plan,
    rng: np.random.Generator,
    on_progress: ProgressCallback,
) -> Layout:
    """Map some pivots exactly, and then every node by sparse stress. The stress is not reported."""
    settings = plan.settings
    graph, slots = _contracted(graph)
    space, nodes = GraphSpace(graph, connected=True), np.unique(slots, return_index=True)[1]
    rows, mass, unit, D = _search_pivots(
        space, np.bincount(slots).astype(np.float64), plan.n_laid_out, rng
    )
    if settings.metric_mds:
        table = as_table(space, squareform(D[rows], checks=False).astype(np.float64) * unit)
    else:  # Ties must be those of the distances that placing will see.
        table = as_table(space.take(rows))
    init = settings.init if isinstance(settings.init, str) else settings.init[nodes[rows]]
    layout = fit_layout(table, plan_subset(table, replace(settings, init=init)), rng, mass=mass)
    pivots: Anchors = {**layout.anchors, "items": rows, "places": layout.Y, "mass": mass}
    if not settings.metric_mds or len(rows) == space.n:
        del D
        Y = place(space, pivots)
    else:
        nearest = _nearest_pivots(D, rng)
        # A pivot stands for the nodes round it, which are no nearer than this.
        floor = (
            float(np.median(D[np.arange(len(D)), nearest])) or float(np.median(graph.data)) / unit
        )
        pivots = {**pivots, "unit": unit, "floor": floor}
        start = layout.Y[nearest] / unit
        start += rng.normal(size=start.shape) * (_JITTER * np.median(graph.data) / unit)
        terms = SparseStress(pivots, D, _local_pairs(graph, D, nearest, unit, rng))
        limits = Limits(settings.max_iter, _STEP_TOLERANCES * settings.tol)
        solution = terms.minimise(start, rows, limits, on_progress)
        Y = solution.Y * unit
        pivots["places"] = Y[rows]
        layout = layout._replace(
            n_iter=solution.n_iter, converged=solution.converged and layout.converged
        )
    Y = Y[slots]
    if isinstance(init, str):
        Y = turn_with_anchors(Y, pivots, np.ones(len(Y)))
    return layout._replace(Y=Y, anchors={**pivots, "items": nodes[rows]})
