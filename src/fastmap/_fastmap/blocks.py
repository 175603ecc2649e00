"""FastMap's search on a Dask array under a costly metric: coordinates stay on the workers."""

from functools import partial
from typing import Any

import numpy as np

from .._runtime.types import Array
from .._spaces.base import Items
from .._spaces.blocked import Blocks
from .._spaces.factory import open_space
from .._spaces.spec import MetricSpec
from .algorithm import cosine_law, farthest, residual
from .axes import Axes
from .streaming import farthest_of


def _no_axes(block: Any, _first_row: int) -> Array:
    return np.empty((block.shape[0], 0))


def _scan(
    spec: MetricSpec, pivot: tuple[Items, Array, Array], block: Any, first_row: int, Y: Array
) -> tuple[Array, tuple[int, float]]:
    """Return what the axes leave of a block's distances to a pivot, and the farthest."""
    items, place, places = pivot
    left = residual(open_space(block, spec, first_row).to(items)[:, 0], Y, place, places)
    return left, farthest(left, first_row)


def _add_axis(
    length: float, _block: Any, _first_row: int, Y: Array, to_a: Array, to_b: Array
) -> Array:
    return np.column_stack([Y, cosine_law(to_a, to_b, length)])


class BlockProjection:
    """`Projection` by blocks, so that here too a scan costs one distance an object."""

    def __init__(self, blocks: Blocks, spec: MetricSpec) -> None:
        self._blocks, self._spec = blocks, spec
        self.pivots: list[int] = []
        self._Y = blocks.hold(_no_axes)
        self._lengths: list[float] = []
        self._recent: dict[int, list[Any]] = {}

    def _items(self, rows: list[int]) -> Items:
        return open_space(self._blocks.gather(np.array(rows)), self._spec).items(slice(None))

    def _scan(self, row: int) -> list[Any]:
        if row not in self._recent:
            first_axis = np.array([[0.0], self._lengths[:1] or [0.0]])
            pivot = self._items([row]), self._blocks.row_of(self._Y, row), first_axis
            self._recent = dict(list(self._recent.items())[-1:])
            self._recent[row] = self._blocks.hold(partial(_scan, self._spec, pivot), self._Y)
        return self._recent[row]

    def farthest_from(self, row: int) -> tuple[int, float]:
        return self._blocks.merge([part[1] for part in self._scan(row)], farthest_of)

    def add_axis(self, a: int, b: int) -> None:
        to_a, to_b = ([part[0] for part in self._scan(row)] for row in (a, b))
        self._lengths.append(float(self._blocks.row_of(to_a, b)))
        self._Y = self._blocks.hold(partial(_add_axis, self._lengths[-1]), self._Y, to_a, to_b)
        self.pivots += [a, b]
        self._recent = {}

    def axes(self) -> Axes:
        k = len(self._lengths)
        places = np.array([self._blocks.row_of(self._Y, row) for row in self.pivots]).reshape(
            2 * k, k
        )
        places[1::2][np.diag_indices(k)] = self._lengths
        items = self._items(self.pivots or [0])
        return {"items": items, "places": places, "directions": None, "refinement": None}
