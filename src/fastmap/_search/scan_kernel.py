"""The compiled scan: sixteen queries at a time pass every leaf of 64 objects.

A leaf's box, then each member's float32 bound, rule out what they can, and the
survivors get their true distance in float64. Distances are powers throughout:
squared for L2. ``square`` and ``largest`` select the norm, as in the dense kernels.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .._runtime.jit import jit
from .._runtime.lanes import (
    LANES,
    load,
    load_part,
    magnitude,
    maximum,
    not_above,
    spread,
    store,
    top,
    total,
    widen,
    zeros,
)
from .._runtime.types import Array

LEAF = 4 * LANES


@intrinsic
def _lowest_bit(_: Any, bits: Any) -> Any:
    def build(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(types.boolean, False))

    return bits(bits), build


@jit
def _add(so_far: Any, gap: Any, square: Any, largest: Any) -> Any:
    if square is not None:
        return so_far + gap * gap
    if largest is not None:
        return maximum(so_far, magnitude(gap))
    return so_far + magnitude(gap)


@jit
def _distance(X: Array, i: int, Q: Array, q: int, scale: float, square: Any, largest: Any) -> float:
    width, sums = X.shape[1], zeros(Q)
    for f in range(0, width, LANES):
        gap = widen(load_part(X, (i, f), 0, width - f)) - load_part(Q, (q, f), 0, width - f)
        sums = _add(sums, gap * scale, square, largest)
    return total(sums) if largest is None else top(sums)


@jit
def _replace_worst(values: Array, ids: Array, first: int, k: int, value: float, i: int) -> None:
    """Put (value, i) in a max-heap of k entries, if it is below the top one."""
    if (value, i) >= (values[first], ids[first]):
        return
    at = 0
    while 2 * at + 1 < k:
        child = first + 2 * at + 1
        if 2 * at + 2 < k and (values[child + 1], ids[child + 1]) > (values[child], ids[child]):
            child += 1
        if (values[child], ids[child]) <= (value, i):
            break
        values[first + at], ids[first + at] = values[child], ids[child]
        at = child - first
    values[first + at], ids[first + at] = value, i


@jit
def _limit(reach: float, slack: float, n_axes: int, square: Any) -> float:
    """Return the largest float32 bound that an object within ``reach`` could show."""
    length = reach if square is None else np.sqrt(reach)
    length = length * (1 + (n_axes + 8) * 2.0**-23) + slack
    return length if square is None else length * length


@jit
def find_homes(Z: Array, axes: Array, cuts: Array, out: Array) -> None:
    """Write the leaf that each query falls in. The cut before leaf m is entry m."""
    for q in range(len(Z)):
        low, high = 0, len(axes)
        while high - low > 1:
            middle = (low + high) // 2
            if Z[q, axes[middle]] < cuts[middle]:
                high = middle
            else:
                low = middle
        out[q] = low


@jit(allocates=True)
def scan(
    index: tuple[Array, Array, Array, Array],
    scale: float,
    queries: tuple[Array, Array, Array, Array, Array],
    k: int,
    found: tuple[Array, Array, Array],
    cost: Array,
    square: Any,
    largest: Any,
) -> int:
    """Find each query's k nearest objects or, if k is 0, those within its reach.

    For the nearest, ``found`` holds a heap for each query. Otherwise it collects
    pairs, and the count returned says whether it was long enough. ``cost`` gets the
    true distances and the leaves that each query took.
    """
    X, members, tiles, boxes = index
    Q, Z, slack, homes, reach = queries
    values, ids, owners = found
    n_leaves, n_axes, count = len(boxes), Z.shape[1], 0
    across, limits = np.empty((n_axes, LANES), Z.dtype), np.empty(LANES, Z.dtype)
    bounds = np.empty(LEAF, Z.dtype)
    for group in range(0, len(Q), LANES):
        size = min(LANES, len(Q) - group)
        for lane in range(LANES):
            q = group + min(lane, size - 1)
            limits[lane] = _limit(reach[q], slack[q], n_axes, square)
            for c in range(n_axes):
                across[c, lane] = Z[q, c]
        centre = homes[group + size // 2]
        # First each query's own leaf, then all leaves outwards: near ones come early
        # and shrink the reach.
        for step in range(-size, 2 * max(centre + 1, n_leaves - centre)):
            if step < 0:
                leaf, waiting = homes[group + size + step], 1 << (size + step)
            else:
                leaf = centre + step // 2 if step % 2 == 0 else centre - 1 - step // 2
                if leaf < 0 or leaf >= n_leaves:
                    continue
                outside = zeros(Z)
                for c in range(n_axes):
                    z = load(across, (c, 0))
                    gap = maximum(spread(boxes, (leaf, 0, c)) - z, z - spread(boxes, (leaf, 1, c)))
                    outside = _add(outside, maximum(gap, 0), square, largest)
                waiting = not_above(outside, load(limits, 0)) & ((1 << size) - 1)
            while waiting:
                lane = _lowest_bit(waiting)
                waiting &= waiting - 1
                q, t = group + lane, 4 * leaf
                if step >= 0 and homes[q] == leaf:
                    continue
                b0 = b1 = b2 = b3 = zeros(Z)
                for c in range(n_axes):
                    z = spread(Z, (q, c))
                    b0 = _add(b0, load(tiles, (t, c, 0)) - z, square, largest)
                    b1 = _add(b1, load(tiles, (t + 1, c, 0)) - z, square, largest)
                    b2 = _add(b2, load(tiles, (t + 2, c, 0)) - z, square, largest)
                    b3 = _add(b3, load(tiles, (t + 3, c, 0)) - z, square, largest)
                cost[q, 1] += 1
                survivors = 0
                for part in range(4):
                    survivors |= not_above(b0, limits[lane]) << (part * LANES)
                    store(bounds, part * LANES, b0)
                    b0, b1, b2 = b1, b2, b3
                while survivors:
                    j = _lowest_bit(survivors)
                    survivors &= survivors - 1
                    if leaf * LEAF + j >= len(members) or bounds[j] > limits[lane]:
                        continue
                    i = members[leaf * LEAF + j]
                    value = _distance(X, i, Q, q, scale, square, largest)
                    cost[q, 0] += 1
                    if value > reach[q]:
                        continue
                    if k > 0:
                        _replace_worst(values, ids, q * k, k, value, i)
                        reach[q] = values[q * k]
                        limits[lane] = _limit(reach[q], slack[q], n_axes, square)
                    else:
                        if count < len(ids):
                            ids[count], owners[count] = i, q
                        count += 1
    return count
