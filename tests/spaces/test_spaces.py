"""Every way of asking a space agrees with SciPy, or with a slow twin."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist, squareform
from sklearn.metrics import pairwise_distances

from fastmap import FastMap, SimilarityIndex, metrics
from fastmap._runtime import small
from fastmap._spaces import tables
from fastmap._spaces.base import count_pairs, row_start
from fastmap._spaces.factory import checked_space, fit_space, make_spec
from fastmap._spaces.tables import TableSpace
from tests import naive

COMPILED = [
    ("euclidean", {}),
    ("sqeuclidean", {}),
    ("cityblock", {}),
    ("chebyshev", {}),
    ("cosine", {}),
    *(("minkowski", {"p": p}) for p in (0.5, 1, 2, 2.5, 3, np.inf)),
]


def space_of(X, metric, params=None):
    return fit_space(X, make_spec(metric, params))


def check(space, D, atol=1e-12):
    n, rng = len(D), np.random.default_rng(0)
    i, j = rng.integers(n, size=(2, 32))
    close = {"rtol": 1e-9, "atol": atol}
    assert_allclose(space.condensed(), squareform(D, checks=False), **close)
    assert_allclose(space.paired(i, j), D[i, j], **close)
    assert_allclose(space.take(i).condensed(), squareform(D[np.ix_(i, i)], checks=False), **close)
    assert_allclose(space.pairs_to(space.items(j))(i, np.arange(32)), D[i, j], **close)
    assert_allclose(space.search.distances_from(space.take(i))(slice(None)), D[i], **close)
    for width in 1, 19:
        assert_allclose(space.to(space.items(j[:width])), D[:, j[:width]], **close)
    rough, unit = {"rtol": 1e-4, "atol": 1e-6}, D.max()
    assert_allclose(space.condensed(unit, np.float32), squareform(D, checks=False) / unit, **rough)
    assert_allclose(
        space.distances_to(space.items(j), unit, np.float32)(i), D[np.ix_(i, j)] / unit, **rough
    )
    for members in i.reshape(2, 16), i[None, :7], i[:10].reshape(2, 5):
        expected = [D[np.ix_(rows, rows)] / unit for rows in members]
        assert_allclose(space.squares(members, unit, np.float32), expected, **rough)


@pytest.mark.parametrize(("metric", "params"), COMPILED)
@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("n", "width"), [(70, 3), (37, 300)])
def test_compiled_metrics(metric, params, wrap, n, width, rng):
    X = rng.normal(size=(n, width)) * (rng.random((n, width)) < 0.6)
    X[[3, 9, n - 1]] = 0
    D = cdist(X, X, metric, **params)
    if metric == "cosine":  # SciPy has NaN for zero rows.
        zero = ~X.any(axis=1)
        D[zero], D[:, zero], D[np.ix_(zero, zero)] = 1, 1, 0
    check(space_of(wrap(X), metric, params), D)


@pytest.mark.parametrize(
    ("metric", "params"),
    [c for c in COMPILED if c[0] != "sqeuclidean"] + [("minkowski", {"p": 200})],
)
@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_extreme_units_neither_overflow_nor_vanish(metric, params, wrap, factor):
    X = naive.cloud(20)
    found = space_of(wrap(X * factor), metric, params).condensed()
    expected = space_of(X, metric, params).condensed()
    assert_allclose(found / (1 if metric == "cosine" else factor), expected, rtol=1e-10)


@pytest.mark.parametrize(
    "metric",
    [
        "braycurtis",
        "canberra",
        "correlation",
        "hamming",
        "jensenshannon",
        "mahalanobis",
        "seuclidean",
        "dice",
        "jaccard",
        "rogerstanimoto",
        "sokalsneath",
        "yule",
        "haversine",
        "nan_euclidean",
        "l1",
        "l2",
        "manhattan",
    ],
)
def test_other_names(metric, rng):
    X = rng.random((30, 2 if metric == "haversine" else 24))
    if metric in ("hamming", "dice", "jaccard", "rogerstanimoto", "sokalsneath", "yule"):
        X = X < 0.5
    if metric == "nan_euclidean":
        X[4, 2] = np.nan
    D = cdist(X, X, metric) if metric == "jensenshannon" else pairwise_distances(X, metric=metric)
    check(space_of(X, metric), D, atol=1e-7)


def test_scipys_parameters_pass_through(rng):
    X, params = rng.random((20, 3)), {"p": 3, "w": np.array([1.0, 0, 4])}
    check(space_of(X, "minkowski", params), cdist(X, X, "minkowski", **params))


@pytest.mark.parametrize("metric", ["seuclidean", "mahalanobis"])
def test_parameters_from_the_data_are_fixed_at_fit(metric):
    X, new = naive.cloud() * [1e-6, 1, 1, 1, 1e6], naive.cloud(4, seed=1)
    spec = make_spec(metric, None)
    items = fit_space(X, spec).items(slice(None))
    fixed = (
        {"V": X.var(axis=0, ddof=1)}
        if metric == "seuclidean"
        else {"VI": np.linalg.inv(np.cov(X.T))}
    )
    assert_allclose(checked_space(spec, new).to(items), cdist(new, X, metric, **fixed), rtol=1e-6)


@pytest.mark.parametrize("kind", [FastMap, SimilarityIndex])
@pytest.mark.parametrize("row", [0, 1, 123])
def test_an_undefined_distance_names_its_row(kind, row):
    X = naive.cloud(300)
    X[row] = 4
    with pytest.raises(ValueError, match=f"correlation.*row {row},"):
        kind(metric="correlation").fit(X)
    with pytest.raises(ValueError, match="correlation.*row 4,"):
        kind(metric="correlation").fit(np.roll(X, 4 - row, axis=0)[:9])


@pytest.mark.parametrize("metric", ["euclidean", "canberra", "haversine", "nan_euclidean"])
def test_a_parameter_that_the_metric_lacks_is_named_at_fit(metric):
    with pytest.raises(TypeError, match=f"{metric}.*metric_params: p"):
        SimilarityIndex(metric=metric, metric_params={"p": 1}).fit(naive.cloud(9, 2))


def test_nan_euclidean_survives_a_shift_and_takes_its_parameters():
    X = naive.cloud(30)
    X[4, 2] = X[7, :2] = np.nan
    D = pairwise_distances(X, metric="nan_euclidean")
    assert_allclose(space_of(X + 1e8, "nan_euclidean").to(X + 1e8), D, atol=1e-6)
    marked, params = np.nan_to_num(X, nan=-9), {"missing_values": -9, "squared": True}
    assert_allclose(space_of(marked, "nan_euclidean", params).to(marked), D**2, atol=1e-9)


def test_unknown_names_and_parameters():
    with pytest.raises(ValueError, match="Did you mean 'euclidean'"):
        space_of([[1]], "euclidian")
    with pytest.raises(ValueError, match="no parameter 'windw'"):
        space_of([[1]], "dtw", {"windw": 3})
    with pytest.raises(TypeError, match="does not take sparse"):
        space_of(sparse.eye_array(3), "canberra")


def test_unsorted_sparse_input_is_read_and_left_alone():
    X = sparse.csr_array(([1.0, 2, 3, 5], [2, 0, 2, 1], [0, 3, 4]), (2, 3))
    assert_allclose(space_of(X, "manhattan").condensed(), [11])
    assert_array_equal(X.indices, [2, 0, 2, 1])


def test_tables_functions_and_blocks():
    X = naive.cloud(40)
    D = naive.distance_matrix(X)
    for data, metric in [
        (D, "precomputed"),
        (squareform(D), "precomputed"),
        (X, naive.euclidean),
        (X.tolist(), naive.euclidean),
        (pd.DataFrame(X), naive.CountedBlocks()),
    ]:
        check(space_of(data, metric), D)
    check(space_of(X, lambda a, b, times: times * naive.euclidean(a, b), {"times": 2}), 2 * D)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("condensed", [False, True])
def test_a_table_gives_the_same_bits_with_and_without_kernels(dtype, condensed, monkeypatch):
    def answers(space):
        rows = np.array([5, 0, 5, 11, 1])
        return [
            space.condensed(0.3, np.float32),
            space.take(rows).condensed(),
            space.distances_to(rows, 0.3, np.float32)(slice(None)),
            space.paired(rows, rows[::-1]),
        ]

    D = naive.distance_matrix(naive.cloud(12)).astype(dtype)
    D[0, 5] = D[5, 0] = np.nan
    D[1, 5] = D[5, 1] = -1e-20
    table = squareform(D, checks=False) if condensed else D
    small_table = TableSpace(table)
    monkeypatch.setattr(small, "MAX_OBJECTS", 0)
    expected = answers(TableSpace(table))
    monkeypatch.setattr(tables, "_look_up", None)
    monkeypatch.setattr(tables, "_condense", None)
    for space in small_table, TableSpace(table).uncompiled():
        np.testing.assert_equal(answers(space), expected)


def test_a_pairwise_object_is_asked_for_whole_blocks():
    metric = naive.CountedBlocks()
    space_of(naive.cloud(400), metric).condensed()
    assert metric.blocks < 20
    assert metric.calls < 1.1 * count_pairs(400)


def test_results_of_the_wrong_shape_are_refused():
    with pytest.raises(ValueError, match="one number for each pair"):
        metrics.stress(naive.cloud(5), np.zeros((5, 1)), metric=np.subtract)


WORDS = [
    "",
    "a",
    "kitten",
    "sitting",
    "naïve",
    "naive",
    "日本語",
    "日本",
    "👩‍🔬",
    "x" * 80,
    "it's",
    "a",
]


@pytest.mark.parametrize("wrap", [list, tuple, np.array, pd.Series, pd.DataFrame])
def test_levenshtein(wrap):
    check(space_of(wrap(WORDS), "levenshtein"), naive.table_of(naive.edit_distance, WORDS, WORDS))


def test_levenshtein_names_what_is_no_string():
    with pytest.raises(TypeError, match="object 1 is nan"):
        space_of(pd.Series(["a", np.nan]), "levenshtein")


@pytest.mark.parametrize("channels", [(), (1,), (3,)])
@pytest.mark.parametrize("window", [None, 1, 3])
@pytest.mark.parametrize("equal", [True, False])
def test_dtw(channels, window, equal, rng):
    series = [rng.normal(size=(7 if equal else rng.integers(1, 14), *channels)) for _ in range(18)]
    D = naive.table_of(lambda a, b: naive.dtw(a, b, window), series, series)
    data = np.asfortranarray(series) if equal else series
    check(space_of(data, "dtw", {"window": window}), D)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ([[1, 2], []], "Series 1 has shape"),
        ([1.0, 2.0], "Series 0 has shape"),
        ([[1, 2], [1, np.nan]], "Series 1 contains NaN or infinity at step 1"),
        ([np.ones((3, 2)), np.ones((3, 4))], "Series 1 has 4 channels"),
        ([[1, 2], "ab"], "Series 1 is not an array of numbers"),
    ],
)
def test_bad_series(series, message):
    with pytest.raises(ValueError, match=message):
        space_of(series, "dtw")


def test_new_series_need_the_fitted_channels(rng):
    model = FastMap(metric="dtw").fit(rng.random((5, 6, 2)))
    with pytest.raises(ValueError, match="3 channels, but the fitted ones have 2"):
        model.transform(rng.random((1, 6, 3)))


@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
def test_surrogate_distance(wrap, rng):
    codes = (rng.random((30, 100)) < 0.3).astype(int)
    codes[[4, 5]] = 0
    C = codes @ codes.T
    D = (np.triu(C, 1).max() - C + 0.5) * cdist(codes, codes).astype(bool)
    check(space_of(wrap(codes), "surrogate", {"epsilon": 0.5}), D)
    with pytest.raises(ValueError, match="row 0, column 1 is 2"):
        space_of(wrap([[0, 2]]), "surrogate")


def test_indices_hold_past_two_to_the_31_pairs(tmp_path):
    n = 100_000
    assert count_pairs(n) > 2**32
    # A file with holes: only the pages that are written take room.
    table = np.memmap(tmp_path / "holes", np.float32, "w+", shape=count_pairs(n))
    left, right = np.array([[30_000, 70_000, n - 2], [30_001, 99_000, n - 1]], np.int32)
    positions = [
        row_start(i, n) + j - i - 1 for i, j in zip(left.tolist(), right.tolist(), strict=True)
    ]
    table[positions] = 1, 2, 3
    space = TableSpace(table)
    assert min(positions) > 2**31
    assert_array_equal(space.paired(right, left), [1, 2, 3])
    assert [space.pair_at(at) for at in positions] == list(zip(left, right, strict=True))
