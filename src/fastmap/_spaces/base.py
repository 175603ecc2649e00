"""What every kind of input can answer: how far are these objects from those?"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np

from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array, DType, Rows
from .cost import Cost
from .vectors import Vectors

Items: TypeAlias = Any
"""Some objects of a space as plain data, which a model can keep and pickle."""

DistancesTo: TypeAlias = Callable[[Rows], Array]
"""Gives the distances from some rows of a space to a fixed set of items."""

PairsTo: TypeAlias = Callable[[Array, Array], Array]
"""Gives the distance from each of some rows to one of a fixed set of items."""

PairsWithin: TypeAlias = Callable[[Array, Array, Array], Array]
"""The same given each pair's reach, beyond which its distance may come out as infinity."""

Triangle: TypeAlias = tuple[list[slice], Callable[[slice, Array], None]]
"""Strips of rows, and a function that writes one's pairs in condensed order."""

_Result = TypeVar("_Result")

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


def row_numbers(rows: Rows, n: int) -> Array:
    """Return rows as an array of indices."""
    return np.arange(*rows.indices(n)) if isinstance(rows, slice) else rows


def as_int64(rows: Array) -> Array:
    """Return row numbers as kernels take them."""
    return np.ascontiguousarray(rows, np.int64)


def pick(items: Items, rows: Rows) -> Items:
    """Return some items in the same kind of container."""
    if isinstance(items, list) and not isinstance(rows, slice):
        return [items[i] for i in rows.tolist()]
    return items[rows]


def positions_by_value(values: Array) -> list[Array]:
    """Return the positions of each distinct value."""
    order = np.argsort(values, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(values[order])) + 1) if len(values) else []


def rescale(distances: Array, unit: float, dtype: DType) -> Array:
    """Express distances in ``unit`` and ``dtype``; one too large becomes infinite."""
    with np.errstate(over="ignore"):
        scaled = distances if unit == 1 else distances / unit
        return np.ascontiguousarray(scaled, dtype)


class Graph(NamedTuple):
    """How the nodes of a space are linked to the nodes that the model was fitted to."""

    components: Array
    """The connected component that each node is in, of shape (n_nodes,)."""
    edges: Callable[[], Any]
    """Returns each node's edges, as a sparse array of shape (n_nodes, n_fitted)."""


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
    cost = Cost()
    """What the distances cost."""
    true_metric = False
    """Whether the triangle inequality is known to hold."""
    has_missing = False
    """Whether some distances are NaN."""
    diameter = np.inf
    """A limit on all distances, where the metric has one."""
    resolution = 0.0
    """The largest distance that an object is known to have from itself."""
    noise = 0.0
    """The relative rounding error of the distances, if coarser than float64's."""
    labels: Sequence[Any] | None = None
    """What the user's container calls the training objects."""
    table: Array | None = None
    """The distances themselves, where they are stored rather than computed."""

    @abstractmethod
    def items(self, rows: Rows) -> Items:
        """Return a copy of some objects as plain data."""

    @abstractmethod
    def take(self, rows: Array) -> "Space":
        """Return the space of some of the objects."""

    @abstractmethod
    def between(self, rows: Rows, items: Items) -> Array:
        """Return float64 distances, one row per object and one column per item."""

    @property
    def vectors(self) -> Vectors:
        """Return what is known of the vectors behind the distances."""
        return Vectors()

    @property
    def graph(self) -> "Graph | None":
        """Return the components and edges, if the objects are the nodes of a graph."""
        return None

    @property
    def search(self) -> "SearchAids":
        """Return the ways in which an index can measure and bound queries against these objects."""
        return SearchAids(self)

    def uncompiled(self) -> "Space":
        """Return the same objects, measured by NumPy, SciPy or RapidFuzz and by no kernel."""
        return self

    def warn_if_unsuitable(self) -> None:  # noqa: B027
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
        return chunk_slices(self.n, self.cost.block // max(width, 1))

    def map(self, work: Callable[[slice], _Result], width: int) -> list[_Result]:
        """Call ``work`` on each of `chunks`, on threads where that is allowed."""
        return map_chunks(work, self.chunks(width), self.threaded)

    def to(self, items: Items) -> Array:
        """Return the distances from every object to each of a few items."""
        distances_of, width = self.distances_to(items), count_items(items)
        return np.concatenate(self.map(distances_of, width))

    def pairs_to(self, items: Items) -> PairsTo:
        """Prepare to measure rows ``left[t]``, each against its own item ``right[t]``."""

        def measure(left: Array, right: Array) -> Array:
            out = np.empty(len(left))
            for group in positions_by_value(left):
                row = left[group[:1]]
                out[group] = self.between(row, pick(items, right[group]))[0]
            return out

        return measure

    def paired(self, left: Array, right: Array) -> Array:
        """Return the distance of each pair ``left[t], right[t]``."""
        out = np.empty(len(left))
        for group in positions_by_value(right):
            out[group] = self.between(left[group], self.items(right[group[:1]]))[:, 0]
        return out

    @cached_property
    def _everything(self) -> Items:
        return self.items(slice(None))

    def _copy(self) -> Self:
        """Return a shallow copy without what was derived from the objects."""
        part = copy.copy(self)
        for name in list(vars(part)):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(part, name)
        return part

    def upper(self, rows: slice, columns: slice) -> Array:
        """Return a block of the distance matrix, valid only above the diagonal."""
        return self.between(rows, self.items(columns))

    def triangle(self, unit: float = 1.0, dtype: DType = np.float64) -> Triangle:
        """Prepare to measure each pair once."""
        n = self.n

        def fill(rows: slice, out: Array) -> None:
            block = rescale(self.upper(rows, slice(rows.start + 1, n)), unit, dtype)
            np.concatenate([row[t:] for t, row in enumerate(block)], out=out)

        return chunk_slices(n - 1, min(n // _STRIPS, self.cost.block // n)), fill

    def condensed(self, unit: float = 1.0, dtype: DType = np.float64) -> Array:
        """Return every pair's distance, in the order of SciPy's ``pdist``."""
        n, out = self.n, np.empty(count_pairs(self.n), dtype)
        strips, fill = self.triangle(unit, dtype)

        def work(rows: slice) -> None:
            fill(rows, out[row_start(rows.start, n) : row_start(rows.stop, n)])

        map_chunks(work, strips, self.threaded)
        return out

    def squares(self, members: Array, unit: float, dtype: DType) -> Array:
        """Return the distance matrix within each row of ``members``."""
        return rescale(np.stack([self._square(rows) for rows in members]), unit, dtype)

    def _square(self, rows: Array) -> Array:
        every = slice(0, len(rows))
        above = np.triu(self.take(rows).upper(every, every), 1)
        return above + above.T


class SearchAids:
    """How an index measures queries against the objects of a space, and rules objects out."""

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
        return lambda left, right, reach: measure(left, right)

    def sizes(self) -> Array | None:
        """Return a number for each object, if unlike ones show that objects are far apart."""
        return None

    def size_bound(self, a: Array, b: Array) -> Array:
        """Return the least distances of objects with these `sizes`; it grows as they part."""
        return np.abs(a - b)

    def signatures(self) -> Array | None:
        """Return a word for each object, of which a unit of distance sets or clears one bit."""
        return None

    def lower_bounds(self, queries: Space) -> DistancesTo | None:
        """Prepare to bound what `distances_from` gives, if this space has a bound of its own."""
        return None
