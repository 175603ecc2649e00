"""A shortest open path through the dimensions: exact for a few, by local search for more.

This is the travelling salesman's problem, so a dimension is a *city*. An extra city at
distance zero from all the others turns the open path into a closed tour.
"""

import numpy as np

from .._runtime.threads import chunk_slices
from .._runtime.types import Array
from .._spaces.cost import BLOCK
from .tour import CITY, POSITION, Workspace, improve_tour

_MAX_EXACT_CITIES = 12  # Held and Karp's 2^n subsets take a few milliseconds up to here.
_N_NEIGHBOURS = 10  # A move is tried with so many nearest cities, as is usual for 2-opt.
_MAX_KICK_LENGTH = 50  # A local kick is repaired in time that does not grow with the tour.
_KICKS_PER_CITY = 20  # This is enough to match the LKH solver on the benchmarks' data.
_MAX_KICKS = 25_000  # So many are still enough on the widest of those sets.
_KICKS_PER_CALL = 5000  # Ctrl-C is only heard between compiled calls.


def _held_karp(D: Array) -> Array:
    """Return the best path, from the best path through each subset of the cities to each end.

    A subset is an integer with one bit for each city.
    """
    n_cities = len(D)
    subsets = np.arange(2**n_cities)
    subset_sizes = np.bitwise_count(subsets)
    city_bits = 1 << np.arange(n_cities)
    length = np.full((len(subsets), n_cities), np.inf)  # By subset, and by the path's end.
    length[city_bits, np.arange(n_cities)] = 0
    for size in range(2, n_cities + 1):
        of_this_size = subsets[subset_sizes == size]
        for end in range(n_cities):
            with_end = of_this_size[(of_this_size & city_bits[end]) != 0]
            without_end = with_end ^ city_bits[end]
            length[with_end, end] = (length[without_end] + D[end]).min(axis=1)

    remaining = subsets[-1]
    path = [int(length[remaining].argmin())]
    for _ in range(n_cities - 1):  # Trace the path back from its end.
        remaining ^= city_bits[path[-1]]
        path.append(int((length[remaining] + D[path[-1]]).argmin()))
    return np.array(path)


def _nearest_cities(D: Array) -> Array:
    """Return each city's nearest others, nearest first, of shape (n_cities, _N_NEIGHBOURS)."""
    parts = []
    for rows in chunk_slices(len(D), BLOCK // len(D)):
        order = np.argsort(D[rows], axis=1, kind="stable")
        parts.append(order[:, :_N_NEIGHBOURS].copy())  # A view would keep the whole order.
    return np.vstack(parts)


def _greedy_tour(D: Array, start: int) -> Array:
    """Return the tour that always goes on to the nearest city not yet visited."""
    cities = [start]
    penalty = np.zeros(len(D), np.float32)
    for _ in range(len(D) - 1):
        penalty[cities[-1]] = np.inf
        cities.append(int((D[cities[-1]] + penalty).argmin()))
    return np.array([cities, np.argsort(cities)])


def _draw_kicks(n_cities: int) -> Array:
    """Return rows of a city and the lengths of the two segments after it, which change places."""
    rng = np.random.default_rng(0)  # A fixed seed: the path is a function of the data alone.
    longest = min(_MAX_KICK_LENGTH, (n_cities - 2) // 2)
    n_kicks = min(n_cities**2 // 2, _KICKS_PER_CITY * n_cities, _MAX_KICKS)
    return rng.integers([0, 1, 1], [n_cities, longest + 1, longest + 1], (n_kicks, 3))


def _local_search(distances: Array) -> Array:
    extra_city = len(distances)
    n_cities = len(distances) + 1
    D = np.pad(distances, (0, 1))
    np.fill_diagonal(D, np.inf)
    neighbours = _nearest_cities(D)
    tour = _greedy_tour(D, start=extra_city)
    kicks = _draw_kicks(n_cities)
    for some in chunk_slices(len(kicks), _KICKS_PER_CALL):
        workspace = Workspace(tour.copy(), np.arange(n_cities), np.ones(n_cities, bool))
        improve_tour(D, neighbours, tour, kicks[some], workspace)
    from_extra_city = np.roll(tour[CITY], -tour[POSITION, extra_city])
    return from_extra_city[1:]


def shortest_path(distances: Array) -> Array:
    """Return an order of the rows of a square float32 distance matrix with entries up to 1.

    Of the path's two directions, it is the one that starts at the lower number.
    """
    if len(distances) <= _MAX_EXACT_CITIES:
        path = _held_karp(distances.astype(np.float64))
    else:
        path = _local_search(distances)
    return path if path[0] < path[-1] else path[::-1].copy()
