"""Sammon's own iteration."""

import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist
from sklearn.exceptions import ConvergenceWarning

from fastmap import SammonNLM
from tests import naive


@pytest.mark.parametrize("pairs_per_strip", [45, 10**6])
def test_newton_is_sammons_iteration(pairs_per_strip, monkeypatch):
    monkeypatch.setattr("fastmap._mds.descent.newton._PAIRS_PER_STRIP", pairs_per_strip)
    monkeypatch.setattr("fastmap._mds.descent.newton._MAX_KEPT_STRIPS", 2)
    X = naive.cloud(15)
    start = 0.8 * X[:, :2]
    with pytest.warns(ConvergenceWarning):
        Y = SammonNLM(solver="newton", init=start, max_iter=1).fit_transform(X)
    assert_allclose(pdist(Y), pdist(naive.sammon_step(naive.distance_matrix(X), start, 0.35)))
