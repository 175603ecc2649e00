"""Non-metric scaling of a few objects: every step fits the disparities afresh, exactly."""

from typing import NamedTuple

import numpy as np

from ..._losses import Kruskal
from ..._losses.pairs import TINY
from ..._losses.ranking import rank_groups
from ..._runtime.jit import helper, jit
from ..._runtime.types import Array
from ..descent import lbfgs
from ..descent.base import NEGLIGIBLE, Solution
from .base import NonmetricSolver, SortedPairs

_GAP_RATIO = 5  # Of Shell's sort. Ties are nearly in order already, so few passes are best.

# The rows of the scratch: each pair's length, and the stack of pooled blocks.
_LENGTH = 0
_SUM = 1
_WEIGHT = 2
_END = 3


class _Order(NamedTuple):
    """Pairs in the order of their distances."""

    ends: Array
    """Where each pair's two objects begin in a flat layout, of shape (n_pairs, 2)."""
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
            length = d[p]
            pair = pairs[p]
            at = p
            while at >= gap and d[at - gap] > length:
                d[at] = d[at - gap]
                pairs[at] = pairs[at - gap]
                at -= gap
            d[at] = length
            pairs[at] = pair


@helper
def _pool(order: _Order, work: Array) -> int:
    """Pool adjacent lengths until their means rise, and return the number of blocks."""
    count = 0
    for p in range(len(order.by_length)):
        weight = order.weights[order.by_length[p]]
        total = weight * work[_LENGTH, p]
        while count and work[_SUM, count - 1] * weight >= total * work[_WEIGHT, count - 1]:
            count -= 1
            total += work[_SUM, count]
            weight += work[_WEIGHT, count]
        work[_SUM, count] = total
        work[_WEIGHT, count] = weight
        work[_END, count] = p + 1
        count += 1
    return count


@jit
def _evaluate(order: _Order, x: Array, k: int, work: Array, gradient: Array) -> float:
    """Return Kruskal's stress squared, and add half its gradient to ``gradient``."""
    ends, weights, ties, by_length = order
    d = work[_LENGTH]
    normaliser = TINY
    for p in range(len(d)):
        pair = by_length[p]
        square = TINY
        for axis in range(k):
            square += np.square(x[ends[pair, 0] + axis] - x[ends[pair, 1] + axis])
        d[p] = np.sqrt(square)
        normaliser += weights[pair] * square
    for run in range(len(ties)):
        _sort_run(d[ties[run, 0] : ties[run, 1]], by_length[ties[run, 0] : ties[run, 1]])

    loss = 0.0
    first = 0
    for block in range(_pool(order, work)):
        disparity = work[_SUM, block] / work[_WEIGHT, block]
        stop = int(work[_END, block])
        for p in range(first, stop):
            loss += weights[by_length[p]] * np.square(d[p] - disparity)
            d[p] = (d[p] - disparity) / d[p]
        first = stop

    squared_stress = loss / normaliser
    for p in range(len(d)):
        pair = by_length[p]
        i = ends[pair, 0]
        j = ends[pair, 1]
        force = weights[pair] * (d[p] - squared_stress) / normaliser
        for axis in range(k):
            push = force * (x[i + axis] - x[j + axis])
            gradient[i + axis] += push
            gradient[j + axis] -= push
    return squared_stress


class RankedSolver(NonmetricSolver):
    """Holds all pairs in order."""

    def _prepare(self) -> None:
        problem = self.problem
        left, right = np.triu_indices(problem.space.n, 1)
        mass = problem.mass / problem.mass.mean()
        weights = mass[left] * mass[right]
        if problem.weighted:
            weights *= problem.condensed(np.float64).weights
        known = np.flatnonzero(weights)
        pairs = SortedPairs(problem, left[known], right[known], weights[known], "stable")
        self._sorted_pairs = pairs

        edges = np.flatnonzero(np.diff(rank_groups(pairs.D), prepend=-1, append=-1))
        runs = np.column_stack([edges[:-1], edges[1:]])
        ends = np.column_stack([pairs.left, pairs.right])
        self._order = _Order(
            ends=(ends * self.n_components).astype(np.uint32),
            weights=pairs.weights,
            ties=runs[np.diff(edges) > 1],
            by_length=np.arange(len(known), dtype=np.uint32),
        )
        stiffness = np.bincount(ends.ravel(), np.repeat(pairs.weights, 2))
        self._preconditioner = (pairs.weights @ pairs.D**2) / stiffness[:, np.newaxis]

    def _descend_scaled(self, Y: Array, n_relocations: int) -> Solution:
        order = self._order._replace(by_length=self._order.by_length.copy())
        work = np.empty((_END + 1, len(order.weights)))

        def evaluate(Y: Array) -> tuple[float, Array]:
            gradient = np.zeros(Y.shape)
            return _evaluate(order, Y.ravel(), Y.shape[1], work, gradient.ravel()), gradient

        function = lbfgs.Function(
            evaluate, 1.0, Kruskal().measure, np.float64, lambda loss: loss + NEGLIGIBLE
        )
        return lbfgs.minimise(function, Y, self._preconditioner, self._limits, self._on_progress)
