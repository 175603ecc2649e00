"""Reading a user's table of distances or of pair weights, and refusing a bad one."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import squareform

from .._runtime.rounding import ROUNDINGS
from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array
from .base import Space, count_pairs
from .containers import read_numbers
from .cost import BLOCK
from .labels import Labels, labels_along, positions, read_table
from .tables import TableSpace, condensed_size

_SIDE = 256  # A tile and its mirror image fit in cache together.
_SLACK = 4  # Times the root of the rounding: the error of a distance taken from dot products.
_DOUBLE_DIAGONAL = 20  # Times that, for float64 tables of rows that were far from the origin.
_ASYMMETRY = 1e-5  # Relative: what writing a table with six digits leaves.


def _read(X: Any, what: str) -> TableSpace:
    if sparse.issparse(X):
        raise TypeError(
            f"Sparse {what} are not supported: an absent entry could mean zero or "
            "unknown. Pass a dense array; StressMDS reads NaN as an unknown distance."
        )
    table = np.empty(0) if getattr(X, "shape", None) == (0,) else read_numbers(X, False)
    if table.ndim == 1 and condensed_size(len(table)) is None:
        raise ValueError(
            f"A condensed vector of {what} has length n(n-1)/2, which {len(table)} is "
            "not. Pass the output of scipy's pdist. Reshape your data if it is a matrix."
        )
    return TableSpace(table)


def _check_values(space: TableSpace, what: str, allow_missing: bool) -> float:
    """Refuse negative and infinite entries and unwanted NaN; return the largest."""
    flat = space.table.ravel()
    parts = chunk_slices(len(flat), BLOCK)

    def extremes(part: slice) -> tuple[float, float, bool]:
        low, high = flat[part].min(), flat[part].max()
        if np.isnan(low):
            return np.fmin.reduce(flat[part]), np.fmax.reduce(flat[part]), True
        return low, high, False

    lows, highs, gaps = np.array([(0, 0, False), *map_chunks(extremes, parts)]).T
    largest, space.has_missing = float(np.nanmax(highs)), bool(gaps.any())
    lowest = -ROUNDINGS * space.noise * largest if np.isfinite(largest) else 0.0
    unwanted = space.has_missing and not allow_missing
    if np.nanmin(lows) >= lowest and np.isfinite(largest) and not unwanted:
        return largest
    for part in parts:
        values = flat[part]
        bad = (values < lowest) | np.isinf(values) | (np.isnan(values) & unwanted)
        if bad.any():
            value = values[bad.argmax()]
            i, j = space.pair_at(part.start + int(bad.argmax()))
            break
    if np.isnan(value):
        raise ValueError(
            f"The {what} contain NaN at pair ({i}, {j}). Fill it in, or use StressMDS, "
            "which takes a NaN distance or a zero weight as a missing pair."
        )
    cause = "Infinite values" if np.isinf(value) else "Negative values"
    raise ValueError(
        f"{cause} in data: the {what} hold {value} at pair ({i}, {j}). "
        "Replace it with a finite number of zero or more."
    )


def _check_symmetry(M: Array, what: str, slack: float, gaps: bool) -> int:
    """Refuse a lopsided matrix; return how many pairs are NaN on one side only."""

    def check_strip(rows: slice) -> int:
        one_sided, first = 0, None
        for start in range(rows.start, len(M), _SIDE):
            above, below = (M[rows, start : start + _SIDE], M[start : start + _SIDE, rows].T)
            gap = np.abs(above - below)
            if gaps:
                count = int((np.isnan(above) != np.isnan(below)).sum())
                one_sided += count // 2 if start == rows.start else count
            if gap.max() <= slack:
                continue
            for i, j in np.argwhere(gap > slack + _ASYMMETRY * np.maximum(above, below))[:1]:
                pair = rows.start + i, start + j
                first = min(first or pair, pair)
        if first is None:
            return one_sided
        i, j = first
        half = not (np.triu(M, 1).any() and np.tril(M, -1).any())
        raise ValueError(
            f"The matrix of {what} is {'half-filled, so it is ' * half}not symmetric: "
            f"[{i}, {j}] is {M[i, j]} and [{j}, {i}] is {M[j, i]}. "
            + ("Mirror it with M + M.T." if half else "Average it with (M + M.T) / 2.")
        )

    return sum(map_chunks(check_strip, chunk_slices(len(M), _SIDE)))


def _check_square(M: Array, what: str) -> None:
    if M.shape[0] != M.shape[1]:
        raise ValueError(
            f"Precomputed {what} must be a square matrix or a condensed vector, got "
            f"shape {M.shape}. If X holds features, name a metric such as 'euclidean'."
        )


def read_distances(X: Any, allow_missing: bool) -> TableSpace:
    """Return the space of a checked square matrix or condensed vector."""
    X, labels = read_table(X, "distances", by_position_if_hollow=True)
    space = _read(X, "distances")
    space.labels = labels
    slack = _SLACK * np.sqrt(space.noise) * _check_values(space, "distances", allow_missing)
    M = space.table
    if M.ndim == 1:
        return space
    _check_square(M, "distances")
    # A distance taken from dot products is off by the square root of the rounding.
    diagonal = np.nan_to_num(np.diagonal(M))
    if (diagonal > _DOUBLE_DIAGONAL * slack).any() if M.itemsize == 8 else (diagonal > slack).any():
        i = int((diagonal > slack).argmax())
        raise ValueError(
            f"The diagonal of a distance matrix must be zero, but [{i}, {i}] is "
            f"{M[i, i]}. If this is a similarity matrix S, pass distances such as 1 - S."
        )
    one_sided = _check_symmetry(M, "distances", slack, space.has_missing)
    if one_sided > len(M) * (len(M) - 1) / 4:
        i, j = np.argwhere(np.isnan(M) & ~np.isnan(M.T))[0]
        raise ValueError(
            f"The matrix of distances is half-filled, so it is not symmetric: "
            f"[{i}, {j}] is NaN and [{j}, {i}] is not. Mirror it with np.fmax(M, M.T)."
        )
    if one_sided or np.isnan(np.diagonal(M)).any():
        M = np.where(np.isnan(M.T), np.nan, M)
        np.fill_diagonal(M, diagonal)
        space = TableSpace(M)
        space.labels = labels
        space.has_missing = bool(np.isnan(M).any())
    space.resolution = float(diagonal.max())
    return space


def read_new_distances(X: Any, n_fitted: int, allow_missing: bool) -> TableSpace:
    """Return the space of a checked new x training matrix, or the training vector."""
    space = _read(X, "distances")
    _check_values(space, "distances", allow_missing)
    if space.table.ndim == 1 and space.n != n_fitted:
        raise ValueError(
            f"Expected one row of {n_fitted} distances to the training objects for "
            "each new object. Reshape your data with X.reshape(1, -1) for one object."
        )
    return space


def _aligned_weights(weights: Any, objects: Space) -> Any:
    """Return weights in the objects' order. Labelled ones may cover more objects."""
    rows, columns = labels_along(weights, 0), labels_along(weights, 1)
    if rows and columns and len(rows) == objects.n == len(columns) and set(rows) != set(columns):
        labels: Labels = columns  # Of full size already, so no pivoted list.
    else:
        weights, labels = read_table(weights, "weights", by_position_if_hollow=False)
    order = positions(labels, objects.labels, "weights")
    if order is None or len(set(np.shape(weights))) > 1:
        return weights
    table = read_numbers(weights, ensure_2d=False)
    return (squareform(table) if table.ndim == 1 else table)[np.ix_(order, order)]


