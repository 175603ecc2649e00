"""FastMap, in the order of section 3 of Faloutsos and Lin (1995).

Choose two distant objects, the pivots. Project every object on the line through them.
Take that axis out of the distances, and repeat.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from .._runtime.jit import jit
from .._runtime.lanes import LANES, load, maximum, store
from .._runtime.rounding import round_for_ties
from .._runtime.types import Array
from .._spaces.base import Space
from .axes import Axes

ROUNDS = 5
"""The paper's number of rounds in the search for two distant objects."""


def cosine_law(to_a: Array, to_b: Array, length: float) -> Array:
    """Eq. 3: return coordinates along the line from pivot a to pivot b."""
    return ((to_a - to_b) / length * (to_a + to_b) + length) / 2


def residual(distances: Array, Y: Array, pivot: Array, places: Array) -> Array:
    """Eq. 4: return what Y's axes leave of distances to a pivot, never below zero."""
    if Y.shape[1] == 0:
        return distances
    unit = places[1, 0]  # The first axis's length keeps the squares in range.
    squares = (distances / unit) ** 2
    for column, place in zip(Y.T, pivot, strict=True):
        squares -= ((column - place) / unit) ** 2
    return np.sqrt(np.maximum(squares, 0)) * unit


def farthest(lengths: Array, first_row: int = 0) -> tuple[int, float]:
    """Return the first of the longest lengths, with its row."""
    at = int(round_for_ties(lengths).argmax())
    return first_row + at, float(lengths[at])


class Objects(Protocol):
    """All the objects, at the distances that the axes so far leave."""

    pivots: list[int]
    """The rows of a and b for each axis in turn: the paper's array PA."""

    def farthest_from(self, row: int) -> tuple[int, float]:
        """Return the object farthest from ``row``, and its distance."""

    def add_axis(self, a: int, b: int) -> None:
        """Project on the line through two objects."""

    def axes(self) -> Axes:
        """Return the axes so far."""


def choose_distant_objects(objects: Objects, b: int, max_iter: int) -> tuple[int, int, float, int]:
    """Algorithm 1: return a, b, their distance, and the rounds taken from an arbitrary b."""
    rounds, before = 0, None
    while rounds < max_iter and b != before:
        rounds, before = rounds + 1, b
        a, _ = objects.farthest_from(b)
        b, length = objects.farthest_from(a)
    return a, b, length, rounds


def fastmap(
    objects: Objects, starts: Array, max_iter: int, is_zero: Callable[[float], bool]
) -> int:
    """Algorithm 2: add an axis for each start; return the most rounds that one took."""
    most_rounds = 1
    for start in starts.tolist():
        a, b, length, rounds = choose_distant_objects(objects, start, max_iter)  # Step 2.
        most_rounds = max(most_rounds, rounds)
        if is_zero(length) or a == b:  # Step 4: nothing is left, so later axes are zero.
            break
        objects.add_axis(a, b)  # Steps 3, 5 and 6.
    return most_rounds


class Projection:
    """`Objects` with their coordinates, so that a scan costs one distance an object."""

    def __init__(self, space: Space, n_components: int, keep: bool = False) -> None:
        self.space = space
        self.pivots: list[int] = []
        self.Y = np.zeros((space.n, n_components), order="F")
        """The paper's array X."""
        self.lengths: list[float] = []
        """Each axis's distance between its pivots."""
        self.to_pivots: list[Array] | None = [] if keep else None
        """The true distances from each pivot, if they are to be kept."""
        # The last two scans are from the next pivots: true distances, and what is left of them.
        self._recent: dict[int, tuple[Array, Array]] = {}

    def _scan(self, row: int) -> tuple[Array, Array]:
        if row not in self._recent:
            D = self.space.to(self.space.items(np.array([row])))[:, 0]
            known = self.Y[:, : len(self.lengths)]
            self._recent = dict(list(self._recent.items())[-1:])
            self._recent[row] = D, residual(D, known, known[row], self.Y[self.pivots[:2]])
        return self._recent[row]

    def farthest_from(self, row: int) -> tuple[int, float]:
        return farthest(self._scan(row)[1])

    def add_axis(self, a: int, b: int) -> None:
        (true_a, to_a), (true_b, to_b) = self._scan(a), self._scan(b)
        self.Y[:, len(self.lengths)] = cosine_law(to_a, to_b, to_a[b])
        if self.to_pivots is not None:
            self.to_pivots += [true_a, true_b]
        self.lengths.append(to_a[b])
        self.pivots += [a, b]
        self._recent = {}

    def axes(self) -> Axes:
        k, rows = len(self.lengths), np.array(self.pivots, np.intp)
        places = self.Y[rows, :k]
        places[1::2][np.diag_indices(k)] = self.lengths
        items = self.space.items(rows if k else slice(0, 1))
        return {"items": items, "places": places, "directions": None, "refinement": None}


@jit
def _map_objects(
    D: Array, places: Array, units: tuple[float, float], work: Array, Y: Array
) -> None:
    """Sixteen objects at a time, counting in the first axis's length to keep squares in range.

    ``units`` has that length as D counts it, and as Y does. Row 2c of ``work`` holds the
    distances to axis c's first pivot, until the coordinates on that axis replace them.
    """
    k = places.shape[1]
    for i in range(0, len(D), LANES):
        count = min(LANES, len(D) - i)
        for lane in range(count):
            for pivot in range(2 * k):
                work[pivot, lane] = D[i + lane, pivot]
        for c in range(k):
            a, b = 2 * c, 2 * c + 1
            to_a, to_b = load(work, (a, 0)) / units[0], load(work, (b, 0)) / units[0]
            to_a, to_b = to_a * to_a, to_b * to_b
            for earlier in range(c):  # Eq. 4.
                x = load(work, (2 * earlier, 0))
                gap_a, gap_b = x - places[a, earlier], x - places[b, earlier]
                to_a, to_b = to_a - gap_a * gap_a, to_b - gap_b * gap_b
            x = ((maximum(to_a, 0) - maximum(to_b, 0)) / places[b, c] + places[b, c]) / 2  # Eq. 3.
            store(work, (a, 0), x)
        for lane in range(count):
            for c in range(k):
                Y[i + lane, c] = work[2 * c, lane] * units[1]


def coordinates(D: Array, places: Array, unit: float = 1.0, out: Array | None = None) -> Array:
    """Map new objects from their distances, counted in ``unit``, to pivots with these places."""
    Y = np.empty((len(D), places.shape[1])) if out is None else out
    if len(places):
        first, work = places[1, 0], np.zeros((len(places), LANES))
        places = np.ascontiguousarray(places / first)
        _map_objects(np.ascontiguousarray(D), places, (first / unit, first), work, Y)
    return Y
