"""The synthetic data sets of the FastMap paper (Faloutsos and Lin 1995)."""

import numpy as np

from ._runtime.arguments import check_count, make_rng
from ._runtime.types import Array, Seed

__all__ = ["make_gaussian5d", "make_spiral"]


def make_gaussian5d(n_samples: int = 120, *, random_state: Seed = None) -> tuple[Array, Array]:
    """Make GAUSSIAN5D: six unit Gaussians, at the origin and 10 along each of 5 axes.

    Parameters
    ----------
    n_samples : int, default=120
        The number of points, shared evenly among the clusters.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the points.

    Returns
    -------
    X : ndarray of shape (n_samples, 5)
        The points.
    labels : ndarray of shape (n_samples,)
        Each point's cluster, from 0 to 5.

    See Also
    --------
    make_spiral : The paper's other synthetic set.

    Examples
    --------
    >>> from fastmap.datasets import make_gaussian5d
    >>> X, labels = make_gaussian5d(random_state=0)
    >>> X.shape
    (120, 5)
    """
    check_count("n_samples", n_samples)
    centres = np.vstack([np.zeros(5), 10 * np.eye(5)])
    labels = np.arange(n_samples) * len(centres) // n_samples
    noise = make_rng(random_state).normal(size=(n_samples, 5))
    return centres[labels] + noise, labels


def make_spiral(n_samples: int = 30) -> tuple[Array, Array]:
    """Make SPIRAL: the points (cos t, sin t, t), for t from 0 in steps of 1/√2.

    Parameters
    ----------
    n_samples : int, default=30
        The number of points.

    Returns
    -------
    X : ndarray of shape (n_samples, 3)
        The points.
    t : ndarray of shape (n_samples,)
        Each point's position along the spiral.

    See Also
    --------
    make_gaussian5d : The paper's other synthetic set.

    Examples
    --------
    >>> from fastmap.datasets import make_spiral
    >>> X, t = make_spiral()
    >>> X[0]
    array([1., 0., 0.])
    """
    check_count("n_samples", n_samples)
    t = np.arange(n_samples) / np.sqrt(2)
    X = np.column_stack([np.cos(t), np.sin(t), t])
    return X, t
