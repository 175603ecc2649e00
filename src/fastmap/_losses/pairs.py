"""What every kernel that lowers a loss is given."""

from typing import NamedTuple

from .._runtime.types import Array
from .base import Loss

TINY = 1e-30
"""Added to a squared distance, so that coincident points pull with zero and not NaN."""


class Objective(NamedTuple):
    """A loss on a number of axes. Kernels are compiled for each."""

    loss: Loss
    unrolled: tuple[int, ...]
    """As long as the layout has axes, which unrolls the loops over them; or empty."""

    @classmethod
    def of(cls, loss: Loss, n_components: int) -> "Objective":
        """Unroll the two usual cases; every other number of axes shares one kernel."""
        return cls(loss, (0,) * n_components if n_components in (2, 3) else ())


class Pairs(NamedTuple):
    """Input distances, and the pairs' own weights in the same arrangement."""

    distances: Array
    weights: Array | None = None
    ceilings: Array | None = None
    """If given, a pair aims at the nearest length between its distance and its ceiling."""
