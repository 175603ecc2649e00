"""One stress problem, in the form that the solvers share."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._losses.base import Loss
from .._losses.pairs import Pairs
from .._losses.samples import known_weights
from .._runtime.overflow import overflow_error
from .._runtime.rounding import argmin_with_ties
from .._runtime.types import Array, DType
from .._spaces.base import Space
from .._spaces.tables import TableSpace
from .gaps.completion import complete_space
from .plan import working_dtype

_CENTRE_PROBES = 16  # Objects from which the centre is chosen: enough that it is no outlier.
_MAX_UNIT_GROWTH = 1e9  # In a larger unit, float32 would lose the squares of the usual distances.
_SURVEYED_PAIRS = 512  # Enough for rough quantiles of the distances.
_SHORT_QUANTILE = 20  # A distance is short if it is in the lowest of so many parts.
_LOST_IN_FLOAT32 = 1e-7  # A distance so much below the short ones is zero to the solvers.
# A weight of 1 / D makes near duplicates a hazard, so a loss that favours near pairs merges
# objects for the descent from this share of a short distance on.
_NEAR_DUPLICATE = 1e-3
# At the floor, one pair weighs about as much as all of an object's others. These limit how
# many usual pairs that is, so that small maps stay faithful and large ones well conditioned.
_MIN_PAIRS_OUTWEIGHED = 100
_MAX_PAIRS_OUTWEIGHED = 10_000
LOWEST_FLOOR = 1e-12
"""In units. Weights any more unequal would drown the other pairs in rounding."""


def importance(mass: Array, eccentricity: Array) -> Array:
    """Return how often to sample each object, with mean 1.

    Half goes by mass. The rest goes to outliers, whose few pairs hold
    most of the loss when the data has heavy tails. Both arrays have shape (n_objects,).
    """
    by_mass = mass / mass.mean()
    by_distance = mass * eccentricity**2
    if by_distance.any():
        by_distance = by_distance / by_distance.mean()
    return (by_mass + by_distance) / 2


@dataclass(frozen=True)
class Problem:
    """Objects to lay out. The pair i, j weighs mass[i] * mass[j] * weights[i, j]."""

    space: Space
    loss: Loss
    """The loss, with its floor in multiples of `unit`."""
    weights: Space | None
    mass: Array
    """How many objects each stands for, of shape (n_objects,)."""
    eccentricity: Array
    """How far each object is from the bulk of the others, of shape (n_objects,)."""
    unit: float
    """The length in which the solvers count, so that no result depends on units."""
    weight_unit: float = 1.0
    """The largest weight, by which the solvers divide all of them."""
    is_fixed: Array | None = None
    """Which objects keep the places that the start gives them, of shape (n_objects,)."""

    @property
    def weighted(self) -> bool:
        """Say whether pairs have weights of their own, if only 0 for missing ones."""
        return self.weights is not None or self.space.has_missing

    @property
    def dtype(self) -> DType:
        """Return the float type to start in; float32 pays only for many objects."""
        return working_dtype(self.space.n)

    def take(self, rows: Array, mass: Array) -> "Problem":
        """Return the unweighted problem of some objects, each standing for ``mass`` of them."""
        return replace(
            self,
            space=self.space.take(rows),
            mass=mass,
            eccentricity=self.eccentricity[rows],
            is_fixed=None if self.is_fixed is None else self.is_fixed[rows],
        )

    def looked_up(self, table: Array) -> "Problem":
        """Return this problem with its distances in a table, which is in multiples of `unit`."""
        return replace(
            self, space=TableSpace(table), eccentricity=self.eccentricity / self.unit, unit=1.0
        )

    def tabled(self, dtype: DType = np.float64) -> "Problem":
        """Return this problem of a few objects with its distances in a square table."""
        one_batch = np.arange(self.space.n)[np.newaxis]
        return self.looked_up(self.space.squares(one_batch, self.unit, dtype)[0])

    def importance(self) -> Array:
        """Return how often to sample each object."""
        return importance(self.mass, self.eccentricity / self.unit)

    def condensed(self, dtype: DType) -> Pairs:
        """Return the distances and weights of all pairs, in the order of ``pdist``."""
        D = self.space.condensed(self.unit, dtype)
        W = None
        if self.weights is not None:
            W = self.weights.condensed(self.weight_unit, dtype)
        return Pairs(D, known_weights(D, W, self.space.has_missing))

    def against(self, anchors: Array, mass: Array, rows: Array) -> Pairs:
        """Return the pairs of some anchors with some objects, of shape (n_anchors, n_rows).

        ``anchors`` are sorted row numbers, and ``mass`` is theirs. An object's pair with
        itself has weight zero.
        """
        distances_of = self.space.distances_to(self.space.items(rows), self.unit, self.dtype)
        D = distances_of(anchors)
        W = np.repeat(mass.astype(self.dtype)[:, np.newaxis], len(rows), axis=1)
        positions = np.minimum(np.searchsorted(anchors, rows), len(anchors) - 1)
        are_anchors = np.flatnonzero(anchors[positions] == rows)
        W[positions[are_anchors], are_anchors] = 0
        if self.weights is not None:
            W *= self.weights.distances_to(rows, self.weight_unit, self.dtype)(anchors)
        if self.weighted:
            return Pairs(D, known_weights(D, W, self.space.has_missing))
        return Pairs(D, W)

    def squares(self, members: Array) -> Pairs:
        """Return the pairs within each batch, of shape (n_batches, batch_size, batch_size).

        ``members`` holds row numbers, of shape (n_batches, batch_size).
        """
        D = self.space.squares(members, self.unit, self.dtype)
        W = None
        if self.weights is not None:
            W = self.weights.squares(members, self.weight_unit, self.dtype)
        return Pairs(D, known_weights(D, W, self.space.has_missing))


class Radii(NamedTuple):
    """How close two objects must be to count as one."""

    duplicate: float
    """Within this, they differ by rounding alone, and share a place."""
    merge: float
    """Within this, they descend as one, and are parted afterwards."""


def distances_from_centre(space: Space, rng: np.random.Generator) -> Array:
    """Return each object's distance from the most central of a few, of shape (n_objects,)."""
    probes = rng.choice(space.n, min(space.n, _CENTRE_PROBES), replace=False)
    summed_distances = space.between(probes, space.items(probes)).sum(axis=1)
    centre = probes[[argmin_with_ties(summed_distances)]]
    return space.to(space.items(centre))[:, 0]


