"""What the kernels compute, done by SciPy and NumPy for inputs too small to wait for a compiler.

Everything is in float64. As in the kernels, NaN marks a distance that rounding may have spoilt.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ..._runtime.centre import robust_centre
from ..._runtime.threads import chunk_slices
from ..._runtime.types import Array
from ..cost import BLOCK
from .csr import Csr
from .formulas import MAX_SAFE_SUM, MIN_SAFE_SUM, Formula, Power

MIN_SQUARED_GAP = 1 / 64
"""Of two squared lengths: a larger squared gap keeps all but two digits. Others are *close*."""

_MIN_PRODUCT_ROWS = 32  # With fewer, centring the other side costs what a product saves.
_MIN_PRODUCT_FEATURES = 128  # On narrower rows, the passes over the result do.
_MAX_CLOSE_SHARE = 0.1  # NumPy measures a pair again in several times SciPy's time.
_SCIPY_NAMES = {1: "cityblock", 2: "sqeuclidean", np.inf: "chebyshev"}
_GROUP_ROWS = 16  # Sparse rows made dense together. More share few columns, and add zeros.
_DENSE_VALUES = BLOCK // 4  # Sparse items are made dense half a megabyte at a time.
_ANY_WIDTH = 2**62  # SciPy's subtraction of sorted rows reserves nothing for a column.


def _squares_from_products(A: Array, B: Array) -> Array | None:
    """Return Σ (a - b)² as |a|² + |b|² - 2 a·b, or None if that loses too many pairs."""
    centre = robust_centre(A)
    centred_a = A - centre
    centred_b = B - centre
    both = sums_of_rows(centred_a, 2)[:, None] + sums_of_rows(centred_b, 2)
    sums = both - 2 * (centred_a @ centred_b.T)
    left, right = np.nonzero(~(sums > MIN_SQUARED_GAP * both))
    if len(left) > _MAX_CLOSE_SHARE * sums.size:
        return None
    for pairs in chunk_slices(len(left), BLOCK // A.shape[1]):
        sums[left[pairs], right[pairs]] = sums_of_rows(A[left[pairs]] - B[right[pairs]], 2)
    return sums


def power_sums(A: Array, B: Array, p: float) -> Array:
    """Return Σ |a - b|^p between dense rows, of shape (len(A), len(B)).

    For p = 0 that counts the features that differ, and for infinity it is the largest gap.
    """
    if len(B) < len(A):  # SciPy takes four rows of its second argument at a time.
        return np.ascontiguousarray(power_sums(B, A, p).T)
    A = np.asarray(A, np.float64)
    B = np.asarray(B, np.float64)
    if p == 0:
        return np.rint(cdist(A, B, "hamming") * A.shape[1])
    if p == 2 and len(A) >= _MIN_PRODUCT_ROWS and A.shape[1] >= _MIN_PRODUCT_FEATURES:
        sums = _squares_from_products(A, B)
        if sums is not None:
            return sums
    if p in _SCIPY_NAMES:
        return cdist(A, B, _SCIPY_NAMES[p])
    return cdist(A, B, "minkowski", p=p) ** p


def power_terms(values: Array, p: float) -> Array:
    """Return |value|^p as floats, with 0^0 = 0."""
    return (values != 0).astype(np.float64) if p == 0 else np.abs(values) ** p


def sums_of_rows(gaps: Array, p: float) -> Array:
    """Return Σ |gap|^p for each dense row, or its largest term."""
    if p == 2:
        return np.einsum("ij,ij->i", gaps, gaps)
    if p == np.inf:
        return np.abs(gaps).max(axis=1)
    return np.einsum("ij->i", power_terms(gaps, p))  # On short rows, sum() is slower.


def _sums_by_row(rows: Array, values: Array, n_rows: int, p: float) -> Array:
    """Return Σ |value|^p for each row, given the row of each value."""
    if p == np.inf:
        largest = np.zeros(n_rows)
        np.maximum.at(largest, rows, np.abs(values))
        return largest
    return np.bincount(rows, power_terms(values, p), n_rows).astype(np.float64, copy=False)


def _slots_among(columns: Array, rows: Csr) -> tuple[Array, Array]:
    """Return each entry's position in some sorted columns, and whether it is in one at all."""
    slots = np.searchsorted(columns, rows.indices)
    return slots, np.append(columns, -1)[slots] == rows.indices


