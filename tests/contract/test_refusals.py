"""Input that is refused, and warnings."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.spatial.distance import squareform
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from fastmap import RIVA, ExtendedNLM, FastMap, KMeansRelativeMDS, SammonNLM, StressMDS
from tests import naive

from .cases import ALL, EMBEDDERS, WITH_METRIC, dense, over, over_readers


@over_readers(ALL)
@pytest.mark.parametrize(("value", "name"), [(np.nan, "NaN"), (-np.inf, "infinity")])
@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
def test_the_first_bad_feature_is_named(make, value, name, wrap):
    X = naive.cloud(3000)
    X[[1234, 2900], [3, 0]] = value
    with pytest.raises(ValueError, match=f"{name} in row 1234, column 3"):
        make().fit(wrap(X))
    with pytest.raises(ValueError, match=f"{name} in row 1234, column 3"):
        make().fit(wrap(X[:40])).transform(wrap(X))


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("step", [1, 2, -1])
def test_only_a_bad_feature_is_refused_in_any_layout_and_range(dtype, order, step):
    X = np.asarray(np.abs(naive.cloud(60)), dtype, order)[::step]
    X[7, 2] = np.finfo(dtype).max  # Its square overflows.
    assert np.isfinite(FastMap(metric="cosine").fit_transform(X)).all()
    X[20, 1] = np.nan
    with pytest.raises(ValueError, match="NaN in row 20, column 1"):
        FastMap(metric="cosine").fit(X)


@over_readers(WITH_METRIC)
@pytest.mark.parametrize(
    ("value", "name"), [(-1, "Negative"), (np.inf, "Infinite"), (np.nan, "NaN")]
)
@pytest.mark.one_route
def test_the_first_bad_distance_is_named(make, value, name):
    if name == "NaN" and make.kind is StressMDS:
        pytest.skip("StressMDS reads NaN as a missing pair")
    if name == "Negative" and not make.params.get("metric_mds", True):
        pytest.skip("Non-metric scaling needs only the order")
    D = naive.distance_matrix(naive.cloud(12))
    model = make(metric="precomputed").fit(D)
    D[3, 7] = D[7, 3] = value
    for call, X in ((model.fit, D), (model.fit, squareform(D, checks=False)), (model.transform, D)):
        with pytest.raises(ValueError, match=rf"{name}.*\(3, 7\)"):
            call(X)


@over(WITH_METRIC)
@pytest.mark.parametrize("value", [-1.0, np.inf, np.nan, None])
@pytest.mark.one_route
def test_a_functions_bad_result_is_named(make, value):
    objects = [f"w{i}" for i in range(20)]
    model = make(metric=lambda a, b: value if "w13" in (a, b) else float(a != b))
    with pytest.raises(ValueError, match=r"metric returned.*object 13 \('w13'\)"):
        model.fit_transform(objects)


@over_readers(WITH_METRIC)
@pytest.mark.one_route
def test_matrices_that_are_not_distances(make):
    D = naive.distance_matrix(naive.cloud(12))
    lopsided = D.copy()
    lopsided[2, 5] *= 1.1
    for X, message in [
        (np.triu(D), "half-filled"),
        (np.tril(D), "half-filled"),
        (np.where(np.tri(12, k=-1), np.nan, D), "half-filled|NaN"),
        (lopsided, r"not symmetric: \[2, 5\]"),
        (np.exp(-D), "similarity"),
        (np.ones(7), "length"),
        (D[:5], "square"),
    ]:
        with pytest.raises(ValueError, match=message):
            make(metric="precomputed").fit(X)
    if make.kind is not StressMDS:
        with pytest.raises(TypeError, match="Sparse distances.*StressMDS.*shortest_path"):
            make(metric="precomputed").fit(sparse.csr_array(D))


@over_readers(ALL)
@pytest.mark.one_route
def test_text_where_numbers_belong(make):
    for X in (pd.DataFrame({"a": [1, 2, 3], "b": [1, "two", 3]}), [[1, 1], [2, "two"], [3, 3]]):
        with pytest.raises(ValueError, match="'two' in row 1, column 1"):
            make().fit(X)
    for X in ["cat", "dog"], np.array(["1", "2"]), pd.Series(["cat", "dog"]):
        with pytest.raises(ValueError, match="levenshtein"):
            make().fit(X)
    with pytest.raises(ValueError, match="differ in length"):
        make().fit([[1, 2], [3]])


@over_readers(WITH_METRIC)
@pytest.mark.parametrize("metric", ["levenshtein", "euclidean", naive.edit_distance])
@pytest.mark.one_route
def test_one_bare_string(make, metric):
    with pytest.raises(TypeError, match="one string"):
        make(metric=metric).fit("kitten")


@pytest.mark.parametrize(
    ("model", "remedy"),
    [
        (StressMDS(solver="exact"), "solver='sampled'"),
        (StressMDS(metric_mds=False, solver="exact"), "solver='sampled'"),
        (SammonNLM(solver="newton"), "solver='sampled'"),
        (ExtendedNLM(n_landmarks=10**6), "Lower n_landmarks"),
        (KMeansRelativeMDS(n_basis=10**6), "Lower n_basis"),
        (FastMap(10**7), "Lower n_components"),
        (StressMDS(10**7), "Lower n_components"),
        (ExtendedNLM(10**7), "Lower n_components"),
        (KMeansRelativeMDS(10**7), "Lower n_components"),
    ],
    ids=repr,
)
@pytest.mark.one_route
def test_a_request_beyond_memory_is_refused_before_any_distance(model, remedy):
    metric = naive.Counted()
    with pytest.raises(ValueError, match=f"GB.*{remedy}"):
        model.set_params(metric=metric).fit(range(10**6))
    assert metric.calls <= 1  # The look at metric(x, x), which would show a similarity.


@pytest.mark.one_route
def test_too_many_dimensions_for_riva():
    with pytest.raises(ValueError, match="1,000,000 x 1,000,000.*FastMap"):
        RIVA().fit(sparse.eye_array(500, 10**6))


@over(ALL)
def test_a_failed_fit_leaves_the_model_as_it_was(make):
    X, model = make.data(), make()
    bad = np.full((9, 3), np.nan)
    with pytest.raises(ValueError, match="NaN"):
        model.fit(bad)
    assert vars(model) == vars(make())
    expected = dense(model.fit(X).transform(X))
    with pytest.raises(ValueError, match="NaN"):
        model.fit(bad)
    assert_array_equal(dense(model.transform(X)), expected)


@over(EMBEDDERS)
def test_an_interrupted_fit_leaves_no_model(make):
    calls = iter(range(100))

    def metric(a, b):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return naive.euclidean(a, b)

    model = make(metric=metric)
    with pytest.raises(KeyboardInterrupt):
        model.fit(make.data())
    with pytest.raises(NotFittedError):
        model.transform(make.data())


@over(ALL)
@pytest.mark.one_route
def test_every_parameter_is_checked(make):
    for name in sorted(set(make().get_params()) - {"verbose"}):
        for value in "nonsense", -3.5:
            with pytest.raises((ValueError, TypeError), match=name):
                make(**{name: value}).fit(naive.cloud(9))


@over_readers(WITH_METRIC)
@pytest.mark.one_route
def test_a_distance_matrix_given_as_features_warns(make):
    with pytest.warns(UserWarning, match="did you mean metric='precomputed'"):
        make().fit(naive.distance_matrix(naive.cloud(9)))


@over([make for make in EMBEDDERS if "tol" in make().get_params()])
def test_running_out_of_iterations_warns_and_keeps_the_result(make):
    X = make.data()
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        model = make(max_iter=1).fit(X)
    assert model.n_iter_ == 1
    assert make.measure(X, model.embedding_) < 0.3


@over(ALL)
@pytest.mark.filterwarnings("error")
def test_defaults_are_silent_and_verbose_shows_a_bar(make, capsys):
    make().fit(make.data())
    assert capsys.readouterr() == ("", "")
    if "verbose" in make().get_params():
        make(verbose=True).fit(make.data())
        assert make.kind.__name__ in capsys.readouterr().err