def _sample_distances(space: Space, eccentricity: Array, rng: np.random.Generator) -> Array:
    """Return some distances that show how long the others are."""
    left, right = rng.integers(space.n, size=(2, min(space.n, _SURVEYED_PAIRS)))
    step = 1 + space.n // _SURVEYED_PAIRS
    return np.concatenate([space.paired(left, right), eccentricity[::step]])


def _choose_unit(eccentricity: Array, distances: Array, longest: float) -> float:
    """Return about the longest distance, or zero if all objects are in one place."""
    unit = float(max(eccentricity.max(), distances.max()))
    if longest > 2 * unit:
        # The triangle inequality is broken, so the centre did not show how far apart some are.
        unit = min(longest, _MAX_UNIT_GROWTH * unit) if unit > 0 else longest
    if not np.isfinite(unit):
        raise overflow_error()
    return unit


def _choose_floor(loss: Loss, usual_distance: float, n_objects: int) -> float:
    """Return the distance below which a pair's weight stops growing."""
    n_outweighed = np.clip(n_objects, _MIN_PAIRS_OUTWEIGHED, _MAX_PAIRS_OUTWEIGHED)
    floor = usual_distance / n_outweighed ** (1 / max(loss.weight_power, 1))
    return float(max(floor, LOWEST_FLOOR))


def _largest_weight(weights: Space | None) -> float:
    if weights is None:
        return 1.0
    values = weights.known_pairs().data if weights.table is None else weights.table
    return float(values.max()) if values.any() else 1.0


def make_problem(
    space: Space, loss: Loss, weights: Space | None, rng: np.random.Generator
) -> tuple[Problem, Space, Radii]:
    """Return the problem, a space without missing pairs to start from, and the radii."""
    complete = space
    if weights is None and not space.has_missing:
        eccentricity = distances_from_centre(space, rng)
        distances = _sample_distances(space, eccentricity, rng)
    else:
        complete, eccentricity = complete_space(space, weights, rng)
        distances = eccentricity

    # The longest distance may have no weight, and must then influence nothing.
    longest = space.longest if weights is None else 0.0
    unit = _choose_unit(eccentricity, distances, longest)
    distances = np.sort(distances[distances > space.resolution])
    short_distance = 0.0
    usual_distance = unit
    if len(distances):
        short_distance = distances[len(distances) // _SHORT_QUANTILE]
        usual_distance = distances[len(distances) // 2]
    if unit == 0:
        unit = 1.0

    duplicate_radius = max(float(_LOST_IN_FLOAT32 * short_distance), space.resolution)
    merge_radius = duplicate_radius
    if loss.favours_near:
        near = max(_NEAR_DUPLICATE * short_distance, _LOST_IN_FLOAT32 * usual_distance)
        merge_radius = max(float(near), duplicate_radius)
    problem = Problem(
        space=space,
        loss=loss._replace(floor=_choose_floor(loss, usual_distance / unit, space.n)),
        weights=weights,
        mass=np.ones(space.n),
        eccentricity=eccentricity,
        unit=unit,
        weight_unit=_largest_weight(weights),
    )
    return problem, complete, Radii(duplicate_radius, merge_radius)
