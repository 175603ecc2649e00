"""The layouts from which a descent starts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist, squareform
from sklearn.datasets import make_blobs

from fastmap import SammonNLM, StressMDS, metrics
from fastmap._losses.stress import Stress
from fastmap._mds.descent.annealing import _NoisyLayout
from fastmap._mds.problem import make_problem
from fastmap._mds.starts.layouts import separate_coincident
from fastmap._spaces.factory import fit_space, make_spec
from fastmap._spaces.rows.dense import DenseSpace

BOTH = pytest.mark.parametrize(
    ("kind", "measure"), [(StressMDS, metrics.stress), (SammonNLM, metrics.sammon_stress)]
)


def test_squeezing_lets_clusters_pass_each_other():
    X = make_blobs(600, 20, centers=9, random_state=0)[0]
    centred = X - X.mean(axis=0)
    classical = centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T
    assert (
        SammonNLM(random_state=0).fit(X).stress_ < 0.95 * SammonNLM(init=classical).fit(X).stress_
    )


def test_parting_moves_objects_by_a_share_of_their_distance(rng):
    X = np.array([[0, 0], [0, 0], [1, 0], [1, 1e-9], [2, 0], [2, 1], [3, 0]])
    problem = make_problem(DenseSpace(X), Stress(), None, rng)[0]
    Y = X[:, :1] / problem.unit
    moved = np.abs(separate_coincident(problem, Y) - Y)[:, 0] * problem.unit
    assert not moved[[0, 1, 2, 4, 6]].any()
    assert 0 < moved[3] < 1e-9 < moved[5] < 0.2


@BOTH
def test_annealing_deepens_the_minimum_of_a_map_that_fits_badly(kind, measure, monkeypatch, rng):
    X = rng.dirichlet(np.arange(1, 21) / 20, 900)

    def mean_stress():
        return np.mean(
            [kind(metric="braycurtis", random_state=s).fit(X).stress_ for s in range(12)]
        )

    annealed = mean_stress()
    monkeypatch.setattr("fastmap._mds.descent.annealing._EPOCHS_PER_LOSS", 0)
    assert annealed < mean_stress()


@pytest.mark.parametrize("n", [641, 1030])
def test_annealing_meets_each_partner_once_a_pass_at_its_true_distance(n, rng):
    X = rng.normal(size=(n, 5))
    problem = make_problem(fit_space(X, make_spec("euclidean", None)), Stress(), None, rng)[0]
    deals = _NoisyLayout(problem, X[:, :2], rng, n_epochs=1000)._prepare_epochs()
    D = squareform(pdist(X)) / problem.unit
    for members, partners, pairs in deals:
        assert_allclose(pairs.distances, D[partners[:, :, None], members[:, None]], atol=1e-5)
    met = np.sort(np.hstack([deal.partners for deal in deals]))
    assert (met == np.unique(met)).all()
    assert met.shape[1] > n - 256


def test_every_seed_finds_the_best_arrangement_of_clusters():
    X = make_blobs(800, 20, centers=9, random_state=0)[0]
    found = [StressMDS(random_state=seed).fit(X).stress_ for seed in range(12)]
    assert max(found) < 1.005 * min(found)


def test_nearly_equal_distances_keep_their_faint_structure(monkeypatch, rng):
    X = rng.normal(size=(900, 600))
    found = StressMDS(random_state=0).fit(X).stress_
    monkeypatch.setattr("fastmap._mds.descent.annealing._EPOCHS_PER_LOSS", 0)
    assert found <= StressMDS(random_state=0).fit(X).stress_
