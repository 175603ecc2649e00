"""Sparse matrices read as lists of pairs, in which a stored zero counts and nothing adds up."""

from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.types import Array


def stored_entries(X: Any, what: str) -> sparse.coo_array:
    """Return the entries that a user stored in a sparse matrix. ``what`` names them in an error."""
    if X.ndim != 2 or 0 in X.shape or X.dtype.kind not in "biuf":
        raise ValueError(
            f"{what} must be a non-empty matrix of real numbers, got shape {X.shape} of {X.dtype}."
        )
    if X.format == "bsr":
        # Its blocks are filled up with zeros that nobody stored.
        X = X.tocsr(copy=True)
        X.eliminate_zeros()
    return sparse.coo_array(X)


def row_of_each_entry(matrix: sparse.csr_array) -> Array:
    """Return the row number of each stored entry, of shape (nnz,)."""
    rows = np.arange(matrix.shape[0], dtype=matrix.indices.dtype)
    return np.repeat(rows, np.diff(matrix.indptr))


def sorted_rows(
    rows: Array, columns: Array, values: Array, shape: tuple[int, int]
) -> sparse.csr_array:
    """Return entries as float64 CSR rows with sorted indices, in which an entry may repeat."""
    n_entries = len(rows)
    index_type = np.int32 if max(n_entries, *shape) < 2**31 else np.int64
    rows = rows.astype(index_type, copy=False)
    columns = columns.astype(index_type, copy=False)
    # SciPy would add repeated entries up. If each has a column of its own there is nothing to
    # add, and the conversion is a counting sort by row.
    one_entry_a_column = np.arange(n_entries + 1, dtype=index_type)
    spread = sparse.csc_array((values, rows, one_entry_a_column), (shape[0], n_entries)).tocsr()
    data = spread.data.astype(np.float64, copy=False)
    matrix = sparse.csr_array((data, columns[spread.indices], spread.indptr), shape)
    matrix.sort_indices()
    return matrix


def merge_repeats(matrix: sparse.csr_array, choose: np.ufunc) -> sparse.csr_array:
    """Return `sorted_rows` with each entry once. ``choose`` is np.minimum or np.maximum."""
    is_first = np.ones(matrix.nnz + 1, bool)
    np.not_equal(matrix.indices[1:], matrix.indices[:-1], out=is_first[1:-1])
    is_first[matrix.indptr] = True
    if is_first.all():
        return matrix
    repeats = np.flatnonzero(~is_first)
    values = matrix.data[is_first[:-1]]
    columns = matrix.indices[is_first[:-1]]
    # An entry moves forward by the number of repeats up to and including it.
    choose.at(values, repeats - np.arange(1, len(repeats) + 1), matrix.data[repeats])
    starts = matrix.indptr - np.searchsorted(repeats, matrix.indptr).astype(matrix.indptr.dtype)
    return sparse.csr_array((values, columns, starts), matrix.shape)


def by_rows(rows: Array, ends: Array, lengths: Array, shape: tuple[int, int]) -> sparse.csr_array:
    """Return edges as canonical CSR rows. Of a repeated edge, the shortest counts."""
    return merge_repeats(sorted_rows(rows, ends, lengths, shape), np.minimum)


def same_entries(A: sparse.csr_array, B: sparse.csr_array) -> bool:
    """Say whether two canonical matrices store the same values in the same places."""
    return (
        np.array_equal(A.indptr, B.indptr)
        and np.array_equal(A.indices, B.indices)
        and np.array_equal(A.data, B.data)
    )


def undirected(sources: Array, targets: Array, lengths: Array, n: int) -> sparse.csr_array:
    """Return each edge among ``n`` nodes in the rows of both its ends, without loops."""
    is_loop = sources == targets
    if is_loop.any():
        sources = sources[~is_loop]
        targets = targets[~is_loop]
        lengths = lengths[~is_loop]
    if 2 * np.count_nonzero(sources < targets) == len(sources):
        # Most matrices are symmetric already, and then half the sorting is saved.
        edges = by_rows(sources, targets, lengths, (n, n))
        if same_entries(edges, edges.T.tocsr()):
            return edges
    rows = np.concatenate([sources, targets])
    ends = np.concatenate([targets, sources])
    return by_rows(rows, ends, np.tile(lengths, 2), (n, n))
