"""The arithmetic on a sample of m objects by which `stress_pivots` compares axes.

`Tables` states it in NumPy, and serves small inputs. `CompiledTables` does the same in
kernels, and compares axes in float32.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .._runtime.jit import jit
from .._runtime.lanes import (
    LANES,
    aligned_zeros,
    broadcast,
    lane_max,
    lane_sum,
    load,
    lowest_bit,
    maximum,
    narrow,
    not_above,
    round_up_to_lanes,
    sqrt,
    store,
    where_below,
    where_positive,
    widen,
    zeros,
)
from .._runtime.types import Array

TIE_MARGIN = 0.9999
"""One cost is lower than another only if it is below this share of it, so rounding picks none."""


class Tables:
    """What the axes so far make of the distances D, of shape (m, m), among weighted objects."""

    residuals: Array
    """The squared distances that the axes leave, never below zero, of shape (m, m)."""
    longest_by_row: Array
    """The largest of those in each row."""
    longest: float
    """The largest of all."""
    overshoot: float
    """The most by which one fell below zero, as none does for Euclidean distances."""

    def __init__(self, D: Array, weights: Array) -> None:
        self.m = len(D)
        self._D = D
        self._weights = weights
        self._embedded = np.zeros(D.shape)  # The squared distances on the axes.
        self._update(np.zeros(len(weights)))

    def _coordinates(self, a: int, b: int) -> Array:
        """Return Eq. 3 for the axis from a to b, less a constant."""
        return (self.residuals[a] - self.residuals[b]) / (2 * math.sqrt(self.residuals[a, b]))

    def _update(self, x: Array) -> None:
        """Add an axis on which the objects have coordinates x."""
        self._embedded += np.subtract.outer(x, x) ** 2
        signed = self._D**2 - self._embedded
        self.residuals = np.maximum(signed, 0)
        self.longest_by_row = self.residuals.max(axis=1)
        self.longest = self.longest_by_row.max()
        self.overshoot = -signed.min()

    def add_axis(self, a: int, b: int) -> None:
        """Project on the line through two objects."""
        self._update(self._coordinates(a, b))

    def remove_axes(self) -> None:
        """Go back to the true distances."""
        self._embedded.fill(0)
        self._update(np.zeros(len(self._weights)))

    def widest_partners(self, shortest: float) -> tuple[Array, Array]:
        """Return, for each a, the later b whose axis spreads the sample most, and a cost.

        The cost is proportional to the inverse of the weighted variance on that axis. It is
        infinite if no later object's squared residual from a exceeds ``shortest``.
        """
        means = self._weights @ self.residuals / self._weights.sum()
        centred = (self.residuals - means).T * np.sqrt(self._weights)
        spreads = cdist(centred, centred, "sqeuclidean")
        is_allowed = np.triu((self.residuals > shortest) & (spreads > 0), 1)
        costs = np.full(spreads.shape, np.inf)
        np.divide(self.residuals, spreads, out=costs, where=is_allowed)
        lowest = costs.min(axis=1)
        partners = (TIE_MARGIN * costs <= lowest[:, None]).argmax(axis=1)
        return partners, lowest

    def errors(self, candidates: Array, partners: Array, n_rows: int) -> Array:
        """Return Σ w (D - d)² after adding the axis from each candidate to its partner.

        The sum runs over ``n_rows`` evenly spaced rows of the table.
        """
        rows = np.arange(n_rows) * self.m // n_rows
        x = np.array([self._coordinates(a, partners[a]) for a in candidates])
        gaps = x[:, rows, None] - x[:, None, :]
        misses = np.sqrt(self._embedded[rows] + gaps**2) - self._D[rows]
        return misses**2 @ self._weights @ self._weights[rows]


class _Float32Tables(NamedTuple):
    """Copies of the tables. Each has m rows, padded with zeros to whole lanes."""

    distances: Array
    embedded: Array
    residuals: Array
    centred: Array
    """The residuals less their column's mean, times the root of their row's weight."""


@jit
def _update(
    D: Array,
    embedded: Array,
    residuals: Array,
    copies: _Float32Tables,
    weights: Array,
    x: Array,
    longest_by_row: Array,
) -> float:
    """Add an axis with coordinates x to the tables, and return the overshoot.

    The tables are symmetric, so what holds of a column holds of its row.
    """
    m = len(D)
    overshoot = zeros(D)
    for j in range(0, m, LANES):
        longest = weighted_sum = zeros(D)
        total_weight = 0.0
        is_object = widen(load(weights, j))  # Above zero, except in the padding.
        for i in range(m):
            gap = where_positive(is_object, load(x, j) - x[i])
            square = load(embedded, (i, j)) + gap * gap
            distance = load(D, (i, j))
            signed = distance * distance - square
            residual = maximum(signed, 0)
            store(embedded, (i, j), square)
            store(residuals, (i, j), residual)
            store(copies.embedded, (i, j), narrow(square))
            store(copies.residuals, (i, j), narrow(residual))
            overshoot = maximum(overshoot, 0 - signed)
            longest = maximum(longest, residual)
            weighted_sum += residual * weights[i]
            total_weight += weights[i]
        store(longest_by_row, j, longest)
        mean = weighted_sum / total_weight
        for i in range(m):
            centred = (load(residuals, (i, j)) - mean) * math.sqrt(weights[i])
            store(copies.centred, (i, j), narrow(centred))
    return lane_max(overshoot)


@jit
def _widest_partners(
    tables: _Float32Tables, shortest: float, scratch: Array, partners: Array, costs: Array
) -> None:
    """Write `Tables.widest_partners`, for four a and sixteen b at a time."""
    centred = tables.centred
    m = len(centred)
    for first_a in range(0, m, 4):
        for first_b in range(first_a - first_a % LANES, m, LANES):
            spread0 = spread1 = spread2 = spread3 = zeros(centred)
            for j in range(m):
                from_b = load(centred, (j, first_b))
                gap0 = from_b - broadcast(centred, (j, first_a))
                gap1 = from_b - broadcast(centred, (j, first_a + 1))
                gap2 = from_b - broadcast(centred, (j, first_a + 2))
                gap3 = from_b - broadcast(centred, (j, first_a + 3))
                spread0 += gap0 * gap0
                spread1 += gap1 * gap1
                spread2 += gap2 * gap2
                spread3 += gap3 * gap3
            for a in range(first_a, min(first_a + 4, m)):
                residual = load(tables.residuals, (a, first_b))
                # Pairs that are too short are ruled out, and so is the padding.
                cost = where_below(zeros(centred) + shortest, residual, residual / spread0, np.inf)
                spread0, spread1, spread2 = spread1, spread2, spread3
                store(scratch, 0, cost)
                promising = not_above(cost, costs[a])  # One bit a lane.
                while promising:
                    lane = lowest_bit(promising)
                    promising &= promising - 1
                    if first_b + lane > a and scratch[lane] < TIE_MARGIN * costs[a]:
                        partners[a] = first_b + lane
                        costs[a] = scratch[lane]


@jit
def _errors(
    tables: _Float32Tables,
    weights: Array,
    candidates: Array,
    partners: Array,
    n_rows: int,
    x: Array,
    out: Array,
) -> None:
    """Write `Tables.errors`. Each candidate's coordinates are kept in x."""
    D, embedded, residuals, _ = tables
    m = len(D)
    for position in range(len(candidates)):
        a = candidates[position]
        b = partners[a]
        scale = 0.5 / math.sqrt(residuals[a, b])
        for j in range(0, m, LANES):
            store(x, j, (load(residuals, (a, j)) - load(residuals, (b, j))) * scale)
        error = zeros(D)
        for step in range(n_rows):
            i = step * m // n_rows
            for j in range(0, m, LANES):
                gap = load(x, j) - broadcast(x, i)
                miss = sqrt(load(embedded, (i, j)) + gap * gap) - load(D, (i, j))
                error += miss * miss * load(weights, j) * broadcast(weights, i)
        out[position] = lane_sum(error)


