"""Bit codes under Carlotto's distance, C_max - C + epsilon."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.types import Array, Rows
from ..base import Items
from .bits import BitSpace, ones, pack_bits
from .dense_kernels import Side

_FULLEST = 4096  # Codes searched for C_max, which keeps the search linear in size.


def most_in_common(bits: Any) -> float:
    """Return C_max: the most bits that two of the fullest codes share."""
    codes = pack_bits(bits)
    sizes = ones(codes)
    order = np.argsort(-sizes, kind="stable")[:_FULLEST]
    codes, sizes, most = codes[order], sizes[order], 0.0
    for rank in range(1, len(order)):
        if sizes[rank] <= most:
            break
        most = max(most, float(ones(codes[:rank] & codes[rank]).max()))
    return most


class CodeSpace(BitSpace):
    """Codes of zeros and ones. An item is a packed code."""

    def items(self, rows: Rows) -> Array:
        return self._side.points[rows].copy()

    def as_input(self) -> Array:
        return np.unpackbits(self._side.points.view(np.uint8), axis=1, count=self.n_features)

    def warn_if_unsuitable(self) -> None:
        pass

    def _side_of(self, items: Items) -> Side:
        return self._side if items is self.X else Side(items, ones(items))

    def _unpacked(self, items: Items) -> None:
        return None

    def _inspect(self, X: Any, first_row: int) -> None:
        X = X.toarray() if sparse.issparse(X) else X
        for i, j in np.argwhere((X != 0) & (X != 1))[:1]:
            raise ValueError(
                f"metric='surrogate' needs codes of zeros and ones, but row {first_row + i}, "
                f"column {j} is {X[i, j]}. Make codes with fastmap.text.SurrogateCoder."
            )
