"""Sparse stress (Ortmann, Klimenta and Brandes 2016), whose terms are linear in the edges.

A node keeps its distances to its neighbours, and to some pivots that stand for all the
other nodes. The pivots are laid out first, and then move with the rest. Held still, they
could not answer a drift of all the other nodes, which would crowd into the gaps between them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._losses import LOSSES
from ..._losses.pairs import Objective, Pairs
from ..._runtime.jit import jit
from ..._runtime.lanes import (
    LANES,
    aligned_zeros,
    by_axis,
    lane_sum,
    load,
    round_up_to_lanes,
    store,
    zeros,
)
from ..._runtime.progress import ProgressCallback
from ..._runtime.threads import chunk_slices, map_chunks
from ..._runtime.types import Array
from ..._spaces.cost import BLOCK
from ..descent import lbfgs
from ..descent.base import Limits, Solution
from ..descent.kernels import PANEL, Points, Row, row_loss, row_scales
from ..placement.anchors import Anchors

_EDGE_FLOOR = 1e-3
"""As a share of the pivots' floor. Shorter edges weigh no more, or they would stall the rest."""

_TIGHTENING = 30
"""The factor by which the floor falls from one stage to the next. Weights grow by its square."""

_SURVEYED_PAIRS = 1000
"""So many give the median distance roughly."""

_HELD_STEPS = 3
"""The first steps hold the pivots still. Only then do those resemble the nodes round them."""

_FINEST_TOL = 2e-6
"""What these sums resolve, in float32."""


class _Terms(NamedTuple):
    """One kind of term of each node: with the pivots, or with its neighbours."""

    objective: Objective
    pairs: Pairs
    others: Points


class _Edges(NamedTuple):
    """Node i has the neighbours ends[starts[i]:starts[i + 1]], as in a CSR array."""

    starts: Array
    ends: Array
    places: Array
    """Of the nodes that ``ends`` counts, with one axis a row."""


class Evaluation(NamedTuple):
    """Each node's loss, in two parts of shape (n_nodes,), and half its gradient."""

    with_pivots: Array
    along_edges: Array
    gradient: Array
    """Of shape (n_axes, n_nodes)."""


@jit
def _evaluate(
    terms: tuple[_Terms, _Terms],
    edges: _Edges,
    rows: tuple[int, int],
    own: Points,
    pull: Array,
    out: Evaluation,
) -> None:
    """Write the losses and gradients of the nodes in ``range(*rows)``. ``pull`` is scratch."""
    far, near = terms
    n_axes, n_nodes = out.gradient.shape
    n_pivots = len(far.pairs.distances) // n_nodes
    for i in range(rows[0], rows[1]):
        for c in range(n_axes):
            store(pull, (c, 0), zeros(pull))
        row = Row(i, 0, n_pivots, i * n_pivots)
        out.with_pivots[i] = row_loss(far.objective, far.pairs, row, own, far.others, pull, None)

        first = edges.starts[i]
        degree = edges.starts[i + 1] - first
        for c in range(n_axes):
            for j in range(degree):
                near.others.by_axis[c, j] = edges.places[c, edges.ends[first + j]]
        row = Row(i, 0, degree, first)
        out.along_edges[i] = row_loss(near.objective, near.pairs, row, own, near.others, pull, None)
        for c in range(n_axes):
            out.gradient[c, i] = lane_sum(load(pull, (c, 0)))


@jit
def _scales(far: _Terms, near: _Terms, starts: Array, stiffness: Array) -> float:
    """Write each node's stiffness, and return the normaliser."""
    n_pivots = len(far.pairs.distances) // len(stiffness)
    normaliser = 0.0
    for i in range(len(stiffness)):
        row = Row(i, 0, n_pivots, i * n_pivots)
        far_normaliser, far_stiffness = row_scales(
            far.objective.loss, far.pairs, row, far.others.mass
        )
        row = Row(i, 0, starts[i + 1] - starts[i], starts[i])
        near_normaliser, near_stiffness = row_scales(
            near.objective.loss, near.pairs, row, near.others.mass
        )
        stiffness[i] = far_stiffness + near_stiffness
        normaliser += (far_normaliser + near_normaliser) / 2
    return normaliser


