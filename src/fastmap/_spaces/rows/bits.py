"""Rows packed into bits, on which the boolean metrics share one kernel."""

import math
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ..._runtime.jit import jit
from ..._runtime.lanes import count_bits
from ..._runtime.rounding import ceil_div
from ..._runtime.threads import chunk_slices, map_chunks
from ..._runtime.types import Array, DType, Rows
from ..base import DistancesTo, Items, PairsTo, SearchAids
from ..cost import BLOCK, Cost
from .compiled import BlockKernel, BlockWriter, CompiledSpace, RowAids
from .csr import canonical, is_sparse
from .dense import DenseSpace
from .dense_kernels import SizedPoints, finish_pairs, finish_ranges
from .formulas import Formula
from .metric import RowMetric
from .ranges import PairRanges
from .scaling import Scaling
from .scipy_tables import finish_sums
from .sparse import SparseSpace

_WORD_BITS = 64
_PANEL_ITEMS = 512  # The items whose words stay in cache while the rows pass.
_MAX_BITS_AN_ENTRY = 256  # Sparse rows are packed if that takes no more than this.
_PACKED_VALUES = 4 * BLOCK  # Packed in one call. As booleans they take a megabyte.
_PAIRED_WORDS = BLOCK // 4  # Compared in one call of NumPy, whose copies then stay in cache.


@jit(allocates=True)
def _count_differences(
    rows: SizedPoints, items: SizedPoints, ranges: PairRanges, out: Array
) -> None:
    """Write how many bits differ between packed rows and items, from how many they share.

    ``rows.points`` has shape (n_rows, n_words), and ``items.points`` has (n_words, n_items).
    So the loop over the items vectorises, and a row's empty words are skipped.
    """
    n_rows, n_words = rows.points.shape
    n_shared = np.empty(_PANEL_ITEMS, np.uint64)
    for panel_start in range(ranges.first[0], ranges.stop[-1], _PANEL_ITEMS):
        for i in range(n_rows):
            first = max(panel_start, ranges.first[i])
            n_items = min(panel_start + _PANEL_ITEMS, ranges.stop[i]) - first
            if n_items <= 0:
                continue
            for t in range(n_items):
                n_shared[t] = 0
            for word in range(n_words):
                ours = rows.points[i, word]
                theirs = items.points[word, first:]
                if ours != 0:
                    for t in range(n_items):
                        n_shared[t] += count_bits(ours & theirs[t])
            n_differing = out[ranges.offsets[i] + first - ranges.first[i] :]
            item_sizes = items.sizes[first:]
            for t in range(n_items):
                n_differing[t] = rows.sizes[i] + item_sizes[t] - 2 * np.int32(n_shared[t])


def packs_well(X: Any) -> bool:
    """Say whether rows take little more memory as bits than they do now."""
    if not is_sparse(X):
        return True
    return math.prod(X.shape) <= _MAX_BITS_AN_ENTRY * (X.nnz + X.shape[0])


