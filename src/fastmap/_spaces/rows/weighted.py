"""Dense rows under SciPy's metrics with weights, for which we have no kernel."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..._runtime.types import Array, Rows
from ..base import Items, row_numbers
from ..cost import BLOCK, Cost
from .counted import Counted
from .metric import RowMetric
from .numbered import NumberedRows


class WeightedSpace(NumberedRows):
    """Rows under ``cdist(A, B, name, **params)``. ``unweighted`` is our metric of that name."""

    cost = Cost(scatter=4, block=BLOCK // 4)  # SciPy is slower, and cannot be interrupted.

    def __init__(
        self, X: Array, name: str, params: dict[str, Any], unweighted: RowMetric, first_row: int = 0
    ) -> None:
        super().__init__(X, first_row)
        self._name = name
        self._params = params
        self._unweighted = unweighted
        self.true_metric = unweighted.true_metric

    def _check_rows(self, X: Any, first_row: int) -> str | None:
        super()._check_rows(X, first_row)
        return self._unweighted.input_warning(X)

    def between(self, rows: Rows, items: Items) -> Array:
        is_boolean = isinstance(self._unweighted, Counted) and self._unweighted.is_boolean
        dtype = bool if is_boolean else np.float64
        A = self.X[rows].astype(dtype)
        B = items.astype(dtype)
        with np.errstate(all="ignore"):
            out = cdist(A, B, self._name, **self._params)
        # Equal rows are in one place, though some formulas give 0/0 or more than 0.
        out[cdist(A, B, "chebyshev") == 0] = 0
        if not np.isfinite(out).all():
            i, j = np.argwhere(~np.isfinite(out))[0]
            pair = self._name_pair(row_numbers(rows, self.n)[i], items[j])
            raise ValueError(
                f"metric={self._name!r} gives {out[i, j]} between {pair}. It is not defined on "
                "one of them, with these weights. Drop it or choose another metric."
            )
        return np.maximum(out, 0, out=out)
