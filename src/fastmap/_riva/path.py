"""A shortest open path through the dimensions: exact for a few, local search for more.

An extra city at distance zero from all makes the open path a closed tour. A tour
is two rows: the city at each position, and the position of each city.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.jit import helper, jit
from .._runtime.threads import chunk_slices
from .._runtime.types import Array
from .._spaces.cost import BLOCK

_EXACT = 12  # Held and Karp's 2^n subsets take a few milliseconds up to here.
_NEIGHBOURS = 10  # A move is tried with so many nearest cities, as is usual for 2-opt.
_LONGEST_KICK = 50  # A local kick is repaired in time that does not grow with the tour.
_KICKS_A_CITY, _MOST_KICKS = 20, 25_000  # Enough to match LKH on the benchmarks' data.
_KICKS_A_CALL = 5000  # Ctrl-C is only heard between compiled calls.
_GAIN = 1e-9  # Less is rounding, on which moves could cycle.


class _Scratch(NamedTuple):
    """The best tour so far, the cities at which to try moves, and which are among those."""

    best: Array
    stack: Array
    waiting: Array


def _held_karp(D: Array) -> Array:
    """Return the best path, from the best path through each subset to each end."""
    n, subsets = len(D), np.arange(2 ** len(D))
    cost = np.full((len(subsets), n), np.inf)
    cost[1 << np.arange(n), np.arange(n)] = 0
    sizes = np.bitwise_count(subsets)
    for size in range(2, n + 1):
        layer = subsets[sizes == size]
        for end in range(n):
            having = layer[layer >> end & 1 == 1]
            cost[having, end] = (cost[having ^ 1 << end] + D[end]).min(axis=1)
    path, left = [int(cost[-1].argmin())], len(subsets) - 1
    while left := left ^ 1 << path[-1]:
        path.append(int((cost[left] + D[path[-1]]).argmin()))
    return np.array(path)


@jit
def _step(tour: Array, city: int, by: int) -> int:
    at, n = tour[1, city] + by, tour.shape[1]
    return tour[0, at - n if at >= n else at + n if at < 0 else at]


@helper(strict=True)
def _two_opt(tour: Array, a: int, b: int, c: int, d: int) -> None:
    """Replace the edges a-b and c-d, which run the same way, by a-c and b-d."""
    n = tour.shape[1]
    if tour[0, (tour[1, a] + 1) % n] != b:
        a, b, c, d = b, a, d, c
    i, j = tour[1, b], tour[1, c]
    length = (j - i) % n + 1
    if 2 * length > n:  # Reversing the rest gives the same tour.
        i, j, length = (j + 1) % n, (i - 1) % n, n - length
    for _ in range(length // 2):
        tour[0, i], tour[0, j] = tour[0, j], tour[0, i]
        tour[1, tour[0, i]], tour[1, tour[0, j]] = i, j
        i, j = i + 1 if i + 1 < n else 0, j - 1 if j > 0 else n - 1


@helper(strict=True)
def _move(tour: Array, cut: tuple[int, int, int, int, int, int], flip: bool) -> None:
    """Given p, first..last, q and c, d, which run the same way, put the run at c-d."""
    p, first, last, q, c, d = cut
    _two_opt(tour, p, first, c, d)
    _two_opt(tour, p, c, q, last)
    if not flip:
        _two_opt(tour, c, last, first, d)


@helper(strict=True)
def _move_gain(D: Array, cut: tuple[int, int, int, int, int, int], flip: bool) -> float:
    p, first, last, q, c, d = cut
    removed = np.float64(D[p, first]) + D[last, q] + D[c, d]
    if flip:
        first, last = last, first
    return removed - D[p, q] - D[c, first] - D[last, d]


@helper(strict=True)
def _improve_at(
    D: Array, near: Array, tour: Array, a: int
) -> tuple[float, tuple[int, int, int, int, int, int]]:
    """Make the first 2-opt or Or-opt move at a that helps; return its gain and cities."""
    n = tour.shape[1]
    for way in (1, -1):
        p = _step(tour, a, -way)
        for c in near[a]:
            if D[a, c] >= D[a, p]:
                break
            before = _step(tour, c, -way)
            gain = np.float64(D[a, p]) + D[c, before] - D[a, c] - D[p, before]
            if gain > _GAIN:
                _two_opt(tour, a, p, c, before)
                return gain, (a, p, c, before, a, a)
            ahead = (tour[1, c] - tour[1, a]) * way % n
            for length in range(1, min(4, ahead + 1)):
                last, q = (_step(tour, a, way * (length - 1)), _step(tour, a, way * length))
                for flip in (False, True):
                    ends = (before, c) if flip else (c, _step(tour, c, way))
                    cut = (p, a, last, q, ends[0], ends[1])
                    if ends[0] != last and ends[1] != a:
                        gain = _move_gain(D, cut, flip)
                        if gain > _GAIN:
                            _move(tour, cut, flip)
                            return gain, cut
    return 0.0, (a, a, a, a, a, a)


@jit(strict=True)
def _search(D: Array, near: Array, tour: Array, kicks: Array, scratch: _Scratch) -> None:
    """Reach a local optimum, then try each kick and keep those that end no longer.

    A kick (city, length, distance) swaps two neighbouring runs: a double bridge.
    """
    n = tour.shape[1]
    best, stack, waiting = scratch
    count = n
    for kick in range(-1, len(kicks)):
        gained = 0.0
        if kick >= 0:
            p, length, span = (kicks[kick, 0], kicks[kick, 1], kicks[kick, 1] + kicks[kick, 2])
            run = _step(tour, p, np.int64(1)), _step(tour, p, length)
            c, d = _step(tour, p, span), _step(tour, p, span + 1)
            cut = (p, run[0], run[1], _step(tour, p, length + 1), c, d)
            gained = _move_gain(D, cut, np.bool_(False))
            _move(tour, cut, np.bool_(False))
            count = _push(stack, count, waiting, cut)
        while count:
            count -= 1
            waiting[stack[count]] = False
            gain, cut = _improve_at(D, near, tour, stack[count])
            if gain > 0:
                gained += gain
                count = _push(stack, count, waiting, cut)
        source, target = (tour, best) if gained >= 0 else (best, tour)
        for row in range(2):
            for at in range(n):
                target[row, at] = source[row, at]


@helper(strict=True)
def _push(stack: Array, count: int, waiting: Array, cities: tuple[int, ...]) -> int:
    for city in cities:
        if not waiting[city]:
            stack[count], waiting[city] = city, True
            count += 1
    return count


def _local_search(distances: Array) -> Array:
    n = len(distances) + 1
    D = np.pad(distances, (0, 1))
    np.fill_diagonal(D, np.inf)
    near = np.vstack(
        [
            np.argsort(D[rows], axis=1, kind="stable")[:, :_NEIGHBOURS].copy()
            for rows in chunk_slices(n, BLOCK // n)
        ]
    )
    cities, visited = [n - 1], np.zeros(n, np.float32)
    for _ in range(n - 1):  # Start with the nearest-neighbour tour.
        visited[cities[-1]] = np.inf
        cities.append(int((D[cities[-1]] + visited).argmin()))
    tour = np.array([cities, np.argsort(cities)])
    # A fixed seed: the path is a function of the data alone.
    rng, longest = np.random.default_rng(0), min(_LONGEST_KICK, (n - 2) // 2)
    kicks = rng.integers(
        [0, 1, 1],
        [n, longest + 1, longest + 1],
        (min(n * n // 2, _KICKS_A_CITY * n, _MOST_KICKS), 3),
    )
    for part in chunk_slices(len(kicks), _KICKS_A_CALL):
        scratch = _Scratch(tour.copy(), np.arange(n), np.ones(n, bool))
        _search(D, near, tour, kicks[part], scratch)
    return np.roll(tour[0], -tour[1, n - 1])[1:]


def shortest_path(distances: Array) -> Array:
    """Return an order of the rows of a float32 distance matrix with entries up to 1."""
    few = len(distances) <= _EXACT
    path = _held_karp(distances.astype(np.float64)) if few else _local_search(distances)
    return path if path[0] < path[-1] else path[::-1].copy()
