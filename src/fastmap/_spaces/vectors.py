"""The vectors behind a space's distances, for the methods that have a short cut on those."""

from typing import Any

from .._runtime.types import Array, Rows


class Vectors:
    """Vectors whose Lp distance decides the distance. This base class says there are none.

    Under cosine distance, for example, they are the rows scaled to length 1, and p is 2.
    """

    p: float | None = None
    """The p of the Lp distance that the space's distance is a rising function of, if any."""
    are_rows = False
    """Whether the vectors are the user's own rows."""
    are_dense = False
    """Whether `points` gives the vectors."""
    are_euclidean = False
    """Whether `points` gives the user's own rows, and the distance is plain Euclidean."""
    in_place = False
    """Whether `points` copies nothing."""

    def points(self, rows: Rows) -> Array:
        """Return contiguous vectors of shape (n_rows, n_features), if they `are_dense`."""
        raise NotImplementedError

    def length(self, distances: Any) -> Any:
        """Convert distances of the space to Lp distances of the vectors, where `p` is set."""
        return distances
