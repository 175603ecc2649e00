"""Searching all the objects for the one farthest from a FastMap pivot."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from .._runtime.jit import frozen, jit
from .._runtime.types import Array
from .._spaces.base import Items, Space
from .._spaces.factory import Recipe, open_space
from .._spaces.rows.dense import DenseSpace
from .axes import (
    Axes,
    axes_from_distances,
    axes_from_vectors,
    coordinates,
    cosine_law,
    is_linear,
    residual,
)
from .stress_pivots import coarse


def _farthest(lengths: Array, first_row: int = 0) -> tuple[int, float]:
    at = int(coarse(lengths).argmax())
    return first_row + at, float(lengths[at])


def farthest_of(results: list[tuple[int, float]]) -> tuple[int, float]:
    """Return the farthest of the rows that several scans found, with its length."""
    return max(results, key=lambda result: (coarse(result[1]), -result[0]))


@jit
def _off_flat(X: Array, pivot: Array, V: Array, scale: float, out: Array) -> None:
    """Write the length of each x - pivot once its parts along the rows of V are gone.

    A row that cannot be the farthest may get zero. Removing the parts from the
    vector resolves lengths far below what a difference of squares would.
    """
    gap, best = np.empty(X.shape[1]), 0.0
    for i in range(len(X)):
        square = 0.0
        for f in range(len(gap)):
            gap[f] = (X[i, f] - pivot[f]) * scale
            square += gap[f] * gap[f]
        for c in range(len(V)):
            if square < best:
                break
            along = square = 0.0
            for f in range(len(gap)):
                along += gap[f] * V[c, f]
            for f in range(len(gap)):
                gap[f] -= along * V[c, f]
                square += gap[f] * gap[f]
        out[i] = 0.0 if square < best else np.sqrt(square) / scale
        best = max(best, 0.999 * square)


def scan_space(space: Space, axes: Axes, pivot: Items, place: Array) -> tuple[int, float]:
    """Return the object farthest from a pivot along what the axes leave."""
    k = len(place)
    if isinstance(space, DenseSpace) and axes["directions"] is not None:
        point = pivot[0].astype(np.float64)
        size = max(np.abs(point).max(), np.abs(space.rows(slice(0, 16))).max())
        scale = 2.0 ** -max(int(np.frexp(size)[1]), -1000)

        def lengths(rows: slice) -> Array:
            out = np.empty(rows.stop - rows.start)
            _off_flat(frozen(space.rows(rows)), point, axes["directions"], scale, out)
            return out

    else:

        def lengths(rows: slice) -> Array:
            D = space.between(rows, axes["items"]) if k else np.empty((rows.stop - rows.start, 0))
            Y = coordinates(D, axes["places"])
            return residual(space.between(rows, pivot)[:, 0], Y, place, axes["places"])

    return farthest_of(space.map(lambda rows: _farthest(lengths(rows), rows.start), 2 * k + 1))


def scan_block(recipe: Recipe, query: Any, block: Any, first_row: int) -> tuple[int, float]:
    """Run `scan_space` on a block of a Dask array."""
    at, length = scan_space(open_space(block, recipe, first_row), *query)
    return first_row + at, length


class Scanner(ABC):
    """Finds farthest objects in the whole data, under the axes chosen so far."""

    @abstractmethod
    def farthest_from(self, row: int) -> tuple[int, float]:
        """Return the object with the longest residual distance from ``row``."""

    @abstractmethod
    def add(self, a: int, b: int) -> None:
        """Add the axis through two objects."""

    @abstractmethod
    def axes(self) -> Axes:
        """Return the axes so far."""


class Remembering(Scanner):
    """Keeps the coordinates, so that a scan costs one distance an object."""

    def __init__(self, space: Space, n_components: int) -> None:
        self.space, self.pivots = space, list[int]()
        self.Y = np.zeros((space.n, n_components), order="F")
        self._recent: dict[int, Array] = {}
        self._lengths: list[float] = []

    def _from(self, row: int) -> Array:
        if row not in self._recent:
            D = self.space.to(self.space.items(np.array([row])))[:, 0]
            known = self.Y[:, : len(self._lengths)]
            self._recent = dict(list(self._recent.items())[-1:])
            self._recent[row] = residual(D, known, known[row], self.Y[self.pivots[:2]])
        return self._recent[row]

    def farthest_from(self, row: int) -> tuple[int, float]:
        return _farthest(self._from(row))

    def add(self, a: int, b: int) -> None:
        to_a = self._from(a)
        self.Y[:, len(self._lengths)] = cosine_law(to_a, self._from(b), to_a[b])
        self._lengths.append(to_a[b])
        self.pivots += [a, b]
        self._recent = {}

    def axes(self) -> Axes:
        k, rows = len(self._lengths), np.array(self.pivots, np.intp)
        items, places = self.space.items(rows if k else slice(0, 1)), self.Y[rows, :k]
        places[1::2][np.diag_indices(k)] = self._lengths
        return {"items": items, "places": places, "directions": None}


class Streaming(Scanner):
    """Keeps only the pivots, and reads the data afresh for each scan."""

    def __init__(
        self, take: Callable[[Array], Space], scan: Callable[..., tuple[int, float]]
    ) -> None:
        self._take, self._scan, self.pivots = take, scan, list[int]()

    def add(self, a: int, b: int) -> None:
        self.pivots += [a, b]

    def _axes(self, few: Space) -> Axes:
        pivots = slice(0, len(self.pivots) or 1)
        if is_linear(few):
            return axes_from_vectors(few.items(pivots))
        D = few.between(pivots, few.items(pivots))
        return axes_from_distances(few.items(pivots), D)

    def farthest_from(self, row: int) -> tuple[int, float]:
        few, last = (self._take(np.array([*self.pivots, row])), slice(len(self.pivots), None))
        axes = self._axes(few)
        place = np.empty(0)
        if self.pivots:
            place = coordinates(few.between(last, axes["items"]), axes["places"])[0]
        return self._scan(axes, few.items(last), place)

    def axes(self) -> Axes:
        return self._axes(self._take(np.array([*self.pivots, 0])))
