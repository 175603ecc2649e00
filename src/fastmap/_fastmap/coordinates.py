"""`algorithm.map_objects` for many objects, sixteen at a time."""

import numpy as np

from .._runtime.jit import jit
from .._runtime.lanes import LANES, load, maximum, store
from .._runtime.types import Array


@jit
def _map_objects(
    D: Array, places: Array, unit_in_D: float, unit_in_Y: float, work: Array, Y: Array
) -> None:
    """Apply Eq. 3 and 4, counting in the first axis's length to keep the squares in range.

    ``work`` has shape (2k, LANES). Row 2c holds the distances to axis c's first pivot,
    until the coordinates on that axis replace them.
    """
    n_axes = places.shape[1]
    for first in range(0, len(D), LANES):
        n_lanes = min(LANES, len(D) - first)
        for lane in range(n_lanes):
            for pivot in range(2 * n_axes):
                work[pivot, lane] = D[first + lane, pivot]
        for axis in range(n_axes):
            a = 2 * axis
            b = a + 1
            to_a = load(work, (a, 0)) / unit_in_D
            to_b = load(work, (b, 0)) / unit_in_D
            square_a = to_a * to_a
            square_b = to_b * to_b
            for earlier in range(axis):  # Eq. 4.
                x = load(work, (2 * earlier, 0))
                gap_a = x - places[a, earlier]
                gap_b = x - places[b, earlier]
                square_a -= gap_a * gap_a
                square_b -= gap_b * gap_b
            length = places[b, axis]
            x = ((maximum(square_a, 0) - maximum(square_b, 0)) / length + length) / 2  # Eq. 3.
            store(work, (a, 0), x)
        for lane in range(n_lanes):
            for axis in range(n_axes):
                Y[first + lane, axis] = work[2 * axis, lane] * unit_in_Y


def coordinates(D: Array, places: Array, unit: float = 1.0, out: Array | None = None) -> Array:
    """Return the coordinates of objects at distances D, counted in ``unit``, from the pivots.

    D has shape (n, 2k) with k at least 1, and ``places`` is as in `Axes`. The result has
    shape (n, k), or is written to the first k columns of ``out``.
    """
    Y = np.empty((len(D), places.shape[1])) if out is None else out
    first_length = places[1, 0]
    relative_places = np.ascontiguousarray(places / first_length)
    work = np.zeros((len(places), LANES))
    D = np.ascontiguousarray(D)
    _map_objects(D, relative_places, first_length / unit, first_length, work, Y)
    return Y
