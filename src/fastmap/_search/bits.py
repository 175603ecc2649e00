"""Exact search among rows of bits, such as chemical fingerprints. `bits_kernel` does the work."""

from functools import cached_property
from typing import cast

import numpy as np

from .._runtime.lanes import LANES, aligned_zeros
from .._runtime.rounding import ceil_div
from .._runtime.threads import map_chunks
from .._runtime.types import Array
from .._spaces.base import Space, as_int64
from .._spaces.cost import LONGEST_CALL
from .bits_kernel import TILE_SIZE, WORD_BITS, Pairs, Queries, Tiles, fill_tiles, scan_tiles
from .heaps import Heaps
from .results import Matches, Request, concatenate_matches
from .scan import Scan, query_chunks

MIN_TILED_OBJECTS = TILE_SIZE // 8
"""With fewer, the one tile would take more memory than the rows do as booleans."""
_MAX_CHUNK_QUERIES = 64  # So many pass a tile while it is in cache, and are still of like size.
_PAIRS_PER_QUERY = 64  # The room first given to a radius search. If it is short, it runs again.
_BITS_PER_MULTIPLICATION = 8  # Comparing so many bits takes no longer than one multiplication.


def _room_for(n_pairs: int) -> Pairs:
    return Pairs(np.empty(n_pairs, np.int64), np.empty(n_pairs, np.int64), np.empty(n_pairs))


_NO_ROOM = _room_for(0)


class BitSearch:
    """Rows of bits, in tiles by their numbers of set bits."""

    def __init__(self, space: Space) -> None:
        self.space = space
        words, self._formula = space.search.bits()
        sizes = as_int64(cast(Array, space.search.sizes()))
        members = np.argsort(sizes, kind="stable")
        shape = ceil_div(space.n, TILE_SIZE), WORD_BITS * words.shape[1] + 1, LANES
        self._tiles = Tiles(
            aligned_zeros(shape, np.uint32), sizes[members], members, space.n_features
        )
        fill_tiles(words, self._tiles)

    @cached_property
    def _scan(self) -> Scan:
        """Return the search for queries that are not bits, which Hamming's distance allows."""
        return Scan(self.space)

    def _search_chunk(
        self, words: Array, reach: Array, first_positions: Array, request: Request
    ) -> Matches:
        """Return the matches of some packed queries; in order, unless ``only_later``."""
        queries = Queries(words, first_positions, np.zeros(len(words), np.int64))
        heaps = Heaps.unfilled(reach, max(request.k, 1))
        if request.k:
            scan_tiles(self._formula, self._tiles, queries, request.k, heaps, _NO_ROOM)
            return Matches(*heaps.contents(), queries.cost)
        pairs = _room_for(len(words) * _PAIRS_PER_QUERY)
        n_pairs = scan_tiles(self._formula, self._tiles, queries, 0, heaps, pairs)
        if request.tally is not None:
            request.tally.add(n_pairs)
        if n_pairs > len(pairs.queries):
            pairs = _room_for(n_pairs)
            queries.cost.fill(0)
            scan_tiles(self._formula, self._tiles, queries, 0, heaps, pairs)
        found = Matches(*pairs, queries.cost).where(slice(n_pairs))
        return found if request.only_later else found.in_order()

    def search(self, queries: Space, request: Request) -> Matches:
        """Return each query's matches, in order."""
        bits = queries.search.bits()
        if bits is None:
            return self._scan.search(queries, request)
        if request.only_later:  # Each pair is met from the one that comes first in the tiles.
            first_positions = np.arange(1, queries.n + 1)
        else:
            first_positions = np.zeros(queries.n, np.int64)
        if queries.n == 1:  # Sorting and chunking would take longer than its search.
            return self._search_chunk(bits.words, request.reach, first_positions, request)

        by_size = np.argsort(cast(Array, queries.search.sizes()), kind="stable")

        def search_chunk(chunk: slice) -> Matches:
            rows = by_size[chunk]
            reach = request.reach[rows]
            return self._search_chunk(bits.words[rows], reach, first_positions[chunk], request)

        most = _BITS_PER_MULTIPLICATION * LONGEST_CALL // (self.space.n * self.space.n_features)
        chunks = query_chunks(queries.n, min(max(most, 1), _MAX_CHUNK_QUERIES))
        found = concatenate_matches(map_chunks(search_chunk, chunks)).renumbered(by_size)
        if not request.only_later:
            return found
        lower = np.minimum(found.queries, found.objects)
        higher = np.maximum(found.queries, found.objects)
        return found._replace(queries=lower, objects=higher).in_order()
