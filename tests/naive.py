"""Slow, obvious twins of the fast routines, and small helpers for tests."""

from itertools import permutations

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression
from scipy.spatial.distance import cdist, pdist, squareform
from sklearn.metrics import pairwise_distances

BOOLEAN = "dice jaccard rogerstanimoto russellrao sokalmichener sokalsneath yule".split()  # noqa: SIM905


def cloud(n=60, width=5, seed=0):
    """Return three clusters with unequal spreads, so that maps of them are unambiguous."""
    rng = np.random.default_rng(seed)
    centres = np.random.default_rng(7).normal(size=(3, width)) * 3
    return (centres[np.arange(n) % 3] + rng.normal(size=(n, width))) / np.arange(1, width + 1)


def distance_matrix(X, metric="euclidean", **params):
    return squareform(pdist(np.asarray(X, float), metric, **params))


def stress(D, Y, loss="stress", weights=None):
    """Return a measure, from condensed distances."""
    d, w = pdist(np.asarray(Y, float)), np.ones(len(D)) if weights is None else weights
    known = ~np.isnan(D)
    D, d, w = D[known], d[known], w[known]
    if loss == "sammon":
        return (w * (D - d) ** 2)[D > 0] @ (1 / D[D > 0]) / (w @ D)
    if loss == "kamada_kawai":
        return np.average((1 - d[D > 0] / D[D > 0]) ** 2, weights=w[D > 0])
    if loss == "sstress":
        return w @ (D**2 - d**2) ** 2 / (w @ D**4)
    return np.sqrt(w @ (D - d) ** 2 / (w @ D**2))


def fastmap(D, k, starts):
    """Follow the paper's Figures 4 and 5 on a full matrix; return coordinates and pivots."""
    left, Y, pivots = D**2, np.zeros((len(D), k)), []
    for axis in range(k):
        d2, b = np.maximum(left, 0), starts[axis]
        for _ in range(5):
            a = d2[b].argmax()
            b = d2[a].argmax()
        if d2[a, b] == 0:
            break
        pivots.append([a, b])
        Y[:, axis] = (d2[a] + d2[a, b] - d2[b]) / (2 * np.sqrt(d2[a, b]))
        left = left - np.subtract.outer(Y[:, axis], Y[:, axis]) ** 2
    return Y, pivots


def sammon_step(D, Y, gain):
    """Return Y after one step of Sammon's 1969 formulas, on a square matrix."""
    out = Y.copy()
    for p, q in np.ndindex(Y.shape):
        first = second = 0.0
        for j in set(range(len(Y))) - {p}:
            d, gap = np.linalg.norm(Y[p] - Y[j]), Y[p, q] - Y[j, q]
            miss = D[p, j] - d
            first -= miss / (D[p, j] * d) * gap
            second -= (miss - gap**2 / d * (1 + miss / d)) / (D[p, j] * d)
        out[p, q] -= gain * first / abs(second)
    return out


def interpolate(D, values, sigma):
    weights = np.exp(-(D**2) / (2 * sigma**2))
    return weights @ values / weights.sum(axis=1, keepdims=True)


def path_cost(D, order):
    return D[order[:-1], order[1:]].sum()


def shortest_path_cost(D):
    orders = np.array(list(permutations(range(len(D)))))
    return D[orders[:, :-1], orders[:, 1:]].sum(axis=1).min()


def edit_distance(a, b):
    row = list(range(len(b) + 1))
    for i, x in enumerate(a, 1):
        above, row = row, [i]
        for j, y in enumerate(b, 1):
            row.append(min(above[j] + 1, row[-1] + 1, above[j - 1] + (x != y)))
    return row[-1]


def dtw(a, b, window=None):
    a, b = (np.reshape(s, (len(s), -1)) for s in (a, b))
    cost = np.full((len(a) + 1, len(b) + 1), np.inf)
    cost[0, 0], extra = 0, len(b) - len(a)
    for i, j in np.ndindex(len(a), len(b)):
        if window is None or min(0, extra) - window < j - i < max(0, extra) + window:
            step = min(cost[i, j], cost[i, j + 1], cost[i + 1, j])
            cost[i + 1, j + 1] = ((a[i] - b[j]) ** 2).sum() + step
    return np.sqrt(cost[-1, -1])


