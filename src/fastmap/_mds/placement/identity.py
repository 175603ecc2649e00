"""Telling whether an object is one of the anchors.

Under a true metric, a distance of zero settles that. Under others it does not: two rows with
gaps may agree in the one column that they share. So each anchor keeps its distances to a few
witnesses, and an object is that anchor only if it has those distances too.
"""

from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias, TypedDict, cast

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ..._runtime.rounding import ceil_div
from ..._runtime.threads import chunk_slices
from ..._runtime.types import Array
from ..._spaces.base import Space

_WITNESSES = 24
"""Even among coarse ratings, objects that differ hardly ever agree on so many distances."""

_MIN_WITNESSES = 3
"""Where most pairs are unknown, so few suffice: hardly another anchor knows the same ones."""

_RELATIVE_ROUNDING = 1e-4
"""The share by which a distance may differ when it is computed or written down again."""

_RADII_APART = 4
"""Beyond that share, it may differ by so many duplicate radii."""

_MAX_TIED = 64
"""The anchors that are compared in full for one object, which keeps its cost linear."""

_MAX_CHECKSUMS = 256
"""Each takes the distances to all the anchors. So many keep the cost of a fit linear."""

LookUp: TypeAlias = Callable[[Array, Array], Array]
"""Gives the distances of some objects to some anchors, pair by pair; NaN where unknown."""


class Witnesses(TypedDict):
    """Some distances that each anchor had in the fit."""

    anchors: Array
    """The witnesses' positions among the anchors, of shape (n_anchors, n_witnesses)."""
    distances: Array
    """In float32 and in the anchors' unit. NaN fills the row of an anchor that has too few."""
    checksums: Array
    """Of all an anchor's distances, where its witnesses do not single it out; otherwise NaN."""


def _checksums(D: Array) -> Array:
    """Return a sum of each row, which rows that differ are very unlikely to share."""
    factors = np.sqrt(np.arange(2.0, D.shape[1] + 2))
    # BLAS is not used, because its rounding depends on a row's place in the block.
    return np.einsum("ij,j->i", np.nan_to_num(D), factors)


def record_witnesses(
    space: Space, rows: Array, places: Array, unit: float, weights: Space | None = None
) -> Witnesses | None:
    """Return the witnesses of the anchors ``rows``, or None if the metric needs none.

    ``places`` has shape (n_anchors, n_axes). A pair that is missing or has weight zero is no
    witness.
    """
    if space.true_metric:
        return None
    shape = (len(rows), min(len(rows), _WITNESSES))
    witnesses = Witnesses(
        anchors=np.zeros(shape, np.int32),
        distances=np.full(shape, np.nan, np.float32),
        checksums=np.full(len(rows), np.nan),
    )
    known = space.known_pairs()
    if known is None and weights is not None:
        known = weights.known_pairs()
    if known is None:
        _record_from_blocks(witnesses, space, rows, unit, weights)
    else:
        _record_from_pairs(witnesses, known[rows][:, rows], space, rows, unit, weights)
    if known is None and weights is None:
        _record_checksums(witnesses, space, rows, places, unit)
    return witnesses


