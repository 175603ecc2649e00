"""The stress map of a graph: each component by itself, and all side by side."""

from typing import cast

import numpy as np

from ..._runtime.overflow import finite_coordinates
from ..._runtime.progress import ProgressCallback
from ..._runtime.types import Array
from ..._spaces.base import Graph, Space
from ..._spaces.tables import TableSpace
from ..fit import Layout
from ..placement.anchors import Anchors
from ..plan import Sizes, make_plan
from ..reporting import measure_stress
from ..settings import Settings
from .components import Component, fit_components, fit_connected, usual_length
from .packing import pack
from .placement import GraphMap


def fit_graph(
    space: Space,
    settings: Settings,
    rng: np.random.Generator,
    weights: TableSpace | None,
    on_progress: ProgressCallback,
) -> tuple[Layout, GraphMap]:
    """Return the map of a graph's nodes, and what places further nodes on it."""
    fit = _fit_disconnected if space.has_missing else _fit_whole
    layout, graph_map = fit(space, settings, rng, weights, on_progress)
    if settings.is_fixed is not None:
        # Changing units and back has rounded these.
        graph_map["places"][settings.is_fixed] = np.asarray(settings.init)[settings.is_fixed]
    # The model hands the embedding to its user, so the map keeps a copy of its own.
    Y = finite_coordinates(graph_map["places"].copy(), space.dtype)
    return layout._replace(Y=Y), graph_map


def _fit_whole(
    space: Space,
    settings: Settings,
    rng: np.random.Generator,
    weights: TableSpace | None,
    on_progress: ProgressCallback,
) -> tuple[Layout, GraphMap]:
    layout, _, uses_pivots = fit_connected(space.as_input(), settings, weights, rng, on_progress)
    if np.isnan(layout.stress):
        stress, is_estimate = measure_stress(
            space, layout.Y, settings, weights, rng, may_estimate=True
        )
        layout = layout._replace(stress=stress, is_estimate=is_estimate)
    return layout, GraphMap(places=layout.Y, parts=[layout.anchors], uses_pivots=[uses_pivots])


def _fit_disconnected(
    space: Space,
    settings: Settings,
    rng: np.random.Generator,
    weights: TableSpace | None,
    on_progress: ProgressCallback,
) -> tuple[Layout, GraphMap]:
    graph = space.as_input()
    labels = cast(Graph, space.graph).components
    components = fit_components(graph, labels, settings, weights, rng, on_progress)

    Y = np.empty((space.n, settings.n_components))
    parts: list[Anchors] = []
    shifts = _arrange(components, usual_length(graph), settings.is_fixed)
    for component, shift in zip(components, shifts, strict=True):
        Y[component.nodes] = component.layout.Y + shift
        anchors = component.layout.anchors
        items = component.nodes[anchors["items"]]
        parts.append({**anchors, "items": items, "places": anchors["places"] + shift})

    layouts = [component.layout for component in components]
    is_estimate = any(layout.is_estimate for layout in layouts)
    if settings.metric_mds or graph.nnz == 0:
        loss = sum(component.loss for component in components)
        normaliser = sum(component.normaliser for component in components)
        stress = settings.loss.measure(loss / normaliser if normaliser > 0 else 0.0)
    else:
        # Ranks run across the components, so the sums of those do not add up.
        plan = make_plan(Sizes.of(space, weights), settings)
        may_estimate = is_estimate or plan.estimates_stress
        stress, is_estimate = measure_stress(space, Y, settings, weights, rng, may_estimate)

    largest = int(np.bincount(labels).argmax())
    layout = Layout(
        Y=Y,
        anchors=parts[largest],
        stress=stress,
        is_estimate=is_estimate,
        n_iter=max(layout.n_iter for layout in layouts),
        converged=all(layout.converged for layout in layouts),
        by_start=layouts[largest].by_start,
    )
    uses_pivots = [component.uses_pivots for component in components]
    return layout, GraphMap(places=Y, parts=parts, uses_pivots=uses_pivots)


def _arrange(components: list[Component], gap: float, is_fixed: Array | None) -> Array:
    """Return the shift of each component, of shape (n_components, n_axes), that packs them all.

    Those that hold a fixed node stay where they are, and the others go beside them.
    """
    lows = np.array([component.layout.Y.min(axis=0) for component in components])
    highs = np.array([component.layout.Y.max(axis=0) for component in components])
    if is_fixed is None:
        shifts = pack(highs - lows, gap) - lows
        n_nodes = np.array([len(component.nodes) for component in components])
        return shifts - n_nodes @ shifts / n_nodes.sum()

    shifts = np.zeros(lows.shape)
    is_held = np.array([is_fixed[component.nodes].any() for component in components])
    if not is_held.all():
        corners = pack((highs - lows)[~is_held], gap)
        beside = lows[is_held].min(axis=0)
        beside[0] = highs[is_held, 0].max() + gap
        shifts[~is_held] = corners - corners.min(axis=0) + beside - lows[~is_held]
    return shifts