def table_of(function, A, B):
    return np.array([[function(a, b) for b in B] for a in A], float)


def euclidean(a, b):
    return float(np.sqrt(np.sum(np.square(np.subtract(a, b)))))


class Counted:
    """A distance function that counts its calls."""

    def __init__(self, function=euclidean):
        self.function, self.calls = function, 0

    def __call__(self, a, b):
        self.calls += 1
        return self.function(a, b)


class CountedBlocks:
    """Euclidean distances by the block, counting distances and blocks."""

    def __init__(self):
        self.calls = self.blocks = 0

    def pairwise(self, A, B):
        self.calls += len(A) * len(B)
        self.blocks += 1
        return np.sqrt(((np.asarray(A)[:, None] - np.asarray(B)) ** 2).sum(axis=2))


def with_outliers(n, count, reach):
    """Return a flat cloud in which some rows are thrown ``reach`` away, each its own way."""
    rng = np.random.default_rng(0)
    X, ways = rng.normal(size=(n, 20)) * 0.6 ** np.arange(20), rng.normal(size=(count, 20))
    X[rng.choice(n, count, replace=False)] += reach * ways / np.linalg.norm(ways, axis=1)[:, None]
    return X


def scipy_table(A, B, metric, **params):
    """Return SciPy's or scikit-learn's distances, with equal rows at zero."""
    A, B = np.asarray(A, float), np.asarray(B, float)
    with np.errstate(all="ignore"):
        if metric in ("haversine", "nan_euclidean"):
            D = pairwise_distances(A, B, metric=metric)
        elif metric in BOOLEAN:
            A, B = A != 0, B != 0
            D = cdist(A, B, metric.replace("sokalmichener", "rogerstanimoto"))
        else:
            D = cdist(A, B, metric, **params)
    return np.where(equal_rows(A, B), 0, D)


def equal_rows(A, B):
    """Say which rows of A equal which of B. A row with NaN equals none."""
    numbers = {}
    a, b = ([numbers.setdefault(tuple(row), len(numbers)) for row in X.tolist()] for X in (A, B))
    return np.equal.outer(a, b)


def kruskal(D, Y, weights=None):
    """Return the non-metric stress, by sorting all pairs."""
    d, w = pdist(Y), np.ones(len(D)) if weights is None else weights
    order = np.lexsort((d, D.round(10)))
    d, w = d[order][w[order] > 0], w[order][w[order] > 0]
    return np.sqrt(w @ (isotonic_regression(d, weights=w).x - d) ** 2 / (w @ d**2))


def long_gradient(n, seed):
    """Return sites on a 10 x 6 rectangle, and counts of 300 species with Gaussian niches."""
    rng = np.random.default_rng(seed)
    sites, optima = rng.random((n, 2)) * [10, 6], rng.random((300, 2)) * [10, 6]
    return sites, rng.poisson(10 * np.exp(-cdist(sites, optima, "sqeuclidean") / (2 * 0.7**2)))


def classical(D, k):
    """Return the leading axes and all the eigenvalues of a full matrix, largest first."""
    centring = np.eye(len(D)) - 1 / len(D)
    values, vectors = np.linalg.eigh(-0.5 * centring @ D**2 @ centring)
    return vectors[:, ::-1][:, :k] * np.sqrt(np.maximum(values[::-1][:k], 0)), values[::-1]


def grid(height, width, rng=None):
    """Return a grid's edges, each once; given ``rng``, with random lengths."""
    nodes = np.arange(height * width).reshape(height, width)
    a, b = (
        np.r_[nodes[1:].ravel(), nodes[:, 1:].ravel()],
        np.r_[nodes[:-1].ravel(), nodes[:, :-1].ravel()],
    )
    lengths = np.ones(len(a)) if rng is None else rng.uniform(0.5, 1.5, len(a))
    return sparse.csr_array(
        (lengths, (a.astype(np.int32), b.astype(np.int32))), (nodes.size, nodes.size)
    )
