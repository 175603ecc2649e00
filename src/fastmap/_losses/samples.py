"""Lists of pairs with their distances: all the pairs, or a sample to estimate a measure on."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._runtime.sampling import uniform_sample
from .._runtime.small import is_small
from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array
from .._spaces.base import Space, count_pairs
from .._spaces.rows.dense import DenseSpace
from . import drawing

PAIRS_A_CHUNK = 2**15
"""Enough scattered pairs to hide Python's overhead, and few enough for the cache."""


class Lengths(NamedTuple):
    """Some pairs of objects, and how far apart they are. Each array has shape (n_pairs,)."""

    left: Array
    right: Array
    D: Array
    """The input distances."""
    d: Array
    """The distances on the map."""
    W: Array | None
    """The weights, or None if all are 1."""


def uncompiled_if_small(space: Space, weights: Space | None) -> tuple[Space, Space | None]:
    """Return a space and its weights, in forms that compile nothing if the objects are few."""
    if not is_small(space.n):
        return space, weights
    return space.uncompiled(), None if weights is None else weights.uncompiled()


def sparse_table(space: Space, weights: Space | None) -> Any:
    """Return the CSR array of the distances or else of the weights, if either is sparse."""
    table = space.known_pairs()
    if table is None and weights is not None:
        return weights.known_pairs()
    return table


def count_measured_pairs(space: Space, weights: Space | None) -> int:
    """Return the number of pairs that an exact measure reads: all, or those that are stored."""
    table = sparse_table(space, weights)
    return count_pairs(space.n) if table is None else table.nnz // 2


def stored_pairs(space: Space, weights: Space | None) -> tuple[Array, Array] | None:
    """Return the two ends of the pairs that a `sparse_table` stores, if there is one.

    Each pair is there once, and no other pair counts.
    """
    table = sparse_table(space, weights)
    if table is None:
        return None
    left = np.repeat(np.arange(space.n), np.diff(table.indptr))
    is_upper = left < table.indices
    return left[is_upper], table.indices[is_upper].astype(np.intp)


def known_weights(D: Array, W: Array | None, has_missing: bool) -> Array | None:
    """Return the weights, with 0 for missing pairs. Wherever a weight is 0, set D to 0 in place."""
    if has_missing:
        is_known = ~np.isnan(D)
        W = is_known.astype(D.dtype) if W is None else W * is_known
    if W is not None:
        D[W == 0] = 0
    return W


def layout_space(Y: Array, n_objects: int | None = None) -> Space:
    """Return the Euclidean space of the rows of Y, which compiles nothing for few objects."""
    space = DenseSpace(Y)
    return space.uncompiled() if is_small(n_objects or len(Y)) else space


def measure_pairs(
    space: Space, layout: Space, weights: Space | None, left: Array, right: Array
) -> Lengths:
    """Return the distances and weights of the pairs ``left[t], right[t]``."""
    D = np.empty(len(left))
    d = np.empty(len(left))

    def measure_chunk(chunk: slice) -> None:
        D[chunk] = space.paired(left[chunk], right[chunk])
        d[chunk] = layout.paired(left[chunk], right[chunk])

    # Cutting up the pairs of one source would find its paths several times.
    chunk_size = len(left) if space.cost.by_source else min(space.cost.block, PAIRS_A_CHUNK)
    map_chunks(measure_chunk, chunk_slices(len(left), chunk_size), space.threaded)
    W = None if weights is None else weights.paired(left, right)
    return Lengths(left, right, D, d, known_weights(D, W, space.has_missing))


def stored_lengths_to(space: Space, Y: Array, fitted: Array) -> Lengths:
    """Return the pairs of a sparse new x training table, with the new objects on the left."""
    table = space.known_pairs().tocoo()
    d = layout_space(np.vstack([Y, fitted]), len(Y)).paired(table.row, len(Y) + table.col)
    return Lengths(table.row, table.col, table.data.astype(np.float64), d, None)


def sample_lengths(
    space: Space, Y: Array, weights: Space | None, max_pairs: int, rng: np.random.Generator
) -> Iterator[Lengths]:
    """Yield batches of random pairs, ``max_pairs`` in all.

    Every object is on the left equally often. So it is on the right, unless the space
    measures `by_source`: then only a few sources are there. Of a graph with several
    components, only connected pairs are drawn.
    """
    graph = space.graph
    if graph is not None and space.has_missing and np.bincount(graph.components).max() > 1:
        batches = drawing.within_components(graph.components, max_pairs, rng)
    elif space.cost.by_source:
        batches = drawing.from_sources(space.n, max_pairs, rng)
    else:
        batches = drawing.in_rounds(space.n, max_pairs, rng)
    layout = layout_space(Y)
    for left, right in batches:
        yield measure_pairs(space, layout, weights, left, right)


def join_batches(batches: Iterable[Lengths]) -> Lengths:
    """Return batches of pairs as one list. Either all of them have weights, or none has."""
    *columns, weights = zip(*batches, strict=True)
    left, right, D, d = (np.concatenate(column) for column in columns)
    W = None if weights[0] is None else np.concatenate(weights)
    return Lengths(left, right, D, d, W)


def some_lengths(
    space: Space, Y: Array, weights: Space | None, max_pairs: int, rng: np.random.Generator
) -> Lengths:
    """Return all pairs of at least two objects, or an even sample if they exceed ``max_pairs``.

    Of a sparse table or sparse weights, only the stored pairs count.
    """
    space, weights = uncompiled_if_small(space, weights)
    stored = stored_pairs(space, weights)
    if stored is not None:
        left, right = stored
        drawn = uniform_sample(len(left), max_pairs, rng)
        return measure_pairs(space, layout_space(Y), weights, left[drawn], right[drawn])
    if max_pairs < count_pairs(space.n):
        return join_batches(sample_lengths(space, Y, weights, max_pairs, rng))
    left, right = np.triu_indices(space.n, 1)
    D = space.condensed()
    d = layout_space(Y).paired(left, right)
    W = None if weights is None else weights.condensed()
    return Lengths(left, right, D, d, known_weights(D, W, space.has_missing))
