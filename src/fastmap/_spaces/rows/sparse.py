"""Sparse rows under a compiled metric. Their memory follows their entries."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..._runtime.jit import read_only
from ..._runtime.lanes import LANES
from ..._runtime.types import Array, DType, Rows
from ..base import Items, PairsTo, count_items, row_numbers
from ..cost import BLOCK, LONGEST_CALL, Cost
from .compiled import FEW_ITEMS, CompiledSpace, Filler, Frame, Prepared
from .dense_kernels import Lines, Side, cross, shifted, tiled
from .formulas import Counting
from .metric import EUCLIDEAN, RowMetric, SparsePoints
from .sparse_kernels import Csr, Rare, add_rare, own_sums

_DENSE_SHARE = 1 / 6  # Of the items: a column that more of them have is faster as a dense one.
_WIDE = 8  # Columns for each entry, beyond which only those in use are given a slot.
_RARE_WORK = 4  # An entry costs about as much as this many dense features.
_DOUBT = 1e-3  # Of two rows' own sums: a sum below it has lost three digits to cancelling.


def canonical(X: Any) -> Any:
    """Return X as CSR with sorted, unique columns, leaving X itself as it is."""
    X = sparse.csr_array(X)
    if not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X


class _Columns:
    """The columns of some items, sorted into dense and rare ones."""

    def __init__(self, items: Csr, width: int) -> None:
        self._used = np.unique(items.columns) if width > _WIDE * len(items.columns) else None
        # One more slot takes the columns that no item has, or cosine's extra axis.
        self.n_slots = 1 + (width if self._used is None else len(self._used))
        counts = np.bincount(self._slots(items.columns), minlength=self.n_slots)
        dense = np.flatnonzero(counts > _DENSE_SHARE * max(len(items.starts) - 1, LANES))
        self.n_dense = len(dense)
        self._place = np.full(self.n_slots, -1)
        self._place[dense] = np.arange(len(dense))

    def _slots(self, columns: Array) -> Array:
        if self._used is None:
            return columns
        slots = np.searchsorted(self._used, columns)
        return np.where(np.append(self._used, -1)[slots] == columns, slots, len(self._used))

    def split(self, X: Csr, rows: Array) -> tuple[Array, Csr]:
        """Return some rows' dense columns, and their other entries by slot."""
        counts = X.starts[rows + 1] - X.starts[rows]
        row = np.repeat(np.arange(len(rows)), counts)
        at = np.arange(len(row)) + (X.starts[rows] - (np.cumsum(counts) - counts))[row]
        slots, values = self._slots(X.columns[at]), X.values[at]
        place = self._place[slots]
        rare = place < 0
        dense = np.zeros((len(rows), self.n_dense + 1))
        dense[row, place] = values  # The rare ones land in a last column, which is dropped.
        starts = np.zeros(len(rows) + 1, np.int64)
        np.cumsum(np.bincount(row[rare], minlength=len(rows)), out=starts[1:])
        return np.ascontiguousarray(dense[:, :-1]), Csr(starts, slots[rare], values[rare])


class SparseSpace(CompiledSpace):
    """The rows of a sparse matrix."""

    cost = Cost(is_compiled=True, scatter=100)

    def __init__(self, X: Any, metric: RowMetric = EUCLIDEAN, first_row: int = 0) -> None:
        super().__init__(canonical(X), metric, first_row)
        work = self.entries * metric.cost * _RARE_WORK
        block = max(LANES, min(BLOCK, int(LONGEST_CALL / work)))
        self.cost = self.cost._replace(work=work, block=block)

    @cached_property
    def _points(self) -> SparsePoints:
        with np.errstate(invalid="ignore"):  # `check` reports the cause.
            return self.metric.sparse_points(self.X)

    def _points_of(self, items: Items) -> SparsePoints:
        return self._points if items is self.X else self.metric.sparse_points(canonical(items))

    def _pairs(self, items: Items, owner: Self) -> PairsTo:
        theirs = owner._points_of(items)
        return lambda left, right: self.metric.sparse_pairs(self._points, left, theirs, right)

    def _blocks(self, items: Items, unit: float, dtype: DType) -> Prepared | None:
        metric, m = self.metric, count_items(items)
        if m < FEW_ITEMS or not metric.sparse_formula.is_sum:
            return None
        theirs = self._points_of(items)
        columns = _Columns(theirs.rows, self.n_features)
        frame = Frame(metric, metric.sparse_formula, theirs.rows.values, unit, dtype)
        dense, rare = columns.split(theirs.rows, np.arange(m))
        centre = metric.centre(dense) if frame.is_rough else np.zeros(columns.n_dense)

        def in_frame(dense: Array, rare: Csr, sizes: Array) -> tuple[Array, Rare]:
            with np.errstate(over="ignore"):
                rare = rare._replace(values=(rare.values * frame.scale).astype(frame.dtype))
            own = np.empty(len(dense), frame.dtype)
            own_sums(frame.formula, rare, own)
            return shifted(dense, centre, frame.scale, frame.dtype), Rare(
                rare, own, frame.sizes(sizes)
            )

        dense, by_row = in_frame(dense, rare, theirs.sizes)
        tiles = tiled(dense)
        starts, slots, values = by_row.entries
        index = sparse.csr_array((values, slots, starts), (m, columns.n_slots)).tocsc()
        values = np.append(index.data, np.zeros(LANES, frame.dtype))  # Read by whole lanes.
        postings = Csr(index.indptr.astype(np.int64), index.indices.astype(np.int32), values)
        by_column = by_row._replace(entries=postings)
        doubt = 0.0 if isinstance(frame.formula, Counting) else _DOUBT

        def fill(space: Self, rows: Rows, lines: Lines, out: Array) -> None:
            ours, rows = space._points, row_numbers(rows, space.n)
            dense, rare = in_frame(*columns.split(ours.rows, rows), ours.sizes[rows])
            cross(frame.formula, Side(read_only(dense), rare.sizes), tiles, lines, False, out)
            add_rare(frame.formula, rare, by_column, lines, doubt, out)

        return Prepared(frame, fill, doubts=True)


def sparse_filler(space: CompiledSpace, items: Items, unit: float, dtype: DType) -> Filler:
    """Prepare to measure the rows of another kind of space as sparse ones."""

    def fill(rows: Rows, lines: Lines, out: Array) -> None:
        part = SparseSpace(sparse.csr_array(space.X[rows]), space.metric)
        part._filler(items, unit, dtype)(slice(None), lines, out)

    return fill
