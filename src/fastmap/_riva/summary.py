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

_WIDE = 512  # From here one chunk has work for all threads, and copies are large.
_CHUNKS_AT_ONCE = 16  # Of narrower rows: their summaries wait in memory to be merged.
_FEWEST_ROWS = 256  # In a chunk, so that merging costs little beside summing.
_SPARSE_PAIRS = 2**27  # Of entries in a chunk of sparse rows: a fraction of a second.
_BYTES_A_CELL = {False: 20, True: 56}  # The distances and their copies, and with the covariance.


class Summary(TypedDict):
    """What RIVA needs to know of the rows so far."""

    n: int
    distances: Array
    """The L1 distance between each pair of columns, condensed."""
    mean: Array | None
    """The columns' means, if the covariance was asked for."""
    scatter: Array | None
    """Then also the centred sums of products."""


def check_width(width: int, covariance: bool) -> None:
    """Refuse more columns than a square matrix of them can hold."""
    check_fits(
        width**2 * _BYTES_A_CELL[covariance],
        f"RIVA's {width:,} x {width:,} matrix of distances between dimensions",
        "Select fewer features, or use FastMap, whose memory is linear.",
    )


@jit(allocates=True)
def _sparse_distances(starts: Array, columns: Array, values: Array, width: int, out: Array) -> None:
    """Write Σ |a| + Σ |b| for each pair of columns, corrected where both are non-zero."""
    sizes = np.zeros(width)
    for row in range(len(starts) - 1):
        for s in range(starts[row], starts[row + 1]):
            a, x = columns[s], values[s]
            sizes[a] += abs(x)
            at = a * (2 * width - a - 3) // 2 - 1
            for t in range(s + 1, starts[row + 1]):
                out[at + columns[t]] += abs(x - values[t]) - abs(x) - abs(values[t])
    at = 0
    for a in range(width):
        for b in range(a + 1, width):
            out[at] = max(0.0, out[at] + sizes[a] + sizes[b])
            at += 1


def _summarise_rows(X: Any, covariance: bool) -> Summary:
    n, width = X.shape
    mean = scatter = None
    X = X.astype(np.float64, copy=False)
    if sparse.issparse(X):
        distances = np.zeros(count_pairs(width))
        places = X.indptr.astype(np.int64), X.indices.astype(np.int64)
        _sparse_distances(*places, read_only(X.data), width, distances)
    else:
        distances = DenseSpace(X.T, Minkowski(1)).condensed()
    if covariance:
        with np.errstate(over="ignore", invalid="ignore"):  # `summarise` reports it.
            mean = X.mean(axis=0)
            if sparse.issparse(X):
                scatter = (X.T @ X).toarray() - n * np.outer(mean, mean)
            else:
                centred = X - mean
                scatter = centred.T @ centred
    return {"n": n, "distances": distances, "mean": mean, "scatter": scatter}


def _merge_two(a: Summary, b: Summary) -> Summary:
    n = a["n"] + b["n"]
    mean = scatter = None
    if a["scatter"] is not None and b["scatter"] is not None:
        gap = cast(Array, b["mean"]) - cast(Array, a["mean"])
        mean = a["mean"] + gap * (b["n"] / n)
        scatter = a["scatter"] + b["scatter"] + np.outer(gap, gap * (a["n"] * b["n"] / n))
    distances = a["distances"] + b["distances"]
    return {"n": n, "distances": distances, "mean": mean, "scatter": scatter}


def merge(summaries: list[Summary]) -> Summary:
    """Return the summary of all the rows that some summaries cover."""
    return reduce(_merge_two, summaries)


def summarise(
    space: Features, covariance: bool, on_progress: ProgressCallback = no_progress
) -> Summary:
    """Read the rows once, in chunks, refusing bad values."""
    width = space.n_features
    if sparse.issparse(space.X):
        height = max(_FEWEST_ROWS, _SPARSE_PAIRS // max(space.X.nnz // space.n, 8) ** 2)
    else:
        height = max(_FEWEST_ROWS, BLOCK // 4 // width)

    def work(rows: slice) -> Summary:
        try:
            summary = _summarise_rows(space.X[rows], covariance)
        except ValueError:
            space.check()  # The columns were measured as rows, so name the place again.
            raise
        on_progress(summary["n"])
        return summary

    chunks, so_far = chunk_slices(space.n, height), list[Summary]()
    for group in chunk_slices(len(chunks), 1 if width > _WIDE else _CHUNKS_AT_ONCE):
        so_far = [merge(so_far + map_chunks(work, chunks[group]))]
    summary = so_far[0]
    finite = np.isfinite(summary["distances"]).all()
    if summary["scatter"] is not None:
        finite &= np.isfinite(summary["scatter"]).all()
    if not finite or width == 1 or sparse.issparse(space.X):
        space.check()
    if not finite:
        raise overflow_error()
    return summary
