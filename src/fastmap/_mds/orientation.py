"""Turning a map so that the same shape always gives the same picture."""

import numpy as np

from .._runtime.types import Array

_MIN_SKEWNESS = 0.0137  # From here, skewness fixes a sign. No round number, which grids would hit.
_FAR_OUT = 0.437  # A share of an axis's longest coordinate. No round number, for the same reason.
_EQUAL_VARIANCES = 1e-4  # Variances that differ by so small a share give no direction to turn to.


def axis_signs(Y: Array, mass: Array) -> Array:
    """Return, for each axis of a centred layout, the sign that makes its longer tail positive.

    Where the tails are alike, the first object that is far out becomes positive.
    Y has shape (n_objects, n_axes), and ``mass`` has shape (n_objects,).
    """
    Y = np.asfortranarray(Y)  # NumPy reduces a few long columns slowly otherwise.
    Y = Y / np.maximum(np.abs(Y).max(axis=0), np.finfo(Y.dtype).tiny)
    shares = mass / mass.sum()
    squares = Y * Y
    variance = shares @ squares
    third_moment = shares @ (squares * Y)
    is_skewed = np.abs(third_moment) > _MIN_SKEWNESS * variance**1.5

    first_far_rows = (np.abs(Y) > _FAR_OUT).argmax(axis=0)
    first_far = Y[first_far_rows, np.arange(Y.shape[1])]
    direction = np.where(is_skewed, third_moment, first_far)
    return np.where(direction < 0, -1.0, 1.0)


def principal_rotation(Y: Array, mass: Array) -> Array:
    """Return the matrix that turns a centred layout to its principal axes.

    It has shape (n_axes, n_axes). Axes that are zero stay zero.
    """
    rotation = np.eye(Y.shape[1])
    used = np.flatnonzero(Y.any(axis=0))
    if len(used):
        scaled = Y[:, used] / np.abs(Y).max()
        variances, axes = np.linalg.eigh(scaled.T @ (scaled * mass[:, np.newaxis]))
        if variances[0] < (1 - _EQUAL_VARIANCES) * variances[-1]:
            rotation[np.ix_(used, used)] = axes[:, ::-1]
    return rotation * axis_signs(Y @ rotation, mass)
