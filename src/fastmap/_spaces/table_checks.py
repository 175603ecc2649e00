"""Reading a user's table of distances or of pair weights, and refusing a bad one."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import squareform

from .._runtime.rounding import ROUNDINGS
from .._runtime.types import Array
from .base import Space, count_pairs
from .containers import coordinate_type, read_numbers
from .entries import stored_entries
from .labelled_tables import read_table
from .labels import Labels, labels_along, plain_labels, positions
from .sparse_tables import (
    SparseTableSpace,
    checksum,
    rectangular_pairs,
    symmetric_pairs,
    with_zero_diagonal,
)
from .spec import MetricSpec
from .table_scan import Scan, scan_matrix
from .table_values import Extremes, check_diagonal, check_symmetry, check_values
from .tables import TableSpace, condensed_size
from .tolerances import input_eps, negative_tolerance, symmetry_tolerances

_GAP_BELOW_LOWEST = 0.1
"""Shifted distances begin at this share of their range, since zero would mean the same place."""


def _read_dense(X: Any, what: str) -> TableSpace:
    """Return the space of an unchecked matrix or condensed vector."""
    has_no_pairs = getattr(X, "shape", None) == (0,)
    table = np.empty(0) if has_no_pairs else read_numbers(X, ensure_2d=False)
    if sparse.issparse(table):
        raise TypeError(f"The {what} are a list of sparse rows. Pass them as one sparse matrix.")
    if table.ndim == 1 and condensed_size(len(table)) is None:
        raise ValueError(
            f"A condensed vector of {what} has length n(n-1)/2, which {len(table)} is "
            "not. Pass the output of scipy's pdist. Reshape your data if it is a matrix."
        )
    return TableSpace(table)


def _check_dense(space: TableSpace, what: str, eps: float, **options: Any) -> Extremes:
    extremes = check_values(space.table.ravel(), space.pair_at, what, eps, **options)
    space.has_missing = extremes.has_nan
    return extremes


def _check_sparse(entries: Any, what: str, eps: float, **options: Any) -> Extremes:
    def pair_at(position: int) -> tuple[int, int]:
        return entries.row[position], entries.col[position]

    return check_values(entries.data, pair_at, what, eps, **options)


def _check_square(shape: tuple[int, ...]) -> None:
    if shape[0] != shape[1]:
        raise ValueError(
            "Precomputed distances must be a square matrix or a condensed vector, got "
            f"shape {shape}. If X holds features, name a metric such as 'euclidean'."
        )


# Negative distances, where only their order counts.


def _choose_shift(extremes: Extremes, diagonal: Array, eps: float) -> float:
    """Return what to add to a table of which only the order counts, so that none is negative."""
    lowest, largest, _ = extremes
    if lowest >= -negative_tolerance(lowest, largest, eps):
        return 0.0
    if diagonal.size and diagonal.max() - lowest <= ROUNDINGS * eps * (largest - lowest):
        # Each object is nearest to itself, as in a table of negated similarities.
        return -lowest
    return _GAP_BELOW_LOWEST * (largest - lowest) - lowest


def _shifted(values: Array, shift: float) -> Array:
    return np.maximum(values + values.dtype.type(shift), 0)


# Dense distances.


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


def _read_training_table(
    X: Any, allow_missing: bool, allow_negative: bool
) -> tuple[TableSpace, float]:
    """Return the space of a checked matrix or condensed vector, and the shift that it was given."""
    table, labels = read_table(X, "distances", trust_zero_diagonal=True)
    space = _read_dense(table, "distances")
    eps = input_eps(X, space.dtype)
    scan = scan_matrix(space.table)
    known = None if scan is None else Extremes(scan.lowest, scan.largest, has_nan=False)
    extremes = _check_dense(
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
        _check_square(space.table.shape)
        diagonal = np.nan_to_num(np.diagonal(space.table))
    shift = _choose_shift(extremes, diagonal, eps)
    if shift:
        shifted = _shifted(space.table, shift)
        if is_matrix:
            # Correlations have negative entries too, and are refused for their diagonal.
            check_diagonal(diagonal, extremes.largest - extremes.lowest, eps)
            np.fill_diagonal(shifted, 0)
        space = TableSpace(shifted)
        extremes = _check_dense(space, "distances", eps, allow_nan=True)
    if is_matrix:
        space = _checked_matrix(space, extremes, eps, scan)
    space.labels = labels
    return space, shift


def read_distances(X: Any, allow_missing: bool) -> TableSpace:
    """Return the space of a checked square matrix or condensed vector."""
    space, _ = _read_training_table(X, allow_missing, allow_negative=False)
    return space


def _read_new_table(X: Any, spec: MetricSpec) -> TableSpace:
    """Return the space of a checked (n_new, n_fitted) matrix, or of the training vector."""
    space = _read_dense(X, "distances")
    eps = input_eps(X, space.dtype)
    _check_dense(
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
    shifted = _shifted(table, spec["shift"])
    if table.shape == (space.n, space.n) and np.allclose(table, table.T, equal_nan=True):
        np.fill_diagonal(shifted, 0)  # It is the training table again.
    shifted_space = TableSpace(shifted)
    shifted_space.has_missing = space.has_missing
    return shifted_space


# Sparse distances.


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
    extremes = _check_sparse(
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
    pairs.data = _shifted(pairs.data, shift)
    return pairs


def _fit_sparse_table(X: Any, spec: MetricSpec) -> SparseTableSpace:
    entries, extremes, eps = _read_entries(X, spec)
    _check_square(entries.shape)
    diagonal = _stored_diagonal(entries)
    if "shift" in spec:
        spec["shift"] = _choose_shift(extremes, diagonal, eps)
    pairs = _training_pairs(entries, extremes, eps, spec.get("shift", 0.0))
    spec["checksum"] = checksum(pairs)
    space = SparseTableSpace(pairs, is_training=True, dtype=coordinate_type(X.dtype))
    space.resolution = max(float(diagonal.max()), 0.0)
    return space


def _open_sparse_table(X: Any, spec: MetricSpec) -> SparseTableSpace:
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
    pairs.data = _shifted(pairs.data, shift)
    return SparseTableSpace(pairs, is_training=False, dtype=dtype)


# The registry's entry for metric="precomputed".


def fit_table(X: Any, spec: MetricSpec) -> Space:
    """Return the space of the training table, and record in ``spec`` how to read new rows."""
    space: Space
    if sparse.issparse(X):
        space = _fit_sparse_table(X, spec)
    else:
        space, shift = _read_training_table(X, spec["allow_missing"], "shift" in spec)
        if shift:
            spec["shift"] = shift
    spec["n_fitted"] = space.n
    spec["columns"] = plain_labels(space.labels)
    return space


def open_table(X: Any, spec: MetricSpec, first_row: int = 0) -> Space:
    """Return the space of new objects, given their distances to the training objects."""
    return _open_sparse_table(X, spec) if sparse.issparse(X) else _read_new_table(X, spec)


# Weights.


def _aligned_weights(weights: Any, objects: Space) -> Any:
    """Return weights in the objects' order. Labelled ones may cover more objects."""
    rows = labels_along(weights, 0)
    columns = labels_along(weights, 1)
    labels: Labels
    if rows and columns and len(rows) == objects.n == len(columns) and set(rows) != set(columns):
        labels = columns  # The table has its full size already, so it is no pivoted list.
    else:
        weights, labels = read_table(weights, "weights", trust_zero_diagonal=False)
    order = positions(labels, objects.labels, "weights")
    is_oblong = len(set(np.shape(weights))) > 1
    if order is None or is_oblong:
        return weights
    table = read_numbers(weights, ensure_2d=False)
    matrix = squareform(table) if table.ndim == 1 else table
    return matrix[np.ix_(order, order)]


