"""Kruskal's non-metric scaling: keep only the order of the distances."""

import numpy as np
from scipy.spatial.distance import pdist

from ..._losses.ranking import Ranking
from ..._runtime.progress import Tick
from ..._runtime.types import Array
from ..problem import Problem
from .exact import PairTable, Solution

_KNOTS = 1024  # Of the saved curve: finer than the scatter round it.


def solve_nonmetric(
    problem: Problem, Y: Array, max_iter: int, tol: float, tick: Tick
) -> tuple[Solution, Array]:
    """Minimise Σ w (d̂ - d)² / Σ w d²; return also the curve from distance to d̂."""
    (n, k), table = Y.shape, PairTable(problem, Y.shape[1], np.float64)
    weights = table.pairs.weights
    if problem.mass.max() > problem.mass.min():
        mass = table.mass[:n]
        weights = np.concatenate([mass[i] * mass[i + 1 :] for i in range(n)])
    ranking = Ranking(table.pairs.distances, weights)

    def evaluate(x: Array) -> tuple[float, Array]:
        fitted, miss, size = ranking.fit(pdist(x.reshape(k, -1)[:, :n].T))
        # The ratio's gradient is that of plain stress towards d̂ / (1 - ratio).
        kept, scale = 1 - miss / size, table.norm / size
        table.pairs.distances[ranking.order] = fitted / kept
        return miss * scale, table.evaluate(x)[1] * (kept * scale)

    solution = table.minimise(Y, max_iter, tol, tick, evaluate)
    # The loss ignores scale, so give the layout that of the input distances.
    fitted, _, size = ranking.fit(pdist(solution.Y))
    scale = np.sqrt(table.norm / size)
    edges = np.unique(np.linspace(0, len(fitted) - 1, _KNOTS).astype(np.intp))
    edges = np.unique(np.searchsorted(ranking.targets, ranking.targets[edges]))
    counts = np.diff(edges, append=len(fitted))
    curve = np.add.reduceat([ranking.targets, fitted * scale], edges, axis=1) / counts
    return solution._replace(Y=solution.Y * scale), curve


def to_disparities(D: Array, curve: Array) -> Array:
    """Map distances along a fitted curve, and in proportion beyond its ends."""
    known, fitted = curve
    if known[0] > 0:
        known, fitted = np.r_[0, known], np.r_[0, fitted]
    beyond = np.maximum(D - known[-1], 0) * (fitted[-1] / known[-1])
    return (np.interp(D, known, fitted) + beyond).astype(D.dtype)
