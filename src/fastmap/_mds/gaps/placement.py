"""Placing objects from their distances to a few others whose places are known.

A few distances often fit the mirror image of the right place almost as well. So each
object starts from several places, takes Newton steps from all, and keeps the best.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from ..._losses import LOSSES, Kruskal, Loss, separation
from ..._losses.pairs import TINY
from ..._losses.ranks import decode, encode
from ..._runtime.threads import map_chunks
from ..._runtime.types import Array
from .pairs import row_norms

if TYPE_CHECKING:
    from ..placement.anchors import Anchors

_MAX_STEPS = 60  # Ten are usual. This only ends a search that rounding keeps alive.
_SETTLED = 1e-10  # A step this much shorter than the object's distances ends its search.
_FLAT = 1e-10  # Partners whose variance along an axis is this share of the total have none.
_MIRRORED_AXES = 2  # The partners' thinnest axes, on both sides of which an object starts.
_FIRST_DAMPING = 1e-2  # Relative to the object's summed curvature.
_DAMPING_CHANGE = 10  # Marquardt's factor.
_CLEAR_GAIN = 1e-9  # Of an object's loss at d = 0. A later start must win by more than rounding.
_ENTRIES_A_CHUNK = 2**14  # With all their starts, these take a few megabytes.


class Ranges(NamedTuple):
    """Each of some objects' distances to its partners, one object after another."""

    counts: Array
    """How many partners each object has, at least one: (n_objects,)."""
    partners: Array
    """The partners' places: (n_entries, k)."""
    D: Array
    W: Array
    ceilings: Array
    """A pair aims at the nearest length from D to this, which is more only for tied ranks."""

    def sum(self, values: Array) -> Array:
        """Return each object's sum of values that have an entry in their first axis."""
        return np.add.reduceat(values, np.cumsum(self.counts) - self.counts)

    def spread(self, values: Array) -> Array:
        """Return each object's value once for each of its entries."""
        return np.repeat(values, self.counts, axis=0)

    def take(self, objects: Array) -> "Ranges":
        """Return the ranges of some objects, which may repeat."""
        counts = self.counts[objects]
        shifts = np.cumsum(self.counts)[objects] - np.cumsum(counts)
        entries = np.repeat(shifts, counts) + np.arange(counts.sum())
        return Ranges(counts, *(field.take(entries, axis=0) for field in self[1:]))

    def terms(self, loss: Loss, Y: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        """Return each entry's vector from the partner to the object in Y, and its `Loss.term`."""
        gaps = self.spread(Y) - self.partners
        lengths = row_norms(gaps)
        targets = np.clip(lengths, self.D, self.ceilings)
        return gaps, loss.term(targets, separation(lengths), self.W)

    def losses(self, loss: Loss, Y: Array) -> Array:
        """Return each object's loss at its place in Y, which is (n_objects, k)."""
        return self.sum(self.terms(loss, Y)[1][0])


def _outer(a: Array, b: Array) -> Array:
    return a[:, :, None] * b[:, None, :]


def _starts(ranges: Ranges) -> Array:
    """Return places to start from, of shape (n_objects, n_starts, k).

    The first solves |y - partner|² = D² by linear least squares, which is right if the
    distances are. The others stand off on either side of the partners, along a thin axis.
    """
    k = ranges.partners.shape[1]
    shares = (ranges.W / ranges.spread(ranges.sum(ranges.W)))[:, None]
    centre = ranges.sum(shares * ranges.partners)
    offsets = ranges.partners - ranges.spread(centre)
    variances, axes = np.linalg.eigh(ranges.sum(_outer(shares * offsets, offsets)))
    # Each axis points to the same side whatever the rounding, which settles exact ties.
    axes *= np.where(np.sqrt(np.arange(2, k + 2)) @ axes < 0, -1, 1)[:, None, :]
    excess = ranges.D[:, None] ** 2 - np.sum(offsets**2, axis=1, keepdims=True)
    moments = np.einsum("nk,nka->na", ranges.sum(-0.5 * shares * excess * offsets), axes)
    is_spanned = variances > _FLAT * variances.sum(axis=1, keepdims=True) + TINY
    solved = np.divide(moments, variances, out=np.zeros_like(moments), where=is_spanned)

    squared_radius = ranges.sum(shares * excess)[:, 0]
    starts = [solved]
    for axis in range(min(k, _MIRRORED_AXES)):
        for side in 1, -1:
            start = solved.copy()
            start[:, axis] = 0
            squared_height = squared_radius - np.sum(start**2, axis=1)
            start[:, axis] = side * np.sqrt(np.abs(squared_height))
            starts.append(start)
    return centre[:, None] + np.stack(starts, axis=1) @ axes.mT


def _newton_moves(ranges: Ranges, loss: Loss, Y: Array, damping: Array) -> Array:
    """Return each object's damped Newton step, which goes downhill also near a saddle."""
    gaps, (_, slopes, curvatures) = ranges.terms(loss, Y)
    gradient = ranges.sum(slopes[:, None] * gaps)
    along = (curvatures - slopes) / (np.einsum("ek,ek->e", gaps, gaps) + TINY)
    values, vectors = np.linalg.eigh(ranges.sum(_outer(along[:, None] * gaps, gaps)))
    values = np.abs(values + ranges.sum(slopes)[:, None])
    values += (damping * ranges.sum(curvatures))[:, None] + TINY
    return -np.einsum("nka,na->nk", vectors, np.einsum("nk,nka->na", gradient, vectors) / values)


def _descend(ranges: Ranges, loss: Loss, Y: Array, max_steps: int) -> Array:
    """Move each row of Y in place towards its own minimum, and return the losses."""
    losses = ranges.losses(loss, Y)
    damping = np.full(len(Y), _FIRST_DAMPING)
    reach = ranges.sum(ranges.D) / ranges.counts
    moving = np.arange(len(Y))
    for _ in range(max_steps):
        moves = _newton_moves(ranges, loss, Y[moving], damping[moving])
        tried = Y[moving] + moves
        tried_losses = ranges.losses(loss, tried)
        is_better = tried_losses <= losses[moving]
        Y[moving[is_better]] = tried[is_better]
        losses[moving[is_better]] = tried_losses[is_better]
        damping[moving] *= np.where(is_better, 1 / _DAMPING_CHANGE, _DAMPING_CHANGE)
        unsettled = np.flatnonzero(row_norms(moves) > _SETTLED * reach[moving])
        if len(unsettled) == 0:
            break
        if len(unsettled) < len(moving):
            moving = moving[unsettled]
            ranges = ranges.take(unsettled)
    return losses


def best_places(ranges: Ranges, loss: Loss, max_steps: int = _MAX_STEPS) -> Array:
    """Return each object's place of least loss, of shape (n_objects, k)."""

    def place(objects: Array) -> Array:
        some = ranges.take(objects)
        starts = _starts(some)
        n, n_starts, k = starts.shape
        Y = starts.reshape(-1, k)
        losses = _descend(some.take(np.repeat(np.arange(n), n_starts)), loss, Y, max_steps)
        losses = losses.reshape(n, n_starts)
        margin = _CLEAR_GAIN * some.sum(loss.stiffness(some.D, some.W) * some.D**2)
        is_best = losses <= (losses.min(axis=1) + margin)[:, None]
        return Y.reshape(n, n_starts, k)[np.arange(n), is_best.argmax(axis=1)]

    chunk_of_object = np.cumsum(ranges.counts) // _ENTRIES_A_CHUNK
    chunks = np.split(np.arange(len(ranges.counts)), 1 + np.flatnonzero(np.diff(chunk_of_object)))
    return np.concatenate(map_chunks(place, chunks))


def place_from_pairs(known: sparse.csr_array, anchors: "Anchors") -> Array:
    """Return the places of new objects, of shape (n_new, k).

    ``known`` stores their known distances to the anchors, and has shape (n_new, n_anchors).
    """
    counts = np.diff(known.indptr)
    if not counts.all():
        raise ValueError(
            f"Row {counts.argmin()} has no known distance to the fitted objects that the "
            "model kept, so it cannot be placed. Drop it or add one."
        )
    unit = anchors["unit"]
    origin = anchors["places"][0]
    partners = (anchors["places"][known.indices] - origin) / unit
    floors = known.data.astype(np.float64) / unit
    ceilings = floors.copy()
    curve = anchors["curve"]
    if curve is None:
        loss = LOSSES[anchors["loss"]](floor=anchors["floor"])
    else:
        loss = Kruskal(ratio=curve["ratio"])
        codes = encode(floors, curve["knots"], compiled=False)
        decode(codes, curve, floors, ceilings, compiled=False)
    ranges = Ranges(counts, partners, floors, anchors["mass"][known.indices], ceilings)
    return best_places(ranges, loss) * unit + origin
