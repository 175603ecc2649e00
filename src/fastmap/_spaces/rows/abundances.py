"""The metrics for counts and compositions."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import xlog1py

from ..._runtime.types import Array
from .base import stored_values
from .counted import holds_only_bits
from .csr import Csr, SparsePoints
from .fingerprints import packed_bits_warning
from .formulas import Divergence, Formula, Jaccard, OverSizes, OverUnion, Relative, Squares
from .metric import Merge, RowMetric

_MIN_SCIPY_DIVERGENCE = 1e-3  # SciPy's logarithms leave a smaller distance under ten digits.


class _OverRowSums(RowMetric):
    """Σ |a - b| as a share of what the two rows hold. A size is a row's sum."""

    def sizes(self, points: Array) -> Array:
        """Return the sums, with NaN where one is not the row's L1 norm or is out of range."""
        with np.errstate(over="ignore"):
            sums = points.sum(axis=1, dtype=np.float64)
        return np.where((points.min(axis=1) < 0) | np.isinf(sums), np.nan, sums)

    def centre(self, points: Array) -> Array:
        # Subtracting more than the least value would drown a row of small values.
        return points.min(axis=0).astype(np.float64)

    def sparse_points(self, X: Any) -> SparsePoints:
        rows = Csr.of(X)
        values = np.where(rows.values < 0, np.nan, rows.values)
        sums = np.bincount(rows.entry_rows(), values, rows.n_rows)
        return SparsePoints(rows, sums.astype(np.float64, copy=False))


class BrayCurtis(_OverRowSums):
    """Σ |a - b| / Σ |a + b|. Without negative values the divisor is the two rows' sums."""

    formula = OverSizes()

    def exact(self, A: Array, B: Array) -> Array:
        with np.errstate(all="ignore"):  # Halves cannot overflow when they are added.
            return np.abs(A / 2 - B / 2).sum(axis=1) / np.abs(A / 2 + B / 2).sum(axis=1)

    def sparse_pairs(
        self, A: SparsePoints, left: Array, B: SparsePoints, right: Array, merge: Merge
    ) -> Array:
        gaps = merge(A.rows, left, B.rows, right, 1.0, False)
        sums = A.sizes[left] + B.sizes[right]
        has_negatives = np.isnan(sums)
        if has_negatives.any():
            minus_b = B.rows.with_values(-B.rows.values)
            sums[has_negatives] = merge(
                A.rows, left[has_negatives], minus_b, right[has_negatives], 1.0, False
            )
        with np.errstate(divide="ignore"):
            return np.divide(gaps, sums, out=gaps, where=gaps > 0)

    def undefined_error(self, row: int) -> ValueError:
        return ValueError(
            f"metric='braycurtis' is not finite for a pair with row {row}, whose values are "
            "the negatives of the other's, or too large. Pass abundances of zero or more."
        )

    def input_warning(self, values: Array) -> str | None:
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
    is_quick_in_scipy = False

    def scipy_table(self, A: Array, B: Array) -> Array:
        return cdist(np.asarray(A, np.float64), np.asarray(B, np.float64), "canberra")


class JensenShannon(RowMetric):
    """The root of the Jensen-Shannon divergence between rows scaled to sum to one."""

    formula = Divergence()
    true_metric = True
    transforms = True
    cost = 64
    is_quick_in_scipy = False

    def points(self, X: Array) -> Array:
        # With the largest value at 1, the sum is in range, and is at least 1 unless it is 0.
        largest = X.max(axis=1, keepdims=True)
        X = np.divide(X, np.where(largest > 0, largest, 1), dtype=np.float64)
        return X / np.maximum(X.sum(axis=1, keepdims=True), 1)

    def scipy_table(self, A: Array, B: Array) -> Array:
        distances = cdist(A, B, "jensenshannon")
        distances[distances < _MIN_SCIPY_DIVERGENCE] = np.nan
        return distances

    def exact(self, A: Array, B: Array) -> Array:
        """Compute `Divergence` with f(t) = ln(1 - t²) + 2t artanh t, where t is small."""
        P = self.points(A)
        Q = self.points(B)
        with np.errstate(all="ignore"):
            t = np.where(P + Q == 0, 0, np.abs(P - Q) / (P + Q))
            near_zero = np.log1p(-t * t) + 2 * t * np.arctanh(t)
            near_one = xlog1py(1 + t, t) + xlog1py(1 - t, -t)
            terms = (P + Q) * np.where(t < 1 / 2, near_zero, near_one)
            return np.sqrt(terms.sum(axis=1)) / 2

    def undefined_rows(self, X: Any) -> Array:
        return (X.min(axis=1) < 0) | (X.max(axis=1) == 0)

    def undefined_error(self, row: int) -> ValueError:
        return ValueError(
            f"metric='jensenshannon' is not defined on row {row}, which is all zero or has a "
            "negative value. Drop such rows or choose another metric."
        )


