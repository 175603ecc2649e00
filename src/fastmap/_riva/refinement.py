"""Cutting a path through the dimensions into groups, and tightening the groups."""

import numpy as np
from scipy.spatial.distance import squareform

from .._runtime.types import Array
from .._spaces.base import row_start
from .path import shortest_path
from .summary import Summary

_RESTARTS = 16


def _rounded(values: Array) -> Array:
    """Drop the digits that depend on units, and on how the rows were chunked."""
    return (values / (np.abs(values).max(initial=0) or 1.0)).astype(np.float32)


def order_dimensions(summary: Summary) -> Array:
    """Return the shortest path that the search finds through the columns."""
    return shortest_path(squareform(_rounded(summary["distances"]), checks=False))


def edges(summary: Summary, order: Array) -> Array:
    """Return the distance from each column of an order to the next."""
    low, high = np.minimum(order[:-1], order[1:]), np.maximum(order[:-1], order[1:])
    return summary["distances"][row_start(low, len(order)) + high - low - 1]


def _ascend(C: Array, labels: Array, k: int) -> tuple[float, Array]:
    """Move single columns while that raises Σ_g (sum of C within g) / |g|."""
    each, own = np.arange(len(C)), np.diag(C)
    members = np.eye(k)[labels]
    links, sizes = C @ members, members.sum(axis=0)
    while True:
        sums = np.bincount(labels, links[each, labels], k)
        now = sums / sizes
        joined = (sums + 2 * links + own[:, None]) / (sizes + 1) - now
        rest = (sums[labels] - 2 * links[each, labels] + own) / np.maximum(sizes[labels] - 1, 1)
        gains = joined + np.where(sizes[labels] > 1, rest - now[labels], -np.inf)[:, None]
        gains[each, labels] = -np.inf
        column, group = divmod(int(gains.argmax()), k)
        if not gains[column, group] > 1e-7:
            return float(now.sum()), labels
        for changed, sign in ((labels[column], -1), (group, 1)):
            links[:, changed] += sign * C[column]
            sizes[changed] += sign
        labels[column] = group


def _tighten(scatter: Array, labels: Array, k: int) -> Array:
    """Return the groups whose means keep the most variance, from several starts.

    That variance is half the mean squared Euclidean bound between two rows.
    """
    C, rng = _rounded(scatter).astype(np.float64), np.random.default_rng(0)
    best, labels = _ascend(C, labels, k)
    for _ in range(min(_RESTARTS, 2**26 // (len(C) ** 2 * k))):
        seeds = rng.choice(len(C), k, replace=False)
        start = (np.diag(C)[seeds] - 2 * C[:, seeds]).argmin(axis=1)
        start[seeds] = np.arange(k)
        kept, found = _ascend(C, start, k)
        if kept > best * (1 + 1e-6):
            best, labels = kept, found
    return labels


def cut_groups(summary: Summary, path: Array, k: int, refine: bool) -> list[Array]:
    """Return k groups of columns, each in path order; spare ones are empty."""
    used = min(k, len(path))
    cuts = np.sort(np.argsort(-_rounded(edges(summary, path)), kind="stable")[: used - 1]) + 1
    groups = np.split(path, cuts)
    if refine and 1 < used < len(path):
        along = np.searchsorted(cuts, np.arange(len(path)), side="right")
        along = _tighten(summary["scatter"][np.ix_(path, path)], along, used)
        groups = [path[along == label] for label in dict.fromkeys(along.tolist())]
    return groups + [path[:0]] * (k - used)
