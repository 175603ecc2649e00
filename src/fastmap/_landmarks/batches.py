"""Sorting objects by their distances to the basis: clusters, hashes, and batches."""

from typing import NamedTuple

import numpy as np

from .._runtime.rounding import TIE
from .._runtime.types import Array
from .._spaces.base import Items, Space, count_items, positions_by_value

_KEPT_BYTES = 2**28  # Of costly distances to the basis, kept for the second pass.
_DROPPED_BITS = 29  # Of float64's mantissa, which leaves that of float32.


def row_hashes(D: Array) -> Array:
    """Return a 64-bit hash of each row of distances, rounded to about seven digits.

    Saved models hold these, so changing the formula needs a new format.
    """
    # Odd factors, from the SplitMix64 generator.
    factors = np.arange(1, D.shape[1] + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    factors = (factors ^ factors >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    factors = factors ^ factors >> np.uint64(27) | np.uint64(1)
    bits = np.abs(D).view(np.uint64)
    bits += np.uint64(2 ** (_DROPPED_BITS - 1))
    bits >>= np.uint64(_DROPPED_BITS)
    return np.einsum("ij,j->i", bits, factors)


class Assignment(NamedTuple):
    """Every object's relation to the basis."""

    labels: Array
    prints: Array
    distances: Array | None
    """Kept only where computing them again would cost more."""


def assign(space: Space, basis: Items) -> Assignment:
    """Find each object's nearest basis object, and the hash of its distances."""
    m, distances_of = count_items(basis), space.distances_to(basis)
    keep = not space.cost.is_cheap and 8 * space.n * m <= _KEPT_BYTES
    labels, prints = np.empty(space.n, np.int32), np.empty(space.n, np.uint64)
    kept = np.empty((space.n, m)) if keep else None

    def work(rows: slice) -> None:
        D = distances_of(rows)
        # The first of the nearest, so that rounding does not break a tie.
        labels[rows] = (D.min(axis=1, keepdims=True) * (1 + TIE) >= D).argmax(axis=1)
        prints[rows] = row_hashes(D)
        if kept is not None:
            kept[rows] = D

    space.map(work, 2 * m)
    return Assignment(labels, prints, kept)


def make_batches(labels: Array, size: int, batching: str, rng: np.random.Generator) -> list[Array]:
    """Deal objects into batches of at most ``size``, across clusters or within them."""
    shuffled = rng.permutation(len(labels))
    clusters = [shuffled[run] for run in positions_by_value(labels[shuffled])]
    if batching == "intra_cluster":
        return [part for rows in clusters for part in np.array_split(rows, -(-len(rows) // size))]
    # Dealt like cards, every batch draws on each cluster in proportion to its size.
    # Taking one from each would leave the last batches to the largest clusters alone.
    by_cluster, count = np.concatenate(clusters), -(-len(labels) // size)
    return [by_cluster[first::count] for first in range(count)]
