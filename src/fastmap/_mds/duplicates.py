"""Finding objects that are in one place, in any space and without all pairs."""

import numpy as np

from .._runtime.rounding import ceil_div
from .._runtime.types import Array
from .._spaces.base import Space

_BIN_WIDTH = 64  # In tolerances: so wide that the edge of a bin seldom parts two duplicates.
_BIN_OFFSET = 0.382  # Keeps round distances off the edges of the bins.
_CHEAP_PROBES = 2048  # Objects on whose distances duplicates must agree.
_COSTLY_PROBES = 16  # The same, where distances are costly.
_RELATIVE_ROUNDING = 1e-5  # The share by which those distances may differ.
_TOLERANCES_APART = 4  # Beyond that share, they may differ by so many tolerances.
_ROWS_AT_ONCE = 64  # With the probes, about one block of distances.


def _is_new_run(values: Array) -> Array:
    """Say where a run of equal values begins. The values are not negative."""
    return np.diff(values, prepend=-1) != 0


def _first_within(space: Space, tolerance: float) -> Array:
    """Return, for each object, the first one within ``tolerance`` of it.

    All objects start in one group. Each round compares a group with its first object, and
    splits the others by their distance from it. Duplicates are equally far from everything,
    so they stay in one group until one of them comes first.
    """
    first_equal = np.arange(space.n)
    undecided = np.arange(space.n)
    groups = np.zeros(space.n, np.intp)
    while len(undecided) > 1:
        is_first = _is_new_run(groups)
        firsts = undecided[is_first][np.cumsum(is_first) - 1]
        firsts = firsts[~is_first]
        undecided = undecided[~is_first]
        groups = groups[~is_first]
        if len(undecided) == 0:
            break

        distances = space.paired(undecided, firsts)
        is_apart = distances > tolerance
        first_equal[undecided[~is_apart]] = firsts[~is_apart]

        bins = distances[is_apart]
        if tolerance > 0:
            bins = np.floor(bins / (_BIN_WIDTH * tolerance) + _BIN_OFFSET)
        order = np.lexsort((bins, groups[is_apart]))
        undecided = undecided[is_apart][order]
        groups = np.cumsum(_is_new_run(groups[is_apart][order]) | _is_new_run(bins[order]))
    return first_equal


def find_duplicates(space: Space, tolerance: float) -> Array:
    """Return the row of each object's first duplicate, which may be itself.

    Without the triangle inequality a zero distance does not make two objects
    alike, so there they must also agree on their distances to others.
    """
    first_equal = _first_within(space, tolerance)
    candidates = np.flatnonzero(first_equal != np.arange(space.n))
    if len(candidates) == 0 or space.true_metric:
        return first_equal

    n_probes = _CHEAP_PROBES if space.cost.is_compiled else _COSTLY_PROBES
    probes = slice(None, None, max(1, space.n // n_probes))
    distances_of = space.distances_to(space.items(probes))
    for rows in np.array_split(candidates, ceil_div(len(candidates), _ROWS_AT_ONCE)):
        distances = distances_of(rows)
        differences = np.abs(distances - distances_of(first_equal[rows]))
        differences -= _RELATIVE_ROUNDING * distances
        unlike = rows[differences.max(axis=1) > _TOLERANCES_APART * tolerance]
        first_equal[unlike] = unlike
    return first_equal
