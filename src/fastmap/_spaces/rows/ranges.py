"""Which pairs a block of distances holds, and where each is stored."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._runtime.types import Array

_CACHED_SHAPES = 16  # A fit asks for the same few shapes in every pass.


class PairRanges(NamedTuple):
    """A range of items for each row, so that one kernel fills rectangles and triangles.

    Row i is measured against the items ``range(first[i], stop[i])``. Those distances are
    stored in a flat array from ``offsets[i]`` on, as a CSR matrix stores its rows.
    """

    first: Array
    """Of shape (n_rows,). It never falls from one row to the next."""
    stop: Array
    """Of shape (n_rows,). It never falls either."""
    offsets: Array
    """Of shape (n_rows + 1,). The last entry is the number of pairs."""

    @classmethod
    def between(cls, first: Array, stop: Array) -> "PairRanges":
        """Return the ranges from ``first`` to ``stop``, stored one after another."""
        offsets = np.zeros(len(first) + 1, np.int64)
        np.cumsum(stop - first, out=offsets[1:])
        return cls(first, stop, offsets)

    @classmethod
    def rectangle(cls, n_rows: int, n_items: int) -> "PairRanges":
        """Return the ranges of every row with every item."""
        first = np.zeros(n_rows, np.int64)
        stop = np.full(n_rows, n_items)
        return cls(first, stop, np.arange(n_rows + 1) * n_items)

    def pairs_at(self, positions: Array) -> tuple[Array, Array]:
        """Return the row and the item of the pairs that are stored at ``positions``."""
        rows = np.searchsorted(self.offsets, positions, "right") - 1
        return rows, positions - self.offsets[rows] + self.first[rows]


@lru_cache(_CACHED_SHAPES)
def group_ranges(n_groups: int, group_size: int) -> PairRanges:
    """Return the ranges of all pairs within each of some consecutive groups of rows."""
    first = np.repeat(np.arange(n_groups) * group_size, group_size)
    return PairRanges.between(first, first + group_size)


@lru_cache(_CACHED_SHAPES)
def triangle_ranges(start: int, stop: int, n_objects: int) -> PairRanges:
    """Return the ranges of the rows from ``start`` to ``stop``, each with all rows after it."""
    first = np.arange(start, stop) + 1
    return PairRanges.between(first, np.full(len(first), n_objects))
