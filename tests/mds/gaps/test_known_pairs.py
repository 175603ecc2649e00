"""Fitting a list of known pairs, and placing new objects by theirs."""

import pickle
import tracemalloc
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import approx_fprime, minimize
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist, squareform
from sklearn.exceptions import ConvergenceWarning
from sklearn.neighbors import NearestNeighbors

from fastmap import SammonNLM, StressMDS, metrics
from fastmap._losses import LOSSES
from fastmap._mds.gaps import objective
from fastmap._mds.gaps.objective import ListLoss, RankLoss
from fastmap._mds.gaps.pairs import count_known_pairs, list_known_pairs
from fastmap._runtime import small
from fastmap._spaces.table_checks import read_distances, read_weights
from tests import naive
from tests.process import run_python

from . import fields

mds = partial(StressMDS, metric="precomputed", random_state=0)
MODELS = {
    "stress": (mds, metrics.stress),
    "sstress": (partial(mds, loss="sstress"), metrics.sstress),
    "kamada_kawai": (partial(mds, loss="kamada_kawai"), metrics.kamada_kawai_stress),
    "sammon": (partial(mds, loss="sammon"), metrics.sammon_stress),
    "ranks": (partial(mds, metric_mds=False), partial(metrics.stress, metric_mds=False)),
}


def assert_as_good_as_from_the_truth(X, table):
    k = X.shape[1]
    from_truth = fields.error(X, mds(k, init=X).fit_transform(table))
    assert fields.error(X, mds(k).fit_transform(table)) < 2 * from_truth + 1e-7


@pytest.mark.parametrize("noise", [0, 0.01, 0.05])
@pytest.mark.parametrize(
    "field", [fields.square, fields.letter_c, fields.ring, fields.spiral, fields.letter_s]
)
def test_near_pairs_give_the_field_its_shape(field, noise, rng):
    X = field(500, rng)
    assert_as_good_as_from_the_truth(X, fields.near_pairs(X, 12, noise, rng))


def test_near_pairs_in_three_dimensions(rng):
    X = fields.bent_solid(500, rng)
    assert_as_good_as_from_the_truth(X, fields.near_pairs(X, 18, 0.01, rng))


def test_near_pairs_of_which_most_are_lost(rng):
    X = fields.letter_s(800, rng)
    near = KDTree(X).query_pairs(0.11, output_type="ndarray")
    kept = near[rng.random(len(near)) < 0.45]
    assert_as_good_as_from_the_truth(X, fields.measured(X, *kept.T, 0.01, rng))


@pytest.mark.parametrize("distort", [np.log1p, lambda D: D**3])
def test_the_order_of_near_pairs_is_enough(distort, rng):
    X = fields.letter_c(400, rng)
    table = fields.near_pairs(X, 14, 0.01, rng)
    table.data = distort(1000 * table.data)
    assert fields.error(X, mds(metric_mds=False).fit_transform(table)) < 0.02


@pytest.mark.parametrize(("field", "n", "seed"), [(fields.spiral, 500, 7), (fields.ring, 300, 15)])
def test_a_fold_that_the_patches_leave_is_mended(field, n, seed):
    rng = np.random.default_rng(seed)
    X = field(n, rng)
    assert_as_good_as_from_the_truth(X, fields.near_pairs(X, 12, 0, rng))


@pytest.mark.parametrize("n", [200, 1000])
def test_thirty_random_pairs_an_object_recover_an_exact_map(n, rng):
    X = fields.letter_c(n, rng)
    assert fields.error(X, mds().fit_transform(fields.random_pairs(X, 30, 0, rng))) < 1e-6


def test_nan_and_zero_weights_give_the_map_that_a_sparse_table_gives(rng):
    table = fields.near_pairs(fields.letter_c(350, rng), 12, 0.02, rng)
    dense = fields.with_nan(table)
    expected = mds().fit_transform(table)
    assert_array_equal(mds().fit_transform(dense), expected)
    assert_array_equal(mds().fit_transform(squareform(dense, checks=False)), expected)
    for weights in 1.0 * ~np.isnan(dense), table.astype(bool):
        found = mds().fit_transform(np.nan_to_num(dense, nan=7.0), weights=weights)
        assert_array_equal(found, expected)


def test_sammons_map_takes_sparse_weights_for_rows(rng):
    X = fields.letter_c(200, rng)
    weights = fields.near_pairs(X, 12, 0, rng).astype(bool)
    assert fields.error(X, SammonNLM(random_state=0).fit_transform(X, weights=weights)) < 1e-6


