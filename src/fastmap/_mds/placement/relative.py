"""Minimising the loss of some objects against anchors that stay fixed (Naud's Eq. 3)."""

from typing import NamedTuple

import numpy as np

from ..._losses.pairs import Objective, Pairs
from ..._runtime.jit import jit
from ..._runtime.lanes import LANES, aligned_zeros, lane_sum, load, round_up_to_lanes, store, zeros
from ..._runtime.types import Array
from ..descent import lbfgs
from ..descent.kernels import PANEL, Points, Row, row_loss, row_scales

_MOST_STEPS = 200  # Ten are usual; this only ends a search that rounding keeps alive.
_SLACK = 1e-12  # Of the normaliser: lets a perfect fit stop.


class _Work(NamedTuple):
    """Scratch for the rows that move together."""

    search: lbfgs.Search
    gradient: Array
    pull: Array
    batch: Points


@jit
def _relax(
    objective: Objective,
    pairs: tuple[Pairs, Pairs],
    anchors: Points,
    Y: Array,
    work: _Work,
    tol: float,
) -> None:
    search, gradient, pull, batch = work
    x, preconditioner, vectors, notes = search
    k = len(anchors.by_axis)
    size = len(x) // k
    # Side 0 is the pairs with the anchors, and side 1 those within the batch.
    n_sides, counts = min(size, 2), (len(pairs[0].distances) // len(Y), size)
    others = (anchors, batch)
    slack = _SLACK + 2 * objective.loss.ratio  # That of a ratio can be below zero by half this.
    for start in range(0, len(Y), size):
        norm = 0.0
        for i in range(size):
            h = 0.0
            for side in range(n_sides):
                row = Row(i, 0, counts[side], (start + i) * counts[side])
                scales = row_scales(objective.loss, pairs[side], row, 1.0, others[side].mass, None)
                norm += scales[0] * (1 - side)
                h += scales[1]
            for c in range(k):
                x[i * k + c] = Y[start + i, c]
                preconditioner[i * k + c] = 1 / h if h > 0 else 0.0
        for t in range(len(notes)):
            notes[t] = 0
        for _ in range(_MOST_STEPS):
            loss = 0.0
            for i in range(size):
                for c in range(k):
                    batch.by_axis[c, i] = x[i * k + c]
            for i in range(size):
                for c in range(k):
                    store(pull, (c, 0), zeros(pull))
                for side in range(n_sides):
                    row = Row(i, 0, counts[side], (start + i) * counts[side])
                    part = row_loss(objective, pairs[side], row, batch, others[side], pull, None)
                    loss += part / (1 + side)  # A pair within is met from both ends.
                for c in range(k):
                    gradient[i * k + c] = lane_sum(load(pull, (c, 0)))
            if lbfgs.advance(search, loss, gradient, tol, slack * norm):
                break
        for i in range(size):
            for c in range(k):
                Y[start + i, c] = vectors[lbfgs.BEST, i * k + c]


def relax(
    objective: Objective, pairs: Pairs, within: Pairs | None, anchors: Points, Y: Array, tol: float
) -> None:
    """Move the rows of Y to their least loss against the anchors.

    ``pairs`` is flat, one row of Y by the anchors. Each row moves by itself, unless
    ``within`` holds the flat square of the distances among them all.
    """
    size, k, dtype = 1 if within is None else len(Y), Y.shape[1], pairs.distances.dtype
    x, preconditioner, gradient = np.empty((3, size * k))
    batch = Points(
        np.zeros((k, round_up_to_lanes(size)), dtype), np.ones(round_up_to_lanes(size), dtype)
    )
    pull = aligned_zeros((k + PANEL, LANES), dtype)
    work = _Work(lbfgs.Search.starting_at(x, preconditioner), gradient, pull, batch)
    # A lone row reads no pairs within, so any of the right type spare a second compilation.
    _relax(objective, (pairs, within or pairs), anchors, Y, work, tol)
