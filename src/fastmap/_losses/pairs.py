"""What every kernel that lowers a loss is given."""

from typing import NamedTuple

from .._runtime.types import Array
from .base import Loss

TINY = 1e-30
"""Added to a squared distance, so that the gradient of coincident points is 0, not NaN."""


class Objective(NamedTuple):
    """A loss on a number of axes. Kernels are compiled for each."""

    loss: Loss
    unrolled: tuple[int, ...]
    """A tuple with one element for each axis, or an empty one. Only its length is read.

    Numba knows that length at compile time, so it can unroll the loops over the axes.
    """

    @classmethod
    def of(cls, loss: Loss, n_components: int) -> "Objective":
        """Unroll the two usual cases; every other number of axes shares one kernel."""
        if n_components in (2, 3):
            return cls(loss, (0,) * n_components)
        return cls(loss, ())


class Pairs(NamedTuple):
    """Input distances, and the pairs' own weights. All the arrays have one shape."""

    distances: Array
    weights: Array | None = None
    ceilings: Array | None = None
    """If given, a pair aims at the nearest length between its distance and its ceiling."""
