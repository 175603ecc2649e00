"""One compiled pass over a large square table, which is all the checking that a good one needs."""

from typing import NamedTuple

import numpy as np

from .._runtime.jit import jit
from .._runtime.lanes import (
    LANES,
    absolute,
    lane_max,
    lane_sum,
    load,
    maximum,
    minimum,
    zeros,
)
from .._runtime.threads import map_chunks
from .._runtime.types import Array

MIN_OBJECTS = 2000
"""NumPy checks a smaller table in a few milliseconds, which would never repay the compiler."""

_TILE = 128
"""The side of a tile that fits in cache together with its mirror image."""

_ROWS_AT_ONCE = 8
"""The rows that are transposed together: few enough for the processor to prefetch them all."""


class Scan(NamedTuple):
    """What a pass over a finite matrix found."""

    lowest: float
    """The lowest entry, or zero if that is lower."""
    largest: float
    asymmetry: float
    """The largest difference between an entry and its mirror image."""


@jit
def _scan_strip(M: Array, first_row: int, mirror: Array) -> tuple[float, float, float, float]:
    """Return `Scan`'s fields for a strip of tiles from the diagonal on, and their mirror images.

    A fourth number is finite only if all the entries are. ``mirror`` is room for one tile.
    """
    n = len(M)
    lowest = zeros(mirror)
    largest = zeros(mirror)
    asymmetry = zeros(mirror)
    total = zeros(mirror)
    for start in range(first_row, n, _TILE):
        first_column = min(start, n - _TILE)  # The last tile overlaps the one before.
        for group in range(0, _TILE, _ROWS_AT_ONCE):
            for i in range(_TILE):
                for offset in range(_ROWS_AT_ONCE):
                    j = group + offset
                    value = M[np.uint64(first_column + j), np.uint64(first_row + i)]
                    mirror[np.uint64(i), np.uint64(j)] = value
        for i in range(_TILE):
            for j in range(0, _TILE, LANES):
                above = load(M, (first_row + i, first_column + j))
                below = load(mirror, (i, j))
                difference = absolute(above - below)
                lowest = minimum(lowest, minimum(above, below))
                largest = maximum(largest, maximum(above, below))
                asymmetry = maximum(asymmetry, difference)
                total += difference
    return -lane_max(0 - lowest), lane_max(largest), lane_max(asymmetry), lane_sum(total)


def scan_matrix(M: Array) -> Scan | None:
    """Return the scan of a table of floats, or None unless it is large, square and finite."""
    n = len(M)
    if M.shape != (n, n) or n < max(MIN_OBJECTS, _TILE):
        return None

    def scan_strip(start: int) -> tuple[float, float, float, float]:
        # The padding keeps a column of the tile from falling into a few sets of the cache.
        mirror = np.empty((_TILE, _TILE + LANES), M.dtype)
        return _scan_strip(M, min(start, n - _TILE), mirror)

    by_strip = np.array(map_chunks(scan_strip, range(0, n, _TILE)), np.float64)
    if not np.isfinite(by_strip).all():
        return None
    lows, highs, asymmetries, _ = by_strip.T
    return Scan(float(lows.min()), float(highs.max()), float(asymmetries.max()))
