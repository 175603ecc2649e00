"""FastMap's search on objects whose coordinates are not kept: Euclidean rows, and Dask."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._runtime.types import Array
from .._spaces.base import Items, Space
from .._spaces.factory import open_space
from .._spaces.spec import MetricSpec
from .algorithm import Farthest, farthest, farthest_of, map_objects, residual
from .axes import Axes
from .coordinates import coordinates
from .euclidean import axes_from_vectors, residuals_from
from .projection import axes_from_distances


class Query(NamedTuple):
    """A pivot from which to measure what some axes leave of the distances."""

    axes: Axes
    pivot: Items
    pivot_coordinates: Array | None
    """Of shape (k,). Axes that have directions do without."""


def _residuals_by_distances(space: Space, query: Query, rows: slice) -> Array:
    """Return what the axes leave of some rows' distances to the pivot, at 2k + 1 distances each."""
    distances = space.between(rows, query.pivot)[:, 0]
    if query.pivot_coordinates is None:
        return distances
    places = query.axes["places"]
    Y = coordinates(space.between(rows, query.axes["items"]), places)
    return residual(distances, Y, query.pivot_coordinates, places[1, 0])


def scan_space(space: Space, query: Query, compiled: bool = True) -> Farthest:
    """Return the object farthest from a query's pivot."""
    directions = query.axes["directions"]
    if directions is None:
        residuals_of: Callable[[slice], Array] = partial(_residuals_by_distances, space, query)
    else:
        residuals_of = residuals_from(space, directions, query.pivot[0], compiled)
    n_pivots = len(query.axes["places"])
    parts = space.map(lambda rows: farthest(residuals_of(rows), rows.start), n_pivots + 1)
    return farthest_of(parts)


def scan_block(spec: MetricSpec, query: Query, block: Any, first_row: int) -> Farthest:
    """Run `scan_space` on a block of a Dask array."""
    row, distance = scan_space(open_space(block, spec, first_row), query)
    return Farthest(first_row + row, distance)


class Streaming:
    """`Objects` that keep only the pivots, and read the data afresh for each scan.

    ``take`` gives the space of some rows, and ``scan`` answers a query from all the objects.
    """

    def __init__(self, take: Callable[[Array], Space], scan: Callable[[Query], Farthest]) -> None:
        self._take = take
        self._scan = scan
        self.pivots: list[int] = []
        self._axes: Axes | None = None

    def add_axis(self, a: int, b: int) -> None:
        self.pivots += [a, b]
        self._axes = None

    def axes(self) -> Axes:
        if self._axes is None:
            pivots = self._take(np.array(self.pivots or [0]))
            items = pivots.items(slice(None))
            if pivots.vectors.are_euclidean:
                self._axes = axes_from_vectors(items)
            else:
                self._axes = axes_from_distances(items, pivots.between(slice(0, pivots.n), items))
        return self._axes

    def farthest_from(self, row: int) -> Farthest:
        axes = self.axes()
        pivot = self._take(np.array([row]))
        pivot_coordinates = None
        if self.pivots and axes["directions"] is None:
            D = pivot.between(slice(0, 1), axes["items"])
            pivot_coordinates = map_objects(D, axes["places"])[0]
        return self._scan(Query(axes, pivot.items(slice(None)), pivot_coordinates))
