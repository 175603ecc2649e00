"""Choosing the width σ of Carlotto's interpolation, by leaving out one landmark at a time."""

import numpy as np
from scipy.optimize import minimize_scalar

from .._runtime.rounding import argmin_with_ties, ceil_div
from .._runtime.small import is_small
from .._runtime.threads import map_chunks
from .._runtime.types import Array
from .interpolation import interpolate

_MAX_LEFT_OUT = 512  # A width is judged on at most so many landmarks, which keeps the cost linear.
_LOG_WIDTHS = np.linspace(np.log(1 / 16), np.log(2), 8)
"""The widths that are tried first, over the usual gap between landmarks. Beyond twice that the
map shrinks to its middle, which leave-one-out would favour when there are only a few."""
_LOG_TOLERANCE = 0.02  # The error is flat within 2% of its best width.
_FLAT_ERRORS = 1e-7  # Errors that differ by a smaller share say nothing about the width.


def leave_one_out_sigma(D: Array, places: Array, duplicate_radius: float) -> float:
    """Return the σ at which the other landmarks best predict each one's place.

    D has shape (n_landmarks, n_landmarks), and ``places`` (n_landmarks, n_components).
    """
    unit = float(D.max())
    left_out = np.arange(0, len(D), ceil_div(len(D), _MAX_LEFT_OUT))
    # A landmark's duplicates would predict it perfectly, so they are left out with it.
    is_other = D[left_out] > duplicate_radius
    has_others = is_other.any(axis=1)
    if not has_others.any():  # All the landmarks are one, and any width will do.
        return unit if unit > 0 else 1.0
    left_out = left_out[has_others]
    to_others = np.where(is_other[has_others], D[left_out] / unit, np.inf)
    places = places / unit
    compiled = not is_small(len(places))

    def squared_error(log_sigma: float) -> float:
        predicted = interpolate(to_others, places, np.exp(log_sigma), compiled)
        return float(((predicted - places[left_out]) ** 2).sum())

    usual_gap = float(np.median(to_others.min(axis=1)))
    grid = np.log(usual_gap) + _LOG_WIDTHS
    errors = np.array(map_chunks(squared_error, grid.tolist()))
    if np.ptp(errors) <= _FLAT_ERRORS * errors.max():
        return usual_gap * unit / 2
    best = argmin_with_ties(errors)
    bracket = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    result = minimize_scalar(squared_error, bounds=bracket, options={"xatol": _LOG_TOLERANCE})
    return float(np.exp(result.x) * unit)
