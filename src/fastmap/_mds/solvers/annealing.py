"""Shaking a layout with noise, and letting it cool.

A map that fits badly has many shallow minima with flat ground between them, on which
descent stops. Noise crosses both, and leaves the layout in a wider and deeper minimum.
"""

import numpy as np

from ..._losses.pairs import Pairs
from ..._runtime.lanes import LANES
from ..._runtime.progress import silent
from ..._runtime.threads import map_chunks
from ..._runtime.types import Array
from ..problem import Problem
from .sampled import COOLING, HOT, BlockDescent, Deal

# A map is annealed from this relative loss on, a stress of a quarter: better ones have few
# minima. It gets so many epochs for each unit beyond, up to where more gain nothing.
_POOR_FIT, _ANNEALING, _MOST_ANNEALING = 0.0625, 5000, 500
_ANNEALED_OBJECTS = 750_000  # Times the epochs: many objects have fewer chance minima.
_LEAST_CONTRAST = 0.09  # Where distances vary by less, the noise wipes out what structure there is.
_UNEVEN = 2  # Times as many where weights favour near pairs, since steps are then shorter.
_GROUPS = 16  # Of partners, measured at once. Blocks that share a group get the same noise.
_PASSES = 2  # Over those groups. A second costs no distances, and shakes as well as the first.


class _Shaking(BlockDescent):
    """Steps against the fewest partners, whose noise is the greatest.

    The blocks are runs of objects, so that distances come in whole rows. Scattered pairs
    would cost ten times as much as the steps.
    """

    def __init__(self, problem: Problem, Y: Array, rng: np.random.Generator) -> None:
        super().__init__(problem, Y, rng, silent, LANES)
        space, slots = problem.space, len(self._owner)
        self._members = (np.arange(-(-slots // LANES) * LANES) % slots).reshape(-1, LANES)
        items = space.items(self._members.ravel())
        self._distances_of = space.distances_to(items, problem.unit, problem.dtype)
        self._ahead = _GROUPS

    def _count_slots(self) -> Array:
        # Blocks move one after another, so an object's several slots would drift apart.
        return np.ones(self.problem.space.n, np.intp)

    def _deal_ahead(self) -> list[Deal]:
        drawn = self._rng.choice(len(self._owner), _GROUPS * LANES, replace=False)
        blocks, partners = np.arange(len(self._members)), drawn.reshape(_GROUPS, LANES)

        D = np.concatenate(
            map_chunks(self._distances_of, np.split(drawn, 2), self.problem.space.threaded)
        )
        D = D.reshape(_GROUPS, LANES, len(blocks), LANES)
        turns = np.tile(np.arange(_GROUPS), (len(blocks), 1))
        deals = [
            Deal(self._members, partners[group], Pairs(D[group, :, blocks]))
            for group in np.ascontiguousarray(self._rng.permuted(turns, axis=1).T)
        ]
        return deals * _PASSES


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

    The problem has some hundred objects or more, and no pair weights.
    """
    if not (epochs := _count_epochs(problem, ratio)):
        return Y
    blocks = _Shaking(problem, Y, rng)
    for _ in range(epochs):
        blocks.epoch(HOT)
    return blocks.run(COOLING)
