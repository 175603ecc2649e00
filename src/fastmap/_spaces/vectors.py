"""The vectors behind a space's distances, for the methods that have a short cut on those."""

from typing import Any

from .._runtime.types import Array, Rows


class Vectors:
    """Vectors whose Lp distance decides the distance. This base class says there are none."""

    p: float | None = None
    """Set if the distance rises with the Lp distance of two vectors, and with nothing else."""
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
        """Return the Lp distance of two vectors at these distances, where `p` is set."""
        return distances
