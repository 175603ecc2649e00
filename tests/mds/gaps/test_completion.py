"""Filling in missing distances for a start."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import shortest_path

from fastmap._mds.gaps.completion import CompletedSpace, KnownPairs
from fastmap._spaces.table_checks import read_distances
from tests import naive


def test_missing_distances_are_filled_by_shortest_paths(rng):
    D = naive.distance_matrix(rng.random((80, 2)))
    space = CompletedSpace(KnownPairs(read_distances(np.where(D < 0.3, D, np.nan), True), None))
    assert_allclose(space.to(np.arange(80)), shortest_path(D * (D < 0.3)), rtol=5e-3)