def _record_checksums(
    witnesses: Witnesses, space: Space, rows: Array, places: Array, unit: float
) -> None:
    """Note the checksums of anchors that look like duplicates, and yet have different places."""
    sums = _checksums(witnesses["distances"])
    _, firsts, groups = np.unique(sums, return_index=True, return_inverse=True)
    apart = np.flatnonzero((places != places[firsts[groups]]).any(axis=1))
    if len(apart) == 0:
        return
    is_at_zero = space.paired(rows[apart], rows[firsts[groups[apart]]]) <= space.resolution
    alike = np.flatnonzero(np.isin(groups, groups[apart[is_at_zero]]))[:_MAX_CHECKSUMS]
    if len(alike):
        distances_of = space.distances_to(space.items(rows), unit)
        for part in chunk_slices(len(alike), space.cost.block // len(rows)):
            witnesses["checksums"][alike[part]] = _checksums(distances_of(rows[alike[part]]))


def _record_from_blocks(
    witnesses: Witnesses, space: Space, rows: Array, unit: float, weights: Space | None
) -> None:
    """Try evenly spread sets of anchors as witnesses, until every anchor has a few."""
    n_anchors, n_witnesses = witnesses["anchors"].shape
    counts = np.zeros(n_anchors, np.intp)
    lacking = np.arange(n_anchors)
    stride = ceil_div(n_anchors, n_witnesses)
    for first in range(stride):
        columns = np.arange(first, n_anchors, stride)
        D = space.distances_to(space.items(rows[columns]), unit)(rows[lacking])
        is_known = ~np.isnan(D)
        if weights is not None:
            is_known &= weights.between(rows[lacking], weights.items(rows[columns])) > 0
        slots = counts[lacking, np.newaxis] + np.cumsum(is_known, axis=1) - 1
        i, j = np.nonzero(is_known & (slots < n_witnesses))
        witnesses["anchors"][lacking[i], slots[i, j]] = columns[j]
        witnesses["distances"][lacking[i], slots[i, j]] = D[i, j]
        counts[lacking] += is_known.sum(axis=1)
        lacking = lacking[counts[lacking] < _MIN_WITNESSES]
        if len(lacking) == 0:
            return


def _record_from_pairs(
    witnesses: Witnesses,
    known: sparse.csr_array,
    space: Space,
    rows: Array,
    unit: float,
    weights: Space | None,
) -> None:
    """Take each anchor's first partners among the pairs that ``known`` stores."""
    n_witnesses = witnesses["anchors"].shape[1]
    anchors, slots = np.nonzero(np.arange(n_witnesses) < np.diff(known.indptr)[:, np.newaxis])
    partners = known.indices[known.indptr[anchors] + slots]
    distances = space.paired(rows[anchors], rows[partners]) / unit
    if weights is not None:
        distances[~(weights.paired(rows[anchors], rows[partners]) > 0)] = np.nan
    witnesses["anchors"][anchors, slots] = partners
    witnesses["distances"][anchors, slots] = distances


class Recogniser:
    """Decides among anchors at ``places``, which are in their unit, as is ``radius``."""

    def __init__(self, places: Array, witnesses: Witnesses | None, radius: float) -> None:
        self._places = places
        self._witnesses = witnesses
        self._radius = radius

    def recognise(self, objects: Array, anchors: Array, look_up: LookUp) -> tuple[Array, Array]:
        """Return the objects that are anchors, and which anchor each one is.

        The arguments list all pairs within the radius of each other, in order of the object.
        """
        objects, anchors = self._without_repeats(objects, anchors)
        if self._witnesses is not None:
            objects, anchors = self._best_attested(objects, anchors, self._witnesses, look_up)
            objects, anchors = self._without_repeats(objects, anchors)
        recognised, firsts, counts = np.unique(objects, return_index=True, return_counts=True)
        chosen = anchors[firsts]
        for i in np.flatnonzero(counts > 1):
            tied = anchors[firsts[i] : firsts[i] + min(counts[i], _MAX_TIED)]
            chosen[i] = self._best_fitting(recognised[i], tied, look_up)
        return recognised, chosen

    def _without_repeats(self, objects: Array, anchors: Array) -> tuple[Array, Array]:
        """Drop each pair whose anchor is a duplicate of that of the same object's last pair."""
        is_repeat = objects[1:] == objects[:-1]
        features = [*self._places.T]
        if self._witnesses is not None:
            features.append(self._witness_sums)
        for feature in features:
            values = feature[anchors]
            is_repeat &= values[1:] == values[:-1]
        is_kept = np.ones(len(objects), bool)
        is_kept[1:] = ~is_repeat
        return objects[is_kept], anchors[is_kept]

    @cached_property
    def _witness_sums(self) -> Array:
        """Return a number for each anchor, which duplicates share."""
        return _checksums(cast(Witnesses, self._witnesses)["distances"])

    def _best_attested(
        self, objects: Array, anchors: Array, witnesses: Witnesses, look_up: LookUp
    ) -> tuple[Array, Array]:
        """Keep the pairs that no witness contradicts, and of those each object's most certain."""
        n_unknown = np.zeros(len(objects), np.intp)
        for slot in range(witnesses["anchors"].shape[1]):
            expected = witnesses["distances"][anchors, slot]
            found = look_up(objects, witnesses["anchors"][anchors, slot])
            n_unknown += np.isnan(found) & ~np.isnan(expected)
            allowed = _RELATIVE_ROUNDING * expected + _RADII_APART * self._radius
            may_agree = ~(np.abs(found - expected) > allowed)
            objects = objects[may_agree]
            anchors = anchors[may_agree]
            n_unknown = n_unknown[may_agree]
        _, firsts, counts = np.unique(objects, return_index=True, return_counts=True)
        is_best = n_unknown == np.repeat(np.minimum.reduceat(n_unknown, firsts), counts)
        return objects[is_best], anchors[is_best]

    def _best_fitting(self, row: int, tied: Array, look_up: LookUp) -> int:
        """Return the one of some anchors that has an object's checksum, or else suits it best."""
        n_anchors = len(self._places)
        D = look_up(np.full(n_anchors, row), np.arange(n_anchors))
        if self._witnesses is not None:
            errors = np.abs(self._witnesses["checksums"][tied] - _checksums(D[np.newaxis]))
            if not np.isnan(errors).any():
                return int(tied[errors.argmin()])
        d = cdist(self._places[tied], self._places)
        return int(tied[np.nansum((d - D) ** 2, axis=1).argmin()])
