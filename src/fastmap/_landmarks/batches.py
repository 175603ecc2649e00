"""Sorting objects by their distances to the basis: clusters, hashes, and batches."""

from typing import NamedTuple

import numpy as np

from .._runtime.rounding import TIE, ceil_div
from .._runtime.threads import chunk_slices
from .._runtime.types import Array
from .._spaces.base import Items, Space, count_items, positions_by_value

_MAX_KEPT_BYTES = 2**28  # So much memory may hold costly distances for the second pass.
_DROPPED_BITS = 29  # Without so many, float64's mantissa is as long as float32's.
_MIN_CHUNKS = 32  # So many threads can then have one each.
_CHUNK_RANGE = 4  # A chunk may be so many times shorter or longer than a block of distances.


def _hash_factors(count: int) -> Array:
    """Return odd 64-bit numbers, mixed as in the SplitMix64 generator."""
    factors = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    factors ^= factors >> np.uint64(30)
    factors *= np.uint64(0xBF58476D1CE4E5B9)
    factors ^= factors >> np.uint64(27)
    return factors | np.uint64(1)


def row_hashes(D: Array) -> Array:
    """Return a 64-bit hash of each row of float64 distances, rounded to about seven digits.

    Saved models hold these, so changing the formula needs a new format.
    """
    bits = np.abs(D).view(np.uint64)  # The absolute value makes -0.0 and 0.0 alike.
    bits += np.uint64(2 ** (_DROPPED_BITS - 1))
    bits >>= np.uint64(_DROPPED_BITS)
    return np.einsum("ij,j->i", bits, _hash_factors(D.shape[1]))


class Assignment(NamedTuple):
    """Every object's relation to the basis."""

    labels: Array
    """The nearest basis object, of shape (n_objects,)."""
    is_at_zero: Array
    """Whether the distance to that is zero."""
    hashes: Array
    """The `row_hashes` of the distances to the basis."""
    distances: Array | None
    """Those distances, of shape (n_objects, n_basis), if computing them again is costly."""


def assign(space: Space, basis: Items) -> Assignment:
    """Find each object's nearest basis object, and the hash of its distances."""
    n_basis = count_items(basis)
    distances_of = space.distances_to(basis)
    labels = np.empty(space.n, np.int32)
    is_at_zero = np.empty(space.n, bool)
    hashes = np.empty(space.n, np.uint64)
    distances = None
    if not space.cost.is_cheap and 8 * space.n * n_basis <= _MAX_KEPT_BYTES:
        distances = np.empty((space.n, n_basis))

    def assign_chunk(rows: slice) -> None:
        D = distances_of(rows)
        least = D.min(axis=1)
        is_at_zero[rows] = least <= space.resolution
        # The first of the nearest wins, so that rounding does not break a tie.
        is_nearest = least[:, None] * (1 + TIE) >= D
        labels[rows] = is_nearest.argmax(axis=1)
        hashes[rows] = row_hashes(D)
        if distances is not None:
            distances[rows] = D

    space.map(assign_chunk, width=2 * n_basis)  # Hashing copies the block.
    return Assignment(labels, is_at_zero, hashes, distances)


def cluster_sizes(assignment: Assignment, n_basis: int, basis_rows: Array | None) -> Array:
    """Return how many objects each basis object stands for, and at least 1.

    Without the triangle inequality, one object can be at distance zero from many that are
    unlike it. So if the basis is some of the objects, ``basis_rows``, a zero counts only
    between objects that also agree in their other distances.
    """
    labels = assignment.labels
    if basis_rows is not None:
        is_duplicate = assignment.hashes == assignment.hashes[basis_rows][labels]
        labels = labels[is_duplicate | ~assignment.is_at_zero]
    return np.maximum(np.bincount(labels, minlength=n_basis), 1.0)


def make_batches(labels: Array, size: int, batching: str, rng: np.random.Generator) -> list[Array]:
    """Share objects out into batches of at most ``size``, across clusters or within them."""
    shuffled = rng.permutation(len(labels))
    clusters = [shuffled[positions] for positions in positions_by_value(labels[shuffled])]
    if batching == "intra_cluster":
        batches = []
        for members in clusters:
            batches += np.array_split(members, ceil_div(len(members), size))
        return batches
    # Dealt like cards, every batch draws on each cluster in proportion to its size.
    # Taking one from each would leave the last batches to the largest clusters alone.
    by_cluster = np.concatenate(clusters)
    n_batches = ceil_div(len(labels), size)
    return [by_cluster[first::n_batches] for first in range(n_batches)]


def objects_per_chunk(space: Space, n_anchors: int) -> int:
    """Return how many objects to place in one call.

    Long chunks hide Python's overhead, which threads cannot share, but each thread needs one.
    """
    per_block = space.cost.block // n_anchors
    longest = per_block * _CHUNK_RANGE if space.cost.is_cheap else per_block
    return max(1, int(np.clip(space.n // _MIN_CHUNKS, per_block // _CHUNK_RANGE, longest)))


def stack_batches(batches: list[Array], most_objects: int) -> list[Array]:
    """Put batches of one size together, in arrays of shape (n_batches, batch_size).

    An array has at most ``most_objects``, unless it is a single batch.
    """
    stacks = []
    for positions in positions_by_value(np.array([len(batch) for batch in batches])):
        alike = np.stack([batches[position] for position in positions])
        stacks += [alike[part] for part in chunk_slices(len(alike), most_objects // alike.shape[1])]
    return stacks
