"""FastMap's search on objects whose coordinates are not kept: Euclidean rows, and Dask."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._runtime.rounding import round_for_ties
from .._runtime.types import Array
from .._spaces.base import Items, Space
from .._spaces.factory import open_space
from .._spaces.spec import MetricSpec
from .algorithm import coordinates, farthest, residual
from .axes import Axes
from .euclidean import axes_from_vectors, residuals_from
from .projection import axes_from_distances


def farthest_of(results: list[tuple[int, float]]) -> tuple[int, float]:
    """Return the farthest of the rows that several scans found, with its length."""
    return max(results, key=lambda result: (float(round_for_ties(result[1])), -result[0]))


class Query(NamedTuple):
    """A pivot, from which to measure along what some axes leave."""

    axes: Axes
    pivot: Items
    place: Array


def scan_space(space: Space, query: Query) -> tuple[int, float]:
    """Return the object farthest from a query's pivot, and its distance."""
    axes, pivot, place = query
    k = len(place)

    def by_distances(rows: slice) -> Array:
        D = space.between(rows, axes["items"]) if k else np.empty((rows.stop - rows.start, 0))
        Y = coordinates(D, axes["places"])
        return residual(space.between(rows, pivot)[:, 0], Y, place, axes["places"])

    lengths: Callable[[slice], Array] = by_distances
    if space.vectors.are_euclidean and axes["directions"] is not None:
        lengths = residuals_from(space, axes["directions"], pivot[0])
    return farthest_of(space.map(lambda rows: farthest(lengths(rows), rows.start), 2 * k + 1))


def scan_block(spec: MetricSpec, query: Query, block: Any, first_row: int) -> tuple[int, float]:
    """Run `scan_space` on a block of a Dask array."""
    at, length = scan_space(open_space(block, spec, first_row), query)
    return first_row + at, length


class Streaming:
    """`Objects` that keep only the pivots, and read the data afresh for each scan."""

    def __init__(
        self, take: Callable[[Array], Space], scan: Callable[[Query], tuple[int, float]]
    ) -> None:
        self._take, self._scan = take, scan
        self.pivots: list[int] = []

    def add_axis(self, a: int, b: int) -> None:
        self.pivots += [a, b]

    def _axes(self, few: Space) -> Axes:
        pivots = slice(0, len(self.pivots) or 1)
        if few.vectors.are_euclidean:
            return axes_from_vectors(few.items(pivots))
        D = few.between(pivots, few.items(pivots))
        return axes_from_distances(few.items(pivots), D)

    def farthest_from(self, row: int) -> tuple[int, float]:
        few = self._take(np.array([*self.pivots, row]))
        last = slice(len(self.pivots), None)
        axes = self._axes(few)
        place = np.empty(0)
        if self.pivots:
            place = coordinates(few.between(last, axes["items"]), axes["places"])[0]
        return self._scan(Query(axes, few.items(last), place))

    def axes(self) -> Axes:
        return self._axes(self._take(np.array([*self.pivots, 0])))
