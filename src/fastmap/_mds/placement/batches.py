"""Moving a batch of objects at once, against fixed anchors and each other (Naud's Eq. 3)."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..._losses.base import Loss, separation
from ..._losses.pairs import TINY, Objective, Pairs
from ..._runtime.jit import jit
from ..._runtime.lanes import LANES, aligned_zeros, lane_sum, load, store, zeros
from ..._runtime.threads import chunk_slices
from ..._runtime.types import Array
from .. import algorithm
from ..descent import lbfgs
from ..descent.kernels import PANEL, Points, Row, row_loss, row_scales
from .bfgs import MAX_EVALUATIONS, SLACK
from .kernels import as_points

TOLERANCE = 1e-4
"""Looser than for one object, since the members of a batch start close to their places."""


class _Side(NamedTuple):
    """One kind of pair of each object: with the anchors, or within its batch."""

    pairs: Pairs
    """Flat, with ``width`` pairs for each object."""
    width: int
    others: Points


@jit
def _settle(
    objective: Objective,
    sides: tuple[_Side, _Side],
    Y: Array,
    search: lbfgs.Search,
    gradient: Array,
    pull: Array,
) -> None:
    """Run L-BFGS on each batch of Y. The arguments after Y are scratch."""
    x, preconditioner, vectors, notes = search
    batch = sides[1].others
    size = sides[1].width
    n_axes = len(objective.unrolled) or Y.shape[1]
    for first in range(0, len(Y), size):
        normaliser = 0.0
        for i in range(size):
            stiffness = 0.0
            for s in range(2):
                pairs, width, others = sides[s]
                row = Row(i, 0, width, (first + i) * width)
                scales = row_scales(objective.loss, pairs, row, others.mass)
                normaliser += scales[0]
                stiffness += scales[1]
            for c in range(n_axes):
                x[i * n_axes + c] = Y[first + i, c]
                preconditioner[i * n_axes + c] = 1 / stiffness if stiffness > 0 else 0.0
        for t in range(len(notes)):
            notes[t] = 0

        for _ in range(MAX_EVALUATIONS):
            for i in range(size):
                for c in range(n_axes):
                    batch.by_axis[c, i] = x[i * n_axes + c]
            loss = 0.0
            for i in range(size):
                for c in range(n_axes):
                    store(pull, (c, 0), zeros(pull))
                for s in range(2):
                    pairs, width, others = sides[s]
                    row = Row(i, 0, width, (first + i) * width)
                    part = row_loss(objective, pairs, row, batch, others, pull, None)
                    # A pair within the batch is met from both its ends.
                    loss += part if s == 0 else part / 2
                for c in range(n_axes):
                    gradient[i * n_axes + c] = lane_sum(load(pull, (c, 0)))
            if lbfgs.advance(search, loss, gradient, TOLERANCE, SLACK * normaliser):
                break
        for i in range(size):
            for c in range(n_axes):
                Y[first + i, c] = vectors[lbfgs.BEST, i * n_axes + c]


def settle_batches(
    loss: Loss, D: Array, within: Array, places: Array, mass: Array, Y: Array
) -> None:
    """Move the rows of Y, batch after batch, to the least loss of all their pairs.

    D has shape (n_objects, n_anchors), for anchors at ``places``. ``within`` holds the distances
    inside each batch, and has shape (n_batches, batch_size, batch_size).
    """
    size = within.shape[-1]
    n_axes = Y.shape[1]
    dtype = D.dtype.type
    batch = as_points(np.zeros((size, n_axes)), np.ones(size), dtype)
    with_anchors = _Side(Pairs(D.ravel()), len(places), as_points(places, mass, dtype))
    within_batch = _Side(Pairs(within.ravel()), size, batch)
    x, preconditioner, gradient = np.empty((3, size * n_axes))
    search = lbfgs.Search.starting_at(x, preconditioner)
    pull = aligned_zeros((n_axes + PANEL, LANES), dtype)
    _settle(Objective.of(loss, n_axes), (with_anchors, within_batch), Y, search, gradient, pull)


class _BatchLoss(algorithm.Objective):
    """The loss of one batch. D has shape (batch_size, n_anchors + batch_size)."""

    def __init__(self, loss: Loss, D: Array, places: Array, mass: Array) -> None:
        self.loss = loss
        self._D = D
        self._places = places
        size = len(D)
        W = np.hstack([np.broadcast_to(mass, (size, len(mass))), 1 - np.eye(size)])
        self._W = W / max((loss.stiffness(D, W) * D * D).sum(), TINY)
        self._stiffness = loss.stiffness(D, self._W).sum(axis=1, keepdims=True) + TINY
        # A pair within the batch is met from both its ends.
        self._shares = np.concatenate([np.ones(len(mass)), np.full(size, 0.5)])

    def __call__(self, Y: Array) -> tuple[Array, Array]:
        (batch,) = Y
        others = np.vstack([self._places, batch])
        errors, slopes, _ = self.loss.term(self._D, separation(cdist(batch, others)), self._W)
        gradient = slopes.sum(axis=1, keepdims=True) * Y - slopes @ others
        return np.atleast_1d((errors @ self._shares).sum()), gradient

    def precondition(self, G: Array) -> Array:
        return G / self._stiffness


def settle_batches_in_numpy(
    loss: Loss, D: Array, within: Array, places: Array, mass: Array, Y: Array
) -> None:
    """Do what `settle_batches` does, without compiling."""
    size = within.shape[-1]
    for rows, inside in zip(
        chunk_slices(len(Y), size), within.reshape(-1, size, size), strict=True
    ):
        objective = _BatchLoss(loss, np.hstack([D[rows], inside]), places, mass)
        Y[rows] = algorithm.descend(objective, Y[np.newaxis, rows], MAX_EVALUATIONS, TOLERANCE).Y[0]
