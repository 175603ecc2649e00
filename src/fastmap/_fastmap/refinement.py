"""Lowering FastMap's stress with arithmetic, and no further distance for a new object.

The cosine law trusts two distances for each axis to be Euclidean. Here the pivots are
laid out by least stress, and an object then moves to suit its distances to all of them.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .._losses import Stress
from .._losses.majorisation import majorise
from .._losses.pairs import Pairs
from .._losses.samples import some_lengths
from .._runtime.progress import Tick, silent
from .._runtime.types import Array
from .._spaces.base import DistancesTo, Space
from .._spaces.rows.base import refuse_overflow
from .algorithm import coordinates
from .axes import Axes, Refinement

TRIAL_OBJECTS = 512
"""On which a refinement is judged."""
_TRIAL_PAIRS = 8192  # Among those: they tell two maps' stresses apart to about a percent.
# The distances an object that the search for pivots leaves of its eleven an axis.
_SPARE_FIRST, _SPARE_AN_AXIS = 0.15, 1
_PIVOT_STEPS = 200  # Of majorisation, after which the pivots' stress has all but settled.
_STEPS = 24  # The same for one object against them.
_CLEAR_GAIN = 0.95  # A smaller fall of the squared stress could be the luck of the trial.
_EXACT = 1e-12  # A squared stress that is all rounding.


class Trial(NamedTuple):
    """Some of n objects, and the distances that a refinement is learnt from."""

    space: Space
    to_pivots: Array
    among_pivots: Array
    n: int


def _refined(D: Array, places: Array, refinement: Refinement) -> Array:
    """Return coordinates from distances to the pivots; ``places`` are the axes' own."""
    unit = places[1, 0]
    D = D / unit
    pairs = Pairs(np.ascontiguousarray(D.T), np.ones(D.T.shape))
    Y = majorise(Stress(), pairs, refinement["places"], coordinates(D, places / unit), _STEPS)[0]
    return Y * (refinement["scale"] * unit)


def learn_refinement(axes: Axes, trial: Trial, rng: np.random.Generator) -> Refinement | None:
    """Return the refinement of some axes, or None unless it clearly lowers the stress."""
    places, k, m = axes["places"], axes["places"].shape[1], trial.space.n
    if k == 0 or m < 2:
        return None
    unit = places[1, 0]
    pairs = Pairs(trial.among_pivots / unit, np.ones(trial.among_pivots.shape))
    pivots = coordinates(pairs.distances, places / unit)
    for _ in range(_PIVOT_STEPS):
        pivots = majorise(Stress(), pairs, pivots, pivots, 1)[0]

    spare = _SPARE_FIRST + _SPARE_AN_AXIS * (k - 1)
    budget = int(np.clip(spare * trial.n, 1, _TRIAL_PAIRS))
    left, right, D, _, _ = some_lengths(trial.space, np.zeros((m, 1)), None, budget, rng)
    # The pivots' own pairs are known, and stand for those of any outliers.
    w = np.r_[np.full(len(D), trial.n / 2 / len(D)), np.full(trial.to_pivots.size, 1 / m)]
    D, known = np.r_[D, trial.to_pivots.ravel()] / unit, np.vstack(trial[1:3])

    def lengths(Y: Array) -> Array:
        Y = Y / unit
        return np.r_[np.linalg.norm(Y[left] - Y[right], axis=1), cdist(Y[:m], Y[m:]).ravel()]

    before = w @ (lengths(coordinates(known, places)) - D) ** 2
    d = lengths(_refined(known, places, {"places": pivots, "scale": 1.0}))
    scale = float(w @ (d * D) / (w @ d**2 or 1.0))
    if w @ (scale * d - D) ** 2 < _CLEAR_GAIN * before and before > _EXACT * (w @ D**2):
        return {"places": pivots, "scale": scale}
    return None


def place_refined(
    space: Space, distances_of: DistancesTo, axes: Axes, n_components: int, tick: Tick = silent
) -> Array:
    """Return every object's coordinates, given its distances to the pivots."""
    out, k = np.zeros((space.n, n_components), space.dtype), axes["places"].shape[1]

    def work(rows: slice) -> None:
        D, refinement = distances_of(rows), axes["refinement"]
        with np.errstate(over="ignore", invalid="ignore"):
            out[rows, :k] = (
                coordinates(D, axes["places"])
                if refinement is None
                else _refined(D, axes["places"], refinement)
            )
        if not np.isfinite(out[rows]).all():
            raise refuse_overflow()
        tick(rows.stop - rows.start)

    space.map(work, _STEPS * k)
    return out
