"""Dense rows under the metrics that SciPy and scikit-learn compute for us."""

from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import haversine_distances

from ..._runtime.threads import spans
from ..._runtime.types import Array, Rows
from ..base import BLOCK, Items, numbers
from .base import VectorSpace


def _nan_euclidean(
    A: Array, B: Array, squared: bool = False, missing_values: float = np.nan
) -> Array:
    """Return scikit-learn's distance by differences; its dot products fail on shifted data."""
    A, B = (np.where(side == missing_values, np.nan, side) for side in (A, B))
    sums = np.zeros((len(A), len(B)))
    for a, b in zip(A.T, B.T, strict=True):
        sums += np.fmax(np.subtract.outer(a, b) ** 2, 0)
    present = np.isfinite(A).astype(np.float64) @ np.isfinite(B).T
    sums *= A.shape[1] / present
    return sums if squared else np.sqrt(sums)


_SKLEARN: dict[str, Any] = {"haversine": haversine_distances, "nan_euclidean": _nan_euclidean}
_BOOLEAN = (
    "dice",
    "jaccard",
    "kulczynski1",
    "rogerstanimoto",
    "russellrao",
    "sokalmichener",
    "sokalsneath",
    "yule",
)
_NUMERIC = (
    "braycurtis",
    "canberra",
    "correlation",
    "hamming",
    "jensenshannon",
    "mahalanobis",
    "seuclidean",
)
NAMES = (*_NUMERIC, *_BOOLEAN, *_SKLEARN, "matching")
_ALIASES = {"l1": "cityblock", "manhattan": "cityblock", "l2": "euclidean", "matching": "hamming"}
_TRUE_METRICS = ("canberra", "hamming", "haversine", "jaccard", "seuclidean")


def moments(X: Any, full: bool) -> Array:
    """Return the covariance of the columns, or only its diagonal, reading in chunks."""
    n, width = X.shape
    origin = np.asarray(X[0], np.float64)  # A nearby origin avoids cancellation.
    first, second = np.zeros(width), np.zeros((width, width) if full else width)
    for rows in spans(n, BLOCK // width) if isinstance(X, np.ndarray) else [slice(None)]:
        part = X[rows] - origin
        first = first + part.sum(axis=0)
        second = second + (part.T @ part if full else (part**2).sum(axis=0))
    first, second = np.asarray(first), np.asarray(second)
    centring = np.outer(first, first) if full else first**2
    return (second - centring / n) / max(n - 1, 1)


def learn_params(metric: str, params: dict[str, Any], X: Any) -> dict[str, Any]:
    """Fix the parameters that SciPy would estimate afresh from each block."""
    if metric == "seuclidean" and params.get("V") is None:
        variance = moments(X, full=False)
        return {**params, "V": np.where(variance > 0, variance, 1.0)}
    if metric == "mahalanobis" and params.get("VI") is None:
        covariance = moments(X, full=True)
        # Inverting correlations keeps a small-scale column from looking constant.
        spread = np.sqrt(np.maximum(np.diag(covariance), 0))
        scale = np.outer(*2 * [np.where(spread > 0, spread, 1.0)])
        inverse = np.linalg.pinv(covariance / scale, 1e-12, hermitian=True)
        return {**params, "VI": inverse / scale}
    return params


class LibrarySpace(VectorSpace):
    """Dense rows under a metric named in SciPy or scikit-learn."""

    def __init__(self, X: Array, metric: str, params: dict[str, Any], first_row: int = 0) -> None:
        super().__init__(X, first_row)
        self.metric, self.params = _ALIASES.get(metric, metric), params
        self.true_metric = self.metric in _TRUE_METRICS
        self.noise = 1e-7 if self.metric == "haversine" else 0.0
        self.block = BLOCK // 4
        self._numbers: Array | None = None

    def learn(self) -> dict[str, Any]:
        self.check()
        self.params = learn_params(self.metric, self.params, self.X)
        # A row on which the metric is undefined shows now, while it can be named.
        self.to(self.items(slice(0, 1)))
        return self.params

    def _is_bad(self, values: Array) -> Array:
        return np.isinf(values) if self.metric == "nan_euclidean" else ~np.isfinite(values)

    def take(self, rows: Array) -> "LibrarySpace":
        part = LibrarySpace(self.X[rows], self.metric, self.params, self.first_row)
        part._numbers = rows if self._numbers is None else self._numbers[rows]
        return part

    def between(self, rows: Rows, items: Items) -> Array:
        kind = bool if self.metric in _BOOLEAN else np.float64
        A, B = self.rows(rows).astype(kind), items.astype(kind)
        measure = _SKLEARN.get(self.metric, partial(cdist, metric=self.metric))
        try:
            with np.errstate(all="ignore"):
                out = measure(A, B, **self.params)
        except TypeError as error:
            raise TypeError(
                f"metric={self.metric!r} does not accept these metric_params: "
                f"{', '.join(map(str, self.params))}. Check their names and types."
            ) from error
        # Equal rows are in one place, though some formulas give 0/0 or more than 0.
        odd = ~np.isfinite(out)
        if self.metric == "russellrao":
            odd |= cdist(A, B, "hamming") == 0
        left, right = np.nonzero(odd)
        same = (A[left] == B[right]).all(axis=1)
        out[left[same], right[same]] = 0
        if not np.isfinite(out).all():
            i, j = np.argwhere(~np.isfinite(out))[0]
            # Blame the row that has no distance even to itself, if it is one of ours.
            duplicate = np.flatnonzero((self.X.astype(kind) == B[j]).all(axis=1))
            with np.errstate(all="ignore"):
                worse = not np.isfinite(measure(B[[j]], B[[j]], **self.params)).all()
            row = duplicate[0] if worse and len(duplicate) else numbers(rows, self.n)[i]
            row = row if self._numbers is None else self._numbers[row]
            raise ValueError(
                f"metric={self.metric!r} gives {out[i, j]} for a pair with row "
                f"{self.first_row + row}, as it does for a constant, zero or negative "
                "row that it is not defined on. Drop such rows or choose another metric."
            )
        return np.maximum(out, 0, out=out)
