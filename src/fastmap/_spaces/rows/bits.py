"""The boolean metrics, which share one kernel that counts bits."""

import math
from functools import cached_property
from typing import Any, Self

import numpy as np
from numba.extending import intrinsic
from scipy import sparse

from ..._runtime.jit import jit
from ..._runtime.threads import chunk_slices, map_chunks
from ..._runtime.types import Array, DType, Rows
from ..base import Items, PairsTo, SearchAids
from ..cost import BLOCK, Cost
from .compiled import CompiledSpace, Filler, Frame, Prepared, RowAids
from .dense import DenseSpace
from .dense_kernels import Lines, Side, finish_lines, finish_pairs
from .formulas import Counting, Hamming, Surrogate, Yule
from .metric import RowMetric, SparsePoints, merged
from .sparse import SparseSpace, canonical
from .sparse_kernels import Csr

_WORD = 64
_PANEL = 512  # Items whose words stay in cache while the rows pass.
_BITS_AN_ENTRY = 256  # Sparse rows are packed if that takes no more than this.


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    """Return the number of set bits, in compiled code."""
    return word(word), lambda _, builder, __, args: builder.ctpop(args[0])


@jit(allocates=True)
def _count_differences(A: Side, B: Side, lines: Lines, out: Array) -> None:
    """Write how many bits differ between packed rows, from how many they share.

    B comes one word a row, so that the loop over items vectorises, and skips A's empty words.
    """
    shared = np.empty(_PANEL, np.uint64)
    for start in range(lines.first[0], lines.last[-1], _PANEL):
        for i in range(len(A.points)):
            first, last = max(start, lines.first[i]), min(start + _PANEL, lines.last[i])
            if first >= last:
                continue
            for t in range(last - first):
                shared[t] = 0
            for word in range(A.points.shape[1]):
                ours, theirs = A.points[i, word], B.points[word, first:]
                for t in range(last - first if ours else 0):
                    shared[t] += count_bits(ours & theirs[t])
            row, sizes = out[lines.at[i] - lines.first[i] + first :], B.sizes[first:]
            for t in range(last - first):
                row[t] = A.sizes[i] + sizes[t] - 2 * np.int32(shared[t])


def packs_well(X: Any) -> bool:
    """Say whether rows take little more memory as bits than they do now."""
    return not sparse.issparse(X) or math.prod(X.shape) <= _BITS_AN_ENTRY * (X.nnz + X.shape[0])


