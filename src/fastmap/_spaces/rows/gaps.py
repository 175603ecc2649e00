"""Dense rows with gaps, whose distance comes from the columns that both of them know."""

from typing import Any, NamedTuple, Self

import numpy as np

from ..._runtime.centre import robust_centre
from ..._runtime.overflow import overflow_error
from ..._runtime.threads import chunk_slices
from ..._runtime.types import Array, DType, Rows
from ..base import DistancesTo, Items, PairsTo, row_numbers
from ..cost import BLOCK, LONGEST_CALL, Cost
from .base import numpy_chunks
from .compiled import BlockKernel, CompiledSpace
from .dense_kernels import range_sums, tiled
from .formulas import Formula, KnownSquares, Product
from .metric import RowMetric
from .numbered import NumberedRows
from .ranges import PairRanges
from .scaling import Scaling
from .scipy_tables import power_sums, power_terms

_MIN_SHARE = 1e-3  # Of a sum over filled columns: a smaller remainder has lost three digits.
_MAX_COMPARED_PAIRS = 2**27  # All pairs of 10,000 rows, in a fraction of a second.


class ColumnGroup(NamedTuple):
    """Some columns of the points, and the formula that sums over the known ones."""

    columns: slice
    formula: Formula


class GappyMetric(RowMetric):
    """A function of a sum over the columns that two rows know. Its points have NaN for gaps."""

    name: str
    groups: list[ColumnGroup]
    transforms = True

    def from_sums(self, sums: Array, n_shared: Array | float) -> Array:
        """Turn sums over ``n_shared`` columns into distances, in place; NaN where there is none."""
        raise NotImplementedError

    def is_known(self, X: Array) -> Array:
        """Return a mask of the values of X that are no gaps."""
        return ~np.isnan(X)

    def undefined_rows(self, X: Any) -> Array:
        return np.asarray(~self.is_known(X).any(axis=1))

    def undefined_error(self, row: int) -> ValueError:
        return ValueError(
            f"metric={self.name!r} is not defined on row {row}, which has no known column. "
            "Drop it, or fill in a value."
        )

    def exact(self, A: Array, B: Array) -> Array:
        gaps = self.points(A) - self.points(B)
        is_known = ~np.isnan(gaps)
        gaps[~is_known] = 0
        sums = np.zeros(len(gaps))
        for columns, formula in self.groups:
            sums += power_terms(gaps[:, columns], formula.power).sum(axis=1)
        return self.from_sums(sums, is_known.sum(axis=1))

    def scipy_table(self, A: Array, B: Array) -> Array:
        """Fill the gaps, measure in SciPy, and take away what the filled columns added."""
        gaps_a = np.isnan(A)
        gaps_b = np.isnan(B)
        filling = np.nan_to_num(robust_centre(B))
        A = np.where(gaps_a, filling, A)
        B = np.where(gaps_b, filling, B)
        filled_sums = np.zeros((len(A), len(B)))
        excess = np.zeros((len(A), len(B)))
        for columns, formula in self.groups:
            filled_sums += power_sums(A[:, columns], B[:, columns], formula.power)
            excess += power_terms((A - filling)[:, columns], formula.power) @ gaps_b[:, columns].T
            excess += gaps_a[:, columns] @ power_terms((B - filling)[:, columns], formula.power).T
        sums = filled_sums - excess
        sums[sums < _MIN_SHARE * filled_sums] = np.nan
        return self.from_sums(sums, (1.0 - gaps_a) @ (1.0 - gaps_b).T)


class NanEuclidean(GappyMetric):
    """scikit-learn's ``nan_euclidean``: the known columns' squares, scaled up to all columns."""

    name = "nan_euclidean"
    formula = KnownSquares()

    def __init__(
        self, n_features: int, missing_values: float = np.nan, squared: bool = False
    ) -> None:
        self.groups = [ColumnGroup(slice(None), self.formula)]
        self._n_features = n_features
        self._missing_values = missing_values
        self._squared = squared

    def is_known(self, X: Array) -> Array:
        return super().is_known(X) & (self._missing_values != X)

    def points(self, X: Array) -> Array:
        return np.where(self._missing_values == X, np.nan, X.astype(np.float64))

    def from_sums(self, sums: Array, n_shared: Array | float) -> Array:
        sums *= np.divide(self._n_features, n_shared)
        return sums if self._squared else np.sqrt(sums, out=sums)


