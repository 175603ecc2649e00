"""Non-metric scaling of a few objects: every step fits the disparities afresh, exactly."""

from typing import NamedTuple

import numpy as np

from ..._losses.pairs import TINY
from ..._losses.ranking import rank_groups
from ..._runtime.jit import helper, jit
from ..._runtime.progress import ProgressCallback
from ..._runtime.types import Array
from ..descent import lbfgs
from ..descent.base import NEGLIGIBLE, Limits, Solution

_PAIRS_A_CALL = 2**21  # Ctrl-C is only heard between compiled calls.
_GAP_RATIO = 5  # Of Shell's sort. Ties are nearly in order already, so few passes are best.
# Rows of the scratch: each pair's length, and the stack of pooled blocks.
_LENGTH, _SUM, _WEIGHT, _END = range(4)


class _Order(NamedTuple):
    """Pairs in the order of their distances."""

    ends: Array
    weights: Array
    ties: Array
    """The first and the stop of each run of equal distances."""
    by_length: Array
    """The pairs, with each such run in the order of its latest lengths."""


@helper
def _sort_run(d: Array, pairs: Array) -> None:
    """Sort both arrays by d."""
    gap = len(d)
    while gap > 1:
        gap = max(gap // _GAP_RATIO, 1) | 1
        for p in range(gap, len(d)):
            length, pair, at = d[p], pairs[p], p
            while at >= gap and d[at - gap] > length:
                d[at], pairs[at] = d[at - gap], pairs[at - gap]
                at -= gap
            d[at], pairs[at] = length, pair


@jit
def _pool(order: _Order, work: Array) -> int:
    """Pool adjacent lengths until their means rise; return the number of blocks."""
    count = 0
    for p in range(len(order.by_length)):
        weight = order.weights[order.by_length[p]]
        total = weight * work[_LENGTH, p]
        while count and work[_SUM, count - 1] * weight >= total * work[_WEIGHT, count - 1]:
            count -= 1
            total += work[_SUM, count]
            weight += work[_WEIGHT, count]
        work[_SUM, count], work[_WEIGHT, count], work[_END, count] = total, weight, p + 1
        count += 1
    return count


@jit
def _evaluate(order: _Order, x: Array, k: int, work: Array, gradient: Array) -> float:
    """Return Kruskal's stress squared, and write half its gradient."""
    ends, weights, ties, by_length = order
    d, size = work[_LENGTH], TINY
    for p in range(len(d)):
        pair, square = by_length[p], TINY
        for c in range(k):
            square += np.square(x[ends[pair, 0] + c] - x[ends[pair, 1] + c])
        d[p] = np.sqrt(square)
        size += weights[pair] * square
    for run in range(len(ties)):
        _sort_run(d[ties[run, 0] : ties[run, 1]], by_length[ties[run, 0] : ties[run, 1]])
    miss, first = 0.0, 0
    for block in range(_pool(order, work)):
        fitted, stop = work[_SUM, block] / work[_WEIGHT, block], int(work[_END, block])
        for p in range(first, stop):
            miss += weights[by_length[p]] * np.square(d[p] - fitted)
            d[p] = (d[p] - fitted) / d[p]
        first = stop
    ratio = miss / size
    for t in range(len(x)):
        gradient[t] = 0.0
    for p in range(len(d)):
        pair = by_length[p]
        i, j, force = ends[pair, 0], ends[pair, 1], weights[pair] * (d[p] - ratio) / size
        for c in range(k):
            push = force * (x[i + c] - x[j + c])
            gradient[i + c] += push
            gradient[j + c] -= push
    return ratio


@jit
def _descend(
    order: _Order, search: lbfgs.Search, k: int, limits: tuple[int, float], out: tuple[Array, Array]
) -> bool:
    """Take at most some steps; say whether the minimum is reached."""
    (steps, tol), (work, gradient) = limits, out
    for _ in range(steps):
        ratio = _evaluate(order, search.x, k, work, gradient)
        if lbfgs.advance(search, ratio, gradient, tol, NEGLIGIBLE):
            return True
    return False


class RankedSolver:
    """Minimises Kruskal's stress of given pairs, from any number of starts at once."""

    def __init__(self, ends: Array, D: Array, weights: Array, k: int) -> None:
        order = np.argsort(D, kind="stable")
        edges = np.flatnonzero(np.diff(rank_groups(D[order]), prepend=-1, append=-1))
        runs = np.column_stack([edges[:-1], edges[1:]])
        starts = (ends[order] * k).astype(np.uint32)
        by_length = np.arange(len(D), dtype=np.uint32)
        self._order = _Order(starts, weights[order], runs[np.diff(edges) > 1], by_length)
        stiffness = np.bincount(ends.ravel(), np.repeat(weights, 2))
        self._preconditioner = np.repeat((weights @ D**2) / stiffness, k)

    def solve(self, Y: Array, limits: Limits, on_progress: ProgressCallback) -> Solution:
        """Run L-BFGS from a layout that is about as large as the distances."""
        max_iter, tol = limits
        order = self._order._replace(by_length=self._order.by_length.copy())
        search = lbfgs.Search.starting_at(Y.flatten(), self._preconditioner)
        out, done = (np.empty((4, len(order.weights))), np.empty(Y.size)), False
        while not done and (before := search.steps) <= max_iter:
            steps = min(max_iter + 1 - before, 1 + _PAIRS_A_CALL // len(order.weights))
            done = _descend(order, search, Y.shape[1], (steps, tol), out)
            on_progress(search.steps - before)
        Y = search.vectors[lbfgs.BEST].reshape(Y.shape)
        return Solution(Y, search.loss, max(search.steps - 1, 1), done)