def pack_bits(X: Any) -> Array:
    """Return which values are not zero, as rows of 64-bit words."""
    n, width = X.shape
    packed = np.zeros((n, -(-width // _WORD) * _WORD // 8), np.uint8)

    def work(rows: slice) -> None:
        part = X[rows] if X.dtype == bool else X[rows] != 0
        part = part.toarray() if sparse.issparse(part) else part
        packed[rows, : -(-width // 8)] = np.packbits(part, axis=1)

    map_chunks(work, chunk_slices(n, 4 * BLOCK // width))
    return packed.view(np.uint64)


def ones(words: Array) -> Array:
    """Return the number of set bits in each row."""
    return np.bitwise_count(words).sum(axis=1, dtype=np.float64)


class Counted(RowMetric):
    """A metric that counts the features that differ. For all but Hamming's, zero or not."""

    takes_sparse = True
    cost = 2

    def __init__(self, name: str, formula: Counting, true_metric: bool = False) -> None:
        self.name, self.formula, self.true_metric = name, formula, true_metric
        self.diameter = {Yule: 2.0, Surrogate: np.inf}.get(type(formula), 1.0)
        self.boolean = not isinstance(formula, Hamming)

    def as_bits(self, X: Any) -> bool:
        if self.boolean or X.dtype == bool:
            return True
        values = X.data if sparse.issparse(X) else X
        parts = chunk_slices(len(values), BLOCK // math.prod(values.shape[1:]))
        return all(((values[part] == 0) | (values[part] == 1)).all() for part in parts)

    def sparse_points(self, X: Any) -> SparsePoints:
        X = X != 0 if self.boolean else X
        return SparsePoints(Csr.of(X), np.diff(X.indptr).astype(np.float64))

    def sparse_pairs(self, A: SparsePoints, left: Array, B: SparsePoints, right: Array) -> Array:
        out = merged(A.rows, left, B.rows, right, 0.0)
        finish_pairs(self.formula, A.sizes[left], B.sizes[right], out)
        return out

    def objection(self, values: Array) -> str | None:
        if not self.boolean or values.dtype == bool:
            return None
        largest = values.max(initial=0)
        if ((values == 0) | (values == largest)).all():
            return None
        return (
            f"metric={self.name!r} sees only whether a value is zero, but X has other values "
            "than 0 and 1. Pass X != 0 if that is meant; for counts, use 'braycurtis'."
        )


class BitSpace(CompiledSpace):
    """Dense or sparse rows, packed into bits."""

    cost = Cost(is_cheap=True, is_compiled=True, scatter=16)

    def __init__(self, X: Any, metric: RowMetric, first_row: int = 0) -> None:
        super().__init__(canonical(X) if sparse.issparse(X) else X, metric, first_row)
        self.cost = self.cost._replace(work=max(1, self.n_features // 8))

    def items(self, rows: Rows) -> Items:
        # In their own type, since floats would take eight times the room.
        return super().items(rows) if sparse.issparse(self.X) else np.array(self.X[rows], order="C")

    @cached_property
    def _side(self) -> Side:
        words = pack_bits(self.X)
        return Side(words, ones(words))

    @property
    def search(self) -> SearchAids:
        return _BitAids(self)

    def _side_of(self, items: Items) -> Side:
        if items is self.X:
            return self._side
        words = pack_bits(items)
        return Side(words, ones(words))

    def _unpacked(self, items: Items) -> CompiledSpace | None:
        """Return these rows in another kind of space, if the items cannot be bits."""
        if items is self.X or (packs_well(items) and self.metric.as_bits(items)):
            return None
        if sparse.issparse(self.X) or sparse.issparse(items):
            return SparseSpace(self.X, self.metric, self.first_row)
        return DenseSpace(self.X, self.metric, self.first_row)

    def _filler(self, items: Items, unit: float, dtype: DType) -> Filler:
        if (other := self._unpacked(items)) is not None:
            return other._filler(items, unit, dtype)
        return super()._filler(items, unit, dtype)

    def _blocks(self, items: Items, unit: float, dtype: DType) -> Prepared:
        theirs = self._side_of(items)
        by_word = theirs._replace(points=np.ascontiguousarray(theirs.points.T))
        frame = Frame(self.metric, self.metric.formula, np.ones(1), unit, dtype)

        def fill(space: Self, rows: Rows, lines: Lines, out: Array) -> None:
            ours = Side(*(part[rows] for part in space._side))
            _count_differences(ours, by_word, lines, out)
            finish_lines(frame.formula, ours.sizes, theirs.sizes, lines, out)

        return Prepared(frame, fill)

    def _pairs(self, items: Items, owner: Self) -> PairsTo:
        if items is not owner.X and (other := self._unpacked(items)) is not None:
            return other.pairs_to(items)
        ours, theirs = self._side, owner._side_of(items)

        def measure(left: Array, right: Array) -> Array:
            out = np.empty(len(left))
            for part in chunk_slices(len(left), BLOCK // 4 // ours.points.shape[1]):
                out[part] = ones(ours.points[left[part]] ^ theirs.points[right[part]])
            finish_pairs(self.metric.formula, ours.sizes[left], theirs.sizes[right], out)
            return out

        return measure


class _BitAids(RowAids):
    """Rows with unlike numbers of set bits are far apart."""

    space: BitSpace
    block_error = 0.0

    def sizes(self) -> Array:
        return self.space._side.sizes

    def size_bound(self, a: Array, b: Array) -> Array:
        out = np.abs(a - b)  # So many bits differ at least.
        finish_pairs(self.space.metric.formula, a, b, out)
        return out