def test_the_list_holds_the_pairs_that_are_known_and_weigh_something(rng):
    D = np.where(rng.random(435) < 0.5, np.nan, rng.random(435))
    W = rng.integers(3, size=435).astype(float)
    is_known = ~np.isnan(D) & (W > 0)
    space = read_distances(D, True)
    for given in W, sparse.csr_array(squareform(W)):
        weights = read_weights(given, space)
        pairs = list_known_pairs(space, weights)
        assert count_known_pairs(space, weights) == is_known.sum()
        assert_array_equal([pairs.left, pairs.right], np.array(np.triu_indices(30, 1))[:, is_known])
        assert_array_equal([pairs.D, pairs.W], [D[is_known], W[is_known]])


@pytest.mark.parametrize("max_small", [300, 0], ids=["numpy", "compiled"])
@pytest.mark.parametrize("name", ["stress", "sstress", "sammon", "ranks"])
def test_the_loss_and_its_gradient_match_the_formula(name, max_small, rng, monkeypatch):
    D = np.where(rng.random(780) < 0.5, np.nan, pdist(naive.cloud(40)))
    W = rng.random(780)
    space = read_distances(D, True)
    pairs = list_known_pairs(space, read_weights(W, space))
    monkeypatch.setattr(small, "MAX_OBJECTS", max_small)
    listed = RankLoss(pairs) if name == "ranks" else ListLoss(pairs, LOSSES[name]())
    Y = rng.normal(size=(40, 2))
    loss, gradient = listed.evaluate(Y)
    if name == "ranks":
        expected = metrics.stress(D, Y, metric="precomputed", weights=W, metric_mds=False)
    else:
        expected = naive.stress(D, Y, name, W)
    assert listed.loss.measure(loss) == pytest.approx(expected)
    numeric = approx_fprime(Y.ravel(), lambda y: listed.evaluate(y.reshape(-1, 2))[0])
    assert_allclose(2 * gradient.ravel(), numeric, atol=1e-6)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("draw", [fields.near_pairs, fields.random_pairs])
def test_every_loss_with_weights_is_lowered_reported_and_placed_by(name, draw, rng):
    make, measure = MODELS[name]
    X = fields.square(150, rng)
    table = draw(X, 16, 0.03, rng)
    weights = table.copy()
    weights.data = 0.5 + rng.random(table.nnz)
    measure = partial(measure, table, metric="precomputed", weights=weights)
    model = make().fit(table, weights=weights)
    assert model.stress_ == pytest.approx(measure(model.embedding_))
    assert model.stress_ <= 1.01 * make(init=X).fit(table, weights=weights).stress_ < measure(X)

    new = 0.2 + 0.6 * rng.random((20, 2))
    rows = NearestNeighbors(n_neighbors=10).fit(X).kneighbors_graph(new, mode="distance")
    model = pickle.loads(pickle.dumps(model))
    places = model.transform(rows)
    assert fields.error(np.r_[X, new], np.r_[model.embedding_, places]) < 0.05
    assert_allclose(model.transform(rows[[3]]), places[[3]], atol=1e-8)
    assert_array_equal(model.transform(table), model.embedding_)
    stored = rows.tocoo()
    if name == "stress":
        d = cdist(places, model.embedding_)[stored.row, stored.col]
        expected = np.linalg.norm(d - stored.data) / np.linalg.norm(stored.data)
        assert -model.score(rows) == pytest.approx(expected)
    if draw is fields.near_pairs:  # Then the new pairs are like the fitted ones, but exact.
        assert 0 < -model.score(rows) < 2 * model.stress_


def test_a_new_object_reaches_its_lowest_minimum(rng):
    X = fields.square(100, rng)
    model = mds().fit(fields.near_pairs(X, 12, 0, rng))
    partners = np.array([rng.choice(100, 4, replace=False) for _ in range(25)])
    D = np.linalg.norm(rng.normal(size=(25, 1, 2)) - X[partners], axis=2)
    D *= rng.lognormal(0, 0.1, D.shape)
    rows = sparse.csr_array((D.ravel(), partners.ravel(), 4 * np.arange(26)), (25, 100))
    for place, anchors, ranges in zip(
        model.transform(rows), model.embedding_[partners], D, strict=True
    ):

        def loss(y, anchors=anchors, ranges=ranges):
            return np.sum((np.linalg.norm(anchors - y, axis=1) - ranges) ** 2)

        starts = 2 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
        assert loss(place) <= min(minimize(loss, start).fun for start in starts) + 1e-9
    with pytest.raises(ValueError, match="Row 25 has no known distance"):
        model.transform(sparse.vstack([rows, sparse.csr_array((1, 100))]))