def _sparse_squares(A: Csr, B: Csr) -> Array:
    """Return Σ (a - b)² as |a|² + |b|² - 2 a·b, with NaN for the close pairs that this loses."""
    columns, slots_a = np.unique(A.indices, return_inverse=True)
    slots_b, is_shared = _slots_among(columns, B)
    slots_b[~is_shared] = len(columns)  # One more column takes B's other entries. A is zero there.
    n_slots = len(columns) + 1
    compact_a = sparse.csr_array((A.values, slots_a, A.indptr), (A.n_rows, n_slots))
    compact_b = sparse.csr_array((B.values, slots_b, B.indptr), (B.n_rows, n_slots))
    squares_a = _sums_by_row(A.entry_rows(), A.values, A.n_rows, 2)
    squares_b = _sums_by_row(B.entry_rows(), B.values, B.n_rows, 2)
    both = squares_a[:, None] + squares_b
    sums = both - 2 * (compact_b @ compact_a.T).toarray().T
    return np.where(sums > MIN_SQUARED_GAP * both, sums, np.nan)


def _sums_for_group(A: Csr, B: Csr, p: float) -> Array:
    """Return `sparse_power_sums` for a few rows A, on the columns that those rows use."""
    columns, slots = np.unique(A.indices, return_inverse=True)
    n_slots = len(columns) + 1  # The last stays zero, and keeps empty rows from having no column.
    dense_a = np.zeros((A.n_rows, n_slots))
    dense_a[A.entry_rows(), slots] = A.values

    item_of = B.entry_rows()
    slots, is_shared = _slots_among(columns, B)
    sums = np.empty((A.n_rows, B.n_rows))
    for items in chunk_slices(B.n_rows, _DENSE_VALUES // n_slots):
        start = B.indptr[items.start]
        entries = start + np.flatnonzero(is_shared[start : B.indptr[items.stop]])
        dense_b = np.zeros((items.stop - items.start, n_slots))
        dense_b[item_of[entries] - items.start, slots[entries]] = B.values[entries]
        sums[:, items] = power_sums(dense_a, dense_b, p)

    # In every other column, all of A is zero.
    elsewhere = _sums_by_row(item_of[~is_shared], B.values[~is_shared], B.n_rows, p)
    return np.maximum(sums, elsewhere) if p == np.inf else sums + elsewhere


def sparse_power_sums(A: Csr, B: Csr, p: float) -> Array:
    """Return `power_sums` between sparse rows, in memory that follows their entries."""
    if B.n_rows < A.n_rows:
        return np.ascontiguousarray(sparse_power_sums(B, A, p).T)
    if p == 2:
        return _sparse_squares(A, B)
    sums = np.empty((A.n_rows, B.n_rows))
    for group in chunk_slices(A.n_rows, _GROUP_ROWS):
        sums[group] = _sums_for_group(A.take(np.arange(group.start, group.stop)), B, p)
    return sums


def finish_sums(formula: Formula, sums: Array, sizes_a: Array, sizes_b: Array) -> Array:
    """Return the distances for a formula's sums, against which the rows' sizes broadcast."""
    if isinstance(formula, Power):
        distances = sums ** (1 / formula.power)
    else:
        distances = formula.finish(sums, sizes_a, sizes_b)
    takes_root = formula.degree == 1 and formula.power not in (1, np.inf)
    if takes_root:  # The distance may be in range although the sum is not.
        distances[(sums < MIN_SAFE_SUM) | (sums > MAX_SAFE_SUM)] = np.nan
    return distances if formula.factor == 1 else distances * formula.factor


def lp_norms(X: Array, p: float) -> Array:
    """Return the Lp norm of each dense row, even where its powers are out of range."""
    magnitudes = np.abs(X)
    largest = magnitudes.max(axis=1)
    if p == np.inf:
        return largest
    magnitudes /= np.where(largest > 0, largest, 1)[:, None]
    return largest * (magnitudes**p).sum(axis=1) ** (1 / p)


def sparse_differences(A: Csr, left: Array, B: Csr, right: Array) -> Iterator[tuple[slice, Csr]]:
    """Yield slices of the pairs, each with its rows A[left[t]] - B[right[t]]."""

    def in_scipy(rows: Csr) -> sparse.csr_array:
        return sparse.csr_array((rows.values, rows.indices, rows.indptr), (rows.n_rows, _ANY_WIDTH))

    entries_a_pair = 1 + len(A.indices) // A.n_rows + len(B.indices) // B.n_rows
    for pairs in chunk_slices(len(left), BLOCK // entries_a_pair):
        yield pairs, Csr.of(in_scipy(A.take(left[pairs])) - in_scipy(B.take(right[pairs])))


def subtract_pairs(A: Csr, left: Array, B: Csr, right: Array, p: float, root: bool) -> Array:
    """Return Σ |a - b|^p, or its p-th root, for each pair of rows A[left[t]], B[right[t]]."""
    out = np.empty(len(left))
    for pairs, gaps in sparse_differences(A, left, B, right):
        if root and p != np.inf:
            sums = _sums_by_row(gaps.entry_rows(), gaps.over_largest(), gaps.n_rows, p)
            out[pairs] = gaps.largest_magnitudes() * sums ** (1 / p)
        else:
            out[pairs] = _sums_by_row(gaps.entry_rows(), gaps.values, gaps.n_rows, p)
    return out
