"""Checks on the entries of a table of distances or weights. ``what`` names them in errors."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array
from .containers import read_numbers
from .cost import BLOCK
from .tables import TableSpace, condensed_size
from .tolerances import diagonal_tolerance, negative_tolerance

_TILE = 256
"""The side of a tile that fits in cache together with its mirror image."""


class Extremes(NamedTuple):
    """The range of some entries and of zero, without NaN."""

    lowest: float
    largest: float
    has_nan: bool


def find_extremes(values: Array) -> Extremes:
    """Return the extremes of a flat array."""

    def of_chunk(chunk: slice) -> tuple[float, float, bool]:
        part = values[chunk]
        lowest = part.min()
        if np.isnan(lowest):  # Only then are the slower functions that skip NaN needed.
            return np.fmin.reduce(part), np.fmax.reduce(part), True
        return lowest, part.max(), False

    by_chunk = map_chunks(of_chunk, chunk_slices(len(values), BLOCK))
    lows, highs, has_nan = np.array([(0, 0, False), *by_chunk]).T
    return Extremes(float(np.fmin.reduce(lows)), float(np.fmax.reduce(highs)), bool(has_nan.any()))


def _bad_value_error(value: float, pair: tuple[int, int], what: str) -> ValueError:
    i, j = pair
    if np.isnan(value):
        return ValueError(
            f"The {what} contain NaN at pair ({i}, {j}). Fill it in, or use StressMDS, "
            "which takes a NaN distance or a zero weight as a missing pair."
        )
    cause = "Infinite values" if np.isinf(value) else "Negative values"
    message = (
        f"{cause} in data: the {what} hold {value} at pair ({i}, {j}). "
        "Replace it with a finite number of zero or more."
    )
    if what == "distances" and np.isfinite(value):
        message += " If only their order counts, use StressMDS(metric_mds=False)."
    return ValueError(message)


def check_values(
    values: Array,
    pair_at: Callable[[int], tuple[int, int]],
    what: str,
    eps: float,
    *,
    allow_nan: bool = False,
    allow_negative: bool = False,
    extremes: Extremes | None = None,
) -> Extremes:
    """Refuse infinite entries, and negative ones and NaN unless those are allowed.

    ``values`` is flat, and ``pair_at`` gives the row and column of a position in it. A caller
    that knows the ``extremes`` saves a pass over the values.
    """
    if extremes is None:
        extremes = find_extremes(values)
    is_finite = np.isfinite(extremes.lowest) and np.isfinite(extremes.largest)
    floor = 0.0
    if allow_negative:
        floor = -np.inf
    elif is_finite:
        floor = -negative_tolerance(extremes.lowest, extremes.largest, eps)
    if is_finite and extremes.lowest >= floor and (allow_nan or not extremes.has_nan):
        return extremes
    for chunk in chunk_slices(len(values), BLOCK):
        part = values[chunk]
        is_bad = np.isinf(part)
        if is_finite:  # With an infinite entry there is no scale by which to judge rounding.
            is_bad |= part < floor
        if not allow_nan:
            is_bad |= np.isnan(part)
        if is_bad.any():
            position = chunk.start + int(is_bad.argmax())
            raise _bad_value_error(values[position], pair_at(position), what)
    return extremes


def check_diagonal(diagonal: Array, largest: float, eps: float) -> None:
    """Refuse distances of objects from themselves that are more than rounding."""
    is_bad = diagonal > diagonal_tolerance(diagonal, largest, eps)
    if is_bad.any():
        i = int(is_bad.argmax())
        raise ValueError(
            f"The diagonal of a distance matrix must be zero, but [{i}, {i}] is "
            f"{diagonal[i]}. If this is a similarity matrix S, pass distances such as 1 - S."
        )


def _asymmetry_error(M: Array, i: int, j: int, what: str) -> ValueError:
    entries = f"[{i}, {j}] is {M[i, j]} and [{j}, {i}] is {M[j, i]}"
    if np.triu(M, 1).any() and np.tril(M, -1).any():
        remedy = "Average it with (M + M.T) / 2."
        if M[i, j] == 0 or M[j, i] == 0:  # The average with an unknown distance would halve it.
            remedy = (
                "If zero means unknown, as in a graph of neighbours, give StressMDS "
                "scipy.sparse.csr_array(M). Otherwise average it with (M + M.T) / 2."
            )
        return ValueError(f"The matrix of {what} is not symmetric: {entries}. {remedy}")
    return ValueError(
        f"The matrix of {what} is half-filled, so it is not symmetric: {entries}. "
        "Mirror it with M + M.T."
    )


def check_symmetry(M: Array, what: str, atol: float, rtol: float, has_nan: bool = False) -> int:
    """Refuse a matrix that is not symmetric. Return how many pairs are NaN on one side only."""
    n = len(M)

    def check_strip(rows: slice) -> int:
        n_one_sided = 0
        bad_pairs = []
        for start in range(rows.start, n, _TILE):
            columns = slice(start, start + _TILE)
            above = M[rows, columns]
            below = M[columns, rows].T
            if has_nan:
                count = np.count_nonzero(np.isnan(above) != np.isnan(below))
                # A tile on the diagonal holds each of its pairs twice.
                n_one_sided += int(count // 2 if start == rows.start else count)
            elif np.array_equal(above, below):
                continue
            difference = np.abs(above - below)
            if not (difference > atol).any():
                continue
            is_bad = difference > atol + rtol * np.maximum(np.abs(above), np.abs(below))
            if is_bad.any():
                i, j = np.argwhere(is_bad)[0]
                bad_pairs.append((rows.start + i, start + j))
        if bad_pairs:
            raise _asymmetry_error(M, *min(bad_pairs), what)
        return n_one_sided

    return sum(map_chunks(check_strip, chunk_slices(n, _TILE)))


def read_dense(X: Any, what: str) -> TableSpace:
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


def check_dense(space: TableSpace, what: str, eps: float, **options: Any) -> Extremes:
    """Run `check_values` on a table, and note in its space whether it has NaN."""
    extremes = check_values(space.table.ravel(), space.pair_at, what, eps, **options)
    space.has_missing = extremes.has_nan
    return extremes


def check_sparse(entries: Any, what: str, eps: float, **options: Any) -> Extremes:
    """Run `check_values` on the entries of a COO array."""

    def pair_at(position: int) -> tuple[int, int]:
        return entries.row[position], entries.col[position]

    return check_values(entries.data, pair_at, what, eps, **options)


def check_square(shape: tuple[int, ...]) -> None:
    """Refuse a matrix of training distances that is not square."""
    if shape[0] != shape[1]:
        raise ValueError(
            "Precomputed distances must be a square matrix or a condensed vector, got "
            f"shape {shape}. If X holds features, name a metric such as 'euclidean'."
        )
