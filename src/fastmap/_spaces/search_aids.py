"""What a space offers to a search index, beyond its distances."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._runtime.types import Array

if TYPE_CHECKING:
    from .base import DistancesTo, PairsWithin, Space


class SearchAids:
    """How an index measures queries against the objects of a space, and rules objects out.

    This base class measures in the plain way, and knows no bounds.
    """

    block_error = 0.0
    """The relative amount by which a distance in a block may differ from that of a lone pair."""

    def __init__(self, space: Any) -> None:
        self.space = space

    def distances_from(self, queries: Space) -> DistancesTo:
        """Prepare to measure rows of ``queries`` against all the objects."""
        return queries.distances_to(self.space._everything)

    def pairs_from(self, queries: Space) -> PairsWithin:
        """Prepare to measure rows of ``queries``, each against one of the objects."""
        measure = queries.pairs_to(self.space._everything)
        return lambda left, right, limits: measure(left, right)

    def sizes(self) -> Array | None:
        """Return a size for each object, such as a string's length, if `size_bound` holds."""
        return None

    def size_bound(self, a: Array, b: Array) -> Array:
        """Return a lower bound on the distance of objects with `sizes` a and b.

        The bound never falls as the two sizes move apart.
        """
        return np.abs(a - b)

    def signatures(self) -> Array | None:
        """Return 64 bits for each object, if the distance counts edits.

        One edit sets at most one of the bits, and clears at most one.
        """
        return None

    def bits(self) -> Any:
        """Return the objects as packed bits with their formula, if they are bits."""
        return None

    def lower_bounds(self, queries: Space) -> DistancesTo | None:
        """Prepare to bound what `distances_from` gives, if this space has a bound of its own."""
        return None