class SparseStress:
    """The terms of some nodes, each of which has an edge.

    D holds their float32 distances to the pivots, and has shape (n_nodes, n_pivots). Like all
    coordinates here, it is in the pivots' unit. ``edges`` has a row for each node, and is in
    the user's units.
    """

    def __init__(self, pivots: Anchors, D: Array, edges: sparse.csr_array) -> None:
        n_nodes, n_pivots = D.shape
        n_axes = pivots["places"].shape[1]
        unit = pivots["unit"]
        self._loss = LOSSES[pivots["loss"]](pivots["floor"])
        self._starts = edges.indptr.astype(np.int64)
        self._ends = edges.indices.astype(np.uint32)
        self._degrees = np.diff(self._starts)
        self._ones = np.ones(round_up_to_lanes(max(n_nodes, self._degrees.max())), np.float32)
        self._chunks = chunk_slices(n_nodes, 2 * BLOCK // n_pivots)

        places = by_axis(pivots["places"] / unit, np.float32)
        mass = by_axis(pivots["mass"][:, np.newaxis], np.float32)[0]
        self._far = _Terms(Objective.of(self._loss, n_axes), Pairs(D.ravel()), Points(places, mass))

        lengths = (edges.data / unit).astype(np.float32)
        # Each thread gathers the places of a node's neighbours into an array of its own.
        no_neighbours = Points(np.empty((n_axes, 0), np.float32), self._ones)
        self._near = _Terms(self._far.objective, Pairs(lengths), no_neighbours)

        self.stiffness = np.empty(n_nodes)
        self._floor = np.nan
        self._weigh(_EDGE_FLOOR * self._loss.floor)

    def evaluate(self, x: Array, neighbours: Array | None = None) -> Evaluation:
        """Return the losses and gradients of nodes at x, which has shape (n_axes, n_nodes).

        The edges end at the float32 places ``neighbours``, or else at the nodes themselves.
        """
        n_axes, n_nodes = x.shape
        own = Points(np.ascontiguousarray(x, np.float32), self._ones)
        edges = _Edges(self._starts, self._ends, own.by_axis if neighbours is None else neighbours)
        out = Evaluation(np.empty(n_nodes), np.empty(n_nodes), np.empty(x.shape))

        def evaluate_chunk(rows: slice) -> None:
            width = round_up_to_lanes(self._degrees[rows].max())
            gathered = Points(aligned_zeros((n_axes, width), np.float32), self._ones)
            terms = (self._far, self._near._replace(others=gathered))
            pull = aligned_zeros((n_axes + PANEL, LANES), np.float32)
            _evaluate(terms, edges, (rows.start, rows.stop), own, pull, out)

        map_chunks(evaluate_chunk, self._chunks)
        return out

    def minimise(
        self, Y: Array, pivots: Array, is_free: Array, limits: Limits, on_progress: ProgressCallback
    ) -> Solution:
        """Lay out all the nodes of a graph from Y, of shape (n_nodes, n_axes).

        ``pivots`` says which of its rows the pivots are, and ``is_free`` which may move.
        """

        def with_pivots_held(x: Array) -> tuple[float, Array]:
            found = self.evaluate(x)
            # A pair whose ends both move is counted from each of them.
            return found.with_pivots.sum() + found.along_edges.sum() / 2, found.gradient

        def with_pivots_moving(x: Array) -> tuple[float, Array]:
            self._far.others.by_axis[:, : len(pivots)] = x[:, pivots]
            found = self.evaluate(x)
            return (found.with_pivots.sum() + found.along_edges.sum()) / 2, found.gradient

        x = Y.T
        n_iter = 0

        def descend(evaluate: Callable[[Array], tuple[float, Array]], max_steps: int) -> Solution:
            nonlocal x, n_iter
            function = lbfgs.Function(evaluate, self._normaliser, self._loss.measure, np.float32)
            own_limits = Limits(max_steps, max(limits.tol, _FINEST_TOL))
            found = lbfgs.minimise(function, x, is_free / self.stiffness, own_limits, on_progress)
            x = found.Y
            n_iter += found.n_iter
            return found

        floors = self._stages()
        self._weigh(floors[0])
        solution = descend(with_pivots_held, min(_HELD_STEPS, limits.max_iter))
        for floor in floors:
            if n_iter >= limits.max_iter:
                return solution._replace(Y=x.T.copy(), n_iter=n_iter, converged=False)
            self._weigh(floor)
            solution = descend(with_pivots_moving, limits.max_iter - n_iter)
        return solution._replace(Y=x.T.copy(), n_iter=n_iter)

    def _stages(self) -> list[float]:
        """Return the floors to go through, of which the last is the edges' own.

        The heavy weight of a very short pair holds both its ends where they are. So such pairs
        are slack while the nodes find their places, and tighten afterwards.
        """
        last = _EDGE_FLOOR * self._loss.floor
        if not self._loss.favours_near:
            return [last]
        distances = self._far.pairs.distances
        usual = float(np.median(distances[:: 1 + len(distances) // _SURVEYED_PAIRS]))
        shortest = max(last, float(self._near.pairs.distances.min()))
        floors = []
        floor = usual / _TIGHTENING
        while floor > _TIGHTENING * shortest:
            floors.append(floor)
            floor /= _TIGHTENING
        return [*floors, last]

    def _weigh(self, floor: float) -> None:
        """Let no pair weigh more than one of the length ``floor``."""
        if floor == self._floor:
            return
        self._floor = floor
        n_axes = len(self._far.others.by_axis)
        far_loss = self._loss._replace(floor=max(floor, self._loss.floor))
        near_loss = self._loss._replace(floor=floor)
        self._far = self._far._replace(objective=Objective.of(far_loss, n_axes))
        self._near = self._near._replace(objective=Objective.of(near_loss, n_axes))
        self._normaliser = _scales(self._far, self._near, self._starts, self.stiffness)
