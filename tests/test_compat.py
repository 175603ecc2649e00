"""scikit-learn's MDS and smacof, on our solvers."""

import inspect
import pickle

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import isotonic_regression
from scipy.spatial.distance import pdist, squareform
from sklearn import manifold
from sklearn.datasets import load_iris
from sklearn.manifold.tests import test_mds as theirs
from sklearn.utils.estimator_checks import parametrize_with_checks

from fastmap import compat
from tests import naive

IRIS = load_iris().data
NOT_PUBLIC_BEHAVIOUR = {
    "test_normalized_stress_auto",  # It watches a private function; our own test is below.
    "test_future_warning_init_and_metric",  # We keep both spellings, so neither warns.
    "test_future_warning_n_init",
    "test_normalize_metric_warning",
}


def their_cases():
    for name, test in vars(theirs).items():
        if not name.startswith("test_") or name in NOT_PUBLIC_BEHAVIOUR:
            continue
        cases = [{}]
        for mark in getattr(test, "pytestmark", []):
            if mark.name == "parametrize":
                parameter, values = mark.args
                cases = [case | {parameter: value} for case in cases for value in values]
        for case in cases:
            yield pytest.param(test, case, id="-".join([name, *map(str, case.values())]))


@pytest.mark.parametrize(("test", "arguments"), list(their_cases()))
def test_scikit_learns_own_tests(test, arguments, monkeypatch):
    monkeypatch.setattr(theirs, "mds", compat)
    test(**arguments)


@pytest.mark.filterwarnings("ignore:.*did you mean metric")
@parametrize_with_checks([compat.MDS(), compat.MDS(metric="precomputed")])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("name", ["MDS", "smacof"])
def test_every_argument_of_scikit_learn_is_taken(name):
    ours, wanted = (inspect.signature(getattr(m, name)).parameters for m in (compat, manifold))
    assert set(wanted) <= set(ours)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("metric_mds", [True, False])
def test_both_spellings_give_one_map(metric_mds):
    D = squareform(pdist(naive.cloud(20)))
    old = compat.MDS(metric=metric_mds, dissimilarity="precomputed", random_state=0)
    new = compat.MDS(metric_mds=metric_mds, metric="precomputed", init="warn", random_state=0)
    assert_array_equal(old.fit_transform(D), new.fit_transform(D))
    assert_array_equal(old.dissimilarity_matrix_, D)
    with pytest.raises(ValueError, match="provided both `dissimilarity`"):
        compat.MDS(metric="cosine", dissimilarity="euclidean").fit(D)


@pytest.mark.parametrize("n", [40, 330])
@pytest.mark.parametrize("metric_mds", [True, False])
@pytest.mark.parametrize("normalized", [True, False, "auto"])
def test_stress_has_scikit_learns_meaning(n, metric_mds, normalized):
    X = naive.cloud(n)
    model = compat.MDS(metric=metric_mds, normalized_stress=normalized, random_state=0).fit(X)
    D = pdist(X)
    d = pdist(model.embedding_)
    if not metric_mds:
        order = np.argsort(D)
        D[order] = isotonic_regression(d[order]).x
        D /= np.sqrt(np.mean(D**2))
    expected = np.sum((D - d) ** 2)
    if normalized is True or (normalized == "auto" and not metric_mds):
        expected = np.sqrt(expected / np.sum(d**2))
    assert model.stress_ == pytest.approx(expected, rel=1e-5)
    assert_allclose(pickle.loads(pickle.dumps(model)).transform(X), model.embedding_, atol=1e-12)


@pytest.mark.parametrize("metric", [True, False])
def test_from_one_start_we_reach_scikit_learns_map_or_a_better_one(metric):
    if not metric and sklearn.__version__.startswith("1.6."):
        pytest.skip("scikit-learn's non-metric smacof is wrong before version 1.7")
    X = naive.cloud(40)
    options = {"metric": metric, "init": X[:, :2], "n_init": 1, "eps": 1e-9, "max_iter": 3000}
    options["normalized_stress"] = False
    ours, our_stress = compat.smacof(squareform(pdist(X)), **options)
    wanted, their_stress = manifold.smacof(squareform(pdist(X)), **options)
    assert our_stress < 1.01 * their_stress
    assert np.median(np.abs(ours - wanted)) < 0.05 * wanted.std()


def test_numpys_global_seed_decides_as_it_does_in_scikit_learn():
    def fit():
        return compat.MDS(max_iter=3).fit_transform(IRIS[::5])

    np.random.seed(0)  # noqa: NPY002
    first = fit()
    assert not np.array_equal(fit(), first)
    np.random.seed(0)  # noqa: NPY002
    assert_array_equal(fit(), first)


def test_a_given_start_sets_the_number_of_axes_and_is_the_only_one():
    with pytest.warns(UserWarning, match="only one is tried"):
        model = compat.MDS(n_init=4).fit(IRIS, init=IRIS[:, :3])
    assert model.transform(IRIS[:5] + 0.01).shape == (5, 3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rows", [slice(None), [0, 0, 0], [0]])
def test_a_classical_start_is_silent_whatever_the_distances(rows):
    model = compat.MDS(metric="cosine", init="classical_mds").fit(IRIS[rows])
    assert np.isfinite(model.embedding_).all()
