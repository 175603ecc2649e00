"""Finding objects that are in one place, in any space and without all pairs."""

import numpy as np

from .._runtime.types import Array
from .._spaces.base import Space


def _group(space: Space, tolerance: float) -> Array:
    """Compare each group with its first object, and split the rest by that distance.

    Twins are equally far from everything, so they stay together until one leads.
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
        if tolerance > 0:  # The offset keeps round distances off the cells' edges.
            cell = np.floor(cell / (64 * tolerance) + 0.382)
        order = np.lexsort((cell, group[apart]))
        active, group, cell = active[apart][order], group[apart][order], cell[order]
        group = np.cumsum((np.diff(group, prepend=-1) != 0) | (np.diff(cell, prepend=-1) != 0))
    return leaders


def find_twins(space: Space, tolerance: float) -> Array:
    """Return, for each object, the first one within ``tolerance`` of it.

    Without the triangle inequality a zero distance does not make two objects
    alike, so there they must also agree on their distances to others.
    """
    leaders = _group(space, tolerance)
    followers = np.flatnonzero(leaders != np.arange(space.n))
    if len(followers) and not space.true_metric:
        probes = slice(None, None, max(1, space.n // (2048 if space.cheap else 16)))
        ruler = space.ruler(space.items(probes))
        for rows in np.array_split(followers, -(-len(followers) // 64)):
            ours = ruler(rows)
            gap = np.abs(ours - ruler(leaders[rows])) - 1e-5 * ours
            unlike = rows[gap.max(axis=1) > 4 * tolerance]
            leaders[unlike] = unlike
    return leaders
