"""Other libraries' containers are read, or refused at once with the line that converts them."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import pdist

from fastmap import RIVA, ClassicalMDS, FastMap, StressMDS, metrics
from fastmap._spaces.containers import read_numbers
from fastmap._spaces.factory import fit_space, make_spec
from tests import naive
from tests.contract.test_containers import CORNERS, BioTable, F, pair_list

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X = np.maximum(naive.cloud(20, 3), 0)
COLUMNS = dict(zip("abc", X.T, strict=True))


def space_of(data, metric="euclidean"):
    return fit_space(data, make_spec(metric, None))


@pytest.mark.parametrize("kind", [StressMDS, ClassicalMDS, FastMap])
@pytest.mark.parametrize(
    "table",
    [
        BioTable(F),
        xr.DataArray(F),
        pl.DataFrame(F.to_dict("list")),
        pa.table(F.to_dict("list")),
        F[list("dcba")],
        pair_list(F),
        pair_list(F).unstack(),
    ],
    ids=["scikit-bio", "xarray", "polars", "arrow", "pandas", "pairs", "pivot"],
)
def test_a_tables_labels_reach_the_frame_that_comes_out(kind, table):
    Y = kind(metric="precomputed").set_output(transform="pandas").fit_transform(table)
    assert list(Y.index) == list("abcd")
    assert_allclose(pdist(Y), pdist(CORNERS), atol=1e-6)
    assert isinstance(kind(metric="precomputed").fit_transform(table), np.ndarray)


def test_new_objects_keep_their_own_labels():
    model = ClassicalMDS(metric="precomputed").set_output(transform="pandas")
    fitted = model.fit_transform(BioTable(F))
    again = model.transform(BioTable(F.iloc[::-1, ::-1]))
    pd.testing.assert_frame_equal(again, fitted.iloc[::-1], atol=1e-9)
    rows = xr.DataArray(X, {"site": np.arange(20)[::-1]}, ("site", "species"))
    for other in FastMap(), RIVA():
        Y = other.set_output(transform="pandas").fit_transform(rows)
        assert list(Y.index) == list(range(20))[::-1]
    assert isinstance(model.set_output(transform="polars").transform(BioTable(F)), pl.DataFrame)


def test_an_arrow_table_gives_its_names_and_is_not_kept():
    many = {name: np.tile(column, 500) for name, column in COLUMNS.items()}
    model = FastMap(random_state=0).fit(pa.table(many))
    assert list(model.feature_names_in_) == list("abc")
    assert b"pyarrow" not in pickle.dumps(model)
    assert_allclose(model.transform(pa.table(COLUMNS)), model.embedding_[:20])
    assert_allclose(space_of(pa.record_batch(COLUMNS)).condensed(), pdist(X))
    with pytest.raises(TypeError, match="dates.*column 'when'"):
        space_of(pa.table({"size": [1.0], "when": pa.array([0], pa.date32())}))


def test_an_arrow_tables_columns_are_matched_by_label():
    model = ClassicalMDS(metric="precomputed").fit(F)
    reordered = pa.table(F[list("dcba")].to_dict("list"))
    assert_allclose(model.transform(reordered), model.embedding_, atol=1e-9)


def test_arrow_strings():
    words = ["cat", "cart", "dog"]
    for column in pa.array(words), pa.chunked_array([words[:1], words[1:]]), pa.table({"w": words}):
        assert_array_equal(space_of(column, "levenshtein").condensed(), [1, 3, 4])


def test_a_sparse_frame_stays_sparse_where_the_metric_allows():
    frame = pd.DataFrame(COLUMNS).astype(pd.SparseDtype(float, 0))
    for data in frame, frame.assign(c=X[:, 2]):
        space = space_of(data)
        assert sparse.issparse(space.items(slice(None)))
        assert_allclose(space.condensed(), pdist(X))
    assert_allclose(space_of(frame, "canberra").condensed(), pdist(X, "canberra"))
    assert list(FastMap().fit(frame).feature_names_in_) == list("abc")
    with pytest.raises(ValueError, match="NaN in row 1, column 0"):
        space_of(pd.DataFrame([[1.0], [np.nan]]).astype(pd.SparseDtype(float)))


def test_a_list_of_sparse_rows():
    for rows in [sparse.coo_array(row) for row in X], list(sparse.csr_matrix(X)):
        assert_array_equal(read_numbers(rows).toarray(), X)
    with pytest.raises(ValueError, match="entry 1 is not one sparse row"):
        read_numbers([sparse.coo_array(X[0]), sparse.coo_array(X[:, 0])])


def test_a_nested_frame_gets_its_conversion():
    nested = pd.DataFrame({"left": list(X[:, :1]), "right": [pd.Series(row) for row in X[:, 1:]]})
    with pytest.raises(ValueError, match=r"row 0, column 0.*dtw.*np.hstack"):
        read_numbers(nested)
    assert_array_equal(read_numbers([np.hstack(row) for row in np.asarray(nested)]), X)


@pytest.mark.parametrize("metric", ["euclidean", "precomputed", "dtw", "shortest_path", max])
@pytest.mark.parametrize(
    ("container", "advice"),
    [
        (type("AnnData", (), {"__module__": "anndata._core"})(), "X.X"),
        (type("Table", (), {"__module__": "biom.table"})(), "X.matrix_data.T"),
        (pl.LazyFrame(COLUMNS), r"X.collect\(\)"),
    ],
)
def test_unread_containers_are_refused_at_once(container, advice, metric):
    with pytest.raises(TypeError, match=advice):
        FastMap(metric=metric).fit(container)
    with pytest.raises(TypeError, match=advice):
        metrics.stress(container, X, metric=metric)


def test_the_advice_on_real_containers_is_right():
    table = pytest.importorskip("biom").Table(X.T, list("abc"), list(map(str, range(20))))
    cells = pytest.importorskip("anndata").AnnData(X)
    for container, converted in (table, table.matrix_data.T), (cells, cells.X):
        with pytest.raises(TypeError, match="cannot be read as it is"):
            FastMap().fit(X).transform(container)
        assert_allclose(space_of(converted).condensed(), pdist(X))


class Tensor:
    """What we use of PyTorch's tensor, which is slow to install."""

    __module__ = "torch"
    layout = "torch.strided"

    def __init__(self, values, dtype="torch.bfloat16", requires_grad=True):
        self.values, self.dtype, self.requires_grad = values, dtype, requires_grad

    def detach(self):
        return Tensor(self.values, self.dtype, False)

    def cpu(self):
        return self

    def float(self):
        return Tensor(self.values, "torch.float32", self.requires_grad)

    def numpy(self):
        assert (self.dtype, self.requires_grad) == ("torch.float32", False)
        return self.values


def test_tensors_lose_their_gradient_and_half_precision():
    for data in Tensor(X), [Tensor(row) for row in X]:
        assert_array_equal(read_numbers(data), X)


def test_real_tensors(rng):
    torch = pytest.importorskip("torch")
    rows = torch.tensor(rng.normal(size=(300, 384)) + 3, dtype=torch.float32, requires_grad=True)
    expected = pdist(rows.detach().numpy())
    table = torch.cdist(rows, rows)
    for data in table, table.double(), table.half(), table.bfloat16(), torch.pdist(rows):
        assert_allclose(space_of(data, "precomputed").condensed(), expected, rtol=1e-2)
    for data in rows, rows.bfloat16(), list(rows):
        assert_allclose(space_of(data).condensed(), expected, rtol=1e-2)
    assert_allclose(space_of(list(rows[:2]), torch.dist).condensed(), expected[0], rtol=1e-5)
    assert space_of(rows[:2], "dtw").condensed() <= expected[0]
