"""The compiled search of dense rows: a group of 64 queries passes every leaf of 64 objects.

Four tests rule objects out, each dearer than the last: a leaf's box, the sketches in float32,
the rows in float32, and the rows in float64. A distance here is the formula's bare *sum*,
which for p = 2 is a square. Sets of queries or of objects are the bits of a word.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.jit import helper, jit
from .._runtime.lanes import (
    LANES,
    broadcast,
    lane_max,
    lane_sum,
    load,
    load_part,
    lowest_bit,
    maximum,
    minimum,
    not_above,
    prefetch,
    store,
    widen,
    zeros,
)
from .._runtime.rounding import TIE
from .._runtime.types import Array
from .._spaces.rows.formulas import Formula, add_feature
from .heaps import NOBODY, Heaps, NearTies, push, push_near_tie

LEAF_SIZE = 4 * LANES
"""The objects in a leaf: one bit each in a word."""
GROUP_SIZE = 64
"""The queries that share a pass over the leaves: one bit each in a word."""
_FLOAT32_EPS = 2.0**-23  # It is lost at most once for each term of a sum.
_EXTRA_ROUNDINGS = 8  # Those besides the sum's own.


class Cuts(NamedTuple):
    """The splits of the k-d tree. Entry m parts the leaves before leaf m from the others."""

    axes: Array
    values: Array


class Leaves(NamedTuple):
    """The objects. All but ``points`` are in the leaves' order, scaled, and in float32."""

    points: Array
    """The rows themselves, of shape (n_objects, n_features)."""
    scale: float
    members: Array
    """The rows' numbers, leaf by leaf."""
    boxes: Array
    """The least and the greatest sketch values, of shape (n_leaves, 2, n_axes)."""
    sketches: Array
    """As tiles, of shape (n_tiles, n_axes, LANES)."""
    float32_rows: Array
    """The rows padded to whole lanes; without columns if they are their own sketches."""


class Queries(NamedTuple):
    """The queries, sorted by their home leaves."""

    points: Array
    sketches: Array
    float32_rows: Array
    slack: Array
    """How far rounding to float32 may have moved each."""
    point_slack: Array
    """How far rounding may have moved each in float64, where the metric transforms the rows."""
    homes: Array
    """The leaf that each falls in."""
    reach: Array
    """As a sum, in the leaves' scale. The search lowers it."""
    cost: Array
    """How many true distances and how many leaves each took, of shape (n_queries, 2)."""


class Found(NamedTuple):
    """Each query's nearest objects or, if the heaps have no columns, a list of pairs."""

    heaps: Heaps
    ties: NearTies
    pairs: Array
    """Queries and objects, of shape (2, capacity)."""


@jit
def find_home_leaves(sketches: Array, cuts: Cuts, out: Array) -> None:
    """Write the leaf that each sketch falls in."""
    for q in range(len(sketches)):
        low = 0
        high = len(cuts.axes)
        while high - low > 1:
            middle = (low + high) // 2
            if sketches[q, cuts.axes[middle]] < cuts.values[middle]:
                high = middle
            else:
                low = middle
        out[q] = low


@helper
def _with_near_ties(queries: Queries, q: int, value: float, p: float) -> float:
    """Return the largest sum that rounding alone could set apart from ``value``."""
    length = np.sqrt(value) if p == 2 else value
    length = length * (1 + TIE) + queries.point_slack[q]
    return length * length if p == 2 else length


@helper
def _float32_limit(queries: Queries, q: int, n_terms: int, p: float) -> float:
    """Return the largest float32 sum that an object within a query's reach could show."""
    length = np.sqrt(queries.reach[q]) if p == 2 else queries.reach[q]
    length = length * (1 + (n_terms + _EXTRA_ROUNDINGS) * _FLOAT32_EPS) + queries.slack[q]
    return length * length if p == 2 else length


@helper
def _queries_near_box(
    formula: Formula, boxes: Array, leaf: int, query_tiles: Array, limits: Array
) -> int:
    """Return a bit for each query of a group that is within its limit of a leaf's box."""
    near = 0
    for tile in range(len(query_tiles)):
        sums = zeros(boxes)
        for axis in range(boxes.shape[2]):
            values = load(query_tiles, (tile, axis, 0))
            clipped = maximum(values, broadcast(boxes, (leaf, 0, axis)))
            clipped = minimum(clipped, broadcast(boxes, (leaf, 1, axis)))
            sums = add_feature(formula, sums, values, clipped)
        near |= not_above(sums, load(limits, tile * LANES)) << (tile * LANES)
    return near


