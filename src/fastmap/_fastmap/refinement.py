"""Lowering FastMap's stress with arithmetic, and no further distance for a new object.

The cosine law trusts two distances for each axis to be Euclidean. Here the pivots are
laid out by least stress, and an object then moves to suit its distances to all of them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .._losses import Stress
from .._losses.majorisation import majorise
from .._losses.pairs import Pairs
from .._losses.samples import some_lengths
from .._runtime.sampling import uniform_sample
from .._runtime.types import Array
from .._spaces.base import Space, count_pairs
from .algorithm import coordinates
from .axes import Axes, Refinement
from .outliers import Sample

_TRIAL_OBJECTS = 512  # On which a refinement is judged, where no sample has been measured.
_TRIAL_PAIRS = 8192  # Among those: they tell two maps' stresses apart to about a percent.
_SPARE = 2  # The distances, for each object and axis, that four rounds leave of eleven.
_PIVOT_STEPS = 200  # Of majorisation, after which the pivots' stress has all but settled.
STEPS = 24  # The same for one object against them.
_SURE = 3  # Standard errors by which the trial's gain must exceed zero.
_EXACT = 1e-12  # A squared stress that is all rounding.


class Trial(NamedTuple):
    """Pairs of objects on which a refinement is judged."""

    rows: Array
    left: Array
    right: Array
    D: Array
    mass: Array
    """How many objects each row stands for."""
    n_drawn: int
    """How many of the rows, at the start, were drawn at random."""


def trial_of_sample(sample: Sample, distances: Array, n: int) -> Trial:
    """Return the trial on the sample that chose the pivots, whose distances are paid for."""
    m = len(sample.rows)
    drawn = m - sample.n_outliers
    mass = np.where(np.arange(m) < drawn, 1, sample.weight) * (n / drawn)
    return Trial(sample.rows, *np.triu_indices(m, 1), distances, mass, drawn)


def fresh_trial(take: Callable[[Array], Space], n: int, k: int, rng: np.random.Generator) -> Trial:
    """Return a trial on random pairs of n objects, of which there are two or more."""
    rows = uniform_sample(n, _TRIAL_OBJECTS, rng)
    m, budget = len(rows), min(_TRIAL_PAIRS, _SPARE * k * n)
    left, right, D, _, _ = some_lengths(take(rows), np.zeros((m, 1)), None, budget, rng)
    return Trial(rows, left, right, D, np.full(m, n / m), m)


def refined(D: Array, places: Array, refinement: Refinement) -> Array:
    """Return coordinates from distances to the pivots; ``places`` are the axes' own."""
    unit = places[1, 0]
    D = D / unit
    pairs = Pairs(np.ascontiguousarray(D.T), np.ones(D.T.shape))
    Y = majorise(Stress(), pairs, refinement["places"], coordinates(D, places / unit), STEPS)[0]
    return Y * (refinement["scale"] * unit)


def _surely_positive(gains: Array, trial: Trial, n: int) -> bool:
    """Say whether the pairs' gains would add up to more than zero in any other trial too."""
    m, drawn = len(trial.rows), trial.n_drawn
    by_object = np.bincount(trial.left, gains, m) + np.bincount(trial.right, gains, m)
    unseen = 1 - drawn / n if len(gains) == count_pairs(m) else 1
    return bool(gains.sum() > _SURE * by_object[:drawn].std() * np.sqrt(drawn * unseen))


def learn_refinement(axes: Axes, trial: Trial, known: Array, n: int) -> Refinement | None:
    """Return the refinement of some axes, or None unless it surely lowers the stress.

    ``known`` holds the distances to the pivots: of the trial's rows, and then their own.
    """
    places, m = axes["places"], len(trial.rows)
    unit = places[1, 0]
    pairs = Pairs(known[m:] / unit, np.ones(known[m:].shape))
    pivots = coordinates(pairs.distances, places / unit)
    for _ in range(_PIVOT_STEPS):
        pivots = majorise(Stress(), pairs, pivots, pivots, 1)[0]

    before = coordinates(known, places) / unit
    after = refined(known, places, {"places": pivots, "scale": 1.0}) / unit
    D, w = trial.D / unit, trial.mass[trial.left] * trial.mass[trial.right]
    old, new = (np.linalg.norm(Y[trial.left] - Y[trial.right], axis=1) for Y in (before, after))
    # The pivots' pairs are few, but they are the longest, and stand for any other outliers'.
    far, far_w = known[:m].ravel() / unit, np.repeat(trial.mass, len(pivots))
    far_w *= len(D) / count_pairs(m)
    far_old, far_new = (cdist(Y[:m], Y[m:]).ravel() for Y in (before, after))
    scale = (w @ (new * D) + far_w @ (far_new * far)) / (w @ new**2 + far_w @ far_new**2 or 1.0)
    gains = w * ((old - D) ** 2 - (scale * new - D) ** 2)
    far_gain = far_w @ ((far_old - far) ** 2 - (scale * far_new - far) ** 2)
    pays = gains.sum() + min(far_gain, 0) > _EXACT * (w @ D**2)
    if pays and _surely_positive(gains, trial, n):
        return {"places": pivots, "scale": float(scale)}
    return None