def read_weights(weights: Any, objects: Space) -> TableSpace | None:
    """Return checked pair weights, square or condensed; None if all pairs weigh the same."""
    if weights is None:
        return None
    weights, n = _aligned_weights(weights, objects), objects.n
    shape = np.shape(weights)
    if shape not in ((n, n), (count_pairs(n),)):
        sliced = (len(shape) == 2 and shape[0] == n < shape[1]) or (
            len(shape) == 1 and (condensed_size(shape[0]) or 0) > n
        )
        raise ValueError(
            f"weights has one entry for each pair of objects: shape ({n}, {n}), or "
            f"({count_pairs(n)},) when condensed. Got shape {shape}."
            + sliced
            * (
                " In cross-validation scikit-learn slices only the rows of weights. To leave "
                "pairs out there, mark them with NaN in a precomputed table."
            )
        )
    space = _read(weights, "weights")
    if space.table.ndim == 2 and np.diagonal(space.table).any():
        cleared = space.table.copy()  # 1 / D is infinite there, and no pair uses it.
        np.fill_diagonal(cleared, 0)
        space = TableSpace(cleared)
    largest = _check_values(space, "weights", allow_missing=False)
    if space.table.ndim == 2:
        _check_symmetry(space.table, "weights", ROUNDINGS * space.noise * largest, False)
    at_largest = np.count_nonzero(space.table == largest) // space.table.ndim
    return None if largest > 0 and at_largest == count_pairs(n) else space
