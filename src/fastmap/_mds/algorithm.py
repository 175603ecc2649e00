"""Stress and its descent, in NumPy. This is also the code that maps small inputs.

A loss is a sum over pairs, such as Σ w (D - d)², where D is a pair's distance and d its
distance on the map. Each pair pushes its two ends along their line, with a force R for each
unit of yᵢ - yⱼ. For stress, R = w (d - D) / d. Half the gradient at object i is then

    Gᵢ = Σⱼ Rᵢⱼ (yᵢ - yⱼ)

With V the Laplacian of the weights, Y - V⁻¹G is the Guttman transform, the step that SMACOF
repeats. `descend` begins with that step, and L-BFGS corrects the later ones by what the
earlier ones showed of the curvature.

All starts descend together, so a layout Y has shape (n_starts, n_objects, n_axes), and a
value for each pair has shape (n_starts, n_pairs).
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.spatial.distance import squareform

from .._losses import Kruskal, Loss, Separation
from .._losses.pairs import TINY
from .._losses.ranking import rank_groups
from .._runtime.progress import ProgressCallback, no_progress
from .._runtime.types import Array
from .descent.base import tolerance_scale

_CLOSE = 1e-6  # A squared distance that products give to ten digits only, in a map of size 1.
_MEMORY = 5  # The steps that L-BFGS remembers. More save few iterations.
_SUFFICIENT_GAIN = 1e-4  # Armijo's share of the promised gain, which a step must deliver.
_BACKTRACK = 0.3  # What is left of a step that did not deliver it.
_SHORTEST_STEP = 1e-9  # Of a full one. Below it the gradient is rounding noise.
_HOPELESS = 0.1  # Of the tolerance: a step that promises less is not worth shortening.
_FINEST_TOL = 1e-15  # What sums in float64 resolve.
_PERFECT_FIT = 1e-28  # A loss that is all rounding.
_SHORT_PAIR = 0.01  # Of the longest. Steps sized for a shorter pair would overshoot by far.
_RIDGE = 1e-13  # Of the Laplacian's diagonal. It keeps the inverse finite whatever the weights.


class Objective(Protocol):
    """What `descend` lowers."""

    loss: Loss

    def __call__(self, Y: Array) -> tuple[Array, Array]:
        """Return each start's loss over its normaliser, and half its gradient."""

    def precondition(self, G: Array) -> Array:
        """Return G divided by a first guess at the curvature."""

    def select(self, starts: Array) -> "Objective":
        """Return the objective of some of the starts, if each has its own."""
        return self


def squared_distances(A: Array, B: Array) -> Array:
    """Return |a|² - 2 a·b + |b|² as one product, of shape (n_starts, n_in_A, n_in_B)."""
    ours = np.ones((*A.shape[:2], A.shape[2] + 2))
    ours[..., 2:] = A
    ours[..., 0] = np.vecdot(A, A)
    theirs = np.ones((len(B), B.shape[2] + 2, B.shape[1]))
    theirs[:, 2:] = -2 * B.mT
    theirs[:, 1] = np.vecdot(B, B)
    return ours @ theirs


