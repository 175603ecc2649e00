"""Solving a pilot sample first, where trying several starts costs little.

All the objects then follow the pilot by cheap epochs, so that the passes over all pairs
begin near their minimum.
"""

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._losses.pairs import Pairs
from ..._runtime.lanes import round_up_to_lanes
from ..._runtime.threads import map_chunks
from ..._runtime.types import Array
from ..descent.anchors import AnchorSample
from ..descent.base import RESOLVED, Limits, Solution
from ..descent.epochs import Schedule, draw_partners, squeeze
from ..descent.table import PairTable, unpadded
from ..problem import Problem
from .layouts import random_layout

_TRIAL_LIMITS = Limits(max_iter=12, tol=5e-4)  # A trial only has to show a clear gain.
_MAX_STEPS = 100  # Of the pilot that the objects follow, which must not drift for long.
_TOL_PER_FULL_PASS = 2e-3  # Its tolerance goes by what a step costs: cheap ones save passes.
_TRIAL_EPOCHS = Schedule.of(n_squeezing=128, n_cooling=16)  # Slow enough for clusters to pass.
_FOLLOWING_EPOCHS = Schedule.of(n_squeezing=40, n_cooling=30)  # Single objects need fewer.
_MIN_CONTRAST = 0.09  # Where distances vary by less, noise wipes out what structure there is.
_FITS_ALREADY = 0.05**2  # So good a map has no other arrangement that fits.
_POSSIBLE_GAIN = 0.01  # Of the pilot's loss. Less is the luck of the sample.
_CLEAR_GAIN = 0.05  # Up to here it may be luck too, so all the objects try both starts.
_RUGGED = 0.03  # Trials that end so far apart have arranged the clusters differently.
_FIRST_RANDOM_TRIALS = 1  # With the named start, plain and squeezed, this shows a rugged loss.
_FURTHER_RANDOM_TRIALS = 8  # The best arrangement of nine clusters comes in one trial of four.
_POLISHED_TRIALS = 2  # Of those. The noise that the epochs leave may hide which is best.


class Pilot:
    """About ``size`` of the objects of a problem, which may be all of them."""

    def __init__(self, problem: Problem, size: int, rng: np.random.Generator) -> None:
        anchors = AnchorSample(problem, size, rng)
        self._anchors = anchors
        self._rng = rng
        self._is_whole = len(anchors.rows) == problem.space.n
        self._sample = problem.take(anchors.rows, anchors.mass)
        if problem.weights is not None:
            self._sample = replace(self._sample, weights=problem.weights.take(anchors.rows))
        self._table = PairTable(self._sample, self._sample.dtype)
        share_of_pairs = (len(anchors.rows) / problem.space.n) ** 2
        tol = min(_TRIAL_LIMITS.tol, _TOL_PER_FULL_PASS * share_of_pairs)
        self._limits = Limits(_MAX_STEPS, tol)

    @cached_property
    def _square(self) -> Pairs:
        rows = self._anchors.rows
        return self._anchors.pairs_with(np.resize(rows, round_up_to_lanes(len(rows))))

    def _squeezed(self, starts: list[Array]) -> list[Array]:
        """Return layouts of the sample without their spare axis."""
        loss = self._sample.loss
        pairs = self._square
        partners = draw_partners(self._sample.space.n, self._rng)
        return map_chunks(lambda Y: squeeze(loss, pairs, Y, partners, _TRIAL_EPOCHS), starts)

    def _random_starts(self, count: int, n_axes: int) -> list[Array]:
        return [random_layout(self._sample, n_axes, self._rng) for _ in range(count)]

    def _follow(self, places: Array, Y: Array | None = None) -> Array:
        """Return a layout of all the objects, given the sample's ``places``.

        They start from Y, which has a spare axis, or else each at its nearest anchor.
        """
        if self._is_whole:
            return places
        partners = draw_partners(len(places), self._rng)

        def move(rows: Array, pairs: Pairs) -> Array:
            if Y is None:
                known = np.where(cast(Array, pairs.weights) > 0, pairs.distances, np.inf)
                start = np.c_[places[known.argmin(axis=0)], np.zeros(len(rows))]
            else:
                start = Y[rows]
            return squeeze(self._sample.loss, pairs, start, partners, _FOLLOWING_EPOCHS, places)

        followed = self._anchors.map(move)
        followed[self._anchors.rows] = places
        return followed

    def _best_squeezed(self, lifted: Array, plain: Solution) -> Solution:
        """Return the best trial, of the start ``lifted`` and some random ones."""
        table = self._table
        n_axes = lifted.shape[1]
        starts = self._squeezed([lifted, *self._random_starts(_FIRST_RANDOM_TRIALS, n_axes)])
        trials = [table.minimise(start, _TRIAL_LIMITS) for start in starts]
        losses = [trial.normalised_loss for trial in (plain, *trials)]
        if min(losses) < (1 - _RUGGED) * max(losses):
            starts = self._squeezed(self._random_starts(_FURTHER_RANDOM_TRIALS, n_axes))
            starts.sort(key=lambda start: table.evaluate(start)[0])
            trials += [table.minimise(start, _TRIAL_LIMITS) for start in starts[:_POLISHED_TRIALS]]
        return min(trials, key=lambda trial: trial.normalised_loss)

    def _is_connected(self) -> bool:
        """Say whether the sample's known pairs hold it together."""
        if not self._sample.weighted:
            return True
        is_known = cast(Array, self._square.weights)[:, : self._sample.space.n] > 0
        return bool(csgraph.connected_components(sparse.csr_array(is_known))[0] == 1)

    def random_start(self, n_components: int) -> Array:
        """Return a layout of all the objects, from one random layout of the sample."""
        (places,) = self._squeezed(self._random_starts(1, n_components + 1))
        return self._follow(places)

    def best_starts(self, Y: Array) -> list[Array]:
        """Return the starts that are worth a descent, given a named one with a spare axis."""
        D = self._table.distances
        if self._table.pairs.weights is not None:
            D = D[unpadded(self._table.pairs.weights) > 0]
        if not D.any() or D.std() < _MIN_CONTRAST * D.mean():
            return [Y[:, :-1]]
        lifted = Y[self._anchors.rows]
        plain = self._table.minimise(lifted[:, :-1], self._limits)
        if plain.normalised_loss < RESOLVED:
            return [Y[:, :-1]]
        # A start from completed distances can be well off, and yet fit the known ones closely.
        if plain.normalised_loss < _FITS_ALREADY and not (self._is_whole or self._sample.weighted):
            return [self._follow(plain.Y, Y)]
        best = self._best_squeezed(lifted, plain)
        if self._is_whole:
            return [plain.Y, best.Y]
        gain = 1 - best.normalised_loss / plain.normalised_loss
        if gain < _POSSIBLE_GAIN:
            return [self._follow(plain.Y, Y)]
        best = self._table.minimise(best.Y, self._limits)
        if gain < _CLEAR_GAIN or not self._is_connected():
            return [self._follow(plain.Y, Y), self._follow(best.Y)]
        return [self._follow(best.Y)]
