"""Classical scaling of a float32 table, against ARPACK, scikit-learn and scikit-bio."""

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, eigsh
from scipy.spatial.distance import pdist, squareform
from sklearn import manifold

from fastmap import ClassicalMDS

from .tools import SKIPPED, dataset, in_turns, installed, label, timed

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


def by_scikit_bio(D, n_axes):
    from skbio import DistanceMatrix
    from skbio.stats.ordination import pcoa

    table = DistanceMatrix(D)
    return timed(lambda: pcoa(table, "fsvd", n_axes, seed=0).samples.values)


def largest_difference(Y, expected):
    """Compare two maps, whose axes may differ in sign."""
    return np.abs(np.abs(Y) - np.abs(expected)).max() / np.abs(expected).max()


@pytest.mark.parametrize("n_axes", [2, 10])
@pytest.mark.parametrize("name", ["digits", "satimage", "random counts"])
def test_against_peers(name, n_axes, report):
    X = counts() if name == "random counts" else np.abs(dataset(name))
    D = squareform(pdist(X, "braycurtis")).astype(np.float32)
    ours, arpack = in_turns(
        lambda: ClassicalMDS(n_axes, metric="precomputed").fit_transform(D),
        lambda: by_eigsh(D, n_axes),
        rounds=9,
    )
    model = manifold.ClassicalMDS(n_axes, metric="precomputed")
    exact = timed(lambda: model.fit_transform(D), 1, warm=False)
    assert largest_difference(ours.result, exact.result) < 1e-3
    assert largest_difference(ours.result, arpack.result) < 1e-3
    row = {
        "table": f"{len(D):,} rows of {name if name == 'random counts' else label(name)}",
        "axes": n_axes,
        "time": ours,
        "`eigsh`": ours.faster_than(arpack),
        "scikit-learn": ours.faster_than(exact),
        "scikit-bio (its error)": SKIPPED,
    }
    if installed("skbio"):
        rough = by_scikit_bio(D, n_axes)
        error = largest_difference(rough.result, exact.result)
        row["scikit-bio (its error)"] = f"{ours.faster_than(rough)} ({error:.0e})"
    report("classical", row)
