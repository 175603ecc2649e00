"""k-means++ seeds: objects that are spread over a space, under any distance."""

from typing import NamedTuple

import numpy as np

from .._runtime.rounding import TIE, ceil_div
from .._runtime.types import Array
from .._spaces.base import Space

_N_WITNESSES = 16  # Objects that differ hardly ever agree on so many distances.
_WITNESS_ROUNDING = 1e-5  # The share by which the distances of duplicates may differ.
_RESOLUTIONS_APART = 4  # Beyond that share, they may differ by so many times the resolution.
_MAX_PROPOSED = 128  # With more, the distances among them would outweigh the calls saved.
_CHUNKS_PER_BLOCK = 2  # A round has few distances, so smaller chunks give each thread some.


class Seeds(NamedTuple):
    """Some distinct objects of a space."""

    rows: Array
    """Their rows in the space, of shape (n_seeds,)."""
    labels: Array
    """The position in ``rows`` of each object's nearest seed, of shape (n_objects,)."""
    distances: Array | None
    """From the objects to the seeds, of shape (n_objects, n_seeds), if they were asked for."""


class _Witnesses:
    """Tells duplicates from objects that are merely at distance zero.

    Without the triangle inequality those may differ: under Yule's distance an empty row is at
    zero from all others, and would seem to stand for them all.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        rows = np.arange(0, space.n, ceil_div(space.n, _N_WITNESSES))
        self._distances_of = space.distances_to(space.items(rows))
        self._distances = np.empty((space.n, len(rows)))
        self._is_measured = np.zeros(space.n, bool)

    def _distances_to_witnesses(self, rows: Array) -> Array:
        new = np.unique(rows[~self._is_measured[rows]])
        if len(new):
            self._distances[new] = self._distances_of(new)
            self._is_measured[new] = True
        return self._distances[rows]

    def replace_false_zeros(self, D: Array, rows: Array, columns: Array) -> None:
        """Put objects at distance zero as far apart as the triangle inequality would.

        D holds the distances from the objects ``rows`` to the objects ``columns``.
        """
        resolution = self._space.resolution
        i, j = np.divmod(np.flatnonzero(resolution >= D), len(columns))
        is_pair = rows[i] != columns[j]
        i = i[is_pair]
        j = j[is_pair]
        ours = self._distances_to_witnesses(rows[i])
        gaps = np.abs(ours - self._distances_to_witnesses(columns[j])).max(axis=1)
        rounding = _WITNESS_ROUNDING * ours.max(axis=1) + _RESOLUTIONS_APART * resolution
        D[i, j] = np.where(gaps > rounding, gaps, 0)


def _draw_seeds(space: Space, gaps: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw at most ``count`` more seeds, given each object's distance from those so far.

    All are proposed by the present chances. Each is then kept with the share of its chance that
    the earlier ones leave it, which gives the same distribution as drawing them one by one.
    """
    cumulative_chance = np.cumsum((gaps / gaps.max()) ** 2)
    draws = rng.random(count) * cumulative_chance[-1]
    proposed = np.searchsorted(cumulative_chance, draws, side="right")
    if count == 1:
        return proposed
    among_proposed = space.squares(proposed[None], unit=1.0, dtype=np.float64)[0]  # A square table.
    among_proposed[proposed[:, None] == proposed] = 0
    is_too_close = among_proposed <= np.sqrt(rng.random(count)) * gaps[proposed]
    is_kept = np.ones(count, bool)
    for first in range(count):
        if is_kept[first]:
            is_kept[first + 1 :] &= ~is_too_close[first, first + 1 :]
    return proposed[is_kept]


class _Seeding:
    """The seeds so far, and each object's relation to them."""

    def __init__(self, space: Space, count: int, keep_distances: bool) -> None:
        self._space = space
        self._witnesses = None if space.true_metric else _Witnesses(space)
        self._distances = np.empty((space.n, min(count, space.n))) if keep_distances else None
        self._labels = np.zeros(space.n, np.intp)
        self.rows = np.empty(0, np.intp)
        self.gaps = np.full(space.n, np.inf)
        """Each object's distance from its nearest seed."""

    def add(self, new: Array) -> None:
        """Make some more objects seeds."""
        space = self._space
        distances_of = space.distances_to(space.items(new))
        new_labels = np.arange(len(self.rows), len(self.rows) + len(new))

        def update(chunk: slice) -> None:
            rows = np.arange(chunk.start, chunk.stop)
            D = distances_of(chunk)
            in_chunk = np.flatnonzero((chunk.start <= new) & (new < chunk.stop))
            D[new[in_chunk] - chunk.start, in_chunk] = 0
            if self._distances is not None:
                self._distances[chunk, new_labels] = D
            if self._witnesses is not None:
                self._witnesses.replace_false_zeros(D, rows, new)
            least = D[np.arange(len(D)), D.argmin(axis=1)]
            closer = np.flatnonzero(least < self.gaps[chunk] * (1 - TIE))
            # The first of the nearest wins, so that rounding does not break a tie.
            is_nearest = D[closer] <= least[closer, None] * (1 + TIE)
            self._labels[rows[closer]] = new_labels[is_nearest.argmax(axis=1)]
            self.gaps[rows[closer]] = least[closer]

        space.map(update, width=_CHUNKS_PER_BLOCK * len(new))
        self._labels[new] = new_labels
        self.rows = np.concatenate([self.rows, new])

    def result(self) -> Seeds:
        distances = None if self._distances is None else self._distances[:, : len(self.rows)]
        return Seeds(self.rows, self._labels, distances)


def kmeans_plus_plus(
    space: Space, count: int, rng: np.random.Generator, keep_distances: bool = False
) -> Seeds:
    """Draw ``count`` seeds, or all the distinct objects if those are fewer.

    An object's chance to be the next seed is its squared distance from those already drawn.
    """
    # Many at a time spare Python's overhead. But they cost the distances among those proposed,
    # which is not worth it for a user's function, or for the searches of a graph.
    draws_many = space.threaded and not space.cost.by_source
    seeding = _Seeding(space, count, keep_distances)
    seeding.add(rng.integers(space.n, size=1))
    while len(seeding.rows) < count and seeding.gaps.max() > space.resolution:
        n_seeds = len(seeding.rows)
        n_proposed = min(n_seeds, _MAX_PROPOSED, count - n_seeds) if draws_many else 1
        seeding.add(_draw_seeds(space, seeding.gaps, n_proposed, rng))
    return seeding.result()
