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
from fastmap._mds.descent import epochs, mini_batch, table
from fastmap._mds.descent.base import Limits
from fastmap._mds.descent.kernels import Points
from fastmap._mds.descent.table import PairTable, Strip, _strip_loss
from fastmap._mds.problem import make_problem
from fastmap._mds.starts.pilot import Pilot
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
    [(loss, k, np.float64, False) for loss in LOSSES for k in (1, 2, 3)]
    + [(loss, k, np.float64, False) for loss in ("stress", "sammon") for k in (4, 7)]
    + [(loss, 2, np.float32, False) for loss in LOSSES]
    + [("stress", 2, np.float32, True), ("sstress", 2, np.float64, True)],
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

    table = PairTable(problem, dtype)
    value, half = table.evaluate(Y)
    expected = finite_differences(twin, Y)
    assert value == pytest.approx(twin(Y), rel=100 * float(np.finfo(dtype).eps))
    assert table.normaliser == pytest.approx(twin(0 * Y), rel=100 * float(np.finfo(dtype).eps))
    assert_allclose(2 * half, expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("k", [2, 6])
def test_strips_and_panels_of_a_larger_table_cover_every_pair(k, rng):
    X, Y = naive.cloud(1500), rng.normal(size=(1500, k))
    table = PairTable(
        replace(make_problem(DenseSpace(X), Stress(), None, rng)[0], unit=1.0), np.float64
    )
    value, half = table.evaluate(Y)
    force = squareform(1 - pdist(X) / pdist(Y))
    assert value == pytest.approx(((pdist(X) - pdist(Y)) ** 2).sum())
    assert_allclose(half, force.sum(axis=1)[:, None] * Y - force @ Y, atol=1e-8)


def test_the_kernel_indexes_past_two_to_the_31_pairs(tmp_path):
    n, i = 100_000, 99_990
    D = np.memmap(tmp_path / "holes", np.float32, "w+", shape=count_pairs(n) + 2 * LANES)
    D[LANES + row_start(i, n) :] = 3
    Y, G = np.zeros((2, 2, round_up_to_lanes(n)), np.float32)
    Y[0, i], mass = 1, np.ones(round_up_to_lanes(n), np.float32)
    loss = _strip_loss(Stress(), Pairs(np.asarray(D)), Strip(i, i + 1, n), Points(Y, mass), G)
    assert loss == pytest.approx(9 * 4, rel=1e-5)


@pytest.mark.parametrize("k", [2, 5])
def test_a_block_step_of_one_is_the_guttman_transform(k, rng):
    D, Y = naive.distance_matrix(naive.cloud(32)), rng.normal(size=(32, k))
    state, members = np.c_[Y, np.ones(32), np.full(32, 32.0)], np.arange(32)[None]
    work, objective = np.zeros((2 * k + 3, 32)), Objective.of(Stress(), k)
    loss = mini_batch._step_batches(
        objective,
        mini_batch.MiniBatches(members, Pairs(D[None])),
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
    ours = PairTable(problem, np.float64).minimise(X[:, :2], Limits(1000, 1e-13))

    def twin(y):
        return terms(pdist(X), pdist(y.reshape(-1, 2)), loss).sum()

    assert ours.converged
    assert twin(ours.Y) < 0.8 * twin(X[:, :2])
    assert twin(ours.Y) == pytest.approx(minimize(twin, ours.Y.ravel()).fun, rel=1e-9)


@pytest.mark.parametrize("k", [1, 2, 3])
def test_an_epoch_is_a_damped_majorisation_step_against_the_partners(k, rng):
    n_anchors = epochs._N_PARTNERS  # So each vector meets every anchor once.
    Y, anchors = rng.normal(size=(32, k + 1)), rng.normal(size=(n_anchors, k))
    D, W = rng.uniform(0.5, 2, (2, n_anchors, 32)).astype(np.float32)
    one_epoch = epochs.Schedule(np.array([1.5]), np.array([0.0]))
    found = epochs.squeeze(Stress(), Pairs(D, W), Y, np.arange(n_anchors), one_epoch, anchors)
    gaps = Y - np.c_[anchors, np.zeros(n_anchors)][:, None]
    gradient = np.einsum("ai,aic->ic", W * (1 - D / np.linalg.norm(gaps, axis=2)), gaps)
    expected = Y - 1.5 * gradient / (W.sum(axis=0) + W.max(axis=0))[:, None]
    assert_allclose(found, expected[:, :k], atol=1e-5)


@pytest.mark.parametrize("loss", ["sammon", "kamada_kawai"])
def test_epochs_stay_bounded_where_unlike_objects_are_at_distance_zero(loss, rng):
    problem = make_problem(TableSpace(np.array([1.0, 0, 0])), _losses.LOSSES[loss](), None, rng)[0]
    assert np.abs(Pilot(problem, 3, rng).random_start(2)).max() < 10


@pytest.mark.parametrize(
    "model",
    [
        StressMDS(),
        StressMDS(solver="sampled"),
        StressMDS(metric_mds=False),
        SammonNLM(solver="newton", tol=1e-2),
    ],
    ids=repr,
)
def test_every_descent_moves_the_free_objects_alone(model, rng):
    X = rng.normal(size=(330, 2))
    is_fixed = np.arange(330) % 3 == 0
    start = X + 0.3 * rng.normal(size=X.shape) * ~is_fixed[:, None]
    fixed = np.where(is_fixed[:, None], X, np.nan)
    Y = model.set_params(init=start, random_state=0).fit_transform(X, fixed=fixed)
    assert (Y[is_fixed] == X[is_fixed]).all()
    assert np.abs(Y - X).mean() < 0.01  # A twentieth of the start's error.


def test_a_perfect_fit_is_not_polished_for_long():
    line = np.arange(1000.0)[:, None]
    model = StressMDS(loss="kamada_kawai", metric="cityblock", random_state=0).fit(line)
    assert model.stress_ < 1e-9
    assert model.n_iter_ < 20


def test_a_thin_map_needs_fewer_steps_than_without_its_axes_weighed(rng, monkeypatch):
    X = rng.normal(size=(800, 5)) * [20, 1, 0.7, 0.5, 0.3]
    model = StressMDS(init=X[:, :2], tol=1e-6)
    steps, found = model.fit(X).n_iter_, model.stress_
    monkeypatch.setattr(table, "_SIDEWAYS", 1)
    assert steps < model.fit(X).n_iter_
    # A thin map has many minima within 0.2% of each other, and rounding picks among them.
    assert found == pytest.approx(model.stress_, rel=5e-3)
