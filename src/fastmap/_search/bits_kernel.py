"""The compiled search of bits, which counts for 512 objects at once what they share with a query.

A *tile* holds 512 objects transposed: for each feature, one vector with a bit for each object.
Adding up the vectors of a query's set bits gives every object's count of shared bits. The
counts stay *bit-sliced*: plane j holds bit j of all 512. They are compared in that form with
the least count that could be within reach, and only the few that pass become distances.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.jit import helper, jit
from .._runtime.lanes import LANES, Vector, count_bits, lane_max, load, lowest_bit, store, zeros
from .._runtime.types import Array
from .._spaces.rows.formulas import Formula, finish_sum
from .heaps import Heaps, push, sort_heap

_LANE_BITS = 32
WORD_BITS = 64
"""The bits in a word of a packed row."""
TILE_SIZE = LANES * _LANE_BITS
"""The objects in a tile."""
_ADDED_AT_ONCE = 8  # So many vectors are added in registers, before a carry goes to memory.
_REGISTER_PLANES = 3  # The planes that count up to there.


class Tiles(NamedTuple):
    """The objects, in the order of their sizes: their numbers of set bits."""

    bits: Array
    """Of shape (n_tiles, 64 * n_words + 1, LANES), in uint32.

    There is a vector for each bit of a packed row, padding included, and one that is never set.
    """
    sizes: Array
    members: Array
    """The objects' numbers."""
    n_features: int


class Queries(NamedTuple):
    """Some queries of like size."""

    words: Array
    """Their packed bits, of shape (n_queries, n_words)."""
    first_positions: Array
    """The first place in the tiles at which each wants an object."""
    cost: Array
    """Receives the number of objects that each was compared with."""


class Pairs(NamedTuple):
    """Room for what a radius search finds."""

    queries: Array
    objects: Array
    distances: Array


@jit
def fill_tiles(words: Array, tiles: Tiles) -> None:
    """Transpose the objects' packed bits into the zeros ``tiles.bits``."""
    for position in range(len(tiles.members)):
        tile = position // TILE_SIZE
        lane = position % TILE_SIZE // _LANE_BITS
        bit = np.uint32(1 << position % _LANE_BITS)
        for w in range(words.shape[1]):
            word = np.int64(words[tiles.members[position], w])
            while word:
                tiles.bits[tile, w * WORD_BITS + lowest_bit(word), lane] |= bit
                word &= word - 1


@helper
def _add_three(a: Vector, b: Vector, c: Vector) -> tuple[Vector, Vector]:
    """Return the sum bits and the carry bits: a full adder for each of 512 objects."""
    either = a ^ b
    return either ^ c, (a & b) | (either & c)


@helper
def _add_four(
    bits: Array, tile: int, features: Array, first: int, ones: Vector, twos: Vector
) -> tuple[Vector, Vector, Vector]:
    """Add four features' vectors to the two lowest planes; return those, and the carry."""
    a = load(bits, (tile, features[first], 0))
    b = load(bits, (tile, features[first + 1], 0))
    ones, first_carry = _add_three(ones, a, b)
    c = load(bits, (tile, features[first + 2], 0))
    d = load(bits, (tile, features[first + 3], 0))
    ones, second_carry = _add_three(ones, c, d)
    twos, carry = _add_three(twos, first_carry, second_carry)
    return ones, twos, carry


@helper
def _count_shared(
    bits: Array, tile: int, features: Array, first: int, size: int, planes: Array
) -> int:
    """Write how many of ``size`` features each object of a tile has; return the planes used.

    The features are listed from ``first`` on. This is Harley and Seal's carry-save counter.
    """
    ones = twos = fours = zeros(bits)
    n_planes = _REGISTER_PLANES
    while size >> n_planes:
        store(planes, (n_planes, 0), zeros(bits))
        n_planes += 1
    for start in range(first, first + size, _ADDED_AT_ONCE):
        ones, twos, first_carry = _add_four(bits, tile, features, start, ones, twos)
        ones, twos, second_carry = _add_four(bits, tile, features, start + 4, ones, twos)
        fours, carry = _add_three(fours, first_carry, second_carry)
        for plane in range(_REGISTER_PLANES, n_planes):
            before = load(planes, (plane, 0))
            store(planes, (plane, 0), before ^ carry)
            carry = before & carry
    store(planes, (0, 0), ones)
    store(planes, (1, 0), twos)
    store(planes, (2, 0), fours)
    return n_planes


@helper
def _at_least(planes: Array, n_planes: int, lane: int, count: int) -> np.int64:
    """Return a bit for each object of a lane whose count is at least ``count``."""
    passes = np.int64((1 << _LANE_BITS) - 1)
    for plane in range(n_planes):  # A higher plane that differs from ``count`` overrules the lower.
        if (count >> plane) & 1:
            passes &= np.int64(planes[plane, lane])
        else:
            passes |= np.int64(planes[plane, lane])
    return passes


