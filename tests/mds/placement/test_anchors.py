"""Placing objects against a fixed map."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist, pdist, squareform

from fastmap import StressMDS
from fastmap._mds.placement.anchors import Placer, remoteness
from fastmap._spaces.tables import TableSpace
from fastmap.metrics import stress
from tests import naive

LOSSES = ["stress", "sammon", "sstress", "kamada_kawai"]


def terms(D, d, loss):
    power = {"sammon": 1, "kamada_kawai": 2}.get(loss, 0)
    return (D**2 - d**2) ** 2 if loss == "sstress" else (D - d) ** 2 / D**power


@pytest.mark.parametrize(
    ("loss", "together"), [*((loss, False) for loss in LOSSES), ("stress", True), ("sstress", True)]
)
def test_placement_minimises_nauds_equation_3(loss, together, rng):
    X, new, mass = naive.cloud(21), naive.cloud(6, seed=1), np.tile([0.5, 1, 1.5], 7)
    anchors = {"places": X[:, :2], "mass": mass, "loss": loss, "unit": 1.0, "floor": 1e-9}
    anchors |= {"duplicate_radius": 0.0, "zeros_may_differ": False}
    placer = Placer({**anchors, "curve": None, "remoteness": None}, np.float64)
    Y = placer.place(cdist(new, X), within=cdist(new, new) if together else None)

    def twin(y):
        y = y.reshape(-1, 2)
        inside = terms(pdist(new), pdist(y), loss).sum() * together
        return inside + (terms(cdist(new, X), cdist(y, X[:, :2]), loss) @ mass).sum()

    assert twin(Y) == pytest.approx(minimize(twin, Y.ravel()).fun, rel=1e-3 if together else 1e-7)


def test_remoteness_is_the_mean_distance_from_the_others():
    D = pdist(naive.cloud(20))
    found = remoteness(TableSpace(D), np.arange(20), 2.0)
    assert found == pytest.approx(squareform(D).sum(axis=1) / 19 / 2)


@pytest.mark.parametrize("seed", range(3))
def test_new_objects_spread_out_although_one_fitted_object_is_the_nearest_to_most(seed):
    X = np.random.default_rng(seed).normal(size=(800, 2000))
    X[0] *= 0.9
    model = StressMDS(random_state=seed).fit(X[:400])
    assert (cdist(X[400:], X[:400]).argmin(axis=1) == 0).mean() > 0.5
    assert stress(X[400:], model.transform(X[400:])) < 1.06 * model.stress_
