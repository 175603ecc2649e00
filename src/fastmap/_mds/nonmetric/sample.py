"""A sample of pairs in the order of their distances, to which monotone curves are fitted."""

import numpy as np
from scipy.optimize import isotonic_regression

from ..._losses.ranking import rank_groups
from ..._losses.ranks import Curve, choose_knots, curve_through, encode
from ..._runtime.sampling import uniform_sample
from ..._runtime.types import Array
from ..._spaces.base import count_pairs, row_start
from ..problem import Problem

_PAIRS_PER_SAMPLED = 12  # Fitting the curve then costs about as much as a turn's steps.
_MIN_SAMPLED = 2**15  # So many leave the stress some 0.01% above that of all pairs.
_MAX_SAMPLED = 2**17  # More gain nothing that shows.
_LEAP = 10  # Where one distance is so many times the last, they are not on one scale.
_SHORT_LEAP = 2  # Such a leap still shows as a gap in the map.
_SCALING_PAIRS = 2**13  # Enough to give a layout's size.
_PAIR_BITS = 18  # They hold the number of a pair, or of its group of ties.
_LENGTH_STEPS = 2 ** (63 - 2 * _PAIR_BITS) - 1  # What is left of a word for the pair's length.


def _without_leaps(knots: Array) -> Array:
    """Return rising distances, with any great leap among the longer half made a short one.

    A user's 999999 for "far" has a rank like any other, and must not set the size of the map.
    """
    middle = len(knots) // 2
    lengths = knots.copy()
    if middle > 0:
        factors = knots[middle + 1 :] / knots[middle:-1]
        lengths[middle + 1 :] *= np.cumprod(np.where(factors > _LEAP, _SHORT_LEAP / factors, 1))
    return lengths


class SortedPairs:
    """Some pairs in the order of their distances, to which curves are fitted."""

    def __init__(self, problem: Problem, left: Array, right: Array, weights: Array) -> None:
        """Sort the pairs ``left[t], right[t]``. All three arrays have shape (n_pairs,)."""
        D = problem.space.paired(left, right) / problem.unit
        order = np.argsort(D)
        self.left = left[order]
        self.right = right[order]
        self.weights = weights[order]
        self.D = D[order]
        self._has_fixed = problem.is_fixed is not None and problem.is_fixed.any()
        self.knots = choose_knots(self.D)
        self.knot_lengths = _without_leaps(self.knots)
        """The knots, as lengths that a map can have."""
        self._codes = encode(self.D, self.knots)
        # A word that sorts by group of ties, then by the length between them, and names its pair.
        self._keys = (rank_groups(self.D) << (63 - _PAIR_BITS)) | np.arange(len(D))

    def _lengths(self, Y: Array, step: int = 1) -> Array:
        gaps = Y.take(self.left[::step], axis=0) - Y.take(self.right[::step], axis=0)
        return np.sqrt(np.einsum("ij,ij->i", gaps, gaps))

    def scaled(self, Y: Array) -> Array:
        """Return Y at the size of the distances, which the stress itself ignores.

        Fixed objects set the size themselves.
        """
        if self._has_fixed:
            return Y
        step = 1 + len(self.D) // _SCALING_PAIRS
        weights = self.weights[::step]
        wanted = weights @ np.interp(self.D[::step], self.knots, self.knot_lengths) ** 2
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


def sample_pairs(problem: Problem, W: Array | None, rng: np.random.Generator) -> SortedPairs:
    """Return pairs that stand for all the known ones, whose condensed weights are W."""
    n_objects = problem.space.n
    n_pairs = count_pairs(n_objects)
    mass = problem.mass / problem.mass.mean()
    size = int(np.clip(n_pairs // _PAIRS_PER_SAMPLED, _MIN_SAMPLED, _MAX_SAMPLED))
    if W is None and size < n_pairs:
        # Each object is drawn as often as its importance says, to within one.
        importance = problem.importance()
        totals = np.floor(np.cumsum(importance) * (size / importance.sum()) + rng.random())
        left = np.repeat(np.arange(n_objects), np.diff(totals, prepend=0).astype(np.intp))
        right = rng.permutation(left)
        is_pair = left != right
        left = left[is_pair]
        right = right[is_pair]
        mass = mass / importance
        return SortedPairs(problem, left, right, mass[left] * mass[right])

    known = np.arange(n_pairs) if W is None else np.flatnonzero(W)
    positions = known[uniform_sample(len(known), _MAX_SAMPLED, rng)]
    left = np.searchsorted(row_start(np.arange(n_objects), n_objects), positions, "right") - 1
    right = positions - row_start(left, n_objects) + left + 1
    weights = mass[left] * mass[right]
    if W is not None:
        weights *= W[positions]
    return SortedPairs(problem, left, right, weights)
