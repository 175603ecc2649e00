"""The metrics for counts and compositions: Bray-Curtis, Canberra and Jensen-Shannon."""

from typing import Any

import numpy as np

from ..._runtime.types import Array
from .formulas import Divergence, OverSizes, Relative
from .metric import RowMetric, SparsePoints, merged
from .sparse_kernels import Csr


class BrayCurtis(RowMetric):
    """Σ |a - b| / Σ |a + b|. Without negative values the divisor is the two rows' sums."""

    formula = OverSizes()
    takes_sparse = True

    def sizes(self, points: Array) -> Array:
        with np.errstate(over="ignore"):
            sums = points.sum(axis=1, dtype=np.float64)
        return np.where((points.min(axis=1) < 0) | np.isinf(sums), np.nan, sums)

    def centre(self, points: Array) -> Array:
        # Taking more than the least value would drown a row of small values.
        return points.min(axis=0).astype(np.float64)

    def exact(self, A: Array, B: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.abs(A / 2 - B / 2).sum(axis=1) / np.abs(A / 2 + B / 2).sum(axis=1)

    def sparse_points(self, X: Any) -> SparsePoints:
        rows, n = Csr.of(X), X.shape[0]
        row, values = np.repeat(np.arange(n), np.diff(rows.starts)), rows.values[:-1]
        return SparsePoints(rows, np.bincount(row, np.where(values < 0, np.nan, values), n))

    def sparse_pairs(self, A: SparsePoints, left: Array, B: SparsePoints, right: Array) -> Array:
        gaps, sums = merged(A.rows, left, B.rows, right, 1.0), A.sizes[left] + B.sizes[right]
        if (signed := np.isnan(sums)).any():
            opposite = B.rows._replace(values=-B.rows.values)
            sums[signed] = merged(A.rows, left[signed], opposite, right[signed], 1.0)
        with np.errstate(divide="ignore"):
            return np.divide(gaps, sums, out=gaps, where=gaps > 0)

    def refuse(self, row: int) -> ValueError:
        return ValueError(
            f"metric='braycurtis' is not finite for a pair with row {row}, whose values are "
            "the negatives of the other's, or too large. Pass abundances of zero or more."
        )

    def objection(self, values: Array) -> str | None:
        if values.min(initial=0) >= 0:
            return None
        return (
            "metric='braycurtis' is meant for abundances, but X has negative values, so "
            "distances can exceed 1. Pass the counts before any centring, or use 'manhattan'."
        )


class Canberra(RowMetric):
    """Σ |a - b| / (|a| + |b|)."""

    formula = Relative()
    true_metric = True
    cost = 8


class JensenShannon(RowMetric):
    """The root of the Jensen-Shannon divergence between rows scaled to sum to one."""

    formula = Divergence()
    true_metric = transforms = True
    cost = 64

    def points(self, X: Array) -> Array:
        largest = X.max(axis=1, keepdims=True)
        X = np.divide(X, np.where(largest > 0, largest, 1), dtype=np.float64)
        return X / np.maximum(X.sum(axis=1, keepdims=True), 1)

    def undefined(self, X: Any) -> Array:
        return (X.min(axis=1) < 0) | (X.max(axis=1) == 0)

    def refuse(self, row: int) -> ValueError:
        return ValueError(
            f"metric='jensenshannon' is not defined on row {row}, which is all zero or has a "
            "negative value. Drop such rows or choose another metric."
        )
