"""The sampled solver: majorisation steps inside random batches of objects.

An epoch shuffles the objects into batches and moves each against its batch alone, so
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
from .relocation import Relocator

LONGEST_STEP = 2.0
"""The multiple of the majorisation step up to which it is stable."""

_BATCH_SIZE = 64  # A batch's square of distances stays in the fastest cache.
_MIN_BATCHES = 4  # With fewer, each object would meet much the same partners in every epoch.
_SHORTEST_STEP = LONGEST_STEP / 25  # The mean of the late layouts removes the noise that is left.
_IMPORTANCE_PER_COPY = 1.371  # No round number, on whose multiples rounding would decide.
_MAX_EPOCHS_AHEAD = 7  # Drawn from one shuffle. More would often go unused.
_CURVATURE_EPOCHS = 16  # The span of an object's running mean curvature.
_MONITORED_OBJECTS = 4096  # Batches of about so many show progress above their noise.
_MAX_MONITORED_BATCHES = 128  # More would cost as much as the epochs that they judge.
_FIRST_ROUND = 8  # In epochs. Rounds then double, and the first two never count as a stall.
_TOLERANCES_PER_EPOCH = 10  # An epoch gains less than a pass over all pairs would.
_LONG_STEP_SHARE = 0.75  # Of max_iter, which leaves time to settle.
_PERFECT_FIT = 1e-12  # A normalised loss within float32's rounding.
_SETTLING_EPOCHS = 100  # Enough that the noise adds about 0.1% to the stress.
_UNEVEN_SETTLING_EPOCHS = 300  # Weights that favour near pairs make the steps noisier.


class MiniBatches(NamedTuple):
    """The batches of one epoch."""

    members: Array
    """The rows of the state that move, of shape (n_batches, batch_size)."""
    pairs: Pairs
    """Of shape (n_batches, batch_size, batch_size): by batch, partner and member."""


@helper
def _times_pair_weights(w: Vector, W: Array | None, at: tuple[int, int, int]) -> Vector:
    return w if W is None else w * load(W, at)


@jit
def _step_batches(
    objective: Objective,
    batches: MiniBatches,
    state: Array,
    step: float,
    memory: float,
    work: Array,
) -> float:
    """Move each object against the partners of its batch, and return the loss before.

    A row of ``state`` is an object's coordinates, mass and mean curvature, of which this
    epoch gets the share ``memory``. The move is step * gradient / mean curvature, which is
    unbiased, but never so long that this batch's own stiffest pair would overshoot.
    """
    members, pairs = batches
    k = len(objective.unrolled) or state.shape[1] - 2
    batch_size = members.shape[1]
    # The rows of ``work`` hold the members' coordinates, and then these.
    mass_row = k
    curvature_row = k + 1
    stiffest_row = k + 2
    gradient_row = k + 3
    loss = 0.0
    for b in range(len(members)):
        for i in range(batch_size):
            for column in range(k + 1):
                work[column, i] = state[members[b, i], column]

        # The lanes are the objects that move, so nothing is summed across them.
        for i in range(0, batch_size, LANES):
            errors = curvature = stiffest = zeros(work)
            for axis in range(k):
                store(work, (gradient_row + axis, i), zeros(work))
            for j in range(batch_size):
                partner = members[b, j]
                w = _times_pair_weights(broadcast(state, (partner, k)), pairs.weights, (b, j, i))
                square = zeros(work)
                for axis in range(k):
                    gap = load(work, (axis, i)) - broadcast(state, (partner, axis))
                    square += gap * gap
                inverse = 1 / sqrt(square + TINY)
                d = Separation(square * inverse, square, inverse)
                error, force, h = pair_term(objective.loss, load(pairs.distances, (b, j, i)), d, w)
                errors += error
                curvature += h
                stiffest = maximum(stiffest, h)
                for axis in range(k):
                    gap = load(work, (axis, i)) - broadcast(state, (partner, axis))
                    at = (gradient_row + axis, i)
                    store(work, at, load(work, at) + force * gap)
            store(work, (curvature_row, i), curvature)
            store(work, (stiffest_row, i), stiffest)
            loss += lane_sum(errors * load(work, (mass_row, i)))
        if step == 0:
            continue

        for i in range(batch_size):
            member = members[b, i]
            batch_curvature = work[curvature_row, i]
            mean_curvature = state[member, k + 1]
            state[member, k + 1] = mean_curvature + memory * (batch_curvature - mean_curvature)
            divisor = max(mean_curvature / step, (batch_curvature + work[stiffest_row, i]) / 2)
            if divisor > 0:
                for axis in range(k):
                    state[member, axis] -= work[gradient_row + axis, i] / divisor
    return loss


class MiniBatchLayout:
    """A layout that moves epoch by epoch.

    An important object has several copies, each with a part of its mass, and moves
    by their mean. So outliers and much-repeated objects meet the rest every epoch.
    """

    def __init__(
        self,
        problem: Problem,
        Y: Array,
        rng: np.random.Generator,
        on_progress: ProgressCallback = no_progress,
    ) -> None:
        self.problem = problem
        self.n_epochs = 0
        self._rng = rng
        self._on_progress = on_progress
        n_objects, n_axes = Y.shape
        self._n_axes = n_axes
        self._objective = Objective.of(problem.loss, n_axes)

        self._n_copies = self._count_copies()
        self._originals = np.repeat(np.arange(n_objects), self._n_copies)
        self._first_copies = np.cumsum(self._n_copies) - self._n_copies
        self._repeated = np.flatnonzero(self._n_copies[self._originals] > 1)
        n_rows = len(self._originals)
        mass = (problem.mass / self._n_copies)[self._originals]
        self._state = np.zeros((n_rows, n_axes + 2), problem.dtype)
        self._state[:, :n_axes] = Y[self._originals]
        self._state[:, n_axes] = mass / mass.mean()
        self._fixed_rows = np.empty(0, np.intp)
        if problem.is_fixed is not None:
            self._fixed_rows = np.flatnonzero(problem.is_fixed[self._originals])
        self._fixed_places = Y[self._originals[self._fixed_rows]]

        n_vectors = np.clip(n_rows // (_MIN_BATCHES * LANES), 1, _BATCH_SIZE // LANES)
        self._batch_size = LANES * int(n_vectors)
        pairs_per_epoch = n_rows * self._batch_size
        self._n_ahead = min(_MAX_EPOCHS_AHEAD, problem.space.cost.block // pairs_per_epoch)
        self._prepared: list[MiniBatches] = []

    def _count_copies(self) -> Array:
        return np.maximum(1, self.problem.importance() / _IMPORTANCE_PER_COPY).astype(np.intp)

    def _draw_members(self, n_epochs: int = 1) -> Array:
        """Return rows of the state, of shape (n_epochs, n_batches, batch_size).

        The few rows that fill no batch are left out.
        """
        size = self._batch_size
        order = self._rng.permutation(len(self._state))
        n_batches = len(order) // size
        # Moving each position's rows on by some batches mixes them at far less than a shuffle.
        shifts = self._rng.integers(n_batches, size=(n_epochs, 1, size))
        twice = np.tile(order[: n_batches * size], 2)
        return twice[(np.arange(n_batches)[:, np.newaxis] + shifts) * size + np.arange(size)]

    def _measure_batches(self, members: Array) -> MiniBatches:
        return MiniBatches(members, self.problem.squares(self._originals[members]))

    def _prepare_epochs(self) -> list[MiniBatches]:
        """Return the batches of several small epochs, which cost less together."""

        def measure(members: Array) -> list[MiniBatches]:
            D, W, _ = self.problem.squares(self._originals[members.reshape(-1, self._batch_size)])
            epochs = []
            for epoch, part in zip(members, chunk_slices(len(D), members.shape[1]), strict=True):
                pairs = Pairs(D[part], None if W is None else W[part])
                epochs.append(MiniBatches(epoch, pairs))
            return epochs

        halves = [self._draw_members(self._n_ahead) for _ in range(2)]
        first, second = map_chunks(measure, halves, self.problem.space.threaded)
        return first + second

    def _step(self, batches: MiniBatches, state: Array, step: float) -> float:
        work = np.empty((2 * self._n_axes + 3, self._batch_size), state.dtype)
        memory = 1 / min(self.n_epochs + 1, _CURVATURE_EPOCHS)
        return _step_batches(self._objective, batches, state, step, memory, work)

    @cached_property
    def _monitored(self) -> MiniBatches:
        n_epochs = 1 + _MONITORED_OBJECTS // len(self._state)
        members = np.vstack([self._draw_members()[0] for _ in range(n_epochs)])
        return self._measure_batches(members[:_MAX_MONITORED_BATCHES])

    def _monitored_loss(self, Y: Array) -> float:
        state = self._state.copy()
        state[:, : self._n_axes] = Y[self._originals]
        return self._step(self._monitored, state, 0.0)

    def estimate_loss(self, Y: Array) -> float:
        """Return a layout's normalised loss on a fixed sample of pairs."""
        loss = self._monitored_loss(Y)
        normaliser = self._monitored_loss(np.zeros_like(Y))
        return loss / normaliser if normaliser else loss

    def _large_epoch(self, step: float) -> None:
        members = self._draw_members()[0]
        space = self.problem.space

        def work(part: slice) -> None:
            self._step(self._measure_batches(members[part]), self._state, step)

        # Batches are independent, so how they are shared out changes nothing.
        parts = even_chunk_slices(len(members), space.cost.block // self._batch_size**2)
        map_chunks(work, parts, space.threaded)

    def _merge_copies(self) -> None:
        originals = self._originals[self._repeated]
        for axis in range(self._n_axes):
            sums = np.bincount(originals, self._state[self._repeated, axis])
            self._state[self._repeated, axis] = sums[originals] / self._n_copies[originals]

    def epoch(self, step: float) -> None:
        """Move every object once."""
        if self._n_ahead > 1:
            if not self._prepared:
                self._prepared = self._prepare_epochs()
            self._step(self._prepared.pop(), self._state, step)
        else:
            self._large_epoch(step)
        if len(self._repeated):
            self._merge_copies()
        self._state[self._fixed_rows, : self._n_axes] = self._fixed_places
        self.n_epochs += 1
        self._on_progress(1)

    def shift(self, moves: Array) -> None:
        """Add ``moves``, of shape (n_objects, n_axes), to the layout."""
        self._state[:, : self._n_axes] += moves[self._originals]

    def run(self, steps: Array) -> Array:
        """Run an epoch at each step, and return the mean of the later layouts, which is quieter."""
        total = np.zeros(self._state.shape)
        n_skipped = len(steps) // 3
        for epoch, step in enumerate(steps.tolist()):
            self.epoch(step)
            if epoch >= n_skipped:
                total += self._state
        mean = total[:, : self._n_axes] / (len(steps) - n_skipped)
        mean[self._fixed_rows] = self._fixed_places  # The state has rounded them.
        return mean[self._first_copies]


class MiniBatchSolver(Solver):
    """Takes long steps while they lower the loss by ``tol`` an epoch, then settles."""

    def _take_long_steps(self, layout: MiniBatchLayout, start: Solution) -> Solution:
        """Run rounds of epochs. They double, so that a slow drift comes to show above the noise."""
        max_epochs = int(_LONG_STEP_SHARE * self._limits.max_iter)
        solution = start
        round_length = _FIRST_ROUND
        while not solution.converged and layout.n_epochs < max_epochs:
            round_length = min(round_length, max_epochs - layout.n_epochs)
            Y = layout.run(np.full(round_length, LONGEST_STEP))
            loss = layout.estimate_loss(Y)
            least_gain = _TOLERANCES_PER_EPOCH * self._limits.tol * round_length * loss
            is_slow = solution.normalised_loss - loss <= least_gain
            has_stalled = is_slow and layout.n_epochs > 4 * _FIRST_ROUND
            solution = Solution(Y, loss, layout.n_epochs, has_stalled or loss < _PERFECT_FIT)
            round_length *= 2
        return solution

    def _settle(self, layout: MiniBatchLayout) -> Array:
        """Return the layout after steps that shrink as 1 / t."""
        is_uneven = self.problem.loss.favours_near
        n_epochs = max(layout.n_epochs, _UNEVEN_SETTLING_EPOCHS if is_uneven else _SETTLING_EPOCHS)
        n_epochs = min(n_epochs, self._limits.max_iter - layout.n_epochs)
        return layout.run(1 / np.linspace(1 / LONGEST_STEP, 1 / _SHORTEST_STEP, n_epochs))

    def descend(self, Y: Array, relocator: Relocator | None) -> Solution:
        layout = MiniBatchLayout(self.problem, Y, self._rng, self._on_progress)
        start_loss = layout.estimate_loss(Y)
        if start_loss < _PERFECT_FIT:
            return Solution(Y, start_loss, n_iter=1, converged=True)

        rough = self._take_long_steps(layout, Solution(Y, start_loss, 0, converged=False))
        if relocator is not None and layout.n_epochs and rough.normalised_loss >= _PERFECT_FIT:
            moved, _ = relocator.improve(rough.Y)
            layout.shift(moved - rough.Y)

        settled = self._settle(layout)
        loss = layout.estimate_loss(settled)
        if loss < start_loss:
            return Solution(settled, loss, layout.n_epochs, rough.converged)
        return Solution(Y, start_loss, layout.n_epochs, rough.converged)
