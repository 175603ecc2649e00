"""FastMap's search on a Dask array under a costly metric: coordinates stay on the workers."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._runtime.types import Array
from .._spaces.base import Items
from .._spaces.blocked import Blocks
from .._spaces.factory import open_space
from .._spaces.spec import MetricSpec
from .algorithm import Farthest, cosine_law, farthest, farthest_of, residual
from .axes import Axes, make_axes


class _Pivot(NamedTuple):
    """The object from which a scan measures."""

    item: Items
    coordinates: Array
    unit: float
    """The first axis's length."""


def _no_coordinates(block: Any, _first_row: int) -> Array:
    return np.empty((block.shape[0], 0))


def _scan_block(
    spec: MetricSpec, pivot: _Pivot, block: Any, first_row: int, Y: Array
) -> tuple[Array, Farthest]:
    """Return what the axes leave of a block's distances to a pivot, and the farthest object."""
    distances = open_space(block, spec, first_row).to(pivot.item)[:, 0]
    residuals = residual(distances, Y, pivot.coordinates, pivot.unit)
    return residuals, farthest(residuals, first_row)


def _with_axis(
    length: float, _block: Any, _first_row: int, Y: Array, to_a: Array, to_b: Array
) -> Array:
    return np.column_stack([Y, cosine_law(to_a, to_b, length)])


class OnWorkers:
    """`Objects` held block by block, so that here too a scan costs one distance an object."""

    def __init__(self, blocks: Blocks, spec: MetricSpec) -> None:
        self._blocks = blocks
        self._spec = spec
        self.pivots: list[int] = []
        self._Y = blocks.hold(_no_coordinates)
        self._lengths: list[float] = []
        self._recent_scans: dict[int, list[Any]] = {}

    def _items(self, rows: list[int]) -> Items:
        return open_space(self._blocks.gather(np.array(rows)), self._spec).items(slice(None))

    def _scan(self, row: int) -> list[Any]:
        """Return a lazy `_scan_block` for each block. The last two scans are remembered."""
        if row not in self._recent_scans:
            unit = self._lengths[0] if self._lengths else 1.0
            pivot = _Pivot(self._items([row]), self._blocks.row_of(self._Y, row), unit)
            scan_block = partial(_scan_block, self._spec, pivot)
            self._recent_scans = dict(list(self._recent_scans.items())[-1:])
            self._recent_scans[row] = self._blocks.hold(scan_block, self._Y)
        return self._recent_scans[row]

    def farthest_from(self, row: int) -> Farthest:
        farthest_by_block = [result[1] for result in self._scan(row)]
        return self._blocks.merge(farthest_by_block, farthest_of)

    def _residuals_from(self, row: int) -> list[Any]:
        return [result[0] for result in self._scan(row)]

    def add_axis(self, a: int, b: int) -> None:
        to_a = self._residuals_from(a)
        to_b = self._residuals_from(b)
        length = float(self._blocks.row_of(to_a, b))
        self._Y = self._blocks.hold(partial(_with_axis, length), self._Y, to_a, to_b)
        self._lengths.append(length)
        self.pivots += [a, b]
        self._recent_scans = {}

    def axes(self) -> Axes:
        n_axes = len(self._lengths)
        places = np.empty((2 * n_axes, n_axes))
        for position, row in enumerate(self.pivots):
            places[position] = self._blocks.row_of(self._Y, row)
        np.fill_diagonal(places[1::2], self._lengths)
        return make_axes(self._items(self.pivots if n_axes else [0]), places)
