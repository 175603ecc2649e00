"""Dense rows under a compiled metric: any Lp norm, squared Euclidean or cosine."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.jit import flag, frozen
from ..._runtime.lanes import padded
from ..._runtime.threads import map_chunks, spans
from ..._runtime.types import Array, DType, Rows
from ..base import DistancesTo, Items, Space, count_pairs, rescale, row_start
from ..norms import EUCLIDEAN, Norm
from . import dense_kernels as kernels
from .base import VectorSpace, refuse_overflow
from .sparse import SparseSpace


def unit_rows(X: Array) -> Array:
    """Scale rows to length 1, sending zero rows to an extra axis of their own.

    So a zero row is at cosine distance 1 from other rows and 0 from its like.
    """
    out = np.zeros((len(X), X.shape[1] + 1))
    top = np.abs(X).max(axis=1, keepdims=True)
    np.divide(X, top, out=out[:, :-1], where=top > 0, dtype=np.float64)
    out[:, -1] = top[:, 0] == 0
    out /= np.sqrt(np.square(out).sum(axis=1, keepdims=True))
    return out


def middle(X: Array) -> Array:
    """Return a point amid the rows, which a few outliers do not move."""
    sample = np.sort(X[:: max(1, len(X) // 32)], axis=0)
    return sample[len(sample) // 2].astype(np.float64)


class _Frame:
    """How rows are shifted and scaled so that distances come out in a given unit."""

    def __init__(self, norm: Norm, like: Array, unit: float, dtype: Any) -> None:
        self.norm, self.dtype = norm, dtype
        if dtype == np.float32:
            self.centre = middle(like)
            self.scale = 1 / (unit if norm.root else np.sqrt(unit))
            self.factor = norm.factor
        else:
            # Differences stay exact. A power of two keeps their squares in range.
            self.centre = np.zeros(like.shape[1])
            power = int(np.frexp(max(like.max(), -like.min()))[1])
            extreme = norm.root and abs(power) > 200
            self.scale = 2.0 ** -max(power, -1000) if extreme else 1.0
            self.factor = norm.factor / self.scale / unit

    def pack(self, X: Array) -> Array:
        return kernels.to_tiles(X, self.centre, self.scale, self.dtype)

    def cross(self, A: Array, lines: Array, B: Array, out: Array) -> None:
        p, root = self.norm.p, self.norm.root and self.norm.p == 2
        variant = flag(p == 2), flag(p == np.inf)
        kernels.cross(A, lines, B, root, self.factor, out.ravel(), *variant)


def _lines(rows: Array, first: Any, last: Any, at: Any) -> Array:
    lines = np.empty((len(rows), 4), np.int64)
    lines[:, 0], lines[:, 1], lines[:, 2], lines[:, 3] = rows, first, last, at
    return lines


@lru_cache(16)
def _square_lines(count: int, size: int) -> Array:
    each = np.arange(count * size)
    first = each - each % size
    return _lines(each, first, first + size, each * size)


@lru_cache(4)
def _condensed_lines(n: int) -> Array:
    each = np.arange(n)
    return _lines(each, each + 1, n, row_start(each, n))


class DenseSpace(VectorSpace):
    """Dense rows under a `Norm`."""

    norm: Norm
    has_points = True

    def __init__(self, X: Array, norm: Norm = EUCLIDEAN, first_row: int = 0) -> None:
        super().__init__(X, first_row)
        self.norm = norm
        self.true_metric = norm.root and norm.p >= 1
        self.is_euclidean = norm == EUCLIDEAN
        self._tiled = norm.p in (1, 2, np.inf)
        self.cheap = self._tiled and self.n_features <= 256

    def take(self, rows: Array) -> "DenseSpace":
        return DenseSpace(self.X[rows], self.norm)

    def points(self, rows: Rows) -> Array:
        return self._points(self.rows(rows))

    def _points(self, X: Array) -> Array:
        return unit_rows(X) if self.norm.unit_rows else X

    def between(self, rows: Rows, items: Items) -> Array:
        return self.distances_to(items)(rows)

    def distances_to(
        self, items: Items, unit: float = 1.0, dtype: DType = np.float64
    ) -> DistancesTo:
        if sparse.issparse(items):
            return lambda rows: SparseSpace(
                sparse.csr_array(self.rows(rows)), self.norm
            ).distances_to(items, unit, dtype)(slice(None))
        others = self._points(items)
        m = len(others)

        def one_by_one(rows: Rows) -> Array:
            points = self.points(rows)
            left, right = np.divmod(np.arange(len(points) * m), m)
            distances = self.measure(points, left, others, right)
            return rescale(distances.reshape(-1, m), unit, dtype)

        if m < 3 or not self._tiled:
            return one_by_one
        frame = _Frame(self.norm, others, unit, dtype)
        tiles = frame.pack(others)

        def by_tiles(rows: Rows) -> Array:
            points = self.points(rows)
            out = np.empty((len(points), m), dtype)
            each = np.arange(len(points))
            frame.cross(frame.pack(points), _lines(each, 0, m, each * m), tiles, out)
            if dtype == np.float64 and not np.isfinite(out.max(initial=0)):
                far = ~np.isfinite(out).all(axis=1)
                out[far] = one_by_one(rows)[far]
            return out

        return by_tiles

    def measure(self, A: Array, left: Array, B: Array, right: Array) -> Array:
        """Return the distances between `points` A[left] and B[right], pair by pair."""
        out = np.empty(len(left))
        left, right = (np.ascontiguousarray(side, np.int64) for side in (left, right))
        kernels.pairs(frozen(A), left, frozen(B), right, *self.norm[:2], out)
        if not np.isfinite(out.max(initial=0)):
            self.check()
            raise refuse_overflow()
        return out * self.norm.factor

    def paired(self, left: Array, right: Array) -> Array:
        if self.in_place and not self.norm.unit_rows:
            return self.measure(self.X, left, self.X, right)
        out = np.empty(len(left))
        for part in spans(len(left), self.block // self.n_features):
            A, B = self.points(left[part]), self.points(right[part])
            each = np.arange(len(A))
            out[part] = self.measure(A, each, B, each)
        return out

    def condensed(self, unit: float = 1.0, dtype: DType = np.float64) -> Array:
        if not self._tiled:
            return super().condensed(unit, dtype)
        n, points = self.n, self.points(slice(None))
        frame = _Frame(self.norm, points, unit, dtype)
        tiles = frame.pack(points)
        out = np.empty(count_pairs(n), dtype)
        lines = _condensed_lines(n)
        strips = spans(n, 64 * max(1, 2**18 // (n * self.n_features)))
        map_chunks(lambda rows: frame.cross(tiles, lines[rows], tiles, out), strips)
        return out

    @cached_property
    def _sample(self) -> Array:
        return self.points(slice(None, None, max(1, self.n // 32)))

    def squares(self, members: Array, unit: float, dtype: DType) -> Array:
        count, size = members.shape
        if not self._tiled or (count > 1 and size != padded(size)):
            return Space.squares(self, members, unit, dtype)
        frame = _Frame(self.norm, self._sample, unit, dtype)
        tiles = frame.pack(self.points(members.ravel()))
        out = np.empty((count, size, size), dtype)
        frame.cross(tiles, _square_lines(count, size), tiles, out)
        return out
