"""Placing objects against a fixed layout, each by minimising its own loss.

1. An object that is one of the anchors takes that anchor's place (`identity`).
2. Any other starts at its nearest anchor, and seeks its lowest minimum (`minimiser`).
"""

from functools import cached_property
from typing import TypedDict

import numpy as np
from scipy import sparse

from ..._losses import LOSSES
from ..._losses.base import Loss
from ..._losses.kruskal import Kruskal
from ..._losses.pairs import TINY, Pairs
from ..._losses.ranks import Curve, decode, encode
from ..._losses.samples import known_weights
from ..._runtime.centre import robust_centre
from ..._runtime.overflow import finite_coordinates
from ..._runtime.progress import ProgressCallback, no_progress
from ..._runtime.rounding import ceil_div
from ..._runtime.small import is_small
from ..._runtime.threads import chunk_slices, map_chunks
from ..._runtime.types import Array, DType
from ..._spaces.base import Items, Space
from ..._spaces.entries import row_of_each_entry
from ..gaps.placement import place_from_pairs
from . import batches
from .identity import Recogniser, Witnesses
from .minimiser import Minimiser
from .route import is_small_placement

_TOLERANCES = {np.float32: 1e-5, np.float64: 1e-9}
"""About as fine as the sums of each float type allow."""

_FAR = 1e4
"""In units. From beyond this, float32 cannot tell the anchors apart."""

_FAR_PROBES = 4
"""So many anchors show that an object is far, as it then is from all of them."""

_MIN_CHUNKS = 32
"""Chunks grow beyond one block of distances only while so many threads can each have one."""

_MAX_BLOCKS_A_CHUNK = 2
"""More blocks of float32, or two of float64, would leave the cache between an object's descents."""

_REMOTENESS_PROBES = 32
"""A mean of so many distances has a sixth of the noise of one."""

_NEAR = 0.5
"""An anchor is near an object if their distance is below this share of its remoteness."""

_FEW_KNOWN = 64
"""An object with gaps and only so many distances has minima that the map's shape does not show."""


class Anchors(TypedDict):
    """The fitted objects that a model keeps, to place others against."""

    items: Items
    places: Array
    """In the user's units, of shape (n_anchors, n_axes)."""
    mass: Array
    """How many objects each stands for."""
    remoteness: Array | None
    """Each one's mean distance from the others, if known."""
    loss: str
    floor: float
    """That of the loss, in `unit`."""
    unit: float
    duplicate_radius: float
    """In the user's units. Only an object this close to an anchor can be that anchor."""
    witnesses: Witnesses | None
    """What else such an object must agree in, if anything."""
    zeros_may_differ: bool
    """Whether anchors at distance zero from each other may be in different places."""
    float32_suffices: bool
    """Whether the map is rough enough for objects to be placed in float32."""
    curve: Curve | None
    """For non-metric scaling."""


def remoteness(space: Space, rows: Array, unit: float) -> Array | None:
    """Return the mean distance of each of some objects from the rest of them, judged by a few."""
    if space.has_missing or len(rows) == 1:
        return None
    probes = rows[:: ceil_div(len(rows), _REMOTENESS_PROBES)]
    sums = space.distances_to(space.items(probes), unit)(rows).sum(axis=1)
    if not sums.all():
        return None
    # A probe's distance from itself does not count.
    return sums / np.where(np.isin(rows, probes), len(probes) - 1, len(probes))


def _loss_of(anchors: Anchors) -> Loss:
    curve = anchors["curve"]
    if curve is not None:
        return Kruskal(ratio=curve["ratio"])
    return LOSSES[anchors["loss"]](anchors["floor"])


def _argmin(D: Array, has_missing: bool) -> Array:
    return np.nanargmin(D, axis=1) if has_missing else D.argmin(axis=1)


