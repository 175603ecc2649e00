"""Placing objects against a fixed layout, each by minimising its own loss."""

from typing import TypedDict

import numpy as np

from ..._losses import LOSSES
from ..._losses.kruskal import Kruskal
from ..._losses.pairs import TINY, Objective, Pairs
from ..._losses.ranks import Curve, decode, encode
from ..._losses.samples import known_weights
from ..._runtime.centre import robust_centre
from ..._runtime.lanes import by_axis
from ..._runtime.overflow import finite_coordinates
from ..._runtime.progress import ProgressCallback, no_progress
from ..._runtime.types import Array, DType
from ..._spaces.base import Items, Space
from ..descent.kernels import Points
from .relative import relax

_FAR = 1e4  # In units. Beyond it, float32 cannot tell the anchors apart.
_FAR_PROBES = 4  # Anchors that show an object to be far, as it then is from all.
# Each float type's tolerance is about as fine as its sums allow. A batch starts close.
_TOLERANCES, _BATCH_TOLERANCE = {np.float32: 1e-5, np.float64: 1e-9}, 1e-4
_REMOTENESS_PROBES = 32  # A mean of so many distances has a sixth of the noise of one.
_MOST_DUPLICATES = 64  # Compared for one object, which keeps its cost linear in the anchors.


class Anchors(TypedDict):
    """The fitted objects that a model keeps, to place others against."""

    items: Items
    places: Array
    mass: Array
    """How many objects each stands for."""
    remoteness: Array | None
    """Each one's mean distance from the others, if known."""
    loss: str
    floor: float
    unit: float
    duplicate_radius: float
    """An object this close to an anchor takes its place."""
    zeros_may_differ: bool
    """Whether anchors at distance zero from each other may be in different places."""
    float32_suffices: bool
    curve: Curve | None
    """For non-metric scaling."""


def remoteness(space: Space, rows: Array, unit: float) -> Array | None:
    """Return each of some objects' mean distance from the rest of them, judged by a few."""
    if space.has_missing or len(rows) == 1:
        return None
    probes = rows[:: -(-len(rows) // _REMOTENESS_PROBES)]
    sums = space.distances_to(space.items(probes), unit)(rows).sum(axis=1)
    return sums / (len(probes) - np.isin(rows, probes)) if sums.all() else None


class Placer:
    """Anchors made ready for the kernels, in one float type and in their unit."""

    def __init__(self, anchors: Anchors, dtype: DType) -> None:
        self.anchors, self.dtype, self.unit = anchors, dtype, anchors["unit"]
        self._origin = robust_centre(anchors["places"])
        self._places = (anchors["places"] - self._origin) / self.unit
        mass = by_axis(anchors["mass"][:, None] / anchors["mass"].mean(), dtype)[0]
        self._points = Points(by_axis(self._places, dtype), mass)
        self._centrality = None
        if (remote := anchors["remoteness"]) is not None:  # Kept where no product overflows.
            self._centrality = np.maximum(remote.min() / remote, TINY).astype(dtype)
        self._curve = curve = anchors["curve"]
        loss = Kruskal(ratio=curve["ratio"]) if curve else LOSSES[anchors["loss"]](anchors["floor"])
        self._objective = Objective.of(loss, self._places.shape[1])

    def _relax(self, D: Array, W: Array | None, within: Array | None, Y: Array) -> None:
        pairs = Pairs(D.ravel(), None if W is None else W.ravel())
        if self._curve is not None:
            floors, ceilings = np.empty((2, D.size), self.dtype)
            decode(encode(D, self._curve["knots"]), self._curve, floors, ceilings)
            pairs = Pairs(floors, None if W is None else W.astype(self.dtype).ravel(), ceilings)
        batch = None if within is None else Pairs(within.ravel())
        tol = _TOLERANCES[self.dtype] if within is None else _BATCH_TOLERANCE
        relax(self._objective, pairs, batch, self._points, Y, tol)

    def _best_duplicate(self, D: Array) -> int:
        """Of several anchors at distance zero, return the one that suits the rest."""
        duplicates = np.flatnonzero(np.nanmin(D) >= D)[:_MOST_DUPLICATES]
        if len(duplicates) == 1:
            return int(duplicates[0])
        d = np.linalg.norm(self._places[duplicates, None] - self._places, axis=2)
        return int(duplicates[np.nansum((d - D) ** 2, axis=1).argmin()])

    def nearest(self, D: Array, missing: bool = False) -> tuple[Array, Array]:
        """Return each object's nearest anchor, and whether it is in the same place.

        Nearness is relative to an anchor's remoteness. Among wide rows a few central anchors
        are nearest to most objects, which would all roll down one side of the map from there.
        """
        relative = D if self._centrality is None else D * self._centrality
        nearest = np.nanargmin(relative, axis=1) if missing else relative.argmin(axis=1)
        duplicate = D[np.arange(len(D)), nearest] <= self.anchors["duplicate_radius"] / self.unit
        for i in np.flatnonzero(duplicate) if self.anchors["zeros_may_differ"] else ():
            nearest[i] = self._best_duplicate(D[i])
        return nearest, duplicate

    def place(
        self,
        D: Array,
        missing: bool = False,
        within: Array | None = None,
        start: Array | None = None,
    ) -> Array:
        """Return coordinates from distances to the anchors, which it may overwrite.

        The search begins at ``start``, or else at the `nearest` anchor. With ``within``,
        the distances among the objects, they then move on as one batch.
        """
        nearest, duplicate = self.nearest(D, missing)
        out = self.anchors["places"][nearest].astype(np.float64)
        if duplicate.all():
            return out
        moving = ~duplicate if duplicate.any() and within is None else slice(None)
        D, Y = D[moving], self._places[nearest[moving]]
        if start is not None:
            Y = (start[moving] - self._origin) / self.unit
        self._relax(D, known_weights(D, None, missing), None, Y)
        if within is not None:
            self._relax(D, None, within, Y)
        out[~duplicate] = (Y if within is None else Y[~duplicate]) * self.unit + self._origin
        return out


def place(space: Space, anchors: Anchors, on_progress: ProgressCallback = no_progress) -> Array:
    """Return the coordinates of every object of a checked space."""
    m, k = anchors["places"].shape
    out = np.empty((space.n, k), space.dtype)
    # A far object is measured twice, which only compiled distances can afford.
    single = anchors["float32_suffices"] and space.cost.is_compiled
    placer = Placer(anchors, np.float32 if single else np.float64)
    dtype = placer.dtype if anchors["curve"] is None else np.float64  # Ranks need every digit.
    distances_of = space.distances_to(anchors["items"], placer.unit, dtype)

    def work(rows: slice) -> None:
        D = distances_of(rows)
        if space.has_missing and (unknown := np.isnan(D).all(axis=1)).any():
            raise ValueError(
                f"Row {rows.start + unknown.argmax()} has no known distance to the fitted "
                "objects that the model kept, so it cannot be placed. Drop it or add one."
            )
        far = np.flatnonzero(
            np.fmax.reduce(D[:, :_FAR_PROBES], axis=1) > (_FAR if single else np.inf)
        )
        Y = placer.place(D, space.has_missing)
        if len(far):
            D = space.between(rows.start + far, anchors["items"]) / placer.unit
            Y[far] = Placer(anchors, np.float64).place(D, space.has_missing)
        out[rows] = finite_coordinates(Y, space.dtype)
        on_progress(rows.stop - rows.start)

    space.map(work, m)
    return out
