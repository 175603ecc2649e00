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


def _propose(gaps: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw objects by their present chances; return them, and the gap that each must keep.

    One becomes a seed unless an earlier one comes within that gap. So it keeps just the share
    of its chance that those leave it, as if the seeds had been drawn one by one.
    """
    cumulative_chance = np.cumsum((gaps / gaps.max()) ** 2)
    draws = rng.random(count) * cumulative_chance[-1]
    proposed = np.searchsorted(cumulative_chance, draws, side="right")
    return proposed, np.sqrt(rng.random(count)) * gaps[proposed]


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

    def add_in_turn(self, proposed: Array, least_gaps: Array) -> None:
        """Add the objects from `_propose` that keep their gaps, at no cost in other distances."""
        for row, least_gap in zip(proposed, least_gaps, strict=True):
            if self.gaps[row] > least_gap:
                self.add(np.array([row]))

    def add_together(self, proposed: Array, least_gaps: Array) -> None:
        """Do as `add_in_turn`, in few calls, from the distances among the proposed objects."""
        D = self._space.distances_to(self._space.items(proposed))(proposed)
        D[proposed[:, None] == proposed] = 0
        if self._witnesses is not None:
            self._witnesses.replace_false_zeros(D, proposed, proposed)
        is_too_close = least_gaps[:, None] >= D
        is_kept = np.ones(len(proposed), bool)
        for earlier in range(len(proposed)):
            if is_kept[earlier]:
                is_kept[earlier + 1 :] &= ~is_too_close[earlier + 1 :, earlier]
        self.add(proposed[is_kept])

    def result(self) -> Seeds:
        distances = None if self._distances is None else self._distances[:, : len(self.rows)]
        return Seeds(self.rows, self._labels, distances)


def kmeans_plus_plus(
    space: Space, count: int, rng: np.random.Generator, keep_distances: bool = False
) -> Seeds:
    """Draw ``count`` seeds, or all the distinct objects if those are fewer.

    An object's chance to be the next seed is its squared distance from those already drawn.
    """
    seeding = _Seeding(space, count, keep_distances)
    # A user's function, or a graph's searches, would cost more than the calls that are saved.
    saves_calls = space.threaded and not space.cost.by_source
    add_proposed = seeding.add_together if saves_calls else seeding.add_in_turn
    seeding.add(rng.integers(space.n, size=1))
    while len(seeding.rows) < count and seeding.gaps.max() > space.resolution:
        n_seeds = len(seeding.rows)
        n_proposed = min(n_seeds, _MAX_PROPOSED, count - n_seeds)
        add_proposed(*_propose(seeding.gaps, n_proposed, rng))
    return seeding.result()
