"""Spaces of rows whose distances come from our kernels, in whatever shape is asked for."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cache, cached_property, lru_cache, partial
from typing import Any, NamedTuple, Self, TypeAlias, cast

import numpy as np
from scipy import sparse

from ..._runtime.lanes import round_up_to_lanes
from ..._runtime.rounding import TIE, inverse_power_of_two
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
from .base import Features
from .dense_kernels import Lines
from .formulas import Formula
from .metric import RowMetric

Filler: TypeAlias = Callable[[Rows, Lines, Array], None]
"""Writes into a flat array the distances from some rows to fixed items, as lines ask."""


FEW_ITEMS = 3
"""With fewer items than this, preparing them for a block costs more than it saves."""
_EXTREME = 2.0**200  # Beyond it, or its inverse, squares need scaling to stay in range.
_STRIP_WORK = 2**24  # Features of pairs in a strip of all pairs: under a millisecond.
_STRIP_ROWS = 128  # At least, so that the items are read from memory seldom.


class Frame:
    """How points with such values are scaled, so that a formula gives distances in a unit."""

    def __init__(
        self, metric: RowMetric, formula: Formula, values: Array, unit: float, dtype: DType
    ) -> None:
        self.dtype = np.float64 if formula.needs_double or metric.has_curve else dtype
        self.is_rough = self.dtype == np.float32
        """Whether points should also be centred."""
        self.scale, degree = 1.0, formula.degree
        if self.is_rough and degree:
            self.scale = unit ** (-1 / degree)
        elif self.is_rough or degree == 1:
            largest = float(max(values.max(), -values.min()))
            if self.is_rough or formula.needs_double or not 1 / _EXTREME < largest < _EXTREME:
                self.scale = inverse_power_of_two(largest)  # Differences stay exact.
        unit = 1.0 if metric.has_curve else unit
        in_unit = self.is_rough and degree
        factor = formula.factor if in_unit else formula.factor / self.scale**degree / unit
        self.formula = formula._replace(factor=float(factor))
        self._size_scale = self.scale if degree == 0 else self.scale * self.scale

    def sizes(self, sizes: Array, length: int = 0) -> Array:
        """Return points' sizes in this frame, padded with zeros to ``length``."""
        out = np.zeros(max(length, len(sizes)), self.dtype)
        if self.formula.doubts or self.formula.needs_double:
            with np.errstate(over="ignore", invalid="ignore"):
                out[: len(sizes)] = sizes * self._size_scale
        return out


class Prepared(NamedTuple):
    """Items made ready for a block kernel."""

    frame: Frame
    fill: Callable[[Any, Rows, Lines, Array], None]
    """A `Filler` that first takes the space of the rows, which is of the preparing kind."""
    doubts: bool = False
    """Whether it may give NaN, even if the formula never does."""


@lru_cache(16)
def _square_lines(count: int, size: int) -> Lines:
    first = np.repeat(np.arange(0, count * size, size), size)
    return Lines.between(first, first + size)


@lru_cache(16)
def _triangle_lines(start: int, stop: int, n: int) -> Lines:
    return Lines.between(np.arange(start + 1, stop + 1), np.full(stop - start, n))


