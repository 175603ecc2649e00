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
from .._spaces.labels import Labels, is_numbering, labels_along
from .alignment import best_motion
from .fit import Layout, fit_layout
from .gaps.completion import complete_space
from .placement.anchors import place
from .plan import MAX_ANCHORS, plan_subset
from .settings import Settings

_Extra = TypeVar("_Extra")


def _rows_named(given: list[Any], objects: Labels, n_objects: int) -> Array:
    """Return the row of X for each label. Objects without labels go by their row numbers."""
    objects = range(n_objects) if objects is None else objects
    row_of = {label: row for row, label in enumerate(objects)}
    if len(row_of) < n_objects or len(set(given)) < len(given):
        raise ValueError(
            "The labels of X or of fixed repeat, so they cannot be matched. Give each row a "
            "label of its own, or pass fixed as an array with a row of NaN for each free object."
        )
    unknown = [label for label in given if label not in row_of]
    if unknown:
        raise ValueError(
            f"fixed has a row {unknown[0]!r}, but no object has that label; the first is "
            f"{objects[0]!r}. Drop that row, or give X and fixed the same labels."
        )
    return np.array([row_of[label] for label in given], np.intp)


def read_fixed(fixed: Any, shape: tuple[int, int], labels: Labels) -> Array | None:
    """Return the places of shape (n_objects, n_components), with NaN for the free objects.

    The result is None if no object is fixed.
    """
    if fixed is None or (hasattr(fixed, "__len__") and len(fixed) == 0):
        return None
    n_objects, n_components = shape
    given = labels_along(fixed, 0)
    if isinstance(fixed, Mapping):
        given = list(fixed)
        fixed = list(fixed.values())
    elif given is not None and len(given) == n_objects:
        # A frame made from a plain result is numbered, whatever the objects were called.
        is_in_order = is_numbering(given) or (labels is not None and list(given) == list(labels))
        given = None if is_in_order else given
    values = np.array(read_numbers(fixed, False), np.float64)

    n_rows = n_objects if given is None else len(given)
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
        raise ValueError(
            f"Row {row if given is None else given[row]!r} of fixed is partly NaN, or infinite. "
            "Give all its coordinates, or make them all NaN to leave the object free."
        )
    if is_free.all():
        return None
    if given is None:
        return values
    places = np.full(shape, np.nan)
    places[_rows_named(list(given), labels, n_objects)] = values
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
    held = replace(
        settings, init=places[anchor_rows], is_fixed=np.ones(len(anchor_rows), bool), n_init=1
    )
    mass = np.ones(len(anchor_rows))
    anchors = fit_layout(anchor_space, plan_subset(anchor_space, held), rng, mass=mass).anchors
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
        held = rows[~np.isnan(places[rows, 0])]
        if len(held):
            Y[rows] = best_motion(Y[held], places[held], may_scale).apply(Y[rows])
    return Y


def fit_with_fixed(
    fit: Callable[[Settings], tuple[Layout, _Extra]],
    space: Space,
    weights: Space | None,
    places: Array,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Layout, _Extra]:
    """Return the better result of ``fit`` from two starts, with the fixed objects at ``places``.

    One start is the free map, moved on to the fixed objects; it suits a few beacons. The other
    places each free object among the fixed ones; it suits additions to an earlier map, which
    may lie in another minimum than the free one.
    """
    is_fixed = ~np.isnan(places[:, 0])
    components = _components(space)
    starts = []
    if not isinstance(settings.init, str):
        starts.append(settings.init)
    else:
        # With no more fixed objects than axes, the others could each take a different mirror image.
        is_pinned = [is_fixed[rows].sum() > settings.n_components for rows in components]
        Y = places.copy()
        if not all(is_pinned) or is_fixed.mean() < 0.5:
            Y = _aligned(fit(settings)[0].Y, places, space, may_scale=not settings.metric_mds)
            starts.append(Y.copy())
        complete = space.uncompiled() if is_small(space.n) else space
        if space.graph is None and (weights is not None or space.has_missing):
            complete = complete_space(space, weights, rng)[0]
        for rows, pinned in zip(components, is_pinned, strict=True):
            if pinned and not is_fixed[rows].all():
                Y[rows] = _placed_among_fixed(complete.take(rows), places[rows], settings, rng)
        if any(is_pinned):
            starts.append(Y)

    results = []
    for start in starts:
        init = np.where(is_fixed[:, np.newaxis], places, start)
        results.append(fit(replace(settings, init=init, is_fixed=is_fixed, n_init=1)))
    stresses = np.array([layout.stress for layout, _ in results])
    layout, extra = results[stresses.argmin()]
    layout.Y[is_fixed] = places[is_fixed]  # Changing units and back has rounded them.
    return layout._replace(by_start=stresses - stresses.min()), extra
