"""Kruskal's non-metric stress, which compares a layout with the order of the distances."""

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.spatial.distance import cdist, pdist

from .._runtime.memory import check_fits
from .._runtime.types import Array
from .._spaces.base import Space, count_pairs
from .measures import known_weights, refuse_no_pairs

BYTES_A_PAIR = 96
"""A dozen float64 arrays live at once while pairs are ranked and fitted."""
_TIED = 1e-12  # Distances that differ by rounding alone are tied, in any units.


class Ranking:
    """The order of the known input distances, in which ties are free to differ."""

    def __init__(self, D: Array, weights: Array | None) -> None:
        known = np.arange(len(D)) if weights is None else np.flatnonzero(weights)
        self.order = known[np.argsort(D[known], kind="stable")]
        self.targets, self._weights = D[self.order], weights
        rises = np.diff(self.targets, prepend=-np.inf) > _TIED * self.targets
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
