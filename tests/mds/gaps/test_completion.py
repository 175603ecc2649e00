"""Filling in missing distances for a start."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import squareform

from fastmap._mds.gaps.completion import complete_space
from fastmap._spaces.table_checks import read_distances, read_weights
from tests import naive


def completed(table, rng, weights=None):
    space = read_distances(table, True)
    complete, means = complete_space(space, read_weights(weights, space), rng)
    return complete, complete.to(complete.items(slice(None))), means


def test_a_small_table_is_filled_by_shortest_paths(rng):
    D = naive.distance_matrix(rng.random((80, 2)))
    table = np.where(D < 0.3, D, np.nan)
    _, filled, means = completed(table, rng)
    assert_allclose(filled, shortest_path(D * (D < 0.3)))
    assert_allclose(means, np.nanmean(np.where(D > 0, table, np.nan), axis=1))


@pytest.mark.parametrize("by_weights", [False, True])
@pytest.mark.parametrize("only_near", [False, True])
def test_a_large_table_keeps_what_is_known_and_estimates_the_rest(only_near, by_weights, rng):
    D = naive.distance_matrix(rng.random((400, 2)))
    is_known = D < 0.25 if only_near else ~squareform(rng.random(79_800) < 0.7)
    if by_weights:  # The distances of weight zero are nonsense, and must not be read.
        complete, filled, _ = completed(np.where(is_known, D, 9.0), rng, 1.0 * is_known)
    else:
        complete, filled, _ = completed(np.where(is_known, D, np.nan), rng)
    assert_array_equal(filled[is_known], D[is_known])
    filled_by_the_mean = np.where(is_known, D, D[~is_known].mean())
    assert np.linalg.norm(filled - D) < 0.6 * np.linalg.norm(filled_by_the_mean - D)

    rows = np.arange(3, 400, 7)
    part = complete.take(rows)
    assert_array_equal(squareform(part.condensed()), filled[np.ix_(rows, rows)])
    assert_array_equal(complete.squares(rows[None], 1.0, np.float64)[0], filled[np.ix_(rows, rows)])
    assert_array_equal(complete.paired(rows, rows[::-1]), filled[rows, rows[::-1]])


def test_objects_that_know_no_hub_are_reached_through_others(rng):
    x = np.r_[rng.random(360) - 1, np.arange(40.0)]  # A cluster with a long chain.
    D = abs(x[:, None] - x)
    _, filled, means = completed(np.where(D <= 1, D, np.nan), rng)
    assert_allclose(filled[0, 380:], D[0, 380:], rtol=0.1)
    assert (means > 0).all()


@pytest.mark.parametrize("n", [40, 400])
def test_objects_that_no_pair_links_are_refused(n, rng):
    D = naive.distance_matrix(rng.random((n, 2)))
    group = np.arange(n) % 3
    with pytest.raises(ValueError, match="3 separate groups.*objects 0 and 1"):
        completed(np.where(group[:, None] == group, D, np.nan), rng)
    group = np.arange(n) == 7
    with pytest.raises(ValueError, match="Object 7 has no known pair"):
        completed(np.where(group[:, None] == group, D, np.nan), rng)
