"""Small sets of objects that stand for all of them: landmarks and medoids."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import squareform

from .._runtime.rounding import argmin_with_ties
from .._runtime.sampling import uniform_sample
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.tables import as_table
from .seeds import kmeans_plus_plus

_MEDOID_CANDIDATES = 32  # So many members of a cluster are enough to find a central one.


def _most_central(space: Space, members: Array) -> int:
    """Return the member with the least sum of squared distances to the others."""
    D = space.squares(members[None], unit=1.0, dtype=np.float64)[0]  # A square table.
    if D.max() > 0:
        D = D / D.max()  # Its squares cannot overflow.
    return int(members[argmin_with_ties((D**2).sum(axis=1))])


def medoids(space: Space, count: int, rng: np.random.Generator) -> Array:
    """Return the rows of the most central object of each cluster around k-means++ seeds."""
    chosen, labels, _ = kmeans_plus_plus(space, count, rng)
    if space.cost.by_source:
        # Each candidate would cost a search for shortest paths, so the seeds have to do.
        return np.sort(chosen)
    for cluster in np.flatnonzero(np.bincount(labels) > 2):  # Of two, either is as central.
        members = np.flatnonzero(labels == cluster)
        candidates = members[uniform_sample(len(members), _MEDOID_CANDIDATES, rng)]
        chosen[cluster] = _most_central(space, candidates)
    return np.sort(chosen)


class Landmarks(NamedTuple):
    """Some objects of a pool of candidates."""

    rows: Array
    """Their rows in the pool."""
    space: Space
    """Their distances from one another."""
    mass: Array | None = None
    """How many objects of the pool each is nearest to. None if they are the whole pool."""
    pool_distances: Array | None = None
    """From the pool to them, of shape (n_pool, n_landmarks), if those are costly."""


def spread_landmarks(pool: Space, count: int, rng: np.random.Generator) -> Landmarks:
    """Return at most ``count`` landmarks, drawn as k-means++ draws its seeds."""
    rows, labels, pool_distances = kmeans_plus_plus(pool, count, rng, not pool.cost.is_cheap)
    # Where all distinct objects are landmarks, these masses make their map that of the pool.
    mass = np.bincount(labels).astype(np.float64)
    if pool_distances is None:
        return Landmarks(rows, pool.take(rows), mass)
    table = as_table(pool, squareform(pool_distances[rows], checks=False))
    return Landmarks(rows, table, mass, pool_distances)
