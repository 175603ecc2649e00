"""Seeds and k-means against their definitions."""

from collections import Counter
from itertools import permutations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.stats import chisquare
from sklearn.cluster import KMeans

from fastmap._landmarks import kmeans
from fastmap._landmarks.seeds import _propose, _Seeding, kmeans_plus_plus
from fastmap._spaces.factory import fit_space, make_spec
from tests import naive


def space_of(X, metric="euclidean"):
    return fit_space(X, make_spec(metric, None)).uncompiled()


def test_seeds_drawn_together_have_the_chances_of_seeds_drawn_in_turn(rng):
    X = np.array([[0.0], [2], [3], [-2.5]])  # The first is a seed already.
    D = cdist(X, X)
    chances = {}
    for second, third in permutations([1, 2, 3], 2):
        after_second = np.minimum(D[0], D[second]) ** 2
        chances[second, third] = (
            D[0, second] ** 2 / (D[0] ** 2).sum() * after_second[third] / after_second.sum()
        )
    space = space_of(X)
    counts = Counter()
    for _ in range(600):
        seeding = _Seeding(space, 4, keep_distances=False)
        seeding.add(np.array([0]))
        seeding.add_together(*_propose(seeding.gaps, 60, rng))
        counts[tuple(seeding.rows[1:3])] += 1
    expected = 600 * np.array(list(chances.values()))
    assert chisquare([counts[pair] for pair in chances], expected).pvalue > 0.01


@given(n=st.integers(1, 60), count=st.integers(1, 40), seed=st.integers(0, 999))
def test_seeds_are_distinct_and_label_their_nearest_objects(n, count, seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(5, size=(n, 2)) * 1.0
    rows, labels, distances = kmeans_plus_plus(space_of(X), count, rng, keep_distances=True)
    assert len(np.unique(X[rows], axis=0)) == len(rows) == min(count, len(np.unique(X, axis=0)))
    assert_allclose(distances, cdist(X, X[rows]))
    assert_array_equal(labels, distances.argmin(axis=1))


def test_an_object_at_zero_from_all_does_not_stand_for_them(rng):
    X = rng.random((40, 30)) < 0.4
    X[::2] = False  # Under Yule's distance these are at zero from every row.
    X[3] = X[1]
    rows, labels, _ = kmeans_plus_plus(space_of(X, "yule"), 40, rng)
    assert len(rows) == len(np.unique(X, axis=0))
    assert_array_equal(X[rows[labels]], X)


@given(metric=st.sampled_from(["euclidean", "yule"]), seed=st.integers(0, 999))
def test_adding_in_turn_gives_the_same_seeds(metric, seed):
    X = np.random.default_rng(seed).random((60, 9)) < 0.3
    together = kmeans_plus_plus(space_of(X, metric), 25, np.random.default_rng(seed))
    like_a_function = space_of(X, metric)
    like_a_function.threaded = False
    in_turn = kmeans_plus_plus(like_a_function, 25, np.random.default_rng(seed))
    assert_array_equal(together.rows, in_turn.rows)
    assert_array_equal(together.labels, in_turn.labels)


def test_lloyd_ends_where_scikit_learns_does(monkeypatch):
    monkeypatch.setattr(kmeans, "_SETTLED_SHARE", 0)
    monkeypatch.setattr(kmeans, "_SCORES_PER_CHUNK", 200)
    X = naive.cloud(100)
    labels = cdist(X, X[:6]).argmin(axis=1)
    expected = KMeans(6, init=X[:6], n_init=1, tol=0).fit(X)
    assert expected.n_iter_ > 2
    assert_array_equal(kmeans.lloyd(X, labels), expected.labels_)