class Placer:
    """Anchors made ready to place objects, whose distances are of type `dtype` and in `unit`.

    ``n_objects`` says how many are to come in all. Few are placed without any kernel.
    """

    def __init__(self, anchors: Anchors, dtype: DType, n_objects: int | None = None) -> None:
        self.anchors = anchors
        self.unit = anchors["unit"]
        n_anchors = len(anchors["places"])
        self.is_compiled = n_objects is None or not is_small_placement(n_objects, n_anchors)
        self.dtype = dtype if self.is_compiled else np.float64
        self._loss = _loss_of(anchors)
        self._origin = robust_centre(anchors["places"])
        self._places = (anchors["places"] - self._origin) / self.unit
        self._mass = anchors["mass"] / anchors["mass"].mean()
        self._radius = anchors["duplicate_radius"] / self.unit
        self._recogniser = Recogniser(self._places, anchors["witnesses"], self._radius)

    @cached_property
    def _minimiser(self) -> Minimiser:
        return Minimiser(self._loss, self._places, self._mass, self.dtype, self.is_compiled)

    def nearest(self, D: Array, has_missing: bool = False) -> tuple[Array, Array]:
        """Return each object's nearest anchor, and whether the object is that anchor.

        D has shape (n_objects, n_anchors).
        """
        nearest = _argmin(D, has_missing)
        is_anchor = D[np.arange(len(D)), nearest] <= self._radius
        zero_is_proof = self.anchors["witnesses"] is None and not self.anchors["zeros_may_differ"]
        if zero_is_proof or not is_anchor.any():
            return nearest, is_anchor

        suspects = np.flatnonzero(is_anchor)
        close = np.flatnonzero(D[suspects] <= self._radius)
        positions, candidates = np.divmod(close, D.shape[1])
        rows, anchors = self._recogniser.recognise(
            suspects[positions], candidates, lambda rows, columns: D[rows, columns]
        )
        is_anchor[:] = False
        is_anchor[rows] = True
        nearest[rows] = anchors
        return nearest, is_anchor

    def place(
        self,
        D: Array,
        has_missing: bool = False,
        within: Array | None = None,
        start: Array | None = None,
    ) -> Array:
        """Return coordinates in the user's units, of shape (n_objects, n_axes).

        D has shape (n_objects, n_anchors), and may be overwritten. The first descent begins at
        ``start``, or else at the nearest anchor. With ``within``, of shape (n_batches,
        batch_size, batch_size), the objects then move on in batches that have those distances.
        """
        nearest, is_anchor = self.nearest(D, has_missing)
        out = self.anchors["places"][nearest].astype(np.float64)
        is_new = ~is_anchor
        if has_missing:
            is_known = ~np.isnan(D)
            n_known = is_known.sum(axis=1)
            has_few = is_new & (n_known <= _FEW_KNOWN) & (n_known < D.shape[1])
            if has_few.any():
                out[has_few] = self._place_by_few(D[has_few], is_known[has_few])
                is_new &= ~has_few
        if not is_new.any():
            return out

        if start is None:
            Y = self._places[self._starting_anchors(D, nearest, has_missing)]
        else:
            Y = (start - self._origin) / self.unit
        tol = _TOLERANCES[self.dtype] if within is None else batches.TOLERANCE
        new_distances = D if is_new.all() else D[is_new]
        pairs = self._targets(new_distances, has_missing)
        Y[is_new] = self._minimiser.minimise(pairs, Y[is_new], tol)
        if within is not None:
            settle = batches.settle_batches if self.is_compiled else batches.settle_batches_in_numpy
            settle(self._loss, D, within, self._places, self._mass, Y)
        out[is_new] = Y[is_new] * self.unit + self._origin
        return out

    def place_known(self, known: sparse.csr_array) -> Array:
        """Return what `place` does, given the known distances alone, in the user's units."""
        objects = row_of_each_entry(known)
        keys = objects.astype(np.int64) * known.shape[1] + known.indices

        def look_up(rows: Array, columns: Array) -> Array:
            wanted = rows.astype(np.int64) * known.shape[1] + columns
            entries = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            return np.where(keys[entries] == wanted, known.data[entries] / self.unit, np.nan)

        is_close = known.data <= self.anchors["duplicate_radius"]
        rows, anchors = self._recogniser.recognise(
            objects[is_close], known.indices[is_close], look_up
        )
        Y = np.empty((known.shape[0], self._places.shape[1]))
        Y[rows] = self.anchors["places"][anchors]
        new = np.setdiff1d(np.arange(len(Y)), rows, assume_unique=True)
        if len(new):
            Y[new] = place_from_pairs(known[new], self.anchors)
        return Y

    def _starting_anchors(self, D: Array, nearest: Array, has_missing: bool) -> Array:
        """Return each object's nearest anchor or, if none is near, that for its remoteness.

        Among wide rows a few central anchors are the nearest to most objects, which would all
        roll down one side of the map from there.
        """
        remote = self.anchors["remoteness"]
        if remote is None:
            return nearest
        is_lonely = D[np.arange(len(D)), nearest] > _NEAR * remote[nearest]
        relative = D[is_lonely]
        # The factors are at most 1, so that no product overflows.
        relative *= np.maximum(remote.min() / remote, TINY).astype(D.dtype)
        starts = nearest.copy()
        starts[is_lonely] = _argmin(relative, has_missing)
        return starts

    def _place_by_few(self, D: Array, is_known: Array) -> Array:
        starts = np.concatenate([[0], np.cumsum(is_known.sum(axis=1))])
        distances = D[is_known].astype(np.float64) * self.unit
        known = sparse.csr_array((distances, np.nonzero(is_known)[1], starts), D.shape)
        return place_from_pairs(known, self.anchors)

    def _targets(self, D: Array, has_missing: bool) -> Pairs:
        """Return the lengths that the pairs aim at, and their weights."""
        W = known_weights(D, None, has_missing)
        curve = self.anchors["curve"]
        if curve is None:
            return Pairs(D, W)
        floors, ceilings = np.empty((2, *D.shape), self.dtype)
        codes = encode(D, curve["knots"], compiled=self.is_compiled)
        decode(codes, curve, floors, ceilings, compiled=self.is_compiled)
        return Pairs(floors, None if W is None else W.astype(self.dtype), ceilings)


