"""k-means centres of Euclidean rows.

scikit-learn's ``KMeans`` gives one result for one seed only on one thread, where it would take
most of a fit's time. Here the chunks are fixed, so any number of threads gives the same.
"""

import numpy as np
from scipy import sparse

from .._runtime.centre import robust_centre
from .._runtime.rounding import unit_free
from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.cost import BLOCK
from .seeds import kmeans_plus_plus

_MAX_ITERATIONS = 20  # The basis need only cover the data; later iterations barely move it.
_SETTLED_SHARE = 0.01  # The same holds once so few of the rows change their cluster.
_SCORES_PER_CHUNK = BLOCK // 4  # So many stay in cache, and a sample still has many chunks.


def _cluster_means(X: Array, labels: Array) -> Array:
    """Return the mean of each cluster that has rows, in the order of their labels."""
    sizes = np.bincount(labels)
    indicators = sparse.csc_array((np.ones(len(X)), labels, np.arange(len(X) + 1)))
    return (indicators @ X)[sizes > 0] / sizes[sizes > 0, None]


def _nearest_centres(X: Array, centres: Array) -> Array:
    """Return each row's nearest centre: that with the largest x · c - |c|² / 2."""
    half_squares = np.einsum("ij,ij->i", centres, centres) / 2

    def label_chunk(rows: slice) -> Array:
        scores = X[rows] @ centres.T
        scores -= half_squares
        return scores.argmax(axis=1)

    chunks = chunk_slices(len(X), _SCORES_PER_CHUNK // len(centres))
    return np.concatenate(map_chunks(label_chunk, chunks))


def lloyd(X: Array, labels: Array) -> Array:
    """Improve a clustering of float64 rows by Lloyd's iteration, and return the new labels."""
    for _ in range(_MAX_ITERATIONS):
        previous = labels
        labels = _nearest_centres(X, _cluster_means(X, labels))
        if np.mean(labels != previous) <= _SETTLED_SHARE:
            break
    return labels


def kmeans_centres(space: Space, count: int, rng: np.random.Generator) -> Array:
    """Return at most ``count`` centres, of shape (n_centres, n_features)."""
    X = space.vectors.points(slice(None))
    seeds = kmeans_plus_plus(space, count, rng)
    if np.array_equal(X, X[seeds.rows[seeds.labels]]):  # Every distinct row is a seed.
        return X[np.sort(seeds.rows)]
    origin = robust_centre(X)
    offsets = X - origin
    # Scaled and rounded, the rows are the same in any units, and so are their clusters.
    rounded = unit_free(offsets)
    labels = lloyd(rounded.astype(np.float64), seeds.labels)
    return (origin + _cluster_means(offsets, labels)).astype(X.dtype)
