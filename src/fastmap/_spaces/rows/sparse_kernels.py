"""Compiled distances between sparse rows.

One pair is a merge of two rows. In a block, the columns that many items have are treated
as dense. For the rare columns, a pair's sum starts as the sum of each row against zeros,
as if they shared no column, and an inverted index corrects it where they do.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.jit import helper, jit
from ..._runtime.lanes import (
    LANES,
    broadcast,
    lane_sum,
    load,
    load_part,
    store,
    store_part,
    where_below,
    zeros,
)
from ..._runtime.types import Array
from ..base import as_int64
from .csr import Csr
from .formulas import MAX_SAFE_SUM, MIN_SAFE_SUM, Formula, add_feature, finish_sum
from .ranges import PairRanges

_NO_COLUMN = 2**62  # Beyond every real one.
_MIN_DIVISOR = 1e-300  # Its inverse is finite.


class RareEntries(NamedTuple):
    """What some rows have outside the dense columns."""

    entries: Csr
    own_sums: Array
    """The sum of each row's entries against a row of zeros, of shape (n_rows,)."""
    sizes: Array
    """What the formula's ``finish`` takes about each row, of shape (n_rows,)."""


@helper(strict=True)
def _sum_terms(A: Csr, i: int, B: Csr, j: int, p: float, scale: float) -> float:
    """Return Σ |scale (a - b)|^p between A's row i and B's row j, or the largest term."""
    a = A.indptr[i]
    b = B.indptr[j]
    a_stop = A.indptr[i + 1]
    b_stop = B.indptr[j + 1]
    total = 0.0
    while a < a_stop or b < b_stop:
        a_column = A.indices[a] if a < a_stop else _NO_COLUMN
        b_column = B.indices[b] if b < b_stop else _NO_COLUMN
        # Which row comes next is unpredictable, so flags multiply where branches would stall.
        # The zero after the last value makes both loads safe.
        from_a = a_column <= b_column
        from_b = b_column <= a_column
        term = abs(A.data[a] * from_a - B.data[b] * from_b) * scale
        a += from_a
        b += from_b
        if p == 2:
            total += term * term
        elif p == 1:
            total += term
        elif p == 0:
            total += term > 0
        elif p == np.inf:
            total = max(total, term)
        else:
            total += term**p
    return total


@jit(strict=True)
def _merge_pairs(
    A: Csr, left: Array, B: Csr, right: Array, p: float, root: bool, out: Array
) -> None:
    for t in range(len(left)):
        total = _sum_terms(A, left[t], B, right[t], p, 1.0)
        if not root or p == 1 or p == np.inf:
            out[t] = total
        elif MIN_SAFE_SUM < total < MAX_SAFE_SUM:
            out[t] = np.sqrt(total) if p == 2 else total ** (1 / p)
        else:  # Relative to the largest term, powers stay in range.
            largest = max(_sum_terms(A, left[t], B, right[t], np.inf, 1.0), _MIN_DIVISOR)
            out[t] = largest * _sum_terms(A, left[t], B, right[t], p, 1 / largest) ** (1 / p)


def merge_pairs(A: Csr, left: Array, B: Csr, right: Array, p: float, root: bool) -> Array:
    """Return Σ |a - b|^p, or its p-th root, for each pair of rows A[left[t]], B[right[t]]."""
    out = np.empty(len(left))
    _merge_pairs(A, as_int64(left), B, as_int64(right), p, root, out)
    return out


@jit
def sum_against_zeros(formula: Formula, rows: Csr, out: Array) -> None:
    """Write each row's sum against a row of zeros."""
    nothing = zeros(rows.data)
    for i in range(len(out)):
        sums = nothing
        stop = rows.indptr[i + 1]
        for t in range(rows.indptr[i], stop, LANES):
            sums = add_feature(formula, sums, load_part(rows.data, t, 0, stop - t), nothing)
        out[i] = lane_sum(sums)


@helper
def _bisect_left(values: Array, low: int, high: int, wanted: int) -> int:
    """Return the first position from ``low`` to ``high`` whose value is at least ``wanted``."""
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low


@jit(allocates=True)
def add_rare_columns(
    formula: Formula,
    rows: RareEntries,
    items: RareEntries,
    ranges: PairRanges,
    min_share: float,
    out: Array,
) -> None:
    """Add the rare columns to the dense ones' sums, which ``out`` holds, and finish them.

    The entries of ``items`` are stored by column. A sum below ``min_share`` of the two rows'
    own sums has lost digits to cancellation, and becomes NaN.
    """
    column_starts, item_numbers, item_values = items.entries
    n_items = len(items.own_sums)
    nothing = zeros(out)
    corrections = np.empty(LANES, out.dtype)
    for i in range(len(rows.own_sums)):
        first = ranges.first[i]
        stop = ranges.stop[i]
        offset = ranges.offsets[i] - first  # Item j's sum is out[offset + j].
        for entry in range(rows.entries.indptr[i], rows.entries.indptr[i + 1]):
            column = rows.entries.indices[entry]
            low = column_starts[column]
            high = column_starts[column + 1]
            if first > 0:
                low = _bisect_left(item_numbers, low, high, first)
            if stop < n_items:
                high = _bisect_left(item_numbers, low, high, stop)
            a = broadcast(rows.entries.data, entry)
            a_alone = add_feature(formula, nothing, a, nothing)
            for t in range(low, high, LANES):
                b = load(item_values, t)
                each_alone = add_feature(formula, a_alone, nothing, b)
                store(corrections, 0, add_feature(formula, nothing, a, b) - each_alone)
                for lane in range(min(LANES, high - t)):
                    # Unsigned indices spare Numba its test for negative ones.
                    j = item_numbers[np.uint64(t + lane)]
                    out[np.uint64(offset + j)] += corrections[lane]
        for j in range(first, stop, LANES):
            own = load_part(items.own_sums, j, 0, stop - j) + broadcast(rows.own_sums, i)
            sums = load_part(out, offset + j, 0, stop - j) + own
            sizes = load_part(items.sizes, j, 0, stop - j)
            distances = finish_sum(formula, sums, broadcast(rows.sizes, i), sizes) * formula.factor
            distances = where_below(sums, min_share * own, np.nan, distances)
            store_part(out, offset + j, 0, stop - j, distances)
