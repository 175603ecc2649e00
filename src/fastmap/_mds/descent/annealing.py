"""Shaking a layout with noise, and letting it cool.

A map that fits badly has many shallow minima with flat ground between them, on which
descent stops. Noise crosses both, and leaves the layout in a wider and deeper minimum.
"""

from itertools import chain

import numpy as np

from ..._losses.pairs import Pairs
from ..._runtime.lanes import LANES, round_up_to_lanes
from ..._runtime.progress import no_progress
from ..._runtime.threads import map_chunks
from ..._runtime.types import Array
from ..problem import Problem
from .sampled import COOLING, HOT, BlockDescent, Deal

# A map is annealed from this relative loss on, a stress of a quarter: better ones have few
# minima. It gets so many epochs for each unit beyond, up to where more gain nothing.
_POOR_FIT, _ANNEALING, _MOST_ANNEALING = 0.0625, 10_000, 1000
_ANNEALED_OBJECTS = 1_500_000  # Times the epochs: many objects have fewer chance minima.
_LEAST_CONTRAST = 0.09  # Where distances vary by less, the noise wipes out what structure there is.
_UNEVEN = 2  # Times as many where weights favour near pairs, since steps are then shorter.
_GROUPS = 16  # Of partners, measured at once. Blocks that share a group get the same noise.
_PASSES = 4  # Over the groups, or more if the objects run out. Later ones cost no distances.


class _Shaking(BlockDescent):
    """Steps against the fewest partners, whose noise is the greatest.

    The blocks are runs of objects, so that distances come in whole rows. Scattered pairs
    would cost ten times as much as the steps.

    All the partners are measured first and then met in random order. A few of them, met for
    many epochs in a row, would pull the whole map towards a minimum of their own.
    """

    def __init__(self, problem: Problem, Y: Array, rng: np.random.Generator, epochs: int) -> None:
        super().__init__(problem, Y, rng, no_progress, LANES)
        count = min(-(-epochs // (_PASSES * _GROUPS)), len(Y) // (_GROUPS * LANES))
        self._deals = self._measure(rng.choice(len(Y), (count, _GROUPS, LANES), replace=False))
        self._ahead = len(self._deals)

    def _count_slots(self) -> Array:
        # Blocks move one after another, so an object's several slots would drift apart.
        return np.ones(self.problem.space.n, np.intp)

    def _measure(self, partners: Array) -> list[Deal]:
        """Return epochs in which every block meets each group once; ``partners`` are by batch."""
        problem, space = self.problem, self.problem.space
        members = (np.arange(round_up_to_lanes(space.n)) % space.n).reshape(-1, LANES)
        distances_of = space.distances_to(space.items(members.ravel()), problem.unit, problem.dtype)
        blocks = np.arange(len(members))
        in_order = np.tile(np.arange(_GROUPS)[:, None], (len(partners), 1, len(blocks)))
        turns = self._rng.permuted(in_order, axis=1)

        def deal(batch: int) -> list[Deal]:
            groups = partners[batch]
            D = distances_of(groups.ravel()).reshape(_GROUPS, LANES, len(blocks), LANES)
            return [Deal(members, groups[at], Pairs(D[at, :, blocks])) for at in turns[batch]]

        return list(chain.from_iterable(map_chunks(deal, range(len(partners)), space.threaded)))

    def _deal_ahead(self) -> list[Deal]:
        return [self._deals[at] for at in self._rng.permutation(len(self._deals))]


def _count_epochs(problem: Problem, ratio: float) -> int:
    n = problem.space.n
    epochs = int(min(_ANNEALING * (ratio - _POOR_FIT), _MOST_ANNEALING, _ANNEALED_OBJECTS / n))
    if epochs <= 0:
        return 0
    D = problem.space.paired(np.arange(n // 2), np.arange(n // 2) + n // 2)
    if D.std() < _LEAST_CONTRAST * D.mean():
        return 0
    return epochs * (_UNEVEN if problem.loss.favours_near else 1)


def anneal(problem: Problem, Y: Array, ratio: float, rng: np.random.Generator) -> Array:
    """Return a start after as much annealing as suits the relative loss that it leads to.

    The problem has several hundred objects or more, and no pair weights.
    """
    if not (epochs := _count_epochs(problem, ratio)):
        return Y
    blocks = _Shaking(problem, Y, rng, epochs)
    for _ in range(epochs):
        blocks.epoch(HOT)
    return blocks.run(COOLING)
