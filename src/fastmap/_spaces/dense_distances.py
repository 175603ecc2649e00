"""Reading a user's matrix or condensed vector of distances, and refusing a bad one."""

from typing import Any

import numpy as np

from .._runtime.types import Array
from .base import count_pairs
from .labelled_tables import read_table
from .shift import choose_shift, shift_values
from .spec import MetricSpec
from .table_scan import Scan, scan_matrix
from .table_values import (
    Extremes,
    check_dense,
    check_diagonal,
    check_square,
    check_symmetry,
    read_dense,
)
from .tables import TableSpace
from .tolerances import input_eps, symmetry_tolerances


def _without_one_sided_pairs(M: Array, n_one_sided: int) -> Array:
    """Return M with NaN on both sides of the diagonal wherever it has NaN on one."""
    if n_one_sided > count_pairs(len(M)) / 2:
        i, j = np.argwhere(np.isnan(M) & ~np.isnan(M.T))[0]
        raise ValueError(
            f"The matrix of distances is half-filled, so it is not symmetric: "
            f"[{i}, {j}] is NaN and [{j}, {i}] is not. Mirror it with np.fmax(M, M.T)."
        )
    mirrored = np.where(np.isnan(M.T), np.nan, M)
    np.fill_diagonal(mirrored, np.nan_to_num(np.diagonal(M)))
    return mirrored


def _checked_matrix(
    space: TableSpace, extremes: Extremes, eps: float, scan: Scan | None
) -> TableSpace:
    """Return the space of a square matrix, having checked its diagonal and its symmetry."""
    M = space.table
    diagonal = np.nan_to_num(np.diagonal(M))
    check_diagonal(diagonal, extremes.largest, eps)
    error_seen = max(float(diagonal.max()), -extremes.lowest)
    atol, rtol = symmetry_tolerances(extremes.largest, eps, error_seen)
    n_one_sided = 0
    if scan is None or scan.asymmetry > atol:
        n_one_sided = check_symmetry(M, "distances", atol, rtol, space.has_missing)
    if n_one_sided or np.isnan(np.diagonal(M)).any():
        space = TableSpace(_without_one_sided_pairs(M, n_one_sided))
        space.has_missing = bool(np.isnan(space.table).any())
    space.resolution = max(float(diagonal.max()), 0.0)
    return space


def read_training_table(
    X: Any, allow_missing: bool, allow_negative: bool
) -> tuple[TableSpace, float]:
    """Return the space of a checked matrix or condensed vector, and the shift that it was given."""
    table, labels = read_table(X, "distances", trust_zero_diagonal=True)
    space = read_dense(table, "distances")
    eps = input_eps(X, space.dtype)
    scan = scan_matrix(space.table)
    known = None if scan is None else Extremes(scan.lowest, scan.largest, has_nan=False)
    extremes = check_dense(
        space,
        "distances",
        eps,
        allow_nan=allow_missing,
        allow_negative=allow_negative,
        extremes=known,
    )
    is_matrix = space.table.ndim == 2
    diagonal = np.empty(0)
    if is_matrix:
        check_square(space.table.shape)
        diagonal = np.nan_to_num(np.diagonal(space.table))
    shift = choose_shift(extremes, diagonal, eps)
    if shift:
        shifted = shift_values(space.table, shift)
        if is_matrix:
            # Correlations have negative entries too, and are refused for their diagonal.
            check_diagonal(diagonal, extremes.largest - extremes.lowest, eps)
            np.fill_diagonal(shifted, 0)
        space = TableSpace(shifted)
        extremes = check_dense(space, "distances", eps, allow_nan=True)
    if is_matrix:
        space = _checked_matrix(space, extremes, eps, scan)
    space.labels = labels
    space.longest = float(extremes.largest)
    return space, shift


def read_distances(X: Any, allow_missing: bool) -> TableSpace:
    """Return the space of a checked square matrix or condensed vector."""
    space, _ = read_training_table(X, allow_missing, allow_negative=False)
    return space


def read_new_table(X: Any, spec: MetricSpec) -> TableSpace:
    """Return the space of a checked (n_new, n_fitted) matrix, or of the training vector."""
    space = read_dense(X, "distances")
    eps = input_eps(X, space.dtype)
    check_dense(
        space, "distances", eps, allow_nan=spec["allow_missing"], allow_negative="shift" in spec
    )
    table = space.table
    if table.ndim == 1 and space.n != spec["n_fitted"]:
        raise ValueError(
            f"Expected one row of {spec['n_fitted']} distances to the training objects for "
            "each new object. Reshape your data with X.reshape(1, -1) for one object."
        )
    if not spec.get("shift"):
        return space
    shifted = shift_values(table, spec["shift"])
    if table.shape == (space.n, space.n) and np.allclose(table, table.T, equal_nan=True):
        np.fill_diagonal(shifted, 0)  # It is the training table again.
    shifted_space = TableSpace(shifted)
    shifted_space.has_missing = space.has_missing
    return shifted_space
