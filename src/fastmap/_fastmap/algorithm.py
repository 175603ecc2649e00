"""FastMap, in the order of section 3 of Faloutsos and Lin (1995).

Choose two distant objects, the pivots. Project every object on the line through them.
Take that axis out of the distances, and repeat.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .._runtime.rounding import round_for_ties
from .._runtime.types import Array
from .axes import Axes

ROUNDS = 5
"""The paper's number of rounds in the search for two distant objects."""


def cosine_law(to_a: Array, to_b: Array, length: float) -> Array:
    """Eq. 3: return coordinates along the line from pivot a to pivot b, ``length`` away."""
    return ((to_a - to_b) / length * (to_a + to_b) + length) / 2


def residual(distances: Array, Y: Array, pivot: Array, unit: float) -> Array:
    """Eq. 4: return what k axes leave of n objects' distances to a pivot, never below zero.

    Y, of shape (n, k), and ``pivot``, of shape (k,), are the coordinates on those axes.
    Lengths are divided by ``unit`` before they are squared, to keep them in range.
    """
    if Y.shape[1] == 0:
        return distances
    squares = (distances / unit) ** 2
    for column, pivot_coordinate in zip(Y.T, pivot, strict=True):
        squares -= ((column - pivot_coordinate) / unit) ** 2
    return np.sqrt(np.maximum(squares, 0)) * unit


def map_objects(D: Array, places: Array) -> Array:
    """Return the coordinates, of shape (n, k), of objects at distances D from the pivots.

    D has shape (n, 2k), and ``places`` is as in `Axes`.
    """
    Y = np.empty((len(D), places.shape[1]))
    for axis in range(places.shape[1]):
        a = 2 * axis
        b = a + 1
        first_length = places[1, 0]
        to_a = residual(D[:, a], Y[:, :axis], places[a, :axis], first_length)
        to_b = residual(D[:, b], Y[:, :axis], places[b, :axis], first_length)
        Y[:, axis] = cosine_law(to_a, to_b, places[b, axis])
    return Y


class Farthest(NamedTuple):
    """The object that a scan found farthest from a pivot."""

    row: int
    distance: float


def farthest(distances: Array, first_row: int = 0) -> Farthest:
    """Return the first of the farthest objects, of which the first is in ``first_row``."""
    position = int(round_for_ties(distances).argmax())
    return Farthest(first_row + position, float(distances[position]))


def farthest_of(parts: list[Farthest]) -> Farthest:
    """Return what one scan of all the parts would have found."""
    return max(parts, key=lambda part: (float(round_for_ties(part.distance)), -part.row))


class Objects(Protocol):
    """All the objects, at the distances that the axes so far leave."""

    pivots: list[int]
    """The rows of a and b for each axis in turn: the paper's array PA."""

    def farthest_from(self, row: int) -> Farthest:
        """Return the object farthest from ``row``."""

    def add_axis(self, a: int, b: int) -> None:
        """Project on the line through two objects."""

    def axes(self) -> Axes:
        """Return the axes so far."""


def choose_distant_objects(objects: Objects, b: int, max_iter: int) -> tuple[int, int, float, int]:
    """Algorithm 1: return a, b, their distance, and the rounds taken from an arbitrary b."""
    n_rounds = 0
    previous_b = None
    while n_rounds < max_iter and b != previous_b:
        n_rounds += 1
        previous_b = b
        a, _ = objects.farthest_from(b)
        b, length = objects.farthest_from(a)
    return a, b, length, n_rounds


def fastmap(
    objects: Objects, starts: Array, max_iter: int, is_zero: Callable[[float], bool]
) -> int:
    """Algorithm 2: add an axis for each row in ``starts``; return the most rounds one took."""
    most_rounds = 1
    for start in starts.tolist():
        a, b, length, n_rounds = choose_distant_objects(objects, start, max_iter)  # Step 2.
        most_rounds = max(most_rounds, n_rounds)
        if is_zero(length) or a == b:  # Step 4: nothing is left, so later axes are zero.
            break
        objects.add_axis(a, b)  # Steps 3, 5 and 6.
    return most_rounds
