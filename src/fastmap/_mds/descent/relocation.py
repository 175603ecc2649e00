"""Moving single objects to a better place than any small step would find.

An object on the wrong side of its neighbours is in a minimum of its own, and descent
leaves it there. A few such objects are often all that separates a map from the best one.
Every object is screened against a sample of anchors, and the best moves are then checked
against all the objects.
"""

import math
from typing import NamedTuple, cast

import numpy as np
from scipy.spatial.distance import cdist

from ..._losses import Loss, Separation
from ..._losses.majorisation import majorise
from ..._losses.pairs import TINY, Pairs
from ..._runtime.threads import map_chunks
from ..._runtime.types import Array
from ..problem import Problem
from .anchors import AnchorSample

_N_ANCHORS = 256  # Against so many objects, another minimum shows well enough to be checked.
_N_CANDIDATES = 32  # Places from which to look for it: a few for each part of the map.
_MIN_JUMP = 0.3  # Of the map's radius: a candidate any nearer leads back to the same place.
_MIN_MOVE = 0.05  # Of the map's radius: a search that ends any nearer found the same minimum.
_SCREENING_ERROR = 0.05  # Of its loss, by which the anchors may misjudge an object's two minima.
_SCREENING_STEPS = 4  # Of majorisation: enough to tell which of two minima is lower.
_CHECKING_STEPS = 3  # These go on from there.
_OBJECTS_PER_CHECK = 12  # So that the checks cost less than a few passes over all pairs.
_MAX_CHECKED = 128  # Later moves gain too little to show.
_N_MISFITS = 16  # The objects that fit worst, which may have a whole ring of minima.
_STARTS_PER_MISFIT = 8  # Enough to go round that ring.
_MISFIT_STEPS = 8  # The loss is nearly flat along the ring, so steps there are short.


class _Moves(NamedTuple):
    """Where some objects would end from another start."""

    places: Array
    """Of shape (n_rows, n_axes)."""
    gains: Array
    losses: Array
    """Those of the objects where they are."""


class _Screen:
    """The anchors of one layout, against which any object can be tried elsewhere."""

    def __init__(self, anchors: AnchorSample, Y: Array, rng: np.random.Generator) -> None:
        self.anchors = anchors
        self._loss = anchors.problem.loss
        self._places = places = Y[anchors.rows]
        mass = anchors.mass
        self._centre = mass @ places / mass.sum()
        centred = places - self._centre
        variances, axes = np.linalg.eigh((centred.T * mass) @ centred / mass.sum())
        self._radius = math.sqrt(variances.sum())
        self._thinnest_axis = axes[:, 0]
        self._is_thin = 0 < variances[0] < (_MIN_JUMP * self._radius) ** 2

        chosen = places[rng.permutation(len(places))[:_N_CANDIDATES]]
        # Mirror images reach the empty side of the map, where an outlier may belong.
        self._candidates = np.vstack([chosen, 2 * self._centre - chosen[::2]])
        self._candidate_lengths = cdist(places, self._candidates)

    def _stress_at_candidates(self, here: Array, pairs: Pairs) -> Array:
        """Return a table of shape (n_rows, n_candidates), less the part that no place changes."""
        # Every other anchor is enough to choose a start.
        D = pairs.distances[::2]
        W = cast(Array, pairs.weights)[::2]
        d = self._candidate_lengths[::2].astype(W.dtype)
        stress = W.T @ (d * d) - (W * D).T @ (2 * d)
        squared_jumps = cdist(here, self._candidates, "sqeuclidean")
        stress[squared_jumps < (_MIN_JUMP * self._radius) ** 2] = np.inf
        return stress

    def best_candidates(self, here: Array, pairs: Pairs, count: int) -> Array:
        """Return some starts for each object, of shape (n_rows, count, n_axes)."""
        order = self._stress_at_candidates(here, pairs).argsort(axis=1, kind="stable")
        return self._candidates[order[:, np.arange(count) % len(self._candidates)]]

    def settle(self, starts: Array, pairs: Pairs, n_steps: int) -> tuple[Array, Array]:
        """Return the places and losses of some objects, after steps against the anchors."""
        return majorise(self._loss, pairs, self._places, starts, n_steps)

    def is_elsewhere(self, here: Array, there: Array) -> Array:
        """Say which moves lead to another minimum."""
        return np.linalg.norm(there - here, axis=1) > _MIN_MOVE * self._radius

    def try_elsewhere(self, here: Array, pairs: Pairs) -> _Moves:
        """Return the moves of some objects from their best candidates.

        ``here`` holds their places, and ``pairs`` has shape (n_anchors, len(here)).
        """
        if self._is_thin:  # The other minimum is then most often straight across.
            heights = (here - self._centre) @ self._thinnest_axis
            starts = here - 2 * np.outer(heights, self._thinnest_axis)
        else:
            starts = self._candidates[self._stress_at_candidates(here, pairs).argmin(axis=1)]
        there, loss_there = self.settle(starts, pairs, _SCREENING_STEPS)
        _, loss_here = self.settle(here, pairs, 0)
        gains = loss_here * (1 + _SCREENING_ERROR) - loss_there
        gains[~self.is_elsewhere(here, there)] = 0
        return _Moves(there, gains, loss_here)


