"""Making a table non-negative where only the order of its entries counts."""

import numpy as np

from .._runtime.rounding import ROUNDINGS
from .._runtime.types import Array
from .table_values import Extremes
from .tolerances import negative_tolerance

_GAP_BELOW_LOWEST = 0.1
"""Shifted distances begin at this share of their range, since zero would mean the same place."""


def choose_shift(extremes: Extremes, diagonal: Array, eps: float) -> float:
    """Return what to add to a table of which only the order counts, so that none is negative."""
    lowest, largest, _ = extremes
    if lowest >= -negative_tolerance(lowest, largest, eps):
        return 0.0
    if diagonal.size and diagonal.max() - lowest <= ROUNDINGS * eps * (largest - lowest):
        # Each object is nearest to itself, as in a table of negated similarities.
        return -lowest
    return _GAP_BELOW_LOWEST * (largest - lowest) - lowest


def shift_values(values: Array, shift: float) -> Array:
    """Return shifted values in their own type. One that is still negative becomes zero."""
    return np.maximum(values + values.dtype.type(shift), 0)
