"""Gower's distance, and categories under Hamming's."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastmap import (
    ClassicalMDS,
    ExtendedNLM,
    FastMap,
    KMeansRelativeMDS,
    SammonNLM,
    SimilarityIndex,
    StressMDS,
    metrics,
)
from fastmap._spaces.factory import fit_space, make_spec, open_space
from tests.spaces.test_spaces import check, space_of

NUMBERS = ["height", "count"]


def mixed_frame(n, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "colour": rng.choice(["red", "green", "blue", ""], n),
            "height": 1e8 + rng.normal(size=n),
            "floor": pd.Categorical(rng.choice([1, 2, 30], n)),
            "count": pd.array(rng.integers(9, size=n), "Int64"),
            "is_open": pd.array(rng.random(n) < 0.3, "boolean"),
            "year": np.full(n, 2020),
        }
    )
    has_gap = rng.random(frame.shape) < 0.15
    has_gap[:, -1] = False
    return frame.mask(has_gap)


def gower(A, B, training):
    """Gower's formula, a pair and a column at a time."""
    sums = np.zeros((len(A), len(B)))
    counts = np.zeros((len(A), len(B)))
    for name in training.columns:
        width = training[name].max() - training[name].min() if name in NUMBERS else None
        for i, a in enumerate(A[name]):
            for j, b in enumerate(B[name]):
                if not pd.isna(a) and not pd.isna(b):
                    counts[i, j] += 1
                    sums[i, j] += a != b if width is None else abs(a - b) / width
    return sums / counts


def test_a_value_worked_by_hand():
    X = [[0, "a", True], [5, "a", False], [10, "b", None], [None, "b", False]]
    expected = [(0.5 + 0 + 1) / 3, 1, 1, (0.5 + 1) / 2, (1 + 0) / 2, 0]
    assert_allclose(space_of(X, "gower").uncompiled().condensed(), expected)


def test_a_masked_category_is_a_gap():
    rows = [np.ma.masked_equal(np.array(["a", "b"]), "b"), np.ma.array(["a", "c"])]
    assert space_of(rows, "gower").uncompiled().condensed() == 0


def test_numbers_of_another_width_are_refused_in_scikit_learns_words(rng):
    X = rng.random((9, 3))
    for kind in FastMap, SimilarityIndex:
        with pytest.raises(
            ValueError, match=f"X has 2 features, but {kind.__name__} is expecting 3"
        ):
            kind(metric="gower").fit(X).transform(X[:, :2])


def test_both_routes_follow_the_formula():
    X = mixed_frame(40)
    space = space_of(X, "gower")
    check(space, gower(X, X, X))
    check(space.uncompiled(), gower(X, X, X))


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_other_frames_are_read_alike(library):
    X = mixed_frame(20)
    X["floor"] = X["floor"].cat.rename_categories(str)
    module = pytest.importorskip(library)
    frame = module.from_pandas(X) if library == "polars" else module.Table.from_pandas(X)
    check(space_of(frame, "gower").uncompiled(), gower(X, X, X))


def test_ranges_and_categories_are_those_of_the_fit():
    X = mixed_frame(30)
    new = mixed_frame(8, seed=1)
    new["colour"] = ["pink", "teal", "pink", "red", None, "blue", "teal", "red"]
    new["height"] += 10
    new["year"] = [2020, 2021, 2022, 2021] * 2
    spec = make_spec("gower", None)
    items = fit_space(X, spec).items(slice(None))
    space = open_space(new, spec)
    assert_allclose(space.to(items), gower(new, X, X))
    check(space, gower(new, new, X))
    # Its plain copy is read as the frame is, by this spec and by a new fit.
    assert_array_equal(open_space(space.as_input(), spec).X, space.X)
    assert_array_equal(space_of(space.as_input(), "gower").X, space_of(new, "gower").X)


@pytest.mark.parametrize(
    "kind", [FastMap, StressMDS, SammonNLM, ClassicalMDS, ExtendedNLM, KMeansRelativeMDS]
)
def test_every_estimator_maps_a_mixed_frame_and_survives_pickling(kind):
    X = mixed_frame(40)
    D = gower(X, X, X)
    model = kind(metric="gower", random_state=0).fit(X)
    from_table = kind(metric="precomputed", random_state=0).fit(D)
    stress = metrics.stress(X, model.embedding_, metric="gower")
    assert_allclose(
        stress, metrics.stress(D, from_table.embedding_, metric="precomputed"), rtol=0.05
    )
    saved = pickle.dumps(model)
    assert b"pandas" not in saved
    assert_array_equal(pickle.loads(saved).transform(X[:5]), model.transform(X[:5]))


def test_the_index_survives_pickling():
    X = mixed_frame(40)
    new = mixed_frame(8, seed=1)
    index = pickle.loads(pickle.dumps(SimilarityIndex(metric="gower").fit(X)))
    assert_allclose(index.kneighbors(new, 3)[0], np.sort(gower(new, X, X))[:, :3])


def test_ranges_come_from_every_block_of_a_dask_array(rng):
    array = pytest.importorskip("dask.array")
    X = rng.random((60, 3))
    X[7, 1] = np.nan
    model = FastMap(metric="gower", random_state=0).fit(array.from_array(X, chunks=(20, 3)))
    ranges = [entry["range"] for entry in model._spec["encoding"]]
    assert_allclose(ranges, np.nanmax(X, axis=0) - np.nanmin(X, axis=0))


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda X: X.assign(height=np.inf), ValueError, "infinity in row 0, column 1"),
        (lambda X: X.assign(height="tall"), ValueError, "text in row 0, column 1"),
        (lambda X: X.assign(year=pd.Timestamp(0)), TypeError, "dates.*'year'"),
        (lambda X: X.assign(colour=[["red"]] * len(X)), TypeError, "Column 0.*category"),
        (lambda X: X.assign(year=pd.Timestamp(0).date()), TypeError, "Column 5.*dates"),
        (lambda X: X.drop(columns="year"), ValueError, "5 features"),
        (lambda X: X.reindex([0, -1]), ValueError, "row 1, which has no known column"),
    ],
)
def test_bad_columns_are_refused_by_name(change, error, message):
    X = mixed_frame(9)
    spec = make_spec("gower", None)
    fit_space(X, spec)
    with pytest.raises(error, match=message):
        open_space(change(X), spec).check()


@pytest.mark.parametrize("wrap", [np.asarray, pd.DataFrame, np.ndarray.tolist])
def test_hamming_takes_categories(wrap, rng):
    X = rng.choice(list("ACGT"), (30, 12))
    new = rng.choice(list("ACGN"), (4, 12))
    check(space_of(wrap(X), "hamming"), (X[:, None] != X).mean(axis=2))
    index = pickle.loads(pickle.dumps(SimilarityIndex(metric="hamming").fit(wrap(X))))
    expected = np.sort((new[:, None] != X).mean(axis=2))[:, :3]
    assert_allclose(index.kneighbors(wrap(new), 3)[0], expected)


def test_a_gap_among_hammings_categories_points_to_gower():
    with pytest.raises(ValueError, match="NaN in row 1, column 0.*'nan_euclidean' or 'gower'"):
        space_of([["a", "b"], [None, "b"]], "hamming")
