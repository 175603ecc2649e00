"""Dense rows under SciPy's weighted metrics, and under Euclidean distance with gaps."""

from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist

from ..._runtime.overflow import overflow_error
from ..._runtime.threads import chunk_slices
from ..._runtime.types import Array, DType, Rows
from ..base import DistancesTo, Items, rescale, row_numbers
from ..cost import BLOCK, Cost
from .base import Features
from .dense_kernels import block_sums, tiled
from .formulas import KnownSquares, Product
from .metric import RowMetric


class _NumberedSpace(Features):
    """Rows that remember their place in X, since only a pair of them can be at fault."""

    def __init__(self, X: Array, first_row: int = 0) -> None:
        super().__init__(X, first_row)
        self._numbers: Array | None = None

    def take(self, rows: Array) -> Self:
        part = self._copy()
        part.X, part.n = self.X[rows], len(rows)
        part._numbers = rows if self._numbers is None else self._numbers[rows]
        return part

    def _number(self, row: int) -> int:
        return self.first_row + int(row if self._numbers is None else self._numbers[row])

    def _name(self, item: Array) -> str:
        same = ((item == self.X) | (np.isnan(item) & np.isnan(self.X))).all(axis=1)
        return f"row {self._number(int(same.argmax()))}" if same.any() else "another object"


class GappySpace(_NumberedSpace):
    """scikit-learn's ``nan_euclidean``: the known columns' squares, scaled up to all columns."""

    cost = Cost(is_compiled=True)

    def __init__(self, X: Array, params: dict[str, Any], first_row: int = 0) -> None:
        super().__init__(X, first_row)
        self._missing = params.get("missing_values", np.nan)
        self._squared = params.get("squared", False)

    def _is_bad(self, values: Array) -> Array:
        return np.isinf(values)

    def _known(self, X: Array) -> tuple[Array, Array]:
        X = np.where(self._missing == X, np.nan, X.astype(np.float64))
        return X, (~np.isnan(X)).astype(np.float64)

    def between(self, rows: Rows, items: Items) -> Array:
        return self.distances_to(items)(rows)

    def distances_to(
        self, items: Items, unit: float = 1.0, dtype: DType = np.float64
    ) -> DistancesTo:
        values, known = map(tiled, self._known(items))

        def distances(rows: Rows) -> Array:
            ours = self._known(self.X[rows])
            sums = block_sums(KnownSquares(), ours[0], values, len(items))
            shared = block_sums(Product(), ours[1], known, len(items))
            for i, j in () if shared.all() else np.argwhere(shared == 0)[:1]:
                raise ValueError(
                    f"metric='nan_euclidean' is not defined between row "
                    f"{self._number(row_numbers(rows, self.n)[i])} and {self._name(items[j])}, "
                    "which have no known column in common. Drop one of them, or fill in a value."
                )
            sums *= np.divide(self.n_features, shared, out=shared)
            if not np.isfinite(sums.max(initial=0)):
                raise overflow_error()
            return rescale(sums if self._squared else np.sqrt(sums, out=sums), unit, dtype)

        return distances

    def paired(self, left: Array, right: Array) -> Array:
        out = np.empty(len(left))
        for part in chunk_slices(len(left), BLOCK // self.n_features):
            gaps = self._known(self.X[left[part]])[0] - self._known(self.X[right[part]])[0]
            shared = np.count_nonzero(~np.isnan(gaps), axis=1)
            for t in part.start + np.flatnonzero(shared == 0)[:1]:
                self.between(left[[t]], self.items(right[[t]]))  # Refuses it.
            out[part] = np.nansum(gaps**2, axis=1) * self.n_features / shared
        return out if self._squared else np.sqrt(out)


class LibrarySpace(_NumberedSpace):
    """Dense rows under a metric that SciPy computes, since we have no kernel for its weights."""

    cost = Cost(scatter=4, block=BLOCK // 4)  # SciPy is slower, and cannot be interrupted.

    def __init__(
        self, X: Array, name: str, params: dict[str, Any], unweighted: RowMetric, first_row: int = 0
    ) -> None:
        super().__init__(X, first_row)
        self._name_in_scipy, self._params, self._unweighted = name, params, unweighted
        self.true_metric = unweighted.true_metric

    def _inspect(self, X: Any, first_row: int) -> str | None:
        return super()._inspect(X, first_row) or self._unweighted.objection(X)

    def between(self, rows: Rows, items: Items) -> Array:
        name = self._name_in_scipy
        kind = bool if getattr(self._unweighted, "boolean", False) else np.float64
        A, B = self.X[rows].astype(kind), items.astype(kind)
        with np.errstate(all="ignore"):
            out = cdist(A, B, name, **self._params)
        # Equal rows are in one place, though some formulas give 0/0 or more than 0.
        left, right = np.nonzero(cdist(A, B, "chebyshev") == 0)
        out[left, right] = 0
        for i, j in np.argwhere(~np.isfinite(out))[:1]:
            raise ValueError(
                f"metric={name!r} gives {out[i, j]} between row "
                f"{self._number(row_numbers(rows, self.n)[i])} and {self._name(items[j])}. "
                "It is not defined on one of them, with these weights. Drop it or choose another "
                "metric."
            )
        return np.maximum(out, 0, out=out)
