"""Distances that are looked up: a matrix, or SciPy's condensed vector."""

import math

import numpy as np

from .._runtime.jit import jit, read_only
from .._runtime.threads import chunk_slices
from .._runtime.types import Array, DType, Rows
from .base import DistancesTo, Items, Space, Triangle, count_pairs, row_start
from .containers import coordinate_type
from .cost import BLOCK, Cost


@jit
def _look_up(table: Array, n: int, i: Array, j: Array, scale: float, out: Array) -> None:
    """Write out[b, s, t] = scale * D[i[b, s], j[b, t]], with negative rounding as 0."""
    for b in range(out.shape[0]):
        for s in range(out.shape[1]):
            row = i[b, s]
            for t in range(out.shape[2]):
                column = j[b, t]
                if table.ndim == 2:
                    value = table[np.uint64(row), np.uint64(column)]
                else:  # Without branches, which random pairs would send the wrong way.
                    apart = abs(row - column)
                    low = (row + column - apart) >> 1
                    at = (low * (2 * n - low - 1) >> 1) + apart - 1
                    value = table[np.uint64(at)] if apart else 0.0
                out[b, s, t] = 0.0 if value < 0 else value * scale


@jit
def _condense(table: Array, n: int, start: int, stop: int, scale: float, out: Array) -> None:
    """Write some rows of the condensed table, times ``scale``, with negative rounding as 0."""
    for i in range(start, stop):
        at = i * (2 * n - i - 1) // 2
        source = table[i, i + 1 :] if table.ndim == 2 else table[at : at + n - i - 1]
        target = out[at - start * (2 * n - start - 1) // 2 :]
        for t in range(len(source)):
            target[t] = 0.0 if source[t] < 0 else source[t] * scale


def condensed_size(length: int) -> int | None:
    """Return the n for which a condensed vector has this length, if any."""
    n = (1 + math.isqrt(1 + 8 * length)) // 2
    return n if count_pairs(n) == length else None


class TableSpace(Space):
    """Objects known by their row in a table; an item is a column number.

    The table is square or condensed at ``fit``, and new x training afterwards.
    """

    cost = Cost(is_cheap=True, is_compiled=True)
    table: Array

    def __init__(self, table: Array) -> None:
        self.dtype = coordinate_type(table.dtype)
        self.table = read_only(np.ascontiguousarray(table, self.dtype))
        self.noise = float(np.finfo(self.dtype).eps)
        if table.ndim == 2:
            self.n, self.n_features = table.shape
        else:
            self.n = self.n_features = condensed_size(len(table)) or 0
        self._ids, self._is_part = np.arange(self.n), False

    def items(self, rows: Rows) -> Array:
        return self._ids[rows].copy()

    def as_input(self) -> Array:
        return self.table.copy()

    def take(self, rows: Array) -> "TableSpace":
        part = self._copy()
        part._ids, part.n = self._ids[rows], len(rows)
        part._is_part = True
        return part

    def _read(self, i: Array, j: Array, unit: float, dtype: DType) -> Array:
        out = np.empty((*i.shape, j.shape[1]), dtype)
        i, j = (read_only(np.ascontiguousarray(side, np.int64)) for side in (i, j))
        _look_up(self.table, self.n_features, i, j, 1 / unit, out)
        return out

    def between(self, rows: Rows, items: Items) -> Array:
        return self.distances_to(items)(rows)

    def distances_to(
        self, items: Items, unit: float = 1.0, dtype: DType = np.float64
    ) -> DistancesTo:
        return lambda rows: self._read(self._ids[None, rows], items[None], unit, dtype)[0]

    def paired(self, left: Array, right: Array) -> Array:
        i, j = self._ids[left, None], self._ids[right, None]
        return self._read(i, j, 1.0, np.float64).ravel()

    def squares(self, members: Array, unit: float, dtype: DType) -> Array:
        ids = self._ids[members]
        return self._read(ids, ids, unit, dtype)

    def triangle(self, unit: float = 1.0, dtype: DType = np.float64) -> Triangle:
        if self._is_part:
            return super().triangle(unit, dtype)

        def fill(rows: slice, out: Array) -> None:
            _condense(self.table, self.n, rows.start, rows.stop, 1 / unit, out)

        return chunk_slices(self.n - 1, 4 * BLOCK // self.n), fill

    def pair_at(self, position: int) -> tuple[int, int]:
        """Return the row and column of a position in the flattened table."""
        if self.table.ndim == 2:
            return divmod(position, self.n_features)
        from_end = len(self.table) - 1 - position
        i = self.n - 2 - (math.isqrt(8 * from_end + 1) - 1) // 2
        return i, position - row_start(i, self.n) + i + 1


def as_table(space: Space, distances: Array | None = None) -> TableSpace:
    """Return a space that looks up the distances of another, each computed once.

    Given ``distances``, condensed, it holds those instead.
    """
    table = TableSpace(space.condensed() if distances is None else distances)
    table.true_metric, table.resolution = space.true_metric, space.resolution
    table.noise = max(table.noise, space.noise)
    return table
