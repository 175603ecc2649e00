"""Dense rows under a compiled metric."""

from functools import cache, partial
from typing import Self

import numpy as np
from scipy import sparse

from ..._runtime.jit import read_only
from ..._runtime.lanes import LANES, round_up_to_lanes
from ..._runtime.threads import chunk_slices, map_chunks
from ..._runtime.types import Array, DType, Rows
from ..base import Items, PairsTo
from ..cost import BLOCK, LONGEST_CALL, Cost
from ..vectors import Vectors
from .angles import by_angles, suits_angles
from .base import float_rows
from .compiled import FEW_ITEMS, CompiledSpace, Filler, Frame, Prepared, RowVectors
from .dense_kernels import Lines, Side, cross, shifted, to_tiles
from .metric import EUCLIDEAN, RowMetric
from .products import by_products, suits_products
from .sparse import SparseSpace, sparse_filler

CHEAP_WORK = 256
"""The most features for which computing a distance costs about as little as looking it up."""
_KEPT_BYTES = 2**26  # Of transformed rows that a space keeps rather than makes again.


class DenseSpace(CompiledSpace):
    """The rows of an array."""

    cost = Cost(is_compiled=True, scatter=16)

    def __init__(self, X: Array, metric: RowMetric = EUCLIDEAN, first_row: int = 0) -> None:
        super().__init__(X, metric, first_row)
        work = self.n_features * metric.cost
        block = max(LANES, min(BLOCK, int(LONGEST_CALL / work)))
        self.cost = self.cost._replace(is_cheap=work <= CHEAP_WORK, work=work, block=block)
        self._in_place = not metric.transforms and X.dtype == self.dtype and X.flags.c_contiguous
        self._kept: Array | None = None

    def _all_points(self, X: Array) -> Array:
        if not self.metric.transforms:
            return float_rows(X, slice(None))
        if X is self.X and self._kept is not None:
            return self._kept
        chunks = chunk_slices(len(X), BLOCK // self.n_features)
        if len(chunks) == 1:
            points = self._points_of(X, chunks[0])
        else:
            first = self._points_of(X, slice(0, 1))
            points = np.empty((len(X), first.shape[1]), first.dtype)
            map_chunks(lambda rows: np.copyto(points[rows], self._points_of(X, rows)), chunks)
        if X is self.X and points.nbytes <= _KEPT_BYTES:
            self._kept = points
        return points

    def _points_of(self, X: Array, rows: Rows) -> Array:
        if X is self.X and self._kept is not None:
            return self._kept[rows]
        return self.metric.points(float_rows(X, rows))

    def _at_hand(self, X: Array, rows: Array) -> tuple[Array, Array]:
        """Return points, and where those of some rows are among them."""
        if X is self.X and (self._in_place or self._kept is not None):
            return X if self._kept is None else self._kept, rows
        distinct, places = np.unique(rows, return_inverse=True)
        return self._points_of(X, distinct), places

    @property
    def vectors(self) -> Vectors:
        return _DenseVectors(self)

    def _filler(self, items: Items, unit: float, dtype: DType) -> Filler:
        if sparse.issparse(items):
            return sparse_filler(self, items, unit, dtype)
        return super()._filler(items, unit, dtype)

    def _triangle_filler(self, unit: float, dtype: DType) -> Filler:
        if suits_products(self.metric.formula, self.X.shape):
            points = self._all_points(self.X)
            frame = Frame(self.metric, self.metric.formula, points, unit, dtype)
            if prepared := by_products(points, self.metric.centre(points), frame):
                return self._mending(prepared, cache(partial(self.pairs_to, self.X)), unit, dtype)
        return super()._triangle_filler(unit, dtype)

    def _blocks(self, items: Items, unit: float, dtype: DType) -> Prepared | None:
        metric = self.metric
        if len(items) < FEW_ITEMS and not metric.transforms:
            return None
        points = self._all_points(items)
        frame = Frame(metric, metric.formula, points, unit, dtype)
        angles = items is not self.X and suits_angles(metric, self.X, dtype)
        if angles and (prepared := by_angles(points, frame, unit)):
            return prepared
        centre = metric.centre(points) if frame.is_rough else np.zeros(points.shape[1])

        def side(X: Array, length: int = 0) -> Side:
            sizes = frame.sizes(metric.sizes(X), length)
            if frame.is_rough or frame.scale != 1 or X.dtype != frame.dtype:
                X = shifted(X, centre, frame.scale, frame.dtype)
            return Side(read_only(X), sizes)

        theirs = side(points, round_up_to_lanes(len(points)))
        tiles = theirs._replace(points=to_tiles(theirs.points))
        everyone = theirs if items is self.X else None

        def fill(space: Self, rows: Rows, lines: Lines, out: Array) -> None:
            if everyone is None or space is not self:
                ours = side(space._points_of(space.X, rows))
            else:
                ours = Side(read_only(everyone.points[rows]), everyone.sizes[rows])
            cross(frame.formula, ours, tiles, lines, True, out)

        return Prepared(frame, fill)

    def _pairs(self, items: Items, owner: Self) -> PairsTo:
        metric = self.metric
        if sparse.issparse(items):
            return SparseSpace(self.X, metric).pairs_to(items)
        if (
            self.vectors.are_rows
            and self._in_place
            and items.dtype == self.dtype
            and items.flags.c_contiguous
        ):
            return lambda left, right: metric.pairs(self.X, left, items, right)

        def measure(left: Array, right: Array) -> Array:
            out = np.empty(len(left))
            for part in chunk_slices(len(left), 2 * BLOCK // self.n_features):
                ours, theirs = self._at_hand(self.X, left[part]), owner._at_hand(items, right[part])
                out[part] = metric.pairs(*ours, *theirs)
                if len(again := part.start + np.flatnonzero(np.isnan(out[part]))):
                    A, B = self.X[left[again]], items[right[again]]
                    out[again] = metric.exact(A.astype(np.float64), B.astype(np.float64))
            return out

        return measure


class _DenseVectors(RowVectors):
    """The points of dense rows, which a method can read."""

    def __init__(self, space: DenseSpace) -> None:
        metric = space.metric
        super().__init__(metric)
        self._space = space
        self.are_dense = metric.p is not None
        self.are_euclidean = self.are_rows and metric.p == 2 and metric.true_metric
        self.in_place = space._in_place

    def points(self, rows: Rows) -> Array:
        return self._space._points_of(self._space.X, rows)
