"""Finding objects that are in one place, in any space and without all pairs."""

import numpy as np

from .._runtime.types import Array
from .._spaces.base import Space

_CELL = 64  # In tolerances: so wide that an edge seldom parts two duplicates.
_CELL_OFFSET = 0.382  # Keeps round distances off the cells' edges.
_CHEAP_PROBES, _COSTLY_PROBES = 2048, 16  # Objects on whose distances duplicates must agree.
_ROUNDING, _LEEWAY = 1e-5, 4  # By how much they may differ: relatively, and in tolerances.
_ROWS_AT_ONCE = 64  # With the probes, about one block of distances.


def _group(space: Space, tolerance: float) -> Array:
    """Compare each group with its first object, and split the rest by that distance.

    Duplicates are equally far from everything, so they stay together until one leads.
    """
    leaders = np.arange(space.n)
    active, group = leaders.copy(), np.zeros(space.n, np.intp)
    while len(active) > 1:
        leads = np.diff(group, prepend=-1) != 0
        heads = active[leads][np.cumsum(leads) - 1][~leads]
        active, group = active[~leads], group[~leads]
        if len(active) == 0:
            break
        distances = space.paired(active, heads)
        apart = distances > tolerance
        leaders[active[~apart]] = heads[~apart]
        cell = distances[apart]
        if tolerance > 0:
            cell = np.floor(cell / (_CELL * tolerance) + _CELL_OFFSET)
        order = np.lexsort((cell, group[apart]))
        active, group, cell = active[apart][order], group[apart][order], cell[order]
        group = np.cumsum((np.diff(group, prepend=-1) != 0) | (np.diff(cell, prepend=-1) != 0))
    return leaders


def find_duplicates(space: Space, tolerance: float) -> Array:
    """Return, for each object, the first one within ``tolerance`` of it.

    Without the triangle inequality a zero distance does not make two objects
    alike, so there they must also agree on their distances to others.
    """
    leaders = _group(space, tolerance)
    followers = np.flatnonzero(leaders != np.arange(space.n))
    if len(followers) and not space.true_metric:
        probes = slice(
            None,
            None,
            max(1, space.n // (_CHEAP_PROBES if space.cost.is_compiled else _COSTLY_PROBES)),
        )
        distances_of = space.distances_to(space.items(probes))
        for rows in np.array_split(followers, -(-len(followers) // _ROWS_AT_ONCE)):
            ours = distances_of(rows)
            gap = np.abs(ours - distances_of(leaders[rows])) - _ROUNDING * ours
            unlike = rows[gap.max(axis=1) > _LEEWAY * tolerance]
            leaders[unlike] = unlike
    return leaders
