"""Non-metric scaling, and what tells a user whether to trust it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist, squareform
from scipy.stats import skew

from fastmap import SammonNLM, StressMDS, metrics
from fastmap._losses import ranks
from fastmap._runtime import small
from tests import data, naive

VEGAN = {
    "dune": (0.1183186, 0.0722692),
    "varespec": (0.1000211, 0.0697898),
    "BCI": (0.1741506, 0.1077215),
    "sipoo": (0.1239698, 0.0804586),
}
COLLAPSED = "collapsed into a few points"


def nmds(k=2, **params):
    return StressMDS(
        k, **{"metric": "braycurtis", "metric_mds": False, "random_state": 0, **params}
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("k", [2, 3])
@pytest.mark.parametrize("name", VEGAN)
def test_defaults_reach_vegans_best_stress(name, k):
    X, metric = data.sites(name), "jaccard" if name == "sipoo" else "braycurtis"
    found = np.array([nmds(k, metric=metric, random_state=s).fit(X).stress_ for s in range(10)])
    assert (np.abs(found / VEGAN[name][k - 2] - 1) < 1e-3).sum() >= 9


def test_point_stress_is_vegans_goodness():
    X = data.sites("varespec")
    Y = nmds(tol=1e-9).fit_transform(X)
    shares = metrics.point_stress(X, Y, metric="braycurtis", metric_mds=False)
    worst = pd.Series(np.sqrt(shares), X.index).nlargest(3)
    assert list(worst.index) == [21, 24, 18]
    assert_allclose(worst, [0.02891, 0.02548, 0.02528], atol=1e-5)
    assert shares.sum() == pytest.approx(VEGAN["varespec"][0] ** 2, rel=1e-5)


@given(st.lists(st.floats(0, 1e6, width=32), min_size=1, max_size=40), st.integers(1, 40))
def test_codes_keep_the_order_and_decode_to_the_distances(values, n_known):
    D = np.sort(values)
    knots = ranks.choose_knots(np.array(values[:n_known]))
    codes = ranks.encode(D, knots)
    assert (np.diff(codes.astype(int)) >= 0).all()
    assert_array_equal(np.isin(codes, ranks.encode(knots, knots)), np.isin(D, knots))
    low, high = np.empty((2, len(D)))
    ranks.decode(codes, {"knots": knots, "floors": knots, "ceilings": knots}, low, high)
    near = 10 * knots[-1] >= D
    assert_allclose(low[near], D[near], atol=1e-4 * knots[-1])
    assert_array_equal(low, high)


@pytest.mark.parametrize("metric", ["euclidean", "chebyshev"])
@pytest.mark.parametrize("n", [30, 800])
def test_the_measure_is_that_of_sorting(metric, n, rng):
    X, Y = rng.integers(6, size=(n, 8)), rng.normal(size=(n, 2))
    Y += X[:, :2]
    exact = naive.kruskal(pdist(X, metric), Y)
    assert metrics.stress(X, Y, metric=metric, metric_mds=False) == pytest.approx(exact, rel=1e-7)
    sample = {"metric": metric, "metric_mds": False, "max_pairs": 50_000, "random_state": 0}
    assert metrics.stress(X, Y, **sample) == pytest.approx(exact, rel=0.02)
    assert metrics.point_stress(X, Y, **sample).sum() == pytest.approx(exact**2, rel=0.04)


@pytest.mark.parametrize("metric", ["euclidean", "chebyshev"])
@pytest.mark.parametrize("weighted", [False, True])
def test_taking_turns_ends_in_a_minimum_of_exact_ranking(metric, weighted, monkeypatch, rng):
    X = np.rint(naive.cloud(200) * 2)
    D = pdist(X, metric)
    w = rng.random(len(D)) * (rng.random(len(D)) < 0.7) if weighted else None
    with monkeypatch.context() as patch:
        patch.setattr(small, "MAX_OBJECTS", 32)
        turns = nmds(metric=metric, init=X[:, :2]).fit(X, weights=w)
    assert turns.stress_ == pytest.approx(naive.kruskal(D, turns.embedding_, w), rel=1e-9)
    assert turns.stress_ < 0.8 * naive.kruskal(D, X[:, :2], w)
    exact = nmds(metric=metric, init=turns.embedding_).fit(X, weights=w)
    # The curve is straight between its knots, and turns stop on a noisy gain. Together
    # they leave up to 0.2%, where a wrong curve or wrong weights leave several percent.
    assert turns.stress_ == pytest.approx(exact.stress_, rel=5e-3)


def test_the_exact_solver_stops_at_a_minimum(rng):
    D = pdist(rng.integers(4, size=(14, 6)), "cityblock")
    Y = nmds(metric="precomputed", tol=1e-12).fit_transform(D)
    nearby = [naive.kruskal(D, Y + 1e-3 * rng.normal(size=Y.shape)) for _ in range(200)]
    assert min(nearby) > naive.kruskal(D, Y)


@pytest.mark.parametrize("metric", ["euclidean", "chebyshev"])
def test_many_objects_get_a_map_as_good_as_few_and_an_estimate(metric):
    X = np.rint(naive.cloud(12_000, 6) * 2)
    model, few = nmds(metric=metric).fit(X), X[::8]
    found = naive.kruskal(pdist(few, metric), model.embedding_[::8])
    assert model.stress_is_estimate_
    assert model.stress_ == pytest.approx(found, rel=0.05)
    assert found < 1.02 * nmds(metric=metric).fit(few).stress_
    assert_allclose(model.transform(few), model.embedding_[::8], atol=0.02)


@pytest.mark.parametrize(("n", "seeds"), [(80, 8), (600, 2)])
def test_long_gradients_are_not_twisted(n, seeds):
    for seed in range(seeds):
        sites, X = naive.long_gradient(n, seed)
        assert (pdist(X, "braycurtis") == 1).mean() > 0.4
        found = nmds(random_state=seed, n_init=1).fit(X).stress_
        assert found < 1.02 * nmds(init=sites).fit(X).stress_


@pytest.mark.parametrize("n_far", [1, 400])
@pytest.mark.parametrize("has_gap", [False, True])
def test_how_far_the_farthest_pairs_are_does_not_matter(n_far, has_gap, rng):
    D = pdist(rng.normal(size=(400, 3)))
    far, longest = rng.choice(len(D) - 1, n_far, replace=False), D.max()
    D[-1] = np.nan if has_gap else D[-1]
    found = []
    for distance in 1.1 * longest, 1e9:
        D[far] = distance
        found.append(nmds(metric="precomputed").fit(D).stress_)
    assert found[1] == pytest.approx(found[0], rel=0.02)  # The starts differ, and so the minima.


def counts(n, seed):
    return np.random.default_rng(seed).poisson(2, size=(n, 12))


@pytest.mark.parametrize("n", [20, 150, 700])
def test_a_collapsed_map_warns_and_names_the_cause(n):
    lonely = pd.DataFrame(np.pad(counts(n, 0), (0, 1)), [*map(str, range(n)), "pond"])
    lonely.iloc[-1, -1] = 3
    with pytest.warns(UserWarning, match=rf"{COLLAPSED}.*row {n} \('pond'\)"):
        nmds().fit(lonely)
    apart = np.block([[counts(n, 0), 0 * counts(n, 0)], [0 * counts(n, 1), counts(n, 1)]])
    with pytest.warns(UserWarning, match=f"{COLLAPSED}.*2 groups"):
        nmds().fit(apart)


@pytest.mark.parametrize("power", [0.3, 1, 3])
@pytest.mark.parametrize("gap", [0, 30, 1000])
@pytest.mark.filterwarnings("error")
def test_data_that_truly_fits_does_not_warn(power, gap, rng):
    X = rng.normal(size=(40, 2)) + gap * (np.arange(40) % 2)[:, None]
    model = nmds(metric="precomputed", init=X).fit(pdist(X) ** power)
    assert model.stress_ < 1e-3
    nmds(metric="euclidean").fit(np.repeat(X, 2, axis=0))


@pytest.mark.parametrize("model", [nmds(), StressMDS(), SammonNLM()], ids=repr)
def test_stress_by_start(model):
    X = counts(20, 0)
    by_start = model.set_params(random_state=0, n_init="auto").fit(X).stress_by_start_
    assert len(by_start) > 5
    assert by_start.min() == model.stress_ < by_start.max()
    assert model.set_params(n_init=1).fit(X).stress_ == pytest.approx(by_start[0], rel=1e-4)
    assert len(model.set_params(n_init=3).fit(X).stress_by_start_) == 3
    assert len(model.set_params(n_init="auto").fit(counts(600, 0)).stress_by_start_) == 1
    assert len(type(model)(init=X[:, :2]).fit(X).stress_by_start_) == 1
    with pytest.raises(ValueError, match="'auto' or an integer"):
        model.set_params(n_init="many").fit(X)


@pytest.mark.parametrize(("kind", "n"), [(StressMDS, 60), (SammonNLM, 60), (StressMDS, 11_000)])
def test_a_named_start_gives_principal_axes_with_fixed_signs(kind, n, rng):
    X = rng.exponential(size=(n, 3)) * [3, 1.5, 0.1] @ np.linalg.qr(rng.normal(size=(3, 3)))[0]
    first, second = (kind(init="random", random_state=s).fit_transform(X) for s in (0, 1))
    variances = np.cov(first.T)
    assert abs(variances[0, 1]) < 1e-9 < variances[0, 0] - variances[1, 1]
    assert (skew(first) > 0).all()
    assert np.abs(first - second).mean() < 0.02
    turned = first @ [[0.6, 0.8], [0.8, -0.6]]
    assert np.abs(kind(init=turned, random_state=0).fit_transform(X) - turned).mean() < 0.1


def test_new_sites_that_share_nothing_with_most_land_in_their_place():
    sites, X = naive.long_gradient(340, 0)
    model = nmds().fit(X[:300])
    on_map = cdist(model.transform(X[300:]), model.embedding_)
    assert np.corrcoef(on_map.ravel(), cdist(sites[300:], sites[:300]).ravel())[0, 1] > 0.98
    assert squareform(pdist(X, "braycurtis"))[300:].mean() > 0.8
