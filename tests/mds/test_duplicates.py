"""Which objects are laid out as one."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist

from fastmap._mds.duplicates import find_duplicates
from fastmap._runtime.sampling import importance_sample
from fastmap._spaces.rows.dense import DenseSpace


def test_duplicates_are_those_of_brute_force(rng):
    for X in (rng.integers(3, size=(400, 4)) * 1.0, np.eye(40)[rng.integers(40, size=200)]):
        assert_array_equal(find_duplicates(DenseSpace(X), 1e-9), (cdist(X, X) == 0).argmax(axis=1))


def test_an_importance_sample_stands_for_all(rng):
    importance = rng.pareto(1.2, 20_000) + 0.5
    rows, chance = importance_sample(importance, 500, rng)
    assert abs(len(rows) - 500) <= 5
    assert importance.argmax() in rows
    assert (importance[rows] / chance).sum() == pytest.approx(importance.sum(), rel=0.01)
