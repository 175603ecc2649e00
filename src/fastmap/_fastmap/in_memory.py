"""FastMap's search on objects whose coordinates are kept in memory, as in the paper."""

from typing import NamedTuple

import numpy as np

from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array
from .._spaces.base import Space
from .algorithm import Farthest, cosine_law, farthest, farthest_of, residual
from .axes import Axes, make_axes

_ROWS_PER_CHUNK = 2**15  # The cosine law's temporary arrays then stay in cache.


class _Scan(NamedTuple):
    """All the objects as seen from one of them."""

    distances: Array
    """The true ones, of shape (n_objects,)."""
    residuals: Array
    """What the axes so far leave of them."""
    farthest: Farthest


class InMemory:
    """`Objects` with their coordinates, so that a scan costs one distance an object."""

    def __init__(self, space: Space, n_components: int, keep_distances: bool = False) -> None:
        self._space = space
        self.pivots: list[int] = []
        self.Y = np.zeros((space.n, n_components), order="F")
        """The paper's array X."""
        self.to_pivots: list[Array] = []
        """With ``keep_distances``, every object's true distance from each pivot."""
        self._keep_distances = keep_distances
        self._lengths: list[float] = []
        self._recent_scans: dict[int, _Scan] = {}

    def _measure_from(self, row: int) -> _Scan:
        space = self._space
        distances_of = space.distances_to(space.items(np.array([row])))
        Y = self.Y[:, : len(self._lengths)]
        unit = self._lengths[0] if self._lengths else 1.0
        distances = np.empty(space.n)
        residuals = np.empty(space.n)

        def work(rows: slice) -> Farthest:
            distances[rows] = distances_of(rows)[:, 0]
            residuals[rows] = residual(distances[rows], Y[rows], Y[row], unit)
            return farthest(residuals[rows], rows.start)

        return _Scan(distances, residuals, farthest_of(space.map(work, 1)))

    def _scan(self, row: int) -> _Scan:
        """Return a scan, and remember two, because the last two are from the next pivots."""
        if row not in self._recent_scans:
            self._recent_scans = dict(list(self._recent_scans.items())[-1:])
            self._recent_scans[row] = self._measure_from(row)
        return self._recent_scans[row]

    def farthest_from(self, row: int) -> Farthest:
        return self._scan(row).farthest

    def add_axis(self, a: int, b: int) -> None:
        from_a = self._scan(a)
        from_b = self._scan(b)
        length = from_a.residuals[b]
        column = self.Y[:, len(self._lengths)]

        def work(rows: slice) -> None:
            column[rows] = cosine_law(from_a.residuals[rows], from_b.residuals[rows], length)

        map_chunks(work, chunk_slices(len(column), _ROWS_PER_CHUNK))
        if self._keep_distances:
            self.to_pivots += [from_a.distances, from_b.distances]
        self._lengths.append(length)
        self.pivots += [a, b]
        self._recent_scans = {}

    def axes(self) -> Axes:
        n_axes = len(self._lengths)
        rows = np.array(self.pivots, np.intp)
        places = self.Y[rows, :n_axes]
        np.fill_diagonal(places[1::2], self._lengths)
        return make_axes(self._space.items(rows if n_axes else slice(0, 1)), places)
