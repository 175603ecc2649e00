"""Measures that are estimated from a sample of the pairs."""

from functools import cache, partial
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from fastmap import metrics
from fastmap._losses import drawing
from tests import naive

MEASURES = {
    "stress": metrics.stress,
    "sstress": metrics.sstress,
    "sammon": metrics.sammon_stress,
    "kamada_kawai": metrics.kamada_kawai_stress,
    "ranks": partial(metrics.stress, metric_mds=False),
}


@cache
def data_and_map(kind, n=1500):
    """Return rows with outliers, and a map that has each row at its distance from the centre."""
    rng = np.random.default_rng(0)
    if kind == "heavy tails":
        X = rng.standard_t(1.5, (n, 6))
    elif kind == "mostly zero":
        X = rng.normal(size=(n, 6)) * (rng.random((n, 1)) < 0.01)
    else:
        X = rng.normal(size=(n, 6)) * [3, 3, 0.01, 0.01, 0.01, 0.01]
        X[:6] += 50 * rng.normal(size=(6, 6))
    if kind == "hidden outliers":
        X[:6, :2] = rng.normal(size=(6, 2))
        return X, X[:, :2]
    angle = np.arctan2(X[:, 1], X[:, 0])
    return X, np.linalg.norm(X, axis=1)[:, None] * np.c_[np.cos(angle), np.sin(angle)]


@pytest.mark.parametrize("name", MEASURES)
@pytest.mark.parametrize("kind", ["outliers", "hidden outliers", "mostly zero", "heavy tails"])
def test_an_estimate_is_within_two_percent_among_outliers(kind, name):
    X, Y = data_and_map(kind)
    estimates = [MEASURES[name](X, Y, max_pairs=100_000, random_state=seed) for seed in range(3)]
    assert_allclose(estimates, MEASURES[name](X, Y), rtol=0.02)


def test_the_outliers_shares_hold_their_pairs_with_each_other():
    X, Y = data_and_map("outliers")
    shares = metrics.point_stress(X, Y, max_pairs=100_000, random_state=0)
    assert_allclose(shares[:6], metrics.point_stress(X, Y)[:6], rtol=0.02)


@pytest.mark.parametrize("name", ["stress", "kamada_kawai", "ranks"])
def test_favouring_outliers_keeps_to_the_budget(name):
    X, Y = data_and_map("outliers")
    metric = naive.Counted()
    MEASURES[name](X, Y, metric=metric, max_pairs=10_000, random_state=0)
    assert 9000 < metric.calls <= 10_000 + 1  # One more call checks that it is a distance.


def test_a_graphs_far_nodes_are_among_the_sources(rng):
    side = 30
    path = sparse.diags_array(np.ones(side - 1), offsets=1)
    graph = sparse.block_diag([sparse.kronsum(path, path), sparse.csr_array((4, 4))]).tolil()
    graph[[0, 1, 2, 3], [900, 901, 902, 903]] = 500  # Four leaves on very long edges.
    Y = np.r_[np.indices((side, side)).reshape(2, -1).T * 1.25, -350 + rng.random((4, 2))]
    measure = partial(metrics.stress, graph.tocsr(), Y, metric="shortest_path")
    estimates = [measure(max_pairs=40_000, random_state=seed) for seed in range(3)]
    assert_allclose(estimates, measure(), rtol=0.02)


@given(st.integers(2, 12), st.floats(0.01, 1))
def test_rounds_repeat_no_pair_and_use_objects_equally(n, share):
    n_pairs = max(1, round(share * n * (n - 1) / 2))
    pairs = np.hstack(list(drawing.in_rounds(n, n_pairs, np.random.default_rng(0))))
    distinct = {tuple(sorted(pair)) for pair in pairs.T.tolist()}
    assert len(distinct) == pairs.shape[1] == n_pairs
    assert distinct <= set(combinations(range(n), 2))
    assert np.ptp(np.bincount(pairs.ravel(), minlength=n)) <= 2


@given(st.integers(1, 12), st.integers(1, 12), st.floats(0.01, 1))
def test_pairs_across_groups_repeat_none_and_use_objects_equally(n_left, n_right, share):
    n_pairs = max(1, round(share * n_left * n_right))
    batches = drawing.across(n_left, n_right, n_pairs, np.random.default_rng(0))
    left, right = np.hstack(list(batches))
    assert len(set(zip(left, right, strict=True))) == len(left) == n_pairs
    assert np.ptp(np.bincount(left, minlength=n_left)) <= 1
    assert np.ptp(np.bincount(right, minlength=n_right)) <= 1
