"""Naud's relative MDS: map a basis, then add the objects to it in batches (Eq. 3)."""

from typing import NamedTuple

import numpy as np

from .._mds.placement import Anchors, Placer, finite_coordinates
from .._runtime.progress import Tick
from .._runtime.threads import map_chunks
from .._runtime.types import Array
from .._spaces.base import Items, Space, count_items, rescale

_KEPT_BYTES = 2**28  # Of costly distances to the basis, kept for the second pass.


def fingerprints(D: Array) -> Array:
    """Return a 64-bit hash of each row of distances, rounded to about seven digits.

    Saved models hold these, so changing the formula needs a new format.
    """
    factors = np.arange(1, D.shape[1] + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    factors = (factors ^ factors >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    factors = factors ^ factors >> np.uint64(27) | np.uint64(1)
    bits = np.abs(D).view(np.uint64)
    bits += np.uint64(2**28)
    bits >>= np.uint64(29)
    return np.einsum("ij,j->i", bits, factors)


class Assignment(NamedTuple):
    """Every object's relation to the basis."""

    labels: Array
    prints: Array
    distances: Array | None
    """Kept only where computing them again would cost more."""


def assign(space: Space, basis: Items) -> Assignment:
    """Find each object's nearest basis object, and its fingerprint."""
    m, ruler = count_items(basis), space.ruler(basis)
    keep = not space.cheap and 8 * space.n * m <= _KEPT_BYTES
    labels, prints = np.empty(space.n, np.int32), np.empty(space.n, np.uint64)
    kept = np.empty((space.n, m)) if keep else None

    def work(rows: slice) -> None:
        D = ruler(rows)
        # The first of the nearest, so that rounding does not break a tie.
        labels[rows] = (D.min(axis=1, keepdims=True) * (1 + 1e-9) >= D).argmax(axis=1)
        prints[rows] = fingerprints(D)
        if kept is not None:
            kept[rows] = D

    space.map(work, 2 * m)
    return Assignment(labels, prints, kept)


def make_batches(labels: Array, size: int, batching: str, rng: np.random.Generator) -> list[Array]:
    """Deal objects into batches of at most ``size``, across clusters or within them."""
    shuffled = rng.permutation(len(labels))
    by_cluster = shuffled[np.argsort(labels[shuffled], kind="stable")]
    if batching == "intra_cluster":
        clusters = np.split(by_cluster, np.flatnonzero(np.diff(labels[by_cluster])) + 1)
        return [part for rows in clusters for part in np.array_split(rows, -(-len(rows) // size))]
    # Dealt like cards, every batch draws on each cluster in proportion to its size.
    # Taking one from each would leave the last batches to the largest clusters alone.
    count = -(-len(labels) // size)
    return [by_cluster[first::count] for first in range(count)]


def add_in_batches(
    space: Space,
    anchors: Anchors,
    assignment: Assignment,
    batching: str,
    rng: np.random.Generator,
    tick: Tick,
) -> tuple[Array, dict[str, Array]]:
    """Return every object's coordinates, and the record that `add_singly` consults."""
    prints, first, slots = np.unique(assignment.prints, return_index=True, return_inverse=True)
    rows = np.sort(first)  # Objects that the basis cannot tell apart move as one.
    m, k = anchors["places"].shape
    if batching == "single":
        batches = np.array_split(rows, -(-len(rows) * m // space.block))
    else:
        dealt = make_batches(assignment.labels[rows], m, batching, rng)
        batches = [rows[batch] for batch in dealt]
    placer = Placer(anchors, np.float32 if anchors["single"] else np.float64)
    scale = placer.unit, placer.dtype
    ruler, kept = space.ruler(anchors["items"], *scale), assignment.distances
    places = np.empty((len(prints), k), space.dtype)

    def work(batch: Array) -> None:
        D = ruler(batch) if kept is None else rescale(kept[batch], *scale)
        together = batching != "single" and len(batch) > 1
        within = space.squares(batch[None], *scale) if together else None
        places[slots[batch]] = finite_coordinates(placer.place(D, within=within), space.dtype)
        tick(len(batch))

    tick(space.n - len(rows))
    map_chunks(work, [batch for batch in batches if len(batch)], space.threaded)
    return places[slots], {"prints": prints, "places": places}


def add_singly(space: Space, anchors: Anchors, record: dict[str, Array]) -> Array:
    """Place objects one by one; one that was fitted goes back to its fitted place."""
    m, k = anchors["places"].shape
    placer, ruler = Placer(anchors, np.float64), space.ruler(anchors["items"])
    out = np.empty((space.n, k), space.dtype)

    def work(rows: slice) -> None:
        D = ruler(rows)
        prints = fingerprints(D)
        at = np.minimum(np.searchsorted(record["prints"], prints), len(record["prints"]) - 1)
        Y, new = record["places"][at].astype(np.float64), record["prints"][at] != prints
        Y[new] = placer.place(D[new] / placer.unit)
        out[rows] = finite_coordinates(Y, space.dtype)

    space.map(work, 2 * m)
    return out
