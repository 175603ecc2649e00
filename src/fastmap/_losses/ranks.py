"""Ranking distances without sorting them, by their position among some knots.

The knots are quantiles of the distances. A distance's code is a 32-bit integer. Its high
bits are the number of the last knot that the distance has reached. Its low bits count the
steps from there towards the next knot, and are zero only for a distance tied with the knot.
"""

from typing import TypedDict

import numpy as np

from .._runtime.jit import jit
from .._runtime.types import Array

TIED = 1e-12
"""The relative difference, due to rounding alone, within which two distances are tied."""
_KNOT_BITS = 10  # A thousand knots are finer than the scatter round any curve.
_STEP_BITS = 32 - _KNOT_BITS
_STEPS = 2**_STEP_BITS
MOST_KNOTS = 2**_KNOT_BITS
_SEARCHES_AT_ONCE = 64  # Binary searches advance together, so that none waits for its last read.


class Curve(TypedDict):
    """A monotone map from distance to disparity, straight between knots.

    The arrays have shape (n_knots,). The keys are part of the format of saved models.
    """

    knots: Array
    floors: Array
    ceilings: Array
    """Distances that are tied at a knot may take any disparity from its floor to this."""
    ratio: float
    """Kruskal's stress squared, of the layout that the curve was fitted to."""


def choose_knots(D: Array) -> Array:
    """Return zero and quantiles of some distances. They crowd at the ends, where D thins out."""
    quantiles = np.sort(D)
    if len(D) >= MOST_KNOTS:
        levels = (1 - np.cos(np.linspace(0, np.pi, MOST_KNOTS - 1))) / 2
        quantiles = quantiles[np.rint(levels * (len(D) - 1)).astype(np.intp)]
    knots = np.r_[0, quantiles]
    is_distinct = np.diff(knots, prepend=-np.inf) > 2 * TIED * knots
    return knots[is_distinct]


def _encode_in_numpy(D: Array, knots: Array, thresholds: Array, codes: Array) -> None:
    """Write the codes of flat distances.

    ``knots`` ends with an extra zero. ``thresholds`` has shape (MOST_KNOTS,): the least
    distance that reaches each knot, and NaN for the knots that do not exist.
    """
    D = np.where(D > 0, D, 0.0)
    knot = np.searchsorted(thresholds, D, side="right") - 1
    low = knots[knot]
    high = knots[knot + 1]
    # Beyond the last knot there is no next one, so the excess counts relative to the distance.
    width = np.where(high > low, high - low, D)
    with np.errstate(invalid="ignore"):
        steps = np.fmin(1 + (D - low) / width * (_STEPS - 1), _STEPS - 1)
    steps = np.where(low * (1 + TIED) < D, steps, 0)
    codes[:] = (knot << _STEP_BITS) + steps.astype(np.intp)


@jit
def _encode(D: Array, knots: Array, thresholds: Array, codes: Array) -> None:
    """Do what `_encode_in_numpy` does, with a binary search that has no branches."""
    for first in range(0, len(D), _SEARCHES_AT_ONCE):
        distances = D[first : first + _SEARCHES_AT_ONCE]
        found = codes[first : first + _SEARCHES_AT_ONCE]
        for t in range(len(distances)):
            found[t] = 0
        for bit in range(_KNOT_BITS - 1, -1, -1):
            jump = np.uint32(1 << bit)
            for t in range(len(distances)):
                has_reached = thresholds[found[t] + jump] <= distances[t]
                found[t] += jump * np.uint32(has_reached)
        for t in range(len(distances)):
            distance = distances[t]
            knot = np.uint32(found[t])
            low = knots[knot]
            high = knots[knot + np.uint32(1)]
            width = high - low if high > low else distance
            steps = 0.0
            if distance > low * (1 + TIED):
                steps = min(1 + (distance - low) / width * (_STEPS - 1), _STEPS - 1)
            found[t] = (knot << _STEP_BITS) + np.uint32(steps)


def encode(D: Array, knots: Array, out: Array | None = None, *, compiled: bool = True) -> Array:
    """Return uint32 codes, of D's shape and in the order of its float64 values; 0 for NaN."""
    if out is None:
        out = np.empty(D.shape, np.uint32)
    thresholds = np.full(MOST_KNOTS, np.nan)
    thresholds[: len(knots)] = knots * (1 - TIED)
    write_codes = _encode if compiled else _encode_in_numpy
    write_codes(D.ravel(), np.r_[knots, 0.0], thresholds, out.ravel())
    return out


def _decode_in_numpy(codes: Array, segments: Array, floors: Array, ceilings: Array) -> None:
    """Write the disparities of flat codes.

    ``segments`` is (n_knots, 3): each knot's floor, its ceiling, and the rise of one step.
    """
    knot = codes >> _STEP_BITS
    steps = codes & (_STEPS - 1)
    floor, ceiling, rise = segments[knot].T
    between = ceiling + rise * steps
    is_beyond = knot == len(segments) - 1
    growth = np.where(is_beyond, _STEPS / (_STEPS - steps), 1.0)
    floors[:] = np.where(is_beyond | (steps == 0), floor, between) * growth
    ceilings[:] = between * growth


@jit
def _decode(codes: Array, segments: Array, floors: Array, ceilings: Array) -> None:
    """Do what `_decode_in_numpy` does, in one pass."""
    last_knot = len(segments) - 1
    for t in range(len(codes)):
        knot = np.uint32(codes[t] >> _STEP_BITS)
        steps = codes[t] & (_STEPS - 1)
        between = segments[knot, 1] + segments[knot, 2] * steps
        floors[t] = between if steps else segments[knot, 0]
        ceilings[t] = between
        if knot == last_knot and steps:
            growth = _STEPS / (_STEPS - steps)
            floors[t] = segments[knot, 0] * growth
            ceilings[t] = segments[knot, 1] * growth


def decode(
    codes: Array, curve: Curve, floors: Array, ceilings: Array, *, compiled: bool = True
) -> None:
    """Write each code's least disparity to ``floors``, and its greatest to ``ceilings``.

    Beyond the last knot, disparities grow in proportion to the distance.
    """
    rises = np.r_[curve["floors"][1:] - curve["ceilings"][:-1], 0] / _STEPS
    segments = np.column_stack([curve["floors"], curve["ceilings"], rises])
    write_disparities = _decode if compiled else _decode_in_numpy
    write_disparities(codes.ravel(), segments, floors.ravel(), ceilings.ravel())


def curve_through(knots: Array, codes: Array, fitted: Array, ratio: float) -> Curve:
    """Return the curve through sorted codes and their rising disparities, both (n_pairs,)."""
    knot_codes = np.arange(len(knots), dtype=np.uint32) << _STEP_BITS
    n_below = np.searchsorted(codes, knot_codes, side="left")
    n_up_to = np.searchsorted(codes, knot_codes, side="right")
    ceilings = np.r_[0, fitted][n_up_to]
    first_tied = np.minimum(n_below, len(fitted) - 1)
    floors = np.minimum(fitted[first_tied], ceilings)
    return {"knots": knots, "floors": floors, "ceilings": ceilings, "ratio": ratio}


def sort_keys(codes: Array, d: Array) -> Array:
    """Return uint64 keys that sort by code and then by d. The low half is d, in float32."""
    keys = codes.astype(np.uint64)
    keys <<= np.uint64(32)
    keys |= d.astype(np.float32).view(np.uint32)
    return keys
