"""Sparse rows under a compiled metric. Their memory follows their entries."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..._runtime.lanes import LANES
from ..._runtime.types import Array, DType, Rows
from ..base import DistancesTo, Items, PairsTo, count_items, row_numbers
from ..cost import BLOCK, LONGEST_CALL, Cost
from .compiled import MIN_BLOCK_ITEMS, BlockKernel, BlockWriter, CompiledSpace
from .csr import Csr, SparsePoints, canonical
from .dense_kernels import range_sums, shifted, tiled
from .formulas import Counting
from .metric import EUCLIDEAN, RowMetric
from .ranges import PairRanges
from .scaling import Scaling
from .scipy_tables import finish_sums, sparse_power_sums, subtract_pairs
from .sparse_kernels import RareEntries, add_rare_columns, merge_pairs, sum_against_zeros

_DENSE_SHARE = 1 / 6  # A column that a larger share of the items have is faster as a dense one.
_MAX_COLUMNS_AN_ENTRY = 8  # With more, only the columns in use are given a slot.
_ENTRY_WORK = 4  # An entry costs about as much as this many dense features.
_MIN_SHARE = 1e-3  # Of two rows' own sums: a smaller sum has lost three digits to cancellation.


class _ColumnSplit:
    """The columns of some items, sorted into dense and rare ones.

    A *slot* is a column's number in the inverted index of the rare ones.
    """

    def __init__(self, items: Csr, n_features: int) -> None:
        self._used = None
        n_columns = n_features
        if n_features > _MAX_COLUMNS_AN_ENTRY * len(items.indices):
            self._used = np.unique(items.indices)
            n_columns = len(self._used)
        # One more slot takes the columns that no item has, or cosine's extra axis.
        self.n_slots = n_columns + 1
        counts = np.bincount(self._slots(items.indices), minlength=self.n_slots)
        dense_slots = np.flatnonzero(counts > _DENSE_SHARE * max(items.n_rows, LANES))
        self.n_dense = len(dense_slots)
        self._dense_column = np.full(self.n_slots, -1)  # It stays -1 for a rare slot.
        self._dense_column[dense_slots] = np.arange(self.n_dense)

    def _slots(self, columns: Array) -> Array:
        if self._used is None:
            return columns
        slots = np.searchsorted(self._used, columns)
        is_used = np.append(self._used, -1)[slots] == columns
        return np.where(is_used, slots, len(self._used))

    def split(self, rows: Csr) -> tuple[Array, Csr]:
        """Return the dense columns, of shape (n_rows, n_dense), and the other entries by slot."""
        row_of = rows.entry_rows()
        slots = self._slots(rows.indices)
        dense_column = self._dense_column[slots]
        dense = np.zeros((rows.n_rows, self.n_dense + 1))
        dense[row_of, dense_column] = rows.values  # Rare ones land in column -1, which is dropped.

        is_rare = dense_column < 0
        indptr = np.zeros(rows.n_rows + 1, np.int64)
        np.cumsum(np.bincount(row_of[is_rare], minlength=rows.n_rows), out=indptr[1:])
        rare = Csr(indptr, slots[is_rare], rows.values[is_rare])
        return np.ascontiguousarray(dense[:, :-1]), rare


def _inverted_index(rows: Csr, n_columns: int) -> Csr:
    """Return the transpose of some rows, padded so that a kernel can read whole lanes."""
    shape = rows.n_rows, n_columns
    by_column = sparse.csr_array((rows.values, rows.indices, rows.indptr), shape).tocsc()
    data = np.append(by_column.data, np.zeros(LANES, rows.data.dtype))
    return Csr(by_column.indptr.astype(np.int64), by_column.indices.astype(np.int32), data)


class SparseSpace(CompiledSpace):
    """The rows of a sparse matrix."""

    cost = Cost(is_compiled=True, scatter=100)

    def __init__(self, X: Any, metric: RowMetric = EUCLIDEAN, first_row: int = 0) -> None:
        super().__init__(canonical(X), metric, first_row)
        work = self.entries_per_row * metric.cost * _ENTRY_WORK
        block = max(LANES, min(BLOCK, int(LONGEST_CALL / work)))
        self.cost = self.cost._replace(work=work, block=block)

    @cached_property
    def _own_points(self) -> SparsePoints:
        with np.errstate(invalid="ignore"):  # `check` reports the cause.
            return self.metric.sparse_points(self.X)

    def _points(self, items: Items) -> SparsePoints:
        if items is self.X:
            return self._own_points
        return self.metric.sparse_points(canonical(items))

    def _pair_kernel(self, items: Items, owner: Self) -> PairsTo:
        theirs = owner._points(items)

        def measure(left: Array, right: Array) -> Array:
            return self.metric.sparse_pairs(self._own_points, left, theirs, right, merge_pairs)

        return measure

    def _scipy_distances(self, items: Items) -> DistancesTo:
        formula = self.metric.sparse_formula
        ours = self._own_points
        theirs = self._points(items)

        def distances(rows: Rows) -> Array:
            rows = row_numbers(rows, self.n)
            sums = sparse_power_sums(ours.rows.take(rows), theirs.rows, formula.power)
            out = finish_sums(formula, sums, ours.sizes[rows][:, None], theirs.sizes)
            left, right = np.nonzero(~np.isfinite(out))
            if len(left):
                out[left, right] = self.metric.sparse_pairs(
                    ours, rows[left], theirs, right, subtract_pairs
                )
            return out

        return distances

    def _block_kernel(self, items: Items, unit: float, dtype: DType) -> BlockKernel | None:
        metric = self.metric
        if count_items(items) < MIN_BLOCK_ITEMS or not metric.sparse_formula.is_sum:
            return None
        theirs = self._points(items)
        columns = _ColumnSplit(theirs.rows, self.n_features)
        scaling = Scaling(metric, metric.sparse_formula, theirs.rows.data, unit, dtype)
        dense_items, rare_items = columns.split(theirs.rows)
        centre = metric.centre(dense_items) if scaling.is_float32 else np.zeros(columns.n_dense)

        def scaled_dense(dense: Array) -> Array:
            return shifted(dense, centre, scaling.scale, scaling.dtype)

        def scaled_rare(rare: Csr, sizes: Array) -> RareEntries:
            with np.errstate(over="ignore"):
                rare = rare._replace(data=(rare.data * scaling.scale).astype(scaling.dtype))
            own_sums = np.empty(rare.n_rows, scaling.dtype)
            sum_against_zeros(scaling.formula, rare, own_sums)
            return RareEntries(rare, own_sums, scaling.sizes(sizes))

        tiles = tiled(scaled_dense(dense_items))
        by_row = scaled_rare(rare_items, theirs.sizes)
        by_column = by_row._replace(entries=_inverted_index(by_row.entries, columns.n_slots))
        is_exact = isinstance(scaling.formula, Counting)
        min_share = 0.0 if is_exact else _MIN_SHARE

        def write(space: Self, rows: Rows, ranges: PairRanges, out: Array) -> None:
            ours = space._own_points
            rows = row_numbers(rows, space.n)
            dense, rare = columns.split(ours.rows.take(rows))
            range_sums(scaling.formula, scaled_dense(dense), tiles, ranges, out)
            rare_rows = scaled_rare(rare, ours.sizes[rows])
            add_rare_columns(scaling.formula, rare_rows, by_column, ranges, min_share, out)

        return BlockKernel(scaling, write, may_return_nan=True)


def writer_as_sparse(space: CompiledSpace, items: Items, unit: float, dtype: DType) -> BlockWriter:
    """Prepare to measure dense rows against sparse items, making each chunk of rows sparse."""

    def write(rows: Rows, ranges: PairRanges, out: Array) -> None:
        chunk = SparseSpace(sparse.csr_array(space.X[rows]), space.metric)
        chunk._block_writer(items, unit, dtype)(slice(None), ranges, out)

    return write
