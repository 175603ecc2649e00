"""Laying out many tiny components of one size together, in NumPy.

A fit has a fixed cost of some milliseconds, which thousands of components would multiply.
Here a table has shape (n_components, n_nodes, n_nodes), and a layout (n_components, n_nodes,
n_axes). Each component has its longest distance as its unit.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._losses.base import Loss, Separation, separation
from ..._losses.pairs import TINY
from ..._runtime.threads import chunk_slices
from ..._runtime.types import Array
from ..algorithm import Minima, Objective, descend
from ..descent.base import CLEAR_WIN
from ..fit import Layout
from ..orientation import principal_rotation
from ..placement.anchors import Anchors
from ..settings import Settings

_FLOOR = 1e-6
"""The distance below which a weight stops growing. The Laplacian's inverse copes with that."""

_RIDGE = 1e-12
"""As a share of the Laplacian's diagonal. It keeps the inverse finite."""

_ROUNDING = 1e-12
"""An eigenvalue or a normalised loss below this is all rounding."""


_CELLS_A_BATCH = 2**15
"""The cells of the tables that descend together stay in cache. A graph's starts get as many."""

_MIN_STARTS = 3
"""The classical start, and random ones that part the nodes which it puts in one place."""

_MAX_STARTS = 24
"""So many starts nearly always find the best map of a tiny graph."""

_SPARE_AXIS_STEPS = 12
"""The steps that a random start takes with a spare axis, in which nodes can pass each other."""

_JITTER = 1e-3
"""It parts free nodes that a user's start has in one place."""


class TinyMap(NamedTuple):
    """The map of one component, and its sums in the unit that the caller chose."""

    layout: Layout
    loss: float
    normaliser: float


def _lengths(Y: Array) -> Separation:
    squares = np.zeros((*Y.shape[:2], Y.shape[1]))
    for axis in np.moveaxis(Y, 2, 0):
        squares += np.square(axis[:, :, np.newaxis] - axis[:, np.newaxis])
    inverse = 1 / np.sqrt(squares + TINY)
    return Separation(squares * inverse, squares, inverse)


class _OwnTables(Objective):
    """The loss of layouts that each have a table of their own. Fixed nodes do not move."""

    def __init__(self, loss: Loss, D: Array, is_fixed: Array) -> None:
        self.loss = loss._replace(floor=_FLOOR)
        self._D = D
        # A table holds each pair twice.
        W = (D > 0) / 2
        normalisers = (self.loss.stiffness(D, W) * D * D).sum(axis=(1, 2), keepdims=True)
        self._W = W / np.maximum(normalisers, TINY)

        stiffness = 2 * self.loss.stiffness(D, self._W)
        diagonal = stiffness.sum(axis=2, keepdims=True)
        identity = np.eye(D.shape[1])
        laplacian = identity * (diagonal * (1 + _RIDGE) + TINY) - stiffness
        # Moving all nodes alike changes nothing, so that direction gets a curvature of its own.
        is_loose = ~is_fixed.any(axis=1)
        laplacian[is_loose] += diagonal[is_loose].min(axis=1, keepdims=True) / D.shape[1]
        are_free = ~(is_fixed[:, :, np.newaxis] | is_fixed[:, np.newaxis])
        self._inverse = are_free * np.linalg.inv(np.where(are_free, laplacian, identity))

    def __call__(self, Y: Array) -> tuple[Array, Array]:
        errors, slopes, _ = self.loss.term(self._D, _lengths(Y), self._W)
        gradient = slopes.sum(axis=2, keepdims=True) * Y - slopes @ Y
        return errors.sum(axis=(1, 2)), 2 * gradient

    def precondition(self, G: Array) -> Array:
        return self._inverse @ G

    def select(self, starts: Array) -> "_OwnTables":
        some = copy.copy(self)
        some._D = self._D[starts]
        some._W = self._W[starts]
        some._inverse = self._inverse[starts]
        return some


