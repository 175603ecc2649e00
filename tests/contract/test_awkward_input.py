"""Whatever comes in, the outcome is a finite, correct result or a clear error."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import pdist, squareform
from sklearn.exceptions import ConvergenceWarning

from fastmap import StressMDS, metrics
from fastmap._runtime import small
from tests import naive

from .cases import ALL, EMBEDDERS, dense, over
from .conftest import LOWERED_THRESHOLD

pytestmark = [pytest.mark.filterwarnings("ignore:.*did you mean metric"), pytest.mark.one_route]
AWKWARD = [0.0, 0.0, 1.0, 1.0, -1.0, 2.0, 0.1, 1e-9, 1e9, 1 + 1e-12, 3e-20, -1e20, 255.0]
LOSSES = {metrics.stress: "stress", metrics.sstress: "sstress", metrics.sammon_stress: "sammon"}


def tables(elements):
    return arrays(np.float64, array_shapes(min_dims=2, max_dims=2, max_side=20), elements=elements)


@st.composite
def condensed(draw, extra=()):
    n = draw(st.integers(2, 18))
    return draw(
        arrays(np.float64, n * (n - 1) // 2, elements=st.sampled_from([*np.abs(AWKWARD), *extra]))
    )


def fit(model, X, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.fit(X, **options)


def check_stress(make, model, D):
    assert np.isfinite(model.embedding_).all()
    if hasattr(model, "stress_") and make.measure in LOSSES and np.nanmax(D, initial=0) > 0:
        expected = naive.stress(D, model.embedding_, LOSSES[make.measure])
        assert model.stress_ == pytest.approx(expected, rel=1e-3, abs=1e-7)
        assert model.stress_ <= 1 or make.kind is not StressMDS


@over(EMBEDDERS)
@given(
    X=tables(st.sampled_from(AWKWARD)),
    k=st.integers(1, 4),
    metric=st.sampled_from(["euclidean", "cityblock", "chebyshev"]),
    wrap=st.sampled_from([np.asarray, sparse.csr_array]),
)
def test_awkward_rows_give_a_finite_map_and_its_true_stress(make, X, k, metric, wrap):
    model = fit(make(n_components=k, metric=metric), wrap(X))
    check_stress(make, model, pdist(X, metric))
    assert_allclose(model.transform(wrap(X)), model.embedding_, atol=1e-6 * np.abs(X).max())
    assert np.isfinite(model.transform(wrap(X[::-1] * 3 + 1))).all()


@over(EMBEDDERS)
@given(D=condensed(), k=st.integers(1, 4))
def test_awkward_distances_give_a_finite_map_and_its_true_stress(make, D, k):
    model = fit(make(n_components=k, metric="precomputed"), D)
    check_stress(make, model, D)
    assert np.isfinite(model.transform(squareform(D) + 1)).all()


@over([make for make in EMBEDDERS if make.kind is StressMDS])
@given(D=condensed([np.nan] * 8))
def test_missing_pairs_give_a_map_or_name_the_gap(make, D):
    try:
        model = fit(make(metric="precomputed"), D)
    except ValueError as error:
        message = str(error)
    else:
        return check_stress(make, model, D)
    assert "no known pair" in message or "separate groups" in message


@over(ALL)
@given(X=tables(st.floats(width=32)), dtype=st.sampled_from([np.float32, np.float64]))
def test_any_floats_give_finite_output_or_a_clear_error(make, X, dtype):
    X = np.tile(X, (6, 1)).astype(dtype)
    try:
        out = dense(fit(make(), X).transform(X))
    except ValueError as error:
        message = str(error)
    else:
        assert np.isfinite(X).all()
        assert np.isfinite(out).all()
        return
    if np.isfinite(X).all():
        assert "overflow" in message
        assert np.abs(X).max() > 1e36
    else:
        assert f"in row {np.argwhere(~np.isfinite(X))[0, 0]}," in message


@over(EMBEDDERS)
@pytest.mark.parametrize("metric", ["euclidean", "precomputed"])
@pytest.mark.parametrize("seed", range(4))
def test_awkward_values_on_the_kernels(make, metric, seed, monkeypatch):
    """The drawn inputs above are too small for the kernels, so these have more objects."""
    monkeypatch.setattr(small, "MAX_OBJECTS", LOWERED_THRESHOLD)
    rng = np.random.default_rng(seed)
    values = rng.choice(AWKWARD, 6, replace=False)
    X = rng.choice(values, (48, 4)) if metric == "euclidean" else np.abs(rng.choice(values, 1128))
    check_stress(make, fit(make(metric=metric), X), pdist(X) if metric == "euclidean" else X)
