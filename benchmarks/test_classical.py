"""Classical scaling of a float32 table, against ARPACK."""

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, eigsh
from scipy.spatial.distance import pdist, squareform

from fastmap import ClassicalMDS

from .tools import dataset, in_turns, label, times

pytestmark = pytest.mark.filterwarnings("ignore:explained_variance_ratio_ adds up")


def counts():
    """Return abundances without structure, whose leading eigenvalues are close together."""
    rng = np.random.default_rng(0)
    return rng.poisson(rng.gamma(0.5, 3, (3000, 60)))


def by_eigsh(D, n_axes):
    """Return the classical map by SciPy's ``eigsh`` on a centring operator, with no checks."""
    squares = D * D

    def multiply(v):
        product = squares @ (v - v.mean())
        return -0.5 * (product - product.mean())

    operator = LinearOperator(D.shape, multiply, dtype=D.dtype)
    values, vectors = eigsh(operator, n_axes, which="LA")
    return (vectors * np.sqrt(values))[:, ::-1]


@pytest.mark.parametrize("n_axes", [2, 10])
@pytest.mark.parametrize("name", ["digits", "satimage", "random counts"])
def test_against_eigsh(name, n_axes, report):
    X = counts() if name == "random counts" else np.abs(dataset(name))
    D = squareform(pdist(X, "braycurtis")).astype(np.float32)

    def scale(n_jobs):
        return ClassicalMDS(n_axes, metric="precomputed", n_jobs=n_jobs).fit_transform(D)

    ours, one_thread, peer = in_turns(
        lambda: scale(-1), lambda: scale(1), lambda: by_eigsh(D, n_axes)
    )
    error = np.abs(np.abs(ours.result) - np.abs(peer.result)).max() / np.abs(peer.result).max()
    assert error < 1e-3
    row = {
        "table": f"{len(D):,} of {name if name == 'random counts' else label(name)}",
        "axes": n_axes,
        "`ClassicalMDS`": ours,
        "`eigsh`": peer,
        "speed-up": ours.faster_than(peer),
        "over one thread": times(one_thread.seconds / ours.seconds),
    }
    report("eigsh", row)
