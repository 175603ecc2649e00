"""The stress measures, summed over blocks of pairs in bounded memory."""

from typing import NamedTuple, Self

import numpy as np

from .._runtime.jit import jit
from .._runtime.lanes import (
    LANES,
    broadcast,
    by_axis,
    lane_sum,
    load,
    load_part,
    round_up_to_lanes,
    sqrt,
    store,
    where_positive,
    zeros,
)
from .._runtime.overflow import overflow_error
from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array
from .._spaces.base import Items, Space, count_pairs, rescale, row_numbers
from . import Loss, Separation, pair_stiffness, pair_term
from .samples import known_weights, sample_lengths

_EXACT_OBJECTS = 5000  # Up to here, all pairs of a cheap space cost a fraction of a fit.
# An estimate takes a round of pairs, and this many at least: about 0.2% of error.
_SAMPLED_PAIRS = 2**19
# Where distances are costly, fewer: about 1% of error.
_COSTLY_PAIRS_AN_OBJECT, _COSTLY_PAIRS = 32, (2**13, 2**17)
_STRIP_ROWS = 512  # Even a narrow table gives every thread some strips.
_STRIPS_AT_ONCE = 256  # Each returns a row of sums, which must not pile up.
_ONES = np.ones(LANES)  # The weights of unweighted pairs, loaded with the same mask.


class _Block(NamedTuple):
    """Some pairs: row i with the columns from i + skip on. Coordinates come one axis a row."""

    distances: Array
    rows: Array
    columns: Array
    skip: int


@jit
def _sum_block(
    block: _Block, W: Array | None, loss: Loss, skip_zeros: bool, errors: tuple[Array, Array]
) -> float:
    """Add each pair's loss to the errors of its row and column, and return the normaliser."""
    D, rows, columns, skip = block
    by_row, by_column = errors
    width = D.shape[1]
    norm = zeros(D)
    for i in range(D.shape[0]):
        first = max(0, i + skip)
        error = zeros(D)
        for j in range(first - first % LANES, width if first < width else 0, LANES):
            low, high = first - j, width - j
            target = load_part(D, (i, j), low, high)
            weight = load_part(_ONES, 0, low, high)
            if W is not None:
                weight = load_part(W, (i, j), low, high)
            if skip_zeros:
                weight = where_positive(target, weight)
            square = zeros(D)
            for c in range(len(rows)):
                gap = load(columns, (c, j)) - broadcast(rows, (c, i))
                square += gap * gap
            length = sqrt(square)
            term = pair_term(loss, target, Separation(length, square, 1 / length), weight)[0]
            error += term
            norm += pair_stiffness(loss, target, weight) * target * target
            store(by_column, j, load(by_column, j) + term)
        by_row[i] += lane_sum(error)
    return lane_sum(norm)


def sum_terms(D: Array, d: Array, W: Array | None, loss: Loss) -> tuple[Array, float]:
    """Return each pair's loss, and the normaliser."""
    # To the kernel, one object at the origin of a line and the others at d.
    block = _Block(D[None], np.zeros((1, 1)), by_axis(d[:, None], np.float64), 0)
    terms = np.zeros(round_up_to_lanes(len(D)))
    W = None if W is None else W[None]
    norm = _sum_block(block, W, loss, loss.favours_near, (np.zeros(1), terms))
    return terms[: len(D)], norm


