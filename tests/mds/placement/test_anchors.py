"""Placing objects against a fixed map."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.spatial.distance import cdist, pdist, squareform
from sklearn.datasets import load_digits

from fastmap import ExtendedNLM, KMeansRelativeMDS, StressMDS
from fastmap._mds.placement.anchors import Placer, remoteness
from fastmap._spaces.tables import TableSpace
from fastmap.metrics import stress
from tests import naive

LOSSES = ["stress", "sammon", "sstress", "kamada_kawai"]


def terms(D, d, loss="stress"):
    power = {"sammon": 1, "kamada_kawai": 2}.get(loss, 0)
    return (D**2 - d**2) ** 2 if loss == "sstress" else (D - d) ** 2 / D**power


def anchors_at(places, loss="stress", mass=None):
    return {
        "places": places,
        "mass": np.ones(len(places)) if mass is None else mass,
        "loss": loss,
        "unit": 1.0,
        "floor": 1e-9,
        "duplicate_radius": 0.0,
        "remoteness": None,
        "witnesses": None,
        "zeros_may_differ": False,
        "curve": None,
    }


def in_numpy(anchors):
    placer = Placer(anchors, np.float64, n_objects=1)
    assert not placer.is_compiled
    return placer


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize(
    ("loss", "n_objects"), [*((loss, 6) for loss in LOSSES), ("stress", 10**6)]
)
def test_placement_minimises_nauds_equation_3(loss, n_objects, together):
    X, new, mass = naive.cloud(21), naive.cloud(6, seed=1), np.tile([0.5, 1, 1.5], 7)
    placer = Placer(anchors_at(X[:, :2], loss, mass), np.float64, n_objects)
    Y = placer.place(cdist(new, X), within=cdist(new, new) if together else None)

    def twin(y):
        y = y.reshape(-1, 2)
        inside = terms(pdist(new), pdist(y), loss).sum() * together
        return inside + (terms(cdist(new, X), cdist(y, X[:, :2]), loss) @ mass).sum()

    assert twin(Y) == pytest.approx(minimize(twin, Y.ravel()).fun, rel=1e-3 if together else 1e-7)


@pytest.mark.parametrize("n_objects", [15, 10**6])
def test_several_batches_in_one_call_do_not_see_each_other(n_objects):
    X, batches = naive.cloud(21), naive.cloud(15, seed=1).reshape(3, 5, -1)
    placer = Placer(anchors_at(X[:, :2]), np.float64, n_objects)
    within = np.array([cdist(batch, batch) for batch in batches])
    singly = [placer.place(cdist(batch, X), within=cdist(batch, batch)) for batch in batches]
    assert_allclose(placer.place(cdist(np.vstack(batches), X), within=within), np.vstack(singly))


@pytest.mark.parametrize(
    ("params", "has_gaps"),
    [
        ({}, False),
        ({"loss": "kamada_kawai"}, False),
        ({"n_components": 5}, False),
        ({}, True),
        ({"metric_mds": False}, True),
    ],
)
def test_numpy_and_the_kernel_agree_whatever_else_is_in_the_call(params, has_gaps, rng):
    X = np.round(load_digits().data[:1100] / 8)  # Many distances are tied.
    model = StressMDS(metric="precomputed", n_init=1, random_state=0, **params).fit(pdist(X[:100]))
    D = cdist(X[100:], X[:100])
    if has_gaps:
        D[::2][rng.random((500, 100)) < 0.35] = np.nan
    by_kernel = model.transform(D)
    assert_allclose(model.transform(D[:200]), by_kernel[:200], atol=1e-7)
    assert_allclose(model.transform(D[1:2]), by_kernel[1:2], atol=1e-7)


@pytest.mark.parametrize("loss", LOSSES)
def test_hardly_any_new_digit_lands_in_the_wrong_basin(loss):
    X = load_digits().data[np.random.default_rng(0).permutation(1797)]
    model = StressMDS(loss=loss, n_init=1, random_state=0).fit(X[:120])
    D, Y = cdist(X[120:920], X[:120]), model.embedding_
    grid = cdist(np.mgrid[-60:60:61j, -60:60:61j].reshape(2, -1).T, Y)
    targets, lengths = (D**2, grid**2) if loss == "sstress" else (D, grid)
    W = D ** -{"sammon": 1.0, "kamada_kawai": 2.0}.get(loss, 0.0)
    on_grid = (W * targets**2).sum(axis=1)[:, None] - 2 * (W * targets) @ lengths.T
    on_grid += W @ (lengths**2).T
    found = terms(D, cdist(model.transform(X[120:920]), Y), loss).sum(axis=1)
    assert (found > 1.02 * on_grid.min(axis=1)).sum() <= 1


@given(
    st.integers(1, 12),
    st.integers(0, 2),
    st.sampled_from(LOSSES),
    st.sampled_from([0, 1e-9]),
    st.floats(0.05, 30),
    st.integers(0, 99),
)
@example(6, 1, "stress", 0, 0.0625, 4)
@example(2, 1, "stress", 0, 13.0, 0)
def test_an_object_leaves_flat_anchors(n_anchors, rank, loss, thickness, height, seed):
    rng = np.random.default_rng(seed)
    points = np.zeros((n_anchors + 1, 3))
    points[:, :rank] = rng.normal(size=(n_anchors + 1, rank))
    points[:, 2] = thickness * rng.normal(size=n_anchors + 1)
    points[-1, 2] = height
    points = points @ np.linalg.qr(rng.normal(size=(3, 3)))[0]
    D = cdist(points[-1:], points[:-1])
    Y = in_numpy(anchors_at(points[:-1], loss)).place(D.copy())
    assert_allclose(cdist(Y, points[:-1]), D, rtol=1e-4)


@pytest.mark.parametrize(
    "model",
    [StressMDS(), KMeansRelativeMDS(), ExtendedNLM(refine=True)],
    ids=lambda model: type(model).__name__,
)
def test_only_objects_off_a_line_leave_it(model):
    model.set_params(random_state=0).fit(np.c_[np.arange(10.0), np.zeros(10)])
    off, on = model.transform([[4, 3.0], [4.5, 0]])
    assert np.linalg.norm(off - model.embedding_[4]) == pytest.approx(3)
    assert on[1] == 0


def test_remoteness_is_the_mean_distance_from_the_others():
    D = pdist(naive.cloud(20))
    found = remoteness(TableSpace(D), np.arange(20), 2.0)
    assert found == pytest.approx(squareform(D).sum(axis=1) / 19 / 2)


@pytest.mark.parametrize("seed", range(3))
def test_new_objects_spread_out_although_one_fitted_object_is_the_nearest_to_most(seed):
    X = np.random.default_rng(seed).normal(size=(800, 2000))
    X[0] *= 0.9
    model = StressMDS(random_state=seed).fit(X[:400])
    assert (cdist(X[400:], X[:400]).argmin(axis=1) == 0).mean() > 0.5
    assert stress(X[400:], model.transform(X[400:])) < 1.06 * model.stress_


def test_a_row_with_few_distances_is_not_mirrored(rng):
    X = rng.random((160, 2))
    model = StressMDS(metric="precomputed", random_state=0).fit(pdist(X[:100]))
    D = cdist(X[100:], X[:100])
    gappy = np.where(rng.random(D.shape).argsort(axis=1) < 4, D, np.nan)
    assert_allclose(cdist(model.transform(gappy), model.embedding_), D, atol=1e-4)
    assert_array_equal(model.transform(squareform(pdist(X[:100]))), model.embedding_)
