"""Exact search by blocks of distances, skipping those that a cheap bound rules out.

The objects stand in panels. Where they have sizes (a string's length, a row's set bits),
the panels go by size, and a query skips those whose sizes alone put them out of reach.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._runtime.lanes import LANES
from .._runtime.rounding import ceil_div
from .._runtime.threads import chunk_slices, even_chunk_slices, map_chunks
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.rows.ranges import triangle_ranges
from .collector import Collector, select
from .limits import Tally
from .results import Matches, Request, concatenate_matches
from .signatures import Signatures, sift, signatures_of

_MAX_PANEL_SIZE = 2**14  # So many objects are prepared together, and their distances stay in cache.
_MIN_PANEL_SIZE = 1024  # Smaller panels rule out no more than their calls cost.
_N_SIZED_PANELS = 24  # More panels rule out few more objects by their sizes.
_MIN_BLOCK_QUERIES = LANES // 4  # The block kernels take so many queries in a pass.
_MAX_CHUNK_QUERIES = 256  # So many fill the lanes of every kernel.
_PAIRS_PER_CHUNK = 1024  # So many lone pairs hide the cost of a call.
_N_PROBES = 256  # So many objects show what share of the panels their sizes rule out.


class _Panel(NamedTuple):
    """Some objects that are measured together."""

    space: Space
    objects: Array
    """Their numbers among all the objects."""
    signatures: Signatures | None


def query_chunks(n_queries: int, most: int) -> list[slice]:
    """Cut queries into like chunks, with enough in each for a pass of the block kernels."""
    return even_chunk_slices(n_queries, most, min(most, _MIN_BLOCK_QUERIES))


def _cut_into_panels(space: Space, sizes: Array | None) -> list[Array]:
    """Return the objects of each panel. The panels are about equally large."""
    order = np.arange(space.n)
    most = min(_MAX_PANEL_SIZE, space.cost.block // _MIN_BLOCK_QUERIES)
    if sizes is not None:
        order = np.argsort(sizes, kind="stable")
        most = min(most, max(_MIN_PANEL_SIZE, space.n // _N_SIZED_PANELS))
    n_panels = ceil_div(space.n, most)
    return [order[part] for part in chunk_slices(space.n, ceil_div(space.n, n_panels))]


class Scan:
    """Objects in panels."""

    def __init__(self, space: Space) -> None:
        self.space = space
        sizes = space.search.sizes()
        members = _cut_into_panels(space, sizes)
        self._size_ranges = None  # Each panel's least and greatest size, of shape (n_panels, 2).
        if sizes is not None:
            self._size_ranges = np.array([sizes[objects[[0, -1]]] for objects in members])
        is_whole_space = sizes is None and len(members) == 1
        self._panel_of = np.empty(space.n, np.intp)
        self._panels = []
        for number, objects in enumerate(members):
            part = space if is_whole_space else space.take(objects)
            self._panels.append(_Panel(part, objects, signatures_of(part)))
            self._panel_of[objects] = number

    def _panel_bounds(self, sizes: Array | None, rows: Array) -> Array:
        """Return the least distance from some queries to each panel, given all queries' sizes."""
        n_panels = len(self._panels)
        if sizes is None or self._size_ranges is None:
            return np.zeros((len(rows), n_panels))
        least, greatest = self._size_ranges.T
        nearest_sizes = np.clip(sizes[rows, None], least, greatest)
        query_sizes = np.repeat(sizes[rows], n_panels)
        bounds = self.space.search.size_bound(query_sizes, nearest_sizes.ravel())
        return bounds.reshape(len(rows), n_panels)

    def new_collector(self, request: Request) -> Collector:
        """Return a collector whose reach allows for the rounding of blocks."""
        return Collector(request, self.space.search.block_error)

    def prepare(
        self, queries: Space, collector: Collector, only_later: bool = False
    ) -> Callable[[Array], None]:
        """Return a function that searches for some rows of ``queries``, and fills the collector.

        With ``only_later`` the queries are the objects, and skip the panels before their own.
        """
        sizes = None if self._size_ranges is None else queries.search.sizes()
        signatures = None if collector.k else signatures_of(queries)
        distances_to_panel = [panel.space.search.distances_from(queries) for panel in self._panels]

        def try_sifting(rows: Array, panel: _Panel) -> bool:
            """Measure only the pairs that signatures leave, if few enough to pay; say whether."""
            if signatures is None or panel.signatures is None:
                return False
            capacity = len(rows) * panel.space.n // self.space.cost.scatter
            pairs = np.empty((2, capacity), np.int64)
            reach = collector.reach(rows)
            of_rows = Signatures(signatures.words[rows], signatures.lengths[rows])
            n_pairs = sift(of_rows, reach, panel.signatures, pairs)
            if n_pairs > 0:
                q, j = pairs[:, :n_pairs]
                distances = panel.space.search.pairs_from(queries)(rows[q], j, reach[q])
                collector.add_pairs(rows[q], panel.objects[j], distances)
            return n_pairs >= 0

        def scan(rows: Array) -> None:
            bounds = self._panel_bounds(sizes, rows)
            if only_later:
                bounds[self._panel_of[rows, None] > np.arange(len(self._panels))] = np.nan
            # The panels most like these queries come first, and shrink their reach.
            for number in np.argsort(bounds.mean(axis=0), kind="stable"):
                panel = self._panels[number]
                visitors = rows[bounds[:, number] <= collector.reach(rows)]
                if len(visitors) == 0 or try_sifting(visitors, panel):
                    continue
                block_height = max(_MIN_BLOCK_QUERIES, 2 * queries.cost.block // panel.space.n)
                for part in chunk_slices(len(visitors), block_height):
                    D = distances_to_panel[number](visitors[part])
                    collector.add_block(visitors[part], panel.objects, D)

        return scan

    def collect(
        self, queries: Space, rows: Array, collector: Collector, only_later: bool = False
    ) -> None:
        """Do as `prepare` says for many rows, on threads."""
        scan = self.prepare(queries, collector, only_later)
        sizes = queries.search.sizes()
        if sizes is not None:  # Queries of like size visit the same panels.
            rows = rows[np.argsort(sizes[rows], kind="stable")]
        chunks = query_chunks(len(rows), _MAX_CHUNK_QUERIES)
        map_chunks(lambda chunk: scan(rows[chunk]), chunks, queries.threaded)

    def finish(self, queries: Space, found: Matches, request: Request) -> Matches:
        """Measure again where a block's rounding could matter, and put the matches in order."""
        if request.only_later:
            found = found.where(found.queries < found.objects)
        error = self.space.search.block_error
        if not error:
            return found.in_order()
        reach = request.reach[found.queries]
        if request.k:
            doubtful = np.arange(len(reach))
        else:
            doubtful = np.flatnonzero(found.distances > reach * (1 - error))
        measure = self.space.search.pairs_from(queries)

        def measure_again(part: slice) -> None:
            some = doubtful[part]
            found.distances[some] = measure(found.queries[some], found.objects[some], reach[some])

        map_chunks(measure_again, chunk_slices(len(doubtful), _PAIRS_PER_CHUNK), queries.threaded)
        return select(found, request.k, request.reach)

    def _scan_triangle(self, reach: Array, tally: Tally | None) -> Matches:
        """Return the pairs of objects within reach, measuring each pair once."""
        n = self.space.n
        strips, fill = self.space.triangle()

        def scan_strip(rows: slice) -> Matches:
            ranges = triangle_ranges(rows.start, rows.stop, n)
            distances = np.empty(ranges.offsets[-1])
            fill(rows, distances)
            near = np.flatnonzero(distances <= reach[rows].max())
            if tally is not None:
                tally.add(len(near))
            queries, objects = ranges.pairs_at(near)
            return Matches(queries, objects, distances[near], ranges.stop - ranges.first)

        parts = map_chunks(scan_strip, strips, self.space.threaded)
        nobody = np.empty(0, np.int64)
        last_object = Matches(nobody, nobody, np.empty(0), np.zeros(1, np.int64))  # In no strip.
        return concatenate_matches([*parts, last_object])

    def _panels_beat_triangle(self, radius: float) -> bool:
        """Say whether going by panels rules out more pairs than it measures twice."""
        sizes = self.space.search.sizes()
        if sizes is None:
            return False
        if self._panels[0].signatures is not None:
            return True
        probes = np.arange(0, len(sizes), 1 + len(sizes) // _N_PROBES)
        share_visited = (self._panel_bounds(sizes, probes) <= radius).mean()
        return bool(share_visited < 1 / 2)

    def search(self, queries: Space, request: Request) -> Matches:
        """Return each query's matches, in order."""
        collector = self.new_collector(request)
        if request.only_later and not self._panels_beat_triangle(float(request.reach.max())):
            found = self._scan_triangle(collector.reach(slice(None)), request.tally)
            return self.finish(queries, found, request)

        self.collect(queries, np.arange(queries.n), collector, request.only_later)
        found = collector.matches()
        if request.only_later:  # A pair across panels was met from one side only.
            across_panels = self._panel_of[found.queries] != self._panel_of[found.objects]
            swap = across_panels & (found.queries > found.objects)
            found.queries[swap], found.objects[swap] = found.objects[swap], found.queries[swap]
        return self.finish(queries, found, request)
