"""Sparse rows under a compiled metric. They are never made dense."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.jit import jit
from ..._runtime.types import Array, DType, Rows
from ..base import BLOCK, DistancesTo, Items, numbers, rescale
from ..containers import coordinate_type
from ..norms import Norm
from .base import Features, refuse_overflow, refuse_value

_Csr = tuple[Array, Array, Array]


@jit(strict=True)
def _sum_terms(A: _Csr, i: int, B: _Csr, j: int, p: float, scale: float) -> float:
    """Return Σ |scale (a - b)|^p over the merged columns, or the largest term."""
    (a_starts, a_columns, a_values), (b_starts, b_columns, b_values) = A, B
    a, a_end, b, b_end = a_starts[i], a_starts[i + 1], b_starts[j], b_starts[j + 1]
    total = 0.0
    while a < a_end or b < b_end:
        a_column = a_columns[a] if a < a_end else 2**62
        b_column = b_columns[b] if b < b_end else 2**62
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
        elif p == np.inf:
            total = max(total, term)
        else:
            total += term**p
    return total


@jit(strict=True)
def _pairs(A: _Csr, left: Array, B: _Csr, right: Array, p: float, root: bool, out: Array) -> None:
    """Write the Lp distance of each pair A[left[t]], B[right[t]]."""
    for t in range(len(left)):
        total = _sum_terms(A, left[t], B, right[t], p, 1.0)
        if not root or p == 1 or p == np.inf:
            out[t] = total
        elif 1e-280 < total < 1e280:
            out[t] = np.sqrt(total) if p == 2 else total ** (1 / p)
        else:  # Relative to the largest term, powers stay in range.
            top = max(_sum_terms(A, left[t], B, right[t], np.inf, 1.0), 1e-300)
            out[t] = top * _sum_terms(A, left[t], B, right[t], p, 1 / top) ** (1 / p)


def _arrays(X: Any, norm: Norm) -> _Csr:
    """Return the kernel's view of canonical CSR rows."""
    values = X.data.astype(np.float64)
    starts, columns = X.indptr.astype(np.int64), X.indices.astype(np.int64)
    if norm.unit_rows:
        row = np.repeat(np.arange(X.shape[0]), np.diff(starts))
        top = np.zeros(X.shape[0])
        np.maximum.at(top, row, np.abs(values))
        values /= np.where(top > 0, top, 1)[row]
        length = np.sqrt(np.bincount(row, values**2, X.shape[0]))
        values /= np.where(top > 0, length, 1)[row]
        # A zero row lies on an extra axis, as in the dense space.
        ends = starts[1:][top == 0]
        values = np.insert(values, ends, 1.0)
        columns = np.insert(columns, ends, X.shape[1])
        starts[1:] += np.cumsum(top == 0)
    return starts, columns, np.append(values, 0.0)


def canonical(X: Any) -> Any:
    """Return X as CSR with sorted, unique columns, leaving X itself as it is."""
    X = sparse.csr_array(X)
    if not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X


class SparseSpace(Features):
    """Sparse rows under a `Norm`."""

    norm: Norm

    def __init__(self, X: Any, norm: Norm, first_row: int = 0) -> None:
        self.X = canonical(X)
        self.n, self.n_features = X.shape
        self.norm, self.first_row = norm, first_row
        self.dtype = coordinate_type(X.dtype)
        self.true_metric = norm.root and norm.p >= 1
        self.block = max(64, BLOCK * 8 // max(32, self.X.nnz // self.n))
        with np.errstate(invalid="ignore"):  # `check` reports the cause.
            self._csr = _arrays(self.X, norm)

    def check(self) -> None:
        bad = np.flatnonzero(~np.isfinite(self.X.data))
        if len(bad):
            row = int(np.searchsorted(self.X.indptr, bad[0], side="right")) - 1
            value, column = self.X.data[bad[0]], self.X.indices[bad[0]]
            raise refuse_value(value, self.first_row + row, column)

    def items(self, rows: Rows) -> Items:
        return self.X[numbers(rows, self.n)]

    def take(self, rows: Array) -> "SparseSpace":
        return SparseSpace(self.X[rows], self.norm)

    def _measure(self, left: Array, others: _Csr, right: Array) -> Array:
        out = np.empty(len(left))
        left, right = (np.ascontiguousarray(side, np.int64) for side in (left, right))
        _pairs(self._csr, left, others, right, *self.norm[:2], out)
        if not np.isfinite(out.max(initial=0)):
            raise refuse_overflow()
        return out * self.norm.factor

    def between(self, rows: Rows, items: Items) -> Array:
        return self.distances_to(items)(rows)

    def distances_to(
        self, items: Items, unit: float = 1.0, dtype: DType = np.float64
    ) -> DistancesTo:
        others, m = _arrays(canonical(items), self.norm), items.shape[0]

        def measure(rows: Rows) -> Array:
            rows = numbers(rows, self.n)
            right = np.tile(np.arange(m), len(rows))
            distances = self._measure(np.repeat(rows, m), others, right)
            return rescale(distances.reshape(-1, m), unit, dtype)

        return measure

    def paired(self, left: Array, right: Array) -> Array:
        return self._measure(left, self._csr, right)

    def _square(self, rows: Array) -> Array:
        left, right = np.triu_indices(len(rows), 1)
        out = np.zeros((len(rows), len(rows)))
        out[left, right] = out[right, left] = self.paired(rows[left], rows[right])
        return out
