"""A table of all pairs, and passes over it."""

from typing import NamedTuple

import numpy as np

from ..._losses import Loss, Separation, pair_term
from ..._losses.pairs import TINY, Objective, Pairs
from ..._runtime.centre import robust_centre
from ..._runtime.jit import helper, jit
from ..._runtime.lanes import (
    LANES,
    LOOKAHEAD,
    Vector,
    aligned_zeros,
    broadcast,
    by_axis,
    lane_sum,
    load,
    load_part,
    maximum,
    minimum,
    prefetch,
    sqrt,
    store,
    zeros,
)
from ..._runtime.progress import ProgressCallback, no_progress
from ..._runtime.threads import map_chunks
from ..._runtime.types import Array, DType
from ..._spaces.base import count_pairs, row_start
from ..problem import Problem
from . import lbfgs
from .base import NEGLIGIBLE, Limits, Solution
from .kernels import PANEL, Points, Row, row_loss

_PAIRS_PER_STRIP = 2**18  # A tenth of a millisecond, which hides the cost of handing it out.
_MAX_STRIPS = 64  # Each has a gradient of its own to clear and sum.
_MAX_OBJECTS_IN_ONE_STRIP = 700  # Beyond, a second thread pays.
_TOLERANCES_PER_PASS = 5  # A pass over many pairs is dear, so it must gain this many times tol.
_MAX_AXES_IN_REGISTERS = 3  # Of AVX2, which has sixteen.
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


def padded_table(n_objects: int, dtype: DType) -> Array:
    """Return room for a condensed table, with a vector of zeros at each end.

    A kernel can then read whole vectors at the ends of every row, which is a fifth faster.
    """
    table = np.empty(LANES + count_pairs(n_objects) + LANES, dtype)
    table[:LANES] = 0
    table[-LANES:] = 0
    return table


def unpadded(table: Array) -> Array:
    """Return a view of the pairs in a `padded_table`."""
    return table[LANES:-LANES]


def measure_pairs(problem: Problem, dtype: DType) -> Pairs:
    """Return the distances and weights of all pairs, each in a `padded_table`."""
    n_objects = problem.space.n
    D = padded_table(n_objects, dtype)
    W = padded_table(n_objects, dtype) if problem.weighted else None

    def part_of(table: Array, rows: slice) -> Array:
        return unpadded(table)[row_start(rows.start, n_objects) : row_start(rows.stop, n_objects)]

    if W is not None and problem.weights is not None:
        weight_strips, fill_weights = problem.weights.triangle(problem.weight_unit, dtype)
        map_chunks(lambda rows: fill_weights(rows, part_of(W, rows)), weight_strips)
    distance_strips, fill_distances = problem.space.triangle(problem.unit, dtype)

    def work(rows: slice) -> None:
        distances = part_of(D, rows)
        fill_distances(rows, distances)
        if W is None:
            return
        weights = part_of(W, rows)
        is_known = ~np.isnan(distances)
        if problem.weights is None:
            weights[:] = is_known
        else:
            weights *= is_known
        # This zeroes the pairs of no weight, NaN included, far faster than a mask would.
        np.fmin(distances, (weights > 0) * np.finfo(dtype).max, out=distances)

    map_chunks(work, distance_strips, problem.space.threaded)
    return Pairs(D, W)


@helper
def _times_pair_weights(w: Vector, W: Array | None, at: int) -> Vector:
    return w if W is None else w * load(W, at)


@helper
def _nearest_target(D: Vector, d: Vector, ceilings: Array | None, at: int) -> Vector:
    return D if ceilings is None else minimum(maximum(d, D), load(ceilings, at))