def _for_each_start(pairs: Pairs) -> Pairs:
    """Return the pairs of some misfits, with each column repeated for each of its starts."""
    D = pairs.distances.repeat(_STARTS_PER_MISFIT, axis=1)
    return Pairs(D, cast(Array, pairs.weights).repeat(_STARTS_PER_MISFIT, axis=1))


def _choose_together(
    loss: Loss, pairs: Pairs, here: Array, there: Array, gains: Array
) -> tuple[Array, float]:
    """Return which of some moves to make, and what they gain together.

    Each gain assumes that the others stay. The two halves of a torn cluster would otherwise
    swap places for ever. ``pairs`` are those among the objects that may move.
    """

    def pair_losses(first: Array, second: Array) -> Array:
        squares = cdist(first, second, "sqeuclidean") + TINY
        lengths = np.sqrt(squares)
        return loss.term(pairs.distances, Separation(lengths, squares, 1 / lengths), pairs.weights)[
            0
        ]

    one_moved = pair_losses(here, there)
    interactions = one_moved + one_moved.T - pair_losses(here, here) - pair_losses(there, there)
    gains = gains.copy()
    is_chosen = np.zeros(len(gains), bool)
    total = 0.0
    while gains.max() > 0:
        best = gains.argmax()
        total += gains[best]
        is_chosen[best] = True
        gains += interactions[best]
        gains[best] = -np.inf
    return is_chosen, total


