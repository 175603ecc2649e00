"""The metrics that count the features in which two rows differ."""

import math
from typing import Any

import numpy as np

from ..._runtime.threads import chunk_slices
from ..._runtime.types import Array
from ..cost import BLOCK
from .base import stored_values
from .csr import Csr, SparsePoints
from .fingerprints import packed_bits_warning
from .formulas import Counting, Hamming, Surrogate, Yule
from .metric import Merge, RowMetric

_DIAMETERS: dict[type, float] = {Yule: 2.0, Surrogate: np.inf}  # The others are shares.


def holds_only_bits(X: Any) -> bool:
    """Say whether every value of dense or sparse rows is 0 or 1."""
    if X.dtype == bool:
        return True
    values = stored_values(X)
    if values.dtype.kind == "u":
        return bool(values.max(initial=0) <= 1)
    for rows in chunk_slices(len(values), BLOCK // math.prod(values.shape[1:])):
        chunk = values[rows]
        if not ((chunk == 0) | (chunk == 1)).all():
            return False
    return True


class Counted(RowMetric):
    """A function of how many features differ. All but Hamming's see only zero or not zero."""

    cost = 2

    def __init__(self, name: str, formula: Counting, true_metric: bool = False) -> None:
        self.name = name
        self.formula = formula
        self.true_metric = true_metric
        self.diameter = _DIAMETERS.get(type(formula), 1.0)
        self.is_boolean = not isinstance(formula, Hamming)

    def reads_as_bits(self, X: Any) -> bool:
        return self.is_boolean or holds_only_bits(X)

    def sparse_points(self, X: Any) -> SparsePoints:
        if self.is_boolean:
            X = X != 0
        return SparsePoints(Csr.of(X), np.diff(X.indptr).astype(np.float64))

    def sparse_pairs(
        self, A: SparsePoints, left: Array, B: SparsePoints, right: Array, merge: Merge
    ) -> Array:
        n_differing = merge(A.rows, left, B.rows, right, 0.0, False)
        with np.errstate(divide="ignore", invalid="ignore"):  # The formula discards 0 / 0.
            return self.formula.finish(n_differing, A.sizes[left], B.sizes[right])

    def input_warning(self, values: Array) -> str | None:
        if not self.is_boolean:
            return packed_bits_warning(self.name, values)
        if values.dtype == bool:
            return None
        largest = values.max(initial=0)
        if largest <= 1 and values.dtype.kind == "u":
            return None
        if ((values == 0) | (values == largest)).all():
            return None
        warning = (
            f"metric={self.name!r} sees only whether a value is zero, but X has other values "
            "than 0 and 1. Pass X != 0 if that is meant; for counts, use 'tanimoto'."
        )
        if values.dtype.kind == "u" and values.ndim == 2:
            as_bytes = "X" if values.dtype == np.uint8 else "X.view(np.uint8)"
            warning += f" If X holds packed bits, pass np.unpackbits({as_bytes}, axis=1)."
        return warning
