"""What a named metric on rows must say about itself, and the Lp family."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.centre import robust_centre
from ..._runtime.jit import read_only
from ..._runtime.overflow import overflow_error
from ..._runtime.types import Array
from ..base import as_int64
from .dense_kernels import finish_pairs, lp_pairs, sum_pairs
from .formulas import Absolute, Formula, Largest, Power, RootOfSquares, Squares, WholePower
from .sparse_kernels import Csr, merge_pairs

_MOST_PRODUCTS = 8  # Up to this whole p, multiplying beats a logarithm and an exponential.


def merged(A: Csr, left: Array, B: Csr, right: Array, p: float, root: bool = False) -> Array:
    """Return Σ |a - b|^p, or its root, for each pair of sparse rows A[left], B[right]."""
    out = np.empty(len(left))
    merge_pairs(A, as_int64(left), B, as_int64(right), p, root, out)
    return out


class SparsePoints(NamedTuple):
    """Sparse rows as a metric's formula takes them."""

    rows: Csr
    sizes: Array


class RowMetric:
    """A distance between rows of numbers: a formula between their *points*.

    A row's point is the row itself, unless the metric `transforms` it.
    """

    formula: Formula
    true_metric = False
    transforms = False
    p: float | None = None
    """Set if the distance rises with the Lp distance between the points, and with nothing else."""
    cost = 1
    """Of a feature, in Euclidean ones."""
    noise = 0.0
    diameter = np.inf
    takes_sparse = False
    is_angle = False
    """Whether the distance is 1 less the cosine between the rows as they are."""
    has_curve = False
    """Whether `curve` must be applied to what the formula gives."""

    def points(self, X: Array) -> Array:
        """Return the points of contiguous float rows."""
        return X

    def sizes(self, points: Array) -> Array:
        """Return the number that the formula takes about each point."""
        return np.zeros(len(points))

    def centre(self, points: Array) -> Array:
        """Return what to take from points, so that float32 keeps their differences."""
        return robust_centre(points)

    def curve(self, values: Array) -> Array:
        """Return the distances for what the formula gives."""
        return values

    def length(self, distances: Any) -> Any:
        """Return the Lp distance between points that are at these distances."""
        return distances

    def pairs(self, A: Array, left: Array, B: Array, right: Array) -> Array:
        """Return the distances between the points A[left] and B[right], pair by pair."""
        out = np.empty(len(left))
        sum_pairs(self.formula, read_only(A), as_int64(left), read_only(B), as_int64(right), out)
        sizes = [np.zeros(len(out))] * 2
        if self.formula.doubts:  # The others that come here take no sizes.
            sizes = [self.sizes(A[left]), self.sizes(B[right])]
        finish_pairs(self.formula, *sizes, out)
        return self.curve(out)

    def exact(self, A: Array, B: Array) -> Array:
        """Return the distances between float64 rows A[t] and B[t], on which `pairs` gave NaN."""
        return np.full(len(A), np.nan)

    @property
    def sparse_formula(self) -> Formula:
        """Return the formula between sparse points."""
        return self.formula

    def sparse_points(self, X: Any) -> SparsePoints:
        """Return the points of canonical CSR rows."""
        return SparsePoints(Csr.of(X), np.zeros(X.shape[0]))

    def sparse_pairs(self, A: SparsePoints, left: Array, B: SparsePoints, right: Array) -> Array:
        """Return what `pairs` does for sparse points, but never NaN for want of precision."""
        raise NotImplementedError

    def as_bits(self, X: Any) -> bool:
        """Say whether only the places of these rows' zeros matter."""
        return False

    def undefined(self, X: Any) -> Array | None:
        """Return which of some dense or sparse rows have no distance to others."""
        return None

    def refuse(self, row: int) -> ValueError:
        """Return the error for a row that is undefined, or whose distance is not finite."""
        return overflow_error()

    def objection(self, values: Array) -> str | None:
        """Return a warning if rows, or the entries of sparse ones, seem not meant for this."""
        return None


class Minkowski(RowMetric):
    """The Lp distance, or the square of the Euclidean one."""

    p: float
    takes_sparse = True

    def __init__(self, p: float = 2.0, root: bool = True) -> None:
        self.p, self.root = float(p), root
        self.true_metric = root and p >= 1
        if p == 2:
            self.formula = RootOfSquares() if root else Squares()
        elif p in (1, np.inf):
            self.formula = Absolute() if p == 1 else Largest()
        elif p == int(p) <= _MOST_PRODUCTS:
            self.formula, self.cost = WholePower(1.0, (self.p,) * int(p)), 4
        else:
            self.formula, self.cost = Power(1.0, (self.p,)), 64

    def length(self, distances: Any) -> Any:
        return distances if self.root else np.sqrt(distances)

    def pairs(self, A: Array, left: Array, B: Array, right: Array) -> Array:
        out = np.empty(len(left))
        lp_pairs(
            read_only(A), as_int64(left), read_only(B), as_int64(right), self.p, self.root, out
        )
        return out

    def sparse_pairs(self, A: SparsePoints, left: Array, B: SparsePoints, right: Array) -> Array:
        return merged(A.rows, left, B.rows, right, self.p, self.root)


EUCLIDEAN = Minkowski()
