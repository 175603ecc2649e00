"""RIVA's one pass over the data."""

from functools import reduce
from typing import Any, TypedDict, cast

import numpy as np
from scipy import sparse

from .._runtime.jit import jit, read_only
from .._runtime.memory import check_fits
from .._runtime.overflow import overflow_error
from .._runtime.progress import ProgressCallback, no_progress
from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array
from .._spaces.base import count_pairs
from .._spaces.cost import BLOCK
from .._spaces.rows.base import Features
from .._spaces.rows.dense import DenseSpace
from .._spaces.rows.metric import Minkowski

_MAX_NARROW_WIDTH = 512  # Beyond it one chunk has work for all threads, and a summary is large.
_WAITING_CELLS = 2**20  # The summaries that wait to be merged have so many cells in all.
_MIN_CHUNK_ROWS = 256  # With so many, merging costs little beside summing.
_SPARSE_PAIRS_PER_CHUNK = 2**27  # So many pairs of entries take a fraction of a second.
_MIN_SPARSE_ENTRIES = 8  # A row with fewer entries costs about as much as one with so many.
_BYTES_PER_CELL = 20  # The distance between two columns, and its copies.
_COVARIANCE_BYTES_PER_CELL = 36  # Their covariance, and its copies.


class Summary(TypedDict):
    """What RIVA needs to know of the rows so far."""

    n: int
    """The number of rows."""
    distances: Array
    """The L1 distance between each pair of columns, condensed."""
    mean: Array | None
    """The columns' means, if the covariance was asked for."""
    scatter: Array | None
    """Then also the centred sums of products, of shape (n_features, n_features)."""


def check_width(width: int, covariance: bool) -> None:
    """Refuse so many columns that a square matrix of them does not fit in memory."""
    bytes_per_cell = _BYTES_PER_CELL
    if covariance:
        bytes_per_cell += _COVARIANCE_BYTES_PER_CELL
    check_fits(
        width**2 * bytes_per_cell,
        f"RIVA's {width:,} x {width:,} matrix of distances between dimensions",
        "Select fewer features, or use FastMap, whose memory is linear.",
    )


@jit(allocates=True)
def _sparse_distances(indptr: Array, indices: Array, data: Array, width: int, out: Array) -> None:
    """Write the condensed L1 distances between the columns of CSR rows into the zeros ``out``.

    A distance is Σ |a| + Σ |b|, corrected in the rows where both columns are non-zero.
    """
    norms = np.zeros(width)
    for row in range(len(indptr) - 1):
        for entry in range(indptr[row], indptr[row + 1]):
            column = indices[entry]
            a = data[entry]
            norms[column] += abs(a)
            # The pair of this column and a later one, j, stands at offset + j.
            offset = column * (2 * width - column - 3) // 2 - 1
            for later_entry in range(entry + 1, indptr[row + 1]):
                b = data[later_entry]
                out[offset + indices[later_entry]] += abs(a - b) - abs(a) - abs(b)
    pair = 0
    for i in range(width):
        for j in range(i + 1, width):
            out[pair] = max(0.0, out[pair] + norms[i] + norms[j])
            pair += 1


def _column_distances(X: Any) -> Array:
    """Return the condensed L1 distances between the columns of float64 rows."""
    if not sparse.issparse(X):
        return DenseSpace(X.T, Minkowski(1)).condensed()
    width = X.shape[1]
    distances = np.zeros(count_pairs(width))
    indptr = X.indptr.astype(np.int64)
    indices = X.indices.astype(np.int64)
    _sparse_distances(indptr, indices, read_only(X.data), width, distances)
    return distances


def _mean_and_scatter(X: Any) -> tuple[Array, Array]:
    with np.errstate(over="ignore", invalid="ignore"):  # `summarise` reports an overflow.
        mean = X.mean(axis=0)
        if sparse.issparse(X):
            return mean, (X.T @ X).toarray() - X.shape[0] * np.outer(mean, mean)
        centred = X - mean
        return mean, centred.T @ centred


def _summarise_rows(X: Any, covariance: bool) -> Summary:
    X = X.astype(np.float64, copy=False)
    distances = _column_distances(X)
    mean = scatter = None
    if covariance:
        mean, scatter = _mean_and_scatter(X)
    return {"n": X.shape[0], "distances": distances, "mean": mean, "scatter": scatter}


def _merge_two(a: Summary, b: Summary) -> Summary:
    n = a["n"] + b["n"]
    mean = scatter = None
    if a["scatter"] is not None and b["scatter"] is not None:
        gap = cast(Array, b["mean"]) - cast(Array, a["mean"])
        mean = a["mean"] + gap * (b["n"] / n)
        scatter_between = np.outer(gap, gap * (a["n"] * b["n"] / n))
        scatter = a["scatter"] + b["scatter"] + scatter_between
    distances = a["distances"] + b["distances"]
    return {"n": n, "distances": distances, "mean": mean, "scatter": scatter}


def merge(summaries: list[Summary]) -> Summary:
    """Return the summary of all the rows that some summaries cover."""
    return reduce(_merge_two, summaries)


def _rows_per_chunk(space: Features) -> int:
    if sparse.issparse(space.X):
        entries_per_row = max(space.X.nnz // space.n, _MIN_SPARSE_ENTRIES)
        return max(_MIN_CHUNK_ROWS, _SPARSE_PAIRS_PER_CHUNK // entries_per_row**2)
    return max(_MIN_CHUNK_ROWS, BLOCK // 4 // space.n_features)


def _refuse_bad_values(space: Features, summary: Summary) -> None:
    """Raise for a NaN or an infinity in the rows, or for an overflow in their summary."""
    is_finite = np.isfinite(summary["distances"]).all()
    if summary["scatter"] is not None:
        is_finite &= np.isfinite(summary["scatter"]).all()
    # One column has no distances, and the sparse kernel's max(0, ·) can swallow a NaN.
    may_hide_nan = space.n_features == 1 or sparse.issparse(space.X)
    if may_hide_nan or not is_finite:
        space.check()
    if not is_finite:
        raise overflow_error()


def summarise(
    space: Features, covariance: bool, on_progress: ProgressCallback = no_progress
) -> Summary:
    """Read the rows once, in chunks, refusing bad values."""

    def summarise_chunk(rows: slice) -> Summary:
        try:
            summary = _summarise_rows(space.X[rows], covariance)
        except ValueError:
            space.check()  # That error has rows and columns swapped, and this one does not.
            raise
        on_progress(summary["n"])
        return summary

    chunks = chunk_slices(space.n, _rows_per_chunk(space))
    chunks_at_once = (
        1 if space.n_features > _MAX_NARROW_WIDTH else _WAITING_CELLS // space.n_features**2
    )
    so_far: list[Summary] = []
    for some in chunk_slices(len(chunks), chunks_at_once):
        so_far = [merge(so_far + map_chunks(summarise_chunk, chunks[some]))]
    _refuse_bad_values(space, so_far[0])
    return so_far[0]
