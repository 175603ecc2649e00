"""Choosing the width σ of Carlotto's interpolation, by leaving out one landmark at a time."""

import numpy as np
from scipy.optimize import minimize_scalar

from .._runtime.rounding import argmin_with_ties
from .._runtime.types import Array
from .carlotto import bell, excess_squares

_LEFT_OUT = 512  # The most landmarks on which a width is judged, which keeps the cost linear.
# The widths tried, over the usual gap between landmarks. Beyond twice that the map shrinks
# to its middle, which leave-one-out would favour when there are only a few.
_GRID = np.linspace(np.log(1 / 16), np.log(2), 8)
_LOG_TOLERANCE = 0.02  # The error is flat within 2% of its best width.
_FLAT = 1e-7  # Errors this alike say nothing about the width.
_LARGEST_EXPONENT = 600  # Of float64's 709.


def leave_one_out_sigma(D: Array, places: Array, duplicate_radius: float) -> float:
    """Return the σ at which the other landmarks best predict each one's place."""
    unit, step = float(D.max()), -(-len(D) // _LEFT_OUT)
    # A landmark's duplicates would predict it perfectly, so they are left out with it.
    D = np.where(D[::step] > duplicate_radius, D[::step] / (unit or 1.0), np.inf)
    usable = np.isfinite(D).any(axis=1)
    if not usable.any():
        return unit or 1.0
    D, places = D[usable], places / unit
    truth, excess = places[::step][usable], excess_squares(D, 1.0)
    places_and_one = np.column_stack([places, np.ones(len(places))])

    def error(log_sigma: float) -> float:
        sums = bell(excess * np.exp(min(-2 * log_sigma, _LARGEST_EXPONENT))) @ places_and_one
        return float(((sums[:, :-1] / sums[:, -1:] - truth) ** 2).sum())

    gap = float(np.median(D.min(axis=1)))
    grid = np.log(gap) + _GRID
    errors = np.array([error(point) for point in grid])
    best = argmin_with_ties(errors)
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    if np.ptp(errors) <= _FLAT * errors.max():
        return gap * unit / 2
    return float(
        np.exp(minimize_scalar(error, bounds=around, options={"xatol": _LOG_TOLERANCE}).x) * unit
    )
