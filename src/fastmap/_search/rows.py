"""Exact search among dense rows under L1, L2 or the maximum norm."""

from typing import TypedDict, cast

import numpy as np
from scipy.spatial import KDTree

from .._riva.algorithm import bound_coordinates
from .._riva.means import group_means
from .._runtime.centre import robust_centre
from .._runtime.jit import read_only
from .._runtime.lanes import LANES, aligned_zeros
from .._runtime.rounding import TIE, inverse_power_of_two
from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.cost import BLOCK, LONGEST_CALL
from .._spaces.rows.dense import DenseSpace
from .._spaces.rows.dense_kernels import shifted, to_tiles
from .._spaces.rows.formulas import Absolute, Largest, Squares
from .collector import NOBODY, Heaps
from .results import Matches, Request, join
from .rows_kernel import LEAF, Found, Leaves, Queries, find_homes, scan_leaves
from .scan import query_chunks


class Sketch(TypedDict):
    """A map that lengthens no distance. With neither field, rows are their own, in float32."""

    directions: Array | None
    """Orthonormal rows: principal axes, or FastMap's."""
    groups: list[Array] | None
    """Groups of columns, from RIVA."""


ITSELF: Sketch = {"directions": None, "groups": None}

# The scan looks at every leaf's box, so in very few dimensions a tree wins.
_TREE_ROWS, _TREE_COLUMNS = 2048, 3
_SPLIT_SAMPLE = 256  # Rows that tell which axis is widest.
_SLACK, _LEAST_SLACK = 2.0**-19, 1e-17  # Of a row's length: float32's rounding, 32 times over.
_POINT_ROUNDING = 1e-14  # Of a transformed row's largest value.
_SQUARABLE = 1e150
_PAIRS_A_QUERY = 64  # The room first given to a radius search. If it is short, it runs again.
_MOST_QUERIES = 512  # In a chunk, whose sketches then stay in cache.
_THREADED_PAIRS = 2**17  # Fewer take less time than waking a thread.
_LARGE_BYTES = 2**20  # Smaller rows stay in cache in any type.


