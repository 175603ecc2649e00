"""Lowering the loss of a list of pairs: L-BFGS on top of a solve with the curvature."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._runtime.progress import ProgressCallback, no_progress
from ..._runtime.types import Array
from ..descent.base import NEGLIGIBLE
from . import curvature
from .objective import ListLoss

Evaluate: TypeAlias = Callable[[Array], tuple[float, Array]]

PERFECT = 1e-24
"""A normalised loss that is little more than rounding."""
_MEMORY = 6  # The past steps that L-BFGS keeps. More cost time and save few steps.
_SUFFICIENT_GAIN = 1e-4  # Of the gain that the slope promises: Armijo's usual constant.
_BACKTRACK = 0.3  # What a step that gained too little is multiplied by.
_MAX_BACKTRACKS = 20  # A step that is still too long then is lost in rounding.
_PATIENCE = 3  # Steps over which the gain is averaged, since a single one may be short by chance.
_ROUGH_TOL = 1e-3  # A descent that has slowed so far has found its basin.
_ROUGH_STEPS = 100  # One that has not by then is left to the descent that follows it.
_STEPS_A_FACTOR = 20  # So many solves cost about as much as making the factor again.
_FIRST_DAMPING = 1e-2  # About the relative error that a good start leaves in a distance.
_MIN_DAMPING = 1e-6  # A long strip resists bending about this much less than stretching.
_DAMPING_CHANGE = 10  # Marquardt's factor.
# A bend of the whole map may be large and yet hold a tiny share of the loss. Where solves
# can find such bends, the tolerance is therefore finer by this factor.
_FINER_FOR_BENDS = 1e-2
_MAX_FINER_STEPS = 100  # A map that still creeps after these is not held rigid by its pairs.


class Descended(NamedTuple):
    """A layout, and how it was reached."""

    Y: Array
    loss: float
    """The normalised loss."""
    n_iter: int
    converged: bool


class _PastStep(NamedTuple):
    move: Array
    gradient_change: Array
    solved_change: Array
    """The solve of the gradient's change, which spares a second solve in each step."""
    curvature: float


def _direction(gradient: Array, solved: Array, history: deque[_PastStep]) -> Array:
    """Return the step of L-BFGS, by the two-loop recursion. ``solved`` is the gradient's solve."""
    shares = []
    for past in reversed(history):
        share = np.vdot(past.move, gradient) / past.curvature
        gradient = gradient - share * past.gradient_change
        solved = solved - share * past.solved_change
        shares.append(share)
    if history:
        last = history[-1]
        solved *= last.curvature / np.vdot(last.gradient_change, last.solved_change)
    for past, share in zip(history, reversed(shares), strict=True):
        solved += (share - np.vdot(past.gradient_change, solved) / past.curvature) * past.move
    return -solved


def _lbfgs(
    evaluate: Evaluate,
    solve: curvature.Solve,
    Y: Array,
    max_iter: int,
    tol: float,
    on_step: Callable[[float], None],
) -> tuple[Descended, bool]:
    """Return where L-BFGS ends, and whether it took its first step at full length."""
    loss, gradient = evaluate(Y)
    solved = solve(gradient)
    history: deque[_PastStep] = deque(maxlen=_MEMORY)
    losses = [loss]
    first_step_held = True
    for n_iter in range(1, max_iter + 1):
        move = _direction(gradient, solved, history)
        for _ in range(_MAX_BACKTRACKS):
            new_loss, new_gradient = evaluate(Y + move)
            if new_loss <= loss + _SUFFICIENT_GAIN * min(float(np.vdot(gradient, move)), 0.0):
                break
            move *= _BACKTRACK
            if n_iter == 1:
                first_step_held = False
        else:
            return Descended(Y, loss, n_iter, True), first_step_held

        new_solved = solve(new_gradient)
        change = new_gradient - gradient
        solved_change = new_solved - solved
        step_curvature = float(np.vdot(move, change))
        if step_curvature > 0 and np.vdot(change, solved_change) > 0:
            history.append(_PastStep(move, change, solved_change, step_curvature))
        Y = Y + move
        loss = new_loss
        gradient = new_gradient
        solved = new_solved
        losses.append(loss)
        on_step(loss)

        recent_gain = losses[-1 - _PATIENCE] - loss if n_iter >= _PATIENCE else np.inf
        if loss < PERFECT or recent_gain <= _PATIENCE * tol * (loss + NEGLIGIBLE):
            return Descended(Y, loss, n_iter, True), first_step_held
    return Descended(Y, loss, max_iter, False), first_step_held


class Descender(NamedTuple):
    """Moves the free objects of layouts, each of shape (n, k), to a minimum."""

    is_free: Array
    factorises: bool
    """Whether the pairs are so local that the Gauss-Newton matrix has a sparse factor."""
    on_progress: ProgressCallback = no_progress

    def approach(self, objective: ListLoss, Y: Array) -> Array:
        """Return a layout near the minimum that Y leads to, as another descent's start."""
        return self.descend(objective, Y, _ROUGH_STEPS, _ROUGH_TOL).Y

    def descend(self, objective: ListLoss, Y: Array, max_iter: int, tol: float) -> Descended:
        """Return the minimum that Y leads to."""

        def report(loss: float) -> None:
            self.on_progress(1, stress=objective.loss.measure(max(loss, 0.0)))

        if not self.factorises:
            solve = curvature.diagonal(objective, Y, self.is_free)
            return _lbfgs(objective.evaluate, solve, Y, max_iter, tol, report)[0]

        # Levenberg-Marquardt, in which each factor serves several steps.
        damping = _FIRST_DAMPING
        n_iter = 0
        while True:
            solve = curvature.gauss_newton(objective, Y, self.is_free, damping)
            steps = min(_STEPS_A_FACTOR, max_iter - n_iter)
            round_tol = tol * _FINER_FOR_BENDS if n_iter < _MAX_FINER_STEPS else tol
            found, step_held = _lbfgs(objective.evaluate, solve, Y, steps, round_tol, report)
            del solve  # One factor at a time.
            Y = found.Y
            n_iter += found.n_iter
            if found.converged or n_iter >= max_iter:
                return found._replace(n_iter=n_iter)
            if step_held:
                damping = max(damping / _DAMPING_CHANGE, _MIN_DAMPING)
            else:
                damping = min(damping * _DAMPING_CHANGE, 1.0)
