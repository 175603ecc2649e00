"""Refusing finite input whose distances or coordinates are not finite."""

import numpy as np

from .types import Array, DType


def overflow_error() -> ValueError:
    """Return the error for finite input whose distances are not."""
    return ValueError(
        "Distances or coordinates overflow to infinity: the values in X are too "
        "large for their floating-point type. Scale X down, or use float64."
    )


def finite_coordinates(Y: Array, dtype: DType) -> Array:
    """Return Y in the output's float type, refusing coordinates too large for it."""
    with np.errstate(over="ignore"):
        Y = Y.astype(dtype, copy=False)
    if not np.isfinite(Y).all():
        raise overflow_error()
    return Y
