"""The sampled solver: majorisation steps inside random blocks of objects.

An epoch deals the objects into blocks and moves each against its block alone, so
it costs time and memory linear in the objects. Long steps first shake the layout
out of poor minima, and then shrink so that it settles.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._losses import Separation, pair_term
from ..._losses.pairs import TINY, Objective, Pairs
from ..._runtime.jit import helper, jit
from ..._runtime.lanes import LANES, Vector, broadcast, lane_sum, load, maximum, sqrt, store, zeros
from ..._runtime.progress import ProgressCallback, no_progress
from ..._runtime.threads import chunk_slices, even_chunk_slices, map_chunks
from ..._runtime.types import Array
from ..problem import Problem
from .base import Solution, Solver
from .relocation import MAX_RELOCATED_AXES, Relocator

_BLOCK = 64  # Objects in a block: its square of distances stays in the fastest cache.
HOT = 2.0  # The longest step at which majorisation is still stable.
_COLD = HOT / 25  # The last step of settling, whose noise the mean of late layouts removes.
# The importance that earns an object one slot. No round number, on whose multiples
# rounding would decide.
_IMPORTANCE_A_SLOT = 1.371
_MOST_AHEAD = 7  # Epochs that are dealt from one shuffle; more would often go unused.
_CURVATURE_EPOCHS = 16  # The span of an object's running mean curvature.
# Progress is judged on fixed blocks of about this many objects, and at most this many.
_MONITOR_SLOTS, _MONITOR_BLOCKS = 4096, 128
_FIRST_ROUND = 8  # Epochs. Rounds then double, and the first two never count as a stall.
_EPOCHS_A_STEP = 10  # An epoch costs so little that it must gain this many tolerances.
_HOT_SHARE = 0.75  # Of max_iter, which leaves time to settle.
_NOTHING_LEFT = 1e-12  # A relative loss within float32's rounding.
# Epochs. A loss that favours near pairs has uneven weights and noisier steps, and needs more.
_SETTLING = {False: 100, True: 300}
_SQUEEZING = {False: 48, True: 96}
_LAST_KEPT = 0.5  # The share of the spare axis that the last squeezing epoch keeps.
COOLING = np.geomspace(HOT, 0.2, 8)  # After a squeeze: quiet enough to descend from.


class Deal(NamedTuple):
    """Blocks of slots that move, those that each moves against, and their pairs."""

    members: Array
    partners: Array
    pairs: Pairs
    """By block, partner and member."""


class _Pace(NamedTuple):
    step: float
    """The multiple of the majorisation step to take; zero only measures."""
    memory: float
    """The share of this epoch in each object's mean curvature."""


@helper
def _block_weights(w: Vector, W: Array | None, at: tuple[int, int, int]) -> Vector:
    return w if W is None else w * load(W, at)


@jit
def _step_blocks(objective: Objective, deal: Deal, state: Array, pace: _Pace, work: Array) -> float:
    """Move each object against the partners of its block; return the loss before.

    A row of ``state`` is an object's coordinates, mass and mean curvature. The
    move is step * gradient / mean curvature, which is unbiased, but never so
    long that this block's own stiffest pair would overshoot.
    """
    (members, partners, pairs), (step, memory) = deal, pace
    k = len(objective.unrolled) or state.shape[1] - 2
    size = members.shape[1]
    # Rows of ``work``: coordinates, mass, then the sums that start at zero.
    curvature, stiffest, pull = k + 1, k + 2, k + 3
    loss = 0.0
    for b in range(len(members)):
        for i in range(size):
            for c in range(k + 1):
                work[c, i] = state[members[b, i], c]
        for i in range(0, size, LANES):
            # The lanes are the objects that move, so nothing is summed across them.
            errors = h_sum = h_top = zeros(work)
            for c in range(k):
                store(work, (pull + c, i), zeros(work))
            for j in range(size):
                other = partners[b, j]
                w = _block_weights(broadcast(state, (other, k)), pairs.weights, (b, j, i))
                d2 = zeros(work)
                for c in range(k):
                    gap = load(work, (c, i)) - broadcast(state, (other, c))
                    d2 += gap * gap
                inverse = 1 / sqrt(d2 + TINY)
                d = Separation(d2 * inverse, d2, inverse)
                error, force, h = pair_term(objective.loss, load(pairs.distances, (b, j, i)), d, w)
                errors += error
                h_sum += h
                h_top = maximum(h_top, h)
                for c in range(k):
                    push = force * (load(work, (c, i)) - broadcast(state, (other, c)))
                    store(work, (pull + c, i), load(work, (pull + c, i)) + push)
            store(work, (curvature, i), h_sum)
            store(work, (stiffest, i), h_top)
            loss += lane_sum(errors * load(work, (k, i)))
        for i in range(size if step > 0 else 0):
            at, h_here = members[b, i], work[curvature, i]
            h_mean = state[at, k + 1]
            state[at, k + 1] = h_mean + memory * (h_here - h_mean)
            limit = max(h_mean / step, (h_here + work[stiffest, i]) / 2)
            if limit > 0:
                for c in range(k):
                    state[at, c] -= work[pull + c, i] / limit
    return loss


