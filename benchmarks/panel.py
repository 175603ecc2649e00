"""Varied data sets, real and generated, on which general claims are measured."""

from functools import cache

import numpy as np
from scipy.spatial.distance import pdist, squareform
from sklearn.datasets import make_blobs, make_swiss_roll

from tests import data, naive


def some(X, n):
    """Return at most n of the objects, at random."""
    rows = np.sort(np.random.default_rng(0).permutation(len(X))[:n])
    return [X[i] for i in rows] if isinstance(X, list) else X[rows]


def generated(n):
    rng = np.random.default_rng(0)
    classes = rng.normal(size=(26, 16))[rng.integers(26, size=n)]
    mixed = (classes + rng.normal(size=(n, 16))) @ (np.eye(16) + rng.normal(size=(16, 16)) / 5)
    return {
        "overlapping classes": (np.rint(7 + 1.5 * mixed).clip(0, 15), "euclidean"),
        "separate clusters": (make_blobs(n, 20, centers=9, random_state=0)[0], "euclidean"),
        "Gaussian noise": (rng.normal(size=(n, 30)), "euclidean"),
        "swiss roll": (make_swiss_roll(n, random_state=0)[0], "euclidean"),
        "heavy tails": (rng.standard_t(2, size=(n, 10)), "euclidean"),
        "a few outliers": (naive.with_outliers(n, 4, 100), "euclidean"),
        "compositions": (rng.dirichlet(np.arange(1, 21) / 20, n), "braycurtis"),
    }


def real():
    return {
        "digits": (data.table("digits"), "euclidean"),
        "satimage": (data.table("satimage"), "euclidean"),
        "abalone": (data.table("abalone"), "euclidean"),
        "shuttle": (data.table("shuttle"), "manhattan"),
        "MNIST": (data.mnist()[0].astype(float), "euclidean"),
        "Indian Pines": (data.indian_pines()[0].astype(float), "cosine"),
        "fingerprints": (data.fingerprints(), "jaccard"),
        "words": (data.words(), "levenshtein"),
    }


@cache
def panel(n):
    """Return each set's objects, at most n, and its metric."""
    sets = (real() if data.available() else {}) | generated(n)
    return {name: (some(X, n), metric) for name, (X, metric) in sets.items()}


def all_distances(X, metric):
    """Return the condensed distances, by other code than ours."""
    if metric != "levenshtein":
        return pdist(X, {"manhattan": "cityblock"}.get(metric, metric))
    from rapidfuzz import distance, process

    return squareform(process.cdist(X, X, scorer=distance.Levenshtein.distance, dtype=float))