class MetricStress(Objective):
    """The loss of some known pairs, over its value with all objects in one place."""

    def __init__(self, loss: Loss, D: Array, W: Array, is_fixed: Array | None = None) -> None:
        """Take condensed distances and weights; objects that are fixed will not move."""
        self.loss = loss
        known = self._choose_pairs(D, W)
        self.D = D[known]
        W = W[known]
        normaliser = loss.stiffness(self.D, W) @ np.square(self.D)
        self.W = W / normaliser if normaliser > 0 else W

        # For each cell of the square table, the number of its pair; 0 stands for no pair.
        pair_numbers = np.zeros(len(D), np.intp)
        pair_numbers[known] = 1 + np.arange(len(self.D))
        self._pair_in_cell = squareform(pair_numbers)
        n_objects = len(self._pair_in_cell)
        left, right = np.triu_indices(n_objects, 1)
        self._cell_of_pair = (left * n_objects + right)[known]

        # Where stiffness grows with distance, a short pair resists by the length it is drawn at.
        shortest = 0.0 if loss.favours_near else _SHORT_PAIR * self.D.max(initial=0)
        self.stiffness = self.to_square(loss.stiffness(np.maximum(self.D, shortest), self.W))
        self.laplacian = np.diag(self.stiffness.sum(axis=1)) - self.stiffness
        self._inverse = _invert_laplacian(self.laplacian, is_fixed)

    def _choose_pairs(self, D: Array, W: Array) -> Array:
        """Return the positions in the condensed table of the pairs that count."""
        return np.flatnonzero(W)

    def to_square(self, values: Array) -> Array:
        """Return the pairs' values as symmetric tables, with zero where there is no pair."""
        no_pair = np.zeros((*values.shape[:-1], 1))
        return np.concatenate([no_pair, values], axis=-1).take(self._pair_in_cell, axis=-1)

    def separations(self, Y: Array) -> Separation:
        """Return the pairs' distances on the map."""
        squares = squared_distances(Y, Y).reshape(len(Y), -1).take(self._cell_of_pair, axis=1)
        if squares.min() < _CLOSE:
            starts, pairs = np.nonzero(squares < _CLOSE)
            left, right = np.divmod(self._cell_of_pair[pairs], Y.shape[1])
            gaps = Y[starts, left] - Y[starts, right]
            squares[starts, pairs] = np.vecdot(gaps, gaps) + TINY
        lengths = np.sqrt(squares)
        return Separation(lengths, squares, 1 / lengths)

    def gradient(self, Y: Array, forces: Array) -> Array:
        """Return Σⱼ Rᵢⱼ (yᵢ - yⱼ) for every object i."""
        R = self.to_square(forces)
        return (R @ np.ones((Y.shape[1], 1))) * Y - R @ Y

    def __call__(self, Y: Array) -> tuple[Array, Array]:
        errors, forces, _ = self.loss.term(self.D, self.separations(Y), self.W)
        return errors.sum(axis=1), self.gradient(Y, forces)

    def precondition(self, G: Array) -> Array:
        return self._inverse @ G


class NonmetricStress(MetricStress):
    """Kruskal's stress squared, Σ w (d̂ - d)² / Σ w d².

    The disparities d̂ are the closest fit to d that never falls as D rises. Pairs that are tied
    in D are free to differ.
    """

    def __init__(self, D: Array, W: Array, is_fixed: Array | None = None) -> None:
        super().__init__(Kruskal(), D, W, is_fixed)
        ranks = rank_groups(self.D)
        self._tied = np.flatnonzero(np.bincount(ranks)[ranks] > 1)
        self._tied_ranks = ranks[self._tied]

    def _choose_pairs(self, D: Array, W: Array) -> Array:
        known = np.flatnonzero(W)
        return known[np.argsort(D[known], kind="stable")]

    def disparities(self, d: Array) -> Array:
        """Return the monotone fit to each start's lengths."""
        # Lifted by this much, any length is above all those that were not lifted.
        lift = 2 * d.max()
        # One regression fits all the starts, once each is lifted above the one before.
        starts = np.arange(len(d))[:, np.newaxis]
        lengths = d + lift * starts
        weights = np.tile(self.W, (len(d), 1))

        # Among themselves, tied pairs go in the order of their lengths.
        tied = self._tied + d.shape[1] * starts
        by_length = tied.take(
            np.argsort(d.take(tied) + lift * self._tied_ranks) + len(self._tied) * starts
        )
        lengths = lengths.ravel()
        weights = weights.ravel()
        lengths[tied] = lengths[by_length]
        weights[tied] = weights[by_length]
        fitted = isotonic_regression(lengths, weights=weights).x
        fitted[by_length] = fitted[tied]
        return fitted.reshape(d.shape) - lift * starts

    def __call__(self, Y: Array) -> tuple[Array, Array]:
        d = self.separations(Y)
        disparities = self.disparities(d.length)
        sizes = d.square @ self.W
        losses = np.square(d.length - disparities) @ self.W / sizes
        _, forces, _ = Kruskal(ratio=losses[:, np.newaxis]).term(disparities, d, self.W)
        return losses, self.gradient(Y, forces) / sizes[:, np.newaxis, np.newaxis]


def _invert_laplacian(laplacian: Array, is_fixed: Array | None) -> Array:
    """Return the matrix that takes half a gradient to its majorisation step."""
    diagonal = np.diagonal(laplacian)
    matrix = laplacian + np.diag(_RIDGE * (diagonal + diagonal.mean()) + TINY)
    if is_fixed is None:
        # Moving all objects alike changes nothing, so that direction gets a curvature of its own.
        return np.linalg.inv(matrix + np.median(diagonal) / len(matrix))
    free = np.ix_(~is_fixed, ~is_fixed)
    inverse = np.zeros_like(matrix)
    inverse[free] = np.linalg.inv(matrix[free])
    return inverse


