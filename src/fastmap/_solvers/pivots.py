"""Choosing FastMap's pivots: by the stress left on a sample, or by distance."""

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import squareform

from .._runtime.jit import jit
from .._runtime.lanes import (
    LANES,
    load,
    maximum,
    padded,
    spread,
    sqrt,
    store,
    top,
    total,
    where_positive,
    zeros,
)
from .._runtime.types import Array
from .._spaces.base import Space

_SAMPLE = 256
_CANDIDATES = 32
_FINALISTS = 4
_SCREENED_PAIRS = 4096


def sample_rows(n: int, rng: np.random.Generator) -> Array:
    """Draw a sample whose pairs number under 8n, the part of 11n that one axis can spare."""
    return np.sort(rng.choice(n, min(n, _SAMPLE, math.isqrt(15 * n)), replace=False))


def farthest_pair(
    farthest_from: Callable[[int], tuple[int, float]], start: int, max_iter: int
) -> tuple[int, int, float, int]:
    """Run the paper's choose-distant-objects; return a, b, their distance and the rounds."""
    b, rounds = start, 0
    while rounds < max_iter:
        rounds += 1
        a, _ = farthest_from(b)
        before, (b, length) = b, farthest_from(a)
        if b == before:
            break
    return a, b, length, rounds


@jit
def _residuals(
    D: Array, embedded: Array, left: Array, centred: Array, single: Array
) -> float:
    """Write the squared distances that the axes leave, and return the largest.

    ``single`` gets them in float32, and ``centred`` with each row's mean removed.
    """
    m, longest = len(D), zeros(D)
    for a in range(m):
        row = zeros(D)
        for j in range(0, m, LANES):
            rest = maximum(
                load(D, (a, j)) * load(D, (a, j)) - load(embedded, (a, j)), 0
            )
            store(left, (a, j), rest)
            row, longest = row + rest, maximum(longest, rest)
        mean = total(row) / m
        for j in range(m):
            single[a, j], centred[a, j] = left[a, j], left[a, j] - mean
    return top(longest)


@jit
def _widest(
    left: Array, gram: Array, least: float, partners: Array, spreads: Array
) -> None:
    """Find, for each a, the later b whose axis spreads the sample most.

    Coordinates on the axis a, b are (left[a] - left[b]) / (2 sqrt(left[a, b])) plus
    a constant, so one Gram matrix of the centred rows gives every variance.
    """
    for a in range(len(gram)):
        for b in range(a + 1, len(gram)):
            scatter = gram[a, a] + gram[b, b] - 2 * gram[a, b]
            # The margin keeps rounding from telling equally good axes apart.
            if left[a, b] > least and scatter > 1.0001 * spreads[a] * left[a, b]:
                partners[a], spreads[a] = b, scatter / left[a, b]


@jit
def _errors(
    D: Array, embedded: Array, left: Array, pairs: Array, n_rows: int, out: Array
) -> None:
    """Write Σ (D - d)² over some rows of the sample, with each pair's axis added."""
    m, x = len(D), np.empty(D.shape[1], D.dtype)
    for t in range(len(pairs)):
        a, b = pairs[t, 0], pairs[t, 1]
        scale = 0.5 / np.sqrt(left[a, b])
        for j in range(0, m, LANES):
            store(x, j, (load(left, (a, j)) - load(left, (b, j))) * scale)
        error = zeros(D)
        for step in range(n_rows):
            i = step * m // n_rows
            for j in range(0, m, LANES):
                gap, target = load(x, j) - spread(x, i), load(D, (i, j))
                miss = sqrt(load(embedded, (i, j)) + gap * gap) - target
                error += where_positive(target, miss * miss)  # Padding has D = 0.
        out[t] = total(error)


@jit
def _add_axis(x: Array, embedded: Array, single: Array) -> None:
    for i in range(len(embedded)):
        for j in range(len(embedded)):
            embedded[i, j] += (x[i] - x[j]) ** 2
            single[i, j] = embedded[i, j]


class SampleSearch:
    """Picks axis after axis among the objects of a sample, by the stress left there."""

    def __init__(self, sample: Space, noise: float, resolution: float) -> None:
        """Residuals under ``noise``, or ``resolution`` of the diameter, may be rounding."""
        m = sample.n
        self.distances = squareform(sample.condensed(), checks=False)
        unit = float(self.distances.max()) or 1.0
        self._least = max(1e-4, resolution, noise / unit) ** 2
        # Distances, squared distances on the axes so far, and squared residuals.
        self._tables = np.zeros((3, m, padded(m)))
        np.divide(self.distances, unit, out=self._tables[0, :, :m])
        self._single = np.zeros(self._tables.shape, np.float32)
        self._single[0] = self._tables[0]
        self._centred = np.empty((m, m), np.float32)

    def next_pair(self) -> tuple[int, int] | None:
        """Return the next axis's pivots, or None once the sample has nothing left."""
        (D, embedded, left), centred, m = (
            self._tables,
            self._centred,
            len(self._centred),
        )
        longest = _residuals(D, embedded, left, centred, self._single[2])
        if not longest > self._least:
            return None
        # A short pair would magnify rounding, and any non-Euclidean error.
        least = max(self._least, 0.0499 * longest)
        partners, spreads = np.zeros(m, np.int64), np.zeros(m)
        _widest(left, centred @ centred.T, least, partners, spreads)
        first = _best(-spreads, _CANDIDATES)
        pairs = np.column_stack([first, partners[first]])[spreads[first] > 0]
        for n_rows, keep in ((min(m, _SCREENED_PAIRS // m), _FINALISTS), (m, 1)):
            errors = np.empty(len(pairs))
            _errors(*self._single, pairs, n_rows, errors)
            pairs = pairs[_best(errors, keep, 1e-4 * longest)]
        a, b = pairs[0].tolist()
        _add_axis(
            (left[a] - left[b]) / (2 * np.sqrt(left[a, b])), embedded, self._single[1]
        )
        return a, b


def _best(costs: Array, count: int, negligible: float = 0.0) -> Array:
    """Return the places of the lowest costs, ranking near ties by place."""
    rounded = np.round(costs / (np.abs(costs).max() + negligible), 4)
    return np.argsort(rounded, kind="stable")[:count]
