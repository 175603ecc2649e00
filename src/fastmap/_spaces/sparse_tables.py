"""A sparse table, whose stored entries are the known pairs."""

import hashlib
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._runtime.types import Array, DType, Rows
from .base import DistancesTo, Items, Space, rescale
from .cost import Cost
from .entries import by_rows, merge_repeats, row_of_each_entry, sorted_rows


class SparseTableSpace(Space):
    """Objects known by their row in a sparse table. An item is a column number.

    Memory follows the stored pairs. Only `condensed`, and a block that is asked for, are dense.

    Parameters
    ----------
    pairs : csr_array of shape (n, n) or (n_new, n_fitted)
        Float64 values with sorted indices and no repeats.
    is_training : bool
        Whether rows and columns are the same objects. The table is then symmetric and has no
        diagonal, and each object is at 0 from itself.
    absent : float, default=NaN
        The value of a pair that is not stored: NaN for distances, and 0 for weights.
    dtype : type, default=np.float64
        The type of coordinates made from the table.
    """

    cost = Cost(is_compiled=True)

    def __init__(
        self,
        pairs: sparse.csr_array,
        is_training: bool,
        absent: float = np.nan,
        dtype: DType = np.float64,
    ) -> None:
        self.n, self.n_features = pairs.shape
        self.dtype = dtype
        self.noise = float(np.finfo(dtype).eps)
        n_others = self.n_features - 1 if is_training else self.n_features
        self.has_missing = bool(np.isnan(absent)) and pairs.nnz < self.n * n_others
        self._pairs = pairs
        self._is_training = is_training
        self._absent = absent
        self._table_rows = np.arange(self.n)
        self._is_whole_table = True

    def items(self, rows: Rows) -> Array:
        return self._table_rows[rows].copy()

    def as_input(self) -> sparse.csr_array:
        return self.known_pairs().copy()

    def take(self, rows: Array) -> Self:
        part = self._copy()
        part.n = len(rows)
        part._table_rows = self._table_rows[rows]
        part._is_whole_table = False
        return part

    def known_pairs(self) -> sparse.csr_array:
        if self._is_whole_table:
            return self._pairs
        pairs = self._pairs[self._table_rows]
        if self._is_training:
            pairs = pairs[:, self._table_rows]
            pairs.sort_indices()
        return pairs

    def between(self, rows: Rows, items: Items) -> Array:
        return self.distances_to(items)(rows)

    def distances_to(
        self, items: Items, unit: float = 1.0, dtype: DType = np.float64
    ) -> DistancesTo:
        def distances(rows: Rows) -> Array:
            table_rows = self._table_rows[rows]
            stored = self._pairs[table_rows][:, items]
            out = np.full(stored.shape, self._absent)
            out[row_of_each_entry(stored), stored.indices] = stored.data
            if self._is_training:
                out[table_rows[:, None] == items] = 0
            return rescale(out, unit, dtype)

        return distances

    @cached_property
    def _flat_positions(self) -> Array:
        """The position that each stored entry would have in the flattened dense table."""
        rows = row_of_each_entry(self._pairs).astype(np.int64)
        return rows * self.n_features + self._pairs.indices

    def _look_up(self, rows: Array, columns: Array) -> Array:
        """Return table[rows, columns] for indices that broadcast against each other."""
        wanted = rows.astype(np.int64) * self.n_features + columns
        out = np.full(wanted.shape, self._absent)
        if self._pairs.nnz:
            found = np.searchsorted(self._flat_positions, wanted).clip(max=self._pairs.nnz - 1)
            is_stored = self._flat_positions[found] == wanted
            out[is_stored] = self._pairs.data[found[is_stored]]
        if self._is_training:
            out[rows == columns] = 0
        return out

    def paired(self, left: Array, right: Array) -> Array:
        return self._look_up(self._table_rows[left], self._table_rows[right])

    def squares(self, members: Array, unit: float, dtype: DType) -> Array:
        rows = self._table_rows[members]
        return rescale(self._look_up(rows[:, :, None], rows[:, None, :]), unit, dtype)


def _one_value_a_pair(
    repeated: sparse.csr_array, what: str, atol: float, rtol: float
) -> sparse.csr_array:
    """Return each entry once. Its repeats must agree, and if one is NaN the pair is left out."""
    with np.errstate(invalid="ignore"):
        lows = merge_repeats(repeated, np.minimum)
        highs = merge_repeats(repeated, np.maximum)
    rows = row_of_each_entry(lows)
    disagrees = highs.data - lows.data > atol + rtol * np.abs(highs.data)
    if disagrees.any():
        first = disagrees.argmax()
        raise ValueError(
            f"The sparse {what} are not symmetric, or repeat a pair with another value: "
            f"({rows[first]}, {lows.indices[first]}) is stored as {lows.data[first]} and as "
            f"{highs.data[first]}. Store one value for each pair, such as their mean."
        )
    is_known = ~np.isnan(lows.data)
    if is_known.all():
        return lows
    return sorted_rows(rows[is_known], lows.indices[is_known], lows.data[is_known], lows.shape)


def symmetric_pairs(entries: Any, what: str, atol: float, rtol: float) -> sparse.csr_array:
    """Return the COO entries of a square table on both sides of its diagonal, and none on it."""
    is_pair = entries.row != entries.col
    left = entries.row[is_pair]
    right = entries.col[is_pair]
    values = np.tile(entries.data[is_pair], 2)
    rows = np.concatenate([left, right])
    columns = np.concatenate([right, left])
    return _one_value_a_pair(sorted_rows(rows, columns, values, entries.shape), what, atol, rtol)


def rectangular_pairs(entries: Any, what: str, atol: float, rtol: float) -> sparse.csr_array:
    """Return the COO entries of a table of shape (n_new, n_fitted), each once."""
    repeated = sorted_rows(entries.row, entries.col, entries.data, entries.shape)
    return _one_value_a_pair(repeated, what, atol, rtol)


def with_zero_diagonal(pairs: sparse.csr_array) -> sparse.csr_array:
    """Return training pairs as rows of new objects, each stored as being at 0 from itself."""
    objects = np.arange(pairs.shape[0])
    rows = np.concatenate([row_of_each_entry(pairs), objects])
    columns = np.concatenate([pairs.indices, objects])
    values = np.concatenate([pairs.data, np.zeros(len(objects))])
    return by_rows(rows, columns, values, pairs.shape)


def checksum(pairs: sparse.csr_array) -> str:
    """Return a digest of canonical pairs, which is the same on every platform."""
    digest = hashlib.sha256()
    digest.update(pairs.indptr.astype("<i8").tobytes())
    digest.update(pairs.indices.astype("<i8").tobytes())
    digest.update(pairs.data.astype("<f8").tobytes())
    return digest.hexdigest()
