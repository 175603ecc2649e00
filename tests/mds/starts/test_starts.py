"""The layouts from which a descent starts."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import pdist
from sklearn.datasets import make_blobs

from fastmap import SammonNLM, StressMDS, metrics
from fastmap._losses.stress import Stress
from fastmap._mds.problem import make_problem
from fastmap._mds.starts.layouts import separate_coincident
from fastmap._spaces.rows.dense import DenseSpace
from fastmap._spaces.tables import TableSpace
from tests import data


def test_squeezing_lets_clusters_pass_each_other():
    X = make_blobs(600, 20, centers=9, random_state=0)[0]
    centred = X - X.mean(axis=0)
    classical = centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T
    assert (
        SammonNLM(random_state=0).fit(X).stress_ < 0.95 * SammonNLM(init=classical).fit(X).stress_
    )


def test_parting_moves_objects_by_a_share_of_their_distance(rng):
    X = np.array([[0, 0], [0, 0], [1, 0], [1, 1e-9], [2, 0], [2, 1], [3, 0]])
    problem = make_problem(DenseSpace(X), Stress(), None, rng)[0]
    Y = X[:, :1] / problem.unit
    moved = np.abs(separate_coincident(problem, Y) - Y)[:, 0] * problem.unit
    assert not moved[[0, 1, 2, 4, 6]].any()
    assert 0 < moved[3] < 1e-9 < moved[5] < 0.2


def test_objects_that_differ_by_rounding_are_parted_alike_in_any_order(rng):
    X = rng.normal(size=(9, 5))
    problem = make_problem(DenseSpace(X), Stress(), None, rng)[0]
    Y = np.repeat([[0.0, 0.0], [1.0, 2.0], [0.0, 3.0]], 3, axis=0)
    first, second = (
        separate_coincident(problem, Y + 1e-15 * rng.normal(size=Y.shape)) for _ in "ab"
    )
    assert pdist(first).min() > 1e-3
    assert_allclose(first, second, atol=1e-12)


def test_parting_moves_no_fixed_object_and_reads_no_pair_of_weight_zero(rng):
    problem = make_problem(DenseSpace(rng.normal(size=(3, 5))), Stress(), None, rng)[0]
    Y = np.array([[1.0, 1], [1, 1], [0, 5]])
    held = replace(problem, is_fixed=np.array([False, True, False]))
    assert (separate_coincident(held, Y) != Y).any(axis=1).tolist() == [True, False, False]
    unweighed = replace(problem, weights=TableSpace(np.array([0.0, 1, 1])))
    assert (separate_coincident(unweighed, Y) == Y).all()


@pytest.mark.parametrize("n", [255, 511, 1023])
def test_sibling_leaves_get_places_of_their_own(n):
    children = np.arange(1, n)
    tree = sparse.csr_array((np.ones(n - 1), ((children - 1) // 2, children)), (n, n))
    Y = StressMDS(metric="shortest_path", loss="kamada_kawai", random_state=0).fit_transform(tree)
    assert pdist(Y).min() > 0.01


def test_a_rare_direction_is_kept(rng):
    X = np.c_[3 * rng.normal(size=(3000, 2)), np.zeros(3000)]
    X[:2] = 0.3 * rng.normal(size=(2, 3)) + [0, 0, 1]
    for seed in range(3):
        model = StressMDS(3, metric="precomputed", random_state=seed).fit(pdist(X))
        assert model.stress_ < 1e-6


@pytest.mark.parametrize("missing", [0.3, 0.8])
def test_gaps_do_not_hide_the_best_arrangement_of_clusters(missing, rng):
    D = pdist(make_blobs(700, 20, centers=9, random_state=0)[0])
    with_gaps = np.where(rng.random(len(D)) < missing, np.nan, D)

    def typical_stress(table):
        # One seed in fifteen misses, with or without gaps, and then ends 5% higher.
        models = (StressMDS(metric="precomputed", random_state=seed) for seed in range(5))
        layouts = (model.fit_transform(table) for model in models)
        return np.median([metrics.stress(D, Y, metric="precomputed") for Y in layouts])

    assert typical_stress(with_gaps) < 1.03 * typical_stress(D)


def test_every_seed_finds_the_best_arrangement_of_clusters():
    X = make_blobs(800, 20, centers=9, random_state=0)[0]
    found = [StressMDS(random_state=seed).fit(X).stress_ for seed in range(12)]
    # The next best arrangement is 4.5% worse, and fits of the best one differ by 0.1%.
    assert max(found) < 1.02 * min(found)


def test_nearly_equal_distances_keep_their_faint_structure(monkeypatch, rng):
    X = rng.normal(size=(900, 600))
    found = StressMDS(random_state=0).fit(X).stress_
    monkeypatch.setattr("fastmap._mds.starts.pilot._MIN_CONTRAST", 0)
    # The gain is 0.2%, which is twenty times what seeds or rounding change here.
    assert found < StressMDS(random_state=0).fit(X).stress_


@pytest.mark.parametrize("seed", [9, 11])
def test_a_start_through_landmarks_tells_axes_of_like_variance_apart(seed):
    """From 128 landmarks, these seeds end over 0.6% above scikit-learn's stress of 0.32803."""
    model = StressMDS(metric="correlation", random_state=seed).fit(data.mnist()[0])
    assert model.stress_ < 1.003 * 0.32803
