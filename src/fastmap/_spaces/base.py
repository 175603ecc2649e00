"""What every kind of input can answer: how far are these objects from those?"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np

from .._runtime.threads import map_chunks, spans
from .._runtime.types import Array, Rows

Items: TypeAlias = Any
"""Some objects of a space as plain data, which a model can keep and pickle."""

Ruler: TypeAlias = Callable[[Rows], Array]
"""Gives the distances from some rows of a space to a fixed set of items."""

_Result = TypeVar("_Result")

BLOCK = 2**18
"""Distances in one block: enough to hide Python's overhead, few enough for cache."""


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


def rescale(distances: Array, unit: float, dtype: Any) -> Array:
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
    dtype: Any = np.float64
    """The type of coordinates made from this space."""
    threaded = True
    """Whether pool threads may ask for distances."""
    cheap = False
    """Whether computing a distance again costs about as little as looking it up."""
    true_metric = False
    """Whether the triangle inequality is known to hold."""
    has_missing = False
    """Whether some distances are NaN."""
    resolution = 0.0
    """The largest distance that an object is known to have from itself."""
    noise = 0.0
    """The relative rounding error of the distances, if coarser than float64's."""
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

    def as_input(self) -> Any:
        """Return a copy of all the objects, from which the space can be opened again."""
        return self.items(slice(None))

    def check(self) -> None:  # noqa: B027
        """Read every object, and raise ValueError for the first bad one."""

    def ruler(self, items: Items, unit: float = 1.0, dtype: Any = np.float64) -> Ruler:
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
        ruler, width = self.ruler(items), count_items(items)
        return np.concatenate(self.map(ruler, width))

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

    def condensed(self, unit: float = 1.0, dtype: Any = np.float64) -> Array:
        """Return every pair's distance, in the order of SciPy's ``pdist``."""
        n = self.n
        out = np.empty(count_pairs(n), dtype)

        def fill(rows: slice) -> None:
            block = rescale(self.upper(rows, slice(rows.start + 1, n)), unit, dtype)
            for t, i in enumerate(range(rows.start, rows.stop)):
                out[row_start(i, n) : row_start(i + 1, n)] = block[t, t:]

        # Strips a sixteenth high waste few distances below the diagonal.
        map_chunks(fill, spans(n - 1, min(n // 16, self.block // n)), self.threaded)
        return out

    def squares(self, members: Array, unit: float, dtype: Any) -> Array:
        """Return the distance matrix within each row of ``members``."""
        return rescale(np.stack([self._square(rows) for rows in members]), unit, dtype)

    def _square(self, rows: Array) -> Array:
        every = slice(0, len(rows))
        above = np.triu(self.take(rows).upper(every, every), 1)
        return above + above.T
