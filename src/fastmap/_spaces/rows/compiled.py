"""Spaces of rows whose distances come from our kernels, in whatever shape is asked for.

There are two routes. A block kernel is fast, and gives NaN where rounding may have spoilt
a distance. Those pairs, and scattered ones, are measured one by one, which is exact.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple, Self, TypeAlias, cast

import numpy as np

from ..._runtime.lanes import round_up_to_lanes
from ..._runtime.rounding import TIE
from ..._runtime.threads import chunk_slices
from ..._runtime.types import Array, DType, Rows
from ..base import (
    DistancesTo,
    Items,
    PairsTo,
    PairsWithin,
    SearchAids,
    Space,
    Triangle,
    count_items,
    rescale,
    row_numbers,
)
from ..cost import LONGEST_CALL, Cost
from ..vectors import Vectors
from .base import Features, stored_values
from .metric import RowMetric
from .ranges import PairRanges, group_ranges, triangle_ranges
from .scaling import Scaling
from .uncompiled import UncompiledRows

BlockWriter: TypeAlias = Callable[[Rows, PairRanges, Array], None]
"""Writes into a flat array the distances from some rows to ranges of a fixed set of items."""

MIN_BLOCK_ITEMS = 3
"""With fewer items than this, preparing them for a block costs more than it saves."""

_STRIP_WORK = 2**24  # The features of all pairs in one strip of a triangle: under a millisecond.
_MIN_STRIP_ROWS = 128  # With fewer, the items are read from memory too often.


class BlockKernel(NamedTuple):
    """A kernel with its items prepared."""

    scaling: Scaling
    write: Callable[[Any, Rows, PairRanges, Array], None]
    """A `BlockWriter` whose first argument is the rows' space, of the class that prepared it."""
    may_return_nan: bool = False
    """Whether it may give NaN, even if the formula never does."""


