import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from fastmap.datasets import make_gaussian5d, make_spiral


def test_gaussian5d():
    assert_array_equal(np.bincount(make_gaussian5d()[1]), [20] * 6)
    X, labels = make_gaussian5d(60_000, random_state=0)
    centres = np.vstack([np.zeros(5), 10 * np.eye(5)])
    assert_allclose([X[labels == c].mean(axis=0) for c in range(6)], centres, atol=0.05)
    assert_allclose(np.cov((X - centres[labels]).T), np.eye(5), atol=0.03)


def test_spiral():
    X, t = make_spiral()
    assert X.shape == (30, 3)
    assert_allclose(X[29], [-0.0856, 0.9963, 20.5061], atol=1e-4)
    assert_array_equal(t, X[:, 2])