class CompiledTables(Tables):
    """`Tables` whose rows are padded with zeros to whole lanes."""

    def __init__(self, D: Array, weights: Array) -> None:
        self.m = len(D)
        width = round_up_to_lanes(self.m)
        self._D, self._embedded, self.residuals = aligned_zeros((3, self.m, width), np.float64)
        self._D[:, : self.m] = D
        self._copies = _Float32Tables(*aligned_zeros((4, self.m, width), np.float32))
        self._copies.distances[:] = self._D
        self._weights = np.zeros(width, np.float32)
        self._weights[: self.m] = weights
        self._scratch = np.empty(width, np.float32)
        self.longest_by_row = np.empty(width)
        self._update(np.zeros(width))

    def _update(self, x: Array) -> None:
        exact = (self._D, self._embedded, self.residuals)
        self.overshoot = _update(*exact, self._copies, self._weights, x, self.longest_by_row)
        self.longest = self.longest_by_row.max()

    def widest_partners(self, shortest: float) -> tuple[Array, Array]:
        partners = np.zeros(self.m, np.int64)
        costs = np.full(self.m, np.inf)
        _widest_partners(self._copies, shortest, self._scratch, partners, costs)
        return partners, costs

    def errors(self, candidates: Array, partners: Array, n_rows: int) -> Array:
        out = np.empty(len(candidates))
        _errors(self._copies, self._weights, candidates, partners, n_rows, self._scratch, out)
        return out
