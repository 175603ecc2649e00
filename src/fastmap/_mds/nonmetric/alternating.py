"""Non-metric scaling of many objects, which never sorts all their pairs.

Two cheap things take turns. The curve from distance to disparity is fitted to a sample of
pairs, and then the layout takes a few steps over all pairs towards that curve.
"""

from dataclasses import replace

import numpy as np

from ..._losses import Kruskal
from ..._losses.pairs import Pairs
from ..._losses.ranks import Curve, decode, encode
from ..._runtime.threads import chunk_slices, map_chunks
from ..._runtime.types import Array
from ..._spaces.base import count_pairs, row_start
from ..._spaces.cost import BLOCK
from ..._spaces.tables import TableSpace
from ..descent import lbfgs
from ..descent.base import Outcome, Solution, Solver, tolerance_scale
from ..descent.relocation import Relocator
from ..descent.table import PairTable, measure_pairs, padded_table, unpadded
from ..problem import Problem
from .sample import sample_pairs

_STEPS_PER_TURN = 6  # The layout gains little more before the curve must follow.
_TOLERANCES_PER_TURN = 8  # A turn costs several steps, so it must gain as many times ``tol``.
_PATIENCE = 6  # The turns over which the sample, whose stress is noisy, must show a gain.
_MIN_RELOCATION_GAIN = 6e-4  # The share of the loss that pays for more turns.
_HEADROOM = 1.25  # Nothing holds the longest pairs back, so a turn lets them grow this much.
_MAX_BEYOND_KNOTS = 2  # A pair that the sample missed counts as at most so many times its longest.
_FLOAT32_NOISE = 1e-9  # A gain in stress squared that sums in float32 could make up.


