"""A centre of some points that outliers do not move."""

import numpy as np

from .types import Array

_SAMPLED_ROWS = 32  # Enough for a median that outliers do not move.


def robust_centre(X: Array) -> Array:
    """Return the median of each column in a sample of X's rows, of shape (n_features,)."""
    step = max(1, len(X) // _SAMPLED_ROWS)
    sample = np.sort(X[::step], axis=0)
    return sample[len(sample) // 2].astype(np.float64)
