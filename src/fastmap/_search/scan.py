"""Exact search by blocks of distances, skipping those that a cheap bound rules out.

The objects stand in panels. Where they have sizes (a string's length, a row's set bits),
the panels go by size, and a query skips those whose sizes alone put them out of reach.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from .._runtime.jit import jit
from .._runtime.lanes import LANES
from .._runtime.threads import chunk_slices, even_chunk_slices, map_chunks
from .._runtime.types import Array
from .._spaces.base import Space, as_int64
from .._spaces.rows.bits import count_bits
from .._spaces.rows.dense_kernels import Lines, Side
from .collector import Collector
from .results import Matches, Request, join

_PANEL = 2**14  # Objects that are prepared together, and whose distances stay in cache.
_SIZED_PANELS, _SMALLEST_PANEL = 24, 1024  # Finer panels prune no more than they cost in calls.
_MOST_QUERIES = 256  # In a chunk: enough to fill the lanes of every kernel.
_ENDLESS = 2.0**62  # An infinite reach, as an integer can hold it.


@jit
def _sift(queries: Side, reach: Array, objects: Side, found: Array) -> int:
    """Write the pairs that signatures leave within reach; return how many, or -1 if too many.

    One edit takes at most one letter away and adds at most one, and the longer string
    has more to lose.
    """
    count = 0
    for q in range(len(reach)):
        ours, limit = queries.points[q], np.int64(min(reach[q], _ENDLESS))
        for j in range(len(objects.points)):
            theirs, longer = objects.points[j], queries.sizes[q] - objects.sizes[j]
            lost = np.int64(count_bits(ours & ~theirs)) + max(-longer, 0)
            gained = np.int64(count_bits(theirs & ~ours)) + max(longer, 0)
            if max(lost, gained) <= limit:
                if count == found.shape[1]:
                    return -1
                found[0, count], found[1, count] = q, j
                count += 1
    return count


class _Panel(NamedTuple):
    space: Space
    objects: Array
    signed: Side | None
    """The objects' signatures and sizes."""


def _signed(space: Space) -> Side | None:
    signatures = space.search.signatures()
    return (
        None
        if signatures is None
        else Side(signatures, as_int64(cast(Array, space.search.sizes())))
    )


