"""One stress problem, in the form that the solvers share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._losses.measures import known_weights
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.rows.base import refuse_overflow
from .._spaces.tables import TableSpace
from .missing import CompletedSpace, KnownPairs
from .solvers import kernels

_PROBES = 16


@dataclass(frozen=True)
class Problem:
    """Objects to lay out. The pair i, j weighs mass[i] * mass[j] * weights[i, j]."""

    space: Space
    loss: str
    """"stress", "sstress" or "sammon"."""
    weights: Space | None
    mass: Array
    """How many objects each stands for."""
    remoteness: Array
    """How far each object is from the bulk of the others."""
    unit: float
    """The length in which the solvers count, so that no result depends on units."""
    floor: float
    """The distance, in units, below which Sammon's weight 1 / D stops growing."""
    weight_unit: float = 1.0

    @property
    def weighted(self) -> bool:
        """Say whether pairs have weights of their own, if only 0 for missing ones."""
        return self.weights is not None or self.space.has_missing

    @property
    def dtype(self) -> Any:
        """Return the float type to start in; float32 pays only for many objects."""
        return np.float64 if self.space.n <= 256 else np.float32

    def variant(self, n_components: int) -> tuple[Any, Any, Any]:
        """Return the kernels' last arguments."""
        return kernels.variant(self.loss, self.floor, n_components)

    def take(self, rows: Array, mass: Array) -> "Problem":
        """Return the unweighted problem of some objects, which stand for the rest."""
        space, remoteness = self.space.take(rows), self.remoteness[rows]
        return replace(self, space=space, mass=mass, remoteness=remoteness)

    def importance(self) -> Array:
        """Return how often to sample each object, with mean 1.

        Half goes by mass. The rest goes to remote objects, whose few pairs hold
        most of the loss when the data has heavy tails.
        """
        reach = self.mass * (self.remoteness / self.unit) ** 2
        return (self.mass / self.mass.mean() + reach / (reach.mean() or 1.0)) / 2

    def condensed(self, dtype: Any) -> tuple[Array, Array | None]:
        """Return the distances and weights of all pairs."""
        D = self.space.condensed(self.unit, dtype)
        W = None if self.weights is None else self.weights.condensed(self.weight_unit, dtype)
        return D, known_weights(D, W, self.space.has_missing)

    def squares(self, members: Array) -> tuple[Array, Array | None]:
        """Return the distances and weights within each row of ``members``."""
        D, W = self.space.squares(members, self.unit, self.dtype), None
        if self.weights is not None:
            W = self.weights.squares(members, self.weight_unit, self.dtype)
        return D, known_weights(D, W, self.space.has_missing)


def _from_centre(space: Space, rng: np.random.Generator) -> Array:
    """Return each object's distance from the most central of a few."""
    few = rng.choice(space.n, min(space.n, _PROBES), replace=False)
    items = space.items(few)
    sums = space.between(few, items).sum(axis=1)
    centre = int(np.round(sums / (sums.max() or 1.0), 6).argmin())
    return space.to(space.items(few[[centre]]))[:, 0]


def pose(
    space: Space, loss: str, weights: TableSpace | None, rng: np.random.Generator
) -> tuple[Problem, Space, float]:
    """Return the problem, a complete space to start from, and the distance of twins."""
    complete, weight_unit = space, 1.0
    if weights is None and not space.has_missing:
        remoteness = _from_centre(space, rng)
        left, right = rng.integers(space.n, size=(2, min(space.n, 512)))
        lengths = np.r_[space.paired(left, right), remoteness[:: 1 + space.n // 512]]
    else:
        known = KnownPairs(space, weights)
        remoteness, all_known = known.survey()
        lengths = remoteness
        complete = space if all_known else CompletedSpace(known)
        if weights is not None:
            weight_unit = float(weights.table.max(initial=0)) or 1.0
    unit = float(max(remoteness.max(), lengths.max()))
    if unit == 0 and isinstance(space, TableSpace) and not space.has_missing:
        unit = float(space.table.max(initial=0))  # Zeros need not chain in a table.
    if not np.isfinite(unit):
        raise refuse_overflow()
    lengths = np.sort(lengths[lengths > space.resolution])
    short, usual = lengths[[len(lengths) // 20, len(lengths) // 2]] if len(lengths) else (0, unit)
    # Sammon's weight 1 / D makes near twins a hazard, so there they count as twins.
    near = max(1e-3 * short, 1e-7 * usual) if loss == "sammon" else 1e-7 * short
    unit = unit or 1.0
    # At the floor, one pair weighs about as much as all of an object's others.
    floor = float(max(usual / unit / np.clip(space.n, 100, 10_000), 1e-12))
    problem = Problem(space, loss, weights, np.ones(space.n), remoteness, unit, floor, weight_unit)
    return problem, complete, max(float(near), space.resolution)
