"""Small sets that stand for all the objects: landmarks, medoids and k-means centres."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import squareform
from sklearn.cluster import KMeans

from .._runtime.blas import native_pools
from .._runtime.centre import robust_centre
from .._runtime.rounding import TIE, argmin_with_ties, unit_free
from .._runtime.sampling import uniform_sample
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.tables import as_table

_LLOYD_ITERATIONS = 20  # The basis need only cover the data; later iterations barely move it.
_MEDOID_CANDIDATES = 32  # So many members of a cluster are enough to find a central one.


def kmeans_plus_plus(
    space: Space, count: int, rng: np.random.Generator, distances_out: Array | None = None
) -> tuple[Array, Array]:
    """Draw at most ``count`` distinct seeds; return their rows, and each object's nearest seed.

    An object's chance to be the next seed is its squared distance from those already drawn.
    ``distances_out``, of shape (n_objects, count), receives the distances to the seeds.
    """
    seeds = [int(rng.integers(space.n))]
    labels = np.zeros(space.n, np.intp)
    nearest_distances = np.full(space.n, np.inf)
    while True:
        label = len(seeds) - 1
        seed = seeds[label]
        distances = space.to(space.items(np.array([seed])))[:, 0]
        distances[seed] = 0
        if distances_out is not None:
            distances_out[:, label] = distances
        is_closer = distances < nearest_distances * (1 - TIE)
        labels[is_closer] = label
        nearest_distances[is_closer] = distances[is_closer]

        farthest = nearest_distances.max()
        if len(seeds) == count or farthest <= space.resolution:
            return np.array(seeds), labels
        cumulative_chance = np.cumsum((nearest_distances / farthest) ** 2)
        draw = rng.random() * cumulative_chance[-1]
        seeds.append(int(np.searchsorted(cumulative_chance, draw, side="right")))


def _most_central(space: Space, members: Array) -> int:
    """Return the member with the least sum of squared distances to the others."""
    D = space.squares(members[None], 1.0, np.float64)[0]
    if D.max() > 0:
        D = D / D.max()  # Its squares cannot overflow.
    return int(members[argmin_with_ties((D**2).sum(axis=1))])


def medoids(space: Space, count: int, rng: np.random.Generator) -> Array:
    """Return the rows of the most central object of each cluster around k-means++ seeds."""
    chosen, labels = kmeans_plus_plus(space, count, rng)
    if space.cost.by_source:  # Each candidate would cost a search, so the seeds have to do.
        return np.sort(chosen)
    for cluster in np.flatnonzero(np.bincount(labels) > 2):  # Of two, either is as central.
        members = np.flatnonzero(labels == cluster)
        candidates = members[uniform_sample(len(members), _MEDOID_CANDIDATES, rng)]
        chosen[cluster] = _most_central(space, candidates)
    return np.sort(chosen)


def _distinct_rows(X: Array) -> tuple[Array, Array]:
    """Return where each distinct row first occurs, in order, and which of those each row is."""
    X = X + X.dtype.type(0)  # It turns -0.0 into 0.0, so that equal rows have equal bytes.
    as_bytes = X.view(f"V{X[0].nbytes}").ravel()
    _, first, inverse = np.unique(as_bytes, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[inverse]


def centres(space: Space, count: int, rng: np.random.Generator) -> Array:
    """Return at most ``count`` k-means centres of Euclidean rows."""
    X = space.vectors.points(slice(None))
    origin = robust_centre(X)
    offsets = X - origin
    rounded = unit_free(offsets)  # It is the same in any units, and so are the clusters.
    distinct, inverse = _distinct_rows(rounded)
    if len(distinct) <= count:
        return X[distinct]
    kmeans = KMeans(count, n_init=1, max_iter=_LLOYD_ITERATIONS, random_state=rng.integers(2**31))
    # With more threads, its sums come in an order that varies from run to run.
    with native_pools().select(user_api="openmp").limit(limits=1):
        kmeans.fit(rounded[distinct].astype(np.float64), sample_weight=np.bincount(inverse))
    labels = kmeans.labels_[inverse]
    means = [offsets[labels == label].mean(axis=0) for label in np.unique(labels)]
    return (origin + means).astype(X.dtype)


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
    pool_distances = None if pool.cost.is_cheap else np.empty((pool.n, min(count, pool.n)))
    rows, labels = kmeans_plus_plus(pool, count, rng, pool_distances)
    # Where all distinct objects are landmarks, these masses make their map that of the pool.
    mass = np.bincount(labels).astype(np.float64)
    if pool_distances is None:
        return Landmarks(rows, pool.take(rows), mass)
    pool_distances = pool_distances[:, : len(rows)]
    table = as_table(pool, squareform(pool_distances[rows], checks=False))
    return Landmarks(rows, table, mass, pool_distances)