def query_chunks(queries: Space, most: int) -> list[slice]:
    """Cut queries into like chunks, with enough in each for a pass of the block kernels."""
    return even_chunk_slices(queries.n, most, min(most, LANES // 4))


class Scan:
    """Objects in panels."""

    def __init__(self, space: Space) -> None:
        self.space, sizes = space, space.search.sizes()
        order, height = np.arange(space.n), min(_PANEL, space.cost.block // 4)
        if sizes is not None:
            order = np.argsort(sizes, kind="stable")
            height = min(height, max(_SMALLEST_PANEL, space.n // _SIZED_PANELS))
        parts = [
            order[part] for part in chunk_slices(space.n, -(-space.n // -(-space.n // height)))
        ]
        self._ends = None if sizes is None else np.array([sizes[rows[[0, -1]]] for rows in parts])
        self._homes = np.empty(space.n, np.intp)
        for number, rows in enumerate(parts):
            self._homes[rows] = number
        whole = sizes is None and len(parts) == 1
        spaces = [space] if whole else [space.take(rows) for rows in parts]
        self._panels = [
            _Panel(part, rows, _signed(part)) for part, rows in zip(spaces, parts, strict=True)
        ]

    def _bounds(self, sizes: Array | None, n: int) -> Array:
        """Return the least distance from queries of these sizes to each panel."""
        if sizes is None or self._ends is None:
            return np.zeros((n, len(self._panels)))
        nearest = np.clip(sizes[:, None], *self._ends.T)
        ours = np.repeat(sizes, len(self._panels))
        return self.space.search.size_bound(ours, nearest.ravel()).reshape(nearest.shape)

    def collector(self, request: Request) -> Collector:
        """Return a collector whose reach allows for the rounding of blocks."""
        return Collector(request.k, request.reach * (1 + self.space.search.block_error))

    def prepare(
        self, queries: Space, collector: Collector, once: bool = False
    ) -> Callable[[Array], None]:
        """Return a function that searches for some of the queries.

        With ``once`` they are the objects, and skip the panels before their own.
        """
        sizes = None if self._ends is None else queries.search.sizes()
        signed = None if collector.k else _signed(queries)
        measures = [panel.space.search.distances_from(queries) for panel in self._panels]

        def sifted(rows: Array, panel: _Panel) -> bool:
            """Measure only the pairs that signatures leave, if they are few enough to pay."""
            if signed is None or panel.signed is None:
                return False
            found = np.empty((2, len(rows) * panel.space.n // self.space.cost.scatter), np.int64)
            ours, reach = Side(signed.points[rows], signed.sizes[rows]), collector.reach[rows]
            if (count := _sift(ours, reach, panel.signed, found)) > 0:
                q, j = found[:, :count]
                distances = panel.space.search.pairs_from(queries)(rows[q], j, reach[q])
                collector.add_pairs(rows[q], panel.objects[j], distances)
            return count >= 0

        def run(rows: Array) -> None:
            bounds = self._bounds(None if sizes is None else sizes[rows], len(rows))
            if once:
                bounds[self._homes[rows, None] > np.arange(len(self._panels))] = np.nan
            # The panels most like these queries come first, and shrink their reach.
            for p in np.argsort(bounds.mean(axis=0), kind="stable"):
                panel, waiting = self._panels[p], rows[bounds[:, p] <= collector.reach[rows]]
                if len(waiting) and not sifted(waiting, panel):
                    for part in chunk_slices(
                        len(waiting), max(4, 2 * queries.cost.block // panel.space.n)
                    ):
                        collector.add_block(
                            waiting[part], panel.objects, measures[p](waiting[part])
                        )

        return run

    def settle(self, queries: Space, found: Matches, request: Request) -> Matches:
        """Measure again where a block's rounding could matter, and put the matches in order."""
        if request.later:
            found = found.where(found.queries < found.objects)
        if error := self.space.search.block_error:
            reach = request.reach[found.queries]
            again = np.flatnonzero((found.distances > reach * (1 - error)) | bool(request.k))
            measure = self.space.search.pairs_from(queries)

            def work(part: slice) -> None:
                at = again[part]
                found.distances[at] = measure(found.queries[at], found.objects[at], reach[at])

            map_chunks(work, chunk_slices(len(again), 4 * _MOST_QUERIES), queries.threaded)
            found = found.where(found.distances <= reach)
        return found.in_order()

    def _each_pair_once(self, reach: Array) -> Matches:
        n = self.space.n
        strips, fill = self.space.triangle()

        def work(rows: slice) -> Matches:
            first = np.arange(rows.start, rows.stop) + 1
            lines = Lines.between(first, np.full(len(first), n))
            D = np.empty(lines.at[-1])
            fill(rows, D)
            near = np.flatnonzero(reach[rows].max() >= D)
            return Matches(*lines.pairs_at(near), D[near], n - first)

        nobody = np.empty(0, np.int64)
        last = Matches(nobody, nobody, np.empty(0), np.zeros(1, np.int64))
        return join([*map_chunks(work, strips, self.space.threaded), last])

    def _parts_pairs(self, sizes: Array | None, radius: float) -> bool:
        """Say whether going by panels rules out more pairs than it measures twice."""
        if sizes is None or self._panels[0].signed is not None:
            return sizes is not None
        some = sizes[:: 1 + len(sizes) // _MOST_QUERIES]
        return bool((self._bounds(some, len(some)) <= radius).mean() < 1 / 2)

    def search(self, queries: Space, request: Request) -> Matches:
        """Return each query's matches, in order."""
        collector, sizes = self.collector(request), queries.search.sizes()
        if request.later and not self._parts_pairs(sizes, float(request.reach.max())):
            return self.settle(queries, self._each_pair_once(collector.reach), request)
        run = self.prepare(queries, collector, once=request.later)
        order = np.arange(queries.n) if sizes is None else np.argsort(sizes, kind="stable")
        chunks = query_chunks(queries, _MOST_QUERIES)
        map_chunks(lambda part: run(order[part]), chunks, queries.threaded)
        found = collector.matches()
        if request.later:  # A pair across panels was met from one side only.
            swap = (self._homes[found.queries] != self._homes[found.objects]) & (
                found.queries > found.objects
            )
            found.queries[swap], found.objects[swap] = found.objects[swap], found.queries[swap]
        return self.settle(queries, found, request)
