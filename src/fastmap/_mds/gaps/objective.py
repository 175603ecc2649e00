"""The loss of a list of pairs, and its gradient."""

import numpy as np

from ..._losses import Kruskal, Loss, Separation, pair_term, separation
from ..._losses.pairs import TINY, Objective
from ..._losses.ranking import fit_monotone
from ..._runtime.jit import jit
from ..._runtime.lanes import LANES, lane_sum, load, load_part, sqrt, store, zeros
from ..._runtime.small import is_small
from ..._runtime.threads import chunk_slices, map_chunks
from ..._runtime.types import Array
from .pairs import PairList, row_norms

_PAIRS_A_BLOCK = 16 * LANES  # Their gaps stay in the fastest cache between the kernel's loops.
_MIN_PAIRS_A_CHUNK = 2**14  # A tenth of a millisecond, which hides the cost of handing it out.
_MIN_CHUNK_PAIRS_AN_OBJECT = 4  # Then a chunk's gradient costs about a tenth of its pairs.
_MAX_UNROLLED_AXES = 6  # Three and their spare ones. Any more axes share one slower kernel.


class ListLoss:
    """A metric loss of the listed pairs, divided by its normaliser."""

    def __init__(self, pairs: PairList, loss: Loss) -> None:
        self.pairs = pairs
        self.loss = loss
        self.normaliser = float(np.sum(loss.stiffness(pairs.D, pairs.W) * pairs.D**2))

    def targets(self, Y: Array) -> tuple[Loss, Array]:
        """Return the metric loss and the distances that stand for this loss near Y."""
        return self.loss, self.pairs.D

    def curvatures(self, lengths: Array) -> Array:
        """Return half the second derivative of each pair's part, by the pair's length."""
        pairs = self.pairs
        return self.loss.term(pairs.D, separation(lengths), pairs.W)[2] / self.normaliser

    def evaluate(self, Y: Array) -> tuple[float, Array]:
        """Return the normalised loss of Y, and half its gradient, both of shape (n, k)."""
        pairs = self.pairs
        if is_small(pairs.n):
            gaps = pairs.gaps(Y)
            terms, slopes, _ = self.loss.term(pairs.D, separation(row_norms(gaps)), pairs.W)
            total = float(terms.sum())
            gradient = _gradient(pairs, gaps, slopes)
        else:
            total, gradient = self._evaluate_compiled(np.ascontiguousarray(Y))
        return total / self.normaliser, gradient / self.normaliser

    def _evaluate_compiled(self, Y: Array) -> tuple[float, Array]:
        pairs = self.pairs
        k = Y.shape[1]
        objective = Objective(self.loss, (0,) * k if k <= _MAX_UNROLLED_AXES else ())

        def add_chunk(chunk: slice) -> tuple[float, Array]:
            gradient = np.zeros(Y.shape)
            work = np.zeros((k + 1, _PAIRS_A_BLOCK))
            columns = pairs.left[chunk], pairs.right[chunk], pairs.D[chunk], pairs.W[chunk]
            return _add_pairs(objective, *columns, Y, gradient, work), gradient

        # Each chunk has a gradient of its own to clear and sum, which must not outweigh it.
        chunk_size = max(_MIN_PAIRS_A_CHUNK, _MIN_CHUNK_PAIRS_AN_OBJECT * pairs.n)
        results = map_chunks(add_chunk, chunk_slices(len(pairs.D), chunk_size))
        total, gradient = results[0]
        for chunk_total, chunk_gradient in results[1:]:
            total += chunk_total
            gradient += chunk_gradient
        return total, gradient


class RankLoss(ListLoss):
    """Kruskal's stress squared of the listed pairs."""

    def __init__(self, pairs: PairList) -> None:
        super().__init__(pairs, Kruskal())

    def _fit_disparities(self, lengths: Array) -> tuple[Loss, Array]:
        fit = fit_monotone(self.pairs.D, lengths, self.pairs.W)
        disparities = np.empty(len(lengths))
        disparities[fit.order] = fit.fitted
        return Kruskal(ratio=float(fit.errors.sum())), disparities

    def targets(self, Y: Array) -> tuple[Loss, Array]:
        return self._fit_disparities(self.pairs.lengths(Y))

    def curvatures(self, lengths: Array) -> Array:
        return self.pairs.W / max(self.pairs.W @ lengths**2, TINY)

    def evaluate(self, Y: Array) -> tuple[float, Array]:
        gaps = self.pairs.gaps(Y)
        lengths = row_norms(gaps)
        loss, disparities = self._fit_disparities(lengths)
        slopes = loss.term(disparities, separation(lengths), self.curvatures(lengths))[1]
        return loss.ratio, _gradient(self.pairs, gaps, slopes)


def _gradient(pairs: PairList, gaps: Array, slopes: Array) -> Array:
    """Return Σ slope · (yi - yj) for each object i, of shape (n, k)."""
    gradient = np.empty((pairs.n, gaps.shape[1]))
    for axis in range(gaps.shape[1]):
        pulls = slopes * gaps[:, axis]
        gradient[:, axis] = np.bincount(pairs.left, pulls, pairs.n)
        gradient[:, axis] -= np.bincount(pairs.right, pulls, pairs.n)
    return gradient


@jit
def _add_pairs(
    objective: Objective,
    left: Array,
    right: Array,
    D: Array,
    W: Array,
    Y: Array,
    G: Array,
    work: Array,
) -> float:
    """Return the summed loss, and add slope · (yi - yj) to G[i] for both ends of each pair.

    A loss works on lanes, so a block's gaps are first gathered in the top k rows of
    ``work``. Its last row receives their slopes.
    """
    k = len(objective.unrolled) or Y.shape[1]
    total = zeros(D)
    for first in range(0, len(D), _PAIRS_A_BLOCK):
        size = min(_PAIRS_A_BLOCK, len(D) - first)
        for t in range(size):
            i = np.uint64(left[np.uint64(first + t)])
            j = np.uint64(right[np.uint64(first + t)])
            for c in range(k):
                work[c, t] = Y[i, c] - Y[j, c]
        for t in range(0, size, LANES):
            square = zeros(D)
            for c in range(k):
                square += load(work, (c, t)) * load(work, (c, t))
            inverse = 1 / sqrt(square + TINY)
            target = load_part(D, first + t, 0, size - t)
            weight = load_part(W, first + t, 0, size - t)
            d = Separation(square * inverse, square, inverse)
            term, slope, _ = pair_term(objective.loss, target, d, weight)
            total += term
            store(work, (k, t), slope)
        for t in range(size):
            i = np.uint64(left[np.uint64(first + t)])
            j = np.uint64(right[np.uint64(first + t)])
            for c in range(k):
                pull = work[k, t] * work[c, t]
                G[i, c] += pull
                G[j, c] -= pull
    return lane_sum(total)
