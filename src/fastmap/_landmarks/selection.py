"""Small sets that stand for all the objects: landmarks, medoids and k-means centres."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import squareform
from sklearn.cluster import KMeans

from .._runtime.blas import native_pools
from .._runtime.centre import robust_centre
from .._runtime.rounding import TIE, argmin_with_ties
from .._runtime.sampling import uniform_sample
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.tables import as_table

_LLOYD_ROUNDS = 20  # The basis need only cover the data; later rounds barely move it.
_MEDOID_CANDIDATES = 32  # Of a cluster: enough to find a central one.


def spread_out(
    space: Space, count: int, rng: np.random.Generator, kept: Array | None = None
) -> tuple[Array, Array]:
    """Draw distinct objects as k-means++ does; return them and each object's nearest.

    The chance of each next one is its squared distance from those already drawn.
    The columns of ``kept`` receive the distances to each.
    """
    chosen = [int(rng.integers(space.n))]
    nearest, gaps = np.zeros(space.n, np.intp), np.full(space.n, np.inf)
    while True:
        distances = space.to(space.items(np.array(chosen[-1:])))[:, 0]
        distances[chosen[-1]] = 0
        if kept is not None:
            kept[:, len(chosen) - 1] = distances
        closer = distances < gaps * (1 - TIE)
        nearest[closer], gaps[closer] = len(chosen) - 1, distances[closer]
        if len(chosen) == count or gaps.max() <= space.resolution:
            return np.array(chosen), nearest
        chances = np.cumsum((gaps / gaps.max()) ** 2)
        chosen.append(int(np.searchsorted(chances, rng.random() * chances[-1], "right")))


def medoids(space: Space, count: int, rng: np.random.Generator) -> Array:
    """Return the most central object of each cluster around spread-out seeds."""
    chosen, nearest = spread_out(space, count, rng)
    # Where each candidate would cost a search, the seeds have to do.
    for cluster in () if space.cost.by_source else np.flatnonzero(np.bincount(nearest) > 2):
        members = np.flatnonzero(nearest == cluster)
        members = members[uniform_sample(len(members), _MEDOID_CANDIDATES, rng)]
        D = space.squares(members[None], 1.0, np.float64)[0]
        sums = ((D / (D.max() or 1.0)) ** 2).sum(axis=1)
        chosen[cluster] = members[argmin_with_ties(sums)]
    return np.sort(chosen)


def centres(space: Space, count: int, rng: np.random.Generator) -> Array:
    """Return at most ``count`` k-means centres of Euclidean rows."""
    X = space.vectors.points(slice(None))
    origin = robust_centre(X)
    offsets = X - origin
    # Scaled and rounded, the rows are the same in any units, and so are the clusters.
    rounded = (offsets / (np.abs(offsets).max() or 1.0)).astype(np.float32) + np.float32(0)
    keys = rounded.view(f"V{rounded[0].nbytes}").ravel()
    _, first, labels = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    if len(first) <= count:
        return X[first[order]]
    model = KMeans(count, n_init=1, max_iter=_LLOYD_ROUNDS, random_state=rng.integers(2**31))
    # With more threads, its sums come in an order that varies from run to run.
    with native_pools().select(user_api="openmp").limit(limits=1):
        distinct = rounded[first[order]].astype(np.float64)
        model.fit(distinct, sample_weight=np.bincount(labels)[order])
    labels = model.labels_[np.argsort(order)][labels]
    means = [offsets[labels == label].mean(axis=0) for label in np.unique(labels)]
    return (origin + means).astype(X.dtype)


class Landmarks(NamedTuple):
    """Some objects of a pool."""

    rows: Array
    space: Space
    """Their distances from one another."""
    mass: Array | None = None
    """How many objects of the pool each is nearest to."""
    known: Array | None = None
    """Costly distances from the whole pool to them, not to be paid for again."""


def spread_landmarks(pool: Space, count: int, rng: np.random.Generator) -> Landmarks:
    """Return at most ``count`` landmarks, drawn as k-means++ draws its seeds."""
    known = None if pool.cost.is_cheap else np.empty((pool.n, min(count, pool.n)))
    rows, nearest = spread_out(pool, count, rng, known)
    # Where all distinct objects are landmarks, this makes theirs the map of the pool.
    mass = np.bincount(nearest).astype(np.float64)
    if known is None:
        return Landmarks(rows, pool.take(rows), mass)
    known = known[:, : len(rows)]
    return Landmarks(rows, as_table(pool, squareform(known[rows], checks=False)), mass, known)
