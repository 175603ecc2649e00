"""Distances of which only some are known: connectivity, and filling in the rest."""

import numpy as np

from ..._runtime.jit import jit
from ..._runtime.threads import chunk_slices
from ..._runtime.types import Array, DType, Rows
from ..._spaces.base import DistancesTo, Items, Space, rescale, row_numbers
from ..._spaces.cost import BLOCK, Cost

_SHORTER = 1e-3  # A start needs no finer paths, so smaller gains earn no further sweep.


class KnownPairs:
    """The pairs of a space that are not missing and have a weight above zero."""

    def __init__(self, space: Space, weights: Space | None) -> None:
        self.n, self._weights = space.n, weights
        self._distances = space.distances_to(space.items(slice(None)))

    def rows(self, rows: Array) -> Array:
        """Return distances to every object: infinite if unknown, or to itself."""
        D = self._distances(rows)
        D[np.isnan(D)] = np.inf
        if self._weights is not None:
            D[self._weights.between(rows, np.arange(self.n)) == 0] = np.inf
        D[np.arange(len(rows)), rows] = np.inf
        return D

    def survey(self) -> tuple[Array, bool]:
        """Return each object's mean known distance, and whether all pairs are known.

        Raises ValueError unless known pairs link all the objects.
        """
        n = self.n
        means, counts = np.zeros(n), np.zeros(n, np.intp)
        group = np.full(n, -1)
        while (group < 0).any():
            seed = int(group.argmin())
            group[seed], frontier = seed, np.array([seed])
            while len(frontier):
                reached = np.zeros(n, bool)
                for part in chunk_slices(len(frontier), BLOCK // n):
                    rows = frontier[part]
                    D = self.rows(rows)
                    known = np.isfinite(D)
                    counts[rows] = known.sum(axis=1)
                    means[rows] = D.sum(axis=1, where=known) / np.maximum(counts[rows], 1)
                    reached |= known.any(axis=0)
                frontier = np.flatnonzero(reached & (group < 0))
                group[frontier] = seed
        if n > 1 and not counts.all():
            raise ValueError(
                f"Object {counts.argmin()} has no known pair: all its distances are "
                "missing or have weight 0, so it cannot be placed. Drop it or add a pair."
            )
        if group.any():
            raise ValueError(
                f"The known pairs fall into {len(np.unique(group))} separate groups: no "
                f"chain of them connects objects 0 and {(group > 0).argmax()}. Fit the "
                "groups one by one, or add pairs between them."
            )
        return means, bool((counts == n - 1).all())


@jit
def _shorten(D: Array, rows: Array, paths: Array) -> bool:
    """Relax the known edges of some objects; say whether a path got shorter."""
    changed = False
    for t in range(len(rows)):
        i = rows[t]
        for j in range(D.shape[1]):
            if D[t, j] < np.inf:
                for source in range(paths.shape[1]):
                    around = paths[j, source] + D[t, j]
                    changed |= around < paths[i, source] * (1 - _SHORTER)
                    paths[i, source] = min(around, paths[i, source])
    return changed


class CompletedSpace(Space):
    """Known distances, with shortest paths through them in place of the others.

    The paths come from sweeps over the rows, which need no second copy of the
    table, as a graph library would.
    """

    threaded = False
    cost = Cost(by_source=True)

    def __init__(self, known: KnownPairs) -> None:
        self.n, self._known, self._ids = known.n, known, np.arange(known.n)

    def items(self, rows: Rows) -> Array:
        return self._ids[rows]

    def take(self, rows: Array) -> "CompletedSpace":
        part = self._copy()
        part._ids, part.n = self._ids[rows], len(rows)
        return part

    def between(self, rows: Rows, items: Items) -> Array:
        return self.distances_to(items)(rows)

    def distances_to(
        self, items: Items, unit: float = 1.0, dtype: DType = np.float64
    ) -> DistancesTo:
        n = self._known.n
        direct = np.ascontiguousarray(self._known.rows(items).T)
        direct[items, np.arange(len(items))] = 0
        paths, sweep = (
            direct.copy(),
            [row_numbers(part, n) for part in chunk_slices(n, BLOCK // n)],
        )
        while sum(_shorten(self._known.rows(rows), rows, paths) for rows in sweep):
            sweep = [rows[::-1].copy() for rows in sweep[::-1]]
        filled = rescale(np.where(np.isfinite(direct), direct, paths), unit, dtype)
        return lambda rows: filled[self._ids[rows]]
