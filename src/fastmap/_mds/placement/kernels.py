"""The descent of `bfgs.py` in compiled code, one object after another."""

from typing import NamedTuple

import numpy as np

from ..._losses.base import Loss
from ..._losses.pairs import TINY, Objective, Pairs
from ..._runtime.jit import helper, jit
from ..._runtime.lanes import LANES, aligned_zeros, by_axis, lane_sum, load, store, zeros
from ..._runtime.types import Array, DType
from ..descent.kernels import PANEL, Points, Row, row_loss, row_scales
from .bfgs import BACKTRACK, LAST_GAIN, MAX_EVALUATIONS, OPTIMISM, SUFFICIENT_GAIN, Search


class _Scratch(NamedTuple):
    """The state of one object's search. Vectors have shape (n_axes,)."""

    point: Points
    pull: Array
    H: Array
    gradient: Array
    step: Array
    change: Array
    Hy: Array


@helper
def _update(H: Array, s: Array, y: Array, Hy: Array) -> None:
    """Do what `bfgs._updated` does, for one object and in place. ``Hy`` is scratch."""
    n_axes = len(s)
    sy = yHy = 0.0
    for a in range(n_axes):
        total = 0.0
        for b in range(n_axes):
            total += H[a, b] * y[b]
        Hy[a] = total
        sy += s[a] * y[a]
        yHy += y[a] * total
    scale = 2.0
    cross = along_step = 0.0
    if sy > 0 and yHy > 0:
        scale = max(1.0, sy / yHy)
        cross = scale / sy
        along_step = (1 + cross * yHy) / sy
    for a in range(n_axes):
        for b in range(n_axes):
            mixed = s[a] * Hy[b] + Hy[a] * s[b]
            H[a, b] = scale * H[a, b] + along_step * s[a] * s[b] - cross * mixed


@jit
def _descend(
    objective: Objective,
    pairs: Pairs,
    n_anchors: int,
    anchors: Points,
    search: Search,
    tol: float,
    scratch: _Scratch,
) -> None:
    rows, Y, losses, to_beat, known, known_reach, stiffness, slack = search
    point, pull, H, gradient, step, change, Hy = scratch
    n_axes = len(objective.unrolled) or len(step)
    for i in range(len(rows)):
        row = Row(0, 0, n_anchors, rows[i] * n_anchors)
        for a in range(n_axes):
            step[a] = 0.0
            for b in range(n_axes):
                H[a, b] = 1 / (stiffness[i] + TINY) if a == b else 0.0
        loss = gain = np.inf
        length = 1.0
        promised = 0.0
        for evaluation in range(1 + MAX_EVALUATIONS):
            for a in range(n_axes):
                point.by_axis[a, 0] = Y[i, a] + step[a]
                store(pull, (a, 0), zeros(pull))
            new_loss = row_loss(objective, pairs, row, point, anchors, pull, None)
            if evaluation == 0 or loss - new_loss >= SUFFICIENT_GAIN * promised:
                for a in range(n_axes):
                    new_gradient = lane_sum(load(pull, (a, 0)))
                    change[a] = new_gradient - gradient[a]
                    gradient[a] = new_gradient
                    Y[i, a] += step[a]
                if evaluation > 0:
                    _update(H, step, change, Hy)
                gain = loss - new_loss
                loss = new_loss
                length = 1.0
            else:
                gain = 0.0
                length *= BACKTRACK

            promised = apart = 0.0
            for a in range(n_axes):
                total = 0.0
                for b in range(n_axes):
                    total += H[a, b] * gradient[b]
                step[a] = -length * total
                promised -= gradient[a] * step[a]
                apart += np.square(Y[i, a] + step[a] - known[i, a])
            negligible = tol * (loss + slack[i])
            if promised <= negligible and gain <= LAST_GAIN * negligible:
                for a in range(n_axes):
                    Y[i, a] += step[a]
                break
            hope = OPTIMISM * promised if apart > known_reach[i] else 0.0
            may_win = loss - hope < to_beat[i]
            if not (may_win and promised > 0):
                break
        losses[i] = loss


@jit
def _scales(
    loss: Loss, pairs: Pairs, n_anchors: int, mass: Array, normalisers: Array, stiffness: Array
) -> None:
    for i in range(len(stiffness)):
        row = Row(0, 0, n_anchors, i * n_anchors)
        normalisers[i], stiffness[i] = row_scales(loss, pairs, row, mass)


def _flatten(pairs: Pairs) -> Pairs:
    """Return the pairs row after row, as the kernels read them."""
    D, W, ceilings = pairs
    return Pairs(
        D.ravel(),
        None if W is None else W.ravel(),
        None if ceilings is None else ceilings.ravel(),
    )


def as_points(places: Array, mass: Array, dtype: DType) -> Points:
    """Return places of shape (n_points, n_axes), and their masses, as the kernels read them."""
    return Points(by_axis(places, dtype), by_axis(mass[:, np.newaxis], dtype)[0])


class CompiledDescent:
    """`bfgs.NumpyDescent` for pairs of the float type ``dtype``."""

    def __init__(self, loss: Loss, places: Array, mass: Array, dtype: DType) -> None:
        self._n_anchors, self._n_axes = places.shape
        self._objective = Objective.of(loss, self._n_axes)
        self._anchors = as_points(places, mass, dtype)

    def scales(self, pairs: Pairs) -> tuple[Array, Array]:
        """Return each object's normaliser and stiffness. The pairs are (n_objects, n_anchors)."""
        normalisers, stiffness = np.empty((2, len(pairs.distances)))
        loss = self._objective.loss
        _scales(loss, _flatten(pairs), self._n_anchors, self._anchors.mass, normalisers, stiffness)
        return normalisers, stiffness

    def descend(self, pairs: Pairs, search: Search, tol: float) -> None:
        """Move each search to the minimum below its start."""
        n_axes = self._n_axes
        dtype = pairs.distances.dtype
        point = Points(np.empty((n_axes, 1), dtype), np.ones(1, dtype))
        pull = aligned_zeros((n_axes + PANEL, LANES), dtype)
        scratch = _Scratch(point, pull, np.empty((n_axes, n_axes)), *np.zeros((4, n_axes)))
        _descend(
            self._objective, _flatten(pairs), self._n_anchors, self._anchors, search, tol, scratch
        )
