"""Rows measured by SciPy and NumPy alone, for inputs too small to wait for a compiler."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._runtime.threads import chunk_slices
from ..._runtime.types import Array, DType, Rows
from ..base import DistancesTo, Items, PairsTo, Space, Triangle, pick, rescale
from ..cost import BLOCK
from ..vectors import Vectors
from .base import Features

if TYPE_CHECKING:
    from .compiled import CompiledSpace

_STRIP_ROWS = 64  # Thinner strips would waste fewer distances, but spend longer in Python.


class UncompiledRows(Features):
    """The rows of a compiled space, with the same items, distances and refusals."""

    def __init__(self, space: "CompiledSpace") -> None:
        super().__init__(space.X, space.first_row)
        self._space = space
        self.cost = space.cost
        self.dtype = space.dtype
        self.true_metric = space.true_metric
        self.has_missing = space.has_missing
        self.noise = space.noise
        self.diameter = space.diameter
        self.labels = space.labels

    @property
    def vectors(self) -> Vectors:
        return self._space.numpy_vectors

    def items(self, rows: Rows) -> Items:
        return self._space.items(rows)

    def as_input(self) -> Any:
        return self._space.as_input()

    def take(self, rows: Array) -> Space:
        return UncompiledRows(self._space.take(rows))

    def check(self) -> None:
        self._space.check()

    def warn_if_unsuitable(self) -> None:
        self._space.warn_if_unsuitable()

    def between(self, rows: Rows, items: Items) -> Array:
        return self._space.scipy_distances_to(items)(rows)

    def distances_to(
        self, items: Items, unit: float = 1.0, dtype: DType = np.float64
    ) -> DistancesTo:
        measure = self._space.scipy_distances_to(items)
        return lambda rows: rescale(measure(rows), unit, dtype)

    def triangle(self, unit: float = 1.0, dtype: DType = np.float64) -> Triangle:
        _, fill = super().triangle(unit, dtype)
        return chunk_slices(self.n - 1, min(_STRIP_ROWS, self.cost.block // self.n)), fill

    def pairs_to(self, items: Items) -> PairsTo:
        row_by_row = super().pairs_to(items)

        def measure(left: Array, right: Array) -> Array:
            rows, row_of = np.unique(left, return_inverse=True)
            columns, column_of = np.unique(right, return_inverse=True)
            if not 0 < len(rows) * len(columns) <= BLOCK:
                return row_by_row(left, right)
            # One call of SciPy for the whole table is quicker than one for each row.
            return self.between(rows, pick(items, columns))[row_of, column_of]

        return measure

    def paired(self, left: Array, right: Array) -> Array:
        return self.pairs_to(self.items(slice(None)))(left, right)