class Minima(NamedTuple):
    """Where some starts have got to. Each field has one entry a start."""

    Y: Array
    losses: Array
    n_iter: Array
    converged: Array


def _dot(A: Array, B: Array) -> Array:
    """Return each start's inner product, of shape (n_starts, 1, 1)."""
    return A.reshape(len(A), 1, -1) @ B.reshape(len(B), -1, 1)


class _History:
    """What L-BFGS has learnt of the curvature, for each start that is still descending."""

    def __init__(self, n_starts: int) -> None:
        self._scale = np.ones((n_starts, 1, 1))
        self._steps: list[tuple[Array, Array, Array]] = []

    def remember(self, objective: Objective, step: Array, change: Array) -> Array:
        """Note steps and their changes in the gradient; say for which starts they were of use."""
        curvature = _dot(step, change)
        is_convex = curvature > 0
        weight = np.divide(1, curvature, out=np.zeros_like(curvature), where=is_convex)
        self._steps = [*self._steps[1 - _MEMORY :], (step, change, weight)]
        guessed = _dot(change, objective.precondition(change))
        np.divide(curvature, guessed, out=self._scale, where=is_convex & (guessed > 0))
        # Where the loss curves downwards, the steps were too timid.
        self._scale[curvature < 0] *= 2
        return is_convex.ravel()

    def direction(self, objective: Objective, G: Array) -> Array:
        """Return the quasi-Newton step, by Nocedal's two-loop recursion."""
        direction = -G
        shares = []
        for step, change, weight in reversed(self._steps):
            shares.append(weight * _dot(step, direction))
            direction -= shares[-1] * change
        direction = self._scale * objective.precondition(direction)
        for step, change, weight in self._steps:
            direction += (shares.pop() - weight * _dot(change, direction)) * step
        return direction

    def keep(self, starts: Array) -> None:
        """Forget all but some starts."""
        self._scale = self._scale[starts]
        self._steps = [(s[starts], c[starts], w[starts]) for s, c, w in self._steps]


def descend(
    objective: Objective,
    Y: Array,
    max_iter: Array | int,
    tol: float,
    on_progress: ProgressCallback = no_progress,
) -> Minima:
    """Lower the loss from every start, by at most ``max_iter`` steps each.

    A start has converged, and leaves the batch, once its last step gained and its next one
    promises less than about the fraction ``tol`` of its loss.
    """
    n_starts = len(Y)
    losses, G = objective(Y)
    found = Minima(Y.copy(), losses.copy(), np.zeros(n_starts, int), np.zeros(n_starts, bool))
    max_iter = np.broadcast_to(max_iter, n_starts)
    history = _History(n_starts)
    active = np.arange(n_starts)
    gains = np.full(n_starts, np.inf)
    lengths = np.ones(n_starts)

    while True:
        step = lengths[:, np.newaxis, np.newaxis] * history.direction(objective, G)
        promised = -_dot(G, step).ravel()
        negligible = max(tol, _FINEST_TOL) * tolerance_scale(losses)
        is_settled = np.maximum(gains, promised) <= negligible
        is_stuck = (lengths < 1) & (promised <= _HOPELESS * negligible)
        is_stuck |= (lengths < _SHORTEST_STEP) | ~(promised > 0)
        converged = is_settled | is_stuck | (losses <= _PERFECT_FIT)

        is_done = converged | (found.n_iter[active] >= max_iter[active])
        if is_done.any():
            found.Y[active] = Y
            found.losses[active] = losses
            found.converged[active] = converged
            if is_done.all():
                return found
            kept = ~is_done
            history.keep(kept)
            objective = objective.select(kept)
            state = (active, Y, G, losses, step, promised, lengths)
            active, Y, G, losses, step, promised, lengths = (array[kept] for array in state)

        trial_losses, trial_G = objective(Y + step)
        gains = losses - trial_losses
        is_accepted = gains >= _SUFFICIENT_GAIN * 2 * promised
        # A start whose step failed stays where it is, and tries a shorter one.
        step[~is_accepted] = 0
        trial_G[~is_accepted] = G[~is_accepted]
        lengths = np.where(is_accepted, 1, _BACKTRACK * lengths)
        gains[~history.remember(objective, step, trial_G - G)] = np.inf
        Y = Y + step
        G = trial_G
        losses = np.where(is_accepted, trial_losses, losses)
        found.n_iter[active] += is_accepted
        on_progress(1, stress=objective.loss.measure(losses.min()))
