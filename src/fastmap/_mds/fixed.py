"""Fits in which some objects stay at places that the user gives."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._runtime.sampling import uniform_sample
from .._runtime.small import is_small
from .._runtime.types import Array
from .._spaces.base import Space, positions_by_value
from .._spaces.containers import read_numbers
from .._spaces.labels import Labels, labels_along
from .alignment import best_motion
from .fit import Layout, fit_layout
from .gaps.completion import complete_space
from .placement.anchors import place
from .plan import MAX_ANCHORS, plan_subset
from .settings import Settings

_Extra = TypeVar("_Extra")

_DECIDING_SHARE = 0.5  # With this share of the objects fixed, they settle the map by themselves.


def _rows_named(fixed_labels: list[Any], objects: Labels, n_objects: int) -> Array:
    """Return the row of X for each label. Objects without labels go by their row numbers."""
    objects = range(n_objects) if objects is None else objects
    row_of = {label: row for row, label in enumerate(objects)}
    if len(row_of) < n_objects or len(set(fixed_labels)) < len(fixed_labels):
        raise ValueError(
            "The labels of X or of fixed repeat, so they cannot be matched. Give each row a "
            "label of its own, or pass fixed as an array with a row of NaN for each free object."
        )
    unknown = [label for label in fixed_labels if label not in row_of]
    if unknown:
        raise ValueError(
            f"fixed has a row {unknown[0]!r}, but no object has that label; the first is "
            f"{objects[0]!r}. Drop that row, or give X and fixed the same labels."
        )
    return np.array([row_of[label] for label in fixed_labels], np.intp)


def read_fixed(fixed: Any, shape: tuple[int, int], labels: Labels) -> Array | None:
    """Return the places of shape (n_objects, n_components), with NaN for the free objects.

    The result is None if no object is fixed.
    """
    if fixed is None or (hasattr(fixed, "__len__") and len(fixed) == 0):
        return None
    n_objects, n_components = shape
    fixed_labels = labels_along(fixed, 0)
    if isinstance(fixed, Mapping):
        fixed_labels = list(fixed)
        fixed = list(fixed.values())
    elif fixed_labels is not None and len(fixed_labels) == n_objects:
        # A default index that names no objects is row order, as in pd.DataFrame(model.embedding_).
        is_numbered = isinstance(fixed_labels, range) and set(fixed_labels) != set(labels or ())
        if is_numbered or list(fixed_labels) == list(labels or ()):
            fixed_labels = None
    values = np.array(read_numbers(fixed, ensure_2d=False), np.float64)

    n_rows = n_objects if fixed_labels is None else len(fixed_labels)
    if values.shape != (n_rows, n_components):
        raise ValueError(
            f"fixed must have shape {shape}, with a row of NaN for each free object, or be a "
            f"frame of {n_components} columns whose index names the fixed objects. "
            f"Got shape {values.shape}."
        )
    is_free = np.isnan(values).all(axis=1)
    is_bad = ~is_free & ~np.isfinite(values).all(axis=1)
    if is_bad.any():
        row = int(is_bad.argmax())
        name = row if fixed_labels is None else fixed_labels[row]
        raise ValueError(
            f"Row {name!r} of fixed is partly NaN, or infinite. "
            "Give all its coordinates, or make them all NaN to leave the object free."
        )
    if is_free.all():
        return None
    if fixed_labels is None:
        return values
    places = np.full(shape, np.nan)
    places[_rows_named(list(fixed_labels), labels, n_objects)] = values
    return places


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