@helper
def _distance(formula: Formula, floats: Array, n_shared: int, size: int, other_size: int) -> float:
    """Return the distance of two rows of these sizes. ``floats`` is any float64 array."""
    blank = zeros(floats)  # A formula takes whole vectors.
    n_differing = size + other_size - 2 * n_shared
    distances = finish_sum(formula, blank + n_differing, blank + size, blank + other_size)
    return lane_max(distances) * formula.factor


@helper
def _fewest_shared(
    formula: Formula, heaps: Heaps, q: int, size: int, least_size: int, low: int, high: int
) -> int:
    """Return the fewest shared bits, from ``low`` to ``high``, that could be within reach.

    Every formula falls as more bits are shared, and rises with the bits that only the object
    has. So the best case is the smallest object. If none is within reach, return ``high + 1``.
    """
    high += 1
    while low < high:
        middle = (low + high) // 2
        best_case = _distance(formula, heaps.distances, middle, size, max(least_size, middle))
        if best_case <= heaps.distances[q, 0]:
            high = middle
        else:
            low = middle + 1
    return low


@helper
def _list_features(words: Array, features: Array, starts: Array) -> None:
    """Write each query's set bits from ``starts[q]``, padded to whole rounds of the counter."""
    for q in range(len(words)):
        end = starts[q]
        for w in range(words.shape[1]):
            word = np.int64(words[q, w])
            while word:
                features[end] = w * WORD_BITS + lowest_bit(word)
                word &= word - 1
                end += 1
        for padding in range(end, starts[q + 1]):
            features[padding] = words.shape[1] * WORD_BITS  # It is never set.


@jit(allocates=True)
def scan_tiles(
    formula: Formula, tiles: Tiles, queries: Queries, k: int, heaps: Heaps, pairs: Pairs
) -> int:
    """Fill and sort the heaps or, if k is 0, list the pairs within the reach that the heaps hold.

    Return the number of pairs, which may be more than there is room for.
    """
    n_queries, n_words = queries.words.shape
    n_objects = len(tiles.members)
    n_tiles = len(tiles.bits)
    sizes = np.empty(n_queries, np.int64)
    starts = np.empty(n_queries + 1, np.int64)
    starts[0] = 0
    for q in range(n_queries):
        sizes[q] = 0
        for w in range(n_words):
            sizes[q] += np.int64(count_bits(queries.words[q, w]))
        starts[q + 1] = starts[q] + sizes[q] + -sizes[q] % _ADDED_AT_ONCE
    features = np.empty(starts[n_queries], np.int64)
    _list_features(queries.words, features, starts)
    planes = np.empty((WORD_BITS, LANES), np.uint32)

    # The tiles nearest in size come first, on alternate sides, and shrink the reach.
    centre = 0
    while centre + 1 < n_tiles and tiles.sizes[(centre + 1) * TILE_SIZE] <= sizes[n_queries // 2]:
        centre += 1
    n_pairs = 0
    for step in range(2 * max(centre + 1, n_tiles - centre)):
        tile = centre + step // 2 if step % 2 == 0 else centre - 1 - step // 2
        if tile < 0 or tile >= n_tiles:
            continue
        tile_start = tile * TILE_SIZE
        tile_stop = min(tile_start + TILE_SIZE, n_objects)
        least_size = tiles.sizes[tile_start]
        for q in range(n_queries):
            size = sizes[q]
            most = min(size, tiles.sizes[tile_stop - 1])
            fewest = max(0, size + least_size - tiles.n_features)
            fewest = _fewest_shared(formula, heaps, q, size, least_size, fewest, most)
            if fewest > most or tile_stop <= queries.first_positions[q]:
                continue
            queries.cost[q] += tile_stop - tile_start
            n_planes = _count_shared(tiles.bits, tile, features, starts[q], size, planes)

            for lane in range(LANES):
                reach_before = heaps.distances[q, 0]
                survivors = _at_least(planes, n_planes, lane, fewest)
                while survivors:
                    bit = lowest_bit(survivors)
                    survivors &= survivors - 1
                    position = tile_start + lane * _LANE_BITS + bit
                    if position >= n_objects or position < queries.first_positions[q]:
                        continue
                    n_shared = 0
                    for plane in range(n_planes):
                        n_shared |= ((np.int64(planes[plane, lane]) >> bit) & 1) << plane
                    object_size = tiles.sizes[position]
                    distance = _distance(formula, heaps.distances, n_shared, size, object_size)
                    if distance > heaps.distances[q, 0]:
                        continue
                    if k:
                        push(heaps, q, distance, tiles.members[position])
                        continue
                    if n_pairs < len(pairs.queries):
                        pairs.queries[n_pairs] = q
                        pairs.objects[n_pairs] = tiles.members[position]
                        pairs.distances[n_pairs] = distance
                    n_pairs += 1
                if heaps.distances[q, 0] < reach_before:
                    fewest = _fewest_shared(formula, heaps, q, size, least_size, fewest, most)
    for q in range(n_queries):
        sort_heap(heaps, q)
    return n_pairs
