"""StressMDS and SammonNLM."""

import pickle
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist, squareform
from scipy.stats import spearmanr
from sklearn.base import clone

from fastmap import KMeansRelativeMDS, SammonNLM, StressMDS, metrics
from tests import data, naive

BOTH = pytest.mark.parametrize(
    ("kind", "measure"), [(StressMDS, metrics.stress), (SammonNLM, metrics.sammon_stress)]
)
REAL = pytest.mark.parametrize("name", ["digits", "satimage", "abalone"])
TIGHT = {"metric": "precomputed", "tol": 1e-10, "random_state": 0}


def planar(n):
    rng = np.random.default_rng(0)
    return rng.normal(size=(n, 2)) @ rng.normal(size=(2, 10))


@pytest.mark.parametrize(
    ("name", "params", "published"),
    [
        ("ekman", {}, 0.0172132),
        ("morse", {}, 0.0899492),
        ("gruijter", {}, 0.0446034),
        ("gruijter", {"n_init": 50}, 0.0444297),
        ("ekman", {"metric_mds": False}, 0.0005337),
        ("morse", {"metric_mds": False}, 0.0326557),
    ],
)
def test_de_leeuws_results(name, params, published):
    D = data.matrix(name)
    Y = StressMDS(**TIGHT, **params).fit_transform(D)
    found = metrics.stress(D, Y, metric="precomputed", metric_mds=params.get("metric_mds", True))
    assert 0.98 * published < round(found**2, 7) <= published


def test_published_sammon_errors():
    D = data.matrix("morse")
    assert (
        0.09
        < round(naive.stress(squareform(D), SammonNLM(**TIGHT).fit_transform(D), "sammon"), 7)
        <= 0.0977124
    )


def test_carlottos_cube():
    cube = list(product([0, 1], repeat=3))
    assert (
        round(naive.stress(pdist(cube), SammonNLM(random_state=0).fit_transform(cube), "sammon"), 3)
        == 0.062
    )


@pytest.mark.parametrize(
    ("name", "published", "pinned"), [("satimage", 8.15e-3, 8.15e-3), ("abalone", 1.04e-4, 6.9e-5)]
)
def test_nauds_sstress(name, published, pinned):
    """Naud's abalone map is a local minimum; the lower limit only pins today's result."""
    X = data.table(name)
    Y = StressMDS(loss="sstress", random_state=0).fit_transform(X)
    found = float(f"{naive.stress(pdist(X), Y, 'sstress'):.2e}")
    assert found <= published
    assert found <= pinned


@pytest.mark.parametrize("n", [60, 700])
@pytest.mark.parametrize("init", ["classical", "fastmap"])
@pytest.mark.parametrize("missing", [0, 0.3])
def test_planar_points_are_recovered(n, init, missing, rng):
    D = pdist(planar(n))
    known = np.where(rng.random(len(D)) < missing, np.nan, D)
    model = StressMDS(metric="precomputed", init=init, random_state=0).fit(known)
    assert naive.stress(D, model.embedding_) < 1e-6
    assert_allclose(model.transform(squareform(known)), model.embedding_)


@BOTH
@pytest.mark.parametrize("params", [{}, {"init": "random"}, {"solver": "sampled"}])
def test_planar_vectors_are_recovered_and_new_ones_placed_exactly(kind, measure, params):
    X = planar(500)
    model = kind(random_state=0, **params).fit(X[:400])
    assert metrics.stress(X, model.transform(X)) < 1e-6


@pytest.mark.parametrize(
    "params",
    [{}, {"init": "fastmap"}, {"init": "random"}, {"solver": "sampled"}, {"metric_mds": False}],
)
def test_a_pair_of_weight_zero_influences_nothing(params, rng):
    D = pdist(naive.cloud(260 if "solver" in params else 50))
    w = rng.uniform(0.5, 2, len(D)) * (rng.random(len(D)) < 0.7)
    model = StressMDS(metric="precomputed", random_state=0, **params)
    expected = model.fit_transform(D, weights=w)
    assert_array_equal(model.fit_transform(np.where(w > 0, D, 1e6), weights=w), expected)
    assert_array_equal(
        model.fit_transform(np.where(w > 0, D, np.nan), weights=squareform(w)), expected
    )
    if model.metric_mds:
        assert model.stress_ == pytest.approx(naive.stress(D, expected, weights=w), rel=1e-6)


