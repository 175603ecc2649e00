"""Sparse rows as the three plain arrays that kernels take."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._runtime.types import Array


def is_sparse(X: Any) -> bool:
    """Say whether X is a SciPy sparse matrix. For an array, SciPy takes longer to say no."""
    return not isinstance(X, np.ndarray) and sparse.issparse(X)


def canonical(X: Any) -> Any:
    """Return X as CSR with sorted, unique columns, leaving X itself as it is."""
    X = sparse.csr_array(X)
    if not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X


class Csr(NamedTuple):
    """SciPy's CSR arrays in fixed types, so that a kernel compiles once."""

    indptr: Array
    indices: Array
    data: Array
    """The values, and after them a zero, which lets a kernel read one too far."""

    @classmethod
    def of(cls, X: Any) -> "Csr":
        """Return the arrays of a SciPy CSR matrix."""
        data = np.append(X.data.astype(np.float64, copy=False), 0.0)
        return cls(X.indptr.astype(np.int64), X.indices.astype(np.int64), data)

    @property
    def n_rows(self) -> int:
        """Return the number of rows."""
        return len(self.indptr) - 1

    @property
    def values(self) -> Array:
        """Return the stored values, of shape (n_entries,)."""
        return self.data[: len(self.indices)]

    def with_values(self, values: Array) -> "Csr":
        """Return rows with other values in the same places."""
        return self._replace(data=np.append(values, 0.0))

    def entry_rows(self) -> Array:
        """Return the row of each entry, of shape (n_entries,)."""
        return np.repeat(np.arange(self.n_rows), np.diff(self.indptr))

    def take(self, rows: Array) -> "Csr":
        """Return some of the rows."""
        counts = self.indptr[rows + 1] - self.indptr[rows]
        indptr = np.zeros(len(rows) + 1, np.int64)
        np.cumsum(counts, out=indptr[1:])
        positions = np.arange(indptr[-1]) + np.repeat(self.indptr[rows] - indptr[:-1], counts)
        return Csr(indptr, self.indices[positions], np.append(self.data[positions], 0.0))

    def largest_magnitudes(self) -> Array:
        """Return the largest absolute value in each row, of shape (n_rows,)."""
        largest = np.maximum.reduceat(np.abs(self.data), self.indptr[:-1])
        return np.where(np.diff(self.indptr) > 0, largest, 0.0)

    def over_largest(self) -> Array:
        """Return the values over their row's largest magnitude, whose powers stay in range."""
        largest = self.largest_magnitudes()
        return self.values / np.repeat(np.where(largest > 0, largest, 1), np.diff(self.indptr))


class SparsePoints(NamedTuple):
    """Sparse rows as a metric's formula takes them."""

    rows: Csr
    sizes: Array
    """What the formula's ``finish`` takes about each row, of shape (n_rows,)."""
