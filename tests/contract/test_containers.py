"""Input as scientists have it: labels, masks, dates, and other libraries' containers.

Containers are read before the route is chosen, so one route is enough.
"""

import datetime
import enum
import warnings
from itertools import combinations

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist, pdist, squareform
from sklearn.model_selection import cross_val_score

from fastmap import FastMap, SimilarityIndex, StressMDS, metrics, plot
from fastmap._text.coder import SurrogateCoder
from tests import naive

from .cases import ALL, WITH_METRIC, dense, over_readers

pytestmark = [pytest.mark.filterwarnings("error::UserWarning"), pytest.mark.one_route]
D = np.array([[0, 3, 4, 5], [3, 0, 5, 4], [4, 5, 0, 3], [5, 4, 3, 0.0]])
F = pd.DataFrame(D, list("abcd"), list("abcd"))
CORNERS = np.array([[0, 0], [3, 0], [0, 4], [3, 4.0]])


def pair_list(frame, both=False):
    pairs = list(combinations(frame.index, 2))
    pairs += [pair[::-1] for pair in pairs] * both
    return pd.Series([frame.loc[pair] for pair in pairs], pd.MultiIndex.from_tuples(pairs))


class BioTable:
    """What we use of scikit-bio's DistanceMatrix, which is slow to install."""

    def __init__(self, frame):
        self.ids, self.shape, self.redundant_form = tuple(frame), frame.shape, frame.to_numpy


@over_readers(WITH_METRIC)
@pytest.mark.parametrize("names", [list("abcdefgh"), list(range(8))], ids=["text", "numbers"])
def test_tables_and_queries_are_matched_by_label(make, names):
    table = naive.distance_matrix(naive.cloud(8))
    frame, back = pd.DataFrame(table, names, names), names[::-1]
    plain = make(metric="precomputed").fit(table)
    expected = dense(plain.transform(table[:3] + 0.1))
    for X in [
        frame[back],
        pair_list(frame, both=True).unstack(),
        pair_list(frame).unstack(),
        pair_list(frame).sort_values().unstack(),
        pair_list(frame),
        xr.DataArray(frame[back]),
        BioTable(frame),
    ]:
        model = make(metric="precomputed").fit(X)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "X .* feature names")
            for queries in frame[back][:3] + 0.1, xr.DataArray(frame[back][:3] + 0.1):
                assert_allclose(dense(model.transform(queries)), expected, atol=1e-12)


def test_scikit_bios_own_table():
    table = pytest.importorskip("skbio").DistanceMatrix(D, list("abcd"))
    assert metrics.stress(table, CORNERS, metric="precomputed") == 0
    assert metrics.stress(table.to_series(), CORNERS, metric="precomputed") == 0


def test_pairs_out_of_order_are_refused():
    with pytest.raises(ValueError, match="order of scipy's pdist.*unstack"):
        StressMDS(metric="precomputed").fit(pair_list(F).sort_values())
    with pytest.warns(UserWarning, match="sort_index"):
        StressMDS(metric="precomputed").fit(pd.Series(squareform(D)).sort_values())


def test_labels_that_cannot_be_matched_go_by_position_with_a_warning():
    model = SimilarityIndex(metric="precomputed").fit(pd.DataFrame(D, [5, 6, 7, 8], [5, 6, 7, 8]))
    with pytest.warns(UserWarning, match="lack 5.*by position"):
        assert model.kneighbors(pd.DataFrame(D, columns=[9, 8, 7, 6]), 1)[1][0] == 0
    with pytest.warns(UserWarning, match="diagonal is zero"):
        metrics.stress(F.set_axis(list("badc"), axis=1), CORNERS, metric="precomputed")
    for usual in pd.DataFrame(D, columns=[1, 2, 3, 4]), F.reset_index(drop=True), pl.DataFrame(D):
        assert metrics.stress(usual, CORNERS, metric="precomputed") == 0


def test_weights_layouts_and_starts_are_matched_by_label():
    wrong, weights = F.copy(), pd.DataFrame(1.0, F.index, F.index)
    wrong.loc["a", "b"] = wrong.loc["b", "a"] = 30
    weights.loc["a", "b"] = weights.loc["b", "a"] = 0
    Y, options = pd.DataFrame(CORNERS, F.index), {"metric": "precomputed"}
    for given in weights.iloc[::-1, ::-1], weights.iloc[::-1], pair_list(weights.iloc[::-1]):
        assert metrics.stress(wrong, Y.iloc[[1, 2, 0, 3]], weights=given, **options) == 0
        model = StressMDS(init=Y.iloc[[1, 2, 0, 3]], **options).fit(wrong, weights=given)
        assert_allclose(model.embedding_, CORNERS - CORNERS.mean(axis=0), atol=1e-9)
    shuffled = pd.DataFrame(CORNERS, [2, 0, 1, 3])
    assert metrics.stress(shuffled, pd.DataFrame(CORNERS)) == 0  # Merely numbered.


@over_readers(ALL)
def test_numbered_feature_columns_are_matched_by_label(make):
    X = pd.DataFrame(make.data())
    model = make().fit(X)
    assert_array_equal(dense(model.transform(X.iloc[:, ::-1])), dense(model.transform(X)))


def test_pictures_match_by_label():
    Y, values = pd.DataFrame(CORNERS, F.index), pd.Series([0, 1, 2, 3], F.index)
    for key in "labels", "values":
        drawn = [plot.embedding(Y, **{key: v}).get_facecolor() for v in (values, values[::-1])]
        assert_array_equal(*drawn)
    ax = plot.embedding(Y, text=values[::-1]).axes
    assert [text.get_text() for text in ax.texts] == ["0", "1", "2", "3"]
    hidden = plot.embedding(CORNERS, values=np.ma.masked_equal([0, 1, 2, -999], -999))
    assert_array_equal(hidden.get_facecolor()[3], [0.7, 0.7, 0.7, 1])


