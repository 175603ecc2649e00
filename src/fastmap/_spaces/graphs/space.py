"""The spaces of a graph's own nodes, and of new nodes that are linked to them."""

import copy
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import sparse

from ..._runtime.overflow import overflow_error
from ..._runtime.threads import chunk_slices, map_chunks
from ..._runtime.types import Array, DType, Rows
from ..base import DistancesTo, Graph, Items, Space, Triangle, positions_by_value, rescale
from ..cost import BLOCK, MAX_ITEMS, Cost
from ..entries import by_rows, row_of_each_entry
from ..search_aids import SearchAids
from .path_kernels import Adjacency
from .paths import Paths

_MAX_HELD_DISTANCES = 2**24
"""The distances from sources to all nodes that are held at once: 128 MB of them."""

_MIN_SOURCES = 4
"""So many sources are held however large the graph is, so that threads have work."""


def _find_components(graph: sparse.csr_array) -> Array:
    """Return the connected component of each node, numbered in order of first appearance."""
    from scipy.sparse import csgraph

    n = graph.shape[0]
    # Most graphs are connected, and one search shows that without transposing the graph.
    if len(csgraph.breadth_first_order(graph, 0, return_predecessors=False)) == n:
        return np.zeros(n, np.intp)
    return csgraph.connected_components(graph, directed=False)[1]


