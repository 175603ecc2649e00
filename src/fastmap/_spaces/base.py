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
from .search_aids import SearchAids
from .vectors import Vectors

Items: TypeAlias = Any
"""Some objects of a space as plain data, which a model can keep and pickle."""

DistancesTo: TypeAlias = Callable[[Rows], Array]
"""Takes rows of a space, and returns their distances to fixed items: (n_rows, n_items)."""

PairsTo: TypeAlias = Callable[[Array, Array], Array]
"""Takes ``left`` and ``right``, and returns how far each row left[t] is from item right[t]."""

PairsWithin: TypeAlias = Callable[[Array, Array, Array], Array]
"""Like `PairsTo`, with a limit for each pair. A distance beyond it may come out as infinity."""

Triangle: TypeAlias = tuple[list[slice], Callable[[slice, Array], None]]
"""Strips of rows, and ``fill(strip, out)``, which writes a strip's pairs in condensed order."""

_Result = TypeVar("_Result")

_MIN_STRIPS = 16
"""A triangle that is cut into this many strips wastes few distances below its diagonal."""


def count_pairs(n: int) -> int:
    """Return the number of pairs among ``n`` objects."""
    return n * (n - 1) // 2


def row_start(i: Any, n: int) -> Any:
    """Return where the pairs (i, j > i) begin in the condensed vector of ``n`` objects."""
    return i * (2 * n - i - 1) // 2


def count_items(items: Items) -> int:
    """Return ``len(items)``, which sparse matrices refuse."""
    return items.shape[0] if hasattr(items, "shape") else len(items)


def row_numbers(rows: Rows, n: int) -> Array:
    """Return some of ``n`` rows as an array of indices."""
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
    """Return an array of positions for each distinct value, from the lowest value up."""
    if len(values) == 0:
        return []
    order = np.argsort(values, kind="stable")
    group_starts = np.flatnonzero(np.diff(values[order])) + 1
    return np.split(order, group_starts)


