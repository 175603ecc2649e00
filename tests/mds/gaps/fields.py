"""Points in fields of known shape, with noisy distances between some of them."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree, procrustes


def _keep(n, rng, is_inside, k=2):
    points = rng.random((20 * n, k))
    return points[is_inside(*points.T)][:n]


def square(n, rng):
    return rng.random((n, 2))


def letter_c(n, rng):
    return _keep(n, rng, lambda x, y: (x < 0.25) | (abs(y - 0.5) > 0.25))


def ring(n, rng):
    return _keep(n, rng, lambda x, y: abs(np.hypot(x - 0.5, y - 0.5) - 0.4) < 0.1)


def spiral(n, rng):
    angle = np.sqrt(rng.uniform(np.pi**2, (4 * np.pi) ** 2, n))
    radius = angle + rng.uniform(-1.8, 1.8, n)
    return radius[:, None] * np.c_[np.cos(angle), np.sin(angle)]


def letter_s(n, rng):
    def is_inside(x, y):
        lower_slot = (x < 0.75) & (abs(y - 0.3) < 0.1)
        upper_slot = (x > 0.25) & (abs(y - 0.7) < 0.1)
        return ~(lower_slot | upper_slot)

    return _keep(n, rng, is_inside)


def bent_solid(n, rng):
    return _keep(n, rng, lambda x, y, z: (z < 0.5) & ((x < 0.3) | (abs(y - 0.5) > 0.2)), k=3)


def measured(X, left, right, noise, rng):
    """Return a sparse table that stores each of the given pairs once."""
    left, right = np.unique(np.sort([left, right], axis=0)[:, left != right], axis=1)
    D = np.linalg.norm(X[left] - X[right], axis=1) * (1 + noise * rng.normal(size=len(left)))
    table = sparse.csr_array((D, (left, right)), (len(X), len(X)))
    assert connected_components(table)[0] == 1
    return table


def near_pairs(X, n_neighbours, noise, rng):
    right = KDTree(X).query(X, n_neighbours + 1)[1].ravel()
    return measured(X, np.repeat(np.arange(len(X)), n_neighbours + 1), right, noise, rng)


def random_pairs(X, pairs_an_object, noise, rng):
    left, right = rng.integers(len(X), size=(2, len(X) * pairs_an_object // 2))
    return measured(X, left, right, noise, rng)


def with_nan(table):
    """Return the dense table that has NaN where the sparse one stores nothing."""
    stored = table.tocoo()
    dense = np.full(table.shape, np.nan)
    dense[stored.row, stored.col] = stored.data
    if table.shape[0] == table.shape[1]:
        dense[stored.col, stored.row] = stored.data
        np.fill_diagonal(dense, 0)
    return dense


def error(X, Y):
    """Return the Procrustes error, relative to the size of the field."""
    return np.sqrt(procrustes(X, Y)[2])
