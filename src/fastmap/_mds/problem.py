"""One stress problem, in the form that the solvers share."""

from dataclasses import dataclass, replace

import numpy as np

from .._losses.base import Loss
from .._losses.pairs import Pairs
from .._losses.samples import known_weights
from .._runtime.overflow import overflow_error
from .._runtime.rounding import argmin_with_ties
from .._runtime.types import Array, DType
from .._spaces.base import Space
from .._spaces.tables import TableSpace
from .gaps.completion import CompletedSpace, KnownPairs

_PROBES = 16  # Objects from which the centre is chosen: enough that it is no outlier.
_SURVEYED_PAIRS = 512  # Enough for rough quantiles of the distances.
_DOUBLE_OBJECTS = 256  # Up to here float64 costs no more than float32.
# A distance is zero if float32 loses it beside the short ones (the lowest twentieth).
_SHORT, _LOST = 20, 1e-7
# A weight of 1 / D makes near duplicates a hazard, so then they count as duplicates.
_NEAR = 1e-3
# At the floor, one pair weighs about as much as all of an object's others, within these.
_FLOOR_PAIRS = 100, 10_000
LOWEST_FLOOR = 1e-12
"""In units. Weights any more unequal would drown the other pairs in rounding."""


def importance(mass: Array, eccentricity: Array) -> Array:
    """Return how often to sample each object, with mean 1.

    Half goes by mass. The rest goes to outliers, whose few pairs hold
    most of the loss when the data has heavy tails.
    """
    reach = mass * eccentricity**2
    return (mass / mass.mean() + reach / (reach.mean() or 1.0)) / 2


@dataclass(frozen=True)
class Problem:
    """Objects to lay out. The pair i, j weighs mass[i] * mass[j] * weights[i, j]."""

    space: Space
    loss: Loss
    """Its floor is in units."""
    weights: Space | None
    mass: Array
    """How many objects each stands for."""
    eccentricity: Array
    """How far each object is from the bulk of the others."""
    unit: float
    """The length in which the solvers count, so that no result depends on units."""
    weight_unit: float = 1.0

    @property
    def weighted(self) -> bool:
        """Say whether pairs have weights of their own, if only 0 for missing ones."""
        return self.weights is not None or self.space.has_missing

    @property
    def dtype(self) -> DType:
        """Return the float type to start in; float32 pays only for many objects."""
        return np.float64 if self.space.n <= _DOUBLE_OBJECTS else np.float32

    def take(self, rows: Array, mass: Array) -> "Problem":
        """Return the unweighted problem of some objects, which stand for the rest."""
        space, eccentricity = self.space.take(rows), self.eccentricity[rows]
        return replace(self, space=space, mass=mass, eccentricity=eccentricity)

    def looked_up(self, table: Array) -> "Problem":
        """Return this problem with its distances in a table, which is in its unit."""
        space, eccentricity = TableSpace(table), self.eccentricity / self.unit
        return replace(self, space=space, eccentricity=eccentricity, unit=1.0)

    def tabled(self, dtype: DType = np.float64) -> "Problem":
        """Return this problem of a few objects with its distances in a square table."""
        return self.looked_up(
            self.space.squares(np.arange(self.space.n)[None], self.unit, dtype)[0]
        )

    def importance(self) -> Array:
        """Return how often to sample each object."""
        return importance(self.mass, self.eccentricity / self.unit)

    def condensed(self, dtype: DType) -> Pairs:
        """Return the distances and weights of all pairs."""
        D = self.space.condensed(self.unit, dtype)
        W = None if self.weights is None else self.weights.condensed(self.weight_unit, dtype)
        return Pairs(D, known_weights(D, W, self.space.has_missing))

    def against(self, anchors: Array, mass: Array, rows: Array) -> Pairs:
        """Return the pairs of sorted anchors of a given mass, one a row, with some objects."""
        D = self.space.distances_to(self.space.items(rows), self.unit, self.dtype)(anchors)
        W = np.repeat(mass.astype(self.dtype)[:, None], len(rows), axis=1)
        at = np.minimum(np.searchsorted(anchors, rows), len(anchors) - 1)
        itself = np.flatnonzero(anchors[at] == rows)
        W[at[itself], itself] = 0
        if self.weights is not None:
            W *= self.weights.distances_to(rows, self.weight_unit, self.dtype)(anchors)
        return Pairs(D, known_weights(D, W, self.space.has_missing) if self.weighted else W)

    def squares(self, members: Array) -> Pairs:
        """Return the distances and weights within each row of ``members``."""
        D, W = self.space.squares(members, self.unit, self.dtype), None
        if self.weights is not None:
            W = self.weights.squares(members, self.weight_unit, self.dtype)
        return Pairs(D, known_weights(D, W, self.space.has_missing))


def distances_from_centre(space: Space, rng: np.random.Generator) -> Array:
    """Return each object's distance from the most central of a few."""
    few = rng.choice(space.n, min(space.n, _PROBES), replace=False)
    items = space.items(few)
    sums = space.between(few, items).sum(axis=1)
    centre = int(argmin_with_ties(sums))
    return space.to(space.items(few[[centre]]))[:, 0]


def make_problem(
    space: Space, loss: Loss, weights: TableSpace | None, rng: np.random.Generator
) -> tuple[Problem, Space, float]:
    """Return the problem, a complete space to start from, and the distance of duplicates."""
    complete, weight_unit = space, 1.0
    if weights is None and not space.has_missing:
        eccentricity = distances_from_centre(space, rng)
        left, right = rng.integers(space.n, size=(2, min(space.n, _SURVEYED_PAIRS)))
        lengths = np.r_[space.paired(left, right), eccentricity[:: 1 + space.n // _SURVEYED_PAIRS]]
    else:
        known = KnownPairs(space, weights)
        eccentricity, all_known = known.survey()
        lengths = eccentricity
        complete = space if all_known else CompletedSpace(known)
        if weights is not None:
            weight_unit = float(weights.table.max(initial=0)) or 1.0
    unit = float(max(eccentricity.max(), lengths.max()))
    if unit == 0 and space.table is not None and not space.has_missing:
        unit = float(space.table.max(initial=0))  # Zeros need not chain in a table.
    if not np.isfinite(unit):
        raise overflow_error()
    lengths = np.sort(lengths[lengths > space.resolution])
    short, usual = (
        lengths[[len(lengths) // _SHORT, len(lengths) // 2]] if len(lengths) else (0, unit)
    )
    near = max(_NEAR * short, _LOST * usual) if loss.favours_near else _LOST * short
    unit = unit or 1.0
    outweighs = np.clip(space.n, *_FLOOR_PAIRS)
    floor = float(max(usual / unit / outweighs ** (1 / max(loss.weight_power, 1)), LOWEST_FLOOR))
    mass = np.ones(space.n)
    problem = Problem(
        space, loss._replace(floor=floor), weights, mass, eccentricity, unit, weight_unit
    )
    return problem, complete, max(float(near), space.resolution)
