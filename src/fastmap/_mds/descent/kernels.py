"""What the solvers' kernels share: the loss and gradient of one point against many.

Layouts hold one axis a row, padded to whole lanes. Gradients and curvatures are
halved throughout, so that for stress, gradient / curvature is the majorisation step.
"""

from typing import NamedTuple

from ..._losses import Loss, Separation, pair_stiffness, pair_term
from ..._losses.pairs import TINY, Objective, Pairs
from ..._runtime.jit import helper
from ..._runtime.lanes import (
    LANES,
    LOOKAHEAD,
    Vector,
    broadcast,
    lane_sum,
    load,
    load_part,
    maximum,
    minimum,
    prefetch,
    sqrt,
    store,
    zeros,
)
from ..._runtime.types import Array

PANEL = 16
"""Rows of scratch that ``pull`` needs after its one row an axis."""


class Points(NamedTuple):
    """A layout, and how many objects each point stands for."""

    by_axis: Array
    mass: Array


class Row(NamedTuple):
    """The pairs of point i with the objects first..last-1; object j's is at ``at + j``."""

    i: int
    first: int
    last: int
    at: int


@helper
def _weighted(w: Vector, W: Array | None, at: int, low: int, high: int) -> Vector:
    return w if W is None else w * load_part(W, at, low, high)


@helper
def _aim(target: Vector, d: Vector, ceilings: Array | None, at: int, low: int, high: int) -> Vector:
    if ceilings is None:
        return target
    return minimum(maximum(d, target), load_part(ceilings, at, low, high))


@helper
def _push(force: Vector, gap: Vector, G: Array | None, at: tuple[int, int]) -> Vector:
    """Return one axis of a pair's gradient, and give the other end its opposite."""
    if G is not None:
        store(G, at, load(G, at) - force * gap)
    return force * gap


@helper
def row_loss(
    objective: Objective,
    pairs: Pairs,
    row: Row,
    own: Points,
    others: Points,
    pull: Array,
    G: Array | None,
) -> float:
    """Return the loss of a row of pairs.

    The gradient of its point is added to the lanes of ``pull``, and that of the
    others to G, if given.
    """
    i, first, last, at = row
    D, Y, mine = pairs.distances, others.by_axis, own.by_axis
    k = len(objective.unrolled) or len(Y)
    own_mass = own.mass[i]
    # The first three axes stay in registers. Any others get passes of their own over a
    # panel of objects, which hand on squares and forces in the last rows of ``pull``.
    loss = gap1 = gap2 = pull0 = pull1 = pull2 = zeros(Y)
    y0 = broadcast(mine, (0, i))
    y1, y2 = broadcast(mine, (min(1, k - 1), i)), broadcast(mine, (min(2, k - 1), i))
    width = PANEL * LANES if k > 3 else last
    for left in range(first - first % LANES, last, width):
        strips = (min(last - left, width) + LANES - 1) // LANES
        for s in range(strips if k > 3 else 0):
            store(pull, (k + s, 0), zeros(Y))
        for c in range(3, k, 2):
            e = min(c + 1, k - 1)
            yc, ye, odd = broadcast(mine, (c, i)), broadcast(mine, (e, i)), e - c
            for s in range(strips):
                gap = yc - load(Y, (c, left + s * LANES))
                other = ye - load(Y, (e, left + s * LANES))
                store(pull, (k + s, 0), load(pull, (k + s, 0)) + gap * gap + other * other * odd)
        for s in range(strips):
            j = left + s * LANES
            if G is not None:  # A whole table outgrows the cache.
                prefetch(D, at + j + LOOKAHEAD)
            target = load_part(D, at + j, first - j, last - j)
            w = load_part(others.mass, j, first - j, last - j) * own_mass
            w = _weighted(w, pairs.weights, at + j, first - j, last - j)
            gap0 = y0 - load(Y, (0, j))
            d2 = gap0 * gap0
            if k > 1:
                gap1 = y1 - load(Y, (1, j))
                d2 += gap1 * gap1
            if k > 2:
                gap2 = y2 - load(Y, (2, j))
                d2 += gap2 * gap2
            if k > 3:
                d2 += load(pull, (k + s, 0))
            inverse = 1 / sqrt(d2 + TINY)
            d = Separation(d2 * inverse, d2, inverse)
            target = _aim(target, d.length, pairs.ceilings, at + j, first - j, last - j)
            error, force, _ = pair_term(objective.loss, target, d, w)
            loss += error
            pull0 += _push(force, gap0, G, (0, j))
            if k > 1:
                pull1 += _push(force, gap1, G, (1, j))
            if k > 2:
                pull2 += _push(force, gap2, G, (2, j))
            if k > 3:
                store(pull, (k + s, 0), force)
        for c in range(3, k):
            yc, pulled = broadcast(mine, (c, i)), load(pull, (c, 0))
            for s in range(strips):
                j = left + s * LANES
                pulled += _push(load(pull, (k + s, 0)), yc - load(Y, (c, j)), G, (c, j))
            store(pull, (c, 0), pulled)
    for c in range(min(k, 3)):
        store(pull, (c, 0), load(pull, (c, 0)) + pull0)
        pull0, pull1 = pull1, pull2
    return lane_sum(loss)


@helper
def row_scales(
    loss: Loss, pairs: Pairs, row: Row, own_mass: float, mass: Array, H: Array | None
) -> tuple[float, float]:
    """Return a row's normaliser and its stiffness. Each other object's is added to H."""
    _, first, last, at = row
    D = pairs.distances
    norm = stiffness = zeros(D)
    for j in range(first - first % LANES, last, LANES):
        low, high = first - j, last - j
        if H is not None:
            prefetch(D, at + j + LOOKAHEAD)
        target = load_part(D, at + j, low, high)
        w = _weighted(load_part(mass, j, low, high) * own_mass, pairs.weights, at + j, low, high)
        w = pair_stiffness(loss, target, w)
        norm += w * target * target
        stiffness += w
        if H is not None:
            store(H, j, load(H, j) + w)
    return lane_sum(norm), lane_sum(stiffness)
