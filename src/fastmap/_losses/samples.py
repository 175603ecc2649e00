"""Samples of pairs, on which a measure is estimated."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array
from .._spaces.base import Space, count_pairs
from .._spaces.rows.dense import DenseSpace

_PAIRS_A_CHUNK = 2**15  # Scattered pairs cost several times as much as those of a block.
_SOURCES = 64  # The fewest from which paths are sampled: about 1% of error.
_SOURCES_AT_ONCE = 8  # Enough to share among threads, and little to hold.


class Lengths(NamedTuple):
    """Some pairs of objects, and how far apart they are."""

    left: Array
    right: Array
    D: Array
    d: Array
    W: Array | None


def known_weights(D: Array, W: Array | None, has_missing: bool) -> Array | None:
    """Return the weights with missing pairs at zero, and zero D wherever they are."""
    if has_missing:
        known = ~np.isnan(D)
        W = known.astype(D.dtype) if W is None else W * known
    if W is not None:
        D[W == 0] = 0
    return W


def _in_rounds(n: int, max_pairs: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
    order = rng.permutation(n)
    shifts = (n - 1) // 2
    for shift in 1 + rng.choice(shifts, min(shifts, -(-max_pairs // n)), replace=False):
        count = min(n, max_pairs)
        max_pairs -= count
        yield order[:count], np.roll(order, -shift)[:count]


def _by_source(n: int, max_pairs: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
    order = rng.permutation(n)
    sources = rng.choice(n, min(n, max_pairs, max(_SOURCES, max_pairs // n)), replace=False)
    edges = np.arange(len(sources) + 1) * max_pairs // len(sources)
    for part in chunk_slices(len(sources), _SOURCES_AT_ONCE):
        left = order[np.arange(edges[part.start], edges[part.stop]) % n]
        right = np.repeat(sources[part], np.diff(edges)[part])
        yield left, np.where(left == right, sources[part.start - 1], right)


def _within_components(
    components: Array, max_pairs: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    order, sizes = np.argsort(components, kind="stable"), np.bincount(components)
    firsts, others = (np.cumsum(sizes) - sizes)[components[order]], sizes[components[order]] - 1
    count = min(max_pairs, max(_SOURCES, max_pairs // len(order)))
    # Evenly along the components, so that each gets its share of the connected pairs.
    marks = (np.arange(count) + rng.random(count)) * (others.sum() / count)
    sources = np.searchsorted(np.cumsum(others), marks, "right")
    for part in chunk_slices(count, _SOURCES_AT_ONCE):
        at = np.repeat(sources[part], max_pairs // count)
        step = at - firsts[at] + 1 + rng.integers(others[at])
        yield order[firsts[at] + step % (others[at] + 1)], order[at]


def sample_lengths(
    space: Space, Y: Array, weights: Space | None, max_pairs: int, rng: np.random.Generator
) -> Iterator[Lengths]:
    """Yield ``max_pairs`` random pairs in all, with every object on the left equally often.

    Equal use keeps an outlier from being missed or counted too often. So it is on the
    right too, unless the space measures `by_source`: then a few sources are there. Of
    a graph with several components, the pairs are drawn among those that are connected.
    """
    graph = space.graph
    if graph is not None and space.has_missing and np.bincount(graph.components).max() > 1:
        drawn = _within_components(graph.components, max_pairs, rng)
    else:
        drawn = (_by_source if space.cost.by_source else _in_rounds)(space.n, max_pairs, rng)
    for left, right in drawn:
        yield _measured(space, Y, weights, left, right)


def _measured(space: Space, Y: Array, weights: Space | None, left: Array, right: Array) -> Lengths:
    layout = DenseSpace(Y)

    def work(part: slice) -> tuple[Array, Array]:
        return space.paired(left[part], right[part]), layout.paired(left[part], right[part])

    size = len(left) if space.cost.by_source else min(space.cost.block, _PAIRS_A_CHUNK)
    parts = map_chunks(work, chunk_slices(len(left), size), space.threaded)
    D, d = map(np.concatenate, zip(*parts, strict=True))
    W = None if weights is None else weights.paired(left, right)
    return Lengths(left, right, D, d, known_weights(D, W, space.has_missing))


def some_lengths(
    space: Space, Y: Array, weights: Space | None, max_pairs: int, rng: np.random.Generator
) -> Lengths:
    """Return all pairs of at least two objects, or a sample if they exceed ``max_pairs``."""
    if count_pairs(space.n) <= max_pairs:
        left, right = np.triu_indices(space.n, 1)
        D, W = space.condensed(), None if weights is None else weights.condensed()
        d = DenseSpace(Y).paired(left, right)
        return Lengths(left, right, D, d, known_weights(D, W, space.has_missing))
    *columns, Ws = zip(*sample_lengths(space, Y, weights, max_pairs, rng), strict=True)
    left, right, D, d = map(np.concatenate, columns)
    return Lengths(left, right, D, d, None if Ws[0] is None else np.concatenate(Ws))
