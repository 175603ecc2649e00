"""What the non-metric solvers share: pairs in the order of their distances."""

from abc import abstractmethod
from typing import Literal

import numpy as np
from scipy.optimize import isotonic_regression

from ..._losses.ranking import rank_groups
from ..._losses.ranks import Curve, choose_knots, curve_through, encode
from ..._runtime.types import Array
from ..descent.base import Outcome, Solution, Solver
from ..problem import Problem

_SCALING_PAIRS = 2**13  # Enough to give a layout's size.
_PAIR_BITS = 18  # They hold the number of a pair, or of its group of ties.
_LENGTH_STEPS = 2 ** (63 - 2 * _PAIR_BITS) - 1  # What is left of a word for the pair's length.


class SortedPairs:
    """Some pairs in the order of their distances, to which curves are fitted."""

    def __init__(
        self,
        problem: Problem,
        left: Array,
        right: Array,
        weights: Array,
        kind: Literal["stable"] | None = None,
    ) -> None:
        """Sort the pairs ``left[t], right[t]``. All three arrays have shape (n_pairs,)."""
        D = problem.space.paired(left, right) / problem.unit
        order = np.argsort(D, kind=kind)
        self.left = left[order]
        self.right = right[order]
        self.weights = weights[order]
        self.D = D[order]
        self.knots = choose_knots(self.D)
        self._codes = encode(self.D, self.knots)
        # A word that sorts by group of ties, then by the length between them, and names its pair.
        self._keys = (rank_groups(self.D) << (63 - _PAIR_BITS)) | np.arange(len(D))

    def _lengths(self, Y: Array, step: int = 1) -> Array:
        gaps = Y.take(self.left[::step], axis=0) - Y.take(self.right[::step], axis=0)
        return np.sqrt(np.einsum("ij,ij->i", gaps, gaps))

    def scaled(self, Y: Array) -> Array:
        """Return Y at the size of the distances, which the stress itself ignores."""
        step = 1 + len(self.D) // _SCALING_PAIRS
        weights = self.weights[::step]
        wanted = weights @ self.D[::step] ** 2
        present = weights @ self._lengths(Y, step) ** 2
        if wanted == 0 or present == 0:
            return Y
        return Y * np.sqrt(wanted / present)

    def curve(self, Y: Array) -> Curve:
        """Return the monotone curve that fits a layout best."""
        d = self._lengths(Y)
        if not d.any():
            return curve_through(self.knots, self._codes, d, 0.0)
        length_bits = (d * (_LENGTH_STEPS / d.max())).astype(np.int64) << _PAIR_BITS
        order = np.sort(self._keys | length_bits) & (2**_PAIR_BITS - 1)
        d = d[order]
        weights = self.weights[order]
        disparities = isotonic_regression(d, weights=weights).x
        squared_stress = float(weights @ (disparities - d) ** 2 / (weights @ d**2))
        return curve_through(self.knots, self._codes, disparities, squared_stress)


class NonmetricSolver(Solver):
    """Minimises Kruskal's stress, from starts of any size."""

    _sorted_pairs: SortedPairs

    @abstractmethod
    def _descend_scaled(self, Y: Array, n_relocations: int) -> Solution:
        """Descend from a layout that is about as large as the distances."""

    def descend(self, Y: Array, n_relocations: int) -> Solution:
        if not self._sorted_pairs.D.any():
            return Solution(np.zeros_like(Y), 0.0, n_iter=1, converged=True)
        return self._descend_scaled(self._sorted_pairs.scaled(Y), n_relocations)

    def finish(self, best: Solution, loss_by_start: Array) -> Outcome:
        Y = self._sorted_pairs.scaled(best.Y)
        return Outcome(best._replace(Y=Y), loss_by_start, self._sorted_pairs.curve(Y))
