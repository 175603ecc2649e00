"""What a named metric on rows must say about itself, and the Lp family."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ..._runtime.centre import robust_centre
from ..._runtime.jit import read_only
from ..._runtime.overflow import overflow_error
from ..._runtime.types import Array
from ..base import as_int64
from .csr import Csr, SparsePoints
from .dense_kernels import finish_pairs, lp_pairs, sum_pairs
from .formulas import Absolute, Formula, Largest, Power, Squares, WholePower
from .scipy_tables import finish_sums, lp_norms, power_sums, sums_of_rows

Merge: TypeAlias = Callable[[Csr, Array, Csr, Array, float, bool], Array]
"""`merge_pairs`, or `subtract_pairs`, which gives the same without a kernel."""

_MAX_WHOLE_POWER = 8  # Up to this whole p, multiplying beats a logarithm and an exponential.


class RowMetric:
    """A distance between rows of numbers: a formula between their *points*.

    A row's point is the row itself, unless the metric `transforms` it. Cosine distance,
    for example, is half the sum of squared differences between rows scaled to length 1.
    """

    formula: Formula
    true_metric = False
    """Whether the triangle inequality holds."""
    transforms = False
    """Whether `points` changes the rows."""
    p: float | None = None
    """The p of the points' Lp distance that this distance is a rising function of, if any."""
    cost = 1
    """The time that a feature takes, as a multiple of its time in Euclidean distance."""
    noise = 0.0
    """The relative rounding error of the distances, if it is coarser than float64's."""
    diameter = np.inf
    """The largest possible distance."""
    is_angle = False
    """Whether the distance is 1 less the cosine between the rows as they are."""
    has_curve = False
    """Whether `curve` must be applied to what the formula gives."""

    is_quick_in_scipy = True
    """Whether `scipy_table` and `numpy_pairs` are about as fast as the kernels on small blocks."""
    rounds_ties = False
    """Whether rounding the points parts distances that `exact` gives as equal."""

    # Dense rows.

    def points(self, X: Array) -> Array:
        """Return the points of contiguous float rows, one a row."""
        return X

    def numpy_points(self, X: Array) -> Array:
        """Return `points` without a kernel. Only a metric that uses one there overrides this."""
        return self.points(X)

    def sizes(self, points: Array) -> Array:
        """Return the number that the formula takes about each point, of shape (n_points,)."""
        return np.zeros(len(points))

    def centre(self, points: Array) -> Array:
        """Return what to subtract from points, so that float32 keeps their differences."""
        return robust_centre(points)

    def curve(self, values: Array) -> Array:
        """Return the distances for what the formula gives."""
        return values

    def length(self, distances: Any) -> Any:
        """Return the Lp distance between points that are at these distances."""
        return distances

    def pairs(self, A: Array, left: Array, B: Array, right: Array) -> Array:
        """Return the distance of each pair of points A[left[t]], B[right[t]]."""
        out = np.empty(len(left))
        sum_pairs(self.formula, read_only(A), as_int64(left), read_only(B), as_int64(right), out)
        if self.formula.may_return_nan:
            finish_pairs(self.formula, self.sizes(A[left]), self.sizes(B[right]), out)
        else:  # On dense rows, no other formula reads the sizes.
            unread = np.zeros(len(out))
            finish_pairs(self.formula, unread, unread, out)
        return self.curve(out)

    def scipy_table(self, A: Array, B: Array) -> Array:
        """Return the distances between points without a kernel, of shape (len(A), len(B))."""
        sums = power_sums(A, B, self.formula.power)
        return self.curve(finish_sums(self.formula, sums, self.sizes(A)[:, None], self.sizes(B)))

    def numpy_pairs(self, A: Array, B: Array) -> Array:
        """Return the distance of each pair of points A[t], B[t], without a kernel."""
        sums = sums_of_rows(np.subtract(A, B, dtype=np.float64), self.formula.power)
        return self.curve(finish_sums(self.formula, sums, self.sizes(A), self.sizes(B)))

    def exact(self, A: Array, B: Array) -> Array:
        """Return the distance of each pair of float64 rows A[t], B[t], without a kernel.

        This is the safe route, for the pairs to which the faster ones gave NaN.
        """
        if self.p is None or self.formula.degree != 1:  # There is no safer route.
            return np.full(len(A), np.nan)
        return self.curve(lp_norms(self.numpy_points(A) - self.numpy_points(B), self.p))

    # Sparse rows and bits.

    @property
    def sparse_formula(self) -> Formula:
        """Return the formula between sparse points."""
        return self.formula

    def sparse_points(self, X: Any) -> SparsePoints:
        """Return the points of canonical CSR rows."""
        return SparsePoints(Csr.of(X), np.zeros(X.shape[0]))

    def sparse_pairs(
        self, A: SparsePoints, left: Array, B: SparsePoints, right: Array, merge: Merge
    ) -> Array:
        """Return what `pairs` does for sparse points, but never NaN for want of precision."""
        raise NotImplementedError

    @property
    def bit_formula(self) -> Formula:
        """Return the formula between rows that the metric `reads_as_bits`."""
        return self.formula

    def reads_as_bits(self, X: Any) -> bool:
        """Say whether it matters only which values of X are zero."""
        return False

    # Input that the metric is not meant for.

    def undefined_rows(self, X: Any) -> Array | None:
        """Return a mask of the dense or sparse rows that have no distance, if any can lack one."""
        return None

    def undefined_error(self, row: int) -> ValueError:
        """Return the error for a row that is undefined, or whose distance is not finite."""
        return overflow_error()

    def input_warning(self, values: Array) -> str | None:
        """Return a warning if dense rows, or the entries of sparse ones, seem unsuitable."""
        return None


class Minkowski(RowMetric):
    """The Lp distance or, without ``root``, the square of the Euclidean one."""

    p: float

    def __init__(self, p: float = 2.0, root: bool = True) -> None:
        self.p = float(p)
        self.root = root
        self.true_metric = root and p >= 1
        if p == 2:
            self.formula = Squares(root=root)
        elif p == 1:
            self.formula = Absolute()
        elif p == np.inf:
            self.formula = Largest()
        elif p == int(p) and p <= _MAX_WHOLE_POWER:
            self.formula = WholePower(constants=(self.p,) * int(p))
            self.cost = 4
            self.is_quick_in_scipy = False
        else:
            self.formula = Power(constants=(self.p,))
            self.cost = 64
            self.is_quick_in_scipy = False

    def length(self, distances: Any) -> Any:
        return distances if self.root else np.sqrt(distances)

    def pairs(self, A: Array, left: Array, B: Array, right: Array) -> Array:
        out = np.empty(len(left))
        lp_pairs(
            read_only(A), as_int64(left), read_only(B), as_int64(right), self.p, self.root, out
        )
        return out

    def sparse_pairs(
        self, A: SparsePoints, left: Array, B: SparsePoints, right: Array, merge: Merge
    ) -> Array:
        return merge(A.rows, left, B.rows, right, self.p, self.root)


EUCLIDEAN = Minkowski()
