"""Compiled Lp distances between dense rows.

Blocks are computed on *tiles*: sixteen rows, transposed so that one feature of
all of them fills the lanes, however few features there are. ``square`` selects
L2, ``largest`` the maximum norm, and neither L1.
"""

from typing import Any

import numpy as np

from ..._runtime.jit import frozen, jit
from ..._runtime.lanes import (
    LANES,
    aligned_zeros,
    load,
    magnitude,
    maximum,
    padded,
    spread,
    sqrt,
    store,
    zeros,
)
from ..._runtime.types import Array, DType

_PANEL = 2**12  # Tiles times features that stay in cache while many rows pass.


def to_tiles(X: Array, centre: Array, scale: float, dtype: DType) -> Array:
    """Return (X - centre) * scale as tiles, of shape (tile, feature, lane)."""
    tiles = aligned_zeros((padded(len(X)) // LANES, X.shape[1], LANES), dtype)
    _transpose(frozen(X), centre, scale, tiles)
    return tiles


@jit
def _transpose(X: Array, centre: Array, scale: float, tiles: Array) -> None:
    for i in range(X.shape[0]):
        for f in range(X.shape[1]):
            tiles[i // LANES, f, i % LANES] = (X[i, f] - centre[f]) * scale


@jit
def _add(total: Any, difference: Any, square: Any, largest: Any) -> Any:
    if square is not None:
        return total + difference * difference
    if largest is not None:
        return maximum(total, magnitude(difference))
    return total + magnitude(difference)


@jit(allocates=True)
def cross(
    A: Array,
    lines: Array,
    B: Array,
    root: bool,
    factor: float,
    out: Array,
    square: Any,
    largest: Any,
) -> None:
    """Write distances between the rows of two sets of tiles into a flat array.

    Each line (i, first, last, at) asks for the distances from A's row i to B's
    rows first..last-1, stored from ``out[at]``. Lines come in fours that share
    ``last``, with i counting up from a multiple of four: four sums in flight
    hide the latency of each addition.
    """
    ragged = np.empty(LANES, out.dtype)
    panel = max(1, _PANEL // B.shape[1])
    for start in range(lines[0, 1] // LANES, (lines[-1, 2] - 1) // LANES + 1, panel):
        for quad in range(0, len(lines), 4):
            t, r = lines[quad, 0] // LANES, lines[quad, 0] % LANES
            last = lines[quad, 2]
            end = min(start + panel, (last - 1) // LANES + 1)
            for tile in range(max(start, lines[quad, 1] // LANES), end):
                a = b = c = d = zeros(B)
                for f in range(B.shape[1]):
                    others = load(B, (tile, f, 0))
                    a = _add(a, others - spread(A, (t, f, r)), square, largest)
                    b = _add(b, others - spread(A, (t, f, r + 1)), square, largest)
                    c = _add(c, others - spread(A, (t, f, r + 2)), square, largest)
                    d = _add(d, others - spread(A, (t, f, r + 3)), square, largest)
                j = tile * LANES
                for line in range(quad, min(quad + 4, len(lines))):
                    first, at = lines[line, 1], lines[line, 3]
                    distances = (sqrt(a) if root else a) * factor
                    a, b, c = b, c, d
                    if first <= j and j + LANES <= last:
                        store(out, at + j - first, distances)
                    else:
                        store(ragged, 0, distances)
                        for column in range(max(first, j), min(last, j + LANES)):
                            out[at + column - first] = ragged[column - j]


@jit(strict=True)
def pairs(A: Array, left: Array, B: Array, right: Array, p: float, root: bool, out: Array) -> None:
    """Write the Lp distance of each pair A[left[t]], B[right[t]] in float64.

    Sums run in feature order, as SciPy's do, so a distance that a user computed
    there and passes as a radius is met to the last bit.
    """
    for t in range(len(left)):
        i, j = left[t], right[t]
        total = 0.0
        if p == 2:
            for f in range(A.shape[1]):
                total += np.square(np.float64(A[i, f]) - np.float64(B[j, f]))
            if not root or 1e-280 < total < 1e280:
                out[t] = np.sqrt(total) if root else total
                continue
        if p == 1:
            for f in range(A.shape[1]):
                total += abs(np.float64(A[i, f]) - np.float64(B[j, f]))
            out[t] = total
            continue
        top = 0.0
        for f in range(A.shape[1]):
            top = max(top, abs(np.float64(A[i, f]) - np.float64(B[j, f])))
        out[t] = top
        if top > 0 and p < np.inf:
            total = 0.0  # Relative to the largest term, powers stay in range.
            for f in range(A.shape[1]):
                total += (abs(np.float64(A[i, f]) - np.float64(B[j, f])) / top) ** p
            out[t] = top * total ** (1 / p)