def _shortest_paths(graph: sparse.csr_array, nodes: Array) -> Array:
    """Return the tables of components whose nodes, in rising order, are the rows of ``nodes``."""
    n_components, n_nodes = nodes.shape
    edges = graph[nodes.ravel()].tocoo()
    components, firsts = np.divmod(edges.row, n_nodes)
    seconds = (nodes[components] < edges.col[:, np.newaxis]).sum(axis=1)
    D = np.full((n_components, n_nodes, n_nodes), np.inf)
    D[components, firsts, seconds] = edges.data
    D[:, range(n_nodes), range(n_nodes)] = 0
    # Floyd and Warshall's method.
    for via in range(n_nodes):
        np.minimum(D, D[:, :, via, np.newaxis] + D[:, np.newaxis, via], out=D)
    return D


def _classical_layouts(D: Array, n_axes: int) -> Array:
    centring = np.eye(D.shape[1]) - 1 / D.shape[1]
    values, vectors = np.linalg.eigh(-0.5 * centring @ (D * D) @ centring)
    values[values < _ROUNDING] = 0
    leading = (vectors * np.sqrt(values)[:, np.newaxis])[:, :, ::-1][:, :, :n_axes]
    return np.pad(leading, ((0, 0), (0, 0), (0, n_axes - leading.shape[2])))


def _random_layouts(
    objective: Objective, shape: tuple[int, ...], rng: np.random.Generator
) -> Array:
    """Return random layouts that have descended with a spare axis, and lost their thinnest."""
    n_layouts, n_nodes, n_axes = shape
    Y = rng.random((n_layouts, n_nodes, n_axes + 1))
    Y = descend(objective, Y, _SPARE_AXIS_STEPS, CLEAR_WIN).Y
    Y -= Y.mean(axis=1, keepdims=True)
    _, axes = np.linalg.eigh(Y.mT @ Y)
    return Y @ axes[:, :, 1:]


def _best_minima(
    D: Array, n_starts: int, settings: Settings, rng: np.random.Generator
) -> tuple[Minima, Array]:
    """Return each table's best minimum, and the loss from each start: (n_tables, n_starts)."""
    objective = _OwnTables(settings.loss, D, np.zeros(D.shape[:2], bool))
    start = _classical_layouts(D, settings.n_components)
    best = descend(objective, start, settings.max_iter, settings.tol)
    loss_by_start = np.repeat(best.losses[:, np.newaxis], n_starts, axis=1)

    imperfect = np.flatnonzero(best.losses > _ROUNDING)
    if len(imperfect):
        tables = np.repeat(imperfect, n_starts - 1)
        objective = objective.select(tables)
        starts = _random_layouts(objective, start[tables].shape, rng)
        found = descend(objective, starts, settings.max_iter, settings.tol)
        loss_by_start[imperfect, 1:] = found.losses.reshape(len(imperfect), -1)
        for start_number in range(n_starts - 1):
            tries = np.arange(start_number, len(tables), n_starts - 1)
            wins = tries[found.losses[tries] < (1 - CLEAR_WIN) * best.losses[imperfect]]
            for field, values in zip(best, found, strict=True):
                field[tables[wins]] = values[wins]

    for Y in best.Y:
        Y -= Y.mean(axis=0)
        Y[:] = Y @ principal_rotation(Y, np.ones(len(Y)))
    return best, loss_by_start


