"""What every kind of input can answer: how far are these objects from those?"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

from .._runtime.threads import map_chunks, spans
from .._runtime.types import Array, DType, Rows
from .norms import Norm

Items: TypeAlias = Any
"""Some objects of a space as plain data, which a model can keep and pickle."""

DistancesTo: TypeAlias = Callable[[Rows], Array]
"""Gives the distances from some rows of a space to a fixed set of items."""

_Result = TypeVar("_Result")

BLOCK = 2**18
"""Distances in one block: enough to hide Python's overhead, few enough for cache."""

_STRIPS = 16  # A triangle cut in so many wastes few distances below the diagonal.


def count_pairs(n: int) -> int:
    """Return the number of pairs among ``n`` objects."""
    return n * (n - 1) // 2


def row_start(i: Any, n: int) -> Any:
    """Return where the pairs (i, j > i) begin in a condensed vector."""
    return i * (2 * n - i - 1) // 2


def count_items(items: Items) -> int:
    """Return ``len(items)``, which sparse matrices refuse."""
    return items.shape[0] if hasattr(items, "shape") else len(items)


def numbers(rows: Rows, n: int) -> Array:
    """Return rows as an array of indices."""
    return np.arange(*rows.indices(n)) if isinstance(rows, slice) else rows


def rescale(distances: Array, unit: float, dtype: DType) -> Array:
    """Express distances in ``unit`` and ``dtype``; one too large becomes infinite."""
    with np.errstate(over="ignore"):
        scaled = distances if unit == 1 else distances / unit
        return np.ascontiguousarray(scaled, dtype)


class Space(ABC):
    """``n`` objects and a distance between them.

    A new kind of input implements `items`, `take` and `between`. The other
    methods have defaults in terms of those, which it may override for speed.
    """

    n: int
    n_features: int
    """The columns of X, where it is a table of numbers."""
    dtype: DType = np.float64
    """The type of coordinates made from this space."""
    threaded = True
    """Whether pool threads may ask for distances."""
    cheap = False
    """Whether computing a distance again costs about as little as looking it up."""
    by_source = False
    """Whether all distances from one object cost no more than one of them, as paths do."""
    true_metric = False
    """Whether the triangle inequality is known to hold."""
    has_missing = False
    """Whether some distances are NaN."""
    resolution = 0.0
    """The largest distance that an object is known to have from itself."""
    noise = 0.0
    """The relative rounding error of the distances, if coarser than float64's."""
    labels: Sequence[Any] | None = None
    """What the user's container calls the training objects."""
    table: Array | None = None
    """The distances themselves, where they are stored rather than computed."""
    norm: Norm | None = None
    """The norm of the difference of two vectors that the distance is, if any."""
    has_points = False
    """Whether `points` gives those vectors."""
    is_euclidean = False
    """Whether the points are the user's own rows, at plain Euclidean distance."""
    in_place = False
    """Whether `points` copies nothing."""
    block = BLOCK
    """The most distances to ask for in one call."""
    columns = 2048
    """The most items to hold at once when measuring all pairs."""

    @abstractmethod
    def items(self, rows: Rows) -> Items:
        """Return a copy of some objects as plain data."""

    @abstractmethod
    def take(self, rows: Array) -> "Space":
        """Return the space of some of the objects."""

    @abstractmethod
    def between(self, rows: Rows, items: Items) -> Array:
        """Return float64 distances, one row per object and one column per item."""

    def points(self, rows: Rows) -> Array:
        """Return some objects as contiguous dense vectors, if the space `has_points`."""
        raise NotImplementedError

    def learn(self) -> dict[str, Any] | None:
        """Fix the metric's parameters that depend on these objects; return all, if any do."""
        return None

    def review(self) -> None:  # noqa: B027
        """Warn if training objects seem not to be what the metric is meant for."""

    def as_input(self) -> Any:
        """Return a copy of all the objects, from which the space can be opened again."""
        return self.items(slice(None))

    def check(self) -> None:  # noqa: B027
        """Read every object, and raise ValueError for the first bad one."""

    def distances_to(
        self, items: Items, unit: float = 1.0, dtype: DType = np.float64
    ) -> DistancesTo:
        """Prepare to measure many rows against ``items``, in multiples of ``unit``."""
        return lambda rows: rescale(self.between(rows, items), unit, dtype)

    def chunks(self, width: int) -> list[slice]:
        """Cut the objects into runs to measure against ``width`` items at a time."""
        return spans(self.n, self.block // max(width, 1))

    def map(self, work: Callable[[slice], _Result], width: int) -> list[_Result]:
        """Call ``work`` on each of `chunks`, on threads where that is allowed."""
        return map_chunks(work, self.chunks(width), self.threaded)

    def to(self, items: Items) -> Array:
        """Return the distances from every object to each of a few items."""
        distances_of, width = self.distances_to(items), count_items(items)
        return np.concatenate(self.map(distances_of, width))

    def paired(self, left: Array, right: Array) -> Array:
        """Return the distance of each pair ``left[t], right[t]``."""
        out = np.empty(len(left))
        order = np.argsort(right, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(right[order])) + 1):
            if len(group):
                out[group] = self.between(left[group], self.items(right[group[:1]]))[:, 0]
        return out

    def upper(self, rows: slice, columns: slice) -> Array:
        """Return a block of the distance matrix, valid only above the diagonal."""
        return self.between(rows, self.items(columns))

    def condensed(self, unit: float = 1.0, dtype: DType = np.float64) -> Array:
        """Return every pair's distance, in the order of SciPy's ``pdist``."""
        n = self.n
        out = np.empty(count_pairs(n), dtype)

        def fill(rows: slice) -> None:
            block = rescale(self.upper(rows, slice(rows.start + 1, n)), unit, dtype)
            for t, i in enumerate(range(rows.start, rows.stop)):
                out[row_start(i, n) : row_start(i + 1, n)] = block[t, t:]

        map_chunks(fill, spans(n - 1, min(n // _STRIPS, self.block // n)), self.threaded)
        return out

    def squares(self, members: Array, unit: float, dtype: DType) -> Array:
        """Return the distance matrix within each row of ``members``."""
        return rescale(np.stack([self._square(rows) for rows in members]), unit, dtype)

    def _square(self, rows: Array) -> Array:
        every = slice(0, len(rows))
        above = np.triu(self.take(rows).upper(every, every), 1)
        return above + above.T
