"""A sample of anchors, and their pairs with all objects, which the cheap steps share."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._losses.pairs import Pairs
from ..._runtime.lanes import LANES
from ..._runtime.rounding import ceil_div
from ..._runtime.sampling import importance_sample
from ..._runtime.threads import even_chunk_slices, map_chunks
from ..._runtime.types import Array
from ..problem import Problem

_OBJECTS_PER_CHUNK = 768  # Their pairs stay in the cache, and outweigh Python's overhead.


class AnchorTable:
    """About ``size`` objects that stand for all of a problem's, outliers included."""

    def __init__(self, problem: Problem, size: int, rng: np.random.Generator) -> None:
        self.problem = problem
        self.rows, chance = importance_sample(problem.importance(), size, rng)
        self.mass = problem.mass[self.rows] / problem.mass.mean() / chance

    def pairs_with(self, rows: Array) -> Pairs:
        """Return the anchors' pairs with some objects, of shape (n_anchors, len(rows))."""
        return self.problem.against(self.rows, self.mass, rows)

    @cached_property
    def _chunks(self) -> list[tuple[Array, Pairs]]:
        space = self.problem.space

        def measure(vectors: slice) -> tuple[Array, Pairs]:
            rows = np.arange(vectors.start * LANES, vectors.stop * LANES) % space.n
            return rows, self.pairs_with(rows)

        parts = even_chunk_slices(ceil_div(space.n, LANES), _OBJECTS_PER_CHUNK // LANES)
        return map_chunks(measure, parts, space.threaded)

    def map(self, work: Callable[[Array, Pairs], Array]) -> Array:
        """Return a row for each object, from ``work(rows, pairs)`` on chunks of them.

        A chunk holds whole vectors of objects, so the first objects come again in the last one.
        """
        results = map_chunks(lambda chunk: work(*chunk), self._chunks)
        return np.concatenate(results)[: self.problem.space.n]
