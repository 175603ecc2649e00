"""Moving trapped objects."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from fastmap import SammonNLM, StressMDS
from fastmap._losses.stress import Stress
from fastmap._mds.descent.relocation import Relocator
from fastmap._mds.problem import make_problem
from fastmap._spaces.rows.dense import DenseSpace


@pytest.mark.parametrize("seed", range(4))
def test_an_object_off_the_plane_is_moved_to_the_best_of_its_ring_of_minima(seed):
    rng = np.random.default_rng(seed)
    X = np.c_[rng.standard_t(3, (1000, 2)), np.zeros((1000, 8))]
    X[:8] = np.c_[0.2 * rng.normal(size=(8, 2)), 2 * np.eye(8)]
    Y = SammonNLM(random_state=seed).fit_transform(X)
    grid = np.mgrid[-4:4:0.1, -4:4:0.1].reshape(2, -1).T
    for i in range(8):
        D, others = np.delete(cdist(X[[i]], X), i), np.delete(Y, i, axis=0)
        errors = ((cdist(np.r_[Y[[i]], grid], others) - D) ** 2 / D).sum(axis=1)
        assert errors[0] < 1.02 * errors.min()


def test_a_cluster_torn_in_half_is_joined_and_the_gain_is_the_true_one(rng):
    X = rng.normal(size=(400, 3)) * [3, 2, 0.01]
    X[:8] = 0.1 * rng.normal(size=(8, 3)) + [0, 0, 40]
    torn = X[:, :2].copy()
    torn[:8, 1] = [40, -40] * 4
    problem = replace(make_problem(DenseSpace(X), Stress(), None, rng)[0], unit=1.0)
    Y, gain = Relocator(problem, rng).improve(torn)
    before, after = (np.square(pdist(X) - pdist(Z)).sum() for Z in (torn, Y))
    assert gain == pytest.approx(before - after, rel=1e-3)
    assert gain > 0.5 * before


@pytest.mark.parametrize("seed", range(3))
def test_a_rare_distant_cluster_stays_whole(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(2000, 5)) * [3, 2, 0.3, 0.3, 0.3]
    X[:8] = 0.2 * rng.normal(size=(8, 5)) + [0, 0, 40, 0, 0]
    Y = StressMDS(random_state=seed).fit_transform(X)
    assert pdist(Y[:8]).max() < 5  # Torn, it is 80 across.
