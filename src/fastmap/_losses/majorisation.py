"""Moving each of some objects against fixed anchors, by a set number of safe steps."""

import numpy as np

from .._runtime.jit import jit
from .._runtime.lanes import (
    LANES,
    aligned_zeros,
    broadcast,
    by_axis,
    load,
    load_part,
    round_up_to_lanes,
    sqrt,
    store,
    zeros,
)
from .._runtime.types import Array
from . import Loss, Separation, pair_term
from .pairs import TINY, Objective, Pairs

# A majorisation step is cautious, so it is lengthened. From 2 on, it would not converge.
_OVER_RELAXATION = 1.5


@jit
def _majorise(
    objective: Objective,
    distances: Array,
    weights: Array,
    anchors: Array,
    Y: Array,
    steps: int,
    work: Array,
) -> None:
    """Repeat y -= Σ slope · (y - anchor) / Σ curvature, for sixteen objects at a time.

    Y is (k, n) and is changed in place. ``anchors`` is (n_anchors, k), and the distances
    and weights are (n_anchors, n). ``work`` is (k + 1, n): its first k rows hold the
    gradient, and its last row receives each object's final loss.
    """
    k = len(objective.unrolled) or len(Y)
    n = distances.shape[1]
    for i in range(0, n, LANES):
        for step in range(steps + 1):  # The last pass only measures the loss.
            total_loss = zeros(Y)
            total_curvature = zeros(Y)
            for c in range(k):
                store(work, (c, i), zeros(Y))
            for j in range(len(anchors)):
                square = zeros(Y)
                for c in range(k):
                    gap = load(Y, (c, i)) - broadcast(anchors, (j, c))
                    square += gap * gap
                inverse = 1 / sqrt(square + TINY)
                D = load_part(distances, (j, i), 0, n - i)
                w = load_part(weights, (j, i), 0, n - i)
                d = Separation(square * inverse, square, inverse)
                loss, slope, curvature = pair_term(objective.loss, D, d, w)
                total_loss += loss
                total_curvature += curvature
                for c in range(k):
                    gradient = slope * (load(Y, (c, i)) - broadcast(anchors, (j, c)))
                    store(work, (c, i), load(work, (c, i)) + gradient)
            store(work, (k, i), total_loss)
            if step < steps:
                for c in range(k):
                    move = _OVER_RELAXATION * load(work, (c, i)) / (total_curvature + TINY)
                    store(Y, (c, i), load(Y, (c, i)) - move)


def majorise(loss: Loss, pairs: Pairs, anchors: Array, Y: Array, steps: int) -> tuple[Array, Array]:
    """Return the rows of Y after some steps against fixed anchors, and each one's loss.

    Y is (n, k) and ``anchors`` is (n_anchors, k). ``pairs`` holds both distances and
    weights, each of shape (n_anchors, n).
    """
    n, k = Y.shape
    dtype = pairs.distances.dtype.type
    moving = by_axis(Y, dtype)
    work = aligned_zeros((k + 1, round_up_to_lanes(n)), dtype)
    anchors = np.array(anchors, dtype, order="C")
    _majorise(Objective.of(loss, k), pairs.distances, pairs.weights, anchors, moving, steps, work)
    moved = moving[:, :n].T.astype(np.float64)
    losses = work[k, :n].astype(np.float64)
    return moved, losses
