"""When the distance between two pivots is too short to tell from rounding."""

import math

import numpy as np

from .._runtime.centre import robust_centre
from .._runtime.overflow import overflow_error
from .._runtime.types import Array
from .._spaces.base import Space

_VECTOR_ROUNDING = 1e-13  # Of the longest distance: what orthogonalising in float64 leaves.
_DISTANCE_ROUNDING = 1e-15  # Of a float64 distance.
_SAFETY = 4  # Over one rounding error, since several add up.
_SAMPLE_ROUNDING = 1e-4  # Of the longest distance: the sample is searched in float32.
_SURELY_REAL = 1e-5  # Of the longest distance: kept even if the features' rounding is coarser.
_ROW_STEP = 8  # Every so many rows of the sample tell the size of the features.


class Resolution:
    """The shortest lengths that mean something, learnt from a sample and the axes so far."""

    def __init__(self, sample: Space) -> None:
        self.longest = 0.0
        # A difference of squares resolves only the square root of the rounding.
        self._relative = 2 * _SAFETY * math.sqrt(max(sample.noise, _DISTANCE_ROUNDING))
        self._absolute = 0.0
        if sample.vectors.are_euclidean:
            size = robust_centre(np.abs(sample.vectors.points(slice(None, None, _ROW_STEP))))
            eps = float(np.finfo(sample.dtype).eps)
            self._relative = _VECTOR_ROUNDING
            self._absolute = 2 * _SAFETY * eps * math.hypot(*size.tolist())

    def in_sample(self, distances: Array) -> float:
        """Return the shortest pair to take among these distances, over the longest."""
        self.longest = float(distances.max(initial=0))
        if not self.longest < np.inf:
            raise overflow_error()
        return max(_SAMPLE_ROUNDING, self._relative, _SAFETY * self._absolute / (self.longest or 1))

    def is_zero(self, length: float) -> bool:
        """Take note of an axis's length, and say whether rounding could explain it."""
        self.longest = max(self.longest, length)
        by_features = min(self._absolute, _SURELY_REAL * self.longest)
        return length <= max(by_features, self._relative * self.longest)
