"""Moving each object downhill against fixed anchors (Naud's Eq. 3), by BFGS in NumPy.

An object has only n_axes coordinates, so its whole inverse curvature is held. `kernels.py`
takes the very same steps in compiled code. Gradients are halved, as in all the descents.
"""

from typing import NamedTuple

import numpy as np

from ..._losses.base import Loss, Separation
from ..._losses.pairs import TINY, Pairs
from ..._runtime.threads import chunk_slices
from ..._runtime.types import Array

MAX_EVALUATIONS = 200
"""Ten are usual. This only ends a search that rounding keeps alive."""

SUFFICIENT_GAIN = 2e-4
"""Armijo's share of the promised gain, which a step must deliver."""

BACKTRACK = 0.3
"""What is left of a step that did not deliver it."""

LAST_GAIN = 100
"""Times the tolerance. Near a minimum, a step that gains this much leaves less than that."""

OPTIMISM = 12.0
"""A whole descent seldom gains more than so many times what its next step promises."""

SLACK = 1e-12
"""As a share of the normaliser. A loss below it is a perfect fit, which lets a search stop."""

_PAIRS_AT_ONCE = 2**13
"""So many keep NumPy's temporary arrays in cache."""


class Search(NamedTuple):
    """The searches of some objects. Each field has a row for each of them."""

    rows: Array
    """Their rows in the table of pairs."""
    Y: Array
    """The starts, of shape (n_searches, n_axes). A descent writes its ends here."""
    losses: Array
    """Where a descent writes the losses at the ends."""
    to_beat: Array
    """A search gives up once it seems unable to get below this loss."""
    known: Array
    """The minima that have those losses, of shape (n_searches, n_axes)."""
    known_reach: Array
    """A search also gives up on its way to within this squared distance of that minimum."""
    stiffness: Array
    """The first guess at the curvature."""
    slack: Array
    """A search stops when it has less than tol * (loss + slack) left to gain."""


class NumpyDescent:
    """Descents against anchors at ``places``, of shape (n_anchors, n_axes)."""

    def __init__(self, loss: Loss, places: Array, mass: Array) -> None:
        self._loss = loss
        self._places_by_axis = np.ascontiguousarray(places.T)
        self._mass = mass

    def _weights(self, pairs: Pairs, rows: Array | slice) -> Array:
        return self._mass if pairs.weights is None else pairs.weights[rows] * self._mass

    def scales(self, pairs: Pairs) -> tuple[Array, Array]:
        """Return each object's normaliser and stiffness. The pairs are (n_objects, n_anchors)."""
        D = pairs.distances
        stiffness = self._loss.stiffness(D, self._weights(pairs, slice(None)))
        stiffness = np.broadcast_to(stiffness, D.shape)
        return (stiffness * D * D).sum(axis=1), stiffness.sum(axis=1)

    def _evaluate(self, pairs: Pairs, rows: Array, Y: Array) -> tuple[Array, Array]:
        """Return the losses of some objects at Y, and half their gradients."""
        losses = np.empty(len(Y))
        gradients = np.empty(Y.shape)
        for part in chunk_slices(len(Y), _PAIRS_AT_ONCE // len(self._mass)):
            gaps = Y[part, :, np.newaxis] - self._places_by_axis
            squares = np.einsum("ikj,ikj->ij", gaps, gaps)
            inverse = 1 / np.sqrt(squares + TINY)
            d = Separation(squares * inverse, squares, inverse)
            D = pairs.distances[rows[part]]
            if pairs.ceilings is not None:
                D = np.minimum(np.maximum(d.length, D), pairs.ceilings[rows[part]])
            errors, slopes, _ = self._loss.term(D, d, self._weights(pairs, rows[part]))
            losses[part] = errors.sum(axis=1)
            gradients[part] = np.einsum("ij,ikj->ik", slopes, gaps)
        return losses, gradients

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def descend(self, pairs: Pairs, search: Search, tol: float) -> None:
        """Move each search to the minimum below its start."""
        rows, Y, losses, to_beat, known, known_reach, stiffness, slack = search
        losses[:], G = self._evaluate(pairs, rows, Y)
        H = np.eye(Y.shape[1]) / (stiffness + TINY)[:, np.newaxis, np.newaxis]
        lengths = np.ones(len(Y))
        gains = np.full(len(Y), np.inf)

        active = np.arange(len(Y))
        for _ in range(MAX_EVALUATIONS):
            steps = -lengths[active, np.newaxis] * np.einsum("ijk,ik->ij", H[active], G[active])
            promised = -np.einsum("ij,ij->i", G[active], steps)
            negligible = tol * (losses[active] + slack[active])
            is_settled = (promised <= negligible) & (gains[active] <= LAST_GAIN * negligible)
            apart = np.square(Y[active] + steps - known[active]).sum(axis=1)
            hopes = np.where(apart > known_reach[active], OPTIMISM * promised, 0)
            may_win = losses[active] - hopes < to_beat[active]
            goes_on = ~is_settled & may_win & (promised > 0)
            # The last step is so short that it needs no check.
            Y[active[is_settled]] += steps[is_settled]
            active = active[goes_on]
            if len(active) == 0:
                return
            steps = steps[goes_on]

            new_losses, new_G = self._evaluate(pairs, rows[active], Y[active] + steps)
            new_gains = losses[active] - new_losses
            is_accepted = new_gains >= SUFFICIENT_GAIN * promised[goes_on]
            refused = active[~is_accepted]
            lengths[refused] *= BACKTRACK
            gains[refused] = 0

            moved = active[is_accepted]
            steps = steps[is_accepted]
            H[moved] = _updated(H[moved], steps, new_G[is_accepted] - G[moved])
            Y[moved] += steps
            G[moved] = new_G[is_accepted]
            losses[moved] = new_losses[is_accepted]
            gains[moved] = new_gains[is_accepted]
            lengths[moved] = 1


def _updated(H: Array, steps: Array, changes: Array) -> Array:
    """Return inverse curvatures (n, n_axes, n_axes), after steps that changed the gradients."""
    s = steps[:, :, np.newaxis]
    y = changes[:, :, np.newaxis]
    Hy = H @ y
    sy = (s * y).sum(axis=1, keepdims=True)
    yHy = (y * Hy).sum(axis=1, keepdims=True)
    # BFGS is slow to mend a guess that is too small, so that is scaled up first (Oren).
    scale = np.maximum(1, sy / yHy)
    cross = s * Hy.transpose(0, 2, 1)
    along_step = (1 + scale * yHy / sy) * s * s.transpose(0, 2, 1)
    updated = scale * H + (along_step - scale * (cross + cross.transpose(0, 2, 1))) / sy
    # Where the loss curves downwards, the step was too timid.
    return np.where((sy > 0) & (yHy > 0), updated, 2 * H)
