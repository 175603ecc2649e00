"""When the distance between two pivots is too short to tell from rounding."""

import math

import numpy as np

from .._runtime.centre import robust_centre
from .._runtime.overflow import overflow_error
from .._runtime.rounding import nonzero_scale
from .._runtime.types import Array
from .._spaces.base import Space

_DISTANCE_ROUNDING = 1e-15  # The relative error of a float64 distance.
_SAFETY = 4  # Times one rounding error, since several add up.
_ROW_STEP = 8  # Every so many rows of the sample are read to tell the size of the features.

# The following are shares of the longest distance.
_VECTOR_ROUNDING = 1e-13  # What orthogonalising in float64 leaves.
_SAMPLE_ROUNDING = 1e-4  # What the search of the sample resolves, in float32.
_SURELY_REAL = 1e-5  # An axis this long is kept, even if the features' rounding is coarser.


class Resolution:
    """The shortest lengths that mean something, learnt from a sample and the axes so far."""

    def __init__(self, sample: Space) -> None:
        self._longest = 0.0
        if sample.vectors.are_euclidean:
            some_rows = sample.vectors.points(slice(None, None, _ROW_STEP))
            typical_row = robust_centre(np.abs(some_rows))
            eps = float(np.finfo(sample.dtype).eps)
            self._relative_error = _VECTOR_ROUNDING
            self._absolute_error = 2 * _SAFETY * eps * math.hypot(*typical_row.tolist())
        else:
            # A difference of squares resolves only the square root of the rounding.
            self._relative_error = 2 * _SAFETY * math.sqrt(max(sample.noise, _DISTANCE_ROUNDING))
            self._absolute_error = 0.0

    def in_sample(self, distances: Array) -> float:
        """Return the shortest axis to take from the sample, as a share of its longest distance."""
        self._longest = float(distances.max(initial=0))
        if not math.isfinite(self._longest):
            raise overflow_error()
        from_features = _SAFETY * self._absolute_error / nonzero_scale(self._longest)
        return max(_SAMPLE_ROUNDING, self._relative_error, from_features)

    def is_zero(self, length: float) -> bool:
        """Take note of an axis's length, and say whether rounding could explain it."""
        self._longest = max(self._longest, length)
        from_features = min(self._absolute_error, _SURELY_REAL * self._longest)
        return length <= max(from_features, self._relative_error * self._longest)
