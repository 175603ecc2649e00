"""Kruskal's non-metric scaling: keep only the order of the distances."""

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.spatial.distance import cdist, pdist

from .._runtime.memory import check_fits
from .._runtime.progress import Tick
from .._runtime.types import Array
from .._spaces.base import Space, count_pairs
from .all_pairs import PairTable, Solution
from .measures import known_weights, refuse_no_pairs
from .problem import Problem

BYTES_A_PAIR = 96
_KNOTS = 1024


class Ranking:
    """The order of the known input distances, in which ties are free to differ."""

    def __init__(self, D: Array, weights: Array | None) -> None:
        known = np.arange(len(D)) if weights is None else np.flatnonzero(weights)
        self.order = known[np.argsort(D[known], kind="stable")]
        self.targets, self._weights = D[self.order], weights
        # Distances that differ by rounding alone are tied, in any units.
        rises = np.diff(self.targets, prepend=-np.inf) > 1e-12 * self.targets
        rank = np.cumsum(rises)
        self._tied = np.flatnonzero(np.bincount(rank)[rank] > 1)
        self._rank = rank[self._tied].astype(np.float64)

    def fit(self, d: Array) -> tuple[Array, float, float]:
        """Return the disparities d̂ along `order`, Σ w (d̂ - d)² and Σ w d²."""
        if len(self._tied):
            tied = self.order[self._tied]
            # Complex numbers sort by rank, then by d, and fast when nearly in order.
            self.order[self._tied] = tied[np.argsort(self._rank + 1j * d[tied], kind="stable")]
        d = d[self.order]
        if len(d) == 0:
            return d, 0.0, 0.0
        w = None if self._weights is None else self._weights[self.order]
        fitted = isotonic_regression(d, weights=w).x
        miss = fitted - d
        if w is None:
            return fitted, float(miss @ miss), float(d @ d)
        return fitted, float(miss @ (w * miss)), float(d @ (w * d))


def solve_nonmetric(
    problem: Problem, Y: Array, max_iter: int, tol: float, tick: Tick
) -> tuple[Solution, Array]:
    """Minimise Σ w (d̂ - d)² / Σ w d²; return also the curve from distance to d̂."""
    (n, k), table = Y.shape, PairTable(problem, Y.shape[1], np.float64)
    weights = table.W
    if problem.mass.max() > problem.mass.min():
        mass = table.mass[:n]
        weights = np.concatenate([mass[i] * mass[i + 1 :] for i in range(n)])
    ranking = Ranking(table.D, weights)

    def evaluate(x: Array) -> tuple[float, Array]:
        fitted, miss, size = ranking.fit(pdist(x.reshape(k, -1)[:, :n].T))
        # The ratio's gradient is that of plain stress towards d̂ / (1 - ratio).
        kept, scale = 1 - miss / size, table.norm / size
        table.D[ranking.order] = fitted / kept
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


def kruskal_stress(
    space: Space, Y: Array, weights: Space | None, fitted: Array | None = None
) -> float:
    """Return sqrt(Σ w (d̂ - d)² / Σ w d²), with d̂ the best monotone fit to d.

    Given ``fitted``, the pairs are those of a new x training table.
    """
    pairs = count_pairs(space.n) if fitted is None else space.n * len(fitted)
    check_fits(BYTES_A_PAIR * pairs, f"Ranking {pairs:,} pairs", "Measure fewer objects.")
    unit = np.float64(np.ptp(Y if fitted is None else fitted) or 1.0)
    if fitted is None:
        D, d = space.condensed(), pdist(Y / unit)
    else:
        D, d = (space.to(np.arange(len(fitted))).ravel(), cdist(Y / unit, fitted / unit).ravel())
    W = known_weights(D, None if weights is None else weights.condensed(), space.has_missing)
    if W is not None and pairs and not W.any():
        raise refuse_no_pairs()
    _, miss, size = Ranking(D, W).fit(d)
    if size == 0:  # A layout in one place keeps no order, unless there is none to keep.
        return 1.0 if D.any() else 0.0
    return float(np.sqrt(miss / size))
