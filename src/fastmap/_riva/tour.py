"""Iterated local search for a short closed tour, by 2-opt and Or-opt moves.

A tour has shape (2, n_cities). Row `CITY` gives the city at each position, and row
`POSITION` the position of each city. D is the square matrix of distances.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from .._runtime.jit import helper, jit
from .._runtime.types import Array

CITY = 0
POSITION = 1
_MAX_SEGMENT = 3  # Or-opt moves segments of up to three cities.
_MIN_GAIN = 1e-9  # A smaller gain is rounding, on which moves could cycle.

SegmentMove: TypeAlias = tuple[int, int, int, int, int, int]
"""The cities (before, first, last, after, c, d), in the order in which the tour meets them.

The segment first..last leaves its place between ``before`` and ``after`` for the edge c-d.
"""


class Workspace(NamedTuple):
    """The arrays in which `improve_tour` works."""

    best_tour: Array
    stack: Array
    """The cities at which moves are still to be tried; at first, all of them."""
    is_stacked: Array


@jit
def _city_after(tour: Array, city: int, steps: int) -> int:
    """Return the city so many steps further on, or back if ``steps`` is negative."""
    n_cities = tour.shape[1]
    position = tour[POSITION, city] + steps
    if position >= n_cities:
        position -= n_cities
    elif position < 0:
        position += n_cities
    return tour[CITY, position]


@helper(strict=True)
def _two_opt(tour: Array, a: int, b: int, c: int, d: int) -> None:
    """Replace the edges a-b and c-d, which run the same way, by a-c and b-d."""
    n_cities = tour.shape[1]
    runs_forwards = tour[CITY, (tour[POSITION, a] + 1) % n_cities] == b
    if not runs_forwards:
        a, b = b, a
        c, d = d, c
    # The cities from position i to position j are reversed.
    i = tour[POSITION, b]
    j = tour[POSITION, c]
    length = (j - i) % n_cities + 1
    if 2 * length > n_cities:  # Reversing the rest is quicker, and gives the same tour.
        i, j = (j + 1) % n_cities, (i - 1) % n_cities
        length = n_cities - length
    for _ in range(length // 2):
        tour[CITY, i], tour[CITY, j] = tour[CITY, j], tour[CITY, i]
        tour[POSITION, tour[CITY, i]] = i
        tour[POSITION, tour[CITY, j]] = j
        i = i + 1 if i + 1 < n_cities else 0
        j = j - 1 if j > 0 else n_cities - 1


@helper(strict=True)
def _move_segment(tour: Array, move: SegmentMove, reverse: bool) -> None:
    """Make an Or-opt move, as two or three 2-opt moves."""
    before, first, last, after, c, d = move
    _two_opt(tour, before, first, c, d)
    _two_opt(tour, before, c, after, last)
    if not reverse:
        _two_opt(tour, c, last, first, d)


@helper(strict=True)
def _segment_gain(D: Array, move: SegmentMove, reverse: bool) -> float:
    """Return by how much `_move_segment` would shorten the tour."""
    before, first, last, after, c, d = move
    removed = np.float64(D[before, first]) + D[last, after] + D[c, d]
    if reverse:
        first, last = last, first
    return removed - D[before, after] - D[c, first] - D[last, d]


@helper(strict=True)
def _improve_at(
    D: Array, neighbours: Array, tour: Array, city: int
) -> tuple[float, tuple[int, ...]]:
    """Make the first move that helps by joining a city to one of its neighbours.

    Return the gain, which is zero if there is no such move, and the cities whose edges changed.
    A kernel's tuple has a fixed length, so ``city`` is repeated to make up six.
    """
    n_cities = tour.shape[1]
    for direction in (1, -1):
        before = _city_after(tour, city, -direction)
        for neighbour in neighbours[city]:
            if D[city, neighbour] >= D[city, before]:
                break  # The new edge would be no shorter than the one that it replaces.
            before_neighbour = _city_after(tour, neighbour, -direction)
            removed = np.float64(D[city, before]) + D[neighbour, before_neighbour]
            gain = removed - D[city, neighbour] - D[before, before_neighbour]
            if gain > _MIN_GAIN:
                _two_opt(tour, city, before, neighbour, before_neighbour)
                return gain, (city, before, neighbour, before_neighbour, city, city)

            after_neighbour = _city_after(tour, neighbour, direction)
            steps_to_neighbour = (tour[POSITION, neighbour] - tour[POSITION, city]) * direction
            for length in range(1, min(_MAX_SEGMENT, steps_to_neighbour % n_cities) + 1):
                last = _city_after(tour, city, direction * (length - 1))
                after = _city_after(tour, city, direction * length)
                for reverse in (False, True):
                    c, d = (
                        (before_neighbour, neighbour) if reverse else (neighbour, after_neighbour)
                    )
                    if c == last or d == city:
                        continue  # The segment is there already.
                    move = (before, city, last, after, c, d)
                    gain = _segment_gain(D, move, reverse)
                    if gain > _MIN_GAIN:
                        _move_segment(tour, move, reverse)
                        return gain, move
    return 0.0, (city, city, city, city, city, city)


@helper(strict=True)
def _stack_cities(workspace: Workspace, n_stacked: int, cities: tuple[int, ...]) -> int:
    """Put on the stack those cities that are not there; return how many it then holds."""
    for city in cities:
        if not workspace.is_stacked[city]:
            workspace.stack[n_stacked] = city
            workspace.is_stacked[city] = True
            n_stacked += 1
    return n_stacked


@helper(strict=True)
def _double_bridge(tour: Array, before: int, length: int, other_length: int) -> SegmentMove:
    """Return the move that swaps the two segments that follow the city ``before``."""
    first = _city_after(tour, before, np.int64(1))  # A literal would compile another variant.
    last = _city_after(tour, before, length)
    after = _city_after(tour, before, length + 1)
    c = _city_after(tour, before, length + other_length)
    d = _city_after(tour, before, length + other_length + 1)
    return before, first, last, after, c, d


@jit(strict=True)
def improve_tour(
    D: Array, neighbours: Array, tour: Array, kicks: Array, workspace: Workspace
) -> None:
    """Shorten the tour in place until no move helps, and then try each kick.

    A *kick* disturbs the tour by a move that may lengthen it. Moves then repair it, and the
    result is kept unless it is longer than the best tour so far.

    ``neighbours``, of shape (n_cities, n_neighbours), lists each city's nearest others.
    ``kicks`` has shape (n_kicks, 3), and a row holds the last arguments of `_double_bridge`.
    """
    n_cities = tour.shape[1]
    n_stacked = n_cities
    reverse = np.bool_(False)  # A literal would compile another variant of the helpers.
    for kick in range(-1, len(kicks)):  # The first round has no kick.
        total_gain = 0.0
        if kick >= 0:
            move = _double_bridge(tour, kicks[kick, 0], kicks[kick, 1], kicks[kick, 2])
            total_gain = _segment_gain(D, move, reverse)
            _move_segment(tour, move, reverse)
            n_stacked = _stack_cities(workspace, n_stacked, move)
        while n_stacked:
            n_stacked -= 1
            city = workspace.stack[n_stacked]
            workspace.is_stacked[city] = False
            gain, changed = _improve_at(D, neighbours, tour, city)
            if gain > 0:
                total_gain += gain
                n_stacked = _stack_cities(workspace, n_stacked, changed)
        # Save the tour as the best, or else go back to the best. A loop copies it, since
        # assigning a slice would take long to compile.
        if total_gain >= 0:
            better, worse = tour, workspace.best_tour
        else:
            better, worse = workspace.best_tour, tour
        for row in range(2):
            for column in range(n_cities):
                worse[row, column] = better[row, column]
