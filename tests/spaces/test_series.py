"""Series in other libraries' layouts, and calls that are short enough for Ctrl-C."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from fastmap import SimilarityIndex
from fastmap._spaces import strings
from fastmap._spaces.factory import fit_space, make_spec
from fastmap._spaces.series import space as series_space
from tests import naive

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
WALKS = np.random.default_rng(0).normal(size=(5, 30, 3)).cumsum(axis=1)


def distances(X, **params):
    return fit_space(X, make_spec("dtw", params)).condensed()


@pytest.mark.parametrize("n_channels", [1, 3])
def test_channels_before_time_warn_and_the_advice_is_right(n_channels):
    X = WALKS[:, :, :n_channels].transpose(0, 2, 1)
    for twin in X, list(X):
        with pytest.warns(UserWarning, match=r"30 channels.*\[s.T for s in X\]"):
            distances(twin)
    assert distances([s.T for s in X])[0] == pytest.approx(naive.dtw(X[0].T, X[1].T, None))


def test_short_series_of_wide_vectors_do_not_warn(rng):
    films = rng.normal(size=(4, 1, 50)) + 0.1 * rng.normal(size=(4, 6, 50))
    assert distances(films)[0] == pytest.approx(naive.dtw(films[0], films[1], None))


def test_channels_are_matched_by_label():
    frames = [pd.DataFrame(walk, columns=list("xyz")) for walk in WALKS]
    reordered = [frame[list("zxy")] for frame in frames]
    assert_array_equal(distances(frames[:2] + reordered[2:]), distances(WALKS))
    labelled = xr.DataArray(WALKS, {"channel": list("xyz")}, ("series", "time", "channel"))
    nested = pd.DataFrame([{name: frame[name] for name in frame} for frame in frames])
    for X in frames, labelled, nested:
        index = SimilarityIndex(metric="dtw").fit(X)
        for queries in reordered, labelled[:, :, ::-1], nested[list("yxz")]:
            gaps, nearest = index.kneighbors(queries, 1)
            assert_array_equal(gaps, 0)
            assert_array_equal(nearest.ravel(), range(5))


def test_a_longer_series_in_a_frame_is_not_cut():
    X = WALKS[:, :, 0]
    index = SimilarityIndex(metric="dtw").fit(pd.DataFrame(X[:, :10]))
    assert_array_equal(index.kneighbors(pd.DataFrame(X), 2), index.kneighbors(X, 2))


@pytest.mark.parametrize(
    ("params", "advice"),
    [
        ({"window": 0.1}, "fraction of 30 steps.*window=4"),
        ({"window": 0}, r"window=r \+ 1"),
        ({"sakoe_chiba_radius": 3}, r"window=r \+ 1"),
    ],
)
def test_another_librarys_window_gets_its_conversion(params, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        distances(WALKS, **params)


@pytest.mark.parametrize("window", [None, 4])
def test_warping_in_several_calls_gives_the_same_bits(window, monkeypatch):
    series = [walk[:length] for walk in WALKS for length in (30, 17, 9)]
    space = fit_space(series, make_spec("dtw", {"window": window}))
    expected = space.condensed()
    monkeypatch.setattr(series_space, "_CELLS_A_CALL", 1)
    monkeypatch.setattr(series_space, "_MAX_CELLS_A_CALL", 5000)
    assert_array_equal(space.condensed(), expected)
    left, right = np.triu_indices(15, 1)
    limit = np.median(expected)
    found = space.search.pairs_from(space)(left, right, np.full(len(left), limit))
    assert_array_equal(found[expected <= limit], expected[expected <= limit])
    assert (found[expected > limit] > limit).all()


def test_long_strings_are_measured_in_short_calls(monkeypatch, rng):
    words = ["".join(rng.choice(list("acgt"), 20)) for _ in range(9)]
    D = naive.table_of(naive.edit_distance, words, words)
    calls = []
    monkeypatch.setattr(strings, "_STEPS_A_CALL", 450)
    monkeypatch.setattr(strings, "stop_if_interrupted", lambda: calls.append(1))
    space = fit_space(words, make_spec("levenshtein", None))
    assert_allclose(space.between(slice(None), words), D)
    assert len(calls) >= 81 / 4
    assert_allclose(space.paired(np.arange(9), np.arange(9) // 2), D[range(9), np.arange(9) // 2])
