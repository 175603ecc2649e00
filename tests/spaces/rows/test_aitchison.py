"""Aitchison's distance between compositions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from fastmap import ClassicalMDS, FastMap, SimilarityIndex
from tests.spaces.test_spaces import check, space_of


def aitchison(X):
    """Aitchison's own formula, from the log-ratios of all pairs of parts."""
    ratios = np.log(X[:, :, None] / X[:, None, :]).reshape(len(X), -1)
    return np.sqrt(((ratios[:, None] - ratios) ** 2).sum(axis=2) / (2 * X.shape[1]))


@pytest.mark.parametrize("factor", [1, 1e-200, 1e200])
def test_only_the_ratios_within_a_row_matter(factor, rng):
    X = rng.gamma(0.5, size=(30, 7))
    check(space_of(X * factor * rng.uniform(1, 9, (30, 1)), "aitchison"), aitchison(X))


def test_a_pseudocount_is_added_to_every_count(rng):
    X = rng.poisson(1, (30, 7)).astype(np.uint8)
    X[0, 0] = 255
    D = aitchison(X + 1.0)
    options = {"metric": "aitchison", "metric_params": {"pseudocount": 1}}
    check(space_of(X, "aitchison", {"pseudocount": 1}), D)
    Y = ClassicalMDS(6, **options).fit_transform(X)
    assert_allclose(pdist(Y), D[np.triu_indices(30, 1)], atol=1e-7)
    distances, _ = SimilarityIndex(**options).fit(X).kneighbors(X, 3)
    assert_allclose(distances, np.sort(D)[:, :3], atol=1e-12)


@pytest.mark.parametrize(
    ("params", "bad", "message"),
    [
        ({}, 0, "row 1 has a zero.*pseudocount"),
        ({}, -1, "row 1 has a zero or a negative"),
        ({"pseudocount": 1}, -0.5, "row 1 has a negative"),
    ],
)
def test_zeros_and_negative_values_are_refused_by_name(params, bad, message):
    model = FastMap(metric="aitchison", metric_params=params).fit([[1, 2], [3, 1], [2, 2]])
    for call in model.transform, model.fit:
        with pytest.raises(ValueError, match=message):
            call([[1, 2], [bad, 1]])


def test_a_negative_pseudocount_is_refused():
    with pytest.raises(ValueError, match="pseudocount"):
        space_of([[1, 2]], "aitchison", {"pseudocount": -1})
