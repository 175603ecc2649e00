"""Compiled distances between sparse rows.

One pair is a merge of two rows. In a block, the columns that many items have are treated
as dense. For the rest, a pair's sum is each row's own, as if they shared no column, and an
inverted index corrects it where they do.
"""

from typing import Any, NamedTuple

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
from .dense_kernels import Lines
from .formulas import SAFE_SUM, Formula, add_feature, finish_sum

_NO_COLUMN = 2**62  # Beyond every real one.
_LEAST = 1e-300  # Its inverse is finite.


class Csr(NamedTuple):
    """Compressed rows, with one zero after the last value."""

    starts: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, X: Any) -> "Csr":
        """Return the kernels' view of CSR rows, or of CSC columns."""
        values = np.append(X.data.astype(np.float64, copy=False), 0.0)
        return cls(X.indptr.astype(np.int64), X.indices.astype(np.int64), values)


class Rare(NamedTuple):
    """The entries outside the dense columns, with each row's own sum and its size."""

    entries: Csr
    own: Array
    sizes: Array


@helper(strict=True)
def _sum_terms(A: Csr, i: int, B: Csr, j: int, p: float, scale: float) -> float:
    """Return Σ |scale (a - b)|^p over the merged columns, or the largest term."""
    (a_starts, a_columns, a_values), (b_starts, b_columns, b_values) = A, B
    a, a_end, b, b_end = a_starts[i], a_starts[i + 1], b_starts[j], b_starts[j + 1]
    total = 0.0
    while a < a_end or b < b_end:
        a_column = a_columns[a] if a < a_end else _NO_COLUMN
        b_column = b_columns[b] if b < b_end else _NO_COLUMN
        # Selects, not branches: which row comes next is unpredictable. The padding
        # value after the last row makes both loads safe.
        from_a, from_b = a_column <= b_column, b_column <= a_column
        term = abs(a_values[a] * from_a - b_values[b] * from_b) * scale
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
def merge_pairs(
    A: Csr, left: Array, B: Csr, right: Array, p: float, root: bool, out: Array
) -> None:
    """Write the Lp distance of each pair A[left[t]], B[right[t]]."""
    for t in range(len(left)):
        total = _sum_terms(A, left[t], B, right[t], p, 1.0)
        if not root or p == 1 or p == np.inf:
            out[t] = total
        elif SAFE_SUM[0] < total < SAFE_SUM[1]:
            out[t] = np.sqrt(total) if p == 2 else total ** (1 / p)
        else:  # Relative to the largest term, powers stay in range.
            top = max(_sum_terms(A, left[t], B, right[t], np.inf, 1.0), _LEAST)
            out[t] = top * _sum_terms(A, left[t], B, right[t], p, 1 / top) ** (1 / p)


@jit
def own_sums(formula: Formula, rows: Csr, out: Array) -> None:
    """Write each row's sum against a row of zeros."""
    for i in range(len(out)):
        sums = nothing = zeros(rows.values)
        for t in range(rows.starts[i], rows.starts[i + 1], LANES):
            values = load_part(rows.values, t, 0, rows.starts[i + 1] - t)
            sums = add_feature(formula, sums, values, nothing)
        out[i] = lane_sum(sums)


@helper
def _first_from(values: Array, low: int, high: int, wanted: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low


@jit(allocates=True)
def add_rare(formula: Formula, A: Rare, B: Rare, lines: Lines, doubt: float, out: Array) -> None:
    """Add the rare columns to the stored sums of the dense ones, and finish the distances.

    B's entries come by column. A sum below ``doubt`` times the rows' own becomes NaN.
    """
    starts, items, values = B.entries
    nothing = zeros(out)
    changes = np.empty(LANES, out.dtype)
    for i in range(len(A.own)):
        first, last = lines.first[i], lines.last[i]
        at = lines.at[i] - first
        for entry in range(A.entries.starts[i], A.entries.starts[i + 1]):
            column = A.entries.columns[entry]
            low, high = starts[column], starts[column + 1]
            if first > 0:
                low = _first_from(items, low, high, first)
            if last < len(B.own):
                high = _first_from(items, low, high, last)
            a = broadcast(A.entries.values, entry)
            alone = add_feature(formula, nothing, a, nothing)
            for t in range(low, high, LANES):
                b = load(values, t)
                apart = add_feature(formula, alone, nothing, b)
                store(changes, 0, add_feature(formula, nothing, a, b) - apart)
                for lane in range(min(LANES, high - t)):
                    out[np.uint64(at + items[np.uint64(t + lane)])] += changes[lane]
        for j in range(first, last, LANES):
            own = load_part(B.own, j, 0, last - j) + broadcast(A.own, i)
            sums = load_part(out, at + j, 0, last - j) + own
            sizes = load_part(B.sizes, j, 0, last - j)
            distances = finish_sum(formula, sums, broadcast(A.sizes, i), sizes) * formula.factor
            store_part(out, at + j, 0, last - j, where_below(sums, doubt * own, np.nan, distances))
