"""The sampled solver: majorisation steps inside random blocks of objects.

An epoch deals the objects into blocks and moves each against its block alone, so
it costs time and memory linear in the objects. Long steps first shake the layout
out of poor minima, and then shrink so that it settles.
"""

from functools import cached_property

import numpy as np

from ..._runtime.lanes import LANES, aligned_zeros
from ..._runtime.progress import Tick, silent
from ..._runtime.threads import map_chunks, spans
from ..._runtime.types import Array
from ..problem import Problem
from . import kernels
from .exact import Solution

_BLOCK = 64
_HOT = 2.0  # The longest step at which majorisation is still stable.
_MONITOR_BLOCKS = 128
_FIRST_ROUND = 8
_NOTHING_LEFT = 1e-12


class BlockDescent:
    """A layout that moves epoch by epoch.

    An important object takes several slots, each with a part of its mass, and moves
    by their mean. So outliers and much-repeated objects meet the rest every epoch.
    """

    def __init__(self, problem: Problem, Y: Array, rng: np.random.Generator, tick: Tick) -> None:
        self.problem, self._rng, self._tick = problem, rng, tick
        (n, k), self.epochs = Y.shape, 0
        self._copies = np.maximum(1, problem.importance() / 1.371).astype(np.intp)
        self._copies *= -(-2 * LANES // n)  # Even a few objects fill two blocks.
        self._owner = np.repeat(np.arange(n), self._copies)
        self._first = np.cumsum(self._copies) - self._copies
        self._shared = np.flatnonzero(self._copies[self._owner] > 1)
        slots = len(self._owner)
        self._size = LANES * int(np.clip(slots // (4 * LANES), 1, _BLOCK // LANES))
        mass = (problem.mass / self._copies)[self._owner]
        self._state = np.zeros((slots, k + 2), problem.dtype)
        self._state[:, k] = mass / mass.mean()
        self._k, self._variant = k, problem.variant(k)
        self._state[:, :k] = Y[self._owner]

    def _deal(self) -> Array:
        """Return random blocks of slots. The few left over sit this epoch out."""
        order = self._rng.permutation(len(self._owner))
        return order[: len(order) - len(order) % self._size].reshape(-1, self._size)

    def _step(self, blocks: Array, D: Array, W: Array | None, state: Array, step: float) -> float:
        work = aligned_zeros((2 * self._k + 3, self._size), state.dtype)
        memory = 1 / min(self.epochs + 1, 16)
        return kernels.step_blocks(D, W, blocks, state, step, memory, work, *self._variant)

    @cached_property
    def _monitor(self) -> tuple[Array, Array, Array | None]:
        deals = [self._deal() for _ in range(1 + 4096 // len(self._owner))]
        blocks = np.vstack(deals)[:_MONITOR_BLOCKS]
        return blocks, *self.problem.squares(self._owner[blocks])

    def _monitor_loss(self, Y: Array) -> float:
        state = self._state.copy()
        state[:, : self._k] = Y[self._owner]
        return self._step(*self._monitor, state, 0.0)

    def ratio(self, Y: Array) -> float:
        """Return a layout's relative loss on a fixed sample of pairs."""
        return self._monitor_loss(Y) / (self._monitor_loss(np.zeros_like(Y)) or 1.0)

    def epoch(self, step: float) -> None:
        """Move every object once."""
        blocks, state, space = self._deal(), self._state, self.problem.space

        def work(part: slice) -> None:
            self._step(blocks[part], *self.problem.squares(self._owner[blocks[part]]), state, step)

        # Blocks are independent, so how they are shared out changes nothing.
        most = max(1, space.block // self._size**2)
        parts = 1 if len(blocks) < min(most, 24) else 2 * -(-len(blocks) // (2 * most))
        map_chunks(work, spans(len(blocks), -(-len(blocks) // parts)), space.threaded)
        if len(self._shared):
            owners = self._owner[self._shared]
            for c in range(self._k):
                sums = np.bincount(owners, state[self._shared, c])
                state[self._shared, c] = sums[owners] / self._copies[owners]
        self.epochs += 1
        self._tick(1)

    def flatten(self, kept: float) -> None:
        """Scale the last axis."""
        self._state[:, self._k - 1] *= kept

    def run(self, steps: Array) -> Array:
        """Run an epoch at each step; return the mean of the later layouts, which is quieter."""
        settled, skip = np.zeros(self._state.shape), len(steps) // 3
        for t, step in enumerate(steps.tolist()):
            self.epoch(step)
            if t >= skip:
                settled += self._state
        return settled[self._first, : self._k] / (len(steps) - skip)


def squeeze(problem: Problem, Y: Array, rng: np.random.Generator) -> Array:
    """Flatten a layout's last axis gradually, and return the others.

    While the spare axis lasts, objects and whole clusters can pass one another
    instead of jamming, which often leads to a deeper minimum.
    """
    blocks = BlockDescent(problem, Y, rng, silent)
    for kept in np.linspace(1, 0.5, 96 if problem.loss == "sammon" else 48):
        blocks.epoch(_HOT)
        blocks.flatten(kept)
    blocks.flatten(0.0)
    return blocks.run(np.geomspace(_HOT, 0.2, 8))[:, :-1]


def solve_sampled(
    problem: Problem, Y: Array, max_iter: int, tol: float, rng: np.random.Generator, tick: Tick
) -> Solution:
    """Take long steps while they lower the loss by ``tol`` an epoch, then settle."""
    blocks = BlockDescent(problem, Y, rng, tick)
    start = last = blocks.ratio(Y)
    length, converged = _FIRST_ROUND, start < _NOTHING_LEFT
    # Rounds double, so that a slow drift comes to show above the noise.
    while not converged and (left := 3 * max_iter // 4 - blocks.epochs) > 0:
        length = min(length, left)
        now = blocks.ratio(blocks.run(np.full(length, _HOT)))
        stalled = blocks.epochs > 4 * _FIRST_ROUND and last - now <= 10 * tol * length * now
        converged = stalled or now < _NOTHING_LEFT
        last, length = now, 2 * length
    if start >= _NOTHING_LEFT:
        # Sammon's uneven weights make its steps noisier, so it settles for longer.
        length = max(blocks.epochs, 300 if problem.loss == "sammon" else 100)
        length = min(length, max_iter - blocks.epochs)
        settled = blocks.run(_HOT / (1 + 24 * np.linspace(0, 1, length)))
        if (end := blocks.ratio(settled)) < start:
            return Solution(settled, end, blocks.epochs, converged)
    return Solution(Y, start, max(blocks.epochs, 1), converged)
