"""Kruskal's non-metric scaling: keep only the order of the distances.

Many objects take turns between two cheap things, and never sort all their pairs. The
curve from distance to disparity is fitted to a sample of pairs; then the layout takes a
few steps over all pairs towards that curve.
"""

from typing import cast

import numpy as np
from scipy.optimize import isotonic_regression

from ..._losses import Kruskal
from ..._losses.pairs import Pairs
from ..._losses.ranking import rank_groups
from ..._losses.ranks import Curve, choose_knots, curve_through, decode, encode
from ..._runtime.sampling import uniform_sample
from ..._runtime.threads import chunk_slices, map_chunks
from ..._runtime.types import Array
from ..._spaces.base import count_pairs, row_start
from ..._spaces.cost import BLOCK
from .. import plan
from ..descent.base import Outcome, Solution, Solver, tolerance_scale
from ..descent.relocation import MAX_RELOCATED_AXES, Relocator
from ..descent.table import PairTable
from ..problem import Problem
from .ranked import RankedSolver

# One pair in so many is sampled, within a range. Fitting the curve then costs about as much
# as a turn's steps, and leaves the stress some 0.01% above that of all pairs.
_PAIRS_A_SAMPLED, _SAMPLE = 12, (2**15, 2**17)
_SCALING_PAIRS = 2**13  # Enough to give a layout's size.
_PAIR_BITS = 18  # Hold the number of a sampled pair, or of its tie group.
_LENGTH_STEPS = 2 ** (63 - 2 * _PAIR_BITS) - 1
_STEPS_A_TURN = 6  # The layout gains little more before the curve must follow.
_TURN_TOLERANCES = 8  # A turn costs several steps, so it must gain as many times ``tol``.
_PATIENCE = 6  # Turns over which the sample, whose stress is noisy, must show a gain.
_WORTH_MORE_TURNS = 6e-4  # The share of the loss that moving trapped objects must save.
_HEADROOM = 1.25  # Nothing holds the longest pairs back, so a turn lets them grow this much.
_SINGLE_NOISE = 1e-9  # A gain in stress squared that float32 sums could make up.


