"""Naming both rows of a pair in an error, for metrics under which only a pair can be at fault."""

from typing import Self

import numpy as np

from ..._runtime.types import Array
from .base import Features


class NumberedRows(Features):
    """Dense rows that remember their numbers in the user's X, even in a sample."""

    _numbers: Array | None = None

    def take(self, rows: Array) -> Self:
        part = self._copy()
        part.X = self.X[rows]
        part.n = len(rows)
        part._numbers = rows if self._numbers is None else self._numbers[rows]
        return part

    def _name_row(self, row: int) -> str:
        number = row if self._numbers is None else self._numbers[row]
        return f"row {self.first_row + int(number)}"

    def _name_pair(self, row: int, item: Array) -> str:
        """Return "row i and row j", finding the item among the rows by its values."""
        is_equal = (item == self.X) | (np.isnan(item) & np.isnan(self.X))
        matches = np.flatnonzero(is_equal.all(axis=1))
        other = self._name_row(matches[0]) if len(matches) else "another object"
        return f"{self._name_row(row)} and {other}"
