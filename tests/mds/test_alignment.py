"""Laying a map on a reference."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial import procrustes
from scipy.spatial.distance import pdist

from fastmap import StressMDS, align
from tests import data, naive


@given(st.integers(1, 4), st.integers(0, 99), st.sampled_from([1e-150, 1.0, 1e150]))
def test_a_rigid_motion_is_undone_from_k_plus_one_rows(k, seed, unit):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(12, k)) * unit
    Y = X @ np.linalg.qr(rng.normal(size=(k, k)))[0] + 5 * unit
    reference = np.where(np.arange(12)[:, None] <= k, X, np.nan)
    assert_allclose(align(Y, reference), X, atol=1e-7 * unit)
    assert_allclose(align(Y / unit, reference, scale=True), X, atol=1e-7 * unit)


def test_it_agrees_with_scipys_procrustes(rng):
    X, Y = rng.normal(size=(2, 30, 3))
    standard, expected, _ = procrustes(X, Y)
    assert_allclose(align(Y, standard, scale=True), expected, atol=1e-10)
    assert_allclose(pdist(align(Y, standard)), pdist(Y))


def test_too_few_rows_turn_the_map_no_more_than_they_must():
    Y = naive.cloud(10, 2)
    for n_rows in 1, 2:
        reference = np.full((10, 2), np.nan)
        reference[:n_rows] = Y[:n_rows] + 3
        assert_allclose(align(Y, reference), Y + 3)


def test_frames_are_matched_by_label_and_keep_their_own():
    X = pd.DataFrame(naive.cloud(8, 2), index=list("abcdefgh"), columns=["x", "y"])
    Y = pd.DataFrame(-X.to_numpy()[:, ::-1], index=X.index, columns=["mds0", "mds1"])
    reference = X.loc[["g", "b", "d"]].copy()
    reference.loc["elsewhere"] = 99.0
    pd.testing.assert_frame_equal(align(Y, reference), X.set_axis(Y.columns, axis=1))
    numbered = align(Y.reset_index(drop=True), X.reset_index(drop=True).iloc[[5, 0, 3]])
    assert_allclose(numbered, X)
    xr.testing.assert_allclose(align(xr.DataArray(Y), reference), xr.DataArray(align(Y, X)))
    from_polars = align(pl.DataFrame(Y.to_dict("list")), X)
    assert from_polars.columns == ["mds0", "mds1"]
    assert_allclose(from_polars.to_numpy(), X)
    assert align(Y.to_numpy(np.float32), X).dtype == np.float32


def test_three_cities_put_europe_the_right_way_up():
    names = {0: "Athens", 11: "Lisbon", 17: "Paris", 18: "Rome", 19: "Stockholm"}
    table = pd.DataFrame(data.matrix("eurodist")).rename(index=names, columns=names)
    table = table.rename(index=str, columns=str)
    model = StressMDS(metric="precomputed", random_state=0).set_output(transform="pandas")
    degrees = {"Lisbon": (-9.1, 38.7), "Stockholm": (18.1, 59.3), "Athens": (23.7, 38.0)}
    reference = pd.DataFrame(degrees).T * [0.7, 1]  # A degree east is shorter than one north.
    east, north = align(model.fit_transform(table), reference, scale=True).T.to_numpy()
    assert table.index[north.argmax()] == "Stockholm"
    assert table.index[east.argmax()] == "Athens"
    assert_allclose(north[table.index.get_indexer(["Paris", "Rome"])], [48.9, 41.9], atol=3)


LINE = [[0.0, 0], [1, 0], [2, 0]]


@pytest.mark.parametrize(
    ("Y", "reference", "message"),
    [
        (LINE, np.zeros((3, 3)), "2 columns, but reference has 3"),
        (LINE, np.zeros((2, 2)), "3 rows, but reference has 2"),
        (LINE, [[0, 0], [np.nan, 1], [1, 1]], "Row 1 of reference is partly NaN"),
        (LINE, np.full((3, 2), np.nan), "nothing to match"),
        (LINE, np.ones((3, 2)), "two shared rows that lie apart"),
        ([[0, 0], [np.nan, 1], [1, 1]], LINE, "Y contains NaN or infinity in row 1"),
        (pd.DataFrame(LINE), pd.DataFrame(LINE, list("abc")), "no row label in common"),
        (pd.DataFrame(LINE, list("abc")), pd.DataFrame(LINE, list("aab")), "of reference repeat"),
    ],
)
def test_bad_input_is_refused_by_name(Y, reference, message):
    with pytest.raises(ValueError, match=message):
        align(Y, reference, scale=True)
