"""Estimates for the missing distances of a table, from which a fit can start.

A missing distance is taken to be the shortest path through the known ones. Among many
objects, only paths through a few hubs are tried, so the work is linear in the objects.
"""

import numpy as np
from scipy.sparse import csgraph

from ..._losses.samples import uncompiled_if_small
from ..._runtime.jit import jit
from ..._runtime.lanes import LANES, lane_max, load, minimum, round_up_to_lanes
from ..._runtime.overflow import overflow_error
from ..._runtime.sampling import uniform_sample
from ..._runtime.small import is_small
from ..._runtime.threads import chunk_slices
from ..._runtime.types import Array, DType, Rows
from ..._spaces.base import (
    Items,
    Space,
    as_int64,
    count_pairs,
    positions_by_value,
    rescale,
    row_numbers,
)
from ..._spaces.cost import BLOCK, Cost
from ..._spaces.tables import TableSpace
from .pairs import check_connected, count_known_pairs, list_known_pairs

_HUBS = 64  # With a tenth of the pairs known, all but one object in a thousand know one.
_DETOUR_PAIRS = 1024  # Enough for a mean, even if most of them are missing.


class _KnownDistances:
    """The distances of a space, as NaN where they are missing or have weight zero."""

    def __init__(self, space: Space, weights: Space | None) -> None:
        self.space, self.weights = uncompiled_if_small(space, weights)
        self.n = space.n

    def between(self, rows: Array, columns: Array) -> Array:
        """Return a block of shape (n_rows, n_columns). An object is at 0 from itself."""
        D = np.empty((len(rows), len(columns)))
        distances_of = self.space.distances_to(self.space.items(columns))
        for chunk in chunk_slices(len(rows), self.space.cost.block // len(columns)):
            D[chunk] = distances_of(rows[chunk])
        if self.weights is not None:
            D[self.weights.between(rows, self.weights.items(columns)) == 0] = np.nan
        D[rows[:, None] == columns] = 0
        return D

    def paired(self, left: Array, right: Array) -> Array:
        """Return the distance of each pair ``left[t], right[t]``."""
        D = self.space.paired(left, right)
        if self.weights is not None:
            D[self.weights.paired(left, right) == 0] = np.nan
        D[left == right] = 0
        return D

    def refuse_unless_all(self, is_reached: Array) -> None:
        """Raise the error that names the groups, unless one linked group is everything."""
        others = np.flatnonzero(~is_reached)
        if len(others):
            weights = None if self.weights is None else self.weights.take(others)
            components = np.zeros(self.n, np.intp)
            components[others] = 1 + list_known_pairs(self.space.take(others), weights).components()
            check_connected(components)


@jit
def _shortest_sums(A: Array, left: Array, B: Array, right: Array, out: Array) -> None:
    """Write out[t] = min(A[left[t]] + B[right[t]]). The rows are whole lanes long."""
    for t in range(len(out)):
        shortest = load(A, (left[t], 0)) + load(B, (right[t], 0))
        for j in range(LANES, A.shape[1], LANES):
            shortest = minimum(load(A, (left[t], j)) + load(B, (right[t], j)), shortest)
        out[t] = -lane_max(shortest * -1.0)


def _padded(lengths: Array) -> Array:
    """Return rows of lengths as the kernel takes them, with infinity for NaN."""
    padded = np.full((len(lengths), round_up_to_lanes(lengths.shape[1])), np.inf, np.float32)
    padded[:, : lengths.shape[1]] = np.fmin(lengths, np.inf)
    return padded


def _shortest_through(A: Array, left: Array, B: Array, right: Array) -> Array:
    """Return the shortest path from each left row to its right one, through a column."""
    out = np.empty(len(left))
    _shortest_sums(A, as_int64(left), B, as_int64(right), out)
    return out


def _all_paths(lengths: Array) -> Array:
    """Return all shortest paths in a square table whose unknown lengths are not finite."""
    edges = csgraph.csgraph_from_dense(np.fmin(lengths, np.inf), null_value=np.inf)
    return csgraph.floyd_warshall(edges)


def _extend_paths(known: _KnownDistances, paths: Array, unit: float) -> None:
    """Fill in the infinite rows of ``paths``, which lead to some linked hubs, breadth first.

    Each such object goes by way of its nearest partner among those that were reached last.
    """
    is_reached = np.isfinite(paths[:, 0])
    frontier = np.flatnonzero(is_reached)
    while len(frontier) and not is_reached.all():
        waiting = np.flatnonzero(~is_reached)
        for chunk in chunk_slices(len(waiting), BLOCK // len(frontier)):
            D = np.fmin(known.between(waiting[chunk], frontier) / unit, np.inf)
            paths[waiting[chunk]] = paths[frontier[D.argmin(axis=1)]] + D.min(axis=1)[:, None]
        frontier = waiting[np.isfinite(paths[waiting, 0])]
        is_reached[frontier] = True
    known.refuse_unless_all(is_reached)


def _paths_to_hubs(known: _KnownDistances, direct: Array, unit: float) -> Array:
    """Return ``direct``, of shape (n_objects, n_hubs), with short paths in place of NaN."""
    n_hubs = direct.shape[1]
    by_hub = _padded(direct.T)
    first, second = np.indices((n_hubs, n_hubs)).reshape(2, -1)
    two_hops = _shortest_through(by_hub, first, by_hub, second).reshape(n_hubs, n_hubs)
    among_hubs = _all_paths(two_hops)

    paths = direct.copy()
    rows, hubs = np.nonzero(np.isnan(direct))
    paths[rows, hubs] = _shortest_through(_padded(direct), rows, _padded(among_hubs), hubs)
    for linked_hubs in positions_by_value(np.isfinite(among_hubs).argmax(axis=1)):
        some_paths = paths[:, linked_hubs]
        _extend_paths(known, some_paths, unit)
        paths[:, linked_hubs] = some_paths
    return paths


class HubSpace(Space):
    """Known distances, with the shortest path through a hub in place of each other one."""

    def __init__(self, known: _KnownDistances, direct: Array, rng: np.random.Generator) -> None:
        """Take the known distances to the hubs, of shape (n_objects, n_hubs)."""
        self.n = known.n
        self.threaded = known.space.threaded
        self.cost = Cost(is_compiled=known.space.cost.is_compiled, block=known.space.cost.block)
        self._known = known
        self._rows = np.arange(known.n)
        longest = float(np.nanmax(direct))
        self._unit = longest if longest > 0 else 1.0  # In it, float32 holds every path.
        self._to_hubs = _padded(_paths_to_hubs(known, direct / self._unit, self._unit))

        # A path through a hub is a detour, the more so the more dimensions the data has.
        # The known pairs show by how much.
        left, right = rng.integers(known.n, size=(2, _DETOUR_PAIRS))
        detours = self._paths(left, right) - known.paired(left, right)
        detours = detours[~np.isnan(detours)]
        self._detour = float(detours.mean()) if len(detours) else 0.0

    def _paths(self, left: Array, right: Array) -> Array:
        return _shortest_through(self._to_hubs, left, self._to_hubs, right) * self._unit

    def _estimates(self, left: Array, right: Array) -> Array:
        paths = self._paths(left, right)
        return np.maximum(paths - self._detour, paths / 2)

    def items(self, rows: Rows) -> Array:
        return self._rows[rows].copy()

    def take(self, rows: Array) -> "HubSpace":
        part = self._copy()
        part.n = len(rows)
        part._rows = self._rows[rows]
        return part

    def between(self, rows: Rows, items: Items) -> Array:
        objects = self._rows[row_numbers(rows, self.n)]
        D = self._known.between(objects, items)
        i, j = np.nonzero(np.isnan(D))
        D[i, j] = self._estimates(objects[i], items[j])
        return D

    def paired(self, left: Array, right: Array) -> Array:
        left = self._rows[left]
        right = self._rows[right]
        D = self._known.paired(left, right)
        is_missing = np.isnan(D)
        D[is_missing] = self._estimates(left[is_missing], right[is_missing])
        return D

    def squares(self, members: Array, unit: float, dtype: DType) -> Array:
        tables = [self.between(rows, self._rows[rows]) for rows in members]
        return rescale(np.stack(tables), unit, dtype)


def complete_space(
    space: Space, weights: Space | None, rng: np.random.Generator
) -> tuple[Space, Array]:
    """Return a space without missing pairs, and each object's mean known distance to the hubs.

    Raises ValueError unless known pairs link all the objects.
    """
    known = _KnownDistances(space, weights)
    objects = np.arange(space.n)
    hubs = objects if is_small(space.n) else uniform_sample(space.n, _HUBS, rng)
    direct = known.between(objects, hubs)
    if np.isinf(direct).any():
        raise overflow_error()
    is_missing = np.isnan(direct)

    if not space.has_missing and count_known_pairs(space, weights) == count_pairs(space.n):
        complete = space
    elif is_small(space.n):
        paths = _all_paths(direct)
        known.refuse_unless_all(np.isfinite(paths[0]))
        complete = TableSpace(np.where(is_missing, paths, direct))
    else:
        complete = HubSpace(known, direct, rng)

    n_known = np.count_nonzero(~is_missing, axis=1) - np.isin(objects, hubs)
    means = np.nansum(direct, axis=1) / np.maximum(n_known, 1)
    strangers = np.flatnonzero(n_known == 0)
    if len(strangers):
        means[strangers] = complete.between(strangers, complete.items(hubs)).mean(axis=1)
    return complete, means
