"""The NumPy route against its formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.spatial.distance import pdist, squareform

from fastmap._losses import LOSSES
from fastmap._mds.algorithm import MetricStress, NonmetricStress, descend
from fastmap._mds.multistart.relocation import relocate
from fastmap._mds.multistart.squeeze import flatten
from tests import naive

KINDS = pytest.mark.parametrize("kind", [*LOSSES, "ranks", "tied ranks"])


def objective_and_reference(kind, rng, n=12, is_fixed=None):
    D = pdist(naive.cloud(n))
    W = rng.uniform(0.5, 2, len(D)) * (rng.random(len(D)) < 0.8)
    if kind == "tied ranks":
        D = np.ceil(D)
    if "ranks" in kind:
        return NonmetricStress(D, W, is_fixed), lambda Y: naive.kruskal(D, Y, W) ** 2
    power = 2 if kind == "stress" else 1
    objective = MetricStress(LOSSES[kind](), D, W, is_fixed)
    return objective, lambda Y: naive.stress(D, Y, kind, weights=W) ** power


@KINDS
@pytest.mark.parametrize("k", [1, 3])
def test_each_start_gets_its_own_loss_and_gradient(kind, k, rng):
    objective, reference = objective_and_reference(kind, rng)
    starts = rng.normal(size=(3, 12, k))
    steps = 1e-7 * np.eye(12 * k).reshape(-1, 12, k)
    for Y, loss, G in zip(starts, *objective(starts), strict=True):
        slopes = np.array([reference(Y + step) - reference(Y - step) for step in steps]) / 2e-7
        assert loss == pytest.approx(reference(Y), rel=1e-9)
        assert_allclose(2 * G.ravel(), slopes, atol=1e-5 * np.abs(slopes).max())


def test_close_pairs_keep_their_digits(rng):
    Y = np.repeat(rng.normal(size=(5, 2)), 2, axis=0) + 1e-9 * rng.normal(size=(10, 2))
    objective = MetricStress(LOSSES["stress"](), pdist(Y), np.ones(45))
    assert_allclose(objective.separations(Y[None]).length[0], pdist(Y), rtol=1e-9)


def test_the_first_step_is_the_guttman_transform(rng):
    D = pdist(naive.cloud(9))
    Y = rng.normal(size=(9, 2))
    Y -= Y.mean(axis=0)
    B = squareform(D / pdist(Y))
    found = descend(MetricStress(LOSSES["stress"](), D, np.ones(36)), Y[None], 1, 0.0)
    assert_allclose(found.Y[0], (B.sum(axis=1)[:, None] * Y - B @ Y) / 9)
    assert (found.n_iter[0], found.converged[0]) == (1, False)


@KINDS
def test_starts_descend_to_minima_together_as_they_do_alone(kind, rng):
    objective, reference = objective_and_reference(kind, rng)
    starts = naive.cloud(12)[:, :2] + rng.normal(size=(3, 12, 2)) * [[[0.01]], [[0.1]], [[0.3]]]
    found = descend(objective, starts, 2000, 1e-12)
    assert found.converged.all()
    for start, Y, loss in zip(starts, found.Y, found.losses, strict=True):
        assert loss == pytest.approx(descend(objective, start[None], 2000, 1e-12).losses[0])
        polished = minimize(lambda y: reference(y.reshape(-1, 2)), Y.ravel(), tol=1e-4)
        assert loss == pytest.approx(polished.fun, rel=1e-6, abs=1e-12)


@KINDS
def test_fixed_objects_do_not_move(kind, rng):
    objective, reference = objective_and_reference(kind, rng, is_fixed=np.arange(12) < 4)
    start = rng.normal(size=(12, 2))
    Y = descend(objective, start[None], 50, 1e-6).Y[0]
    assert_array_equal(Y[:4], start[:4])
    assert reference(Y) < 0.8 * reference(start)


def test_a_spare_axis_lets_objects_pass_each_other():
    line = np.arange(8.0)[:, None]
    objective = MetricStress(LOSSES["stress"](), pdist(line), np.ones(28))
    jammed = line[[0, 1, 2, 7, 6, 5, 4, 3]]
    lifted = np.c_[jammed, np.abs(line - 3)]
    assert descend(objective, jammed[None], 100, 1e-9).losses[0] > 0.01
    assert descend(objective, flatten(objective, lifted[None]), 100, 1e-9).losses[0] < 1e-9


def test_an_object_on_the_wrong_side_is_moved_across(rng):
    X = np.r_[rng.normal(size=(100, 2)) * [3, 1], [[0, 6]]]
    objective = MetricStress(LOSSES["stress"](), pdist(X), np.ones(5050))
    Y = X.copy()
    Y[-1] *= -1
    trapped = descend(objective, Y[None], 100, 1e-9)
    assert trapped.losses[0] > 1e-3
    assert descend(objective, relocate(objective, trapped.Y), 100, 1e-9).losses[0] < 1e-9
