"""Sammon's own iteration (1969): each coordinate takes a damped Newton step."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..._losses.pairs import TINY
from ..._runtime.threads import chunk_slices, map_chunks
from ..._runtime.types import Array
from ..._spaces.base import row_start
from .base import NEGLIGIBLE, Solution, Solver
from .relocation import Relocator

_MAGIC_FACTOR = 0.35  # Sammon's name for the damping. He found that 0.3 to 0.4 converges.
_MAX_HALVINGS = 40  # By then a step is lost in the rounding of the coordinates.
_PAIRS_PER_STRIP = 2**15  # The few arrays of a strip stay in the cache.
_MAX_KEPT_STRIPS = 32  # Unpacking one costs as much as using it, and so many take 16 MB.
_MAX_CHUNKS = 32  # Of strips, for threads. Each has derivatives of its own to sum.


class _Derivatives(NamedTuple):
    """The error Σ w (D - d)², where w = mass * mass / D, and half its derivatives."""

    error: float
    first: Array
    """In each coordinate, of shape (n_objects, n_components)."""
    second: Array


class NewtonSolver(Solver):
    """Steps by factor * first / |second|, halving the factor while a step raises the error."""

    def _prepare(self) -> None:
        n_objects = self.problem.space.n
        self._pairs = self.problem.condensed(np.float64)
        strips = chunk_slices(n_objects - 1, _PAIRS_PER_STRIP // n_objects)
        self._kept = {rows.start: self._strip(rows) for rows in strips[:_MAX_KEPT_STRIPS]}
        self._chunks = [strips[i::_MAX_CHUNKS] for i in range(min(_MAX_CHUNKS, len(strips)))]

    def _strip(self, rows: slice) -> tuple[Array, Array]:
        """Return D and w between some rows and all objects from there on, each pair once."""
        problem = self.problem
        n_objects = problem.space.n
        is_pair = ~np.tri(rows.stop - rows.start, n_objects - rows.start, dtype=bool)
        positions = slice(row_start(rows.start, n_objects), row_start(rows.stop, n_objects))
        D = np.zeros(is_pair.shape)
        D[is_pair] = self._pairs.distances[positions]
        w = np.outer(problem.mass[rows], problem.mass[rows.start :]) * is_pair
        if self._pairs.weights is not None:
            w[is_pair] *= self._pairs.weights[positions]
        return D, w / np.where(D > 0, D, problem.loss.floor)

    def _sum_strips(self, Y: Array, strips: list[slice]) -> _Derivatives:
        error = 0.0
        first = np.zeros(Y.shape)
        second = np.zeros(Y.shape)
        for rows in strips:
            columns = slice(rows.start, None)
            D, w = self._kept[rows.start] if rows.start in self._kept else self._strip(rows)
            d = np.maximum(cdist(Y[rows], Y[columns]), TINY)
            error += np.vdot(w, np.square(D - d))
            stretch = w * D / d
            slope = w - stretch
            stiffening = stretch / np.square(d)
            for axis in range(Y.shape[1]):
                gaps = np.subtract.outer(Y[rows, axis], Y[columns, axis])
                pull = slope * gaps
                bend = slope + stiffening * np.square(gaps)
                first[rows, axis] += pull.sum(axis=1)
                first[columns, axis] -= pull.sum(axis=0)
                second[rows, axis] += bend.sum(axis=1)
                second[columns, axis] += bend.sum(axis=0)
        return _Derivatives(error, first, second)

    def _derivatives(self, Y: Array) -> _Derivatives:
        parts = map_chunks(lambda strips: self._sum_strips(Y, strips), self._chunks)
        return _Derivatives._make(sum(field) for field in zip(*parts, strict=True))

    def descend(self, Y: Array, relocator: Relocator | None) -> Solution:
        max_iter, tol = self._limits
        normaliser = self._derivatives(np.zeros_like(Y)).error
        here = self._derivatives(Y)
        for n_iter in range(1, max_iter + 1):
            step = np.zeros_like(Y)
            np.divide(here.first, np.abs(here.second), out=step, where=here.second != 0)
            if self.problem.is_fixed is not None:
                step[self.problem.is_fixed] = 0
            for n_halvings in range(_MAX_HALVINGS):
                trial = Y - _MAGIC_FACTOR / 2**n_halvings * step
                there = self._derivatives(trial)
                if there.error <= here.error:
                    break
            else:
                return Solution(Y, here.error / normaliser, n_iter, converged=True)
            gain = here.error - there.error
            Y = trial
            here = there
            self._on_progress(1, stress=here.error / normaliser)
            # A halved step gains less without being any nearer to the minimum.
            if gain * 2**n_halvings <= tol * (here.error + NEGLIGIBLE * normaliser):
                return Solution(Y, here.error / normaliser, n_iter, converged=True)
        return Solution(Y, here.error / normaliser, max_iter, converged=False)
