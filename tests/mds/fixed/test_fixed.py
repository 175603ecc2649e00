"""Holding some objects at given places."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import minimize
from scipy.spatial.distance import pdist, squareform
from sklearn.base import clone

from fastmap import SammonNLM, StressMDS, metrics
from tests import naive

FAR_AWAY = np.array([4e5, -7e6])


def only(rows, places):
    fixed = np.full(places.shape, np.nan)
    fixed[rows] = places[rows]
    return fixed


@pytest.mark.parametrize(
    ("model", "n"),
    [
        *((StressMDS(loss=loss), 40) for loss in ("stress", "sstress", "kamada_kawai")),
        *((SammonNLM(), n) for n in (40, 400)),
        (SammonNLM(solver="newton", tol=1e-9), 40),
        *((StressMDS(), n) for n in (400, 10_500)),
        (StressMDS(solver="sampled"), 400),
    ],
    ids=repr,
)
def test_three_beacons_give_every_object_its_true_place(model, n, rng):
    places = 100 * rng.random((n, 2)) + FAR_AWAY
    X = (places - FAR_AWAY) @ np.linalg.qr(rng.normal(size=(5, 2)))[0].T
    model = clone(model).set_params(random_state=0).fit(X, fixed=only([3, 7, 11], places))
    assert_array_equal(model.embedding_[[3, 7, 11]], places[[3, 7, 11]])
    assert_allclose(model.embedding_, places, atol=0.01, rtol=0)
    assert_allclose(model.transform(X[:20] * (1 + 1e-5)), places[:20], atol=0.01, rtol=0)


@pytest.mark.parametrize("n", [40, 400])
def test_ranks_take_their_size_from_the_fixed_places(n, rng):
    places = 1e4 * rng.random((n + 5, 2))
    D = squareform(np.sqrt(pdist(places)) / 100)
    model = StressMDS(metric="precomputed", metric_mds=False, random_state=0)
    Y = model.fit_transform(D[:n, :n], fixed=only(range(5), places[:n]))
    assert_array_equal(Y[:5], places[:5])
    assert_allclose(Y, places[:n], atol=200)
    assert_allclose(model.transform(D[n:, :n]), places[n:], atol=300)


@pytest.mark.parametrize("loss", ["stress", "sammon", "sstress"])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_free_objects_end_at_a_minimum_among_fixed_ones_that_fit_badly(loss, weighted, rng):
    X = naive.cloud(14)
    places = rng.normal(size=(14, 2))
    w = rng.uniform(0.5, 2, 91) if weighted else None
    model = StressMDS(loss=loss, tol=1e-10, random_state=0)
    Y = model.fit_transform(X, weights=w, fixed=only(range(6), places))

    def stress_of(free):
        return naive.stress(pdist(X), np.r_[places[:6], free.reshape(-1, 2)], loss, weights=w)

    assert_array_equal(Y[:6], places[:6])
    assert model.stress_ == pytest.approx(stress_of(Y[6:]))
    assert model.stress_ == pytest.approx(minimize(stress_of, Y[6:].ravel()).fun, rel=1e-6)


@pytest.mark.parametrize(
    ("n_old", "n", "params"),
    [
        (50, 70, {}),
        (20, 70, {"loss": "sammon"}),
        (50, 70, {"metric_mds": False}),
        (500, 700, {}),
        (500, 700, {"metric_mds": False}),
        (10_200, 10_500, {}),
    ],
)
def test_adding_to_an_earlier_map_has_no_more_stress_than_transform(n_old, n, params):
    X = naive.cloud(n, 8)
    old = StressMDS(random_state=0, **params).fit(X[:n_old])
    placed = np.r_[old.embedding_, old.transform(X[n_old:])]
    Y = clone(old).fit_transform(X, fixed=pd.DataFrame(old.embedding_))

    def measure(Y):
        if "loss" in params:
            return metrics.sammon_stress(X, Y)
        return metrics.stress(X, Y, **params)

    assert_array_equal(Y[:n_old], old.embedding_)
    assert measure(Y) <= measure(placed)


@pytest.mark.parametrize(("side", "solver"), [(6, "auto"), (20, "auto"), (20, "sampled")])
def test_new_nodes_join_a_drawing(side, solver):
    graph = sparse.block_diag([naive.grid(side, side), naive.grid(2, 3)], "csr")
    graph.eliminate_zeros()
    model = StressMDS(metric="shortest_path", loss="kamada_kawai", solver=solver, random_state=0)
    drawing = model.fit_transform(graph) @ [[0.6, 0.8], [0.8, -0.6]] + 50
    n_old = side * (side - 2)
    Y = model.fit_transform(graph, fixed=only(range(n_old), drawing))
    assert_array_equal(Y[:n_old], drawing[:n_old])
    assert_allclose(Y[: side**2], drawing[: side**2], atol=0.3)
    assert pdist(Y).min() > 0.3


def test_beacons_need_no_distances_among_themselves(rng):
    places = rng.random((30, 2))
    D = squareform(pdist(places))
    D[:4, :4] = np.where(np.eye(4), 0, np.nan)
    Y = StressMDS(metric="precomputed", random_state=0).fit_transform(
        D, fixed=only(range(4), places)
    )
    assert_allclose(Y, places, atol=1e-5)


def test_frames_and_dicts_are_matched_by_label():
    X = pd.DataFrame(naive.cloud(6), list("abcdef"))
    beacons = pd.DataFrame([[0.0, 1], [5, 1], [2, 3]], list("eac"))
    expected = np.full((6, 2), np.nan)
    expected[[4, 0, 2]] = beacons
    model = StressMDS(random_state=0)
    expected = model.fit_transform(X, fixed=expected)
    assert_array_equal(model.fit_transform(X, fixed=beacons), expected)
    assert_array_equal(model.fit_transform(X, fixed=dict(beacons.T.items())), expected)
    assert_array_equal(model.fit_transform(X, fixed=beacons.reindex(list("fedcba"))), expected)


@pytest.mark.parametrize("index", [None, [0, 1, 2, 3]])
def test_integer_labels_are_labels_too(index, rng):
    X = pd.DataFrame(naive.cloud(4), [2, 0, 3, 1])
    fixed = pd.DataFrame(rng.normal(size=(4, 2)), index)
    assert_array_equal(StressMDS().fit_transform(X, fixed=fixed), fixed.loc[X.index])


def test_none_one_or_all_may_be_fixed(rng):
    X = naive.cloud(20)
    places = rng.normal(size=(20, 2))
    model = StressMDS(random_state=0)
    free = model.fit_transform(X)
    assert_array_equal(model.fit_transform(X, fixed=only([], places)), free)
    moved = model.fit_transform(X, fixed=only([4], places))
    assert_allclose(moved, free - free[4] + places[4], atol=0.02)
    assert_array_equal(model.fit_transform(X, fixed=places), places)
    assert model.stress_ == pytest.approx(metrics.stress(X, places))


def test_a_free_duplicate_joins_a_fixed_one_and_fixed_duplicates_stay_apart(rng):
    X = naive.cloud(12)[[*range(12), 0, 1, 1]]
    places = rng.normal(size=(15, 2))
    Y = StressMDS(random_state=0).fit_transform(X, fixed=only([12, 13, 14], places))
    assert_array_equal(Y[12:], places[12:])
    assert_allclose(Y[0], places[12])


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        (np.zeros((3, 2)), r"fixed must have shape \(5, 2\)"),
        (np.zeros((5, 3)), r"Got shape \(5, 3\)"),
        ([[0, 0], [1, np.nan], *3 * [[np.nan] * 2]], "Row 1 of fixed is partly NaN"),
        ({"b": (np.inf, 0)}, "Row 'b' of fixed is partly NaN, or infinite"),
        ({"z": (0, 0)}, "fixed has a row 'z', but no object"),
        (pd.DataFrame(np.eye(2), ["a", "a"]), "repeat"),
    ],
)
def test_bad_places_are_refused_by_name(fixed, message):
    with pytest.raises(ValueError, match=message):
        SammonNLM().fit(pd.DataFrame(naive.cloud(5), list("abcde")), fixed=fixed)