class GraphSpace(Space):
    """Nodes of a graph. An item is a node's number.

    ``graph`` holds each edge in the rows of both its ends. A caller that knows it to be
    ``connected`` saves the search for its components.
    """

    true_metric = True

    def __init__(self, graph: sparse.csr_array, connected: bool = False) -> None:
        self.n = graph.shape[0]
        self.n_features = self.n
        self._paths = Paths(graph)
        self._nodes = np.arange(self.n)
        self._component_of = np.zeros(self.n, np.intp) if connected else _find_components(graph)
        self.has_missing = bool(self._component_of.any())

    @property
    def cost(self) -> Cost:  # type: ignore[override]
        max_items = min(max(_MAX_HELD_DISTANCES // self.n, _MIN_SOURCES), MAX_ITEMS)
        return Cost(by_source=True, max_items=max_items)

    @cached_property
    def _components(self) -> Array:
        return self._component_of[self._nodes]

    @property
    def graph(self) -> Graph:
        return Graph(self._components, self._edges)

    @property
    def search(self) -> SearchAids:
        return _GraphAids(self)

    def uncompiled(self) -> Self:
        same = self._copy()
        same._paths = copy.copy(self._paths)
        same._paths.uses_kernels = False
        return same

    def check(self) -> None:
        # No path is longer than all the edges together.
        with np.errstate(over="ignore"):
            total_length = self._paths.edges.data.sum()
        if not np.isfinite(total_length):
            raise overflow_error()

    def items(self, rows: Rows) -> Array:
        return self._nodes[rows].copy()

    def as_input(self) -> sparse.csr_array:
        return self._paths.edges

    def _edges(self) -> sparse.csr_array:
        return self._paths.edges[self._nodes]

    def take(self, rows: Array) -> Self:
        part = self._copy()
        part.n = len(rows)
        part._nodes = self._nodes[rows]
        return part

    def between(self, rows: Rows, items: Items) -> Array:
        return self._paths.from_nodes(self._nodes[rows], items)

    def _search_from(self, items: Array) -> Array:
        """Return the distances (n_items, n) from some items, by one search from each."""
        return self._paths.from_nodes(items, self._nodes)

    def distances_to(
        self, items: Items, unit: float = 1.0, dtype: DType = np.float64
    ) -> DistancesTo:
        # The searches start from the side that has fewer nodes.
        if len(items) > self.n:
            return super().distances_to(items, unit, dtype)
        table = np.empty((len(items), self.n), dtype)

        def search(part: slice) -> None:
            table[part] = rescale(self._search_from(items[part]), unit, dtype)

        map_chunks(search, chunk_slices(len(items), BLOCK // self._paths.n))
        return lambda rows: np.array(table[:, rows].T, order="C")

    def paired(self, left: Array, right: Array) -> Array:
        out = np.empty(len(left))

        def search(group: Array) -> None:
            source = right[group[:1]]
            out[group] = self.between(source, self._nodes[left[group]])[0]

        map_chunks(search, positions_by_value(right))
        return out

    def triangle(self, unit: float = 1.0, dtype: DType = np.float64) -> Triangle:
        # A search reaches every node, so a tall strip wastes nothing below the diagonal.
        _, fill = super().triangle(unit, dtype)
        strip_height = BLOCK // 2 // self._paths.n
        return chunk_slices(self.n - 1, strip_height), fill


class NewNodes(GraphSpace):
    """Nodes that are known by their ``links``, of shape (n_new, n_fitted), to a graph's nodes.

    An item is a node of the graph. ``nodes`` says which of those each row is, and has -1 for a
    row that is really new.
    """

    def __init__(
        self, graph: sparse.csr_array, links: sparse.csr_array, nodes: Array, first_row: int = 0
    ) -> None:
        super().__init__(graph)
        self.n = links.shape[0]
        self._first_row = first_row
        self._nodes = nodes
        # A row that is a node of the graph gets an edge of length zero to that node.
        recognised = np.flatnonzero(self._nodes >= 0)
        rows = np.concatenate([row_of_each_entry(links), recognised])
        ends = np.concatenate([links.indices, self._nodes[recognised]])
        lengths = np.concatenate([links.data, np.zeros(len(recognised))])
        self._links = by_rows(rows, ends, lengths, links.shape)

    @cached_property
    def _components(self) -> Array:
        return self._component_of[nearest_ends(self._links)]

    def check(self) -> None:
        degrees = np.diff(self._links.indptr)
        if not degrees.all():
            raise ValueError(
                f"Row {self._first_row + degrees.argmin()} has no edge to a training node, so it "
                "cannot be placed. Drop it, or add one."
            )

    def _edges(self) -> sparse.csr_array:
        return self._links

    def take(self, rows: Array) -> Self:
        part = super().take(rows)
        part._links = self._links[rows]
        return part

    def between(self, rows: Rows, items: Items) -> Array:
        return self._paths.from_links(self._links[rows], items)

    def _search_from(self, items: Array) -> Array:
        links = self._links
        through_each_link = self._paths.from_nodes(items, links.indices) + links.data
        return np.fmin.reduceat(through_each_link, links.indptr[:-1], axis=1)


def nearest_ends(edges: sparse.csr_array) -> Array:
    """Return the node at the end of each row's shortest edge. Every row must have an edge."""
    by_row_and_length = np.lexsort((edges.data, row_of_each_entry(edges)))
    return edges.indices[by_row_and_length[edges.indptr[:-1]]]


def split(graph: sparse.csr_array, components: Array) -> Iterator[tuple[Array, Adjacency]]:
    """Yield each component's nodes, and its edges with the nodes numbered from zero."""
    order = np.argsort(components, kind="stable")
    component_starts = np.concatenate([[0], np.cumsum(np.bincount(components))])
    number_in_component = np.empty(len(order), np.intp)
    number_in_component[order] = np.arange(len(order)) - component_starts[components[order]]
    rows = graph[order]
    ends = number_in_component[rows.indices]
    for first, stop in pairwise(component_starts.tolist()):
        starts = rows.indptr[first : stop + 1]
        entries = slice(starts[0], starts[-1])
        yield order[first:stop], Adjacency(starts - starts[0], ends[entries], rows.data[entries])


class _GraphAids(SearchAids):
    """One search from a query reaches all the nodes."""

    def distances_from(self, queries: Space) -> DistancesTo:
        return lambda rows: queries.between(rows, self.space._nodes)
