"""A sparse table gives the answers of the dense one with NaN where nothing is stored."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.spatial.distance import squareform

from fastmap._spaces.factory import fit_space, make_spec, open_space
from fastmap._spaces.table_checks import read_weights

N = 7
PLACES = np.array([0, 0, 1, 3, 7, 12, 20.0])
PAIRS = st.lists(st.tuples(st.integers(0, N - 1), st.integers(0, N - 1)), max_size=30)


def read(table):
    spec = make_spec("precomputed", None, allow_missing=True)
    return fit_space(table, spec), spec


def coo(entries, shape=(3, 3)):
    rows, columns, values = np.reshape(entries, (-1, 3)).T
    return sparse.coo_array((values, (rows.astype(int), columns.astype(int))), shape)


@given(PAIRS)
def test_stored_entries_are_the_known_pairs(pairs):
    table = coo([(i, j, abs(PLACES[i] - PLACES[j])) for i, j in pairs], (N, N))
    D = np.where(np.eye(N), 0, np.nan)
    D[table.row, table.col] = D[table.col, table.row] = table.data
    space, spec = read(table)
    every, some = np.arange(N), np.array([4, 0, 4, 1])
    assert space.has_missing == np.isnan(D).any()
    assert_array_equal(space.condensed(), squareform(D, checks=False))
    assert_array_equal(space.to(some), D[:, some])
    assert_array_equal(space.paired(every, every // 2), D[every, every // 2])
    assert_array_equal(space.squares(some[None], 2.0, np.float32)[0], D[np.ix_(some, some)] / 2)
    assert_array_equal(open_space(table, spec).to(every), D)

    part = every[[5, 0, 1, 3]]
    known = space.take(part).known_pairs().tocoo()
    expected = np.where(np.eye(4), np.nan, D[np.ix_(part, part)])
    assert_array_equal(np.transpose(known.coords), np.argwhere(~np.isnan(expected)))
    assert_array_equal(known.data, expected[known.coords])


def test_new_rows_hold_only_what_they_store():
    _, spec = read(coo([(0, 1, 2), (1, 2, 3)]))
    new = open_space(coo([(0, 1, 5), (1, 1, 0), (2, 0, 4)]), spec)
    nan = np.nan
    assert_array_equal(new.to(np.arange(3)), [[nan, 5, nan], [nan, 0, nan], [4, nan, nan]])
    assert new.take(np.array([1])).known_pairs().shape == (1, 3)
    with pytest.raises(ValueError, match="column for each of the 3"):
        open_space(coo([(0, 1, 5)], (1, 2)), spec)


def test_a_stored_nan_is_an_unknown_pair():
    space, _ = read(coo([(0, 1, 2), (1, 0, np.nan), (1, 2, 3)]))
    assert_array_equal(space.condensed(), [np.nan, np.nan, 3])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (coo([(0, 1, 2), (1, 0, 3)]), r"not symmetric.*\(0, 1\) is stored as 2.0 and as 3.0"),
        (coo([(0, 2, 2), (0, 2, 3)]), "repeat a pair"),
        (coo([(0, 1, 2), (2, 1, -1)]), r"Negative.*\(2, 1\)"),
        (coo([(0, 1, np.inf)]), "Infinite"),
        (coo([(0, 1, 0.5), (1, 1, 1)]), "similarity"),
        (coo([(0, 1, 1)], (2, 3)), "square"),
    ],
)
def test_bad_sparse_tables_are_refused_by_name(table, message):
    with pytest.raises(ValueError, match=message):
        read(table)


def test_sparse_weights_are_zero_where_none_is_stored():
    objects, _ = read(np.ones(3))
    weights = read_weights(coo([(0, 1, 2), (2, 1, 0), (1, 1, np.inf)]), objects)
    assert_array_equal(weights.condensed(), [2, 0, 0])
    assert weights.known_pairs().nnz == 2
    assert not weights.has_missing
    for bad, message in [(coo([(0, 1, np.nan)]), "NaN"), (coo([(0, 1, 1)], (4, 4)), "shape")]:
        with pytest.raises(ValueError, match=message):
            read_weights(bad, objects)


def test_memory_follows_the_pairs():
    n = 100_000
    chain = sparse.eye_array(n, k=1, format="csr", dtype=np.float32)
    tracemalloc.start()
    space, _ = read(chain)
    assert_array_equal(space.paired(np.array([n - 1, 0]), np.array([n - 2, 2])), [1, np.nan])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * n
    assert space.dtype == np.float32
