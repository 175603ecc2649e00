"""The stress map of a graph: each component by itself, and all side by side."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from ..._losses.measures import Measure, affordable_pairs
from ..._runtime.overflow import finite_coordinates
from ..._runtime.progress import ProgressCallback
from ..._runtime.types import Array
from ..._spaces.base import Graph, Space, count_pairs
from ..._spaces.graphs.paths import Adjacency
from ..._spaces.graphs.space import GraphSpace, split
from ..._spaces.tables import TableSpace, as_table
from ..fit import Layout, fit_layout
from ..placement.anchors import Anchors
from ..plan import MAX_MEASURED_RANKS, Route, plan_fit
from ..reporting import measure_stress
from ..settings import Settings
from .large import fit_large
from .packing import pack
from .placement import GraphMap

_REPEATS = 32  # Components up to this size often repeat, and are laid out once.


class _Part(NamedTuple):
    """A component's map, and its sums over all its pairs."""

    layout: Layout
    loss: float = 0.0
    norm: float = 0.0


def _table(space: Space, lengths: Array) -> TableSpace:
    """Return all distances; in float32 if that holds them exactly, as it does counts of edges."""
    whole = (lengths == np.rint(lengths)).all() and lengths.sum() < 2**24
    table = as_table(space, space.condensed(1.0, np.float32 if whole else np.float64))
    table.dtype, table.noise = np.float64, float(np.finfo(np.float64).eps)
    return table


def _fit_connected(
    graph: sparse.csr_array,
    settings: Settings,
    weights: TableSpace | None,
    rng: np.random.Generator,
    on_progress: ProgressCallback,
) -> tuple[Layout, Space]:
    """Return a map, and the space in which it is cheapest to measure."""
    space = GraphSpace(graph, connected=True)
    plan = plan_fit(space, settings, weights)
    if plan.route is Route.PIVOTS:
        return fit_large(graph, plan, rng, on_progress)._replace(is_estimate=True), space
    table = _table(space, graph.data)
    return fit_layout(table, plan, rng, weights, on_progress=on_progress), table


class _Components:
    """Lays out the components of one graph."""

    def __init__(
        self,
        settings: Settings,
        weights: TableSpace | None,
        gap: float,
        rng: np.random.Generator,
        on_progress: ProgressCallback,
    ) -> None:
        self._settings, self._weights, self._gap = settings, weights, gap
        self._rng, self._on_progress = rng, on_progress
        self._seen: dict[bytes, _Part] = {}

    def _fit(self, nodes: Array, edges: Adjacency, share: float) -> _Part:
        n, settings = len(nodes), replace(self._settings, share=share)
        if not isinstance(settings.init, str):
            init = settings.init[nodes]
            settings = replace(settings, init=init if np.ptp(init, axis=0).any() else "classical")
        weights = None if self._weights is None else self._weights.take(nodes)
        graph = sparse.csr_array(edges[::-1], (n, n))
        layout, space = _fit_connected(graph, settings, weights, self._rng, self._on_progress)
        if not settings.metric_mds:  # Ranks run across the components, so their sums do not add.
            return _Part(layout)
        measure = Measure(space, layout.Y, settings.loss, weights)
        measure.unit = self._gap  # The same for all, so that their sums can be added.
        budget = min(count_pairs(n), affordable_pairs(space) if layout.is_estimate else n * n)
        measure.over_sample(budget, self._rng)
        factor = count_pairs(n) / max(budget, 1)
        return _Part(layout, factor * measure.errors.sum(), factor * measure.norm)

    def part(self, nodes: Array, edges: Adjacency, share: float) -> _Part:
        if (
            len(nodes) > _REPEATS
            or self._weights is not None
            or not isinstance(self._settings.init, str)
        ):
            return self._fit(nodes, edges, share)
        key = b"".join(array.tobytes() for array in edges)
        if key not in self._seen:
            self._seen[key] = self._fit(nodes, edges, share)
        return self._seen[key]


def fit_graph(
    space: Space,
    settings: Settings,
    rng: np.random.Generator,
    weights: TableSpace | None,
    on_progress: ProgressCallback,
) -> tuple[Layout, GraphMap]:
    """Return the map of a space that has `components`, and what places further nodes on it."""
    graph = space.as_input()
    if not space.has_missing:
        layout = _fit_connected(graph, settings, weights, rng, on_progress)[0]
        if layout.is_estimate:
            stress, is_estimate = measure_stress(
                space, layout.Y, settings, weights, rng, may_estimate=True
            )
            layout = layout._replace(stress=stress, is_estimate=is_estimate)
        Y = finite_coordinates(layout.Y, space.dtype)
        return layout._replace(Y=Y), {"places": layout.Y.copy(), "parts": [layout.anchors]}

    gap = float(np.median(graph.data[graph.data > 0])) if graph.data.any() else 1.0
    components = _Components(settings, weights, gap, rng, on_progress)
    pieces = list(split(graph, cast(Graph, space.graph).components))
    parts = [components.part(nodes, edges, len(nodes) / space.n) for nodes, edges in pieces]
    layouts = [part.layout for part in parts]
    lows = np.array([layout.Y.min(axis=0) for layout in layouts])
    sizes = np.array([layout.Y.max(axis=0) for layout in layouts]) - lows
    shifts = pack(sizes, gap) - lows
    counts = np.array([len(nodes) for nodes, _ in pieces])
    shifts -= counts @ shifts / space.n
    Y = np.empty((space.n, settings.n_components))
    anchors: list[Anchors] = []
    for (nodes, _), layout, shift in zip(pieces, layouts, shifts, strict=True):
        Y[nodes], own = layout.Y + shift, layout.anchors
        anchors.append({**own, "items": nodes[own["items"]], "places": own["places"] + shift})

    is_estimate = any(layout.is_estimate for layout in layouts)
    if settings.metric_mds or not graph.nnz:
        ratio = sum(part.loss for part in parts) / (sum(part.norm for part in parts) or 1.0)
        stress = settings.loss.measure(ratio)
    else:
        has_many_ranks = count_pairs(space.n) > MAX_MEASURED_RANKS
        may_estimate = is_estimate or has_many_ranks or settings.solver == "sampled"
        stress, is_estimate = measure_stress(space, Y, settings, weights, rng, may_estimate)
    largest = int(counts.argmax())
    n_iter = max(layout.n_iter for layout in layouts)
    converged = all(layout.converged for layout in layouts)
    Y, fitted = finite_coordinates(Y, space.dtype), GraphMap(places=Y.copy(), parts=anchors)
    by_start = layouts[largest].by_start
    return Layout(Y, anchors[largest], stress, is_estimate, n_iter, converged, by_start), fitted
