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

_STRIDE = 1.5  # Times the majorisation step, which is cautious. Two would no longer converge.


@jit
def _majorise(
    objective: Objective, pairs: Pairs, anchors: Array, Y: Array, steps: int, work: Array
) -> None:
    """Move each column of Y against fixed anchors; leave its loss in the last row of ``work``.

    The tables have a row for each anchor. The lanes are the objects that move.
    """
    k = len(objective.unrolled) or len(Y)
    n = pairs.distances.shape[1]
    for i in range(0, n, LANES):
        for step in range(steps + 1):
            errors = curvature = zeros(Y)
            for c in range(k):
                store(work, (c, i), zeros(Y))
            for j in range(len(anchors)):
                d2 = zeros(Y)
                for c in range(k):
                    gap = load(Y, (c, i)) - broadcast(anchors, (j, c))
                    d2 += gap * gap
                inverse = 1 / sqrt(d2 + TINY)
                D = load_part(pairs.distances, (j, i), 0, n - i)
                w = load_part(pairs.weights, (j, i), 0, n - i)
                d = Separation(d2 * inverse, d2, inverse)
                error, force, h = pair_term(objective.loss, D, d, w)
                errors += error
                curvature += h
                for c in range(k):
                    push = force * (load(Y, (c, i)) - broadcast(anchors, (j, c)))
                    store(work, (c, i), load(work, (c, i)) + push)
            store(work, (k, i), errors)
            for c in range(k if step < steps else 0):
                move = _STRIDE * load(work, (c, i)) / (curvature + TINY)
                store(Y, (c, i), load(Y, (c, i)) - move)


def majorise(loss: Loss, pairs: Pairs, anchors: Array, Y: Array, steps: int) -> tuple[Array, Array]:
    """Return the rows of Y after some steps against fixed anchors, and each one's loss.

    ``pairs`` holds distances and weights, with a row for each anchor.
    """
    n, k = Y.shape
    dtype = pairs.distances.dtype.type
    moving, work = by_axis(Y, dtype), aligned_zeros((k + 1, round_up_to_lanes(n)), dtype)
    _majorise(
        Objective.of(loss, k), pairs, np.array(anchors, dtype, order="C"), moving, steps, work
    )
    return moving[:, :n].T.astype(np.float64), work[k, :n].astype(np.float64)
