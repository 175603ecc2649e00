"""Rows with no known column in common are a missing pair, or else an error."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import squareform
from sklearn.metrics.pairwise import nan_euclidean_distances

from fastmap import ClassicalMDS, FastMap, SimilarityIndex, StressMDS, metrics
from fastmap._runtime import small
from fastmap._spaces.factory import fit_space, make_spec


def with_gaps(n, width, share, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 2)) @ rng.normal(size=(2, width))
    is_gap = rng.random((n, width)) < share
    is_gap[np.arange(n), rng.integers(width, size=n)] = False
    return np.where(is_gap, np.nan, X)


@given(width=st.integers(1, 12), share=st.sampled_from([0, 0.1, 0.3, 0.6]), seed=st.integers(0, 99))
def test_missing_pairs_are_scikit_learns(width, share, seed):
    X = with_gaps(25, width, share, seed)
    expected = squareform(nan_euclidean_distances(X), checks=False)
    space = fit_space(X, make_spec("nan_euclidean", None, allow_missing=True))
    for route in space, space.uncompiled():
        assert route.has_missing == np.isnan(expected).any()
        assert_allclose(route.condensed(), expected, atol=1e-6)
        assert_allclose(route.paired(*np.triu_indices(25, 1)), expected, atol=1e-6)


@pytest.mark.parametrize("max_small", [300, 0])
def test_a_fit_is_that_of_the_table_with_nan(max_small, monkeypatch):
    monkeypatch.setattr(small, "MAX_OBJECTS", max_small)
    X, new = np.split(with_gaps(70, 4, 0.35, seed=0), [60])
    D = nan_euclidean_distances(X)
    assert np.isnan(D).any()
    model = StressMDS(metric="nan_euclidean", random_state=0).fit(X)
    from_table = StressMDS(metric="precomputed", random_state=0).fit(D)
    assert_allclose(model.stress_, from_table.stress_, rtol=1e-2)
    assert_allclose(model.stress_, metrics.stress(D, model.embedding_, metric="precomputed"))
    assert_allclose(model.stress_, metrics.stress(X, model.embedding_, metric="nan_euclidean"))
    assert np.isfinite(model.transform(new)).all()


@pytest.mark.parametrize(
    "call",
    [
        ClassicalMDS(metric="nan_euclidean").fit,
        FastMap(metric="nan_euclidean", random_state=0).fit,
        lambda X: SimilarityIndex(metric="nan_euclidean").fit(X).kneighbors(X, 3),
    ],
)
def test_estimators_that_need_every_pair_name_the_two_rows(call):
    with pytest.raises(ValueError, match="row [02] and row [02], which have no known column"):
        call([[1, np.nan], [1, 1], [np.nan, 2]])