def _refuse_rows_without_distances(has_none: Array, first_row: int) -> None:
    if has_none.any():
        raise ValueError(
            f"Row {first_row + has_none.argmax()} has no known distance to the fitted "
            "objects that the model kept, so it cannot be placed. Drop it or add one."
        )


def _chunks(space: Space, n_anchors: int, dtype: DType) -> list[slice]:
    """Cut the objects into runs. Long ones hide Python's overhead, which threads cannot share."""
    shortest = max(1, space.cost.block // n_anchors)
    longest = shortest
    if space.cost.is_cheap and dtype == np.float32:
        longest *= _MAX_BLOCKS_A_CHUNK
    return chunk_slices(space.n, int(np.clip(space.n // _MIN_CHUNKS, shortest, longest)))


def place(space: Space, anchors: Anchors, on_progress: ProgressCallback = no_progress) -> Array:
    """Return the coordinates of a checked space's objects, of shape (n_objects, n_axes)."""
    n_anchors, n_axes = anchors["places"].shape
    known = space.known_pairs()
    if known is not None:
        known = known[:, anchors["items"]].sorted_indices()
        _refuse_rows_without_distances(np.diff(known.indptr) == 0, 0)
        Y = Placer(anchors, np.float64).place_known(known)
        on_progress(space.n)
        return finite_coordinates(Y, space.dtype)

    # A far object is measured twice, which only compiled distances can afford. A small map
    # keeps to float64, so that its kernels agree with NumPy.
    in_float32 = anchors["float32_suffices"] and space.cost.is_compiled and not is_small(n_anchors)
    placer = Placer(anchors, np.float32 if in_float32 else np.float64, space.n)
    if not placer.is_compiled:
        space = space.uncompiled()
    # Ranks need every digit of a distance.
    dtype = placer.dtype if anchors["curve"] is None else np.float64
    distances_of = space.distances_to(anchors["items"], placer.unit, dtype)
    out = np.empty((space.n, n_axes), space.dtype)

    def place_chunk(rows: slice) -> None:
        D = distances_of(rows)
        if space.has_missing:
            _refuse_rows_without_distances(np.all(np.isnan(D), axis=1), rows.start)
        is_far = np.fmax.reduce(D[:, :_FAR_PROBES], axis=1) > _FAR
        Y = placer.place(D, space.has_missing)
        if in_float32 and is_far.any():
            far_rows = rows.start + np.flatnonzero(is_far)
            D = space.between(far_rows, anchors["items"]) / placer.unit
            Y[is_far] = Placer(anchors, np.float64).place(D, space.has_missing)
        out[rows] = finite_coordinates(Y, space.dtype)
        on_progress(rows.stop - rows.start)

    map_chunks(place_chunk, _chunks(space, n_anchors, dtype), space.threaded)
    return out