@helper
def _bound_leaf(
    formula: Formula, tiles: Array, leaf: int, sketches: Array, visitors: Array, out: Array
) -> None:
    """Write the sums between the sketches of the queries ``visitors`` and those of a leaf.

    Four queries pass a tile together, so that their sums stay in registers.
    """
    last = len(visitors) - 1
    n_axes = sketches.shape[1]
    for part in range(LEAF_SIZE // LANES):
        tile = leaf * (LEAF_SIZE // LANES) + part
        for first in range(0, len(visitors), 4):
            q0 = visitors[first]
            q1 = visitors[min(first + 1, last)]
            q2 = visitors[min(first + 2, last)]
            q3 = visitors[min(first + 3, last)]
            sum0 = sum1 = sum2 = sum3 = zeros(sketches)
            for axis in range(n_axes):
                objects = load(tiles, (tile, axis, 0))
                prefetch(tiles, ((tile + 1) * n_axes + axis) * LANES)
                sum0 = add_feature(formula, sum0, broadcast(sketches, (q0, axis)), objects)
                sum1 = add_feature(formula, sum1, broadcast(sketches, (q1, axis)), objects)
                sum2 = add_feature(formula, sum2, broadcast(sketches, (q2, axis)), objects)
                sum3 = add_feature(formula, sum3, broadcast(sketches, (q3, axis)), objects)
            store(out, (first, part * LANES), sum0)
            store(out, (first + 1, part * LANES), sum1)
            store(out, (first + 2, part * LANES), sum2)
            store(out, (first + 3, part * LANES), sum3)


@helper
def _float32_sum(formula: Formula, p: float, X: Array, i: int, Q: Array, q: int) -> float:
    """Return the sum between padded float32 rows. Two partial sums hide an addition's latency."""
    even = odd = zeros(X)
    for f in range(0, X.shape[1], 2 * LANES):
        even = add_feature(formula, even, load(X, (i, f)), load(Q, (q, f)))
        odd = add_feature(formula, odd, load(X, (i, f + LANES)), load(Q, (q, f + LANES)))
    return lane_max(maximum(even, odd)) if p == np.inf else lane_sum(even + odd)


@helper
def _float64_sum(formula: Formula, p: float, leaves: Leaves, i: int, Q: Array, q: int) -> float:
    """Return the sum between object i and query q, in the leaves' scale."""
    X = leaves.points
    sums = zeros(Q)
    for f in range(0, X.shape[1], LANES):
        n_left = X.shape[1] - f
        gaps = widen(load_part(X, (i, f), 0, n_left)) - load_part(Q, (q, f), 0, n_left)
        sums = add_feature(formula, sums, gaps * leaves.scale, zeros(Q))
    return lane_max(sums) if p == np.inf else lane_sum(sums)


@helper
def _confirm(
    formula: Formula, p: float, leaves: Leaves, position: int, queries: Queries, q: int
) -> float:
    """Return the sum for an object that its sketch leaves, or NaN if float32 rules it out."""
    rough_sum = _float32_sum(formula, p, leaves.float32_rows, position, queries.float32_rows, q)
    if rough_sum > _float32_limit(queries, q, leaves.float32_rows.shape[1], p):
        return np.nan
    return _float64_sum(formula, p, leaves, leaves.members[position], queries.points, q)


@jit(allocates=True)
def scan_leaves(formula: Formula, p: float, leaves: Leaves, queries: Queries, found: Found) -> int:
    """Search; return the number of pairs, which may be more than ``found`` has room for."""
    sketches = queries.sketches
    homes = queries.homes
    n_queries, n_axes = sketches.shape
    n_leaves = len(leaves.boxes)
    limits = np.empty(GROUP_SIZE, sketches.dtype)
    bounds = np.empty((GROUP_SIZE, LEAF_SIZE), sketches.dtype)
    visitors = np.empty(GROUP_SIZE, np.int64)
    n_pairs = 0
    for first_query in range(0, n_queries, GROUP_SIZE):
        group_size = min(GROUP_SIZE, n_queries - first_query)
        query_tiles = np.empty(((group_size + LANES - 1) // LANES, n_axes, LANES), sketches.dtype)
        for lane in range(len(query_tiles) * LANES):
            q = first_query + min(lane, group_size - 1)
            limits[lane] = _float32_limit(queries, q, n_axes, p)
            for axis in range(n_axes):
                query_tiles[lane // LANES, axis, lane % LANES] = sketches[q, axis]

        # In the negative steps each query visits its home. Then all visit the leaves on
        # alternate sides of the group's centre. So near leaves come early, and shrink the reach.
        centre = homes[first_query + group_size // 2]
        for step in range(-group_size, 2 * max(centre + 1, n_leaves - centre)):
            at_home = step < 0
            if at_home:
                leaf = homes[first_query + group_size + step]
                near = 1 << (group_size + step)
            else:
                leaf = centre + step // 2 if step % 2 == 0 else centre - 1 - step // 2
                if leaf < 0 or leaf >= n_leaves:
                    continue
                near = _queries_near_box(formula, leaves.boxes, leaf, query_tiles, limits)
            n_visitors = 0
            while near:
                lane = lowest_bit(near)
                near &= near - 1
                if lane < group_size and (at_home or homes[first_query + lane] != leaf):
                    visitors[n_visitors] = first_query + lane
                    n_visitors += 1
            if n_visitors:
                _bound_leaf(formula, leaves.sketches, leaf, sketches, visitors[:n_visitors], bounds)

            for visitor in range(n_visitors):
                q = visitors[visitor]
                lane = q - first_query
                queries.cost[q, 1] += 1
                survivors = 0
                for slot in range(0, LEAF_SIZE, LANES):
                    survivors |= not_above(load(bounds, (visitor, slot)), limits[lane]) << slot
                while survivors:
                    slot = lowest_bit(survivors)
                    survivors &= survivors - 1
                    position = leaf * LEAF_SIZE + slot
                    if position >= len(leaves.members) or bounds[visitor, slot] > limits[lane]:
                        continue
                    queries.cost[q, 0] += 1
                    value = _confirm(formula, p, leaves, position, queries, q)
                    if not value <= queries.reach[q]:
                        continue
                    if found.heaps.distances.shape[1]:
                        value, left_out = push(found.heaps, q, value, leaves.members[position])
                        last_place = found.heaps.distances[q, 0]
                        queries.reach[q] = _with_near_ties(queries, q, last_place, p)
                        if left_out != NOBODY and value <= queries.reach[q]:
                            push_near_tie(found.ties, q, value, left_out)
                        limits[lane] = _float32_limit(queries, q, n_axes, p)
                    else:
                        if n_pairs < found.pairs.shape[1]:
                            found.pairs[0, n_pairs] = q
                            found.pairs[1, n_pairs] = leaves.members[position]
                        n_pairs += 1
    return n_pairs
