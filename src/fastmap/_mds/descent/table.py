"""A table of all pairs, and passes over it."""

from collections.abc import Callable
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
from .base import Limits, Solution, tolerance_scale
from .kernels import PANEL, Points, Row, row_loss, row_scales

_PAIRS_A_STRIP = 2**19  # A quarter of a millisecond, which hides the cost of handing it out.
_MOST_STRIPS = 64  # Each has a gradient of its own to clear and sum.
_TWO_THREADS = 700  # The objects from which a second thread pays.
# Below these, float32 cannot tell a better loss from a worse one.
SINGLE_LOSS, SINGLE_TOL = 1e-7, 5e-7
_DOUBLE_LOSS, _DOUBLE_TOL = 1e-27, 1e-15  # The same for float64.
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
    """Return the loss of a strip of pairs, and put its gradient in G."""
    k, width = G.shape
    for c in range(k):
        for j in range(0, width, LANES):
            store(G, (c, j), zeros(G))
    loss = 0.0
    for i in range(strip.start, strip.stop):
        for c in range(k):
            store(pull, (c, 0), zeros(G))
        row = Row(i, i + 1, strip.n, row_origin(i, strip.n))
        loss += row_loss(objective, pairs, row, points, points, pull, G)
        for c in range(k):
            G[c, i] += lane_sum(load(pull, (c, 0)))
    return loss


@jit
def _strip_scales(loss: Loss, pairs: Pairs, strip: Strip, mass: Array, H: Array) -> float:
    """Return the normaliser of a strip of pairs, and add each object's stiffness to H."""
    norm = 0.0
    for i in range(strip.start, strip.stop):
        row = Row(i, i + 1, strip.n, row_origin(i, strip.n))
        part, own = row_scales(loss, pairs, row, mass[i], mass, H)
        norm += part
        H[i] += own
    return norm


def strips(n: int, most: int = _MOST_STRIPS) -> list[Strip]:
    """Cut a condensed table into an even number of strips with about equal pairs, or one."""
    halves = count_pairs(n) // (2 * _PAIRS_A_STRIP) + (n > _TWO_THREADS)
    count = min(most, 2 * halves) or 1
    edges = np.round(n * (1 - np.sqrt(np.linspace(1, 0, count + 1)))).astype(int)
    edges = np.minimum(edges, n - 1).tolist()  # The last row has no pairs.
    return [Strip(start, stop, n) for start, stop in zip(edges[:-1], edges[1:], strict=True)]


def _resistance(Y: Array) -> Array:
    """Return how firmly each coordinate is held, with mean 1 for each object.

    A pair resists moves along its own line, so an object is held best towards the bulk of
    the others, and a thin map is loose across. Outliers must not sway the estimate.
    """
    with np.errstate(all="ignore"):
        squares = (Y - robust_centre(Y)) ** 2
        radii = squares.sum(axis=1, keepdims=True)
        squares += np.median(radii) * np.nan_to_num(squares / radii).mean(axis=0)
        shares = np.nan_to_num(squares / squares.mean(axis=1, keepdims=True), nan=1.0)
    return (1 - _SIDEWAYS) * shares + _SIDEWAYS


class PairTable:
    """A problem's distances, held for repeated passes."""

    def __init__(self, problem: Problem, k: int, dtype: DType, pairs: Pairs | None = None) -> None:
        self.n, self.k, self.dtype = problem.space.n, k, dtype
        self.pairs = pairs or problem.condensed(dtype)
        self.mass = by_axis(problem.mass[:, None] / problem.mass.mean(), dtype)[0]
        self._strips = strips(self.n)
        self._points = Points(aligned_zeros((k, round_up_to_lanes(self.n)), dtype), self.mass)
        self._G = aligned_zeros((len(self._strips), k, round_up_to_lanes(self.n)), dtype)
        self._pull = aligned_zeros((len(self._strips), k + PANEL, LANES), dtype)
        self.weigh(problem.loss)

    def adopt(self, loss: Loss) -> None:
        """Turn to a loss whose pairs are as stiff as before."""
        self._objective = Objective.of(loss, self.k)

    def weigh(self, loss: Loss) -> None:
        """Adopt a loss, with its normaliser and each object's stiffness."""
        self.adopt(loss)
        H = aligned_zeros((len(self._strips), len(self.mass)), self.dtype)

        def work(s: int) -> float:
            return _strip_scales(loss, self.pairs, self._strips[s], self.mass, H[s])

        self.norm = sum(map_chunks(work, range(len(H))))
        stiffness = H.sum(axis=0, dtype=np.float64)
        inverse = np.divide(1, stiffness, out=np.zeros_like(stiffness), where=stiffness > 0)
        self._softness = inverse

    def _preconditioner(self, Y: Array) -> Array:
        """Return a guess at the inverse curvature of each coordinate."""
        if self._objective.loss.favours_near:  # Near partners lie in every direction.
            return np.tile(self._softness, self.k)
        return (self._softness * by_axis(1 / _resistance(Y), np.float64)).ravel()

    def evaluate(self, x: Array) -> tuple[float, Array]:
        """Return the loss and half its gradient, for a flattened `by_axis` layout."""
        self._points.by_axis.ravel()[:] = x

        def work(s: int) -> float:
            strip, pull, G = self._strips[s], self._pull[s], self._G[s]
            return _strip_loss(self._objective, self.pairs, strip, self._points, pull, G)

        loss = sum(map_chunks(work, range(len(self._G))))
        return loss, self._G.sum(axis=0).ravel().astype(np.float64, copy=False)

    def minimise(
        self,
        Y: Array,
        limits: Limits,
        on_progress: ProgressCallback = no_progress,
        evaluate: Callable[[Array], tuple[float, Array]] | None = None,
        enough: float | None = None,
    ) -> Solution:
        """Run L-BFGS from Y, on this table's loss or another like it."""
        (max_iter, tol), single = limits, self.dtype == np.float32
        search = lbfgs.Search.starting_at(by_axis(Y, np.float64).ravel(), self._preconditioner(Y))
        tol = max(tol, SINGLE_TOL if single else _DOUBLE_TOL)
        enough = enough or self.norm * (SINGLE_LOSS if single else _DOUBLE_LOSS) / 10
        done, steps = False, 0
        while not done and steps <= max_iter:
            loss, gradient = (evaluate or self.evaluate)(search.x)
            slack = tolerance_scale(abs(loss) / self.norm) * self.norm - loss
            done = lbfgs.advance(search, loss, gradient, tol, slack) or search.loss <= enough
            on_progress(search.steps - steps)
            steps = search.steps
        Y = search.vectors[lbfgs.BEST].reshape(self.k, -1)[:, : self.n].T.copy()
        return Solution(Y, search.loss / self.norm, max(steps - 1, 1), done)
