"""The stress that a fit reports."""

import numpy as np

from .._losses.measures import Measure, affordable_pairs, fitted_stress
from .._losses.ranking import kruskal_stress, stress_of
from .._losses.strata import estimating_lengths
from .._runtime.types import Array
from .._spaces.base import Space, count_pairs
from .settings import Settings


def measure_stress(
    space: Space,
    Y: Array,
    settings: Settings,
    weights: Space | None,
    rng: np.random.Generator,
    may_estimate: bool,
) -> tuple[float, bool]:
    """Return the stress of the layout Y, and whether it is an estimate from some of the pairs."""
    if settings.metric_mds:
        if may_estimate:
            return fitted_stress(space, Y, settings.loss, weights, rng)
        return Measure(space, Y, settings.loss, weights).over_all_pairs().value(), False
    if not may_estimate or affordable_pairs(space) >= count_pairs(space.n):
        return kruskal_stress(space, Y, weights), False
    pairs = estimating_lengths(space, Y, weights, affordable_pairs(space), rng)
    return stress_of(pairs.D, pairs.d, pairs.W), True
