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
"""The vectors of objects that `row_loss` takes at a time where there are over three axes."""


class Points(NamedTuple):
    """A layout, and how many objects each point stands for."""

    by_axis: Array
    """Of shape (n_axes, n_padded)."""
    mass: Array
    """Of shape (n_padded,)."""


class Row(NamedTuple):
    """The pairs of point i with the objects first..last-1; object j's is at ``at + j``."""

    i: int
    first: int
    last: int
    at: int


@helper
def _times_pair_weights(w: Vector, W: Array | None, at: int, low: int, high: int) -> Vector:
    """Return w times the pairs' own weights, if they have any."""
    return w if W is None else w * load_part(W, at, low, high)


@helper
def _nearest_target(
    D: Vector, d: Vector, ceilings: Array | None, at: int, low: int, high: int
) -> Vector:
    """Return D, or the length nearest to d between D and its ceiling."""
    if ceilings is None:
        return D
    return minimum(maximum(d, D), load_part(ceilings, at, low, high))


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
    """Return the loss of a row of pairs, between one point of ``own`` and some ``others``.

    ``pull`` has shape (n_axes + PANEL, LANES). The point's gradient is added to the lanes of
    its first rows, and the rest is scratch. The gradient of the others is added to G, if
    given, which has the shape of their layout.
    """
    i, first, last, at = row
    Y = others.by_axis
    k = len(objective.unrolled) or len(Y)
    own_mass = own.mass[i]

    # The first three axes stay in registers. Any others get passes of their own over a
    # panel of objects, which hand on squares and forces in the scratch rows of ``pull``.
    loss = gap1 = gap2 = pull0 = pull1 = pull2 = zeros(Y)
    y0 = broadcast(own.by_axis, (0, i))
    y1 = broadcast(own.by_axis, (min(1, k - 1), i))
    y2 = broadcast(own.by_axis, (min(2, k - 1), i))
    width = PANEL * LANES if k > 3 else last
    for left in range(first - first % LANES, last, width):
        n_vectors = (min(last - left, width) + LANES - 1) // LANES

        # The squared gaps along the further axes, two axes a pass.
        if k > 3:
            for v in range(n_vectors):
                store(pull, (k + v, 0), zeros(Y))
        for axis in range(3, k, 2):
            next_axis = min(axis + 1, k - 1)
            next_weight = next_axis - axis  # Zero where the last axis has no partner.
            y = broadcast(own.by_axis, (axis, i))
            next_y = broadcast(own.by_axis, (next_axis, i))
            for v in range(n_vectors):
                gap = y - load(Y, (axis, left + v * LANES))
                next_gap = next_y - load(Y, (next_axis, left + v * LANES))
                so_far = load(pull, (k + v, 0))
                store(pull, (k + v, 0), so_far + gap * gap + next_gap * next_gap * next_weight)

        for v in range(n_vectors):
            j = left + v * LANES
            low = first - j
            high = last - j
            if G is not None:  # A whole table outgrows the cache.
                prefetch(pairs.distances, at + j + LOOKAHEAD)
            D = load_part(pairs.distances, at + j, low, high)
            w = load_part(others.mass, j, low, high) * own_mass
            w = _times_pair_weights(w, pairs.weights, at + j, low, high)
            gap0 = y0 - load(Y, (0, j))
            square = gap0 * gap0
            if k > 1:
                gap1 = y1 - load(Y, (1, j))
                square += gap1 * gap1
            if k > 2:
                gap2 = y2 - load(Y, (2, j))
                square += gap2 * gap2
            if k > 3:
                square += load(pull, (k + v, 0))
            inverse = 1 / sqrt(square + TINY)
            d = Separation(square * inverse, square, inverse)
            D = _nearest_target(D, d.length, pairs.ceilings, at + j, low, high)
            error, force, _ = pair_term(objective.loss, D, d, w)
            loss += error
            pull0 += _push(force, gap0, G, (0, j))
            if k > 1:
                pull1 += _push(force, gap1, G, (1, j))
            if k > 2:
                pull2 += _push(force, gap2, G, (2, j))
            if k > 3:
                store(pull, (k + v, 0), force)

        # The gradient along the further axes.
        for axis in range(3, k):
            y = broadcast(own.by_axis, (axis, i))
            pulled = load(pull, (axis, 0))
            for v in range(n_vectors):
                j = left + v * LANES
                pulled += _push(load(pull, (k + v, 0)), y - load(Y, (axis, j)), G, (axis, j))
            store(pull, (axis, 0), pulled)

    store(pull, (0, 0), load(pull, (0, 0)) + pull0)
    if k > 1:
        store(pull, (1, 0), load(pull, (1, 0)) + pull1)
    if k > 2:
        store(pull, (2, 0), load(pull, (2, 0)) + pull2)
    return lane_sum(loss)


@helper
def row_scales(loss: Loss, pairs: Pairs, row: Row, mass: Array) -> tuple[float, float]:
    """Return a row's normaliser and its point's stiffness."""
    _, first, last, at = row
    normaliser = stiffness = zeros(pairs.distances)
    for j in range(first - first % LANES, last, LANES):
        low = first - j
        high = last - j
        D = load_part(pairs.distances, at + j, low, high)
        w = load_part(mass, j, low, high)
        w = _times_pair_weights(w, pairs.weights, at + j, low, high)
        w = pair_stiffness(loss, D, w)
        normaliser += w * D * D
        stiffness += w
    return lane_sum(normaliser), lane_sum(stiffness)