def rescale(distances: Array, unit: float, dtype: DType) -> Array:
    """Return ``distances / unit`` as ``dtype``. One that is too large becomes infinite."""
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

    A new kind of input implements `items`, `take` and `between`. The other methods
    have defaults in terms of those three, and it may override them for speed.

    ``rows`` always selects objects of this space, by a slice or an array of indices.
    ``items`` are objects that `items` gave, of this space or of the one that a model was
    fitted to. A method with ``unit`` and ``dtype`` returns distance / unit in that type.
    """

    n: int
    """The number of objects."""
    n_features: int
    """The number of columns of X, if it is a table of numbers."""
    dtype: DType = np.float64
    """The type of coordinates made from this space."""
    threaded = True
    """Whether threads other than the caller's may ask for distances."""
    cost = Cost()
    """What the distances cost."""
    true_metric = False
    """Whether the triangle inequality is known to hold."""
    has_missing = False
    """Whether some distances are NaN."""
    diameter = np.inf
    """A limit on all distances, if the metric has one."""
    longest = 0.0
    """The longest distance if a table has shown it, and otherwise zero."""
    resolution = 0.0
    """The largest distance that an object is known to have from itself."""
    noise = 0.0
    """The relative rounding error of the distances, if it is coarser than float64's."""
    labels: Sequence[Any] | None = None
    """What the user's container calls the training objects."""
    table: Array | None = None
    """The distances themselves, if all of them are stored in one array."""

    # What a kind of input must implement.

    @abstractmethod
    def items(self, rows: Rows) -> Items:
        """Return a copy of some objects as plain data."""

    @abstractmethod
    def take(self, rows: Array) -> "Space":
        """Return the space of some of the objects."""

    @abstractmethod
    def between(self, rows: Rows, items: Items) -> Array:
        """Return float64 distances, of shape (n_rows, n_items)."""

    # What only some kinds of input have.

    @property
    def vectors(self) -> Vectors:
        """Return what is known of the vectors behind the distances."""
        return Vectors()

    @property
    def graph(self) -> Graph | None:
        """Return the components and edges, if the objects are the nodes of a graph."""
        return None

    @property
    def search(self) -> SearchAids:
        """Return the ways in which an index can measure and bound queries against these objects."""
        return SearchAids(self)

    def known_pairs(self) -> Any:
        """Return the known distances as a CSR array, if the space is a list of them, or None.

        Its indices are sorted, no entry repeats, and a stored zero is a distance. Among training
        objects it has shape (n, n), is symmetric and has no diagonal. For new objects it has
        shape (n, n_fitted). The caller must not change it.
        """
        return None

    def uncompiled(self) -> "Space":
        """Return the same objects, measured by NumPy, SciPy or RapidFuzz and by no kernel."""
        return self

    # Checking the input.

    def check(self) -> None:  # noqa: B027
        """Read every object, and raise ValueError for the first bad one."""

    def warn_if_unsuitable(self) -> None:  # noqa: B027
        """Warn if training objects seem not to be what the metric is meant for."""

    def as_input(self) -> Any:
        """Return a copy of all the objects, from which the space can be opened again."""
        return self.items(slice(None))

    # Distances from objects to items.

    def distances_to(
        self, items: Items, unit: float = 1.0, dtype: DType = np.float64
    ) -> DistancesTo:
        """Prepare to measure many rows against ``items``."""
        return lambda rows: rescale(self.between(rows, items), unit, dtype)

    def chunks(self, width: int) -> list[slice]:
        """Cut the objects into slices, each to be measured against ``width`` items in one call."""
        return chunk_slices(self.n, self.cost.block // max(width, 1))

    def map(self, work: Callable[[slice], _Result], width: int) -> list[_Result]:
        """Call ``work`` on each of `chunks`, on threads if that is allowed."""
        return map_chunks(work, self.chunks(width), self.threaded)

    def to(self, items: Items) -> Array:
        """Return the distances from every object to a few items, of shape (n, n_items)."""
        blocks = self.map(self.distances_to(items), count_items(items))
        return np.concatenate(blocks)

    def pairs_to(self, items: Items) -> PairsTo:
        """Prepare to measure rows ``left[t]``, each against its own item ``right[t]``."""

        def measure(left: Array, right: Array) -> Array:
            out = np.empty(len(left))
            for group in positions_by_value(left):
                row = left[group[:1]]
                out[group] = self.between(row, pick(items, right[group]))[0]
            return out

        return measure

    # Distances among the objects.

    def paired(self, left: Array, right: Array) -> Array:
        """Return the distance of each pair of rows ``left[t], right[t]``."""
        out = np.empty(len(left))
        for group in positions_by_value(right):
            item = self.items(right[group[:1]])
            out[group] = self.between(left[group], item)[:, 0]
        return out

    def upper(self, rows: slice, columns: slice) -> Array:
        """Return a block of the distance matrix. Only entries above its diagonal are valid."""
        return self.between(rows, self.items(columns))

    def triangle(self, unit: float = 1.0, dtype: DType = np.float64) -> Triangle:
        """Prepare to measure each pair once, a strip of rows at a time."""
        n = self.n

        def fill(rows: slice, out: Array) -> None:
            block = rescale(self.upper(rows, slice(rows.start + 1, n)), unit, dtype)
            np.concatenate([row[t:] for t, row in enumerate(block)], out=out)

        strip_height = min(n // _MIN_STRIPS, self.cost.block // n)
        return chunk_slices(n - 1, strip_height), fill

    def condensed(self, unit: float = 1.0, dtype: DType = np.float64) -> Array:
        """Return every pair's distance, in the order of SciPy's ``pdist``."""
        n = self.n
        out = np.empty(count_pairs(n), dtype)
        strips, fill = self.triangle(unit, dtype)

        def fill_strip(rows: slice) -> None:
            fill(rows, out[row_start(rows.start, n) : row_start(rows.stop, n)])

        map_chunks(fill_strip, strips, self.threaded)
        return out

    def squares(self, members: Array, unit: float, dtype: DType) -> Array:
        """Return the distance matrix within each of some groups of objects.

        ``members`` has shape (n_groups, size), and the result (n_groups, size, size).
        """
        matrices = np.stack([self._square(rows) for rows in members])
        return rescale(matrices, unit, dtype)

    # For subclasses.

    def _square(self, rows: Array) -> Array:
        every = slice(0, len(rows))
        above = np.triu(self.take(rows).upper(every, every), 1)
        return above + above.T

    @cached_property
    def _everything(self) -> Items:
        """All the objects as items, which need not be a copy."""
        return self.items(slice(None))

    def _copy(self) -> Self:
        """Return a shallow copy without the cached properties, which `take` would make stale."""
        duplicate = copy.copy(self)
        for name in list(vars(duplicate)):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(duplicate, name)
        return duplicate
