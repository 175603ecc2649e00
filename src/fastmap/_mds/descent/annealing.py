"""Shaking a layout with noise, and letting it cool.

A map that fits badly has many shallow minima with flat ground between them, on which
descent stops. Noise crosses both, and leaves the layout in a wider and deeper minimum.
"""

from itertools import chain

import numpy as np

from ..._losses.pairs import Pairs
from ..._runtime.lanes import LANES, round_up_to_lanes
from ..._runtime.rounding import ceil_div
from ..._runtime.threads import map_chunks
from ..._runtime.types import Array
from ..problem import Problem
from .mini_batch import COOLING, LONGEST_STEP, MiniBatches, MiniBatchLayout

_MIN_LOSS_TO_ANNEAL = 0.25**2  # Better maps have few minima.
_EPOCHS_PER_LOSS = 10_000  # For each unit of normalised loss beyond that.
_MAX_EPOCHS = 1000  # More gain nothing.
_MAX_OBJECT_EPOCHS = 1_500_000  # Objects times epochs: many objects have fewer chance minima.
_MIN_CONTRAST = 0.09  # Where distances vary by less, the noise wipes out what structure there is.
_UNEVEN_FACTOR = 2  # Times the epochs where weights favour near pairs, since steps are shorter.
_GROUPS = 16  # Of partners, measured at once. Batches that share a group get the same noise.
_PASSES = 4  # Over the groups, or more if the objects run out. Later ones cost no distances.


class _NoisyLayout(MiniBatchLayout):
    """Steps against the fewest partners, whose noise is the greatest.

    The batches are runs of objects, so that distances come in whole rows. Scattered pairs
    would cost ten times as much as the steps.

    All the partners are measured first and then met in random order. A few of them, met for
    many epochs in a row, would pull the whole map towards a minimum of their own.
    """

    def __init__(self, problem: Problem, Y: Array, rng: np.random.Generator, n_epochs: int) -> None:
        super().__init__(problem, Y, rng, max_batch_size=LANES)
        n_draws = min(ceil_div(n_epochs, _PASSES * _GROUPS), len(Y) // (_GROUPS * LANES))
        self._epochs = self._measure(rng.choice(len(Y), (n_draws, _GROUPS, LANES), replace=False))
        self._n_ahead = len(self._epochs)

    def _count_copies(self) -> Array:
        # Batches move one after another, so an object's several copies would drift apart.
        return np.ones(self.problem.space.n, np.intp)

    def _measure(self, partners: Array) -> list[MiniBatches]:
        """Return epochs in which every batch meets each group of ``partners`` once."""
        problem = self.problem
        space = problem.space
        members = (np.arange(round_up_to_lanes(space.n)) % space.n).reshape(-1, LANES)
        distances_of = space.distances_to(space.items(members.ravel()), problem.unit, problem.dtype)
        batches = np.arange(len(members))
        in_order = np.tile(np.arange(_GROUPS)[:, np.newaxis], (len(partners), 1, len(batches)))
        turns = self._rng.permuted(in_order, axis=1)

        def measure(draw: int) -> list[MiniBatches]:
            groups = partners[draw]
            D = distances_of(groups.ravel()).reshape(_GROUPS, LANES, len(batches), LANES)
            return [
                MiniBatches(members, groups[at], Pairs(D[at, :, batches])) for at in turns[draw]
            ]

        return list(chain.from_iterable(map_chunks(measure, range(len(partners)), space.threaded)))

    def _prepare_epochs(self) -> list[MiniBatches]:
        return [self._epochs[at] for at in self._rng.permutation(len(self._epochs))]


def _count_epochs(problem: Problem, normalised_loss: float) -> int:
    n_objects = problem.space.n
    wanted = _EPOCHS_PER_LOSS * (normalised_loss - _MIN_LOSS_TO_ANNEAL)
    n_epochs = int(min(wanted, _MAX_EPOCHS, _MAX_OBJECT_EPOCHS / n_objects))
    if n_epochs <= 0:
        return 0
    first_half = np.arange(n_objects // 2)
    D = problem.space.paired(first_half, first_half + n_objects // 2)
    if D.std() < _MIN_CONTRAST * D.mean():
        return 0
    return _UNEVEN_FACTOR * n_epochs if problem.loss.favours_near else n_epochs


def anneal(problem: Problem, Y: Array, normalised_loss: float, rng: np.random.Generator) -> Array:
    """Return the start Y after as much annealing as suits the loss that it leads to.

    The problem has several hundred objects or more, and no pair weights.
    """
    n_epochs = _count_epochs(problem, normalised_loss)
    if n_epochs == 0:
        return Y
    layout = _NoisyLayout(problem, Y, rng, n_epochs)
    for _ in range(n_epochs):
        layout.epoch(LONGEST_STEP)
    return layout.run(COOLING)
