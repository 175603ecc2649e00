"""Pairs at distance zero, under the losses whose weights grow as the distance shrinks."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from fastmap import StressMDS, metrics
from fastmap._runtime import small
from tests import naive

MEASURES = {"sammon": metrics.sammon_stress, "kamada_kawai": metrics.kamada_kawai_stress}


@pytest.fixture(params=["numpy", "kernels"])
def _route(request, monkeypatch):
    if request.param == "kernels":
        monkeypatch.setattr(small, "MAX_OBJECTS", 32)


@pytest.mark.usefixtures("_route")
@pytest.mark.parametrize("loss", MEASURES)
def test_zeros_between_unlike_objects_do_not_crush_the_map(loss, rng):
    D = pdist(naive.cloud(80))
    D[rng.random(len(D)) < 0.05] = 0
    Y = StressMDS(metric="precomputed", loss=loss, random_state=0).fit_transform(D)
    plain = StressMDS(metric="precomputed", random_state=0).fit_transform(D)
    measure = MEASURES[loss]
    assert measure(D, Y, metric="precomputed") < measure(D, plain, metric="precomputed")


@pytest.mark.usefixtures("_route")
@pytest.mark.parametrize("loss", MEASURES)
def test_duplicates_that_are_not_merged_still_land_together(loss):
    X = np.tile(naive.cloud(40), (2, 1))
    weights = np.ones(len(pdist(X)))  # With weights, even equal objects move separately.
    Y = StressMDS(loss=loss, random_state=0).fit_transform(X, weights=weights)
    assert np.linalg.norm(Y[:40] - Y[40:], axis=1).max() < 1e-3 * Y.std()
