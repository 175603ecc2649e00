"""The exact solver: L-BFGS over a table of all pairs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._losses.base import Loss
from ..._losses.measures import by_axis
from ..._losses.pairs import Objective, Pairs
from ..._runtime.jit import jit
from ..._runtime.lanes import LANES, aligned_zeros, load, padded, store, total, zeros
from ..._runtime.progress import Tick
from ..._runtime.threads import map_chunks
from ..._runtime.types import Array, DType
from ..._spaces.base import count_pairs
from ..problem import LOWEST_FLOOR, Problem
from . import lbfgs
from .kernels import PANEL, Points, Row, row_loss, row_scales
from .relocation import MOST_AXES, Relocator

_PAIRS_A_STRIP = 2**19  # A quarter of a millisecond, which hides the cost of handing it out.
_MOST_STRIPS = 64  # Each has a gradient of its own to clear and sum.
_TWO_THREADS = 700  # The objects from which a second thread pays.
# Below these, float32 cannot tell a better loss from a worse one.
_SINGLE_LOSS, _SINGLE_TOL = 1e-7, 5e-7
_DOUBLE_LOSS, _DOUBLE_TOL = 1e-27, 1e-15  # The same for float64.
# Where the stress is small already, a like fraction of it matters less. So below this
# ratio the tolerance grows, up to this many times.
_SMALL_RATIO, _MOST_LENIENCE = 0.01, 10
_ROUGH = 10  # Times ``tol``: a map that has settled so far shows which objects are trapped.
_RELOCATIONS = 5  # Each round finds about half as much as the one before.
# The shares of the loss that a round must save to be kept, and to be followed by another.
_WORTH_A_DESCENT, _WORTH_A_SEARCH = 1e-4, 5e-4
NEGLIGIBLE = 1e-11
"""A loss over its normaliser that no tolerance needs to resolve."""


class Solution(NamedTuple):
    """A layout in the problem's unit, and how it was reached."""

    Y: Array
    ratio: float
    """The loss over its normaliser."""
    n_iter: int
    converged: bool


def lenient(ratio: float) -> float:
    """Return the relative loss of which ``tol`` is a share."""
    return min(_MOST_LENIENCE * ratio, ratio + _SMALL_RATIO) + NEGLIGIBLE


