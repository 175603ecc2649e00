"""The compiled search of dense rows: 64 queries at a time pass every leaf of 64 objects.

Four tests rule objects out, each dearer than the last: a leaf's box, the sketches in float32,
the rows in float32, and the rows in float64. Distances are the formula's bare sums.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.jit import helper, jit
from .._runtime.lanes import (
    LANES,
    Vector,
    broadcast,
    lane_max,
    lane_sum,
    load,
    load_part,
    maximum,
    minimum,
    not_above,
    prefetch,
    store,
    widen,
    zeros,
)
from .._runtime.types import Array
from .._spaces.rows.formulas import Formula, add_feature
from .collector import Heaps, lowest_bit, push

LEAF = 4 * LANES
_GROUP = 64  # Queries that share a pass over the leaves: one bit each in a word.
_EPS = 2.0**-23  # Of float32, lost at most once for each term of a sum.
_EXTRA_TERMS = 8  # Roundings besides those of the sum.


class Leaves(NamedTuple):
    """The objects. All but ``points`` are in the leaves' order, scaled, and in float32."""

    points: Array
    scale: float
    members: Array
    boxes: Array
    sketches: Array
    """As tiles."""
    rough: Array
    """The rows padded to whole lanes; without columns if they are their own sketches."""


class Queries(NamedTuple):
    """The queries, sorted by their home leaves."""

    points: Array
    sketches: Array
    rough: Array
    slack: Array
    """How far rounding may have moved each."""
    homes: Array
    reach: Array
    cost: Array
    """The true distances and the leaves that each took."""


class Found(NamedTuple):
    """Each query's nearest objects or, if the heaps have no columns, a list of pairs."""

    heaps: Heaps
    pairs: Array


@helper
def _rough_distance(formula: Formula, X: Array, i: int, Q: Array, q: int) -> tuple[Vector, Vector]:
    even = odd = zeros(X)
    for f in range(0, X.shape[1], 2 * LANES):
        even = add_feature(formula, even, load(X, (i, f)), load(Q, (q, f)))
        odd = add_feature(formula, odd, load(X, (i, f + LANES)), load(Q, (q, f + LANES)))
    return even, odd


@helper
def _distance(formula: Formula, leaves: Leaves, i: int, Q: Array, q: int) -> Vector:
    X, sums = leaves.points, zeros(Q)
    for f in range(0, X.shape[1], LANES):
        left = X.shape[1] - f
        gap = widen(load_part(X, (i, f), 0, left)) - load_part(Q, (q, f), 0, left)
        sums = add_feature(formula, sums, gap * leaves.scale, zeros(Q))
    return sums


@helper
def _limit(queries: Queries, q: int, terms: int, p: float) -> float:
    """Return the largest float32 sum that an object within a query's reach could show."""
    length = np.sqrt(queries.reach[q]) if p == 2 else queries.reach[q]
    length = length * (1 + (terms + _EXTRA_TERMS) * _EPS) + queries.slack[q]
    return length * length if p == 2 else length


@jit
def find_homes(Z: Array, columns: Array, cuts: Array, out: Array) -> None:
    """Write the leaf that each query falls in. The cut before leaf m is entry m."""
    for q in range(len(Z)):
        low, high = 0, len(columns)
        while high - low > 1:
            middle = (low + high) // 2
            if Z[q, columns[middle]] < cuts[middle]:
                high = middle
            else:
                low = middle
        out[q] = low


@helper
def _near_box(formula: Formula, boxes: Array, leaf: int, across: Array, limits: Array) -> int:
    """Return a bit for each query of a group that is within its limit of a leaf's box."""
    near = 0
    for part in range(len(across)):
        outside = zeros(boxes)
        for c in range(boxes.shape[2]):
            z = load(across, (part, c, 0))
            inside = minimum(
                maximum(z, broadcast(boxes, (leaf, 0, c))), broadcast(boxes, (leaf, 1, c))
            )
            outside = add_feature(formula, outside, z, inside)
        near |= not_above(outside, load(limits, part * LANES)) << (part * LANES)
    return near


