"""Choosing among starts on a pilot sample, where trying each costs little."""

import numpy as np

from ..._losses.majorisation import majorise
from ..._runtime.sampling import importance_sample
from ..._runtime.types import Array
from ..._spaces.base import row_numbers
from ..descent.base import Limits
from ..descent.mini_batch import squeeze
from ..descent.relocation import SETTLING_STEPS
from ..descent.table import PairTable
from ..plan import PILOT_SIZE
from ..problem import Problem
from .layouts import random_layout

_LIMITS = Limits(100, 2e-4)  # Of a trial, which only has to rank the starts.
_CLEAR_GAIN = 0.005  # Of the pilot's loss. Less is the luck of the sample.
_RUGGED = 0.05  # Trials that end so far apart have arranged the clusters differently.
_FITS_ALREADY = 0.0025  # A stress of 0.05. So good a map has no other arrangement that fits.
_RANDOM_TRIALS = 1  # Beside the named start, plain and squeezed.


def best_start(problem: Problem, Y: Array, rng: np.random.Generator) -> tuple[Array, float]:
    """Return a start, and about the normalised loss that it leads to.

    That is Y without its last, spare axis, unless the pilot finds minima that clearly differ.
    """
    rows, chance = importance_sample(problem.importance(), PILOT_SIZE, rng)
    pilot = problem.take(rows, problem.mass[rows] / chance)
    k = Y.shape[1] - 1
    table = PairTable(pilot, k, pilot.dtype)
    plain = table.minimise(Y[rows, :k], _LIMITS)
    if plain.normalised_loss < _FITS_ALREADY:
        return Y[:, :k], plain.normalised_loss
    pilot = pilot.tabled(pilot.dtype)
    lifted = [Y[rows], *(random_layout(pilot, k + 1, rng) for _ in range(_RANDOM_TRIALS))]
    trials = [table.minimise(squeeze(pilot, start, rng), _LIMITS) for start in lifted]
    best = min(trials, key=lambda trial: trial.normalised_loss)
    if best.normalised_loss > (1 - _CLEAR_GAIN) * plain.normalised_loss:
        best = plain
    # Where the trials all agree, the start leads all the objects to the same minimum too.
    if best is plain and plain.normalised_loss > (1 - _RUGGED) * max(
        trial.normalised_loss for trial in trials
    ):
        return Y[:, :k], plain.normalised_loss

    def place(part: slice) -> Array:
        pairs = problem.against(rows, pilot.mass / pilot.mass.mean(), row_numbers(part, len(Y)))
        nearest = best.Y[pairs.distances.argmin(axis=0)]
        return majorise(problem.loss, pairs, best.Y, nearest, SETTLING_STEPS)[0]

    start = np.concatenate(problem.space.map(place, 2 * len(rows)))
    start[rows] = best.Y
    return start, best.normalised_loss