def test_weights_of_one_over_distance_give_sammons_map():
    X = naive.cloud()
    with np.errstate(divide="ignore"):
        weighted = StressMDS(random_state=0).fit(X, weights=1e-30 / naive.distance_matrix(X))
    assert weighted.stress_**2 == pytest.approx(SammonNLM(random_state=0).fit(X).stress_, rel=0.01)


def test_pairs_that_do_not_connect_are_refused():
    X, w = naive.cloud(6), np.ones((6, 6))
    w[:3, 3:] = w[3:, :3] = 0
    with pytest.raises(ValueError, match="2 separate groups.*objects 0 and 3"):
        StressMDS().fit(X, weights=w)
    w[4] = w[:, 4] = 0
    with pytest.raises(ValueError, match="Object 4 has no known pair"):
        StressMDS(metric="precomputed").fit(np.where(w, naive.distance_matrix(X), np.nan))
    for weights, message in (
        (np.ones(6), "shape"),
        (-np.ones(15), "Negative"),
        (np.tri(6), "symmetric"),
    ):
        with pytest.raises(ValueError, match=message):
            StressMDS().fit(X, weights=weights)


def test_new_objects_may_have_missing_distances(rng):
    X = planar(70)
    model = StressMDS(metric="precomputed").fit(pdist(X[:60]))
    D = np.where(rng.random((10, 60)) < 0.5, np.nan, cdist(X[60:], X[:60]))
    assert_allclose(cdist(model.transform(D), model.embedding_), cdist(X[60:], X[:60]), atol=1e-5)
    D[3] = np.nan
    with pytest.raises(ValueError, match="Row 3 has no known distance"):
        model.transform(D)


def test_nonmetric_scaling_undoes_a_monotone_distortion():
    X = planar(90)
    model = StressMDS(metric="precomputed", metric_mds=False, random_state=0).fit(
        pdist(X[:70]) ** 3
    )
    assert model.stress_ < 1e-3
    new = model.transform(cdist(X[70:], X[:70]) ** 3)
    assert spearmanr(pdist(new), pdist(X[70:])).statistic > 0.999


@pytest.mark.parametrize("other", [{"loss": "sstress"}, {"loss": "kamada_kawai"}])
def test_impossible_combinations_are_refused_by_name(other):
    ((name, value),) = other.items()
    with pytest.raises(ValueError, match=f"metric_mds=False.*{name}='{value}'"):
        StressMDS(metric_mds=False, **other).fit(naive.cloud())


@REAL
@BOTH
def test_sampled_is_within_half_a_percent_of_exact(name, kind, measure):
    X = data.table(name)
    exact, sampled = (kind(solver=solver, random_state=0).fit(X) for solver in ("exact", "sampled"))
    assert exact.stress_ == pytest.approx(measure(X, exact.embedding_), rel=1e-6)
    assert measure(X, sampled.embedding_) <= 1.005 * exact.stress_


def test_heavy_tails_converge():
    """The limit only pins today's result."""
    X = data.table("shuttle")
    model = StressMDS(random_state=0).fit(X)
    found = metrics.stress(X, model.embedding_)
    assert found <= 0.097
    assert model.stress_is_estimate_
    assert model.stress_ == pytest.approx(found, rel=0.05)


@REAL
@BOTH
def test_held_out_rows_are_placed_as_well_as_fitted_ones(name, kind, measure):
    X = data.table(name)
    placed = kind(random_state=0).fit(X[::2]).transform(X[1::2])
    assert measure(X[1::2], placed) <= 1.03 * kind(random_state=0).fit(X[1::2]).stress_


def test_a_large_fit_without_structure_is_not_dragged_by_its_anchors(rng):
    """The limit only pins today's result."""
    X = rng.normal(size=(13_000, 30))
    for seed in range(3):
        assert metrics.stress(X, StressMDS(random_state=seed).fit_transform(X)) < 0.389


@pytest.mark.parametrize(
    ("solver", "n"),
    [("exact", 40), ("exact", 500), ("sampled", 500), ("newton", 40), ("auto", 6000)],
)
@pytest.mark.parametrize("gap", [1e-13, 1e-7, 1e-4])
def test_near_duplicates_do_not_spoil_sammons_map(solver, n, gap, rng):
    X = naive.cloud(n)
    doubled = np.vstack([X, X + gap * rng.normal(size=X.shape)])
    found = metrics.sammon_stress(
        doubled, SammonNLM(solver=solver, random_state=0).fit_transform(doubled)
    )
    assert found < 1.05 * SammonNLM(solver=solver, random_state=0).fit(X).stress_


