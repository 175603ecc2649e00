"""Drawing pairs of objects at random, so that each object is in equally many.

Equal use keeps any one object from being missed or counted too often. Each function
yields batches ``(left, right)`` of object numbers, and the pairs are ``left[t], right[t]``.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._runtime.rounding import ceil_div
from .._runtime.threads import chunk_slices
from .._runtime.types import Array

Batches: TypeAlias = Iterator[tuple[Array, Array]]

PAIRS_A_BATCH = 2**17
"""Enough to share among threads, and little to hold."""
_MIN_SOURCES = 64  # Paths from so many nodes estimate a graph's stress to about 1%.
_SOURCES_A_BATCH = 8  # Enough to share among threads, and little to hold.


def in_rounds(n: int, n_pairs: int, rng: np.random.Generator) -> Batches:
    """Yield distinct pairs of n objects.

    The objects stand in a ring, in random order. A round pairs each with the one that
    is a certain number of places further on.
    """
    ring = rng.permutation(n)
    n_shifts = (n - 1) // 2
    n_rounds = ceil_div(n_pairs, n)
    shifts = 1 + rng.choice(n_shifts, min(n_shifts, n_rounds), replace=False)
    if n_rounds > n_shifts:  # Only the pairs straight across the ring remain.
        shifts = np.r_[shifts, n // 2]
    shifted_rings = sliding_window_view(np.r_[ring, ring], n)
    for rounds in chunk_slices(len(shifts), PAIRS_A_BATCH // n):
        remaining = n_pairs - rounds.start * n
        left = np.tile(ring, rounds.stop - rounds.start)
        right = shifted_rings[shifts[rounds]].ravel()
        yield left[:remaining], right[:remaining]


def across(n_left: int, n_right: int, n_pairs: int, rng: np.random.Generator) -> Batches:
    """Yield distinct pairs of one object from each of two groups."""
    left_order = rng.permutation(n_left)
    right_order = rng.permutation(n_right)
    for batch in chunk_slices(n_pairs, PAIRS_A_BATCH):
        pair = np.arange(batch.start, batch.stop)
        yield left_order[pair % n_left], right_order[pair * n_right // n_pairs]


def from_sources(n: int, n_pairs: int, rng: np.random.Generator) -> Batches:
    """Yield pairs with all n objects on the left, and only a few sources on the right."""
    order = rng.permutation(n)
    n_sources = min(n, n_pairs, max(_MIN_SOURCES, n_pairs // n))
    sources = rng.choice(n, n_sources, replace=False)
    first_pair = np.arange(n_sources + 1) * n_pairs // n_sources
    pairs_of_source = np.diff(first_pair)
    for batch in chunk_slices(n_sources, _SOURCES_A_BATCH):
        left = order[np.arange(first_pair[batch.start], first_pair[batch.stop]) % n]
        right = np.repeat(sources[batch], pairs_of_source[batch])
        # A source that meets itself is paired with a source of another batch instead.
        yield left, np.where(left == right, sources[batch.start - 1], right)


def within_components(components: Array, n_pairs: int, rng: np.random.Generator) -> Batches:
    """Yield connected pairs of a graph, with a few sources on the right.

    ``components`` has shape (n_nodes,), and holds the number of each node's component.
    """
    # Below, a node is known by its position in this order.
    order = np.argsort(components, kind="stable")
    sizes = np.bincount(components)
    component_start = (np.cumsum(sizes) - sizes)[components[order]]
    component_size = sizes[components[order]]
    n_partners = component_size - 1

    # Sources are spread evenly along the connected pairs, so each component gets its share.
    n_sources = min(n_pairs, max(_MIN_SOURCES, n_pairs // len(order)))
    marks = (np.arange(n_sources) + rng.random(n_sources)) * (n_partners.sum() / n_sources)
    sources = np.searchsorted(np.cumsum(n_partners), marks, side="right")
    for batch in chunk_slices(n_sources, _SOURCES_A_BATCH):
        source = np.repeat(sources[batch], n_pairs // n_sources)
        start = component_start[source]
        shift = 1 + rng.integers(n_partners[source])
        partner = start + (source - start + shift) % component_size[source]
        yield order[partner], order[source]
