"""Ranking distances without sorting them: by their place among some knots.

A code's high bits number the last knot that the distance has reached. Its low bits say
how far it is towards the next, and are zero only for a distance tied with the knot.
"""

from typing import TypedDict

import numpy as np

from .._runtime.jit import jit
from .._runtime.types import Array

TIED = 1e-12
"""Distances that differ by so small a share, rounding alone, are tied in any units."""
_KNOT_BITS = 10  # A thousand knots are finer than the scatter round any curve.
_LOW_BITS = 32 - _KNOT_BITS
_STEPS = 2**_LOW_BITS
MOST_KNOTS = 2**_KNOT_BITS
_AT_ONCE = 64  # Searches that advance together, so that none waits for its last read.


class Curve(TypedDict):
    """A monotone map from distance to disparity, straight between knots."""

    knots: Array
    floors: Array
    ceilings: Array
    """Distances that are tied at a knot may take any disparity from its floor to this."""
    ratio: float
    """Kruskal's stress squared, of the layout that it was fitted to."""


def choose_knots(D: Array) -> Array:
    """Return zero and quantiles of some distances. They crowd at the ends, where D thins out."""
    D = np.sort(D)
    shares = (1 - np.cos(np.linspace(0, np.pi, MOST_KNOTS - 1))) / 2
    knots = np.r_[
        0, D if len(D) < MOST_KNOTS else D[np.rint(shares * (len(D) - 1)).astype(np.intp)]
    ]
    return knots[np.diff(knots, prepend=-np.inf) > 2 * TIED * knots]


@jit
def _encode(D: Array, knots: Array, reached: Array, codes: Array) -> None:
    for first in range(0, len(D), _AT_ONCE):
        some, found = D[first : first + _AT_ONCE], codes[first : first + _AT_ONCE]
        for t in range(len(some)):
            found[t] = 0
        for bit in range(_KNOT_BITS - 1, -1, -1):
            step = np.uint32(1 << bit)
            for t in range(len(some)):
                found[t] += step * np.uint32(reached[found[t] + step] <= some[t])
        for t in range(len(some)):
            j = np.uint32(found[t])
            low, high = knots[j], knots[j + np.uint32(1)]
            # Beyond the last knot, the share that is left of the distance counts.
            share = (some[t] - low) / (high - low if high > low else some[t])
            steps = min(1 + share * (_STEPS - 1), _STEPS - 1) if some[t] > low * (1 + TIED) else 0.0
            found[t] = (j << _LOW_BITS) + np.uint32(steps)


def encode(D: Array, knots: Array, out: Array | None = None) -> Array:
    """Return codes in the order of float64 distances; 0 for NaN."""
    out = np.empty(D.shape, np.uint32) if out is None else out
    reached = np.r_[knots * (1 - TIED), np.full(MOST_KNOTS - len(knots), np.nan)]
    _encode(D.ravel(), np.r_[knots, 0.0], reached, out.ravel())
    return out


@jit
def _decode(codes: Array, lines: Array, last: int, floors: Array, ceilings: Array) -> None:
    for t in range(len(codes)):
        j, steps = np.uint32(codes[t] >> _LOW_BITS), codes[t] & (_STEPS - 1)
        between = lines[j, 1] + lines[j, 2] * steps
        floors[t] = between if steps else lines[j, 0]
        ceilings[t] = between
        if j == last and steps:
            growth = _STEPS / (_STEPS - steps)
            floors[t], ceilings[t] = lines[j, 0] * growth, lines[j, 1] * growth


def decode(codes: Array, curve: Curve, floors: Array, ceilings: Array) -> None:
    """Write the least and the greatest disparity of each code; in proportion beyond the knots."""
    low, high = curve["floors"], curve["ceilings"]
    lines = np.column_stack([low, high, np.r_[low[1:] - high[:-1], 0] / _STEPS])
    _decode(codes.ravel(), lines, len(low) - 1, floors.ravel(), ceilings.ravel())


def curve_through(knots: Array, codes: Array, fitted: Array, ratio: float) -> Curve:
    """Return the curve of sorted codes and their rising disparities."""
    at_knots = np.arange(len(knots), dtype=np.uint32) << _LOW_BITS
    first, last = (np.searchsorted(codes, at_knots, side) for side in ("left", "right"))
    ceilings = np.r_[0, fitted][last]
    floors = np.minimum(fitted[np.minimum(first, len(fitted) - 1)], ceilings)
    return {"knots": knots, "floors": floors, "ceilings": ceilings, "ratio": ratio}


def sort_keys(codes: Array, d: Array) -> Array:
    """Return words that sort by code and then by length. The low half is that, in float32."""
    keys = codes.astype(np.uint64)
    keys <<= np.uint64(32)
    keys |= d.astype(np.float32).view(np.uint32)
    return keys