@helper
def _bound_leaf(
    formula: Formula, tiles: Array, leaf: int, Z: Array, waiting: Array, bounds: Array
) -> None:
    """Write the sums between the sketches of some queries and those of a leaf, four at a time."""
    last = len(waiting) - 1
    for part in range(LEAF // LANES):
        tile = leaf * (LEAF // LANES) + part
        for t in range(0, len(waiting), 4):
            q0, q1 = waiting[t], waiting[min(t + 1, last)]
            q2, q3 = waiting[min(t + 2, last)], waiting[min(t + 3, last)]
            s0 = s1 = s2 = s3 = zeros(Z)
            for c in range(Z.shape[1]):
                others = load(tiles, (tile, c, 0))
                prefetch(tiles, ((tile + 1) * Z.shape[1] + c) * LANES)
                s0 = add_feature(formula, s0, broadcast(Z, (q0, c)), others)
                s1 = add_feature(formula, s1, broadcast(Z, (q1, c)), others)
                s2 = add_feature(formula, s2, broadcast(Z, (q2, c)), others)
                s3 = add_feature(formula, s3, broadcast(Z, (q3, c)), others)
            for row in range(t, t + 4):
                store(bounds, (row, part * LANES), s0)
                s0, s1, s2 = s1, s2, s3


@helper
def _confirm(
    formula: Formula, p: float, leaves: Leaves, at: int, queries: Queries, q: int
) -> float:
    """Return the sum for an object that its sketch leaves; NaN if float32 rules it out."""
    even, odd = _rough_distance(formula, leaves.rough, at, queries.rough, q)
    rough = lane_max(maximum(even, odd)) if p == np.inf else lane_sum(even + odd)
    if rough > _limit(queries, q, leaves.rough.shape[1], p):
        return np.nan
    sums = _distance(formula, leaves, leaves.members[at], queries.points, q)
    return lane_max(sums) if p == np.inf else lane_sum(sums)


@jit(allocates=True)
def scan_leaves(formula: Formula, p: float, leaves: Leaves, queries: Queries, found: Found) -> int:
    """Search; return the number of pairs, which may be more than ``found`` has room for."""
    Z, homes, reach = queries.sketches, queries.homes, queries.reach
    n_leaves, n_axes = len(leaves.boxes), Z.shape[1]
    limits, bounds = np.empty(_GROUP, Z.dtype), np.empty((_GROUP, LEAF), Z.dtype)
    waiting, count = np.empty(_GROUP, np.int64), 0
    for group in range(0, len(Z), _GROUP):
        size = min(_GROUP, len(Z) - group)
        across = np.empty(((size + LANES - 1) // LANES, n_axes, LANES), Z.dtype)
        for lane in range(len(across) * LANES):
            q = group + min(lane, size - 1)
            limits[lane] = _limit(queries, q, n_axes, p)
            for c in range(n_axes):
                across[lane // LANES, c, lane % LANES] = Z[q, c]
        centre = homes[group + size // 2]
        # First each query's own leaf, then all leaves outwards: near ones come early
        # and shrink the reach.
        for step in range(-size, 2 * max(centre + 1, n_leaves - centre)):
            if step < 0:
                leaf, near = homes[group + size + step], 1 << (size + step)
            else:
                leaf = centre + step // 2 if step % 2 == 0 else centre - 1 - step // 2
                if leaf < 0 or leaf >= n_leaves:
                    continue
                near = _near_box(formula, leaves.boxes, leaf, across, limits)
            taken = 0
            while near:
                lane = lowest_bit(near)
                near &= near - 1
                if lane < size and (step < 0 or homes[group + lane] != leaf):
                    waiting[taken] = group + lane
                    taken += 1
            if taken:
                _bound_leaf(formula, leaves.sketches, leaf, Z, waiting[:taken], bounds)
            for t in range(taken):
                q, survivors = waiting[t], 0
                queries.cost[q, 1] += 1
                for j in range(0, LEAF, LANES):
                    survivors |= not_above(load(bounds, (t, j)), limits[q - group]) << j
                while survivors:
                    j = lowest_bit(survivors)
                    survivors &= survivors - 1
                    at = leaf * LEAF + j
                    if at >= len(leaves.members) or bounds[t, j] > limits[q - group]:
                        continue
                    queries.cost[q, 0] += 1
                    value = _confirm(formula, p, leaves, at, queries, q)
                    if not value <= reach[q]:
                        continue
                    if found.heaps.values.shape[1]:
                        push(found.heaps, q, value, leaves.members[at])
                        reach[q] = found.heaps.values[q, 0]
                        limits[q - group] = _limit(queries, q, n_axes, p)
                    else:
                        if count < found.pairs.shape[1]:
                            found.pairs[0, count], found.pairs[1, count] = q, leaves.members[at]
                        count += 1
    return count