class BlockDescent:
    """A layout that moves epoch by epoch.

    An important object takes several slots, each with a part of its mass, and moves
    by their mean. So outliers and much-repeated objects meet the rest every epoch.
    """

    def __init__(
        self,
        problem: Problem,
        Y: Array,
        rng: np.random.Generator,
        on_progress: ProgressCallback,
        block: int = _BLOCK,
    ) -> None:
        self.problem, self._rng, self._on_progress = problem, rng, on_progress
        n, k = Y.shape
        self.epochs = 0
        self._copies = self._count_slots()
        self._owner = np.repeat(np.arange(n), self._copies)
        self._first = np.cumsum(self._copies) - self._copies
        self._shared = np.flatnonzero(self._copies[self._owner] > 1)
        slots = len(self._owner)
        self._size = LANES * int(np.clip(slots // (4 * LANES), 1, block // LANES))
        mass = (problem.mass / self._copies)[self._owner]
        self._state = np.zeros((slots, k + 2), problem.dtype)
        self._state[:, k] = mass / mass.mean()
        self._k, self._objective = k, Objective.of(problem.loss, k)
        self._state[:, :k] = Y[self._owner]
        self._ahead = min(_MOST_AHEAD, problem.space.cost.block // (slots * self._size))
        self._waiting: list[Deal] = []

    def _count_slots(self) -> Array:
        slots = np.maximum(1, self.problem.importance() / _IMPORTANCE_A_SLOT).astype(np.intp)
        return slots * -(-2 * LANES // len(slots))  # Even a few objects fill two blocks.

    def _deal(self, count: int = 1) -> Array:
        """Return random blocks of slots for some epochs. The few left over sit them out."""
        order = self._rng.permutation(len(self._owner))
        n_blocks = len(order) // self._size
        seats = np.arange(self._size)
        # Moving each seat's slots on by some blocks deals afresh, at far less than a shuffle.
        moves = self._rng.integers(n_blocks, size=(count, 1, self._size))
        twice = np.tile(order[: n_blocks * self._size], 2)
        return twice[(np.arange(n_blocks)[:, None] + moves) * self._size + seats]

    def _within(self, blocks: Array) -> Deal:
        return Deal(blocks, blocks, self.problem.squares(self._owner[blocks]))

    def _deal_ahead(self) -> list[Deal]:
        """Return the blocks and pairs of several small epochs, which cost less together."""

        def measure(deals: Array) -> list[Deal]:
            D, W, _ = self.problem.squares(self._owner[deals.reshape(-1, self._size)])
            parts = zip(deals, chunk_slices(len(D), deals.shape[1]), strict=True)
            return [Deal(b, b, Pairs(D[at], None if W is None else W[at])) for b, at in parts]

        halves = [self._deal(self._ahead) for _ in range(2)]
        first, second = map_chunks(measure, halves, self.problem.space.threaded)
        return first + second

    def _step(self, deal: Deal, state: Array, step: float) -> float:
        work = np.empty((2 * self._k + 3, self._size), state.dtype)
        pace = _Pace(step, 1 / min(self.epochs + 1, _CURVATURE_EPOCHS))
        return _step_blocks(self._objective, deal, state, pace, work)

    @cached_property
    def _monitor(self) -> Deal:
        deals = [self._deal()[0] for _ in range(1 + _MONITOR_SLOTS // len(self._owner))]
        blocks = np.vstack(deals)[:_MONITOR_BLOCKS]
        return self._within(blocks)

    def _monitor_loss(self, Y: Array) -> float:
        state = self._state.copy()
        state[:, : self._k] = Y[self._owner]
        return self._step(self._monitor, state, 0.0)

    def ratio(self, Y: Array) -> float:
        """Return a layout's relative loss on a fixed sample of pairs."""
        return self._monitor_loss(Y) / (self._monitor_loss(np.zeros_like(Y)) or 1.0)

    def _large_epoch(self, step: float) -> None:
        blocks, space = self._deal()[0], self.problem.space

        def work(part: slice) -> None:
            self._step(self._within(blocks[part]), self._state, step)

        # Blocks are independent, so how they are shared out changes nothing.
        map_chunks(
            work, even_chunk_slices(len(blocks), space.cost.block // self._size**2), space.threaded
        )

    def epoch(self, step: float) -> None:
        """Move every object once."""
        state = self._state
        if self.problem.space.n < 2 * LANES:  # The slots of two near objects would swing apart.
            step = min(step, 1.0)
        if self._ahead > 1:
            self._waiting = self._waiting or self._deal_ahead()
            self._step(self._waiting.pop(), state, step)
        else:
            self._large_epoch(step)
        if len(self._shared):
            owners = self._owner[self._shared]
            for c in range(self._k):
                sums = np.bincount(owners, state[self._shared, c])
                state[self._shared, c] = sums[owners] / self._copies[owners]
        self.epochs += 1
        self._on_progress(1)

    def shift(self, moves: Array) -> None:
        """Move the objects by hand."""
        self._state[:, : self._k] += moves[self._owner]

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
    blocks = BlockDescent(problem, Y, rng, no_progress)
    for kept in np.linspace(1, _LAST_KEPT, _SQUEEZING[problem.loss.favours_near]):
        blocks.epoch(HOT)
        blocks.flatten(kept)
    blocks.flatten(0.0)
    return blocks.run(COOLING)[:, :-1]


class SampledSolver(Solver):
    """Takes long steps while they lower the loss by ``tol`` an epoch, then settles."""

    def descend(self, Y: Array, n_relocations: int) -> Solution:
        max_iter, tol = self._limits
        blocks = BlockDescent(self.problem, Y, self._rng, self._on_progress)
        start = last = blocks.ratio(Y)
        length, converged = _FIRST_ROUND, start < _NOTHING_LEFT
        # Rounds double, so that a slow drift comes to show above the noise.
        while not converged and (left := int(_HOT_SHARE * max_iter) - blocks.epochs) > 0:
            length = min(length, left)
            mean = blocks.run(np.full(length, HOT))
            now = blocks.ratio(mean)
            slow = last - now <= _EPOCHS_A_STEP * tol * length * now
            stalled = slow and blocks.epochs > 4 * _FIRST_ROUND
            converged = stalled or now < _NOTHING_LEFT
            last, length = now, 2 * length
        if start >= _NOTHING_LEFT:
            if blocks.epochs and Y.shape[1] <= MAX_RELOCATED_AXES and last >= _NOTHING_LEFT:
                blocks.shift(Relocator(self.problem, self._rng).improve(mean)[0] - mean)
            length = max(blocks.epochs, _SETTLING[self.problem.loss.favours_near])
            length = min(length, max_iter - blocks.epochs)
            settled = blocks.run(1 / np.linspace(1 / HOT, 1 / _COLD, length))
            if (end := blocks.ratio(settled)) < start:
                return Solution(settled, end, blocks.epochs, converged)
        return Solution(Y, start, max(blocks.epochs, 1), converged)
