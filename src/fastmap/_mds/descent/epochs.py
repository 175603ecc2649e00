"""Cheap, noisy steps: in an epoch, every object moves against a few random anchors.

An epoch costs a small part of a pass over all pairs and moves the layout as far as one. The
noise carries it across shallow minima, and shorter steps at the end let it settle.

The layout has a spare axis, which the epochs flatten gradually. While it lasts, objects and
whole clusters can pass one another instead of jamming, which often leads to a deeper minimum.
"""

from typing import NamedTuple

import numpy as np

from ..._losses import Loss, Separation, pair_term
from ..._losses.pairs import TINY, Objective, Pairs
from ..._runtime.jit import jit
from ..._runtime.lanes import (
    LANES,
    aligned_zeros,
    broadcast,
    by_axis,
    load,
    maximum,
    sqrt,
    store,
    zeros,
)
from ..._runtime.types import Array
from .mini_batch import LONGEST_STEP

_N_PARTNERS = 24  # With fewer, the noise melts a map that fits badly.
_N_SHUFFLES = 13  # Of the anchors. Partners come from so many orders, read over and over.
_LAST_KEPT_SHARE = 0.7  # Of the spare axis, in the last epoch that has one.
_LAST_STEP = 0.1  # So short a step adds under a percent to the loss.


class Schedule(NamedTuple):
    """What each epoch does. Both arrays have shape (n_epochs,)."""

    steps: Array
    """The multiple of the majorisation step to take."""
    kept_shares: Array
    """The factor by which the spare axis is then multiplied."""

    @classmethod
    def of(cls, n_squeezing: int, n_cooling: int) -> "Schedule":
        """Return long steps that flatten the spare axis, and then ever shorter ones."""
        cooling = np.geomspace(LONGEST_STEP, _LAST_STEP, n_cooling)
        return cls(
            steps=np.r_[np.full(n_squeezing, LONGEST_STEP), cooling],
            kept_shares=np.r_[np.linspace(1, _LAST_KEPT_SHARE, n_squeezing), np.zeros(n_cooling)],
        )


@jit
def _run_epochs(
    objective: Objective,
    pairs: Pairs,
    partners: Array,
    schedule: Schedule,
    anchors: Array,
    Y: Array,
    pull: Array,
) -> None:
    """Move the columns of Y, one vector of objects after another.

    Each vector moves against the next few of ``partners``, which are columns of ``anchors``
    and rows of ``pairs``. ``pull`` is scratch, of shape (n_axes, LANES).
    """
    n_axes = len(objective.unrolled) or len(Y)
    turn = 0
    for epoch in range(len(schedule.steps)):
        for i in range(0, Y.shape[1], LANES):
            y0 = load(Y, (0, i))
            y1 = load(Y, (1, i))
            curvature = stiffest = pull0 = pull1 = zeros(Y)
            for _ in range(_N_PARTNERS):
                turn = turn + 1 if turn + 1 < len(partners) else 0
                j = partners[turn]
                gap0 = y0 - broadcast(anchors, (0, j))
                gap1 = y1 - broadcast(anchors, (1, j))
                square = gap0 * gap0 + TINY + gap1 * gap1
                for axis in range(2, n_axes):
                    gap = load(Y, (axis, i)) - broadcast(anchors, (axis, j))
                    square += gap * gap
                inverse = 1 / sqrt(square)
                d = Separation(square * inverse, square, inverse)
                D = load(pairs.distances, (j, i))
                _, force, h = pair_term(objective.loss, D, d, load(pairs.weights, (j, i)))
                curvature += h
                stiffest = maximum(stiffest, h)
                pull0 += force * gap0
                pull1 += force * gap1
                for axis in range(2, n_axes):
                    gap = load(Y, (axis, i)) - broadcast(anchors, (axis, j))
                    store(pull, (axis, 0), load(pull, (axis, 0)) + force * gap)

            # Counting the stiffest pair twice keeps the longest step from overshooting it.
            rate = schedule.steps[epoch] / (curvature + stiffest + TINY)
            store(pull, (0, 0), pull0)
            store(pull, (1, 0), pull1)
            for axis in range(n_axes):
                kept = schedule.kept_shares[epoch] if axis == n_axes - 1 else 1.0
                store(Y, (axis, i), (load(Y, (axis, i)) - rate * load(pull, (axis, 0))) * kept)
                store(pull, (axis, 0), zeros(Y))


def draw_partners(n_anchors: int, rng: np.random.Generator) -> Array:
    """Return an order in which to meet the anchors, each about as often as any other."""
    orders = rng.permuted(np.tile(np.arange(n_anchors), (_N_SHUFFLES, 1)), axis=1)
    # One less than whole orders, so that a vector seldom meets the same partners again.
    return orders.ravel()[1:]


def squeeze(
    loss: Loss,
    pairs: Pairs,
    Y: Array,
    partners: Array,
    schedule: Schedule,
    anchor_places: Array | None = None,
) -> Array:
    """Run epochs on Y, of shape (n_objects, k + 1), and return it without the spare axis.

    The anchors stay at ``anchor_places``, of shape (n_anchors, k), or else are the objects
    themselves. ``pairs`` has a row for each anchor, and whole vectors of columns.
    """
    n_objects, n_axes = Y.shape
    dtype = pairs.distances.dtype.type
    moving = anchors = by_axis(Y, dtype)
    if anchor_places is not None:
        anchors = by_axis(np.c_[anchor_places, np.zeros(len(anchor_places))], dtype)
    scratch = aligned_zeros((n_axes, LANES), dtype)
    _run_epochs(Objective.of(loss, n_axes), pairs, partners, schedule, anchors, moving, scratch)
    return moving[:-1, :n_objects].T.astype(np.float64)
