"""Drawing samples of objects."""

import numpy as np
from scipy.spatial import KDTree

from .types import Array

_SHARING_ROUNDS = 4  # After these, the sample's size is right to within a percent.


def uniform_sample(n: int, size: int, rng: np.random.Generator) -> Array:
    """Return at most ``size`` of n rows, in order."""
    if n <= size:
        return np.arange(n)
    return np.sort(rng.choice(n, size, replace=False))


def _inclusion_probabilities(importance: Array, size: int) -> Array:
    """Return probabilities that follow ``importance``, up to 1, and add up to about ``size``."""
    probability = importance * (size / importance.sum())
    for _ in range(_SHARING_ROUNDS):  # What is cut off at 1 goes to the others.
        is_certain = probability >= 1
        places_left = size - is_certain.sum()
        rescaled = probability * places_left / probability[~is_certain].sum()
        probability = np.where(is_certain, 1, rescaled)
    return np.minimum(probability, 1)


def importance_sample(
    importance: Array, size: int, rng: np.random.Generator, layout: Array | None = None
) -> tuple[Array, Array]:
    """Draw about ``size`` objects by importance; return their rows and their probabilities.

    ``importance`` has shape (n_objects,). Given a ``layout``, of shape (n_objects, k), the
    draw is spread evenly over it. A lopsided sample would push everything placed against
    it to one side.
    """
    n = len(importance)
    if n <= size:
        return np.arange(n), np.ones(n)
    probability = _inclusion_probabilities(importance, size)
    # Systematic sampling: go through the objects, and take one whenever the running sum of
    # probabilities passes a whole number. A k-d tree's order keeps neighbours together.
    order = rng.permutation(n) if layout is None else KDTree(layout, leafsize=1).indices
    n_taken = np.floor(np.cumsum(probability[order]) + rng.random())
    rows = np.sort(order[np.diff(n_taken, prepend=0) > 0])
    return rows, probability[rows]