class AlternatingSolver(Solver):
    """Holds each pair's rank, and the disparity that the latest curve gives it."""

    def _prepare(self) -> None:
        problem = self.problem
        W = measure_pairs(problem, np.float32).weights if problem.weighted else None
        self._sorted_pairs = sample_pairs(problem, None if W is None else unpadded(W), self._rng)
        self._codes, longest = self._encode_all_pairs()
        if W is not None:
            self._codes[unpadded(W) == 0] = 0
        floors = padded_table(problem.space.n, np.float32)
        ceilings = padded_table(problem.space.n, np.float32)
        self._floors = unpadded(floors)
        self._ceilings = unpadded(ceilings)
        knots = self._sorted_pairs.knots
        lengths = self._sorted_pairs.knot_lengths
        self._set_disparities(
            {"knots": knots, "floors": lengths, "ceilings": lengths, "ratio": 0.0}
        )
        self._start_problem = problem
        if longest > _MAX_BEYOND_KNOTS * lengths[-1]:
            self._start_problem = self._with_disparities(self._floors.copy(), W)
        pairs = Pairs(floors, W, ceilings)
        self._table = PairTable(replace(problem, loss=Kruskal()), np.float32, pairs)
        self._last_fit: tuple[Array, Curve] | None = None

    def _curve(self, Y: Array) -> Curve:
        """Return the curve of a layout, which is fitted once however often it is asked for."""
        if self._last_fit is None or self._last_fit[0] is not Y:
            self._last_fit = Y, self._sorted_pairs.curve(Y)
        return self._last_fit[1]

    def _with_disparities(self, D: Array, W: Array | None) -> Problem:
        """Return the metric problem of condensed disparities D, and the padded weights W."""
        problem = self.problem.looked_up(D)
        return replace(
            problem,
            eccentricity=np.minimum(problem.eccentricity, D.max()),
            weights=None if W is None else TableSpace(unpadded(W)),
            weight_unit=1.0,
        )

    def start_problem(self) -> Problem:
        return self._start_problem

    def _encode_all_pairs(self) -> tuple[Array, float]:
        """Return the codes of all pairs, in condensed order, and the longest distance."""
        knots = self._sorted_pairs.knots
        space = self.problem.space
        codes = np.empty(count_pairs(space.n), np.uint32)
        strips, fill = space.triangle(self.problem.unit)

        def work(rows: slice) -> float:
            out = codes[row_start(rows.start, space.n) : row_start(rows.stop, space.n)]
            D = np.empty(len(out))
            fill(rows, D)
            longest = np.fmax.reduce(D, initial=0)
            encode(np.minimum(D, _MAX_BEYOND_KNOTS * knots[-1], out=D), knots, out)
            return float(longest)

        return codes, max(map_chunks(work, strips, space.threaded))

    def _set_disparities(self, curve: Curve) -> None:
        def work(part: slice) -> None:
            decode(self._codes[part], curve, self._floors[part], self._ceilings[part])

        map_chunks(work, chunk_slices(len(self._codes), BLOCK))

    def _take_turn(self, Y: Array, max_iter: int) -> tuple[float, Solution]:
        """Fit the curve to Y and step towards it. Return the loss before, and the result."""
        curve = self._sorted_pairs.curve(Y)
        curve["ceilings"][-1] *= _HEADROOM
        self._set_disparities(curve)
        squared_stress = curve["ratio"]
        table = self._table
        table.set_loss(Kruskal(ratio=squared_stress), has_same_weights=True)
        losses: list[float] = []

        def evaluate(Y: Array) -> tuple[float, Array]:
            # This loss is about zero at the start. Lifting it gives the tolerance its scale.
            loss, gradient = table.evaluate(Y)
            losses.append(loss)
            return loss - losses[0] + squared_stress * table.normaliser, gradient

        function = table.as_function()._replace(
            evaluate=evaluate, is_nonnegative=False, tolerance_scale=tolerance_scale
        )
        limits = self._limits._replace(max_iter=max_iter)
        solution = lbfgs.minimise(function, Y, table.preconditioner(Y), limits, self._on_progress)
        return squared_stress, solution

    def _take_turns(self, Y: Array, max_iter: int) -> Solution:
        """Descend. Curve and layout creep after each other, so turns get Nesterov's momentum."""
        ahead = Y
        n_aligned = 0  # The turns in a row that went the way of the momentum.
        n_iter = 0
        converged = False
        losses = [np.inf] * _PATIENCE
        while not converged and n_iter < max_iter:
            loss, solution = self._take_turn(ahead, min(_STEPS_PER_TURN, max_iter - n_iter))
            n_iter += solution.n_iter
            previous = Y
            Y = self._sorted_pairs.scaled(solution.Y)
            n_aligned = n_aligned + 1 if np.vdot(Y - ahead, Y - previous) > 0 else 1
            ahead = Y + (n_aligned - 1) / (n_aligned + 2) * (Y - previous)

            # Where the sample misjudges the curve, steps seem to gain and the next fit undoes it.
            lasting_gain = (losses[-_PATIENCE] - loss) / _PATIENCE
            gain = min(loss - solution.normalised_loss, lasting_gain)
            least_gain = _TOLERANCES_PER_TURN * self._limits.tol * tolerance_scale(loss)
            converged = gain <= least_gain + _FLOAT32_NOISE
            losses.append(loss)
        return Solution(Y, self._curve(Y)["ratio"], n_iter, converged)

    def _relocate(self, Y: Array) -> Array | None:
        """Return Y with trapped objects moved, if that clearly lowers the loss."""
        table = self._table
        curve = self._curve(Y)
        self._set_disparities(curve)
        table.set_loss(Kruskal(ratio=curve["ratio"]), has_same_weights=True)
        floors = self._with_disparities(self._floors, table.pairs.weights)
        moved, _ = Relocator(floors, self._rng).improve(Y)
        # The search knows no ties and aims at their floors, so the true loss must agree.
        gain = table.evaluate(Y)[0] - table.evaluate(moved)[0]
        return moved if gain > _MIN_RELOCATION_GAIN * curve["ratio"] * table.normaliser else None

    def descend(self, Y: Array, relocator: Relocator | None) -> Solution:
        if not self._sorted_pairs.D.any():
            return Solution(Y, 0.0, n_iter=1, converged=True)
        solution = self._take_turns(self._sorted_pairs.scaled(Y), self._limits.max_iter)
        n_left = self._limits.max_iter - solution.n_iter
        if relocator is None or n_left <= 0:
            return solution
        moved = self._relocate(solution.Y)
        if moved is None:
            return solution
        resumed = self._take_turns(moved, n_left)
        return resumed._replace(n_iter=solution.n_iter + resumed.n_iter)

    def finish(self, best: Solution, loss_by_start: Array) -> Outcome:
        return Outcome(best, loss_by_start, self._curve(best.Y))
