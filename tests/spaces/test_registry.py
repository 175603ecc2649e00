"""The registry of metrics, and the manual's recipe for adding one."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import pdist
from sklearn.utils import get_tags

from fastmap import FastMap, SimilarityIndex, StressMDS, metrics
from fastmap._spaces.containers import read_objects
from fastmap._spaces.objects import ListedSpace
from fastmap._spaces.registry import (
    METRICS,
    Metric,
    learns_from_rows,
    lookup,
    metric_names,
    row_metric_names,
)
from tests.spaces.test_spaces import check, space_of


class LengthSpace(ListedSpace):
    true_metric = True

    def between(self, rows, items):
        ours = [len(x) for x in self.pick(rows)]
        theirs = [len(x) for x in items]
        return np.abs(np.subtract.outer(ours, theirs)).astype(float)


def open_lengths(X, spec, first_row):
    return LengthSpace(read_objects(X), first_row)


def test_one_class_and_one_line_add_a_metric_everywhere(monkeypatch):
    monkeypatch.setitem(METRICS, "length", Metric(open_lengths, takes_objects=True))
    lengths = np.array([[1], [3], [4], [9], [15]])
    words = ["a" * length for length in lengths.ravel()]
    check(space_of(words, "length"), np.abs(lengths - lengths.T))
    for kind in FastMap, StressMDS:
        model = kind(1, metric="length", random_state=0).fit(words)
        assert_allclose(pdist(model.embedding_), pdist(lengths), rtol=1e-4)
        assert_allclose(pickle.loads(pickle.dumps(model)).transform(["bbb"]), model.embedding_[[1]])
    index = SimilarityIndex(metric="length").fit(words)
    assert_array_equal(index.kneighbors(["b" * 8], 2)[1], [[3, 2]])
    assert metrics.stress(words, lengths, metric="length") < 1e-12
    with pytest.raises(ValueError, match="Did you mean 'length'"):
        space_of(words, "lenght")


@pytest.mark.parametrize(
    ("metric", "params", "learns"),
    [
        ("euclidean", None, False),
        (np.dot, {"V": 1}, False),
        ("seuclidean", None, True),
        ("seuclidean", {"V": [1]}, False),
        ("mahalanobis", {"VI": None}, True),
        ("surrogate", {"epsilon": 2}, True),
        ("gower", None, True),
    ],
)
def test_which_metrics_learn_from_the_rows(metric, params, learns):
    assert learns_from_rows(metric, params) == learns


def test_no_name_stands_for_two_metrics():
    assert len(set(metric_names())) == len(metric_names())


@pytest.mark.parametrize("name", row_metric_names())
def test_the_entry_says_whether_sparse_rows_and_nan_are_taken(name):
    entry = lookup(name)
    tags = get_tags(FastMap(metric=name)).input_tags
    assert (tags.sparse, tags.allow_nan) == (entry.takes_sparse, entry.takes_nan)
    X = np.array([[1.0, 0], [0, 1], [1, 0]])
    if name == "aitchison":
        X += 1
    if entry.takes_sparse:
        assert space_of(sparse.csr_array(X), name).n == 3
    else:
        with pytest.raises(TypeError, match="does not take sparse"):
            space_of(sparse.csr_array(X), name)
    X[2, 1] = np.nan
    if entry.takes_nan:
        assert space_of(X, name).n == 3
    else:
        with pytest.raises(ValueError, match="(?i)nan"):
            space_of(X, name)


@pytest.mark.parametrize("name", metric_names())
@pytest.mark.parametrize("error", [TypeError, ValueError])
def test_an_unknown_parameter_is_refused_before_x_is_read(name, error):
    with pytest.raises(error, match=f"{name!r} has no parameter 'colour'"):
        space_of(None, name, {"colour": 1})
