"""Minimising the loss of some objects against anchors that stay fixed (Naud's Eq. 3)."""

import numpy as np

from ..._losses.pairs import Objective, Pairs
from ..._runtime.jit import jit
from ..._runtime.lanes import LANES, load, store, total, zeros
from ..._runtime.types import Array
from . import lbfgs
from .kernels import PANEL, Points, Row, row_loss, row_scales

_MOST_STEPS = 200  # Ten are usual; this only ends a search that rounding keeps alive.
_SLACK = 1e-12  # Of the normaliser: lets a perfect fit stop.


@jit(allocates=True)
def relax(
    objective: Objective, pairs: Pairs, within: Pairs | None, anchors: Points, Y: Array, tol: float
) -> None:
    """Move the rows of Y to their least loss against the anchors.

    ``pairs`` is flat, one row of Y by the anchors. Each row moves by itself, unless
    ``within`` holds the flat square of the distances among them all.
    """
    D, k = pairs.distances, len(anchors.by_axis)
    n_anchors = len(D) // len(Y)
    size = 1 if within is None else len(Y)
    n, width = size * k, (size + LANES - 1) // LANES * LANES
    x, gradient, preconditioner = np.empty(n), np.empty(n), np.empty(n)
    vectors, notes = np.empty((lbfgs.N_VECTORS, n)), np.empty(lbfgs.N_NOTES)
    search = lbfgs.Search(x, preconditioner, vectors, notes)
    pull = np.empty((k + PANEL, LANES), D.dtype)
    batch = Points(np.empty((k, width), D.dtype), np.empty(width, D.dtype))
    for j in range(0, width, LANES):
        store(batch.mass, j, zeros(D) + 1)
        for c in range(k):
            store(batch.by_axis, (c, j), zeros(D))
    slack = _SLACK + 2 * objective.loss.ratio  # That of a ratio can be below zero by half this.
    for start in range(0, len(Y), size):
        norm = 0.0
        for i in range(size):
            row = Row(i, 0, n_anchors, (start + i) * n_anchors)
            part, h = row_scales(objective.loss, pairs, row, 1.0, anchors.mass, None)
            if within is not None:
                row = Row(i, 0, size, i * size)
                h += row_scales(objective.loss, within, row, 1.0, batch.mass, None)[1]
            norm += part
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
                    store(pull, (c, 0), zeros(D))
                row = Row(i, 0, n_anchors, (start + i) * n_anchors)
                loss += row_loss(objective, pairs, row, batch, anchors, pull, None)
                if within is not None:  # Each of these pairs is met from both ends.
                    row = Row(i, 0, size, i * size)
                    loss += row_loss(objective, within, row, batch, batch, pull, None) / 2
                for c in range(k):
                    gradient[i * k + c] = total(load(pull, (c, 0)))
            if lbfgs.advance(search, loss, gradient, tol, slack * norm):
                break
        for i in range(size):
            for c in range(k):
                Y[start + i, c] = vectors[lbfgs.BEST, i * k + c]
