"""Laying out the connected components of a graph, each by itself."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._losses.measures import Measure, affordable_pairs
from ..._runtime.progress import ProgressCallback
from ..._runtime.small import is_small
from ..._runtime.types import Array
from ..._spaces.base import Space, count_pairs, positions_by_value
from ..._spaces.graphs.path_kernels import Adjacency
from ..._spaces.graphs.space import GraphSpace, split
from ..._spaces.tables import TableSpace, as_table
from ..fit import Layout, fit_layout
from ..plan import MAX_TINY_COMPONENT, Route, plan_fit
from ..settings import Settings
from .hops import count_all_hops
from .large import fit_large
from .tiny import fit_tiny

_FLOAT32_INTEGERS = 2**24
"""Every whole number below this is exact in float32."""


class Component(NamedTuple):
    """The map of one component."""

    nodes: Array
    """Their numbers in the whole graph."""
    layout: Layout
    uses_pivots: bool
    """Whether it was laid out by sparse stress."""
    loss: float
    """The sum over its pairs, with lengths in the whole graph's `usual_length`."""
    normaliser: float
    """The same with all its nodes in one place. A non-metric fit uses neither."""


def usual_length(graph: sparse.csr_array) -> float:
    """Return the median of the edges that have a length, or 1 if none has."""
    lengths = graph.data[graph.data > 0]
    return float(np.median(lengths)) if len(lengths) else 1.0


def _tabulate(space: Space, graph: sparse.csr_array) -> TableSpace:
    """Return all distances; in float32 if that holds them exactly, as it does counts of edges."""
    lengths = graph.data
    are_whole = (lengths == np.rint(lengths)).all()
    dtype = np.float32 if are_whole and lengths.sum() < _FLOAT32_INTEGERS else np.float64
    if not is_small(space.n) and (lengths == lengths[0]).all():
        distances = count_all_hops(graph).astype(dtype, copy=False)
        if lengths[0] != 1:
            np.multiply(distances, lengths[0], out=distances)
    else:
        distances = space.condensed(1.0, dtype)
    table = as_table(space, distances)
    table.dtype = np.float64
    table.noise = float(np.finfo(np.float64).eps)
    return table


def fit_connected(
    graph: sparse.csr_array,
    settings: Settings,
    weights: TableSpace | None,
    rng: np.random.Generator,
    on_progress: ProgressCallback,
) -> tuple[Layout, Space, bool]:
    """Return a map, the space in which it is cheapest to measure, and whether it uses pivots.

    The stress is NaN if the fit has not seen all the pairs.
    """
    space = GraphSpace(graph, connected=True)
    plan = plan_fit(space, settings, weights)
    if plan.route is Route.PIVOTS:
        layout, uses_pivots = fit_large(graph, plan, rng, on_progress)
        return layout._replace(stress=np.nan, is_estimate=True), space, uses_pivots
    table = _tabulate(space, graph)
    layout = fit_layout(table, plan, rng, weights, on_progress=on_progress)
    # The edges of a new node get their full weight, as those of the fitted nodes have.
    anchors = layout.anchors
    anchors["floor"] = min(anchors["floor"], usual_length(graph) / anchors["unit"])
    return layout, table, False


def _settings_of(nodes: Array, settings: Settings, n_nodes: int) -> Settings:
    """Return the settings of one component, in a graph of ``n_nodes``."""
    is_fixed = None
    if settings.is_fixed is not None and settings.is_fixed[nodes].any():
        is_fixed = settings.is_fixed[nodes]
    init = settings.init
    if not isinstance(init, str):
        is_usable = is_fixed is not None or np.ptp(init[nodes], axis=0).any()
        init = init[nodes] if is_usable else "classical"
    return replace(settings, init=init, is_fixed=is_fixed, share=len(nodes) / n_nodes)


def _descend_together(n_nodes: int, settings: Settings, weights: TableSpace | None) -> bool:
    """Say whether `fit_tiny` lays out the components of this size."""
    if settings.metric_mds and weights is None and settings.solver != "newton":
        return n_nodes <= MAX_TINY_COMPONENT
    # An edge or a triangle has a perfect map, which is then the best by any measure.
    is_free = settings.is_fixed is None
    return is_free and weights is None and n_nodes <= min(3, settings.n_components + 1)


def fit_components(
    graph: sparse.csr_array,
    labels: Array,
    settings: Settings,
    weights: TableSpace | None,
    rng: np.random.Generator,
    on_progress: ProgressCallback,
) -> list[Component]:
    """Return the map of each component, in the order of their ``labels``, of shape (n_nodes,)."""
    unit = usual_length(graph)

    def fit(nodes: Array, edges: Adjacency) -> Component:
        n_nodes = len(nodes)
        subgraph = sparse.csr_array((edges.lengths, edges.ends, edges.starts), (n_nodes, n_nodes))
        own_settings = _settings_of(nodes, settings, len(labels))
        own_weights = None if weights is None else weights.take(nodes)
        layout, space, uses_pivots = fit_connected(
            subgraph, own_settings, own_weights, rng, on_progress
        )
        if not settings.metric_mds:
            return Component(nodes, layout, uses_pivots, 0.0, 0.0)

        n_pairs = count_pairs(n_nodes)
        n_measured = min(n_pairs, affordable_pairs(space)) if layout.is_estimate else n_pairs
        measure = Measure(space, layout.Y, settings.loss, own_weights)
        measure.unit = unit
        measure.over_sample(n_measured, rng)
        factor = n_pairs / max(n_measured, 1)
        loss = factor * measure.errors.sum()
        return Component(nodes, layout, uses_pivots, loss, factor * measure.norm)

    pieces = list(split(graph, labels))
    sizes = np.bincount(labels)
    fitted: dict[int, Component] = {}
    for same_size in positions_by_value(sizes):
        if not _descend_together(sizes[same_size[0]], settings, weights):
            continue
        nodes = np.array([pieces[label][0] for label in same_size])
        for label, tiny in zip(same_size, fit_tiny(graph, nodes, settings, unit, rng), strict=True):
            own_nodes = pieces[label][0]
            fitted[label] = Component(own_nodes, tiny.layout, False, tiny.loss, tiny.normaliser)
    return [fitted.get(label) or fit(*piece) for label, piece in enumerate(pieces)]
