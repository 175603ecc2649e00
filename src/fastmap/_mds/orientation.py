"""Turning a map so that the same shape always gives the same picture."""

import numpy as np

from .._runtime.types import Array

_LOPSIDED = 0.0137  # The skewness that fixes a sign. No round number, which grids would hit.
_FAR_OUT = 0.437  # Of an axis's reach, for the same reason.
_ROUND = 1e-4  # Variances that differ by so small a share give no direction to turn to.


def axis_signs(Y: Array, mass: Array) -> Array:
    """Return, for each axis of a centred layout, the sign that puts its longer tail last.

    Where the tails are alike, the first object that is far out goes there.
    """
    Y = np.asfortranarray(Y)  # NumPy reduces a few long columns slowly otherwise.
    Y = Y / np.maximum(np.abs(Y).max(axis=0), np.finfo(Y.dtype).tiny)
    share, squares = mass / mass.sum(), Y * Y
    third, second = share @ (squares * Y), share @ squares
    first_out = Y[(np.abs(Y) > _FAR_OUT).argmax(axis=0), np.arange(Y.shape[1])]
    return np.where(
        np.where(np.abs(third) > _LOPSIDED * second**1.5, third, first_out) < 0, -1.0, 1.0
    )


def principal_rotation(Y: Array, mass: Array) -> Array:
    """Return the rotation of a centred layout to its principal axes. Zero axes stay zero."""
    turn, used = np.eye(Y.shape[1]), np.flatnonzero(Y.any(axis=0))
    if len(used):
        scaled = Y[:, used] / np.abs(Y).max()
        values, vectors = np.linalg.eigh(scaled.T @ (scaled * mass[:, None]))
        if values[0] < (1 - _ROUND) * values[-1]:
            turn[np.ix_(used, used)] = vectors[:, ::-1]
    return turn * axis_signs(Y @ turn, mass)
