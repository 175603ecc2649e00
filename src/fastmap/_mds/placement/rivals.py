"""Other starts for an object, which may lead to a lower minimum than the one it has found.

An object that fits badly has a ring of low places round the map, often with two minima on it.
One that lies off a thin map has a minimum on either side. And no descent leaves a flat map.
"""

from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

from ..._losses.base import Loss
from ..._losses.pairs import Pairs
from ..._runtime.rounding import ceil_div
from ..._runtime.types import Array, DType

_CANDIDATES = 48
"""Places at which every object's loss is surveyed. Twice as many find no more minima."""

_CANDIDATE_AXES = 3
"""The widest axes, over which they are spread. With more, an object is seldom trapped."""

_REACH = 2.25
"""How far out they lie, in standard deviations of each axis: a little beyond a map's rim."""

_SURVEYED_ANCHORS = 256
"""So many anchors tell which candidate is worth a try."""

_ELSEWHERE = 0.3
"""In radii of the map. A candidate any nearer to a minimum would lead back to it."""

_FLAT = 0.1
"""A map is flat to an object if it is thinner than this share of the object's height."""


@cache
def _points_in_ball(n_axes: int) -> Array:
    """Return `_CANDIDATES` points that fill the unit ball evenly, none on a plane of symmetry.

    They are multiples of Roberts's generalisation of the golden ratio, modulo 1.
    """
    golden = np.roots([1, *[0] * (n_axes - 1), -1, -1]).real.max()
    steps = golden ** -np.arange(1.0, n_axes + 1)
    multiples = np.outer(np.arange(1, 2**n_axes * _CANDIDATES), steps)
    in_cube = 2 * (multiples % 1) - 1
    return in_cube[np.linalg.norm(in_cube, axis=1) <= 1][:_CANDIDATES]


class Rivals:
    """Proposes starts on the map of anchors at ``places``, of shape (n_anchors, n_axes)."""

    def __init__(self, loss: Loss, places: Array, mass: Array, dtype: DType) -> None:
        self._loss = loss
        shares = mass / mass.sum()
        self._centre = shares @ places
        offsets = places - self._centre
        variances, axes = np.linalg.eigh(offsets.T @ (offsets * shares[:, np.newaxis]))
        spreads = np.sqrt(np.maximum(variances, 0))
        self._radius = float(np.linalg.norm(spreads))
        self._thickness = spreads[0]
        self._across = axes[:, 0]

        n_wide = min(len(spreads), _CANDIDATE_AXES)
        along_axes = _points_in_ball(n_wide) * _REACH * spreads[-n_wide:]
        self._candidates = self._centre + along_axes @ axes[:, -n_wide:].T
        self._surveyed = slice(None, None, ceil_div(len(places), _SURVEYED_ANCHORS))
        lengths = cdist(places, self._candidates)
        self._squares = self._for_surveyed(lengths**2, mass).astype(dtype)
        self._doubled_lengths = self._for_surveyed(2 * lengths, mass).astype(dtype)

    def _for_surveyed(self, values: Array, mass: Array) -> Array:
        """Return the surveyed rows of values (n_anchors, n_candidates), times their masses.

        They are shifted to the mean of all the rows, which removes most of the sample's error.
        """
        some = values[self._surveyed]
        their_mass = mass[self._surveyed]
        shift = mass @ values / mass.sum() - their_mass @ some / their_mass.sum()
        return their_mass[:, np.newaxis] * (some + shift)

    def _survey(self, pairs: Pairs) -> Array:
        """Return Σ stiffness · (D - d)² at each candidate, less what no place changes.

        That is the loss itself or a close relative, and takes only matrix products. The result
        has shape (n_objects, n_candidates).
        """
        D = np.ascontiguousarray(pairs.distances[:, self._surveyed])
        weights = 1.0 if pairs.weights is None else pairs.weights[:, self._surveyed]
        W = self._loss.stiffness(D, weights)
        if np.ndim(W) == 0:
            return self._squares.sum(axis=0) - D @ self._doubled_lengths
        return W @ self._squares - (W * D) @ self._doubled_lengths

    def elsewhere(self, pairs: Pairs, Y: Array) -> Array:
        """Return the best candidate that lies away from each object's minimum in Y."""
        losses = self._survey(pairs)
        is_near = cdist(Y, self._candidates, "sqeuclidean") < (_ELSEWHERE * self._radius) ** 2
        np.putmask(losses, is_near, np.inf)
        return self._candidates[losses.argmin(axis=1)]

    def across(self, Y: Array, usual_misses: Array, usual_distances: Array) -> tuple[Array, Array]:
        """Return each object's mirror image across the map, or a place off a flat map.

        The last arguments are each object's root mean squares of D - d and of D. The second
        result says which objects were lifted off a flat map.
        """
        heights = (Y - self._centre) @ self._across
        # An object at height h above anchors at distance D misses those by about h² / 2D.
        lifts = np.sqrt(usual_misses * usual_distances)
        lies_flat = np.maximum(self._thickness, np.abs(heights)) < _FLAT * lifts
        new_heights = np.where(lies_flat, lifts, -heights)
        return Y + np.outer(new_heights - heights, self._across), lies_flat
