"""Distances that are looked up: a matrix, or SciPy's condensed vector."""

import math

import numpy as np

from .._runtime.jit import jit, read_only
from .._runtime.small import is_small
from .._runtime.threads import chunk_slices
from .._runtime.types import Array, DType, Rows
from .base import DistancesTo, Items, Space, Triangle, as_int64, count_pairs, row_start
from .containers import coordinate_type
from .cost import BLOCK, Cost

_STRIP_ENTRIES = 4 * BLOCK
"""Copying is so quick that a strip must be this large to hide Python's overhead."""


def _look_up_in_numpy(
    table: Array, n: int, rows: Array, columns: Array, scale: float, out: Array
) -> None:
    """Write out[b, s, t] = scale * D[rows[b, s], columns[b, t]].

    ``table`` is the matrix D, or the condensed vector of ``n`` objects. A negative entry is
    rounding, and is read as 0.
    """
    i = rows[:, :, None]
    j = columns[:, None, :]
    if table.ndim == 2:
        values = table[i, j]
    elif n == 1:
        values = np.zeros(out.shape)
    else:
        gap = np.abs(i - j)
        positions = row_start(np.minimum(i, j), n) + gap - 1
        values = np.where(gap > 0, table[positions], 0)
    with np.errstate(over="ignore", invalid="ignore"):
        out[...] = np.maximum(values, 0, dtype=np.float64) * scale


@jit
def _look_up(table: Array, n: int, rows: Array, columns: Array, scale: float, out: Array) -> None:
    """Write what `_look_up_in_numpy` does, to the last bit."""
    for b in range(out.shape[0]):
        for s in range(out.shape[1]):
            i = rows[b, s]
            for t in range(out.shape[2]):
                j = columns[b, t]
                if table.ndim == 2:
                    value = table[np.uint64(i), np.uint64(j)]
                else:
                    # This finds min(i, j) without a branch, which random pairs would mispredict.
                    gap = abs(i - j)
                    lower = (i + j - gap) >> 1
                    start_of_row = lower * (2 * n - lower - 1) >> 1
                    value = table[np.uint64(start_of_row + gap - 1)] if gap else 0.0
                out[b, s, t] = 0.0 if value < 0 else value * scale


@jit
def _condense(table: Array, n: int, start: int, stop: int, scale: float, out: Array) -> None:
    """Write scale * D[i, j] for start <= i < stop and j > i, in condensed order."""
    first_position = start * (2 * n - start - 1) // 2
    for i in range(start, stop):
        position = i * (2 * n - i - 1) // 2
        source = table[i, i + 1 :] if table.ndim == 2 else table[position : position + n - i - 1]
        target = out[position - first_position :]
        for t in range(len(source)):
            target[t] = 0.0 if source[t] < 0 else source[t] * scale


def condensed_size(length: int) -> int | None:
    """Return the number of objects whose condensed vector has this length, if there is one."""
    n = (1 + math.isqrt(1 + 8 * length)) // 2
    return n if count_pairs(n) == length else None


class TableSpace(Space):
    """Objects known by their row in a table. An item is a column number.

    The table is square or condensed at ``fit``, and has shape (n_new, n_fitted) afterwards.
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
            self.n = condensed_size(len(table)) or 0
            self.n_features = self.n
        self._table_rows = np.arange(self.n)
        self._is_whole_table = True
        self._uses_kernels = not is_small(max(self.n, self.n_features))

    def items(self, rows: Rows) -> Array:
        return self._table_rows[rows].copy()

    def as_input(self) -> Array:
        return self.table.copy()

    def take(self, rows: Array) -> "TableSpace":
        part = self._copy()
        part.n = len(rows)
        part._table_rows = self._table_rows[rows]
        part._is_whole_table = False
        part.longest = 0.0
        return part

    def uncompiled(self) -> "TableSpace":
        same = self._copy()
        same._uses_kernels = False
        return same

    def _read(self, rows: Array, columns: Array, unit: float, dtype: DType) -> Array:
        """Return the blocks D[rows[b]][:, columns[b]], of shape (n_blocks, n_rows, n_columns)."""
        out = np.empty((*rows.shape, columns.shape[1]), dtype)
        look_up = _look_up if self._uses_kernels else _look_up_in_numpy
        rows = read_only(as_int64(rows))
        columns = read_only(as_int64(columns))
        look_up(self.table, self.n_features, rows, columns, 1 / unit, out)
        return out

    def between(self, rows: Rows, items: Items) -> Array:
        return self.distances_to(items)(rows)

    def distances_to(
        self, items: Items, unit: float = 1.0, dtype: DType = np.float64
    ) -> DistancesTo:
        return lambda rows: self._read(self._table_rows[None, rows], items[None], unit, dtype)[0]

    def paired(self, left: Array, right: Array) -> Array:
        rows = self._table_rows[left, None]
        columns = self._table_rows[right, None]
        return self._read(rows, columns, 1.0, np.float64).ravel()

    def squares(self, members: Array, unit: float, dtype: DType) -> Array:
        rows = self._table_rows[members]
        return self._read(rows, rows, unit, dtype)

    def triangle(self, unit: float = 1.0, dtype: DType = np.float64) -> Triangle:
        if not self._is_whole_table:
            return super().triangle(unit, dtype)

        def fill_by_kernel(rows: slice, out: Array) -> None:
            _condense(self.table, self.n, rows.start, rows.stop, 1 / unit, out)

        def fill_in_numpy(rows: slice, out: Array) -> None:
            with np.errstate(over="ignore", invalid="ignore"):
                out[:] = np.maximum(self._pairs_of(rows), 0, dtype=np.float64) * (1 / unit)

        strips = chunk_slices(self.n - 1, _STRIP_ENTRIES // self.n)
        return strips, fill_by_kernel if self._uses_kernels else fill_in_numpy

    def _pairs_of(self, rows: slice) -> Array:
        """Return the table's entries (i, j > i) for some rows i, in condensed order."""
        if self.table.ndim == 1:
            return self.table[row_start(rows.start, self.n) : row_start(rows.stop, self.n)]
        columns = np.arange(self.n)
        return self.table[rows, : self.n][columns[rows, None] < columns]

    def pair_at(self, position: int) -> tuple[int, int]:
        """Return the row and column of a position in the flattened table."""
        if self.table.ndim == 2:
            return divmod(position, self.n_features)
        # Counted from the end, the rows of a condensed vector have 1, 2, 3... entries.
        entries_after = len(self.table) - 1 - position
        rows_after = (math.isqrt(8 * entries_after + 1) - 1) // 2
        i = self.n - 2 - rows_after
        j = i + 1 + position - row_start(i, self.n)
        return i, j


def as_table(space: Space, distances: Array | None = None) -> TableSpace:
    """Return a space that looks up the distances of another, each computed once.

    If the condensed ``distances`` are given, it holds those instead.
    """
    table = TableSpace(space.condensed() if distances is None else distances)
    table.true_metric = space.true_metric
    table.has_missing = space.has_missing
    if not space.true_metric:  # Otherwise the distances from any one object are a good guide.
        table.longest = float(np.fmax.reduce(table.table, initial=0))
    table.resolution = space.resolution
    table.noise = max(table.noise, space.noise)
    return table
