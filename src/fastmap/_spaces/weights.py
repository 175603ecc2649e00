"""Reading a user's pair weights, and refusing bad ones."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import squareform

from .._runtime.rounding import ROUNDINGS
from .base import Space, count_pairs
from .containers import coordinate_type, read_numbers
from .entries import stored_entries
from .labelled_tables import read_table
from .labels import Labels, labels_along, positions
from .sparse_tables import (
    SparseTableSpace,
    symmetric_pairs,
)
from .table_values import check_dense, check_sparse, check_symmetry, read_dense
from .tables import TableSpace, condensed_size
from .tolerances import input_eps, symmetry_tolerances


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
    extremes = check_sparse(entries, "weights", eps)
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
    space = read_dense(aligned, "weights")
    eps = input_eps(weights, space.dtype)
    is_matrix = space.table.ndim == 2
    if is_matrix and np.diagonal(space.table).any():
        cleared = space.table.copy()  # 1 / D is infinite on the diagonal, which no pair uses.
        np.fill_diagonal(cleared, 0)
        space = TableSpace(cleared)
    largest = check_dense(space, "weights", eps).largest
    n_at_largest = np.count_nonzero(space.table == largest)
    if is_matrix:
        _, rtol = symmetry_tolerances(largest, eps, 0.0)
        check_symmetry(space.table, "weights", ROUNDINGS * space.noise * largest, rtol)
        n_at_largest //= 2
    are_equal = largest > 0 and n_at_largest == count_pairs(objects.n)
    return None if are_equal else space
