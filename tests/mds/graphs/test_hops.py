"""Counting the edges between all pairs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import squareform

from fastmap import StressMDS
from fastmap._mds.graphs.hops import count_all_hops
from tests import naive


@given(st.sampled_from([2, 63, 64, 65, 128, 200]), st.integers(0, 300), st.integers(0, 999))
def test_the_hops_are_scipys(n, n_chords, seed):
    rng = np.random.default_rng(seed)
    edges = np.zeros((n, n))
    edges[np.arange(1, n), rng.integers(np.arange(1, n))] = 1
    edges[*rng.integers(n, size=(2, n_chords))] = 1
    np.fill_diagonal(edges, 0)
    graph = sparse.csr_array(np.maximum(edges, edges.T))
    assert_array_equal(count_all_hops(graph), squareform(shortest_path(graph)))


@pytest.mark.parametrize("length", [3, 0.1])
def test_the_map_has_the_length_of_the_edges(length):
    graph = length * naive.grid(18, 18)
    model = StressMDS(metric="shortest_path", random_state=0).fit(graph)
    D = squareform(shortest_path(graph, directed=False), checks=False)
    assert model.stress_ == pytest.approx(naive.stress(D, model.embedding_), rel=1e-4)
