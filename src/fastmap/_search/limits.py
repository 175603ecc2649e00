"""Refusing a radius search whose matches cannot fit in memory.

A sample of the pairs refuses at once what is plainly too large. A count of the matches as
they come catches what the sample was too small to show.
"""

import math
import threading

import numpy as np

from .._runtime.memory import check_fits
from .._runtime.types import Array
from .._spaces.base import Space

BYTES_PER_MATCH = 64
"""Its query, object and distance, with the copies that joining and sorting make."""

_PAIRS_PER_PROBE = 2**20  # One sampled pair stands for so many, whose matches would take 64 MB.
_MIN_PROBES = 16  # Fewer could show nothing for sure.
_STANDARD_ERRORS = 3  # So many come off an estimate, so that a search that fits is not refused.


class Tally:
    """The number of matches that a radius search has found. Threads may share it."""

    def __init__(self, radius: float) -> None:
        self.radius = radius
        self._n_matches = 0
        self._lock = threading.Lock()

    def check(self, n_matches: int) -> None:
        """Raise ValueError if so many matches cannot be held."""
        check_fits(
            BYTES_PER_MATCH * n_matches,
            f"Holding the {n_matches:,} or more pairs within radius={self.radius:g}",
            "Lower the radius, or pass fewer queries at a time to radius_neighbors.",
        )

    def add(self, n_matches: int) -> None:
        """Count more matches, and raise ValueError if all of them cannot be held."""
        with self._lock:
            self._n_matches += n_matches
            total = self._n_matches
        self.check(total)


def check_sample(queries: Space, objects: Space, only_later: bool, tally: Tally) -> Array:
    """Refuse a search if random pairs show that it finds too much; return those pairs' queries."""
    n_pairs = queries.n * objects.n
    n_probes = min(n_pairs // _PAIRS_PER_PROBE, queries.n + objects.n)
    if n_probes < _MIN_PROBES:
        return np.empty(0, np.int64)
    rng = np.random.default_rng(0)  # A fixed seed: a search is refused always or never.
    rows = np.sort(rng.integers(queries.n, size=n_probes))
    columns = rng.integers(objects.n, size=n_probes)
    distances = objects.search.pairs_from(queries)(rows, columns, np.full(n_probes, tally.radius))
    n_hits = np.count_nonzero(distances <= tally.radius)
    share = max(n_hits - _STANDARD_ERRORS * math.sqrt(n_hits), 0) / n_probes
    tally.check(int(share * (n_pairs // 2 if only_later else n_pairs)))
    return rows
