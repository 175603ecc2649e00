"""The compiled stress engine against its formulas."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.spatial.distance import cdist, pdist, squareform

from fastmap import SammonNLM, StressMDS, _losses
from fastmap._losses.pairs import Objective, Pairs
from fastmap._losses.stress import Stress
from fastmap._mds.descent import mini_batch, table
from fastmap._mds.descent.base import Limits
from fastmap._mds.descent.kernels import PANEL, Points
from fastmap._mds.descent.table import PairTable, Strip, _strip_loss
from fastmap._mds.problem import make_problem
from fastmap._runtime.lanes import LANES, round_up_to_lanes
from fastmap._spaces.base import count_pairs, row_start
from fastmap._spaces.rows.dense import DenseSpace
from fastmap._spaces.tables import TableSpace
from tests import naive

LOSSES = ["stress", "sammon", "sstress", "kamada_kawai"]


def terms(D, d, loss):
    power = {"sammon": 1, "kamada_kawai": 2}.get(loss, 0)
    return (D**2 - d**2) ** 2 if loss == "sstress" else (D - d) ** 2 / D**power


def finite_differences(function, Y):
    steps = 1e-6 * np.eye(Y.size).reshape(-1, *Y.shape)
    return np.reshape([function(Y + h) - function(Y - h) for h in steps], Y.shape) / 2e-6


@pytest.mark.parametrize(
    ("loss", "k", "dtype", "weighted"),
    [(loss, k, np.float64, False) for loss in LOSSES for k in (1, 2, 3, 4, 7)]
    + [(loss, 2, np.float32, False) for loss in LOSSES]
    + [("stress", 2, np.float64, True), ("sstress", 2, np.float64, True)],
)
def test_loss_and_gradient(loss, k, dtype, weighted, rng):
    X, Y, mass = naive.cloud(37), rng.normal(size=(37, k)), rng.uniform(0.5, 2, 37)
    w = rng.random(count_pairs(37)) * (rng.random(count_pairs(37)) < 0.8) if weighted else 1.0
    weights = TableSpace(w) if weighted else None
    problem = make_problem(DenseSpace(X), _losses.LOSSES[loss](), weights, rng)[0]
    problem = replace(
        problem, mass=mass, unit=1.0, loss=_losses.LOSSES[loss](1e-9), weight_unit=1.0
    )
    w = w * squareform(np.outer(mass, mass), checks=False) / mass.mean() ** 2

    def twin(Y):
        return w @ terms(pdist(X), pdist(Y), loss)

    table = PairTable(problem, k, dtype)
    value, half = table.evaluate(Y)
    expected = finite_differences(twin, Y)
    assert value == pytest.approx(twin(Y), rel=100 * float(np.finfo(dtype).eps))
    assert table.normaliser == pytest.approx(twin(0 * Y), rel=100 * float(np.finfo(dtype).eps))
    assert_allclose(2 * half, expected, atol=1e-5 * np.abs(expected).max())


def test_strips_and_panels_of_a_larger_table_cover_every_pair(rng):
    X, Y = naive.cloud(1500), rng.normal(size=(1500, 6))
    table = PairTable(
        replace(make_problem(DenseSpace(X), Stress(), None, rng)[0], unit=1.0), 6, np.float64
    )
    value, half = table.evaluate(Y)
    force = squareform(1 - pdist(X) / pdist(Y))
    assert value == pytest.approx(((pdist(X) - pdist(Y)) ** 2).sum())
    assert_allclose(half, force.sum(axis=1)[:, None] * Y - force @ Y, atol=1e-8)


def test_the_kernel_indexes_past_two_to_the_31_pairs(tmp_path):
    n, i = 100_000, 99_990
    D = np.memmap(tmp_path / "holes", np.float32, "w+", shape=count_pairs(n))
    D[row_start(i, n) :] = 3
    Y, G = np.zeros((2, 2, round_up_to_lanes(n)), np.float32)
    Y[0, i], mass = 1, np.ones(round_up_to_lanes(n), np.float32)
    pull = np.zeros((2 + PANEL, LANES), np.float32)
    loss = _strip_loss(
        Objective.of(Stress(), 2),
        Pairs(np.asarray(D)),
        Strip(i, i + 1, n),
        Points(Y, mass),
        pull,
        G,
    )
    assert loss == pytest.approx(9 * 4, rel=1e-5)


@pytest.mark.parametrize("k", [2, 5])
def test_a_block_step_of_one_is_the_guttman_transform(k, rng):
    D, Y = naive.distance_matrix(naive.cloud(32)), rng.normal(size=(32, k))
    state, members = np.c_[Y, np.ones(32), np.full(32, 32.0)], np.arange(32)[None]
    work, objective = np.zeros((2 * k + 3, 32)), Objective.of(Stress(), k)
    loss = mini_batch._step_batches(
        objective,
        mini_batch.MiniBatches(members, members, Pairs(D[None])),
        state,
        1.0,
        0.5,
        work,
    )
    B = squareform(squareform(D) / pdist(Y))
    assert loss == pytest.approx(((D - cdist(Y, Y)) ** 2).sum())
    assert_allclose(state[:, :k], (B.sum(axis=1)[:, None] * Y - B @ Y) / 32 + Y.mean(axis=0))


@pytest.mark.parametrize("loss", LOSSES)
def test_lbfgs_reaches_scipys_minimum(loss, rng):
    X = naive.cloud(30)
    problem = replace(
        make_problem(DenseSpace(X), _losses.LOSSES[loss](), None, rng)[0],
        unit=1.0,
        loss=_losses.LOSSES[loss](1e-9),
    )
    ours = PairTable(problem, 2, np.float64).minimise(X[:, :2], Limits(1000, 1e-13))

    def twin(y):
        return terms(pdist(X), pdist(y.reshape(-1, 2)), loss).sum()

    assert ours.converged
    assert twin(ours.Y) < 0.8 * twin(X[:, :2])
    assert twin(ours.Y) == pytest.approx(minimize(twin, ours.Y.ravel()).fun, rel=1e-9)


@pytest.mark.parametrize("loss", ["sammon", "kamada_kawai"])
def test_sampled_steps_stay_bounded_where_unlike_objects_are_at_distance_zero(loss, rng):
    problem = make_problem(TableSpace(np.array([1.0, 0, 0])), _losses.LOSSES[loss](), None, rng)[0]
    assert np.abs(mini_batch.squeeze(problem, rng.normal(size=(3, 3)), rng)).max() < 10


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


def test_a_thin_map_needs_fewer_steps_than_without_its_axes_weighed(rng, monkeypatch):
    X = rng.normal(size=(800, 5)) * [20, 1, 0.7, 0.5, 0.3]
    model = StressMDS(init=X[:, :2], tol=1e-6)
    steps, found = model.fit(X).n_iter_, model.stress_
    monkeypatch.setattr(table, "_SIDEWAYS", 1)
    assert steps < model.fit(X).n_iter_
    assert found == pytest.approx(model.stress_, rel=2e-3)
