"""A table of all pairs, and passes over it."""

from typing import NamedTuple

import numpy as np

from ..._losses.base import Loss
from ..._losses.pairs import Objective, Pairs
from ..._runtime.centre import robust_centre
from ..._runtime.jit import helper, jit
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
from ..._runtime.progress import ProgressCallback, no_progress
from ..._runtime.threads import map_chunks
from ..._runtime.types import Array, DType
from ..._spaces.base import count_pairs
from ..problem import Problem
from . import lbfgs
from .base import Limits, Solution
from .kernels import PANEL, Points, Row, row_loss, row_scales

_PAIRS_PER_STRIP = 2**19  # A quarter of a millisecond, which hides the cost of handing it out.
_MAX_STRIPS = 64  # Each has a gradient of its own to clear and sum.
_MAX_OBJECTS_IN_ONE_STRIP = 700  # Beyond, a second thread pays.
_SIDEWAYS = 0.3  # A stretched pair also resists across its line. Less misleads on poor maps.


class Strip(NamedTuple):
    """The rows start..stop-1 of the condensed table of n objects."""

    start: int
    stop: int
    n: int


@helper
def row_origin(i: int, n: int) -> int:
    """Return where the pair (i, j) is in a condensed table, less j."""
    return i * (2 * n - i - 3) // 2 - 1


@jit
def _strip_loss(
    objective: Objective, pairs: Pairs, strip: Strip, points: Points, pull: Array, G: Array
) -> float:
    """Return the loss of a strip of pairs, and put half its gradient in G.

    G has shape (n_axes, n_padded), and ``pull`` is the scratch of `row_loss`.
    """
    n_axes, n_padded = G.shape
    for axis in range(n_axes):
        for j in range(0, n_padded, LANES):
            store(G, (axis, j), zeros(G))
    loss = 0.0
    for i in range(strip.start, strip.stop):
        for axis in range(n_axes):
            store(pull, (axis, 0), zeros(G))
        row = Row(i, i + 1, strip.n, row_origin(i, strip.n))
        loss += row_loss(objective, pairs, row, points, points, pull, G)
        for axis in range(n_axes):
            G[axis, i] += lane_sum(load(pull, (axis, 0)))
    return loss


@jit
def _strip_scales(loss: Loss, pairs: Pairs, strip: Strip, mass: Array, H: Array) -> float:
    """Return the normaliser of a strip of pairs, and add each object's stiffness to H."""
    normaliser = 0.0
    for i in range(strip.start, strip.stop):
        row = Row(i, i + 1, strip.n, row_origin(i, strip.n))
        row_normaliser, stiffness = row_scales(loss, pairs, row, mass[i], mass, H)
        normaliser += row_normaliser
        H[i] += stiffness
    return normaliser


def strips(n: int, most: int = _MAX_STRIPS) -> list[Strip]:
    """Cut a condensed table into an even number of strips with about equal pairs, or one."""
    n_strips = 1
    if n > _MAX_OBJECTS_IN_ONE_STRIP:
        n_strips = min(most, 2 + 2 * (count_pairs(n) // (2 * _PAIRS_PER_STRIP)))
    share_of_pairs_left = np.linspace(1, 0, n_strips + 1)
    edges = np.round(n * (1 - np.sqrt(share_of_pairs_left))).astype(int)
    edges = np.minimum(edges, n - 1).tolist()  # The last row has no pairs.
    return [Strip(start, stop, n) for start, stop in zip(edges[:-1], edges[1:], strict=True)]


def _stiffness_by_axis(Y: Array) -> Array:
    """Return how firmly each coordinate of Y is held, with mean 1 for each object.

    A pair resists moves along its own line, so an object is held best towards the bulk of
    the others, and a thin map is loose across. Outliers must not sway the estimate.
    """
    with np.errstate(all="ignore"):
        squares = (Y - robust_centre(Y)) ** 2
        squared_radii = squares.sum(axis=1, keepdims=True)
        usual_shares = np.nan_to_num(squares / squared_radii).mean(axis=0)
        squared_gaps = squares + np.median(squared_radii) * usual_shares
        shares = squared_gaps / squared_gaps.mean(axis=1, keepdims=True)
    return (1 - _SIDEWAYS) * np.nan_to_num(shares, nan=1.0) + _SIDEWAYS


class PairTable:
    """A problem's distances, held for repeated passes."""

    def __init__(
        self, problem: Problem, n_axes: int, dtype: DType, pairs: Pairs | None = None
    ) -> None:
        """Hold ``pairs``, in the order of ``pdist``, or else measure the problem's own."""
        self.n_objects = problem.space.n
        self.n_axes = n_axes
        self.dtype = dtype
        self.pairs = problem.condensed(dtype) if pairs is None else pairs
        self._strips = strips(self.n_objects)

        n_padded = round_up_to_lanes(self.n_objects)
        n_strips = len(self._strips)
        mass = by_axis(problem.mass[:, np.newaxis] / problem.mass.mean(), dtype)[0]
        self._points = Points(aligned_zeros((n_axes, n_padded), dtype), mass)
        self._gradients = aligned_zeros((n_strips, n_axes, n_padded), dtype)
        self._scratch = aligned_zeros((n_strips, n_axes + PANEL, LANES), dtype)
        self.set_loss(problem.loss)

    def set_loss(self, loss: Loss, *, has_same_weights: bool = False) -> None:
        """Turn to a loss, and find its normaliser and each object's stiffness if they change."""
        self._objective = Objective.of(loss, self.n_axes)
        if has_same_weights:
            return
        mass = self._points.mass
        by_strip = aligned_zeros((len(self._strips), len(mass)), self.dtype)

        def work(index: int) -> float:
            return _strip_scales(loss, self.pairs, self._strips[index], mass, by_strip[index])

        self.normaliser = sum(map_chunks(work, range(len(self._strips))))
        stiffness = by_strip.sum(axis=0, dtype=np.float64)[: self.n_objects]
        self._inverse_stiffness = np.zeros_like(stiffness)
        np.divide(1, stiffness, out=self._inverse_stiffness, where=stiffness > 0)

    def _preconditioner(self, Y: Array) -> Array:
        """Return a guess at the inverse curvature of each coordinate of Y."""
        by_object = self._inverse_stiffness[:, np.newaxis]
        if self._objective.loss.favours_near:  # Near partners lie in every direction.
            return by_object
        return by_object / _stiffness_by_axis(Y)

    def evaluate(self, Y: Array) -> tuple[float, Array]:
        """Return the loss of Y, of shape (n_objects, n_axes), and half its gradient."""
        self._points.by_axis[:, : self.n_objects] = Y.T

        def work(index: int) -> float:
            strip = self._strips[index]
            scratch = self._scratch[index]
            gradient = self._gradients[index]
            return _strip_loss(self._objective, self.pairs, strip, self._points, scratch, gradient)

        loss = sum(map_chunks(work, range(len(self._strips))))
        return loss, self._gradients.sum(axis=0)[:, : self.n_objects].T

    def as_function(self) -> lbfgs.Function:
        """Return the table's loss, as L-BFGS takes it."""
        measure = self._objective.loss.measure
        return lbfgs.Function(self.evaluate, self.normaliser, measure, self.dtype)

    def minimise(
        self,
        Y: Array,
        limits: Limits,
        on_progress: ProgressCallback = no_progress,
        function: lbfgs.Function | None = None,
    ) -> Solution:
        """Run L-BFGS from Y, on the table's loss or on a ``function`` that is as stiff."""
        if function is None:
            function = self.as_function()
        return lbfgs.minimise(function, Y, self._preconditioner(Y), limits, on_progress)
