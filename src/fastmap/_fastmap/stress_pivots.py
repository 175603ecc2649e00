"""Choosing FastMap's pivots by the stress that they leave on a sample."""

import math

import numpy as np

from .._runtime.jit import helper, jit
from .._runtime.lanes import (
    LANES,
    broadcast,
    lane_max,
    lane_sum,
    load,
    maximum,
    round_up_to_lanes,
    sqrt,
    store,
    zeros,
)
from .._runtime.types import Array
from .outliers import Sample

_SAMPLE = 256  # The search is cubic in it, and a larger one finds no better axes.
_SAMPLE_BUDGET = 15  # A sample of sqrt(15 n) has under 8n pairs: what one axis can spare of 11n.
_CANDIDATES = 32  # Pairs that spread the sample most, whose stress is then measured.
_FINALISTS, _SCREENED_ROWS = 4, 16  # It is measured on these rows, and in full for the best.
_MARGIN = 0.9999  # Keeps rounding from telling equally good axes apart.
_TIED = 1e-3  # Of the longest squared residual: added to errors, so that tiny ones tie.
_NOT_EUCLIDEAN = 1e-3  # Of the same: a negative residual that rounding does not explain.
# The shortest squared pivot distance, over the longest. A short pair magnifies rounding a
# little, but non-Euclidean error so much that it flings objects outside the sample far
# away. Just under round numbers, on which whole-number distances would tie.
_SHORTEST_EUCLIDEAN, _SHORTEST_OTHER = 0.0499, 0.4999
_SINGLE_ROUNDING = 0.99  # The float32 tables must not lose a pair that float64 allows.


def sample_rows(n: int, rng: np.random.Generator) -> Array:
    """Draw the sample, within the bound on distance evaluations."""
    return np.sort(rng.choice(n, min(n, _SAMPLE, math.isqrt(_SAMPLE_BUDGET * n)), replace=False))


# The sample's tables: distances, squared distances on the axes so far, and the squared
# distances that those leave. A float32 copy also has the last with centred columns and
# rows scaled by the root of their object's weight.
_D, _EMBEDDED, _LEFT, _CENTRED = range(4)


@helper
def _residuals(exact: Array, single: Array, weights: Array, means: Array) -> tuple[float, float]:
    """Bring the tables up to date with the embedded distances.

    Return the largest squared residual, and the most by which one fell below zero.
    """
    m, longest, overshoot = exact.shape[1], zeros(exact), zeros(exact)
    for j in range(0, m, LANES):
        sums, mass = zeros(exact), 0.0
        for a in range(m):
            target = load(exact, (_D, a, j))
            left = target * target - load(exact, (_EMBEDDED, a, j))
            left, overshoot = maximum(left, 0), maximum(overshoot, 0 - left)
            store(exact, (_LEFT, a, j), left)
            sums, longest = sums + left * weights[a], maximum(longest, left)
            mass += weights[a]
        store(means, j, sums / mass)
    for a in range(m):
        root = np.sqrt(weights[a])
        for j in range(m):
            single[_EMBEDDED, a, j] = exact[_EMBEDDED, a, j]
        for j in range(m):
            single[_LEFT, a, j] = exact[_LEFT, a, j]
        for j in range(m):
            single[_CENTRED, a, j] = (exact[_LEFT, a, j] - means[j]) * root
    return lane_max(longest), lane_max(overshoot)


@helper
def _widest(T: Array, least: float, scratch: Array, partners: Array, costs: Array) -> None:
    """Find, for each a, the later b whose axis spreads the sample most.

    Coordinates on the axis a, b are (left[a] - left[b]) / (2 sqrt(left[a, b])) plus a
    constant, which gives their variance. The cost is its inverse.
    """
    m = T.shape[1]
    for a in range(m):
        costs[a] = np.inf
    for a in range(0, m, 4):
        for b in range(a - a % LANES, m, LANES):
            s0 = s1 = s2 = s3 = zeros(T)
            for j in range(m):
                others = load(T, (_CENTRED, j, b))
                g0, g1 = (
                    others - broadcast(T, (_CENTRED, j, a)),
                    others - broadcast(T, (_CENTRED, j, a + 1)),
                )
                g2, g3 = (
                    others - broadcast(T, (_CENTRED, j, a + 2)),
                    others - broadcast(T, (_CENTRED, j, a + 3)),
                )
                s0, s1, s2, s3 = s0 + g0 * g0, s1 + g1 * g1, s2 + g2 * g2, s3 + g3 * g3
            for row in range(a, min(a + 4, m)):
                store(scratch, 0, load(T, (_LEFT, row, b)) / s0)
                s0, s1, s2 = s1, s2, s3
                for other in range(max(b, row + 1), min(b + LANES, m)):
                    if scratch[other - b] < _MARGIN * costs[row] and T[_LEFT, row, other] > least:
                        partners[row], costs[row] = other, scratch[other - b]


