"""Exact search among dense rows under L1, L2 or the maximum norm.

The distinct rows stand in the leaves of a k-d tree on their sketches. `rows_kernel` scans those.
"""

from typing import cast

import numpy as np
from scipy.spatial import KDTree

from .._runtime.jit import read_only
from .._runtime.lanes import LANES
from .._runtime.rounding import TIE, ceil_div
from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.cost import BLOCK, LONGEST_CALL
from .._spaces.rows.dense_kernels import to_tiles
from .._spaces.rows.formulas import Absolute, Largest, Squares
from .collector import select
from .duplicates import find_duplicates
from .heaps import Heaps, NearTies
from .limits import Tally
from .results import Matches, Request, concatenate_matches
from .rows_kernel import (
    GROUP_SIZE,
    LEAF_SIZE,
    Cuts,
    Found,
    Leaves,
    Queries,
    find_home_leaves,
    scan_leaves,
)
from .scan import query_chunks
from .sketches import NO_SKETCH, Sketch, Sketcher

_MAX_TREE_COLUMNS = 3  # The scan looks at every leaf's box, so in so few dimensions a tree wins.
_MIN_TREE_ROWS = 2048  # With fewer, there are too few boxes for that to matter.
_MAX_TREE_VALUE = 1e150  # SciPy's tree squares the values, which must not overflow.
_SPLIT_SAMPLE_SIZE = 256  # So many rows tell which axis is widest.
_POINT_ROUNDING = 1e-14  # How far a metric's transform may move a row, over its largest value.
_PAIRS_PER_QUERY = 64  # The room first given to a radius search. If it is short, it runs again.
_MAX_CHUNK_QUERIES = 512  # The sketches of so many stay in cache.
_MIN_CHUNKS = 32  # So many threads can then have one each.
_MIN_CHUNK_WORK = 2**27  # Queries times the objects' sketch values: a few milliseconds.
_MIN_THREADED_PAIRS = 2**17  # Fewer take less time than waking a thread.
_CACHED_BYTES = 2**20  # Rows that are no larger in all stay in cache in any type.


