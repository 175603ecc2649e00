"""Fits in which some objects stay at places that the user gives."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..._runtime.sampling import uniform_sample
from ..._runtime.small import is_small
from ..._runtime.types import Array
from ..._spaces.base import Space, positions_by_value
from ..alignment import best_motion
from ..fit import Layout, fit_layout
from ..gaps.completion import complete_space
from ..placement.anchors import place
from ..plan import MAX_ANCHORS, plan_subset
from ..settings import Settings

_Extra = TypeVar("_Extra")

_DECIDING_SHARE = 0.5  # With this share of the objects fixed, they settle the map by themselves.


def _placed_among_fixed(
    space: Space, places: Array, settings: Settings, rng: np.random.Generator
) -> Array:
    """Return each free object where ``transform`` would put it on the map of the fixed ones.

    The space has no missing distances.
    """
    is_free = np.isnan(places[:, 0])
    anchor_rows = np.flatnonzero(~is_free)
    anchor_rows = anchor_rows[uniform_sample(len(anchor_rows), MAX_ANCHORS, rng)]
    anchor_space = space.take(anchor_rows)
    anchor_settings = replace(
        settings, init=places[anchor_rows], is_fixed=np.ones(len(anchor_rows), bool), n_init=1
    )
    plan = plan_subset(anchor_space, anchor_settings)
    # Nothing moves: this fit only builds the anchors. Passing a mass skips measuring the stress.
    anchors = fit_layout(anchor_space, plan, rng, mass=np.ones(len(anchor_rows))).anchors
    Y = places.copy()
    Y[is_free] = place(space.take(np.flatnonzero(is_free)), anchors)
    return Y


def _components(space: Space) -> list[Array]:
    """Return the rows of each part of the map that can move by itself."""
    if space.graph is None:
        return [np.arange(space.n)]
    return positions_by_value(space.graph.components)


def _aligned(Y: Array, places: Array, space: Space, may_scale: bool) -> Array:
    """Return a free map with each component moved on to its fixed objects."""
    Y = Y.astype(np.float64)
    for rows in _components(space):
        fixed_rows = rows[~np.isnan(places[rows, 0])]
        if len(fixed_rows):
            Y[rows] = best_motion(Y[fixed_rows], places[fixed_rows], may_scale).apply(Y[rows])
    return Y


def _starts(
    fit: Callable[[Settings], tuple[Layout, Any]],
    space: Space,
    weights: Space | None,
    places: Array,
    settings: Settings,
    rng: np.random.Generator,
) -> list[Array]:
    """Return one or two starts, each of shape (n_objects, n_components).

    One is the free map, moved on to the fixed objects; it suits a few beacons. The other
    places each free object among the fixed ones; it suits additions to an earlier map, which
    may lie in another minimum than the free one.
    """
    is_fixed = ~np.isnan(places[:, 0])
    components = _components(space)
    # With no more fixed objects than axes, the others could each take a different mirror image.
    placeable = [rows for rows in components if is_fixed[rows].sum() > settings.n_components]
    starts = []
    Y = places.copy()
    if len(placeable) < len(components) or is_fixed.mean() < _DECIDING_SHARE:
        free_layout, _ = fit(settings)
        Y = _aligned(free_layout.Y, places, space, may_scale=not settings.metric_mds)
        starts.append(Y.copy())
    if not placeable:
        return starts

    complete = space.uncompiled() if is_small(space.n) else space
    if space.graph is None and (weights is not None or space.has_missing):
        complete, _ = complete_space(space, weights, rng)
    for rows in placeable:
        if not is_fixed[rows].all():
            Y[rows] = _placed_among_fixed(complete.take(rows), places[rows], settings, rng)
    return [*starts, Y]


def fit_with_fixed(
    fit: Callable[[Settings], tuple[Layout, _Extra]],
    space: Space,
    weights: Space | None,
    places: Array,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Layout, _Extra]:
    """Return the best result of ``fit`` with the fixed objects at their ``places``.

    ``places`` has shape (n_objects, n_components), with a row of NaN for each free object.
    ``fit`` returns a layout and a second value, which is passed through.
    """
    is_fixed = ~np.isnan(places[:, 0])
    if isinstance(settings.init, str):
        starts = _starts(fit, space, weights, places, settings, rng)
    else:
        starts = [settings.init]

    results = []
    for start in starts:
        init = np.where(is_fixed[:, np.newaxis], places, start)
        results.append(fit(replace(settings, init=init, is_fixed=is_fixed, n_init=1)))
    stresses = np.array([layout.stress for layout, _ in results])
    layout, extra = results[stresses.argmin()]
    layout.Y[is_fixed] = places[is_fixed]  # Changing units and back has rounded them.
    return layout._replace(by_start=stresses - stresses.min()), extra