class Tanimoto(_OverRowSums):
    """1 - Σ min(a, b) / Σ max(a, b), which between bits is Jaccard's distance."""

    formula = OverUnion()
    true_metric = True
    diameter = 1.0

    @property
    def bit_formula(self) -> Formula:
        return Jaccard(constants=(0.0,))  # Typed as Jaccard's own, so that they share kernels.

    def reads_as_bits(self, X: Any) -> bool:
        return holds_only_bits(X)

    def exact(self, A: Array, B: Array) -> Array:
        largest = np.maximum(A, B).max(axis=1, keepdims=True)  # Dividing keeps the sums in range.
        gaps = (np.abs(A - B) / largest).sum(axis=1)
        union = (np.maximum(A, B) / largest).sum(axis=1)
        return np.where(np.minimum(A, B).min(axis=1) < 0, np.nan, gaps / union)

    def sparse_pairs(
        self, A: SparsePoints, left: Array, B: SparsePoints, right: Array, merge: Merge
    ) -> Array:
        gaps = merge(A.rows, left, B.rows, right, 1.0, False)
        with np.errstate(invalid="ignore"):  # The formula discards 0 / 0.
            return self.formula.finish(gaps, A.sizes[left], B.sizes[right])

    def undefined_rows(self, X: Any) -> Array | None:
        if X.dtype.kind in "bu" or stored_values(X).min(initial=0) >= 0:
            return None
        return np.asarray((X < 0).sum(axis=1)).ravel() > 0

    def undefined_error(self, row: int) -> ValueError:
        return ValueError(
            f"metric='tanimoto' needs bits or counts, but row {row} has a negative value, or one "
            "too large. Drop it, or use 'manhattan'."
        )

    def input_warning(self, values: Array) -> str | None:
        return packed_bits_warning("tanimoto", values)


class Aitchison(RowMetric):
    """Euclidean distance between centred log-ratios, log(x) - mean(log(x))."""

    formula = Squares(root=True)
    p = 2.0
    true_metric = True
    transforms = True

    def __init__(self, pseudocount: float = 0.0) -> None:
        self._pseudocount = pseudocount

    def points(self, X: Array) -> Array:
        with np.errstate(all="ignore"):  # The distances report what is not finite.
            parts = np.add(X, self._pseudocount, dtype=np.float64)
            # Ratios to the largest part have logarithms that do not depend on the unit.
            largest = np.where(X.min(axis=1) < 0, np.nan, parts.max(axis=1))
            parts /= largest[:, None]
            logs = np.log(parts, out=parts)
            logs -= logs.mean(axis=1, keepdims=True)
        return logs

    def undefined_rows(self, X: Any) -> Array:
        lowest = X.min(axis=1)
        return lowest < 0 if self._pseudocount > 0 else lowest <= 0

    def undefined_error(self, row: int) -> ValueError:
        if self._pseudocount > 0:
            return ValueError(
                f"metric='aitchison' needs counts or shares, but row {row} has a negative value. "
                "Pass the values before any centring or logarithm."
            )
        return ValueError(
            f"metric='aitchison' takes logarithms, but row {row} has a zero or a negative value. "
            "For counts with zeros, pass metric_params={'pseudocount': 1}, which is added to all."
        )
