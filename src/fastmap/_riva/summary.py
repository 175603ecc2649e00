"""RIVA's one pass over the data, and the group means.

A *summary* is a plain dictionary, which a model keeps:

    n          the rows seen
    distances  the L1 distance between each pair of columns, condensed
    mean       the columns' means, or None if no covariance was asked for
    scatter    the centred sums of products, or None
"""

from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._runtime.jit import frozen, jit
from .._runtime.memory import check_fits
from .._runtime.progress import Tick, silent
from .._runtime.threads import map_chunks, spans
from .._runtime.types import Array
from .._spaces.base import BLOCK, count_pairs
from .._spaces.rows.base import refuse_overflow
from .._spaces.rows.dense import DenseSpace
from .._spaces.rows.norms import Norm
from .._spaces.rows.sparse import SparseSpace

Summary: TypeAlias = dict[str, Any]
Vectors: TypeAlias = DenseSpace | SparseSpace

_WIDE = 512  # From here one chunk has work for all threads, and copies are large.


def check_width(width: int, covariance: bool) -> None:
    """Refuse more columns than a square matrix of them can hold."""
    check_fits(
        width**2 * (56 if covariance else 20),
        f"RIVA's {width:,} x {width:,} matrix of distances between dimensions",
        "Select fewer features, or use FastMap, whose memory is linear.",
    )


@jit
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
    (n, width), mean, scatter = X.shape, None, None
    X = X.astype(np.float64, copy=False)
    if sparse.issparse(X):
        distances = np.zeros(count_pairs(width))
        places = X.indptr.astype(np.int64), X.indices.astype(np.int64)
        _sparse_distances(*places, frozen(X.data), width, distances)
    else:
        distances = DenseSpace(X.T, Norm(1.0)).condensed()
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
    n, mean, scatter = a["n"] + b["n"], None, None
    if a["scatter"] is not None and b["scatter"] is not None:
        gap = b["mean"] - a["mean"]
        mean = a["mean"] + gap * (b["n"] / n)
        scatter = a["scatter"] + b["scatter"] + np.outer(gap, gap * (a["n"] * b["n"] / n))
    distances = a["distances"] + b["distances"]
    return {"n": n, "distances": distances, "mean": mean, "scatter": scatter}


def merge(summaries: list[Summary]) -> Summary:
    """Return the summary of all the rows that some summaries cover."""
    return reduce(_merge_two, summaries)


def summarise(space: Vectors, covariance: bool, tick: Tick = silent) -> Summary:
    """Read the rows once, in chunks, refusing bad values."""
    width = space.n_features
    if isinstance(space, SparseSpace):
        height = max(256, 2**27 // max(space.X.nnz // space.n, 8) ** 2)
    else:
        height = max(256, BLOCK // 4 // width)

    def work(rows: slice) -> Summary:
        summary = _summarise_rows(space.X[rows], covariance)
        tick(summary["n"])
        return summary

    chunks, so_far = spans(space.n, height), list[Summary]()
    for group in spans(len(chunks), 1 if width > _WIDE else 16):
        so_far = [merge(so_far + map_chunks(work, chunks[group]))]
    summary = so_far[0]
    finite = np.isfinite(summary["distances"]).all()
    if covariance:
        finite &= np.isfinite(summary["scatter"]).all()
    if not finite or width == 1 or isinstance(space, SparseSpace):
        space.check()
    if not finite:
        raise refuse_overflow()
    return summary


@jit
def _means(X: Array, order: Array, ends: Array, out: Array) -> None:
    for i in range(len(X)):
        start = 0
        for group in range(len(ends)):
            total = 0.0
            for t in range(start, ends[group]):
                total += X[i, np.uint64(order[t])]
            out[i, group] = total / max(ends[group] - start, 1)
            start = ends[group]


def group_means(space: Vectors, groups: list[Array], dtype: Any) -> Array:
    """Return each row's mean in each group of columns, refusing bad values."""
    sizes, order = np.array([len(group) for group in groups]), np.concatenate(groups)
    if isinstance(space, SparseSpace):
        places = order, np.repeat(np.arange(len(groups)), sizes)
        members = sparse.csr_array((np.ones(len(order)), places), (len(order), len(groups)))
        out = ((space.X @ members).toarray() / np.maximum(sizes, 1)).astype(dtype)
    else:
        out, ends = np.empty((space.n, len(groups)), dtype), np.cumsum(sizes)
        space.map(lambda rows: _means(frozen(space.rows(rows)), order, ends, out[rows]), 1)
    if not np.isfinite([out.min(), out.max()]).all():
        space.check()
        raise refuse_overflow()
    return out


def volumes(space: Vectors, groups: list[Array], ordered: bool) -> Array:
    """Return each row's envelope volume, or its ordered volume, summed over groups."""
    space.check()

    def work(rows: slice) -> Array:
        X: Any = space.X[rows]
        X = (X.toarray() if sparse.issparse(X) else X).astype(np.float64)
        parts = [X[:, group] for group in groups if len(group)]
        if ordered:
            return np.sum([np.abs(np.diff(part)).sum(axis=1) for part in parts], axis=0)
        return np.sum([np.ptp(part, axis=1) for part in parts], axis=0)

    return np.concatenate(map_chunks(work, spans(space.n, BLOCK // space.n_features)))