class Relocator:
    """Looks for the objects of a problem that would be better off elsewhere."""

    def __init__(self, problem: Problem, rng: np.random.Generator, n_rounds: int = 1) -> None:
        self.n_rounds = n_rounds
        """The most times that a descent should call `improve`."""
        self._problem = problem
        self._rng = rng
        self._mass = problem.mass / problem.mass.mean()

    def _find_suspects(self, Y: Array, screen: _Screen) -> tuple[Array, Array, Array]:
        """Return the misfits, the others that seem to have a minimum elsewhere, and its places."""
        columns = screen.anchors.map(
            lambda rows, pairs: np.column_stack(screen.try_elsewhere(Y[rows], pairs))
        )
        places = columns[:, :-2]
        gains = columns[:, -2] * self._mass
        losses = columns[:, -1] * self._mass
        misfits = np.argsort(-losses)[:_N_MISFITS]
        gains[misfits] = 0
        n_checked = min(_MAX_CHECKED, len(Y) // _OBJECTS_PER_CHECK, (gains > 0).sum())
        suspects = np.argsort(-gains)[:n_checked]
        return misfits, suspects, places[suspects]

    def _search_rings(self, Y: Array, misfits: Array, pairs: Pairs, screen: _Screen) -> Array:
        """Return the best other place of each misfit, given their pairs with all the objects.

        The minima on a ring differ too little for the anchors to rank, so all objects do.
        """
        anchors = screen.anchors.rows
        D = pairs.distances
        W = cast(Array, pairs.weights)
        anchor_factors = (screen.anchors.mass / self._mass[anchors]).astype(W.dtype)
        with_anchors = Pairs(D[anchors], W[anchors] * anchor_factors[:, np.newaxis])
        starts = screen.best_candidates(Y[misfits], with_anchors, _STARTS_PER_MISFIT)
        # The partner that is drawn farthest beyond its distance may be across a torn cluster.
        stretch = np.where(W > 0, cdist(Y, Y[misfits]) - D, -np.inf)
        starts[:, -1] = Y[stretch.argmax(axis=0)]

        starts = starts.reshape(-1, Y.shape[1])
        places, _ = screen.settle(starts, _for_each_start(with_anchors), _MISFIT_STEPS)
        _, losses = majorise(self._problem.loss, _for_each_start(pairs), Y, places, 0)
        here = Y[misfits.repeat(_STARTS_PER_MISFIT)]
        losses[~screen.is_elsewhere(here, places)] = np.inf
        best_ranks = losses.reshape(-1, _STARTS_PER_MISFIT).argmin(axis=1)
        return places[_STARTS_PER_MISFIT * np.arange(len(misfits)) + best_ranks]

    def _check(self, Y: Array, screen: _Screen, rows: Array, starts: Array | None) -> _Moves:
        """Return the moves of some objects, as all the objects judge them.

        Misfits have no ``starts`` yet.
        """
        loss = self._problem.loss
        pairs = self._problem.against(np.arange(len(Y)), self._mass, rows)
        if starts is None:
            starts = self._search_rings(Y, rows, pairs, screen)
        there, loss_there = majorise(loss, pairs, Y, starts, _CHECKING_STEPS)
        _, loss_here = majorise(loss, pairs, Y, Y[rows], 0)
        return _Moves(there, (loss_here - loss_there) * self._mass[rows], loss_here)

    def _move(
        self, Y: Array, screen: _Screen, misfits: Array, others: Array, starts: Array
    ) -> float:
        """Make those moves in Y that pay, and return the loss that they save."""
        problem = self._problem
        chunks: list[tuple[Array, Array | None]] = [(misfits, None)]
        if len(others):
            chunks.append((others, starts))
        moves = map_chunks(
            lambda chunk: self._check(Y, screen, *chunk), chunks, problem.space.threaded
        )
        suspects = np.r_[misfits, others]
        places, gains, _ = map(np.concatenate, zip(*moves, strict=True))
        is_elsewhere = screen.is_elsewhere(Y[suspects], places)
        if not (gains[is_elsewhere] > 0).any():
            return 0.0

        # A misfit that gains nothing by itself may do so once others of its cluster have moved.
        is_misfit = np.arange(len(suspects)) < len(misfits)
        hopeful = np.flatnonzero(is_elsewhere & (is_misfit | (gains > 0)))
        hopeful = hopeful[np.argsort(suspects[hopeful])]  # Anchors must be in order.
        rows = suspects[hopeful]
        places = places[hopeful]
        D, W, _ = problem.against(rows, self._mass[rows], rows)
        pairs = Pairs(D.astype(np.float64), W * self._mass[rows])
        is_chosen, gain = _choose_together(problem.loss, pairs, Y[rows], places, gains[hopeful])
        Y[rows[is_chosen]] = places[is_chosen]
        return gain

    def improve(self, Y: Array) -> tuple[Array, float]:
        """Return Y with some objects moved, and how much loss that saves."""
        screen = _Screen(AnchorSample(self._problem, _N_ANCHORS, self._rng), Y, self._rng)
        misfits, others, starts = self._find_suspects(Y, screen)
        moved = Y.copy()
        gain = self._move(moved, screen, misfits, others, starts)
        # Misfits are the most conspicuous objects, and their moves bear on each other.
        n_moved_misfits = (moved[misfits] != Y[misfits]).any(axis=1).sum()
        if n_moved_misfits > 1:
            gain += self._move(moved, screen, misfits, others[:0], starts[:0])
        return moved, gain