class CompiledSpace(Features):
    """Rows under a `RowMetric`. A subclass knows how they are stored."""

    cost = Cost(is_compiled=True)

    def __init__(self, X: Any, metric: RowMetric, first_row: int = 0) -> None:
        super().__init__(X, first_row)
        self.metric = metric
        self.true_metric, self.noise = metric.true_metric, metric.noise
        self.diameter = metric.diameter

    @abstractmethod
    def _blocks(self, items: Items, unit: float, dtype: DType) -> Prepared | None:
        """Prepare items for the block kernel; None if pair by pair is the way."""

    @abstractmethod
    def _pairs(self, items: Items, owner: Self) -> PairsTo:
        """Do as `pairs_to`, unchecked. The items may be the rows of ``owner``, prepared already."""

    @property
    def search(self) -> SearchAids:
        return RowAids(self)

    @property
    def vectors(self) -> Vectors:
        return RowVectors(self.metric)

    def take(self, rows: Array) -> Self:
        part = type(self)(self.X[rows], self.metric)
        part.accepts_undefined = self.accepts_undefined
        return part

    def _inspect(self, X: Any, first_row: int) -> str | None:
        super()._inspect(X, first_row)
        undefined = None if self.accepts_undefined else self.metric.undefined(X)
        if undefined is not None and undefined.any():
            raise self.metric.refuse(first_row + int(undefined.argmax()))
        return self.metric.objection(X.data if sparse.issparse(X) else X)

    def pairs_to(self, items: Items, owner: Any = None) -> PairsTo:
        measure = self._pairs(items, owner or self)

        def checked(left: Array, right: Array) -> Array:
            out = measure(left, right)
            if not np.isfinite(out.max(initial=0)):
                self.check()
                raise self.metric.refuse(self.first_row + int(left[~np.isfinite(out)][0]))
            return out

        return checked

    def paired(self, left: Array, right: Array) -> Array:
        return self.pairs_to(self.X)(left, right)

    def _filler(self, items: Items, unit: float, dtype: DType) -> Filler:
        pairs = cache(partial(self.pairs_to, items))
        return self._mending(self._blocks(items, unit, dtype), pairs, unit, dtype)

    def _mending(
        self, prepared: Prepared | None, pairs: Callable[[], PairsTo], unit: float, dtype: DType
    ) -> Filler:
        """Return the filler that measures again, pair by pair, whatever the kernel doubts."""

        def one_by_one(rows: Rows, lines: Lines, positions: Array) -> Array:
            left, right = lines.pairs_at(positions)
            return rescale(pairs()(row_numbers(rows, self.n)[left], right), unit, dtype)

        def fill(rows: Rows, lines: Lines, out: Array) -> None:
            if len(out) == 0:
                return
            if prepared is None:
                out[:] = one_by_one(rows, lines, np.arange(len(out)))
                return
            frame, fill_block, doubts = prepared
            values = out if out.dtype == frame.dtype else np.empty(len(out), frame.dtype)
            fill_block(self, rows, lines, values)
            # In float32, an object may rightly be too far away to have a finite distance.
            sure = frame.is_rough and not (doubts or frame.formula.doubts)
            doubtful = None
            if not sure and not np.isfinite(values.max()):
                doubtful = np.flatnonzero(~np.isfinite(values))
            if self.metric.has_curve:
                out[:] = rescale(self.metric.curve(values), unit, dtype)
            elif values is not out:
                out[:] = rescale(values, 1.0, dtype)
            if doubtful is not None:
                out[doubtful] = one_by_one(rows, lines, doubtful)

        return fill

    def between(self, rows: Rows, items: Items) -> Array:
        return self.distances_to(items)(rows)

    def distances_to(
        self, items: Items, unit: float = 1.0, dtype: DType = np.float64
    ) -> DistancesTo:
        return self._rectangles(self._filler(items, unit, dtype), count_items(items), dtype)

    @cached_property
    def _as_items(self) -> Prepared | None:
        return self._blocks(self.X, 1.0, np.float64)

    def _rectangles(self, fill: Filler, m: int, dtype: DType) -> DistancesTo:
        def distances(rows: Rows) -> Array:
            out = np.empty(
                (len(range(self.n)[rows] if isinstance(rows, slice) else rows), m), dtype
            )
            fill(rows, Lines.rectangle(len(out), m), out.ravel())
            return out

        return distances

    def _triangle_filler(self, unit: float, dtype: DType) -> Filler:
        """Return a filler that is asked only for runs of rows, with the rows after each."""
        return self._filler(self.X, unit, dtype)

    def triangle(self, unit: float = 1.0, dtype: DType = np.float64) -> Triangle:
        n, fill = self.n, self._triangle_filler(unit, dtype)
        height = min(
            max(_STRIP_ROWS, _STRIP_WORK / n / self.cost.work), LONGEST_CALL / n / self.cost.work
        )
        strips = chunk_slices(n - 1, round_up_to_lanes(math.ceil(height)))
        return strips, lambda rows, out: fill(rows, _triangle_lines(rows.start, rows.stop, n), out)

    def squares(self, members: Array, unit: float, dtype: DType) -> Array:
        count, size = members.shape
        part, out = self.take(members.ravel()), np.empty((count, size, size), dtype)
        part._filler(part.X, unit, dtype)(slice(None), _square_lines(count, size), out.ravel())
        return out


class RowAids(SearchAids):
    """The objects are prepared for the block kernel once, for all queries."""

    space: CompiledSpace
    block_error = TIE

    def distances_from(self, queries: Space) -> DistancesTo:
        if type(queries) is not type(self.space):
            return super().distances_from(queries)
        alike = cast(CompiledSpace, queries)
        pairs = partial(alike.pairs_to, self.space.X, self.space)
        fill = alike._mending(self.space._as_items, pairs, 1.0, np.float64)
        return alike._rectangles(fill, self.space.n, np.float64)

    def pairs_from(self, queries: Space) -> PairsWithin:
        if type(queries) is not type(self.space):
            return super().pairs_from(queries)
        measure = cast(CompiledSpace, queries).pairs_to(self.space.X, self.space)
        return lambda left, right, reach: measure(left, right)


class RowVectors(Vectors):
    """The points that a metric makes of rows."""

    def __init__(self, metric: RowMetric) -> None:
        self._metric = metric
        self.p = metric.p
        self.are_rows = metric.p is not None and not metric.transforms

    def length(self, distances: Any) -> Any:
        return self._metric.length(distances)
