"""A sample of anchors, against which all the objects can move in linear time."""

from collections.abc import Callable

import numpy as np

from ..._losses.pairs import Pairs
from ..._runtime.lanes import LANES
from ..._runtime.rounding import ceil_div
from ..._runtime.sampling import importance_sample
from ..._runtime.threads import even_chunk_slices, map_chunks
from ..._runtime.types import Array
from ..problem import Problem

_PAIRS_PER_CHUNK = 2**18  # They stay in the cache, and outweigh Python's overhead.


class AnchorSample:
    """About ``size`` objects that stand for all of a problem's, outliers included."""

    def __init__(self, problem: Problem, size: int, rng: np.random.Generator) -> None:
        self.problem = problem
        self.rows, chance = importance_sample(problem.importance(), size, rng)
        self.mass = problem.mass[self.rows] / problem.mass.mean() / chance

    def pairs_with(self, rows: Array) -> Pairs:
        """Return the anchors' pairs with some objects, of shape (n_anchors, len(rows))."""
        return self.problem.against(self.rows, self.mass, rows)

    def map(self, work: Callable[[Array, Pairs], Array]) -> Array:
        """Return a row for each object, from ``work(rows, pairs)`` on chunks of them.

        A chunk holds whole vectors of objects, so the first objects come again in the last one.
        """
        space = self.problem.space

        def measure_and_work(vectors: slice) -> Array:
            rows = np.arange(vectors.start * LANES, vectors.stop * LANES) % space.n
            return work(rows, self.pairs_with(rows))

        vectors_per_chunk = _PAIRS_PER_CHUNK // (LANES * len(self.rows))
        chunks = even_chunk_slices(ceil_div(space.n, LANES), vectors_per_chunk)
        return np.concatenate(map_chunks(measure_and_work, chunks, space.threaded))[: space.n]