def _check_weights_shape(shape: tuple[int, ...], n: int) -> None:
    if shape in ((n, n), (count_pairs(n),)):
        return
    message = (
        f"weights has one entry for each pair of objects: shape ({n}, {n}), or "
        f"({count_pairs(n)},) when condensed. Got shape {shape}."
    )
    has_more_columns = len(shape) == 2 and shape[0] == n < shape[1]
    is_longer_vector = len(shape) == 1 and (condensed_size(shape[0]) or 0) > n
    if has_more_columns or is_longer_vector:
        message += (
            " In cross-validation scikit-learn slices only the rows of weights. To leave "
            "pairs out there, mark them with NaN in a precomputed table."
        )
    raise ValueError(message)


def _read_sparse_weights(weights: Any) -> SparseTableSpace:
    entries = stored_entries(weights, "Sparse weights")
    eps = input_eps(weights, coordinate_type(weights.dtype))
    # 1 / D is infinite on the diagonal, which no pair uses.
    values = np.where(entries.row == entries.col, 0.0, entries.data.astype(np.float64))
    entries = sparse.coo_array((values, entries.coords), entries.shape)
    extremes = _check_sparse(entries, "weights", eps)
    _, rtol = symmetry_tolerances(extremes.largest, eps, 0.0)
    pairs = symmetric_pairs(entries, "weights", ROUNDINGS * eps * extremes.largest, rtol)
    pairs.data = np.maximum(pairs.data, 0)
    pairs.eliminate_zeros()
    return SparseTableSpace(pairs, is_training=True, absent=0.0)


def read_weights(weights: Any, objects: Space) -> Any:
    """Return the space of checked pair weights, or None if all pairs weigh the same.

    Square or condensed weights give a `TableSpace`. Sparse ones give a `SparseTableSpace`,
    in which a pair that is not stored weighs 0.
    """
    if weights is None:
        return None
    if sparse.issparse(weights):
        _check_weights_shape(weights.shape, objects.n)
        return _read_sparse_weights(weights)
    aligned = _aligned_weights(weights, objects)
    _check_weights_shape(np.shape(aligned), objects.n)
    space = _read_dense(aligned, "weights")
    eps = input_eps(weights, space.dtype)
    is_matrix = space.table.ndim == 2
    if is_matrix and np.diagonal(space.table).any():
        cleared = space.table.copy()  # 1 / D is infinite on the diagonal, which no pair uses.
        np.fill_diagonal(cleared, 0)
        space = TableSpace(cleared)
    largest = _check_dense(space, "weights", eps).largest
    n_at_largest = np.count_nonzero(space.table == largest)
    if is_matrix:
        _, rtol = symmetry_tolerances(largest, eps, 0.0)
        check_symmetry(space.table, "weights", ROUNDINGS * space.noise * largest, rtol)
        n_at_largest //= 2
    are_equal = largest > 0 and n_at_largest == count_pairs(objects.n)
    return None if are_equal else space
