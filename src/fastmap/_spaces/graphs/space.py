"""The spaces of a graph's own nodes, and of new ones that are linked to them."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._runtime.jit import jit
from ..._runtime.overflow import overflow_error
from ..._runtime.threads import chunk_slices, map_chunks
from ..._runtime.types import Array, DType, Rows
from ..base import (
    DistancesTo,
    Graph,
    Items,
    SearchAids,
    Space,
    Triangle,
    positions_by_value,
    rescale,
)
from ..cost import BLOCK, MAX_ITEMS, Cost
from .edges import by_rows, read_edges, undirected
from .paths import Adjacency, Paths

_HELD = 2**24  # Distances from sources that are held at once, if that allows a few sources.
_FEW = 4


class GraphSpace(Space):
    """Nodes of a graph; an item is a node's number."""

    true_metric = True

    def __init__(self, graph: sparse.csr_array, connected: bool = False) -> None:
        self._paths = Paths(graph)
        self.n = self.n_features = graph.shape[0]
        self._ids = np.arange(self.n)
        self._labels = np.zeros(self.n, np.intp)
        if not connected:
            self._labels = connected_components(graph, directed=False)[1]
        self.has_missing = bool(self._labels.any())

    @property
    def cost(self) -> Cost:  # type: ignore[override]
        max_items = int(np.clip(_HELD // self.n, _FEW, MAX_ITEMS))
        return Cost(by_source=True, max_items=max_items)

    @cached_property
    def _components(self) -> Array:
        return self._labels[self._ids]

    @property
    def graph(self) -> Graph:
        return Graph(self._components, self._edges)

    @property
    def search(self) -> SearchAids:
        return _GraphAids(self)

    def check(self) -> None:
        with np.errstate(over="ignore"):
            if not np.isfinite(self._paths.edges.data.sum()):
                raise overflow_error()

    def items(self, rows: Rows) -> Array:
        return self._ids[rows].copy()

    def as_input(self) -> sparse.csr_array:
        return self._paths.edges

    def _edges(self) -> sparse.csr_array:
        return self._paths.edges[self._ids]

    def take(self, rows: Array) -> Self:
        part = self._copy()
        part._ids, part.n = self._ids[rows], len(rows)
        return part

    def between(self, rows: Rows, items: Items) -> Array:
        return self._paths.from_nodes(self._ids[rows], items)

    def _inward(self, items: Array) -> Array:
        """Return what `between` gives for all rows, by a search from each item."""
        return self._paths.from_nodes(items, self._ids).T

    def distances_to(
        self, items: Items, unit: float = 1.0, dtype: DType = np.float64
    ) -> DistancesTo:
        if len(items) > self.n:  # Search from the side that has fewer.
            return super().distances_to(items, unit, dtype)
        table = np.empty((len(items), self.n), dtype)

        def work(part: slice) -> None:
            table[part] = rescale(self._inward(items[part]).T, unit, dtype)

        map_chunks(work, chunk_slices(len(items), BLOCK // self._paths.n))
        return lambda rows: np.array(table[:, rows].T, order="C")

    def paired(self, left: Array, right: Array) -> Array:
        out = np.empty(len(left))

        def work(group: Array) -> None:
            out[group] = self.between(right[group[:1]], self._ids[left[group]])[0]

        map_chunks(work, positions_by_value(right))
        return out

    def triangle(self, unit: float = 1.0, dtype: DType = np.float64) -> Triangle:
        return chunk_slices(self.n - 1, BLOCK // 2 // self._paths.n), super().triangle(unit, dtype)[
            1
        ]


class NewNodes(GraphSpace):
    """Nodes that are known by their edges to a graph's. An item is still one of those."""

    def __init__(self, graph: sparse.csr_array, links: sparse.csr_array, first_row: int) -> None:
        super().__init__(graph)
        self.n, self._first_row = links.shape[0], first_row
        self._ids = np.full(self.n, -1)
        _recognise(Adjacency.of(graph), Adjacency.of(links), self._ids)
        # A node of the graph needs no edge but one of length zero to itself.
        links, known = links.tocoo(), np.flatnonzero(self._ids >= 0)
        rows, ends = np.r_[links.row, known], np.r_[links.col, self._ids[known]]
        self._links = by_rows(rows, ends, np.r_[links.data, np.zeros(len(known))], links.shape)

    @cached_property
    def _components(self) -> Array:
        return self._labels[nearest_ends(self._links)]

    def check(self) -> None:
        for row in np.flatnonzero(np.diff(self._links.indptr) == 0)[:1]:
            raise ValueError(
                f"Row {self._first_row + row} has no edge to a training node, so it cannot be "
                "placed. Drop it, or add one."
            )

    def _edges(self) -> sparse.csr_array:
        return self._links

    def take(self, rows: Array) -> Self:
        part = super().take(rows)
        part._links = self._links[rows]
        return part

    def between(self, rows: Rows, items: Items) -> Array:
        return self._paths.from_links(self._links[rows], items)

    def _inward(self, items: Array) -> Array:
        through = self._paths.from_nodes(items, self._links.indices) + self._links.data
        return np.fmin.reduceat(through, self._links.indptr[:-1], axis=1).T


def nearest_ends(edges: sparse.csr_array) -> Array:
    """Return the node at the end of each row's shortest edge. Every row must have one."""
    rows = np.repeat(np.arange(edges.shape[0]), np.diff(edges.indptr))
    return edges.indices[np.lexsort((edges.data, rows))[edges.indptr[:-1]]]


@jit
def _recognise(graph: Adjacency, links: Adjacency, nodes: Array) -> None:
    """Note each row that holds all the edges of one node, and of no other."""
    for row in range(len(nodes)):
        first, stop = np.int64(links.starts[row]), np.int64(links.starts[row + 1])
        if first == stop:
            continue
        neighbour = np.int64(links.ends[first])
        for e in range(graph.starts[neighbour], graph.starts[neighbour + 1]):
            node = np.int64(graph.ends[e])
            shift = np.int64(graph.starts[node]) - first
            same = np.int64(graph.starts[node + 1]) == stop + shift
            for at in range(first, stop if same else first):
                same &= links.ends[at] == graph.ends[at + shift]
                same &= links.lengths[at] == graph.lengths[at + shift]
            if same and nodes[row] >= 0:
                nodes[row] = -1
                break
            if same:
                nodes[row] = node


def open_nodes(X: Any, graph: sparse.csr_array, first_row: int) -> GraphSpace:
    """Return the space of rows of edges to a graph's nodes, or of the graph given again."""
    if X is graph:
        return GraphSpace(graph)
    edges, n = read_edges(X), graph.shape[0]
    if edges.shape[1] != n:
        raise ValueError(
            f"Expected each new node's edges to the {n} training nodes, of shape (n_new, {n}), "
            f"got shape {edges.shape}."
        )
    if edges.shape[0] == n:
        again = undirected(edges.row, edges.col, edges.data, n)
        if all(map(np.array_equal, Adjacency.of(again), Adjacency.of(graph))):
            return GraphSpace(graph)
    return NewNodes(graph, by_rows(edges.row, edges.col, edges.data, edges.shape), first_row)


def split(graph: sparse.csr_array, components: Array) -> Iterator[tuple[Array, Adjacency]]:
    """Yield each component's nodes, and its edges with the nodes numbered from zero."""
    order = np.argsort(components, kind="stable")
    edges = np.r_[0, np.cumsum(np.bincount(components))]
    local = np.empty(len(order), np.intp)
    local[order] = np.arange(len(order)) - edges[components[order]]
    rows = graph[order]
    ends = local[rows.indices]
    for first, stop in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
        starts = rows.indptr[first : stop + 1]
        span = slice(starts[0], starts[-1])
        yield order[first:stop], Adjacency(starts - starts[0], ends[span], rows.data[span])


class _GraphAids(SearchAids):
    """One search from a query reaches all the nodes."""

    def distances_from(self, queries: Space) -> DistancesTo:
        return lambda rows: queries.between(rows, self.space._ids)