class Measure:
    """One stress measure of a layout Y, as a ratio of two sums over pairs."""

    def __init__(self, space: Space, Y: Array, loss: Loss, weights: Space | None = None) -> None:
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
        distances_of = space.distances_to(items, unit)
        weigh = None if weights is None else weights.distances_to(weights.items(columns))

        def work(rows: slice) -> tuple[Array, float]:
            on_diagonal = among and rows.stop > columns.start
            if on_diagonal and not space.threaded:
                D = rescale(space.upper(rows, columns), unit, np.float64)
            else:
                D = distances_of(rows)
            W = known_weights(D, None if weigh is None else weigh(rows), space.has_missing)
            ours = by_axis((self.Y[rows] - origin) / unit, np.float64)
            skip = rows.start + 1 - columns.start if on_diagonal else -len(D)
            if W is not None and not self.saw_a_pair and np.triu(W, skip).any():
                self.saw_a_pair = True
            by_column = np.zeros(places.shape[1])
            block, errors = _Block(D, ours, places, skip), (self.errors[rows], by_column)
            return by_column, _sum_block(block, W, self.loss, self.loss.favours_near, errors)

        strips = chunk_slices(
            columns.stop if among else space.n, min(space.cost.block // 2 // width, _STRIP_ROWS)
        )
        for group in chunk_slices(len(strips), _STRIPS_AT_ONCE):
            for by_column, norm in map_chunks(work, strips[group], space.threaded):
                self.norm += norm * (1 + among)
                if among:
                    self.errors[columns] += by_column[:width]

    def over_all_pairs(self) -> Self:
        """Sum over every pair."""
        for columns in chunk_slices(self.space.n, self.space.cost.max_items):
            self._add_columns(columns, self.space.items(columns), self.Y[columns], True)
        return self

    def against(self, fitted: Array) -> Self:
        """Sum over the pairs of a new x training table, given the training layout."""
        self.unit = float(np.ptp(fitted)) or self.unit
        for columns in chunk_slices(len(fitted), self.space.cost.max_items):
            self._add_columns(columns, row_numbers(columns, len(fitted)), fitted[columns], False)
        return self

    def over_sample(self, max_pairs: int, rng: np.random.Generator) -> Self:
        """Sum over at most ``max_pairs`` pairs."""
        if max_pairs >= count_pairs(self.space.n):
            return self.over_all_pairs()
        for left, right, D, d, W in sample_lengths(
            self.space, self.Y, self.weights, max_pairs, rng
        ):
            self.saw_a_pair |= W is None or bool(W.any())
            terms, norm = sum_terms(D / self.unit, d / self.unit, W, self.loss)
            for side in left, left if self.space.cost.by_source else right:
                np.add.at(self.errors, side, terms)
            self.norm += 2 * norm
        return self

    def shares(self) -> Array:
        """Return each object's part of the ratio."""
        if not np.isfinite(self.norm + self.errors.sum()):
            raise overflow_error()
        if self.norm == 0:
            return np.where(self.errors > 0, np.inf, 0.0)
        return self.errors / self.norm

    def value(self) -> float:
        """Return the measure."""
        return self.loss.measure(float(self.shares().sum()))


def no_pairs_error(sampled: bool = False) -> ValueError:
    """Return the error for a measure that has nothing to sum."""
    return ValueError(
        f"Every {'sampled ' * sampled}pair is missing or has weight zero, so there is no stress "
        f"to measure. {'Raise max_pairs, or leave it out' if sampled else 'Give at least one'}."
    )


def affordable_pairs(space: Space) -> int:
    """Return on how many pairs to measure a fit, at a cost linear in the objects."""
    n = space.n
    if space.cost.is_cheap:
        return count_pairs(n) if n <= _EXACT_OBJECTS else max(n, _SAMPLED_PAIRS)
    if space.cost.by_source:
        return max(n, _SAMPLED_PAIRS)
    return max(n, int(np.clip(_COSTLY_PAIRS_AN_OBJECT * n, *_COSTLY_PAIRS)))


def fitted_stress(
    space: Space, Y: Array, loss: Loss, weights: Space | None, rng: np.random.Generator
) -> tuple[float, bool]:
    """Return a measure on `affordable_pairs`, and whether it is an estimate."""
    budget = affordable_pairs(space)
    measure = Measure(space, Y, loss, weights).over_sample(budget, rng)
    if not measure.saw_a_pair:
        return measure.over_all_pairs().value(), False
    return measure.value(), budget < count_pairs(space.n)
