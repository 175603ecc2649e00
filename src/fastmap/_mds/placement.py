"""Placing objects against a fixed layout, each by minimising its own loss.

Anchors are a plain dictionary, which a model keeps:

    items   the fitted objects to measure against
    places  their coordinates
    mass    how many objects each stands for
    loss, unit, floor    as in `Problem`
    snap    an object this close to an anchor takes its place
    false_twins    whether anchors at distance zero may be in different places
    single  whether float32 is precise enough
    curve   for non-metric scaling, the map from distance to disparity; else None
"""

from typing import Any, TypeAlias

import numpy as np

from .._losses.measures import by_axis, known_weights
from .._runtime.lanes import padded
from .._runtime.progress import Tick, silent
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.rows.base import refuse_overflow
from .._spaces.rows.dense import middle
from .solvers import kernels
from .solvers.nonmetric import to_disparities

Anchors: TypeAlias = dict[str, Any]

_FAR = 1e4  # In units. Beyond it, float32 cannot tell the anchors apart.


def finite_coordinates(Y: Array, dtype: Any) -> Array:
    """Return Y in the output's float type, refusing coordinates too large for it."""
    with np.errstate(over="ignore"):
        Y = Y.astype(dtype, copy=False)
    if not np.isfinite(Y).all():
        raise refuse_overflow()
    return Y


class Placer:
    """Anchors made ready for the kernels, in one float type and in their unit."""

    def __init__(self, anchors: Anchors, dtype: Any) -> None:
        self.anchors, self.dtype, self.unit = anchors, dtype, anchors["unit"]
        self._origin = middle(anchors["places"])
        self._places = (anchors["places"] - self._origin) / self.unit
        self._by_axis = by_axis(self._places, dtype)
        self._mass = by_axis(anchors["mass"][:, None] / anchors["mass"].mean(), dtype)[0]
        self._variant = kernels.variant(anchors["loss"], anchors["floor"], len(self._by_axis))
        self._tol = 1e-5 if dtype == np.float32 else 1e-9

    def _relax(self, D: Array, W: Array | None, within: Array | None, Y: Array) -> None:
        size = 1 if within is None else len(Y)
        flat = [None if table is None else table.ravel() for table in (D, W, within)]
        fixed = self._mass, self._by_axis, D.shape[1]
        ones = np.ones(padded(size), self.dtype)
        tol = self._tol if within is None else 1e-4
        kernels.relax(*flat, *fixed, size, Y, ones, tol, *self._variant)

    def _best_twin(self, D: Array) -> int:
        """Of several anchors at distance zero, return the one that suits the rest."""
        twins = np.flatnonzero(np.nanmin(D) >= D)[:64]
        if len(twins) == 1:
            return int(twins[0])
        d = np.linalg.norm(self._places[twins, None] - self._places, axis=2)
        return int(twins[np.nansum((d - D) ** 2, axis=1).argmin()])

    def nearest(self, D: Array, missing: bool = False) -> tuple[Array, Array]:
        """Return each object's nearest anchor, and whether it is in the same place."""
        nearest = np.nanargmin(D, axis=1) if missing else D.argmin(axis=1)
        snapped = D[np.arange(len(D)), nearest] <= self.anchors["snap"] / self.unit
        for i in np.flatnonzero(snapped) if self.anchors["false_twins"] else ():
            nearest[i] = self._best_twin(D[i])
        return nearest, snapped

    def place(
        self,
        D: Array,
        missing: bool = False,
        within: Array | None = None,
        start: Array | None = None,
    ) -> Array:
        """Return coordinates from distances to the anchors, which it may overwrite.

        The search begins at ``start``, or else at the nearest anchor. With ``within``,
        the distances among the objects, they then move on as one batch.
        """
        nearest, snapped = self.nearest(D, missing)
        out = self.anchors["places"][nearest].astype(np.float64)
        if snapped.all():
            return out
        if self.anchors["curve"] is not None:
            D = to_disparities(D, self.anchors["curve"])
        moving = ~snapped if snapped.any() and within is None else slice(None)
        D, Y = D[moving], self._places[nearest[moving]]
        if start is not None:
            Y = (start[moving] - self._origin) / self.unit
        self._relax(D, known_weights(D, None, missing), None, Y)
        if within is not None:
            self._relax(D, None, within, Y)
        out[~snapped] = (Y if within is None else Y[~snapped]) * self.unit + self._origin
        return out


def place(space: Space, anchors: Anchors, tick: Tick = silent) -> Array:
    """Return the coordinates of every object of a checked space."""
    m, k = anchors["places"].shape
    out = np.empty((space.n, k), space.dtype)
    # A far object is measured twice, which only cheap distances can afford.
    single = anchors["single"] and space.cheap
    placer = Placer(anchors, np.float32 if single else np.float64)
    ruler = space.ruler(anchors["items"], placer.unit, placer.dtype)

    def work(rows: slice) -> None:
        D = ruler(rows)
        if space.has_missing and (unknown := np.isnan(D).all(axis=1)).any():
            raise ValueError(
                f"Row {rows.start + unknown.argmax()} has no known distance to the fitted "
                "objects that the model kept, so it cannot be placed. Drop it or add one."
            )
        far = np.flatnonzero(np.fmax.reduce(D[:, :4], axis=1) > (_FAR if single else np.inf))
        Y = placer.place(D, space.has_missing)
        if len(far):
            D = space.between(rows.start + far, anchors["items"]) / placer.unit
            Y[far] = Placer(anchors, np.float64).place(D, space.has_missing)
        out[rows] = finite_coordinates(Y, space.dtype)
        tick(rows.stop - rows.start)

    space.map(work, m)
    return out