def _draw_pairs(
    problem: Problem, W: Array | None, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Return the two ends and the weights of pairs that stand for all the known ones."""
    n, mass = problem.space.n, problem.mass / problem.mass.mean()
    every = count_pairs(n)
    size = (
        every if n <= plan.MAX_RANKED_OBJECTS else int(np.clip(every // _PAIRS_A_SAMPLED, *_SAMPLE))
    )
    if W is None and size < every:
        importance = problem.importance()
        marks = np.floor(np.cumsum(importance) * (size / importance.sum()) + rng.random())
        left = np.repeat(np.arange(n), np.diff(marks, prepend=0).astype(np.intp))
        right = rng.permutation(left)
        left, right, mass = left[left != right], right[left != right], mass / importance
        return left, right, mass[left] * mass[right]
    known = np.arange(every) if W is None else np.flatnonzero(W)
    positions = known[uniform_sample(len(known), size if W is None else _SAMPLE[1], rng)]
    left = np.searchsorted(row_start(np.arange(n), n), positions, "right") - 1
    right = positions - row_start(left, n) + left + 1
    return left, right, mass[left] * mass[right] * (1 if W is None else W[positions])


class _PairSample:
    """Pairs in the order of their distances, to which curves are fitted."""

    def __init__(self, problem: Problem, W: Array | None, rng: np.random.Generator) -> None:
        left, right, weights = _draw_pairs(problem, W, rng)
        D = problem.space.paired(left, right) / problem.unit
        order = np.argsort(D, kind="stable" if problem.space.n <= plan.MAX_RANKED_OBJECTS else None)
        self.left, self.right = left[order], right[order]
        self.weights, self.D = weights[order], D[order]
        self.knots = choose_knots(self.D)
        self._codes = encode(self.D, self.knots)
        # A word that sorts by tie group, then by the length between them, and names its pair.
        self._keys = (rank_groups(self.D) << (63 - _PAIR_BITS)) | np.arange(len(D))
        self.is_zero = not D.any()

    def _lengths(self, Y: Array, step: int = 1) -> Array:
        gaps = Y.take(self.left[::step], axis=0) - Y.take(self.right[::step], axis=0)
        return np.sqrt(np.einsum("ij,ij->i", gaps, gaps))

    def scaled(self, Y: Array) -> Array:
        """Return Y at the size of the distances, which the stress itself ignores."""
        step = 1 + len(self.D) // _SCALING_PAIRS
        wanted, now = (
            self.weights[::step] @ x**2 for x in (self.D[::step], self._lengths(Y, step))
        )
        return Y * np.sqrt(wanted / now) if wanted and now else Y

    def curve(self, Y: Array) -> Curve:
        """Return the monotone curve that fits a layout best."""
        d = self._lengths(Y)
        steps = (d * (_LENGTH_STEPS / (d.max() or 1.0))).astype(np.int64)
        order = np.sort(self._keys | steps << _PAIR_BITS) & (2**_PAIR_BITS - 1)
        d, w = d[order], self.weights[order]
        fitted = isotonic_regression(d, weights=w).x
        ratio = float(w @ (fitted - d) ** 2 / (w @ d**2 or 1.0))
        return curve_through(self.knots, self._codes, fitted, ratio)


class NonmetricSolver(Solver):
    """Minimises Kruskal's stress, from starts of any size."""

    def _prepare(self) -> None:
        problem, k = self.problem, self.n_components
        self.is_thread_safe = few = problem.space.n <= plan.MAX_RANKED_OBJECTS
        W = (
            problem.condensed(np.float64 if few else np.float32).weights
            if problem.weighted
            else None
        )
        self._sample = sample = _PairSample(problem, W, self._rng)
        if few:
            ends = np.column_stack([sample.left, sample.right])
            self._ranked = RankedSolver(ends, sample.D, sample.weights, k)
            return
        self._codes = self._encode(problem)
        if W is not None:
            self._codes[W == 0] = 0
        floors, ceilings = (np.empty(len(self._codes), np.float32) for _ in range(2))
        self._pairs, knots = Pairs(floors, W, ceilings), sample.knots
        self._aim_at({"knots": knots, "floors": knots, "ceilings": knots, "ratio": 0.0})
        self._table = PairTable(problem, k, np.float32, self._pairs)

    def _encode(self, problem: Problem) -> Array:
        space, n = problem.space, problem.space.n
        codes, (strips, fill) = np.empty(count_pairs(n), np.uint32), space.triangle(problem.unit)

        def work(rows: slice) -> None:
            out = codes[row_start(rows.start, n) : row_start(rows.stop, n)]
            D = np.empty(len(out))
            fill(rows, D)
            encode(D, self._sample.knots, out)

        map_chunks(work, strips, space.threaded)
        return codes

    def _aim_at(self, curve: Curve) -> None:
        floors, ceilings = self._pairs.distances, cast(Array, self._pairs.ceilings)

        def work(part: slice) -> None:
            decode(self._codes[part], curve, floors[part], ceilings[part])

        map_chunks(work, chunk_slices(len(floors), BLOCK))

    def _turn(self, Y: Array, steps: int) -> tuple[float, Solution]:
        """Fit the curve to Y and step towards it; return the ratio before, and the result."""
        curve = self._sample.curve(Y)
        curve["ceilings"][-1] *= _HEADROOM
        self._aim_at(curve)
        table, ratio = self._table, curve["ratio"]
        table.set_loss(Kruskal(ratio=ratio), has_same_weights=True)
        limits, losses = self._limits._replace(max_iter=steps), list[float]()

        def evaluate(x: Array) -> tuple[float, Array]:
            loss, gradient = table.evaluate(x)
            losses.append(loss)
            return loss - losses[0] + ratio * table.normaliser, gradient

        function = table.as_function()._replace(evaluate=evaluate, is_nonnegative=False)
        return ratio, table.minimise(Y, limits, self._on_progress, function)

    def _take_turns(self, Y: Array, max_iter: int) -> Solution:
        """Curve and layout creep after each other, so the turns get Nesterov's momentum."""
        ahead, run, n_iter, settled = Y, 0, 0, False
        ratios = [np.inf] * _PATIENCE
        while not settled and n_iter < max_iter:
            ratio, solution = self._turn(ahead, min(_STEPS_A_TURN, max_iter - n_iter))
            last, Y, n_iter = Y, self._sample.scaled(solution.Y), n_iter + solution.n_iter
            run = run + 1 if np.vdot(Y - ahead, Y - last) > 0 else 1
            ahead = Y + (run - 1) / (run + 2) * (Y - last)
            # Where the sample misjudges the curve, steps seem to gain and the next fit undoes it.
            gain = min(ratio - solution.ratio, (ratios[-_PATIENCE] - ratio) / _PATIENCE)
            settled = (
                gain <= _TURN_TOLERANCES * self._limits.tol * tolerance_scale(ratio) + _SINGLE_NOISE
            )
            ratios.append(ratio)
        return Solution(Y, self._sample.curve(Y)["ratio"], n_iter, settled)

    def _relocated(self, Y: Array) -> Array | None:
        """Return Y with trapped objects moved, if that clearly lowers the loss."""
        table, curve = self._table, self._sample.curve(Y)
        self._aim_at(curve)
        table.set_loss(Kruskal(ratio=curve["ratio"]), has_same_weights=True)
        # The search knows no ties and aims at their floors, so the true loss must agree.
        moved = Relocator(self.problem.looked_up(self._pairs.distances), self._rng).improve(Y)[0]
        before, after = (table.evaluate(Z)[0] for Z in (Y, moved))
        return (
            moved
            if before - after > _WORTH_MORE_TURNS * curve["ratio"] * table.normaliser
            else None
        )

    def descend(self, Y: Array, n_relocations: int) -> Solution:
        if self._sample.is_zero:
            return Solution(np.zeros_like(Y), 0.0, 1, True)
        if self.problem.space.n <= plan.MAX_RANKED_OBJECTS:
            return self._ranked.solve(self._sample.scaled(Y), self._limits, self._on_progress)
        solution = self._take_turns(self._sample.scaled(Y), self._limits.max_iter)
        left = self._limits.max_iter - solution.n_iter
        if not n_relocations or self.n_components > MAX_RELOCATED_AXES or left <= 0:
            return solution
        if (moved := self._relocated(solution.Y)) is None:
            return solution
        more = self._take_turns(moved, left)
        return more._replace(n_iter=solution.n_iter + more.n_iter)

    def finish(self, best: Solution, loss_by_start: Array) -> Outcome:
        Y = self._sample.scaled(best.Y)
        return Outcome(best._replace(Y=Y), loss_by_start, self._sample.curve(Y))