def _split(Z: Array) -> tuple[Array, Array, Array]:
    """Halve the rows along their widest axis down to full leaves; return order and cuts."""
    n_leaves = -(-len(Z) // LEAF)
    order, columns, cuts = (np.arange(len(Z)), np.zeros(n_leaves, np.int64), np.zeros(n_leaves))
    pending = [(0, n_leaves)]
    while pending:
        low, high = pending.pop()
        if high - low > 1:
            half, rows = (low + high) // 2, order[low * LEAF : high * LEAF]
            columns[half] = Z[rows[:: 1 + len(rows) // _SPLIT_SAMPLE]].var(axis=0).argmax()
            rows[:] = rows[np.argpartition(Z[rows, columns[half]], (half - low) * LEAF)]
            cuts[half] = Z[order[half * LEAF], columns[half]]
            pending += [(low, half), (half, high)]
    return order, columns, cuts


def _compact(X: Array) -> Array:
    """Return rows in float32 if that loses nothing, since the scan waits on memory."""
    if X.nbytes <= _LARGE_BYTES or X.dtype == np.float32:
        return X
    with np.errstate(over="ignore"):
        sample = X[:LEAF]
        if np.array_equal(sample.astype(np.float32), sample):
            single = X.astype(np.float32)
            return single if np.array_equal(single, X) else X
    return X


class RowSearch:
    """The points of a space, arranged in leaves by their sketches."""

    def __init__(self, space: Space, sketch: Sketch = ITSELF) -> None:
        self.space, self.p, self._sketch = space, cast(float, space.vectors.p), sketch
        self._formula = {1: Absolute(), 2: Squares(), np.inf: Largest()}[self.p]
        self._is_own_sketch = all(part is None for part in sketch.values())
        X = _compact(space.vectors.points(slice(None)))
        self._origin = robust_centre(X)
        widest = np.maximum(X.max(axis=0) - self._origin, self._origin - X.min(axis=0)).max()
        self._scale = inverse_power_of_two(widest)
        parts = chunk_slices(len(X), BLOCK // X.shape[1])
        Z = np.concatenate(map_chunks(lambda rows: self._describe(X[rows])[0], parts))
        members, self._cut_columns, self._cuts = _split(Z)
        rough = self._blank_rows(X)
        map_chunks(lambda rows: self._write_rough(X[members[rows]], rough[rows]), parts)
        Z = Z[np.r_[members, members[-1:].repeat(-len(X) % LEAF)]]
        leaves = Z.reshape(-1, LEAF, Z.shape[1])
        boxes = np.stack([leaves.min(axis=1), leaves.max(axis=1)], axis=1)
        self._leaves = Leaves(read_only(X), self._scale, members, boxes, to_tiles(Z), rough)
        self._tree = None
        if self._is_own_sketch and len(X) >= _TREE_ROWS and X.shape[1] <= _TREE_COLUMNS:
            self._tree = KDTree(X * np.float64(self._scale), balanced_tree=False)

    def _blank_rows(self, X: Array) -> Array:
        width = 0 if self._is_own_sketch else -(-X.shape[1] // (2 * LANES)) * 2 * LANES
        return aligned_zeros((len(X), width), np.float32)

    def _write_rough(self, X: Array, out: Array) -> None:
        if not self._is_own_sketch:
            out[:, : X.shape[1]] = shifted(X, self._origin, self._scale, np.float32)

    def _describe(self, X: Array) -> tuple[Array, Array]:
        """Return the sketches of rows, and how far rounding may have moved each."""
        V, groups = self._sketch["directions"], self._sketch["groups"]
        with np.errstate(over="ignore", invalid="ignore"):  # Then nothing is ruled out.
            Z = shifted(X, self._origin, self._scale, np.float64)
            squares = np.einsum("ij,ij->i", Z, Z)
            size = np.sqrt(squares * (Z.shape[1] if self.p == 1 else 1))
            if V is not None:
                # What the axes leave is one more coordinate: lengths differ by no more
                # than vectors do. Its rounding, 1e-8 of the size, is within the slack.
                Z = Z @ V.T
                rest = np.sqrt(np.maximum(squares - np.einsum("ij,ij->i", Z, Z), 0))
                Z = np.column_stack([Z, rest])
            elif groups is not None and np.isfinite(squares).all():
                means = group_means(DenseSpace(Z), groups, np.float64)
                Z = bound_coordinates(means, groups, self.p)
            elif groups is not None:
                Z, size = np.zeros((len(Z), len(groups))), size + np.inf
            return Z.astype(np.float32), size * _SLACK + _LEAST_SLACK

    def _scan(self, Q: Array, k: int, radius: Array) -> Matches:
        """Return unsorted candidates, among which are all the answers."""
        Z, slack = self._describe(Q)
        homes = np.empty(len(Q), np.int64)
        find_homes(Z, self._cut_columns, self._cuts, homes)
        order = np.argsort(homes, kind="stable")  # Neighbouring queries share leaves.
        Q, rough = Q[order].astype(np.float64, copy=False), self._blank_rows(Q)
        self._write_rough(Q, rough)
        with np.errstate(over="ignore"):
            radius = radius[order] * (1 + TIE) + _POINT_ROUNDING * np.abs(Q).max(axis=1)
            reach = (radius * self._scale) ** (2 if self.p == 2 else 1)
        heaps = Heaps(np.repeat(reach[:, None], k, axis=1), np.full((len(Q), k), NOBODY))
        room, count = -1, 0 if k else len(Q) * _PAIRS_A_QUERY
        while count > room:
            room, cost = count, np.zeros((len(Q), 2), np.int64)
            pairs = np.empty((2, room), np.int64)
            queries = Queries(Q, Z[order], rough, slack[order], homes[order], reach, cost)
            count = scan_leaves(self._formula, self.p, self._leaves, queries, Found(heaps, pairs))
        filled = heaps.objects != NOBODY
        owners, objects = (np.nonzero(filled)[0], heaps.objects[filled]) if k else pairs[:, :count]
        # A bound on all the columns is as good as a true distance, and costs as much.
        spent = np.minimum(cost[:, 1] * LEAF, self.space.n) if self._is_own_sketch else cost[:, 0]
        return Matches(order[owners], objects, np.empty(len(owners)), spent[np.argsort(order)])

    def _ask_tree(self, tree: KDTree, Q: Array, k: int) -> Matches:
        with np.errstate(over="ignore"):
            scaled = np.clip(Q * np.float64(self._scale), -_SQUARABLE, _SQUARABLE)
        distances, objects = tree.query(scaled, k + 1, p=self.p)
        # The tree breaks ties as it likes, and the scan by the objects' numbers.
        unsure = np.flatnonzero(~(distances[:, -2] * (1 + TIE) < distances[:, -1]))
        objects = objects[:, :k]
        if len(unsure):
            again = self._scan(Q[unsure], k, np.full(len(unsure), np.inf))
            objects[unsure] = again.objects[np.argsort(again.queries, kind="stable")].reshape(-1, k)
        owners = np.arange(objects.size) // k
        return Matches(owners, objects.ravel(), np.empty(objects.size), np.zeros(len(Q), np.int64))

    def search(self, queries: Space, request: Request) -> Matches:
        """Return each query's matches, in order."""
        measure, k = self.space.search.pairs_from(queries), min(request.k, self.space.n)

        def work(rows: slice) -> Matches:
            Q, reach = queries.vectors.points(rows), request.reach[rows]
            if k and not request.counted and self._tree is not None:
                found = self._ask_tree(self._tree, Q, k)
            else:
                found = self._scan(Q, k, self.space.vectors.length(reach))
            if request.later:
                found = found.where(found.queries + rows.start < found.objects)
            reach = reach[found.queries]
            distances = measure(found.queries + rows.start, found.objects, reach)
            return found._replace(distances=distances).where(distances <= reach).in_order()

        chunks = [slice(0, queries.n)]
        if queries.n * self.space.n >= _THREADED_PAIRS:  # Long, yet short enough to interrupt.
            most = np.clip(2 * LONGEST_CALL // self._leaves.sketches.size, LANES, _MOST_QUERIES)
            chunks = query_chunks(queries, int(most))
        return join(map_chunks(work, chunks))