class Strip(NamedTuple):
    """The rows start..stop-1 of the condensed table of n objects."""

    start: int
    stop: int
    n: int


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
        row = Row(i, i + 1, strip.n, i * (2 * strip.n - i - 3) // 2 - 1)
        loss += row_loss(objective, pairs, row, points, points, pull, G)
        for c in range(k):
            G[c, i] += total(load(pull, (c, 0)))
    return loss


@jit
def _strip_scales(loss: Loss, pairs: Pairs, strip: Strip, mass: Array, H: Array) -> float:
    """Return the normaliser of a strip of pairs, and add each object's stiffness to H."""
    norm = 0.0
    for i in range(strip.start, strip.stop):
        row = Row(i, i + 1, strip.n, i * (2 * strip.n - i - 3) // 2 - 1)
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


class PairTable:
    """A problem's distances, held for repeated passes."""

    def __init__(self, problem: Problem, k: int, dtype: DType, pairs: Pairs | None = None) -> None:
        self.n, self.k, self.dtype = problem.space.n, k, dtype
        self.pairs = pairs or problem.condensed(dtype)
        self.mass = by_axis(problem.mass[:, None] / problem.mass.mean(), dtype)[0]
        self._strips = strips(self.n)
        self._points = Points(aligned_zeros((k, padded(self.n)), dtype), self.mass)
        self._G = aligned_zeros((len(self._strips), k, padded(self.n)), dtype)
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
        self._preconditioner = np.tile(inverse, self.k)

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
        max_iter: int,
        tol: float,
        tick: Tick,
        evaluate: Callable[[Array], tuple[float, Array]] | None = None,
        enough: float | None = None,
    ) -> Solution:
        """Run L-BFGS from Y, on this table's loss or another like it."""
        single = self.dtype == np.float32
        search = lbfgs.Search.starting_at(by_axis(Y, np.float64).ravel(), self._preconditioner)
        tol = max(tol, _SINGLE_TOL if single else _DOUBLE_TOL)
        enough = enough or self.norm * (_SINGLE_LOSS if single else _DOUBLE_LOSS) / 10
        done, steps = False, 0
        while not done and steps <= max_iter:
            loss, gradient = (evaluate or self.evaluate)(search.x)
            slack = lenient(abs(loss) / self.norm) * self.norm - loss
            done = lbfgs.advance(search, loss, gradient, tol, slack) or search.loss <= enough
            tick(search.steps - steps)
            steps = search.steps
        Y = search.vectors[lbfgs.BEST].reshape(self.k, -1)[:, : self.n].T.copy()
        return Solution(Y, search.loss / self.norm, max(steps - 1, 1), done)


class ExactSolver:
    """Minimises a problem's loss from any number of starts."""

    def __init__(self, problem: Problem, k: int, max_iter: int, tol: float, tick: Tick) -> None:
        self.problem, self.k = problem, k
        self._max_iter, self._tol, self._tick = max_iter, tol, tick
        self.table = PairTable(problem, k, problem.dtype)
        self.faithful = (
            not problem.loss.favours_near or self.table.pairs.distances.min() >= problem.loss.floor
        )
        """Whether the problem's loss is exactly the measure, with no weight capped."""

    def cheapest(self) -> Problem:
        """Return the problem, with its distances looked up in the table if that is faster."""
        cheap = self.problem.space.cheap
        return self.problem if cheap else self.problem.looked_up(self.table.pairs.distances)

    def _go_on(self, so_far: Solution, roughness: float = 1) -> Solution:
        left = self._max_iter - so_far.n_iter
        if left <= 0:
            return so_far._replace(converged=False)
        more = self.table.minimise(so_far.Y, left, roughness * self._tol, self._tick)
        return more._replace(n_iter=so_far.n_iter + more.n_iter)

    def roughly(self, Y: Array) -> Solution:
        """Return where L-BFGS is, from Y, once the map has all but settled."""
        return self._go_on(Solution(Y, np.inf, 0, False), _ROUGH)

    def _relocate(self, solution: Solution, rng: np.random.Generator, rounds: int) -> Solution:
        """Alternate between moving trapped objects and descending, while that pays."""
        relocator = Relocator(self.cheapest(), rng)
        for _ in range(rounds):
            if not (solution.converged and _SINGLE_LOSS < solution.ratio < np.inf):
                break
            Y, gain = relocator.improve(solution.Y)
            # Where near pairs count most, a few trapped objects show however low the loss is.
            ratio = solution.ratio if self.problem.loss.favours_near else lenient(solution.ratio)
            share = gain / (ratio * self.table.norm)
            if share < _WORTH_A_DESCENT:
                break
            # Objects that move at once may spoil each other's gains.
            moved = self._go_on(solution._replace(Y=Y), _ROUGH)
            if not (moved.converged and moved.ratio < solution.ratio):
                break
            solution = moved
            if share < _WORTH_A_SEARCH:
                break
        return solution

    def solve(
        self, Y: Array, rng: np.random.Generator | None = None, rounds: int = _RELOCATIONS
    ) -> Solution:
        """Return the minimum that L-BFGS reaches from Y; given ``rng``, one that may be deeper."""
        solution = Solution(Y, np.inf, 0, False)
        if rng is not None and self.k <= MOST_AXES:
            solution = self._relocate(self.roughly(Y), rng, rounds)
        solution = self._go_on(solution)
        fine = solution.ratio < _SINGLE_LOSS or self._tol < _SINGLE_TOL
        if fine and self.table.dtype == np.float32:
            del self.table  # One table at a time.
            self.table = PairTable(self.problem, self.k, np.float64)
            solution = self._go_on(solution)
        if not self.faithful:
            # Very close pairs would have stalled the rest, so they tighten last.
            loss, D = self.problem.loss, self.table.pairs.distances
            closest = float(D.min(where=D > 0, initial=np.inf))
            if closest < loss.floor:
                self.table.weigh(loss._replace(floor=max(closest, LOWEST_FLOOR)))
                solution = self._go_on(solution)
                self.table.weigh(loss)
        return solution
