"""Bit codes under Carlotto's surrogate distance, C_max - C + epsilon."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.types import Array, Rows
from ..base import Items
from .bits import BitSpace, count_ones, pack_bits
from .dense_kernels import SizedPoints

_SEARCHED_CODES = 4096  # Only the fullest are searched for C_max, so that time stays linear.


def most_in_common(bits: Any) -> float:
    """Return C_max: the most bits that two of the fullest codes share."""
    codes = pack_bits(bits)
    sizes = count_ones(codes)
    fullest = np.argsort(-sizes, kind="stable")[:_SEARCHED_CODES]
    codes = codes[fullest]
    sizes = sizes[fullest]
    most = 0.0
    for rank in range(1, len(codes)):
        if sizes[rank] <= most:  # No later code has enough bits to share more.
            break
        n_shared = count_ones(codes[:rank] & codes[rank])
        most = max(most, float(n_shared.max()))
    return most


class CodeSpace(BitSpace):
    """Codes of zeros and ones. An item is a packed code."""

    def items(self, rows: Rows) -> Array:
        return self._own_words.points[rows].copy()

    def as_input(self) -> Array:
        as_bytes = self._own_words.points.view(np.uint8)
        return np.unpackbits(as_bytes, axis=1, count=self.n_features)

    def warn_if_unsuitable(self) -> None:
        """Say nothing, since square codes are no distance matrix."""

    def _words(self, items: Items) -> SizedPoints:
        if items is self.X:
            return self._own_words
        return SizedPoints(items, count_ones(items))

    def _unpacked_for(self, items: Items) -> None:
        return None

    def _check_rows(self, X: Any, first_row: int) -> None:
        if sparse.issparse(X):
            X = X.toarray()
        not_bits = np.argwhere((X != 0) & (X != 1))
        if len(not_bits):
            row, column = not_bits[0]
            raise ValueError(
                f"metric='surrogate' needs codes of zeros and ones, but row {first_row + row}, "
                f"column {column} is {X[row, column]}. Make codes with fastmap.text.SurrogateCoder."
            )
