"""Gower's distance between rows of numbers, categories and gaps."""

from typing import Any

import numpy as np

from ..._runtime.threads import map_chunks
from ..._runtime.types import Array
from ..spec import MetricSpec
from .base import numpy_chunks
from .formulas import KnownAbsolute, KnownMismatches
from .gaps import ColumnGroup, GappyMetric


def _extremes(X: Any) -> Array:
    """Return each column's lowest and highest finite value, of shape (2, n_features)."""
    is_finite = np.isfinite(X)
    lowest = np.where(is_finite, X, np.inf).min(axis=0)
    highest = np.where(is_finite, X, -np.inf).max(axis=0)
    return np.asarray(np.stack([lowest, highest]), np.float64)


def learn_ranges(X: Any, spec: MetricSpec) -> None:
    """Record the lowest value and the range of each column of a NumPy or Dask array.

    Ranges that are there already were learnt from a whole Dask array, of which X is a sample.
    """
    encoding = spec.setdefault("encoding", [{"categories": None} for _ in range(X.shape[1])])
    if "range" in encoding[0]:
        return
    extremes = np.array(map_chunks(lambda rows: _extremes(X[rows]), numpy_chunks(X)))
    lowest = extremes[:, 0].min(axis=0)
    highest = extremes[:, 1].max(axis=0)
    for entry, low, high in zip(encoding, lowest.tolist(), highest.tolist(), strict=True):
        has_numbers = entry["categories"] is None and low <= high
        entry["lowest"] = low if has_numbers else 0.0
        entry["range"] = high - low if has_numbers else 0.0


class Gower(GappyMetric):
    """The mean, over the columns that both rows know, of how much they differ there.

    Numbers differ by |a - b| over the column's range. In a column without a range, which holds
    categories or was constant, equal values differ by 0 and all others by 1.
    """

    name = "gower"
    formula = KnownAbsolute()

    def __init__(self, lowest: Array, ranges: Array) -> None:
        """Take each column's lowest value and range, both of shape (n_features,)."""
        has_range = ranges > 0
        # A point has the columns with a range first.
        self._order = np.argsort(~has_range, kind="stable")
        self._lowest = lowest[self._order]
        self._divisors = np.where(has_range, ranges, 1.0)[self._order]
        n_with_range = int(has_range.sum())
        self.groups = []
        if has_range.any():
            self.groups.append(ColumnGroup(slice(0, n_with_range), KnownAbsolute()))
        if not has_range.all():
            self.groups.append(ColumnGroup(slice(n_with_range, None), KnownMismatches()))

    @classmethod
    def from_spec(cls, spec: MetricSpec, n_features: int) -> "Gower":
        """Return the metric with the ranges that `learn_ranges` recorded."""
        if "encoding" not in spec:  # Nothing is learnt yet, so the rows are only to be checked.
            return cls(np.zeros(n_features), np.ones(n_features))
        lowest = np.array([entry["lowest"] for entry in spec["encoding"]])
        ranges = np.array([entry["range"] for entry in spec["encoding"]])
        return cls(lowest, ranges)

    def points(self, X: Array) -> Array:
        with np.errstate(over="ignore"):  # The distances report it.
            return (X.take(self._order, axis=1) - self._lowest) / self._divisors

    def from_sums(self, sums: Array, n_shared: Array | float) -> Array:
        sums /= n_shared
        return sums
