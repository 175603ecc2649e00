"""Placing new objects on a fitted stress map."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from fastmap import StressMDS

from .tools import clustered, dataset, in_turns, label, times


@pytest.mark.parametrize("name", ["digits", "satimage"])
def test_wrong_basins(name, report):
    """Count the objects whose loss is 2% above the best on a fine grid over the map."""
    X = np.random.default_rng(0).permutation(dataset(name))
    model = StressMDS(random_state=0).fit(X[:800])
    Y, D = model.embedding_, cdist(X[800:], X[:800])
    ticks = np.linspace(-1.3, 1.3, 61) * np.abs(Y).max()
    grid = cdist(np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2), Y)
    best = ((D**2).sum(axis=1)[:, None] - 2 * D @ grid.T + (grid**2).sum(axis=1)).min(axis=1)
    found = ((D - cdist(model.transform(X[800:]), Y)) ** 2).sum(axis=1)
    share = np.mean(found > 1.02 * best)
    assert share < 0.002
    report("basins", {"data": label(name), "new objects": len(D), "misplaced": f"{share:.2%}"})


def test_threads(report):
    X = clustered(22_000, 8)
    model = StressMDS(random_state=0).fit(X[:2000])
    one, two = in_turns(
        lambda: model.set_params(n_jobs=1).transform(X[2000:]),
        lambda: model.set_params(n_jobs=2).transform(X[2000:]),
    )
    np.testing.assert_array_equal(one.result, two.result)
    report("placing", {"one thread": one, "two": two, "ratio": times(one.seconds / two.seconds)})
