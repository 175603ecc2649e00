"""Sparse stress (Ortmann, Klimenta and Brandes 2016), whose terms are linear in the edges.

A node keeps its distances to its neighbours, and to some pivots that stand for all the
other nodes. The pivots are laid out first, and then move with the rest. Held still, they
could not answer a drift of all the other nodes, which would crowd into the gaps between them.
"""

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
from ..descent.base import Limits, Solution, tolerance_scale
from ..descent.kernels import PANEL, Points, Row, row_loss, row_scales
from ..placement.anchors import Anchors

_SHORTEST = 1e-3  # Of the pivots' floor: shorter edges weigh no more, or they would stall the rest.
_HELD_STEPS = 3  # Against pivots held still. Only then do they resemble the other nodes.
_SINGLE_TOL = 2e-6  # What sums in float32 resolve.


class _Terms(NamedTuple):
    """One kind of term of each node: with the pivots, or with its neighbours."""

    objective: Objective
    pairs: Pairs
    others: Points


class _Edges(NamedTuple):
    starts: Array
    ends: Array
    places: Array
    """Those of the nodes at the ends."""


@jit
def _evaluate(
    terms: tuple[_Terms, _Terms],
    edges: _Edges,
    rows: tuple[int, int],
    own: Points,
    out: tuple[Array, Array],
) -> tuple[float, float]:
    """Return some nodes' loss with the pivots and along their edges, and write their gradient."""
    (far, near), (pull, G) = terms, out
    k, m = len(G), len(far.pairs.distances) // G.shape[1]
    to_pivots = along_edges = 0.0
    for i in range(rows[0], rows[1]):
        for c in range(k):
            store(pull, (c, 0), zeros(pull))
        row = Row(i, 0, m, i * m)
        to_pivots += row_loss(far.objective, far.pairs, row, own, far.others, pull, None)
        first, degree = edges.starts[i], edges.starts[i + 1] - edges.starts[i]
        for c in range(k):
            for j in range(degree):
                near.others.by_axis[c, j] = edges.places[c, edges.ends[first + j]]
        row = Row(i, 0, degree, first)
        along_edges += row_loss(near.objective, near.pairs, row, own, near.others, pull, None)
        for c in range(k):
            G[c, i] = lane_sum(load(pull, (c, 0)))
    return to_pivots, along_edges


@jit
def _scales(far: _Terms, near: _Terms, starts: Array, H: Array) -> float:
    """Write each node's stiffness, and return the normaliser."""
    m, norm = len(far.pairs.distances) // len(H), 0.0
    for i in range(len(H)):
        a = row_scales(
            far.objective.loss, far.pairs, Row(i, 0, m, i * m), 1.0, far.others.mass, None
        )
        row = Row(i, 0, starts[i + 1] - starts[i], starts[i])
        b = row_scales(near.objective.loss, near.pairs, row, 1.0, near.others.mass, None)
        H[i] = a[1] + b[1]
        norm += (a[0] + b[0]) / 2
    return norm


class SparseStress:
    """The terms of some nodes, each of which has an edge. Lengths are in the pivots' unit."""

    def __init__(self, pivots: Anchors, D: Array, edges: sparse.csr_array) -> None:
        """D is float32, with a row for each node and a column for each pivot."""
        self.n, self.k = len(D), pivots["places"].shape[1]
        kind, floor = LOSSES[pivots["loss"]], pivots["floor"]
        mass = by_axis(pivots["mass"][:, None], np.float32)[0]
        self._far = _Terms(
            Objective.of(kind(floor), self.k),
            Pairs(D.ravel()),
            Points(by_axis(pivots["places"] / pivots["unit"], np.float32), mass),
        )
        self._starts, self._ends = edges.indptr.astype(np.int64), edges.indices.astype(np.uint32)
        self._ones = np.ones(
            round_up_to_lanes(max(self.n, np.diff(self._starts).max())), np.float32
        )
        self._near = _Terms(
            Objective.of(kind(floor * _SHORTEST), self.k),
            Pairs((edges.data / pivots["unit"]).astype(np.float32)),
            Points(np.empty((self.k, 0), np.float32), self._ones),
        )
        self._chunks = chunk_slices(self.n, 2 * BLOCK // D.shape[1])
        self.stiffness = np.empty(self.n)
        self._norm = _scales(self._far, self._near, self._starts, self.stiffness)

    def evaluate(self, x: Array, neighbours: Array | None = None) -> tuple[float, float, Array]:
        """Return the loss with the pivots, that along the edges, and half the nodes' gradient.

        Each axis is a row. The edges end at ``neighbours``, or else at the nodes themselves.
        """
        own, G = Points(x.astype(np.float32), self._ones), np.empty(x.shape)
        edges = _Edges(self._starts, self._ends, own.by_axis if neighbours is None else neighbours)

        def work(rows: slice) -> tuple[float, float]:
            width = round_up_to_lanes(np.diff(self._starts[rows.start : rows.stop + 1]).max())
            gathered = Points(aligned_zeros((self.k, width), np.float32), self._ones)
            terms = self._far, self._near._replace(others=gathered)
            pull = aligned_zeros((self.k + PANEL, LANES), np.float32)
            return _evaluate(terms, edges, (rows.start, rows.stop), own, (pull, G))

        to_pivots, along_edges = map(sum, zip(*map_chunks(work, self._chunks), strict=True))
        return to_pivots, along_edges, G

    def _descend(
        self, Y: Array, moving: Array | None, limits: Limits, on_progress: ProgressCallback
    ) -> Solution:
        """Run L-BFGS, with the pivots held still or else at the places of the ``moving`` nodes."""
        search = lbfgs.Search.starting_at(Y.T.flatten(), np.tile(1 / self.stiffness, self.k))
        done, tol = False, max(limits.tol, _SINGLE_TOL)
        while not done and (before := search.steps) <= limits.max_iter:
            x = search.x.reshape(self.k, -1)
            if moving is not None:
                self._far.others.by_axis[:, : len(moving)] = x[:, moving]
            to_pivots, along_edges, G = self.evaluate(x)
            # A pair whose ends both move is counted from each of them.
            loss = to_pivots / (1 if moving is None else 2) + along_edges / 2
            slack = tolerance_scale(loss / self._norm) * self._norm - loss
            done = lbfgs.advance(search, loss, G.ravel(), tol, slack)
            on_progress(search.steps - before)
        Y = search.vectors[lbfgs.BEST].reshape(self.k, -1).T.copy()
        return Solution(Y, search.loss / self._norm, max(search.steps - 1, 1), done)

    def minimise(
        self, Y: Array, pivots: Array, limits: Limits, on_progress: ProgressCallback
    ) -> Solution:
        """Lay out all the nodes of a graph, among which these rows are the pivots."""
        max_iter, tol = limits
        held = self._descend(Y, None, Limits(min(_HELD_STEPS, max_iter), tol), on_progress)
        if held.n_iter == max_iter:
            return held
        free = self._descend(held.Y, pivots, Limits(max_iter - held.n_iter, tol), on_progress)
        return free._replace(n_iter=held.n_iter + free.n_iter)