class GappySpace(NumberedRows, CompiledSpace):
    """Dense rows under a `GappyMetric`.

    Two rows with no known column in common have no distance. That is a NaN if the space
    `has_missing`, and otherwise an error.
    """

    metric: GappyMetric
    cost = Cost(is_compiled=True, scatter=32)

    def __init__(self, X: Array, metric: GappyMetric, first_row: int = 0) -> None:
        super().__init__(X, metric, first_row)
        work = self.n_features * metric.cost
        self.cost = self.cost._replace(work=work, block=min(BLOCK, LONGEST_CALL // work))

    def has_gaps(self) -> bool:
        """Say whether any value is unknown."""
        return not all(self.metric.is_known(self.X[rows]).all() for rows in numpy_chunks(self.X))

    def has_disjoint_rows(self) -> bool:
        """Say whether some two rows have no known column in common.

        Among very many rows, only the emptiest are compared with all the others.
        """
        is_known = self.metric.is_known(self.X)
        if is_known.all(axis=0).any():
            return False
        # Two rows that together know more than all the columns must share one.
        n_known = is_known.sum(axis=1)
        is_known = is_known[n_known + n_known.min() <= self.n_features]
        if len(is_known) == 0:
            return False
        emptiest_first = np.argsort(is_known.sum(axis=1), kind="stable")
        patterns = is_known[emptiest_first].astype(np.float32)
        n_compared = min(len(patterns), _MAX_COMPARED_PAIRS // len(patterns))
        for rows in chunk_slices(n_compared, 4 * BLOCK // len(patterns)):
            n_shared = patterns[rows] @ patterns[rows.start :].T
            if n_shared.min() == 0:
                return True
        return False

    def _is_refused(self, values: Array) -> Array:
        return np.isinf(values)

    def _refuse_non_finite(self, distances: Array, left: Array, right: Array, items: Items) -> None:
        self.check()
        if np.isinf(distances).any():
            raise overflow_error()
        if self.has_missing:
            return
        t = np.isnan(distances).argmax()
        raise ValueError(
            f"metric={self.metric.name!r} is not defined between "
            f"{self._name_pair(left[t], items[right[t]])}, which have no known column in "
            "common. Drop one of them, or fill in a value."
        )

    def _block_kernel(self, items: Items, unit: float, dtype: DType) -> BlockKernel:
        metric = self.metric
        scaling = Scaling(metric, metric.formula, np.ones(1), unit, dtype)

        def points_of(X: Array) -> Array:
            return metric.points(X).astype(scaling.dtype, copy=False)

        theirs = points_of(items)
        group_tiles = [tiled(theirs[:, group.columns]) for group in metric.groups]
        items_have_gaps = np.isnan(theirs).any()
        known_tiles = tiled((~np.isnan(theirs)).astype(scaling.dtype))

        def write(space: Any, rows: Rows, ranges: PairRanges, out: Array) -> None:
            ours = points_of(space.X[rows])
            spare = np.empty_like(out)
            for number, (columns, formula) in enumerate(metric.groups):
                sums = spare if number > 0 else out
                range_sums(formula, ours[:, columns], group_tiles[number], ranges, sums)
                if number > 0:
                    out += sums
            is_known = ~np.isnan(ours)
            n_shared: Array | float = ours.shape[1]
            if items_have_gaps or not is_known.all():
                range_sums(Product(), is_known.astype(scaling.dtype), known_tiles, ranges, spare)
                n_shared = spare
            with np.errstate(all="ignore"):  # The fallback names the cause.
                metric.from_sums(out, n_shared)
                if unit != 1:
                    out /= unit

        return BlockKernel(scaling, write, may_return_nan=True)

    def _pair_kernel(self, items: Items, owner: Self) -> PairsTo:
        def measure(left: Array, right: Array) -> Array:
            out = np.empty(len(left))
            for pairs in chunk_slices(len(left), BLOCK // 4 // self.n_features):
                with np.errstate(all="ignore"):
                    out[pairs] = self.metric.exact(self.X[left[pairs]], items[right[pairs]])
            return out

        return measure

    def _scipy_distances(self, items: Items) -> DistancesTo:
        item_points = self.metric.points(items)
        one_by_one = self._pair_kernel(items, self)

        def distances(rows: Rows) -> Array:
            out = self.metric.scipy_table(self.metric.points(self.X[rows]), item_points)
            left, right = np.nonzero(~np.isfinite(out))
            out[left, right] = one_by_one(row_numbers(rows, self.n)[left], right)
            return out

        return distances
