import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

from fastmap import ExtendedNLM, SammonNLM, metrics
from fastmap._landmarks.interpolation import interpolate
from tests import data, naive


@pytest.mark.parametrize("sigma", ["auto", 0.3, 1.0])
@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
def test_table_1(sigma, wrap):
    model = ExtendedNLM(sigma=sigma).fit(wrap([[1.0, 0, 0], [1, 1, 0], [0, 1, 0]]))
    new = wrap([[0.5, 0.5, 0], [0.5, 0.5, 0.5], [0.5, 0.5, 1]])
    Y = model.transform(new)
    assert_allclose(Y, Y[[0, 0, 0]], atol=1e-12)
    assert_allclose(model.score_samples(new), [1, 0, -1], atol=1e-9)
    assert model.inverse_transform(Y)[:, :2].min() >= 2 / 3 - 1e-9


@pytest.mark.parametrize("k", [1, 2, 4])
@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
def test_the_formulas_of_section_5(k, wrap):
    X, new, rows = naive.cloud(), naive.cloud(9, seed=1), [40, 3, 17, 5, 22, 9, 58]
    model = ExtendedNLM(k, landmarks=rows, sigma=0.9, random_state=0).fit(wrap(X))
    places = model.landmark_embedding_
    assert_array_equal(model.landmark_indices_, rows)
    assert_array_equal(model.embedding_[rows], places)
    assert (
        metrics.sammon_stress(X[rows], places)
        < 1.01 * SammonNLM(k, random_state=0).fit(X[rows]).stress_
    )
    Y = naive.interpolate(cdist(new, X[rows]), places, 0.9)
    back = naive.interpolate(cdist(Y, places), X[rows], 0.9)
    assert_allclose(model.transform(wrap(new)), Y)
    assert_allclose(model.inverse_transform(Y), back)
    assert_allclose(model.score_samples(wrap(new)), np.diag(np.corrcoef(new, back), 9))


@pytest.mark.parametrize("n_landmarks", [1, 16, 37])
@pytest.mark.parametrize("sigma", [1e-320, 1e-3, 0.7, 1e9, np.inf])
def test_the_kernel_interpolates_as_numpy_does(n_landmarks, sigma, rng):
    D = rng.random((6, n_landmarks)) * [[0], [1], [1], [1e3], [1e200], [np.inf]]
    places = rng.normal(size=(n_landmarks, 3))
    expected = interpolate(D, places, sigma, compiled=False)
    assert_allclose(interpolate(D, places, sigma, compiled=True), expected, rtol=1e-11)


def test_auto_landmarks_are_the_default_number():
    model = ExtendedNLM(n_landmarks="auto", random_state=0).fit(naive.cloud(600))
    assert len(model.landmark_indices_) == ExtendedNLM().n_landmarks


def test_extreme_sigmas_and_distant_objects():
    X, new = naive.cloud(), naive.cloud(9, seed=1)
    for sigma in 1e-6, 1e-300:
        model = ExtendedNLM(sigma=sigma).fit(X)
        assert_allclose(model.transform(new), model.embedding_[cdist(new, X).argmin(axis=1)])
    for sigma in 1e9, 1e300:
        model = ExtendedNLM(sigma=sigma).fit(X)
        assert_allclose(model.transform(new) - model.embedding_.mean(axis=0), 0, atol=1e-9)
    for refine, far in (False, 1e3), (False, 1e200), (True, 1e30):
        assert np.isfinite(ExtendedNLM(refine=refine).fit(X).transform(new * far)).all()


def test_auto_sigma_is_best_by_leave_one_out():
    X = naive.cloud(200)
    model = ExtendedNLM(random_state=0).fit(X)
    D, Y = cdist(X, X) + np.diag(np.full(200, np.inf)), model.embedding_
    errors = [
        ((naive.interpolate(D, Y, model.sigma_ * f) - Y) ** 2).sum() for f in (0.5, 0.9, 1, 1.1, 2)
    ]
    assert np.argmin(errors) == 2


@pytest.mark.parametrize("landmarks", ["k-means++", "random", range(0, 400, 20)])
@pytest.mark.parametrize("refine", [False, True])
def test_an_object_costs_one_distance_a_landmark(landmarks, refine):
    X, metric = naive.cloud(400), naive.Counted()
    model = ExtendedNLM(metric=metric, n_landmarks=20, landmarks=landmarks, refine=refine).fit(X)
    assert metric.calls <= 400 * 20 + 1  # One call checks that it is no similarity.
    metric.calls = 0
    assert_allclose(model.transform(X), model.embedding_, atol=1e-9)
    assert metric.calls == 400 * 20


@pytest.mark.parametrize("name", ["digits", "satimage", "abalone"])
def test_refined_is_within_six_percent_of_sammon(name):
    X = data.table(name)
    Y = ExtendedNLM(refine=True, random_state=0).fit_transform(X)
    assert metrics.sammon_stress(X, Y) <= 1.06 * SammonNLM(random_state=0).fit(X).stress_


def test_materials_left_out_of_the_references_score_lower(rng):
    spectra, labels = data.indian_pines()
    crops, others = (
        [2, 3, 10, 11, 12],
        [5, 13, 14, 16],
    )  # Corn and soy; grass, wheat, woods, towers.
    rows = np.concatenate([rng.choice(np.flatnonzero(labels == c), 10, False) for c in crops])
    scores = ExtendedNLM(random_state=0).fit(spectra[rows]).score_samples(spectra)
    medians = np.array([np.median(scores[labels == c]) for c in range(17)])
    assert medians[others].max() < medians[crops].min()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([0, 60], "row 60"),
        ([-1], "row -1"),
        ([3, 3], "more than once"),
        ([], "non-empty"),
        ([True], "mask"),
    ],
)
def test_bad_landmarks(rows, message):
    with pytest.raises(ValueError, match=message):
        ExtendedNLM(landmarks=rows).fit(naive.cloud())


def test_only_vectors_can_be_interpolated_back():
    for model in (
        ExtendedNLM(metric="precomputed"),
        ExtendedNLM(metric="gower"),
        ExtendedNLM(metric="hamming").fit([["a", "b"], ["a", "c"]]),
        ExtendedNLM(metric=naive.edit_distance).fit(["a", "b"]),
    ):
        assert not hasattr(model, "score_samples")
        assert not hasattr(model, "inverse_transform")
