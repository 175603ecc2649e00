"""The stress measures, summed over blocks of pairs in bounded memory."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from .._runtime.jit import jit
from .._runtime.lanes import (
    LANES,
    aligned_zeros,
    load,
    load_part,
    maximum,
    padded,
    spread,
    sqrt,
    store,
    total,
    where_positive,
    zeros,
)
from .._runtime.threads import map_chunks, spans
from .._runtime.types import Array
from .._spaces.base import Items, Space, count_pairs, numbers, rescale
from .._spaces.rows.base import refuse_overflow
from .._spaces.rows.dense import DenseSpace

_EXACT_OBJECTS = 5000


@jit
def _sum_block(
    D: Array,
    W: Any,
    rows: Array,
    columns: Array,
    skip: int,
    sammon: bool,
    squared: bool,
    by_row: Array,
    by_column: Array,
) -> float:
    """Add each pair's error to its row and column, and return the normaliser.

    Row i takes the columns from i + skip on. Coordinates come one axis a row.
    """
    norm, width = zeros(D), D.shape[1]
    ones = np.ones(LANES)
    for i in range(D.shape[0]):
        first, error = max(0, i + skip), zeros(D)
        for j in range(first - first % LANES, width if first < width else 0, LANES):
            low, high = first - j, width - j
            target = load_part(D, (i, j), low, high)
            weight = load_part(ones, 0, low, high)
            if W is not None:
                weight = load_part(W, (i, j), low, high)
            found = zeros(D)
            for c in range(len(rows)):
                gap = load(columns, (c, j)) - spread(rows, (c, i))
                found += gap * gap
            if squared:
                target = target * target
            else:
                found = sqrt(found)
            if sammon:
                weight = where_positive(target, weight / maximum(target, 1e-300))
            term = weight * (target - found) * (target - found)
            error += term
            norm += weight * target * target
            store(by_column, j, load(by_column, j) + term)
        by_row[i] += total(error)
    return total(norm)


def known_weights(D: Array, W: Array | None, has_missing: bool) -> Array | None:
    """Return the weights with missing pairs at zero, and zero D wherever they are."""
    if has_missing:
        known = ~np.isnan(D)
        W = known.astype(D.dtype) if W is None else W * known
    if W is not None:
        D[W == 0] = 0
    return W


def by_axis(Y: Array, dtype: Any) -> Array:
    """Return coordinates one axis a row, padded with zeros to whole lanes."""
    out = aligned_zeros((Y.shape[1], padded(len(Y))), dtype)
    out[:, : len(Y)] = Y.T
    return out


class Measure:
    """One stress measure of a layout Y, as a ratio of two sums over pairs."""

    def __init__(self, space: Space, Y: Array, loss: str, weights: Space | None = None) -> None:
        self.space, self.loss, self.weights = space, loss, weights
        self.Y = Y
        # In this unit even fourth powers of distances stay in range.
        self.unit = float(Y.max()) - float(Y.min()) or 1.0
        self.errors = np.zeros(space.n)
        """Each object's part of the numerator."""
        self.norm = 0.0
        self.saw_a_pair = space.n == 1 or (weights is None and not space.has_missing)
        """False while every pair so far was missing or had weight zero."""

    def _add_columns(self, columns: slice, items: Items, places: Array, among: bool) -> None:
        space, weights, unit = self.space, self.weights, self.unit
        width, origin = len(places), places[0].astype(np.float64)
        places = by_axis((places - origin) / unit, np.float64)
        ruler = space.ruler(items, unit)
        weigh = None if weights is None else weights.ruler(weights.items(columns))
        kind = self.loss == "sammon", self.loss == "sstress"

        def work(rows: slice) -> tuple[Array, float]:
            on_diagonal = among and rows.stop > columns.start
            if on_diagonal and not space.threaded:
                D = rescale(space.upper(rows, columns), unit, np.float64)
            else:
                D = ruler(rows)
            W = known_weights(D, None if weigh is None else weigh(rows), space.has_missing)
            ours = by_axis((self.Y[rows] - origin) / unit, np.float64)
            skip = rows.start + 1 - columns.start if on_diagonal else -len(D)
            if W is not None and not self.saw_a_pair and np.triu(W, skip).any():
                self.saw_a_pair = True
            by_row, by_column = self.errors[rows], np.zeros(places.shape[1])
            return by_column, _sum_block(D, W, ours, places, skip, *kind, by_row, by_column)

        strips = spans(columns.stop if among else space.n, min(space.block // 2 // width, 512))
        for group in spans(len(strips), 256):
            for by_column, norm in map_chunks(work, strips[group], space.threaded):
                self.norm += norm * (1 + among)
                if among:
                    self.errors[columns] += by_column[:width]

    def over_all_pairs(self) -> Self:
        """Sum over every pair."""
        for columns in spans(self.space.n, self.space.columns):
            self._add_columns(columns, self.space.items(columns), self.Y[columns], True)
        return self

    def against(self, fitted: Array) -> Self:
        """Sum over the pairs of a new x training table, given the training layout."""
        self.unit = float(np.ptp(fitted)) or self.unit
        for columns in spans(len(fitted), self.space.columns):
            self._add_columns(columns, numbers(columns, len(fitted)), fitted[columns], False)
        return self

    def over_sample(self, max_pairs: int, rng: np.random.Generator) -> Self:
        """Sum over at most ``max_pairs`` pairs."""
        if max_pairs >= count_pairs(self.space.n):
            return self.over_all_pairs()
        for left, right in sample_pairs(self.space.n, max_pairs, rng):
            D, d, W = paired_lengths(self.space, self.Y, left, right, self.weights)
            D, d = D / self.unit, d / self.unit
            self.saw_a_pair |= bool(W.any())
            if self.loss == "sstress":
                D, d = D * D, d * d
            if self.loss == "sammon":
                W = np.divide(W, D, out=np.zeros_like(D), where=D > 0)
            terms = W * (D - d) ** 2
            self.errors[left] += terms  # No object is twice on one side of a round.
            self.errors[right] += terms
            self.norm += 2 * float((W * D * D).sum())
        return self

    def shares(self) -> Array:
        """Return each object's part of the ratio."""
        if not np.isfinite(self.norm + self.errors.sum()):
            raise refuse_overflow()
        if self.norm == 0:
            return np.where(self.errors > 0, np.inf, 0.0)
        return self.errors / self.norm

    def value(self) -> float:
        """Return the measure."""
        return from_ratio(float(self.shares().sum()), self.loss)


def refuse_no_pairs(sampled: bool = False) -> ValueError:
    """Return the error for a measure that has nothing to sum."""
    return ValueError(
        f"Every {'sampled ' * sampled}pair is missing or has weight zero, so there is no stress "
        f"to measure. {'Raise max_pairs, or leave it out' if sampled else 'Give at least one'}."
    )


def from_ratio(ratio: float, loss: str) -> float:
    """Return the measure for a ratio of sums: only stress takes its root."""
    return float(np.sqrt(ratio)) if loss == "stress" else float(ratio)


def sample_pairs(n: int, max_pairs: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
    """Yield distinct random pairs in rounds, each of which uses every object twice.

    Equal use keeps an outlier from being missed or counted too often.
    """
    order = rng.permutation(n)
    shifts = (n - 1) // 2
    for shift in 1 + rng.choice(shifts, min(shifts, -(-max_pairs // n)), replace=False):
        count = min(n, max_pairs)
        max_pairs -= count
        yield order[:count], np.roll(order, -shift)[:count]


def paired_lengths(
    space: Space, Y: Array, left: Array, right: Array, weights: Space | None
) -> tuple[Array, Array, Array]:
    """Return the input distances, embedded distances and weights of some pairs."""
    layout = DenseSpace(Y)

    def work(part: slice) -> tuple[Array, Array]:
        return space.paired(left[part], right[part]), layout.paired(left[part], right[part])

    parts = map_chunks(work, spans(len(left), min(space.block, 2**15)), space.threaded)
    D, d = map(np.concatenate, zip(*parts, strict=True))
    W = None if weights is None else weights.paired(left, right)
    W = known_weights(D, W, space.has_missing)
    return D, d, np.ones(len(D)) if W is None else W


def fitted_stress(
    space: Space, Y: Array, loss: str, weights: Space | None, rng: np.random.Generator
) -> tuple[float, bool]:
    """Return a measure at a cost linear in the objects, and whether it is an estimate."""
    n = space.n
    if space.cheap:
        budget = count_pairs(n) if n <= _EXACT_OBJECTS else max(2 * n, 2**19)
    else:
        budget = min(max(32 * n, 2**13), max(2 * n, 2**19))
    measure = Measure(space, Y, loss, weights).over_sample(budget, rng)
    if not measure.saw_a_pair:
        return measure.over_all_pairs().value(), False
    return measure.value(), budget < count_pairs(n)