class CompiledSpace(Features):
    """Rows under a `RowMetric`. A subclass knows how they are stored."""

    cost = Cost(is_compiled=True)

    def __init__(self, X: Any, metric: RowMetric, first_row: int = 0) -> None:
        super().__init__(X, first_row)
        self.metric = metric
        self.true_metric = metric.true_metric
        self.noise = metric.noise
        self.diameter = metric.diameter

    @abstractmethod
    def _block_kernel(self, items: Items, unit: float, dtype: DType) -> BlockKernel | None:
        """Prepare items for a block kernel, or return None to measure pair by pair."""

    @abstractmethod
    def _pair_kernel(self, items: Items, owner: Self) -> PairsTo:
        """Do as `pairs_to` does, without checking that the distances are finite."""

    @abstractmethod
    def _scipy_distances(self, items: Items) -> DistancesTo:
        """Do as `scipy_distances_to` does, without checking that the distances are finite."""

    @property
    def search(self) -> SearchAids:
        return RowAids(self)

    @property
    def vectors(self) -> Vectors:
        return RowVectors(self.metric)

    @property
    def numpy_vectors(self) -> Vectors:
        """Return `vectors` whose points need no kernel."""
        return self.vectors

    def uncompiled(self) -> Space:
        return UncompiledRows(self)

    def take(self, rows: Array) -> Self:
        part = type(self)(self.X[rows], self.metric)
        part.accepts_undefined = self.accepts_undefined
        part.decode = self.decode
        return part

    def _check_rows(self, X: Any, first_row: int) -> str | None:
        super()._check_rows(X, first_row)
        if not self.accepts_undefined:
            is_undefined = self.metric.undefined_rows(X)
            if is_undefined is not None and is_undefined.any():
                raise self.metric.undefined_error(first_row + int(is_undefined.argmax()))
        return self.metric.input_warning(stored_values(X))

    def _refuse_non_finite(self, distances: Array, left: Array, right: Array, items: Items) -> None:
        """Name the cause, given pairs of rows and items with some distances that are not finite."""
        self.check()
        row = left[~np.isfinite(distances)][0]
        raise self.metric.undefined_error(self.first_row + int(row))

    def scipy_distances_to(self, items: Items) -> DistancesTo:
        """Prepare to measure rows against ``items`` in float64, without a kernel."""
        with np.errstate(all="ignore"):
            return self._checked_blocks(self._scipy_distances(items), items)

    def _checked_blocks(self, measure: DistancesTo, items: Items) -> DistancesTo:
        def checked(rows: Rows) -> Array:
            with np.errstate(all="ignore"):
                out = measure(rows)
            if not np.isfinite(out.max(initial=0)):
                left, right = np.nonzero(~np.isfinite(out))
                row_of = row_numbers(rows, self.n)
                self._refuse_non_finite(out[left, right], row_of[left], right, items)
            return out

        return checked

    def pairs_to(self, items: Items, owner: Any = None) -> PairsTo:
        """Prepare to measure scattered pairs. ``items`` may be all of the space ``owner``."""
        measure = self._pair_kernel(items, self if owner is None else owner)
        return self._checked_pairs(measure, items)

    def _checked_pairs(self, measure: PairsTo, items: Items) -> PairsTo:
        def checked(left: Array, right: Array) -> Array:
            out = measure(left, right)
            if not np.isfinite(out.max(initial=0)):
                self._refuse_non_finite(out, left, right, items)
            return out

        return checked

    def paired(self, left: Array, right: Array) -> Array:
        return self.pairs_to(self.X)(left, right)

    def _block_writer(self, items: Items, unit: float, dtype: DType) -> BlockWriter:
        kernel = self._block_kernel(items, unit, dtype)
        return self._with_exact_fallback(kernel, partial(self.pairs_to, items), unit, dtype)

    def _with_exact_fallback(
        self,
        kernel: BlockKernel | None,
        prepare_pairs: Callable[[], PairsTo],
        unit: float,
        dtype: DType,
    ) -> BlockWriter:
        """Return a writer that runs ``kernel``, and measures again what that leaves NaN."""
        prepared: list[PairsTo] = []  # Filled when it is first needed, which is seldom.

        def one_by_one(rows: Rows, ranges: PairRanges, positions: Array) -> Array:
            if not prepared:
                prepared.append(prepare_pairs())
            left, right = ranges.pairs_at(positions)
            distances = prepared[0](row_numbers(rows, self.n)[left], right)
            return rescale(distances, unit, dtype)

        def write(rows: Rows, ranges: PairRanges, out: Array) -> None:
            if len(out) == 0:
                return
            if kernel is None:
                out[:] = one_by_one(rows, ranges, np.arange(len(out)))
                return
            scaling = kernel.scaling
            values = out if out.dtype == scaling.dtype else np.empty(len(out), scaling.dtype)
            kernel.write(self, rows, ranges, values)

            # Infinity alone is no fault in float32, where an object may just be too far away.
            may_return_nan = kernel.may_return_nan or scaling.formula.may_return_nan
            unsure = None
            if (may_return_nan or not scaling.is_float32) and not np.isfinite(values.max()):
                unsure = np.flatnonzero(~np.isfinite(values))

            if self.metric.has_curve:
                out[:] = rescale(self.metric.curve(values), unit, dtype)
            elif values is not out:
                out[:] = rescale(values, 1.0, dtype)
            if unsure is not None:
                out[unsure] = one_by_one(rows, ranges, unsure)

        return write

    def between(self, rows: Rows, items: Items) -> Array:
        return self.distances_to(items)(rows)

    def distances_to(
        self, items: Items, unit: float = 1.0, dtype: DType = np.float64
    ) -> DistancesTo:
        write = self._block_writer(items, unit, dtype)
        return self._as_rectangles(write, count_items(items), dtype)

    @cached_property
    def _own_block_kernel(self) -> BlockKernel | None:
        """Return the kernel whose items are all of these rows."""
        return self._block_kernel(self.X, 1.0, np.float64)

    def _count_rows(self, rows: Rows) -> int:
        return len(range(self.n)[rows]) if isinstance(rows, slice) else len(rows)

    def _as_rectangles(self, write: BlockWriter, n_items: int, dtype: DType) -> DistancesTo:
        def distances(rows: Rows) -> Array:
            n_rows = self._count_rows(rows)
            out = np.empty((n_rows, n_items), dtype)
            write(rows, PairRanges.rectangle(n_rows, n_items), out.ravel())
            return out

        return distances

    def _triangle_writer(self, unit: float, dtype: DType) -> BlockWriter:
        """Return a writer that is asked only for runs of rows, each with the rows after it."""
        return self._block_writer(self.X, unit, dtype)

    def triangle(self, unit: float = 1.0, dtype: DType = np.float64) -> Triangle:
        write = self._triangle_writer(unit, dtype)

        def write_strip(rows: slice, out: Array) -> None:
            write(rows, triangle_ranges(rows.start, rows.stop, self.n), out)

        strip_rows = max(_MIN_STRIP_ROWS, _STRIP_WORK / self.n / self.cost.work)
        strip_rows = min(strip_rows, LONGEST_CALL / self.n / self.cost.work)
        return chunk_slices(self.n - 1, round_up_to_lanes(math.ceil(strip_rows))), write_strip

    def squares(self, members: Array, unit: float, dtype: DType) -> Array:
        n_groups, group_size = members.shape
        part = self.take(members.ravel())
        out = np.empty((n_groups, group_size, group_size), dtype)
        write = part._block_writer(part.X, unit, dtype)
        write(slice(None), group_ranges(n_groups, group_size), out.ravel())
        return out


class RowAids(SearchAids):
    """Searching rows, which are prepared for the block kernel once for all queries."""

    space: CompiledSpace
    block_error = TIE

    def distances_from(self, queries: Space) -> DistancesTo:
        objects = self.space
        if type(queries) is not type(objects):
            return super().distances_from(queries)
        rows = cast(CompiledSpace, queries)
        prepare_pairs = partial(rows.pairs_to, objects.X, objects)
        write = rows._with_exact_fallback(objects._own_block_kernel, prepare_pairs, 1.0, np.float64)
        return rows._as_rectangles(write, objects.n, np.float64)

    def pairs_from(self, queries: Space) -> PairsWithin:
        objects = self.space
        if type(queries) is not type(objects):
            return super().pairs_from(queries)
        measure = cast(CompiledSpace, queries).pairs_to(objects.X, objects)
        return lambda left, right, reach: measure(left, right)


class RowVectors(Vectors):
    """The points that a metric makes of rows."""

    def __init__(self, metric: RowMetric) -> None:
        self._metric = metric
        self.p = metric.p
        self.are_rows = metric.p is not None and not metric.transforms

    def length(self, distances: Any) -> Any:
        return self._metric.length(distances)
