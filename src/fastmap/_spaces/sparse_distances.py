"""Reading a user's sparse matrix of known distances, and refusing a bad one."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.types import Array
from .containers import coordinate_type
from .entries import stored_entries
from .shift import choose_shift, shift_values
from .sparse_tables import (
    SparseTableSpace,
    checksum,
    rectangular_pairs,
    symmetric_pairs,
    with_zero_diagonal,
)
from .spec import MetricSpec
from .table_values import (
    Extremes,
    check_diagonal,
    check_sparse,
    check_square,
)
from .tolerances import input_eps, symmetry_tolerances


def _read_entries(X: Any, spec: MetricSpec) -> tuple[Any, Extremes, float]:
    """Return the checked COO entries of sparse distances, their extremes, and their epsilon."""
    if not spec["allow_missing"]:
        raise TypeError(
            "Sparse distances list only the known pairs, and this estimator needs all pairs. "
            "Use StressMDS, which takes them as they are, or metric='shortest_path', which "
            "fills in the other pairs by paths. If an absent entry means zero, pass X.toarray()."
        )
    entries = stored_entries(X, "Sparse distances")
    eps = input_eps(X, coordinate_type(X.dtype))
    entries = sparse.coo_array((entries.data.astype(np.float64), entries.coords), entries.shape)
    extremes = check_sparse(
        entries, "distances", eps, allow_nan=True, allow_negative="shift" in spec
    )
    return entries, extremes, eps


def _stored_diagonal(entries: Any) -> Array:
    diagonal = np.zeros(entries.shape[0])
    is_diagonal = entries.row == entries.col
    diagonal[entries.row[is_diagonal]] = np.nan_to_num(entries.data[is_diagonal])
    return diagonal


def _training_pairs(entries: Any, extremes: Extremes, eps: float, shift: float) -> sparse.csr_array:
    """Return the known pairs of a square sparse table, each on both sides of the diagonal."""
    diagonal = _stored_diagonal(entries)
    extent = extremes.largest - extremes.lowest
    check_diagonal(diagonal, extent, eps)
    atol, rtol = symmetry_tolerances(extent, eps, float(diagonal.max()))
    pairs = symmetric_pairs(entries, "distances", atol, rtol)
    pairs.data = shift_values(pairs.data, shift)
    return pairs


def fit_sparse_table(X: Any, spec: MetricSpec) -> SparseTableSpace:
    """Return the space of the known training pairs, and record their checksum in ``spec``."""
    entries, extremes, eps = _read_entries(X, spec)
    check_square(entries.shape)
    diagonal = _stored_diagonal(entries)
    if "shift" in spec:
        spec["shift"] = choose_shift(extremes, diagonal, eps)
    pairs = _training_pairs(entries, extremes, eps, spec.get("shift", 0.0))
    spec["checksum"] = checksum(pairs)
    space = SparseTableSpace(pairs, is_training=True, dtype=coordinate_type(X.dtype))
    space.resolution = max(float(diagonal.max()), 0.0)
    return space


def open_sparse_table(X: Any, spec: MetricSpec) -> SparseTableSpace:
    """Return the space of new objects, given their known distances: (n_new, n_fitted)."""
    entries, extremes, eps = _read_entries(X, spec)
    n_fitted = spec["n_fitted"]
    if entries.shape[1] != n_fitted:
        raise ValueError(
            f"X has {entries.shape[1]} features, but it needs a column for each of the "
            f"{n_fitted} training objects."
        )
    dtype = coordinate_type(X.dtype)
    shift = spec.get("shift", 0.0)
    if entries.shape[0] == n_fitted and "checksum" in spec:
        # The training table may store a pair once, so it must be recognised as a whole.
        with suppress(ValueError):  # New objects need not be symmetric.
            pairs = _training_pairs(entries, extremes, eps, shift)
            if checksum(pairs) == spec["checksum"]:
                return SparseTableSpace(with_zero_diagonal(pairs), is_training=False, dtype=dtype)
    atol, rtol = symmetry_tolerances(extremes.largest, eps, 0.0)
    pairs = rectangular_pairs(entries, "distances", atol, rtol)
    pairs.data = shift_values(pairs.data, shift)
    return SparseTableSpace(pairs, is_training=False, dtype=dtype)
