"""Dense rows under a compiled metric."""

from collections.abc import Callable
from functools import partial
from typing import Self

import numpy as np
from scipy import sparse

from ..._runtime.jit import read_only
from ..._runtime.lanes import LANES, round_up_to_lanes
from ..._runtime.threads import chunk_slices, map_chunks
from ..._runtime.types import Array, DType, Rows
from ..base import DistancesTo, Items, PairsTo, PairsWithin, SearchAids, Space, rescale, row_numbers
from ..cost import BLOCK, LONGEST_CALL, Cost
from ..vectors import Vectors
from .angles import angle_kernel, suits_angles
from .base import float_rows, numpy_chunks
from .compiled import MIN_BLOCK_ITEMS, BlockKernel, BlockWriter, CompiledSpace, RowAids, RowVectors
from .dense_kernels import SizedPoints, cross, shifted, to_tiles
from .metric import EUCLIDEAN, RowMetric
from .products import product_kernel, suits_products
from .ranges import PairRanges
from .scaling import Scaling
from .sparse import SparseSpace, writer_as_sparse

CHEAP_WORK = 256
"""The most features for which computing a distance costs about as little as looking it up."""

MAX_SCIPY_WORK = 2**17
"""The pairs times features of a request that SciPy answers in a fraction of a millisecond."""

_MAX_NUMPY_PAIRS = 2048  # NumPy is slow on short rows, so their number is limited as well.
_MAX_SCIPY_ITEMS = 2  # So few items would leave most of a tile's lanes empty.
_MAX_KEPT_BYTES = 2**26  # A space keeps transformed rows up to this size, and else remakes them.


