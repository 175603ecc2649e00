"""Exact search among dense rows under L1, L2 or the maximum norm."""

from typing import Any, TypedDict

import numpy as np
from scipy.spatial import KDTree

from .._riva.algorithm import bound_coordinates
from .._riva.means import group_means
from .._runtime.jit import flag, frozen
from .._runtime.lanes import LANES
from .._runtime.rounding import inverse_power_of_two
from .._runtime.threads import map_chunks, spans
from .._runtime.types import Array
from .._spaces.base import BLOCK
from .._spaces.norms import Norm
from .._spaces.rows.dense import DenseSpace, middle
from .._spaces.rows.dense_kernels import to_tiles
from .results import Matches, join
from .scan_kernel import LEAF, find_homes, scan


class Sketch(TypedDict):
    """A map that lengthens no distance. With neither field, rows are their own, in float32."""

    directions: Array | None
    """Orthonormal rows, from FastMap."""
    groups: list[Array] | None
    """Groups of columns, from RIVA."""


ITSELF: Sketch = {"directions": None, "groups": None}

# The scan looks at every leaf's box, so in very few dimensions a tree wins.
_TREE_ROWS, _TREE_COLUMNS = 2048, 3


def _split(Z: Array) -> tuple[Array, Array, Array]:
    """Halve the rows along their widest axis down to full leaves; return order and cuts."""
    n_leaves = -(-len(Z) // LEAF)
    order, axes, cuts = (np.arange(len(Z)), np.zeros(n_leaves, np.int64), np.zeros(n_leaves))
    pending = [(0, n_leaves)]
    while pending:
        low, high = pending.pop()
        if high - low > 1:
            half, rows = (low + high) // 2, order[low * LEAF : high * LEAF]
            axes[half] = Z[rows[:: 1 + len(rows) // 256]].var(axis=0).argmax()
            rows[:] = rows[np.argpartition(Z[rows, axes[half]], (half - low) * LEAF)]
            cuts[half] = Z[order[half * LEAF], axes[half]]
            pending += [(low, half), (half, high)]
    return order, axes, cuts


class RowIndex:
    """Dense rows, arranged in leaves by their sketches."""

    def __init__(self, X: Array, p: float, sketch: Sketch = ITSELF) -> None:
        self.space, self.p, self._sketch = DenseSpace(X, Norm(p)), p, sketch
        self._variant = flag(p == 2), flag(p == np.inf)
        self._is_own_sketch = all(part is None for part in sketch.values())
        self._origin = middle(X)
        widest = np.maximum(X.max(axis=0) - self._origin, self._origin - X.min(axis=0)).max()
        self._scale = inverse_power_of_two(widest)
        parts = spans(len(X), BLOCK // X.shape[1])
        Z = np.concatenate(map_chunks(lambda rows: self._describe(X[rows])[0], parts))
        members, self._cut_columns, self._cuts = _split(Z)
        leaves = Z[np.r_[members, members[-1:].repeat(-len(X) % LEAF)]]
        tiles = to_tiles(leaves, np.zeros(Z.shape[1]), 1.0, np.float32)
        leaves = leaves.reshape(-1, LEAF, Z.shape[1])
        boxes = np.stack([leaves.min(axis=1), leaves.max(axis=1)], axis=1)
        self._index = frozen(X), members, tiles, boxes
        self._tree = None
        if self._is_own_sketch and len(X) >= _TREE_ROWS and X.shape[1] <= _TREE_COLUMNS:
            self._tree = KDTree(X * np.float64(self._scale), balanced_tree=False)

    def _describe(self, X: Array) -> tuple[Array, Array]:
        """Return the sketches of rows, and how far rounding may have moved each."""
        V, groups = self._sketch["directions"], self._sketch["groups"]
        with np.errstate(over="ignore", invalid="ignore"):  # Then nothing is ruled out.
            Z = X - self._origin
            Z *= self._scale
            squares = np.einsum("ij,ij->i", Z, Z)
            size = np.sqrt(squares * (Z.shape[1] if self.p == 1 else 1))
            if V is not None:
                # What the axes leave is one more coordinate: lengths differ by no more
                # than vectors do. Its rounding, 1e-8 of the size, is within the slack.
                Z = Z @ V.T
                rest = np.sqrt(np.maximum(squares - np.einsum("ij,ij->i", Z, Z), 0))
                Z = np.column_stack([Z, rest])
            elif groups is not None and np.isfinite(squares).all():
                Z = bound_coordinates(
                    group_means(DenseSpace(Z), groups, np.float64), groups, self.p
                )
            elif groups is not None:
                Z, size = np.zeros((len(Z), len(groups))), size + np.inf
            return Z.astype(np.float32), size * 2.0**-19 + 1e-17

    def _scan(self, Q: Array, k: int, radius: Array) -> Matches:
        """Return unsorted candidates, among which are all the answers."""
        Z, slack = self._describe(Q)
        homes = np.empty(len(Q), np.int64)
        find_homes(Z, self._cut_columns, self._cuts, homes)
        order = np.argsort(homes, kind="stable")  # Neighbouring queries share leaves.
        with np.errstate(over="ignore"):
            reach = (radius[order] * self._scale * (1 + 1e-9)) ** (2 if self.p == 2 else 1)
        queries = (Q[order].astype(np.float64, copy=False), Z[order], slack[order], homes[order])
        room = len(Q) * (k or 64)
        while True:
            ids, owners = np.full(room, self.space.n), np.arange(room) // max(k, 1)
            found, cost = ((np.full(room, np.inf), ids, owners), np.zeros((len(Q), 2), np.int64))
            count = scan(
                self._index, self._scale, (*queries, reach), k, found, cost, *self._variant
            )
            if count <= room:
                break
            room = count
        # A bound on all the columns is as good as a true distance, and costs as much.
        spent = np.minimum(cost[:, 1] * LEAF, self.space.n) if self._is_own_sketch else cost[:, 0]
        used = slice(None if k else count)
        return Matches(order[owners[used]], ids[used], np.empty(0), spent[np.argsort(order)])

    def _ask_tree(self, Q: Array, k: int) -> Matches | None:
        assert self._tree is not None
        with np.errstate(over="ignore"):
            Q = Q * np.float64(self._scale)
        if not np.abs(Q).max() < 1e150:
            return None
        ids = self._tree.query(Q, k, p=self.p)[1].ravel()
        return Matches(np.arange(len(ids)) // k, ids, np.empty(0), np.zeros(len(Q), np.int64))

    def candidates(self, Q: Array, k: int, radius: Any, counted: bool = True) -> Matches:
        """Return, unsorted and without distances, the k nearest or all within a radius."""
        found = self._ask_tree(Q, k) if k and not counted and self._tree is not None else None
        return found or self._scan(Q, k, np.broadcast_to(radius, len(Q)))

    def chunks(self, n_queries: int) -> list[slice]:
        """Cut queries into runs: long to share leaves, yet short enough to interrupt."""
        most = np.clip(2**31 // self._index[2].size, LANES, 512)
        parts = 1 if n_queries * self.space.n < 2**17 else 2 * -(-n_queries // (2 * most))
        return spans(n_queries, -(-n_queries // parts))


def search_rows(
    index: RowIndex, queries: DenseSpace, k: int, radius: float, counted: bool
) -> Matches:
    """Return each query's k nearest rows or, if k is 0, those within ``radius``."""
    length = queries.norm.length(radius)

    def work(rows: slice) -> Matches:
        Q = queries.points(rows)
        found = index.candidates(Q, k, length, counted)
        distances = queries.measure(Q, found.queries, index.space.X, found.objects)
        found = found._replace(distances=distances)
        if not k:
            return found.where(distances <= radius).in_order()
        # Sorting runs of k is several times faster than sorting the whole.
        ranks = np.lexsort((found.objects.reshape(-1, k), distances.reshape(-1, k)))
        runs = np.argsort(found.queries[::k])
        return found.where((ranks[runs] + k * runs[:, None]).ravel())

    return join(map_chunks(work, index.chunks(queries.n)))