@jit
def _strip_loss(loss: Loss, pairs: Pairs, strip: Strip, points: Points, sums: Array) -> float:
    """Return the loss of a strip of pairs, and add half its gradient to the rows of ``sums``.

    The layout has two axes or three, which stay in registers. If ``sums`` has a row more than
    that, half the curvature is added to it. Tests of either cost nothing in the loop, and
    spare the compiler a variant for each.
    """
    Y, mass = points
    n_axes = len(Y)
    has_third_axis = n_axes > 2
    wants_curvature = len(sums) > n_axes
    total = 0.0
    for i in range(strip.start, strip.stop):
        origin = LANES + row_origin(i, strip.n)
        y0 = broadcast(Y, (0, i))
        y1 = broadcast(Y, (1, i))
        y2 = broadcast(Y, (n_axes - 1, i))
        own_mass = broadcast(mass, i)
        first = (i + 1) // LANES * LANES
        first_mass = load_part(mass, first, i + 1 - first, LANES)
        errors = curvature = pull0 = pull1 = pull2 = gap2 = zeros(Y)
        for j in range(first, strip.n, LANES):
            at = origin + j
            prefetch(pairs.distances, at + LOOKAHEAD)
            w = (first_mass if j == first else load(mass, j)) * own_mass
            w = _times_pair_weights(w, pairs.weights, at)
            gap0 = y0 - load(Y, (0, j))
            gap1 = y1 - load(Y, (1, j))
            square = gap0 * gap0 + TINY + gap1 * gap1
            if has_third_axis:
                gap2 = y2 - load(Y, (2, j))
                square += gap2 * gap2
            inverse = 1 / sqrt(square)
            d = Separation(square * inverse, square, inverse)
            D = _nearest_target(load(pairs.distances, at), d.length, pairs.ceilings, at)
            error, force, h = pair_term(loss, D, d, w)
            errors += error
            pull0 += force * gap0
            pull1 += force * gap1
            store(sums, (0, j), load(sums, (0, j)) - force * gap0)
            store(sums, (1, j), load(sums, (1, j)) - force * gap1)
            if has_third_axis:
                pull2 += force * gap2
                store(sums, (2, j), load(sums, (2, j)) - force * gap2)
            if wants_curvature:
                curvature += h
                store(sums, (n_axes, j), load(sums, (n_axes, j)) + h)

        total += lane_sum(errors)
        sums[0, i] += lane_sum(pull0)
        sums[1, i] += lane_sum(pull1)
        if has_third_axis:
            sums[2, i] += lane_sum(pull2)
        if wants_curvature:
            sums[n_axes, i] += lane_sum(curvature)
    return total


@jit
def _wide_strip_loss(
    objective: Objective, pairs: Pairs, strip: Strip, points: Points, G: Array, pull: Array
) -> float:
    """Return the loss of a strip on any number of axes, and add half its gradient to G.

    ``pull`` is the scratch of `row_loss`.
    """
    total = 0.0
    for i in range(strip.start, strip.stop):
        row = Row(i, i + 1, strip.n, LANES + row_origin(i, strip.n))
        total += row_loss(objective, pairs, row, points, points, pull, G)
        for axis in range(len(G)):
            G[axis, i] += lane_sum(load(pull, (axis, 0)))
            store(pull, (axis, 0), zeros(G))
    return total