@pytest.mark.parametrize("name", ["stress", "sammon", "ranks"])
@pytest.mark.parametrize("n_fixed", [4, 230])
def test_fixed_objects_stay_and_give_the_others_their_places(name, n_fixed, rng):
    X = fields.square(250, rng) * 80 + [5e5, 4e6]
    table = fields.near_pairs(X, 14, 0, rng)
    if name == "ranks":
        table = table / 1000  # Only the order counts, so the units may differ.
    fixed = np.where(np.arange(250)[:, None] < n_fixed, X, np.nan)
    Y = MODELS[name][0]().fit_transform(table, fixed=fixed)
    assert_array_equal(Y[:n_fixed], X[:n_fixed])
    assert_allclose(Y, X, rtol=0, atol=0.05 if name == "ranks" else 1e-5)


def test_groups_that_only_fixed_objects_hold_together(rng):
    parts = [fields.square(n, rng) + 3 * t for t, n in enumerate([120, 60, 6, 6])]
    table = sparse.block_diag([fields.near_pairs(X, min(12, len(X) - 1), 0, rng) for X in parts])
    X = np.vstack(parts)
    fixed = np.vstack([np.where(np.arange(len(part))[:, None] < 3, part, np.nan) for part in parts])
    assert_allclose(mds().fit_transform(table, fixed=fixed), X, atol=1e-6)
    with pytest.raises(ValueError, match="4 separate groups.*objects 0 and 120"):
        mds().fit(table)
    fixed[120:180] = np.nan
    with pytest.raises(ValueError, match="connects object 120 to a fixed object"):
        mds().fit(table, fixed=fixed)


@pytest.mark.parametrize("name", ["stress", "sammon"])
def test_a_stored_zero_is_the_same_place(name, rng):
    X = fields.square(120, rng)
    X[1] = X[0]
    table = fields.near_pairs(X, 12, 0, rng)
    assert (table.data == 0).sum() == 1
    Y = MODELS[name][0]().fit_transform(table)
    assert_array_equal(Y[0], Y[1])
    table.data[:] = 0
    assert not MODELS[name][0]().fit_transform(table).any()


def test_duplicates_share_a_spot_on_a_map_that_fits_poorly(rng):
    X = naive.cloud(100)
    table = fields.with_nan(fields.random_pairs(X, 16, 0, rng))
    objects = np.r_[np.arange(100), 0, 1, 2]
    Y = mds().fit_transform(table[np.ix_(objects, objects)])
    assert_array_equal(Y[100:], Y[:3])


@pytest.mark.parametrize("k", [1, 2, 5])
def test_a_chain_of_pairs_is_met_exactly(k):
    chain = sparse.diags_array(np.arange(1.0, 40), offsets=1)
    assert mds(k).fit(chain).stress_ < 1e-6


@pytest.mark.parametrize("draw", [fields.near_pairs, fields.random_pairs])
def test_units_and_threads_do_not_matter(draw, rng, monkeypatch):
    monkeypatch.setattr(objective, "_MIN_PAIRS_A_CHUNK", 1)  # So that threads share the pairs.
    table = draw(fields.letter_c(400, rng), 16, 0.02, rng)
    Y = mds(n_jobs=1).fit_transform(table)
    assert_array_equal(mds(n_jobs=2).fit_transform(table), Y)
    for unit in 1e-20, 1e20:
        assert_allclose(mds().fit_transform(table * unit) / unit, Y, atol=1e-5)


def test_several_starts_and_too_few_iterations(rng):
    table = fields.random_pairs(naive.cloud(150, 20), 20, 0, rng)
    model = mds(n_init=3).fit(table)
    assert len(model.stress_by_start_) == 3
    assert model.stress_by_start_.min() == pytest.approx(model.stress_)
    with pytest.warns(ConvergenceWarning):
        assert mds(max_iter=2).fit(table).n_iter_ == 2


def test_memory_follows_the_pairs(rng):
    X = fields.square(8000, rng)
    table = fields.random_pairs(X, 20, 0.01, rng)
    mds().fit(fields.random_pairs(X[:400], 20, 0, rng))  # So that the compiler is not measured.
    tracemalloc.start()
    model = mds().fit(table)
    model.score(table[:1000])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fields.error(X, model.embedding_) < 0.02
    assert peak < 50e6  # The table would take 512 MB, and the new rows 64 MB.


def test_a_small_list_compiles_nothing():
    code = """
        import sys
        import numpy as np
        from sklearn.neighbors import kneighbors_graph
        from fastmap import StressMDS

        for width, metric_mds in (2, True), (9, True), (2, False):
            X = np.random.default_rng(0).random((300, width))
            table = kneighbors_graph(X, 12, mode="distance")
            StressMDS(metric="precomputed", metric_mds=metric_mds).fit(table).score(table[:50])
        print("numba" in sys.modules)
    """
    assert run_python(code) == "False"