@helper
def _error(T: Array, weights: Array, a: int, b: int, n_rows: int, x: Array) -> float:
    """Return Σ w (D - d)² over some rows of the sample, with the axis a, b added."""
    m, scale, error = T.shape[1], 0.5 / np.sqrt(T[_LEFT, a, b]), zeros(T)
    for j in range(0, m, LANES):
        store(x, j, (load(T, (_LEFT, a, j)) - load(T, (_LEFT, b, j))) * scale)
    for step in range(n_rows):
        i = step * m // n_rows
        for j in range(0, m, LANES):
            gap, target = load(x, j) - broadcast(x, i), load(T, (_D, i, j))
            miss = sqrt(load(T, (_EMBEDDED, i, j)) + gap * gap) - target
            error += miss * miss * load(weights, j) * broadcast(weights, i)
    return lane_sum(error)


@helper
def _keep_best(costs: Array, count: int, order: Array) -> None:
    """Put the rows of the lowest costs first in ``order``, and rule out the others."""
    for place in range(count):
        best = place
        for other in range(place + 1, len(order)):
            if costs[order[other]] < _MARGIN * costs[order[best]]:
                best = other
        order[place], order[best] = order[best], order[place]
    for place in range(count, len(order)):
        costs[order[place]] = np.inf


@jit(allocates=True)
def _search(
    distances: Array,
    unit: float,
    least: float,
    rows: tuple[int, int],
    tables: tuple[Array, Array, Array],
    out: Array,
) -> int:
    """Write each axis's pair while the sample has something left; return how many.

    ``rows`` counts the ordinary objects, and those on which candidates are screened.
    """
    n_ordinary, screened = rows
    exact, single, weights = tables
    m, at = exact.shape[1], 0
    order, partners = np.empty(m, np.int64), np.empty(m, np.int64)
    costs, x = np.empty(m), np.empty(exact.shape[2])
    scratch = np.empty(exact.shape[2], np.float32)
    for a in range(m):
        order[a] = a
        for b in range(a + 1, m):
            exact[_D, a, b] = exact[_D, b, a] = distances[at] / unit
            single[_D, a, b] = single[_D, b, a] = distances[at] / unit
            at += 1
    axis, euclidean = 0, True
    while axis < len(out) or (axis == 1 and euclidean):
        longest, overshoot = _residuals(exact, single, weights, x)
        if euclidean and overshoot > max(_NOT_EUCLIDEAN * longest, least):
            euclidean = False
            if axis == 1:  # The first axis served as the test, and is chosen again.
                for i in range(m):
                    for j in range(m):
                        exact[_EMBEDDED, i, j] = 0
                axis = 0
                continue
        if not longest > least or axis == len(out):
            break
        ordinary = longest
        if n_ordinary < m:
            ordinary = 0.0
            for i in range(n_ordinary):
                for j in range(i):
                    ordinary = max(ordinary, exact[_LEFT, i, j])
        shortest = ordinary * (_SHORTEST_EUCLIDEAN if euclidean else _SHORTEST_OTHER)
        _widest(single, max(_SINGLE_ROUNDING * least, shortest), scratch, partners, costs)
        a = b = 0  # The longest pair always stands: it overshoots the least.
        while exact[_LEFT, a, b] < _MARGIN * longest:
            a, b = (a, b + 1) if b + 1 < m else (a + 1, a + 1)
        partners[a], costs[a] = b, 0.0
        for count, n_rows in ((min(_CANDIDATES, m), screened), (min(_FINALISTS, m), m)):
            _keep_best(costs, count, order)
            for a in range(m):
                if costs[a] < np.inf:
                    error = _error(single, weights, a, partners[a], min(n_rows, m), scratch)
                    costs[a] = error + _TIED * longest
        _keep_best(costs, min(1, m), order)
        a, b = out[axis, 0], out[axis, 1] = order[0], partners[order[0]]
        for j in range(m):
            x[j] = (exact[_LEFT, a, j] - exact[_LEFT, b, j]) / (2 * np.sqrt(exact[_LEFT, a, b]))
        for i in range(m):
            for j in range(m):
                exact[_EMBEDDED, i, j] += np.square(x[i] - x[j])
        axis += 1
    return axis


def pairs_by_stress(distances: Array, sample: Sample, n_components: int, least: float) -> Array:
    """Return the pivots of up to ``n_components`` axes among the objects of a sample.

    Each axis is, of those that spread the sample most, the one that leaves the least
    stress. The search ends early once no residual exceeds the fraction ``least`` of
    the longest of the condensed ``distances``.
    """
    m = sample.space.n
    n_ordinary = m - sample.n_outliers
    weights = np.zeros(round_up_to_lanes(m), np.float32)
    weights[:n_ordinary] = 1
    weights[n_ordinary:m] = sample.weight
    tables = (
        np.zeros((3, m, round_up_to_lanes(m))),
        np.zeros((4, m, round_up_to_lanes(m)), np.float32),
        weights,
    )
    out = np.empty((n_components, 2), np.int64)
    unit = float(distances.max(initial=0)) or 1.0
    screened = m if sample.n_outliers else _SCREENED_ROWS  # No row stands in for an outlier.
    return out[: _search(distances, unit, least**2, (n_ordinary, screened), tables, out)]