def strips(n: int, most: int = _MAX_STRIPS) -> list[Strip]:
    """Cut a condensed table into an even number of strips with about equal pairs, or one."""
    n_strips = 1
    if n > _MAX_OBJECTS_IN_ONE_STRIP:
        n_strips = min(most, 2 + 2 * (count_pairs(n) // (2 * _PAIRS_PER_STRIP)))
    share_of_pairs_left = np.linspace(1, 0, n_strips + 1)
    edges = np.round(n * (1 - np.sqrt(share_of_pairs_left))).astype(int)
    edges = np.minimum(edges, n - 1).tolist()  # The last row has no pairs.
    return [Strip(start, stop, n) for start, stop in zip(edges[:-1], edges[1:], strict=True)]


def _tolerance_scale(normalised_loss: float) -> float:
    return _TOLERANCES_PER_PASS * normalised_loss + NEGLIGIBLE


def _stiffness_by_axis(Y: Array) -> Array:
    """Return how firmly each coordinate of Y is held, with mean 1 for each object.

    A pair resists moves along its own line, so an object is held best towards the bulk of
    the others, and a thin map is loose across. Outliers must not sway the estimate.
    """
    squares = np.square(Y.T - robust_centre(Y)[:, np.newaxis], order="C") + TINY
    squared_radii = squares.sum(axis=0)
    usual_shares = (squares / squared_radii).mean(axis=1, keepdims=True)
    usual_squared_radius = np.partition(squared_radii, len(Y) // 2)[len(Y) // 2]
    squared_gaps = squares + usual_squared_radius * usual_shares
    shares = squared_gaps / squared_gaps.mean(axis=0)
    return ((1 - _SIDEWAYS) * shares + _SIDEWAYS).T


class PairTable:
    """A problem's distances, held for repeated passes."""

    def __init__(self, problem: Problem, dtype: DType, pairs: Pairs | None = None) -> None:
        """Hold ``pairs``, each in a `padded_table`, or else measure the problem's own."""
        self.n_objects = problem.space.n
        self.dtype = dtype
        self.pairs = measure_pairs(problem, dtype) if pairs is None else pairs
        self.distances = unpadded(self.pairs.distances)
        self._is_fixed = problem.is_fixed
        self._strips = strips(self.n_objects)

        self._mass = by_axis(problem.mass[:, np.newaxis] / problem.mass.mean(), dtype)[0]
        self._buffers: dict[tuple[int, int], tuple[Array, Array]] = {}
        self.set_loss(problem.loss)

    def _pass_over_pairs(self, Y: Array, *, with_curvature: bool = False) -> tuple[float, Array]:
        """Return the loss of Y, and the kernel's sums of shape (n_sums, n_objects)."""
        n_axes = max(Y.shape[1], 2)  # A single axis gets a second one of zeros.
        n_sums = n_axes + 1 if with_curvature else n_axes
        if (n_axes, n_sums) not in self._buffers:
            n_padded = len(self._mass)
            self._buffers[n_axes, n_sums] = (
                aligned_zeros((n_axes, n_padded), self.dtype),
                aligned_zeros((len(self._strips), n_sums, n_padded), self.dtype),
            )
        layout, sums = self._buffers[n_axes, n_sums]
        layout[: Y.shape[1], : self.n_objects] = Y.T
        points = Points(layout, self._mass)
        sums.fill(0)

        def work(index: int) -> float:
            strip = self._strips[index]
            if n_axes <= _MAX_AXES_IN_REGISTERS:
                return _strip_loss(self._loss, self.pairs, strip, points, sums[index])
            objective = Objective.of(self._loss, n_axes)
            pull = aligned_zeros((n_axes + PANEL, LANES), self.dtype)
            return _wide_strip_loss(objective, self.pairs, strip, points, sums[index], pull)

        loss = sum(map_chunks(work, range(len(self._strips))))
        return loss, sums.sum(axis=0)[:, : self.n_objects]

    def set_loss(self, loss: Loss, *, has_same_weights: bool = False) -> None:
        """Turn to a loss, and find its normaliser and each object's stiffness if they change."""
        self._loss = loss
        if has_same_weights:
            return
        in_one_place = np.zeros((self.n_objects, 2))
        with np.errstate(invalid="ignore"):  # The gradient is undefined there, and not used.
            self.normaliser, sums = self._pass_over_pairs(in_one_place, with_curvature=True)
        stiffness = sums[-1].astype(np.float64)
        self._inverse_stiffness = np.zeros_like(stiffness)
        np.divide(1, stiffness, out=self._inverse_stiffness, where=stiffness > 0)
        if self._is_fixed is not None:
            self._inverse_stiffness[self._is_fixed] = 0

    def preconditioner(self, Y: Array) -> Array:
        """Return a guess at the inverse curvature of each coordinate of Y; zero if it is fixed."""
        by_object = self._inverse_stiffness[:, np.newaxis]
        if self._loss.favours_near:  # Near partners lie in every direction.
            return by_object
        return by_object / _stiffness_by_axis(Y)

    def evaluate(self, Y: Array) -> tuple[float, Array]:
        """Return the loss of Y, of shape (n_objects, n_axes), and half its gradient."""
        loss, sums = self._pass_over_pairs(Y)
        return loss, sums[: Y.shape[1]].T

    def as_function(self) -> lbfgs.Function:
        """Return the table's loss, as L-BFGS takes it."""
        return lbfgs.Function(
            self.evaluate, self.normaliser, self._loss.measure, self.dtype, _tolerance_scale
        )

    def minimise(
        self, Y: Array, limits: Limits, on_progress: ProgressCallback = no_progress
    ) -> Solution:
        """Run L-BFGS from Y."""
        return lbfgs.minimise(self.as_function(), Y, self.preconditioner(Y), limits, on_progress)