@over_readers(WITH_METRIC)
@pytest.mark.parametrize("metric", ["euclidean", "dtw", naive.euclidean, naive.CountedBlocks()])
@pytest.mark.parametrize("wrap", [lambda X: X, list], ids=["array", "list"])
def test_a_masked_value_is_nan(make, metric, wrap):
    X = np.ma.masked_equal([[0, 1, 2, -999], [0, 1, 2, 3]], -999)
    with pytest.raises(ValueError, match="NaN"):
        make(
            metric=metric, **{"n_neighbors": 1} if make.kind is SimilarityIndex else {}
        ).fit_transform(wrap(X))


def test_masks_on_tables_results_strings_and_dask_blocks():
    class Hiding:
        def pairwise(self, A, B):
            return np.ma.masked_greater(cdist(A, B), 4.5)

    table = np.ma.masked_equal(np.where(D == 5, -999, D), -999)
    for X in table, list(table):
        assert metrics.stress(X, CORNERS, metric="precomputed") == 0
    with pytest.raises(ValueError, match="NaN"):
        metrics.stress(CORNERS, CORNERS, metric=Hiding())
    with pytest.raises(TypeError, match="object 1 is"):
        FastMap(metric="levenshtein").fit(np.ma.masked_equal(["a", "?"], "?"))
    lazy = da.from_array(
        np.ma.masked_equal([[0, 1], [-999, 3], [1, 1]], -999), (2, 2), asarray=False
    )
    with pytest.raises(ValueError, match="NaN in row 1"):
        FastMap().fit(lazy)


@over_readers(ALL)
def test_dates_are_refused_by_name(make):
    days = [datetime.datetime(2020, 1, day) for day in (1, 2, 3)]
    columns = {"size": [1.0, 2.0, 4.0], "when": days}
    for frame in pd.DataFrame(columns), pl.DataFrame(columns):
        with pytest.raises(TypeError, match="dates.*column 'when'"):
            make().fit(frame)
    with pytest.raises(TypeError, match="dates.*row 0, column 1"):
        make().fit([[1.0, np.datetime64(day)] for day in days])


def test_a_string_enum_is_its_value():
    pet = enum.Enum("Pet", {"CAT": "cat"}, type=str).CAT
    assert SimilarityIndex(metric="levenshtein").fit([pet]).kneighbors(["cat"], 1)[0] == 0
    assert list(SurrogateCoder().fit([pet, pet]).vocabulary_) == ["cat"]


@over_readers(ALL)
def test_xarray_and_columns_of_vectors(make):
    X = make.data()
    expected = dense(make().fit_transform(X))
    for twin in [
        xr.DataArray(X),
        pd.Series(list(X)),
        pd.DataFrame({"vector": X.tolist()}),
        pl.Series(X.tolist()),
        pl.Series(X),
        pl.DataFrame({"vector": X.tolist()}),
    ]:
        model = make().fit(twin)
        assert model.n_features_in_ == X.shape[1]
        assert_allclose(dense(model.transform(twin)), expected, atol=1e-12)


def test_missing_values_in_an_object_array_are_nan():
    for missing in pd.NA, None:
        table = D.astype(object)
        table[0, 3] = table[3, 0] = missing
        assert metrics.stress(table, CORNERS, metric="precomputed") == 0
        with pytest.raises(ValueError, match="NaN in row 0, column 3"):
            FastMap().fit(table)


def test_other_containers_get_a_remedy():
    with pytest.raises(TypeError, match="pandas.DataFrame"):
        StressMDS(metric="precomputed").fit(F.to_dict())
    with pytest.raises(TypeError, match="MultiLabelBinarizer"):
        StressMDS(metric="jaccard").fit([{1, 2}, {2}, {3}])
    X = naive.cloud(12)
    for weights in np.ones((12, 12)), np.ones(66):
        with pytest.raises(ValueError, match="slices only the rows.*NaN"):
            cross_val_score(StressMDS(), X, params={"weights": weights}, error_score="raise")


@pytest.mark.parametrize("n", [30, 700])
def test_equal_weights_are_no_weights(n):
    X, model = naive.cloud(n), StressMDS(random_state=0)
    expected = model.fit_transform(X)
    for weights in np.full((n, n), 0.3), np.ones(len(pdist(X)), int):
        assert_array_equal(model.fit_transform(X, weights=weights), expected)


def test_dask_blocks_of_any_sparse_format_and_in_an_xarray():
    X = np.maximum(naive.cloud(90), 0)
    lazy = da.from_array(X, (40, 5))
    expected = FastMap(random_state=0).fit_transform(X)
    for twin in lazy.map_blocks(sparse.coo_matrix), xr.DataArray(lazy):
        assert_allclose(FastMap(random_state=0).fit_transform(twin).compute(), expected, atol=1e-9)


def test_unknown_chunk_sizes_name_the_block():
    X = naive.cloud(90)
    model = FastMap().fit(X)
    X[85, 1] = np.nan
    lazy = da.from_array(X, (40, 5))
    with pytest.raises(ValueError, match="In block 2 .*row 5, column 1"):
        model.transform(lazy[lazy[:, 0] < np.inf]).compute()


@pytest.mark.parametrize("metric", ["euclidean", "surrogate", "jaccard", "dtw", naive.euclidean])
def test_a_lazy_result_has_the_type_that_it_claims(metric):
    X = (naive.cloud(20) > 0).astype(np.float32)
    model = FastMap(metric=metric).fit(X)
    out = model.transform(da.from_array(X, (8, 5)))
    assert out.dtype == out.blocks[1].compute().dtype == model.transform(X).dtype == np.float32
