"""Every estimator is a well-behaved scikit-learn transformer."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from fastmap import ClassicalMDS, ExtendedNLM, FastMap, SammonNLM, StressMDS
from fastmap._runtime import small
from tests import naive

from .cases import ALL, EMBEDDERS, WITH_COORDINATES, WITH_METRIC, dense, over, over_readers


@pytest.mark.filterwarnings("ignore:.*did you mean metric")
@parametrize_with_checks(
    [make() for make in ALL if not make.needs_kernels]
    + [make(metric="precomputed") for make in WITH_METRIC if not make.varies_descent]
)
@pytest.mark.one_route
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:.*did you mean metric")
@parametrize_with_checks(
    [kind(random_state=0) for kind in (FastMap, ClassicalMDS, SammonNLM)]
    + [StressMDS(metric="precomputed", n_init=1, random_state=0)]
)
@pytest.mark.one_route
def test_estimator_checks_on_the_kernels(estimator, check, monkeypatch):
    """The checks' inputs are too small even for the suite's lowered threshold."""
    monkeypatch.setattr(small, "MAX_OBJECTS", 8)
    check(estimator)


@over_readers(EMBEDDERS)
@pytest.mark.parametrize("metric", ["euclidean", "precomputed"])
def test_grid_search(make, metric):
    X, y = naive.cloud(), np.arange(60) % 3
    X = naive.distance_matrix(X) if metric == "precomputed" else X
    pipeline = make_pipeline(make(metric=metric), KNeighborsClassifier(1))
    grid = {f"{pipeline.steps[0][0]}__n_components": [1, 2]}
    assert GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(X, y).best_score_ > 0.7
    alone = GridSearchCV(make(metric=metric), {"n_components": [1, 2]}, cv=2, error_score="raise")
    assert alone.fit(X).best_params_ == {"n_components": 2}


@over_readers(WITH_COORDINATES)
@pytest.mark.parametrize(("name", "frame"), [("pandas", pd.DataFrame), ("polars", pl.DataFrame)])
def test_set_output(make, name, frame):
    X = frame(dict(zip("abcde", make.data().T, strict=True)))
    model = make().set_output(transform=name)
    for out in model.fit_transform(X), model.transform(X):
        assert isinstance(out, frame)
        assert list(out.columns) == [f"{make.kind.__name__.lower()}{i}" for i in range(2)]
    assert list(model.feature_names_in_) == list("abcde")
    with pytest.raises(ValueError, match="feature names"):
        model.transform(X[list("bacde")])


@over(EMBEDDERS)
def test_score_and_stress_are_the_own_measure(make):
    X, new = make.data(), naive.cloud(20, seed=1)
    model = make().fit(X)
    assert model.score(new) == pytest.approx(-make.measure(new, model.transform(new)), rel=1e-12)
    fitted = make.measure(X, model.embedding_)
    assert hasattr(model, "stress_") == (make.kind not in (FastMap, ClassicalMDS, ExtendedNLM))
    reported = model.stress_ if hasattr(model, "stress_") else -model.score(X)
    assert reported == pytest.approx(fitted, rel=1e-6)
    D = naive.distance_matrix(X)
    model = make(metric="precomputed").fit(D)
    assert model.score(D) == pytest.approx(-make.measure(X, model.embedding_), rel=1e-6)


@over(ALL)
def test_rows_are_transformed_independently_and_nothing_changes(make):
    X, new = make.data(), naive.cloud(37, seed=1)
    new[5] *= 1e6
    originals = X.copy(), new.copy()
    model = make().fit(X)
    saved = pickle.dumps(model)
    together = dense(model.transform(new))
    assert_array_equal(np.vstack([dense(model.transform(row[None])) for row in new]), together)
    assert pickle.dumps(model) == saved
    assert_array_equal(X, originals[0])
    assert_array_equal(new, originals[1])


@over(EMBEDDERS)
@pytest.mark.parametrize("metric", ["euclidean", "cosine", "correlation", "precomputed"])
def test_training_objects_go_back_to_their_places(make, metric):
    X = make.data()
    X = naive.distance_matrix(X, "cityblock") if metric == "precomputed" else X
    model = make(metric=metric).fit(X)
    assert_allclose(model.transform(X), model.embedding_, atol=1e-12)


@over(
    [
        make
        for make in EMBEDDERS
        if make.params.get("solver") != "newton" and make.params.get("metric_mds", True)
    ]
)
@pytest.mark.one_route
def test_large_fits_return_training_objects_too(make):
    X = naive.cloud(12_000, 8)
    model = make().fit(X)
    shift = np.linalg.norm(model.transform(X[::10]) - model.embedding_[::10], axis=1)
    assert np.median(shift) < 0.01 * model.embedding_.std(axis=0).sum() / 2
    assert_array_equal(make(n_jobs=1).fit_transform(X), model.embedding_)


@over(EMBEDDERS)
@pytest.mark.parametrize("metric", ["euclidean", "precomputed"])
def test_new_objects_land_where_they_belong(make, metric, rng):
    """In a plane the right places are known, and they are not the nearest fitted one's."""
    plane = np.linalg.qr(rng.normal(size=(5, 2)))[0].T
    X, new = rng.random((make.size, 2)) @ plane, rng.uniform(0.2, 0.8, (30, 2)) @ plane
    fitted, asked = (X, new) if metric == "euclidean" else (cdist(X, X), cdist(new, X))
    model = make(metric=metric).fit(fitted)
    known, places = X, model.embedding_
    if make.kind is ExtendedNLM:
        known, places = X[model.landmark_indices_], model.landmark_embedding_
    D = cdist(new, known)
    ours, copied = (
        np.abs(cdist(Y, places) - D).mean() for Y in (model.transform(asked), places[D.argmin(1)])
    )
    only_interpolates = make.kind is ExtendedNLM and not model.refine
    assert ours < (0.8 if only_interpolates else 0.05) * copied


@over(ALL)
@pytest.mark.one_route
def test_one_seed_gives_one_result_on_any_threads(make):
    X = naive.cloud(300 if make.params.get("metric_mds") is False else 900, 20)
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first = dense(make(n_jobs=1).fit_transform(X))
    for n_jobs in 2, 5:
        assert_array_equal(dense(make(n_jobs=n_jobs).fit_transform(X)), first)
    make.kind(**make.params).fit(make.data())
    assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


@over(EMBEDDERS)
def test_later_parameters_and_edits_do_not_reach_the_fitted_model(make):
    X, new = make.data(), naive.cloud(5, seed=1)
    model = make().fit(X)
    expected = model.transform(new)
    model.set_params(n_components=3, metric="cosine")
    X[:] = 0
    model.embedding_[:] = 0
    assert_array_equal(model.transform(new), expected)


@over(ALL)
@pytest.mark.one_route
def test_unfitted_transform_is_refused(make):
    with pytest.raises(NotFittedError):
        make().transform(make.data())