class DenseSpace(CompiledSpace):
    """The rows of an array."""

    cost = Cost(is_compiled=True, scatter=16)

    def __init__(self, X: Array, metric: RowMetric = EUCLIDEAN, first_row: int = 0) -> None:
        super().__init__(X, metric, first_row)
        work = self.n_features * metric.cost
        block = max(LANES, min(BLOCK, int(LONGEST_CALL / work)))
        self.cost = self.cost._replace(is_cheap=work <= CHEAP_WORK, work=work, block=block)
        self._rows_are_points = (
            not metric.transforms and X.dtype == self.dtype and X.flags.c_contiguous
        )
        self._kept_points: Array | None = None

    @property
    def vectors(self) -> Vectors:
        return _DenseVectors(self)

    @property
    def numpy_vectors(self) -> Vectors:
        return _NumpyVectors(self)

    @property
    def search(self) -> SearchAids:
        return _DenseAids(self)

    def _numpy_points(self, X: Array, rows: Rows) -> Array:
        return self.metric.numpy_points(float_rows(X, rows))

    def _points(self, X: Array, rows: Rows) -> Array:
        """Return the points of some rows of X, which is this space's array or some items."""
        if X is self.X and self._kept_points is not None:
            return self._kept_points[rows]
        return self.metric.points(float_rows(X, rows))

    def _all_points(self, X: Array) -> Array:
        if not self.metric.transforms:
            return float_rows(X, slice(None))
        if X is self.X and self._kept_points is not None:
            return self._kept_points
        chunks = numpy_chunks(X)
        if len(chunks) == 1:
            points = self._points(X, chunks[0])
        else:
            example = self._points(X, slice(0, 1))
            points = np.empty((len(X), example.shape[1]), example.dtype)
            map_chunks(lambda rows: np.copyto(points[rows], self._points(X, rows)), chunks)
        if X is self.X and points.nbytes <= _MAX_KEPT_BYTES:
            self._kept_points = points
        return points

    def _points_with_positions(self, X: Array, rows: Array) -> tuple[Array, Array]:
        """Return an array of points, and the position in it of each of ``rows``."""
        if X is self.X and self._kept_points is not None:
            return self._kept_points, rows
        if X is self.X and self._rows_are_points:
            return X, rows
        distinct, positions = np.unique(rows, return_inverse=True)
        return self._points(X, distinct), positions

    def _block_writer(self, items: Items, unit: float, dtype: DType) -> BlockWriter:
        if sparse.issparse(items):
            return writer_as_sparse(self, items, unit, dtype)
        return super()._block_writer(items, unit, dtype)

    def _triangle_writer(self, unit: float, dtype: DType) -> BlockWriter:
        metric = self.metric
        if suits_products(metric.formula, self.X.shape):
            points = self._all_points(self.X)
            scaling = Scaling(metric, metric.formula, points, unit, dtype)
            kernel = product_kernel(points, metric.centre(points), scaling)
            if kernel is not None:
                prepare_pairs = partial(self.pairs_to, self.X)
                return self._with_exact_fallback(kernel, prepare_pairs, unit, dtype)
        return super()._triangle_writer(unit, dtype)

    def _block_kernel(self, items: Items, unit: float, dtype: DType) -> BlockKernel | None:
        metric = self.metric
        if len(items) < MIN_BLOCK_ITEMS and not metric.transforms:
            return None
        points = self._all_points(items)
        scaling = Scaling(metric, metric.formula, points, unit, dtype)
        items_are_own = items is self.X
        if not items_are_own and suits_angles(metric, self.X, dtype):
            kernel = angle_kernel(points, scaling, unit)
            if kernel is not None:
                return kernel
        centre = metric.centre(points) if scaling.is_float32 else np.zeros(points.shape[1])

        def scaled(X: Array, n_sizes: int = 0) -> SizedPoints:
            sizes = scaling.sizes(metric.sizes(X), n_sizes)
            if scaling.is_float32 or scaling.scale != 1:
                X = shifted(X, centre, scaling.scale, scaling.dtype)
            return SizedPoints(read_only(X.astype(scaling.dtype, copy=False)), sizes)

        scaled_items = scaled(points, round_up_to_lanes(len(points)))
        tiles = SizedPoints(to_tiles(scaled_items.points), scaled_items.sizes)
        own_rows = scaled_items if items_are_own else None

        def write(space: Self, rows: Rows, ranges: PairRanges, out: Array) -> None:
            if own_rows is not None and space is self:
                ours = SizedPoints(read_only(own_rows.points[rows]), own_rows.sizes[rows])
            else:
                ours = scaled(space._points(space.X, rows))
            cross(scaling.formula, ours, tiles, ranges, True, out)

        return BlockKernel(scaling, write)

    def _exact_pairs(self, left: Array, items: Array, right: Array) -> Array:
        """Return the distance of each row ``left[t]`` to ``items[right[t]]`` by the safe route."""
        out = np.empty(len(left))
        for pairs in chunk_slices(len(left), BLOCK // self.n_features):
            A = self.X[left[pairs]].astype(np.float64, copy=False)
            B = items[right[pairs]].astype(np.float64, copy=False)
            with np.errstate(all="ignore"):  # The caller refuses what is not finite.
                out[pairs] = self.metric.exact(A, B)
        return out

    def _with_exact_pairs(self, out: Array, left: Array, items: Array, right: Array) -> Array:
        """Return the distances of some pairs, after measuring again those that are NaN."""
        unsure = np.flatnonzero(np.isnan(out))
        out[unsure] = self._exact_pairs(left[unsure], items, right[unsure])
        return out

    def _pair_kernel(self, items: Items, owner: Self) -> PairsTo:
        metric = self.metric
        if sparse.issparse(items):
            return SparseSpace(self.X, metric).pairs_to(items)
        items_are_points = items.dtype == self.dtype and items.flags.c_contiguous
        if metric.p is not None and self._rows_are_points and items_are_points:
            return lambda left, right: metric.pairs(self.X, left, items, right)

        def measure(left: Array, right: Array) -> Array:
            out = np.empty(len(left))
            for pairs in chunk_slices(len(left), 2 * BLOCK // self.n_features):
                A, in_a = self._points_with_positions(self.X, left[pairs])
                B, in_b = owner._points_with_positions(items, right[pairs])
                out[pairs] = metric.pairs(A, in_a, B, in_b)
            return self._with_exact_pairs(out, left, items, right)

        return measure

    def _scipy_distances(self, items: Items) -> DistancesTo:
        if sparse.issparse(items):
            return SparseSpace(self.X, self.metric)._scipy_distances(items)
        return self._scipy_distances_of_points(items, self._numpy_points)

    def _scipy_distances_of_points(
        self, items: Array, points_of: Callable[[Array, Rows], Array]
    ) -> DistancesTo:
        item_points = points_of(items, slice(None))

        def distances(rows: Rows) -> Array:
            out = self.metric.scipy_table(points_of(self.X, rows), item_points)
            if not np.isfinite(out.max(initial=0)):
                left, right = np.nonzero(~np.isfinite(out))
                out[left, right] = self._exact_pairs(row_numbers(rows, self.n)[left], items, right)
            return out

        return distances

    # A fit makes a few small requests that SciPy answers about as fast, each of which would
    # otherwise have a kernel compiled for it alone.

    def _suits_scipy(self, n_pairs: int) -> bool:
        return self.metric.is_quick_in_scipy and n_pairs * self.n_features <= MAX_SCIPY_WORK

    def between(self, rows: Rows, items: Items) -> Array:
        if not sparse.issparse(items) and self._suits_scipy(self._count_rows(rows) * len(items)):
            return self.scipy_distances_to(items)(rows)
        return super().between(rows, items)

    def paired(self, left: Array, right: Array) -> Array:
        if len(left) > _MAX_NUMPY_PAIRS or not self._suits_scipy(len(left)):
            return super().paired(left, right)

        def measure(left: Array, right: Array) -> Array:
            with np.errstate(all="ignore"):
                A = self._points(self.X, left)
                B = self._points(self.X, right)
                out = self.metric.numpy_pairs(A, B)
            return self._with_exact_pairs(out, left, self.X, right)

        return self._checked_pairs(measure, self.X)(left, right)

    def distances_to(
        self, items: Items, unit: float = 1.0, dtype: DType = np.float64
    ) -> DistancesTo:
        is_dense = not sparse.issparse(items)
        if not (is_dense and self.metric.is_quick_in_scipy and 0 < len(items) <= _MAX_SCIPY_ITEMS):
            return super().distances_to(items, unit, dtype)
        measure = self._checked_blocks(self._scipy_distances_of_points(items, self._points), items)
        return lambda rows: rescale(measure(rows), unit, dtype)


class _DenseAids(RowAids):
    """An index measures its answers so that ties stay ties, and the lowest row wins."""

    space: DenseSpace

    def pairs_from(self, queries: Space) -> PairsWithin:
        if not self.space.metric.rounds_ties or not isinstance(queries, DenseSpace):
            return super().pairs_from(queries)
        objects = self.space.X
        measure = queries._checked_pairs(
            lambda left, right: queries._exact_pairs(left, objects, right), objects
        )
        return lambda left, right, reach: measure(left, right)


class _DenseVectors(RowVectors):
    """The points of dense rows, which a method can read."""

    def __init__(self, space: DenseSpace) -> None:
        metric = space.metric
        super().__init__(metric)
        self._space = space
        self.are_dense = metric.p is not None
        self.are_euclidean = self.are_rows and metric.p == 2 and metric.true_metric
        self.in_place = space._rows_are_points

    def points(self, rows: Rows) -> Array:
        return self._space._points(self._space.X, rows)


class _NumpyVectors(_DenseVectors):
    """The same points, made without a kernel."""

    def points(self, rows: Rows) -> Array:
        return self._space._numpy_points(self._space.X, rows)