def _split_into_leaves(Z: Array) -> tuple[Array, Cuts]:
    """Halve the rows along their widest axis, down to full leaves; return their order and cuts."""
    n_leaves = ceil_div(len(Z), LEAF_SIZE)
    order = np.arange(len(Z))
    cuts = Cuts(np.zeros(n_leaves, np.int64), np.zeros(n_leaves))
    pending = [(0, n_leaves)]
    while pending:
        low, high = pending.pop()
        if high - low == 1:
            continue
        middle = (low + high) // 2
        rows = order[low * LEAF_SIZE : high * LEAF_SIZE]  # A view, which is reordered in place.
        sample = rows[:: 1 + len(rows) // _SPLIT_SAMPLE_SIZE]
        axis = Z[sample].var(axis=0).argmax()
        rows[:] = rows[np.argpartition(Z[rows, axis], (middle - low) * LEAF_SIZE)]
        cuts.axes[middle] = axis
        cuts.values[middle] = Z[order[middle * LEAF_SIZE], axis]
        pending += [(low, middle), (middle, high)]
    return order, cuts


def _as_float32_if_exact(X: Array) -> Array:
    """Return large rows in float32 if that loses nothing, since the scan waits on memory."""
    if X.nbytes <= _CACHED_BYTES or X.dtype == np.float32:
        return X
    with np.errstate(over="ignore"):
        first_rows = X[:LEAF_SIZE]
        if not np.array_equal(first_rows.astype(np.float32), first_rows):
            return X
        X32 = X.astype(np.float32)
    return X32 if np.array_equal(X32, X) else X


def _build_leaves(X: Array, sketcher: Sketcher) -> tuple[Leaves, Cuts]:
    chunks = chunk_slices(len(X), BLOCK // X.shape[1])
    Z = np.concatenate(map_chunks(lambda rows: sketcher.sketch(X[rows])[0], chunks))
    members, cuts = _split_into_leaves(Z)

    float32_rows = sketcher.blank_float32_rows(X)
    map_chunks(
        lambda rows: sketcher.write_float32_rows(X[members[rows]], float32_rows[rows]), chunks
    )
    n_spare = -len(X) % LEAF_SIZE
    Z = Z[np.pad(members, (0, n_spare), mode="edge")]  # The last row fills up the last leaf.
    by_leaf = Z.reshape(-1, LEAF_SIZE, Z.shape[1])
    boxes = np.stack([by_leaf.min(axis=1), by_leaf.max(axis=1)], axis=1)
    leaves = Leaves(read_only(X), sketcher.scale, members, boxes, to_tiles(Z), float32_rows)
    return leaves, cuts


class RowSearch:
    """The points of a space, arranged in leaves by their sketches."""

    def __init__(self, space: Space, sketch: Sketch = NO_SKETCH) -> None:
        self.space = space
        self._p = cast(float, space.vectors.p)
        self._formula = {1: Absolute(), 2: Squares(), np.inf: Largest()}[self._p]
        self._duplicates = find_duplicates(space)
        self._distinct = None if self._duplicates is None else self._duplicates.first_rows()
        X = space.vectors.points(slice(None) if self._distinct is None else self._distinct)
        X = _as_float32_if_exact(X)
        self._sketcher = Sketcher(X, self._p, sketch)
        self._leaves, self._cuts = _build_leaves(X, self._sketcher)
        self._tree = None
        suits_tree = len(X) >= _MIN_TREE_ROWS and X.shape[1] <= _MAX_TREE_COLUMNS
        if suits_tree and self._sketcher.keeps_all_columns:
            self._tree = KDTree(X * np.float64(self._sketcher.scale), balanced_tree=False)

    def _prepare_queries(self, Q: Array, radii: Array) -> tuple[Queries, Array]:
        """Return the points Q as the kernel takes them, and the order that they are then in."""
        sketches, slack = self._sketcher.sketch(Q)
        homes = np.empty(len(Q), np.int64)
        find_home_leaves(sketches, self._cuts, homes)
        order = np.argsort(homes, kind="stable")  # Neighbouring queries share leaves.
        Q = Q[order].astype(np.float64, copy=False)
        float32_rows = self._sketcher.blank_float32_rows(Q)
        self._sketcher.write_float32_rows(Q, float32_rows)
        with np.errstate(over="ignore"):
            point_slack = self._point_slack(Q)
            reach = radii[order] * (1 + TIE) * self._sketcher.scale + point_slack
            if self._p == 2:
                reach = reach**2
        queries = Queries(
            points=Q,
            sketches=sketches[order],
            float32_rows=float32_rows,
            slack=slack[order],
            point_slack=point_slack,
            homes=homes[order],
            reach=reach,
            cost=np.zeros((len(Q), 2), np.int64),
        )
        return queries, order

    def _point_slack(self, Q: Array) -> Array:
        """Return how far the metric's transform may have moved each point, in the leaves' scale."""
        if self.space.vectors.are_rows:
            return np.zeros(len(Q))
        return _POINT_ROUNDING * np.abs(Q).max(axis=1) * np.float64(self._sketcher.scale)

    def _scan(self, Q: Array, k: int, radii: Array, tally: Tally | None = None) -> Matches:
        """Return distinct rows as candidates for the points Q, in no order and without distances.

        All the answers are among them. ``radii`` are Lp distances between points.
        """
        queries, order = self._prepare_queries(Q, radii)
        heaps = Heaps.unfilled(queries.reach, k)
        ties = NearTies.unfilled(len(Q) if k else 0)
        capacity = 0 if k else len(Q) * _PAIRS_PER_QUERY
        while True:
            found = Found(heaps, ties, np.empty((2, capacity), np.int64))
            n_pairs = scan_leaves(self._formula, self._p, self._leaves, queries, found)
            if n_pairs <= capacity:
                break
            if tally is not None:
                tally.check(n_pairs)
            capacity = n_pairs
            queries.cost.fill(0)
        if k:
            owners, objects, _ = ties.added_to(heaps, queries.reach)
        else:
            owners, objects = found.pairs[:, :n_pairs]

        n_confirmed, n_leaves_read = queries.cost.T
        if self._sketcher.keeps_all_columns:
            # A bound on all the columns is as good as a true distance, and costs as much.
            n_confirmed = np.minimum(n_leaves_read * LEAF_SIZE, len(self._leaves.members))
        cost = n_confirmed[np.argsort(order)]
        return Matches(order[owners], objects, np.empty(len(owners)), cost)

    def _ask_tree(self, tree: KDTree, Q: Array, k: int) -> Matches:
        """Do as `_scan` for the k nearest, but without counting the cost."""
        with np.errstate(over="ignore"):
            scaled = Q * np.float64(self._sketcher.scale)
            point_slack = self._point_slack(Q)
        scaled = np.clip(scaled, -_MAX_TREE_VALUE, _MAX_TREE_VALUE)
        distances, objects = tree.query(scaled, k + 1, p=self._p)
        # The tree breaks a tie for the last place as it likes, so the scan takes those queries.
        is_clear = distances[:, k - 1] * (1 + TIE) + point_slack < distances[:, k]
        owners = np.repeat(np.flatnonzero(is_clear), k)
        objects = objects[is_clear, :k].ravel()
        tied = np.flatnonzero(~is_clear)
        if len(tied):
            scanned = self._scan(Q[tied], k, np.full(len(tied), np.inf))
            owners = np.concatenate([owners, tied[scanned.queries]])
            objects = np.concatenate([objects, scanned.objects])
        return Matches(owners, objects, np.empty(len(owners)), np.zeros(len(Q), np.int64))

    def _candidates(self, Q: Array, reach: Array, request: Request) -> Matches:
        """Do as `_scan` by the faster means, and name each set of duplicates by its first row."""
        k = min(request.k, len(self._leaves.members))
        if k and not request.count_cost and self._tree is not None:
            found = self._ask_tree(self._tree, Q, k)
        else:
            found = self._scan(Q, k, self.space.vectors.length(reach), request.tally)
        if self._distinct is None:
            return found
        return found._replace(objects=self._distinct[found.objects])

    def _homes(self, queries: Space) -> Array:
        """Return the leaf that each query falls in."""
        homes = np.empty(queries.n, np.int64)

        def find_homes(rows: slice) -> None:
            sketches, _ = self._sketcher.sketch(queries.vectors.points(rows))
            find_home_leaves(sketches, self._cuts, homes[rows])

        queries.map(find_homes, width=1)
        return homes

    def _query_chunks(self, queries: Space) -> list[Array]:
        """Return the rows of each chunk of queries.

        Chunks are long enough to hide Python's overhead, but short enough to interrupt and to
        share among many threads. Those of a chunk are neighbours, and so visit the same leaves.
        """
        if queries.n * self.space.n < _MIN_THREADED_PAIRS:
            return [np.arange(queries.n)]
        work_per_query = self._leaves.sketches.size
        wanted = max(queries.n // _MIN_CHUNKS, GROUP_SIZE, _MIN_CHUNK_WORK // work_per_query)
        longest = max(2 * LONGEST_CALL // work_per_query, LANES)
        chunks = query_chunks(queries.n, min(wanted, longest, _MAX_CHUNK_QUERIES))
        if len(chunks) > 2 and self._tree is None:
            order = np.argsort(self._homes(queries), kind="stable")
        else:
            order = np.arange(queries.n)
        return [order[chunk] for chunk in chunks]

    def search(self, queries: Space, request: Request) -> Matches:
        """Return each query's matches, in order."""
        measure = self.space.search.pairs_from(queries)
        duplicates = self._duplicates

        def measured(found: Matches, rows: Array) -> Matches:
            query_rows = rows[found.queries]
            distances = measure(query_rows, found.objects, request.reach[query_rows])
            return found._replace(distances=distances)

        def find_nearest(rows: Array) -> Matches:
            reach = request.reach[rows]
            found = self._candidates(queries.vectors.points(rows), reach, request)
            found = select(measured(found, rows), request.k, reach)
            if duplicates is None:
                return found
            return select(duplicates.expand_nearest(found, request.k), request.k, reach)

        def find_within_radius(rows: Array) -> Matches:
            reach = request.reach[rows]
            found = self._candidates(queries.vectors.points(rows), reach, request)
            if duplicates is not None:
                if request.tally is not None:
                    request.tally.check(int(duplicates.counts[found.objects].sum()))
                found = duplicates.expand_all(found)
            if request.only_later:
                found = found.where(rows[found.queries] < found.objects)
            if request.tally is not None:
                request.tally.add(len(found.queries))
            return select(measured(found, rows), 0, reach)

        search_chunk = find_nearest if request.k else find_within_radius
        chunks = self._query_chunks(queries)
        found = concatenate_matches(map_chunks(search_chunk, chunks))
        return found if len(chunks) == 1 else found.renumbered(np.concatenate(chunks))
