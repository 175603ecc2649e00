"""Drawing samples of objects."""

import numpy as np
from scipy.spatial import KDTree

from .types import Array

_SHARING_ROUNDS = 4  # After these, the sample's size is right to within a percent.


def uniform_sample(n: int, size: int, rng: np.random.Generator) -> Array:
    """Return at most ``size`` of n rows, in order."""
    return np.arange(n) if n <= size else np.sort(rng.choice(n, size, replace=False))


def importance_sample(
    importance: Array, size: int, rng: np.random.Generator, layout: Array | None = None
) -> tuple[Array, Array]:
    """Draw about ``size`` objects by importance; return them and their chances.

    Given their layout, the draw is spread evenly over it. A lopsided sample would
    push everything placed against it to one side.
    """
    n = len(importance)
    if n <= size:
        return np.arange(n), np.ones(n)
    chance = importance * (size / importance.sum())
    for _ in range(_SHARING_ROUNDS):  # What is cut off at certainty goes to the others.
        sure = chance >= 1
        chance = np.where(sure, 1, chance * (size - sure.sum()) / chance[~sure].sum())
    chance = np.minimum(chance, 1)
    order = rng.permutation(n) if layout is None else KDTree(layout, leafsize=1).indices
    steps = np.floor(np.cumsum(chance[order]) + rng.random())
    rows = np.sort(order[np.diff(steps, prepend=0) > 0])
    return rows, chance[rows]