def _from_named_start(
    D: Array, settings: Settings, rng: np.random.Generator
) -> tuple[Minima, Array]:
    """Return what `_best_minima` does. Equal tables are laid out once, and so look alike."""
    # As float32, tables that differ only by the rounding of their units are equal.
    rounded = D.astype(np.float32).reshape(len(D), -1)
    keys = rounded.view(np.dtype((np.void, rounded[0].nbytes))).ravel()
    _, firsts, shapes = np.unique(keys, return_index=True, return_inverse=True)
    distinct = D[firsts]
    n_starts = int(
        np.clip(_CELLS_A_BATCH * settings.share // distinct.size, _MIN_STARTS, _MAX_STARTS)
    )
    if not isinstance(settings.n_init, str):
        n_starts = max(n_starts, settings.n_init)
    best, loss_by_start = _best_minima(distinct, n_starts, settings, rng)
    return Minima(*(field[shapes] for field in best)), loss_by_start[shapes]


def _from_given_start(
    D: Array, start: Array, is_fixed: Array, settings: Settings
) -> tuple[Minima, Array]:
    """Return the minima below a user's start, and their losses of shape (n_tables, 1)."""
    # A fit from a user's start must not depend on the seed.
    jitter = _JITTER * np.random.default_rng(0).normal(size=start.shape[1:])
    origins = start.mean(axis=1, keepdims=True)
    Y = start - origins + jitter * ~is_fixed[:, :, np.newaxis]
    found = descend(_OwnTables(settings.loss, D, is_fixed), Y, settings.max_iter, settings.tol)
    return found._replace(Y=found.Y + origins), found.losses[:, np.newaxis]


def _anchors(Y: Array, loss: Loss, unit: float) -> Anchors:
    return {
        "items": np.arange(len(Y)),
        "places": Y,
        "mass": np.ones(len(Y)),
        "remoteness": None,
        "loss": loss.name,
        "floor": _FLOOR,
        "unit": unit,
        "duplicate_radius": 0.0,
        "witnesses": None,
        "zeros_may_differ": False,
        "float32_suffices": False,
        "curve": None,
    }


def _fit_batch(
    D: Array, nodes: Array, settings: Settings, sum_unit: float, rng: np.random.Generator
) -> Iterator[TinyMap]:
    loss = settings.loss
    longest = D.max(axis=(1, 2), keepdims=True)
    units = np.where(longest > 0, longest, sum_unit)
    is_fixed = (
        np.zeros(nodes.shape, bool) if settings.is_fixed is None else settings.is_fixed[nodes]
    )
    if isinstance(settings.init, str):
        found, loss_by_start = _from_named_start(D / units, settings, rng)
    else:
        start = settings.init[nodes] / units
        found, loss_by_start = _from_given_start(D / units, start, is_fixed, settings)

    # A free node takes the place of the first that is at distance zero, or of a fixed one.
    twins = np.argmax((D == 0) * (1 + is_fixed[:, np.newaxis]), axis=2)
    twins = np.where(is_fixed, np.arange(nodes.shape[1]), twins)
    Y = np.take_along_axis(found.Y, twins[:, :, np.newaxis], axis=1) * units

    D = D / sum_unit
    W = (D > 0) * 1.0 if loss.favours_near else np.ones(D.shape)
    lengths = separation(np.sqrt(_lengths(Y / sum_unit).square))
    losses = loss.term(D, lengths, W)[0].sum(axis=(1, 2))
    normalisers = (loss.stiffness(D, W) * D * D).sum(axis=(1, 2))
    n_reported = None if isinstance(settings.n_init, str) else settings.n_init
    stresses = np.vectorize(loss.measure)(np.sort(loss_by_start)[:, :n_reported])
    for i, unit in enumerate(units.ravel().tolist()):
        layout = Layout(
            Y=Y[i],
            anchors=_anchors(Y[i], loss, unit),
            stress=stresses[i, 0],
            is_estimate=False,
            n_iter=max(1, int(found.n_iter[i])),
            converged=bool(found.converged[i]),
            by_start=stresses[i] - stresses[i, 0],
        )
        yield TinyMap(layout, losses[i], normalisers[i])


def fit_tiny(
    graph: sparse.csr_array, nodes: Array, settings: Settings, unit: float, rng: np.random.Generator
) -> Iterator[TinyMap]:
    """Yield the metric map of each component, whose nodes are a row of ``nodes``.

    The settings are those of the whole graph. Both sums count every pair from both its ends, as
    `Measure` does, and have their lengths in ``unit``.
    """
    n_components, n_nodes = nodes.shape
    for batch in chunk_slices(n_components, _CELLS_A_BATCH // n_nodes**2):
        D = _shortest_paths(graph, nodes[batch])
        share = nodes[batch].size / graph.shape[0]
        yield from _fit_batch(D, nodes[batch], replace(settings, share=share), unit, rng)