def pack_bits(X: Any) -> Array:
    """Return which values are not zero, as 64-bit words of shape (n_rows, n_words)."""
    n_rows, n_features = X.shape
    is_one_dense_chunk = isinstance(X, np.ndarray) and X.size <= _PACKED_VALUES
    if is_one_dense_chunk and n_features % _WORD_BITS == 0:
        # This is the usual single query, whose time is counted in microseconds.
        as_bytes = np.packbits(X if X.dtype == bool else X != 0, axis=1)
        return np.ascontiguousarray(as_bytes).view(np.uint64)
    words = np.zeros((n_rows, ceil_div(n_features, _WORD_BITS)), np.uint64)
    as_bytes = words.view(np.uint8)[:, : ceil_div(n_features, 8)]

    def pack(rows: slice) -> None:
        bits = X[rows] if X.dtype == bool else X[rows] != 0
        if is_sparse(bits):
            bits = bits.toarray()
        as_bytes[rows] = np.packbits(bits, axis=1)

    map_chunks(pack, chunk_slices(n_rows, _PACKED_VALUES // n_features))
    return words


def count_ones(words: Array) -> Array:
    """Return the number of set bits along the last axis, as floats."""
    return np.bitwise_count(words).sum(axis=-1, dtype=np.float64)


class BitSpace(CompiledSpace):
    """Dense or sparse rows, packed into bits. A row's size is its number of set bits."""

    cost = Cost(is_cheap=True, is_compiled=True, scatter=16)

    def __init__(self, X: Any, metric: RowMetric, first_row: int = 0) -> None:
        super().__init__(canonical(X) if is_sparse(X) else X, metric, first_row)
        self.cost = self.cost._replace(work=max(1, self.n_features // 8))
        self.formula = metric.bit_formula

    def items(self, rows: Rows) -> Items:
        if is_sparse(self.X):
            return super().items(rows)
        return np.array(self.X[rows], order="C")  # As floats they would take eight times the room.

    @property
    def search(self) -> SearchAids:
        return _BitAids(self)

    def chunks(self, width: int) -> list[slice]:
        # The rows are read as bits, so many more fit in a chunk than their columns suggest.
        return chunk_slices(self.n, int(self.cost.block // max(width, self.cost.work)))

    def check(self) -> None:
        if self.X.dtype != bool:  # No boolean can be wrong.
            super().check()

    @cached_property
    def _packed(self) -> Array:
        return pack_bits(self.X)

    @cached_property
    def _own_words(self) -> SizedPoints:
        return SizedPoints(self._packed, count_ones(self._packed))

    def _words(self, items: Items) -> SizedPoints:
        if items is self.X:
            return self._own_words
        words = pack_bits(items)
        return SizedPoints(words, count_ones(words))

    def _unpacked_for(self, items: Items) -> CompiledSpace | None:
        """Return these rows in another kind of space, if the items cannot be packed."""
        if items is self.X or (packs_well(items) and self.metric.reads_as_bits(items)):
            return None
        if is_sparse(self.X) or is_sparse(items):
            return SparseSpace(self.X, self.metric, self.first_row)
        return DenseSpace(self.X, self.metric, self.first_row)

    def _block_writer(self, items: Items, unit: float, dtype: DType) -> BlockWriter:
        unpacked = self._unpacked_for(items)
        if unpacked is not None:
            return unpacked._block_writer(items, unit, dtype)
        return super()._block_writer(items, unit, dtype)

    def _block_kernel(self, items: Items, unit: float, dtype: DType) -> BlockKernel:
        theirs = self._words(items)
        by_word = SizedPoints(np.ascontiguousarray(theirs.points.T), theirs.sizes)
        scaling = Scaling(self.metric, self.formula, np.ones(1), unit, dtype)

        def write(space: Self, rows: Rows, ranges: PairRanges, out: Array) -> None:
            words, sizes = space._own_words
            ours = SizedPoints(words[rows], sizes[rows])
            _count_differences(ours, by_word, ranges, out)
            finish_ranges(scaling.formula, ours.sizes, theirs.sizes, ranges, out)

        return BlockKernel(scaling, write)

    def _pair_kernel(self, items: Items, owner: Self) -> PairsTo:
        unpacked = None if items is owner.X else self._unpacked_for(items)
        if unpacked is not None:
            return unpacked.pairs_to(items)
        ours = self._own_words
        theirs = owner._words(items)
        n_words = ours.points.shape[1]

        def measure(left: Array, right: Array) -> Array:
            out = np.empty(len(left))
            for pairs in chunk_slices(len(left), _PAIRED_WORDS // n_words):
                out[pairs] = count_ones(ours.points[left[pairs]] ^ theirs.points[right[pairs]])
            finish_pairs(self.formula, ours.sizes[left], theirs.sizes[right], out)
            return out

        return measure

    def _scipy_distances(self, items: Items) -> DistancesTo:
        unpacked = self._unpacked_for(items)
        if unpacked is not None:
            return unpacked._scipy_distances(items)
        ours = self._own_words
        theirs = self._words(items)

        def distances(rows: Rows) -> Array:
            words = ours.points[rows]
            n_differing = np.empty((len(words), len(theirs.points)))
            for chunk in chunk_slices(len(words), _PAIRED_WORDS // max(theirs.points.size, 1)):
                n_differing[chunk] = count_ones(words[chunk, None] ^ theirs.points)
            return finish_sums(self.formula, n_differing, ours.sizes[rows][:, None], theirs.sizes)

        return distances


class Bits(NamedTuple):
    """Packed rows, for a search that counts their bits itself."""

    words: Array
    """Of shape (n_rows, n_words), as `pack_bits` gives them."""
    formula: Formula
    """Its ``finish`` takes the number of differing bits, and each row's number of set ones."""


class _BitAids(RowAids):
    """Rows with unlike numbers of set bits are far apart."""

    space: BitSpace
    block_error = 0.0

    def bits(self) -> Bits:
        """Return the packed rows."""
        return Bits(self.space._packed, self.space.formula)

    def sizes(self) -> Array:
        return self.space._own_words.sizes

    def size_bound(self, a: Array, b: Array) -> Array:
        out = np.abs(a - b)  # So many bits differ at least.
        finish_pairs(self.space.formula, a, b, out)
        return out
