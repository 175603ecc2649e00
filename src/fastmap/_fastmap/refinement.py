"""Lowering FastMap's stress with arithmetic, and no further distance for a new object.

The cosine law trusts two distances for each axis to be Euclidean. Here the pivots are
laid out by least stress, and an object then moves to suit its distances to all of them.
The result is kept only if it lowers the stress of some validation pairs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .._losses import Stress
from .._losses.majorisation import majorise
from .._losses.pairs import Pairs
from .._losses.samples import some_lengths
from .._runtime.rounding import nonzero_scale
from .._runtime.sampling import uniform_sample
from .._runtime.types import Array
from .._spaces.base import Space, count_pairs
from .axes import Axes, Refinement
from .coordinates import coordinates
from .outliers import Sample

OBJECT_STEPS = 24
"""The steps of majorisation after which an object has all but settled against the pivots."""
_PIVOT_STEPS = 200  # The same for the pivots among themselves.
_VALIDATION_OBJECTS = 512  # Drawn to judge a refinement, where no sample has been measured.
_VALIDATION_PAIRS = 8192  # Among those. They tell two maps' stresses apart to about a percent.
_SPARE_DISTANCES = 2  # For each object and axis: what four rounds leave of the budget of eleven.
_STANDARD_ERRORS = 3  # By which the gain must exceed zero.
_NEGLIGIBLE_GAIN = 1e-12  # In squared stress. A gain so small is all rounding.


class Validation(NamedTuple):
    """The pairs, among m objects, on which a refinement is judged."""

    rows: Array
    """The objects, of shape (m,)."""
    left: Array
    """Each pair's first object, as a position in ``rows``."""
    right: Array
    """Each pair's second object."""
    distances: Array
    """Each pair's true distance."""
    mass: Array
    """How many objects each of the m stands for."""
    n_random: int
    """How many of them, at the start, were drawn at random."""


def validation_on_sample(sample: Sample, distances: Array, n: int) -> Validation:
    """Return all pairs of the sample that chose the pivots, whose distances are paid for."""
    m = len(sample.rows)
    n_random = m - sample.n_outliers
    mass = np.full(m, n / n_random)
    mass[n_random:] *= sample.outlier_weight
    left, right = np.triu_indices(m, 1)
    return Validation(sample.rows, left, right, distances, mass, n_random)


def draw_validation(
    take: Callable[[Array], Space], n: int, n_components: int, rng: np.random.Generator
) -> Validation:
    """Return random pairs of two or more objects. ``take`` gives the space of some rows."""
    rows = uniform_sample(n, _VALIDATION_OBJECTS, rng)
    m = len(rows)
    max_pairs = min(_VALIDATION_PAIRS, _SPARE_DISTANCES * n_components * n)
    no_layout = np.zeros((m, 1))
    left, right, distances, _, _ = some_lengths(take(rows), no_layout, None, max_pairs, rng)
    return Validation(rows, left, right, distances, np.full(m, n / m), m)


def refined(D: Array, places: Array, refinement: Refinement) -> Array:
    """Return the coordinates, of shape (n, k), of objects at distances D from the pivots.

    D has shape (n, 2k), and ``places`` are those of the plain `Axes`.
    """
    unit = places[1, 0]
    D = D / unit
    pairs = Pairs(np.ascontiguousarray(D.T), np.ones(D.T.shape))
    start = coordinates(D, places / unit)
    Y, _ = majorise(Stress(), pairs, refinement["places"], start, OBJECT_STEPS)
    return Y * (refinement["scale"] * unit)


def _lay_out_pivots(D: Array, places: Array) -> Array:
    """Return the pivots' places of least stress, given the distances D among them."""
    pairs = Pairs(D, np.ones(D.shape))
    Y = coordinates(D, places)
    for _ in range(_PIVOT_STEPS):
        Y, _ = majorise(Stress(), pairs, Y, Y, 1)
    return Y


class _Comparison(NamedTuple):
    """Some weighted pairs, with their true distances and those on the two maps."""

    weights: Array
    true: Array
    plain: Array
    refined: Array

    def gains(self, scale: float) -> Array:
        """Return each pair's fall in squared error, if the refined map is so scaled."""
        plain_error = (self.plain - self.true) ** 2
        refined_error = (scale * self.refined - self.true) ** 2
        return self.weights * (plain_error - refined_error)


def _best_scale(*comparisons: _Comparison) -> float:
    """Return the factor by which the refined map fits the true distances best."""
    products = sum(pairs.weights @ (pairs.refined * pairs.true) for pairs in comparisons)
    squares = sum(pairs.weights @ pairs.refined**2 for pairs in comparisons)
    return float(products / nonzero_scale(squares))


def _is_significant(gains: Array, validation: Validation, n: int) -> bool:
    """Say whether the gains would add up to more than zero on other validation pairs too."""
    m = len(validation.rows)
    n_random = validation.n_random
    by_object = np.bincount(validation.left, gains, m) + np.bincount(validation.right, gains, m)
    has_all_pairs = len(gains) == count_pairs(m)
    unseen_share = 1 - n_random / n if has_all_pairs else 1
    spread = by_object[:n_random].std()
    return bool(gains.sum() > _STANDARD_ERRORS * spread * np.sqrt(n_random * unseen_share))


def learn_refinement(
    axes: Axes, validation: Validation, to_pivots: Array, n: int
) -> Refinement | None:
    """Return the refinement of the axes of n objects, or None unless it surely lowers the stress.

    ``to_pivots`` has shape (m + 2k, 2k). It holds the distances to the pivots from the m
    validation objects, and then from the pivots themselves.
    """
    places = axes["places"]
    unit = places[1, 0]
    m = len(validation.rows)
    pivot_places = _lay_out_pivots(to_pivots[m:] / unit, places / unit)
    Y_plain = coordinates(to_pivots, places) / unit
    Y_refined = refined(to_pivots, places, {"places": pivot_places, "scale": 1.0}) / unit

    left = validation.left
    right = validation.right
    among_objects = _Comparison(
        weights=validation.mass[left] * validation.mass[right],
        true=validation.distances / unit,
        plain=np.linalg.norm(Y_plain[left] - Y_plain[right], axis=1),
        refined=np.linalg.norm(Y_refined[left] - Y_refined[right], axis=1),
    )
    # The pivots' pairs are few, but they are the longest, and stand for any other outliers'.
    share_of_pairs = len(left) / count_pairs(m)
    with_pivots = _Comparison(
        weights=np.repeat(validation.mass, len(places)) * share_of_pairs,
        true=to_pivots[:m].ravel() / unit,
        plain=cdist(Y_plain[:m], Y_plain[m:]).ravel(),
        refined=cdist(Y_refined[:m], Y_refined[m:]).ravel(),
    )

    scale = _best_scale(among_objects, with_pivots)
    gains = among_objects.gains(scale)
    harm_to_pivots = max(-with_pivots.gains(scale).sum(), 0)
    negligible = _NEGLIGIBLE_GAIN * (among_objects.weights @ among_objects.true**2)
    if gains.sum() - harm_to_pivots > negligible and _is_significant(gains, validation, n):
        return {"places": pivot_places, "scale": scale}
    return None