@BOTH
@pytest.mark.parametrize("solver", ["exact", "sampled"])
def test_duplicates_count_by_their_number(kind, measure, solver):
    X = naive.cloud(300)
    X = np.vstack([X, np.repeat(X[:3], 200, axis=0)])
    model = kind(solver=solver, random_state=0).fit(X)
    assert model.stress_ == pytest.approx(measure(X, model.embedding_), rel=1e-6)
    assert model.stress_ < 0.9 * measure(X, kind(random_state=0).fit(X[:300]).transform(X))


@pytest.mark.parametrize(
    "model",
    [StressMDS(), StressMDS(init="fastmap"), StressMDS(metric_mds=False), SammonNLM()],
    ids=repr,
)
def test_twins_get_places_of_their_own(model):
    X = np.eye(900)  # Categories that each occur once.
    Y = clone(model).set_params(random_state=0).fit_transform(X)
    assert pdist(Y).min() > 1e-5


@pytest.mark.parametrize("solver", ["exact", "newton"])
def test_twins_part_from_a_users_start_whatever_the_seed(solver):
    X, start = np.eye(40), np.zeros((40, 2))
    start[:3] = [[1, 0], [0, 1], [-1, 0]]
    a, b = (SammonNLM(solver=solver, init=start, random_state=seed).fit(X) for seed in (0, 1))
    assert a.stress_ < 1.05 * SammonNLM(random_state=0).fit(X).stress_
    assert_array_equal(a.embedding_, b.embedding_)


@BOTH
def test_starts(kind, measure, rng):
    X = rng.normal(size=(25, 8))
    once, often = (kind(n_init=n, random_state=0).fit(X) for n in (1, 20))
    assert often.stress_ < once.stress_
    again = kind(init=often.embedding_).fit(X)
    assert again.stress_ <= often.stress_ * (1 + 1e-9)
    assert_allclose(again.embedding_, often.embedding_, atol=0.05)
    for init, message in (
        (X, "shape"),
        (np.zeros((25, 2)), "one place"),
        (X[:, :2] * np.nan, "NaN"),
    ):
        with pytest.raises(ValueError, match=message):
            kind(init=init).fit(X)


@BOTH
@pytest.mark.parametrize("k", [1, 3, 6])
def test_any_number_of_components(kind, measure, k):
    X = naive.cloud(300, 12)
    exact, sampled = (kind(k, solver=s, random_state=0).fit(X) for s in ("exact", "sampled"))
    assert exact.stress_ == pytest.approx(measure(X, exact.embedding_), rel=1e-5)
    assert max(exact.stress_, sampled.stress_) < measure(X, X[:, :k])
    assert exact.transform(X + 0.01).shape == (300, k)


def test_exact_pays_for_each_costly_distance_once():
    metric = naive.Counted()
    assert not StressMDS(metric=metric).fit(naive.cloud(80)).stress_is_estimate_
    assert metric.calls == 80 * 79 // 2 + 1  # One call shows that it is no similarity.


def test_the_cost_of_transform_stops_growing():
    sizes = []
    for n in 11_000, 33_000:
        model = StressMDS(random_state=0).fit(naive.cloud(n))
        sizes.append(len(pickle.dumps(model)) - model.embedding_.nbytes)
    assert sizes[1] < 1.01 * sizes[0] < 200_000


@pytest.mark.parametrize("kind", [StressMDS, SammonNLM])
def test_scikit_learns_spellings_are_taken_or_explained(kind):
    X = naive.cloud(20)
    expected = kind(random_state=0).fit_transform(X)
    assert_array_equal(kind(init="classical_mds", random_state=0).fit_transform(X), expected)
    with pytest.raises(TypeError, match="metric_mds=False"):
        kind(metric=False).fit(X)


@pytest.mark.parametrize("k", [1, 4])
@pytest.mark.parametrize("far", [1e6, 1e9, 1e15])
def test_one_huge_distance_in_a_table(far, k):
    """The best map puts that pair on a line, with the other 14 objects half-way."""
    D = np.ones(120)
    D[0] = far
    options = {"metric": "precomputed", "n_init": 1, "random_state": 0}
    assert StressMDS(k, loss="sstress", **options).fit(D).stress_ == pytest.approx(7 / 11, rel=1e-3)
    assert StressMDS(k, **options).fit(D).stress_ == pytest.approx(np.sqrt(7 / 8), rel=1e-3)


def test_a_distance_that_the_centre_does_not_show_sets_the_unit():
    model = KMeansRelativeMDS(metric="precomputed", loss="sstress", random_state=0)
    assert np.isfinite(model.fit_transform([3e-20, 0, 1e20, 0, 0, 0])).all()
