"""The stress measures, summed over blocks of pairs in bounded memory."""

from typing import Self

import numpy as np

from .._runtime.overflow import overflow_error
from .._runtime.small import is_small
from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array
from .._spaces.base import Items, Space, count_pairs, rescale, row_numbers
from .base import Loss
from .samples import (
    PAIRS_A_CHUNK,
    Lengths,
    count_measured_pairs,
    known_weights,
    layout_space,
    measure_pairs,
    sample_lengths,
    some_lengths,
    sparse_table,
    stored_lengths_to,
    stored_pairs,
    uncompiled_if_small,
)
from .strata import near_and_stratified_lengths, stratified_lengths
from .sums import BlockSums, CompiledColumns, NumPyColumns, sum_terms, sum_terms_compiled

_MAX_EXACT_OBJECTS = 5000  # Up to here, all pairs of a cheap space cost a fraction of a fit.
_SAMPLED_PAIRS = 2**19  # So many pairs estimate a measure to about 0.2%.
_COSTLY_PAIRS_AN_OBJECT = 32  # Where distances are costly, these give about 1%.
_MIN_COSTLY_PAIRS = 2**13  # Fewer would be noisy, however few the objects.
_MAX_COSTLY_PAIRS = 2**17  # More would add time and little accuracy.
_MAX_STRIP_ROWS = 512  # Even a narrow table gives every thread some strips.
_STRIPS_AT_ONCE = 256  # Each returns a row of sums, which must not pile up.


def extent(Y: Array) -> float:
    """Return the range of a layout's coordinates as a unit of length, which is never 0."""
    width = float(Y.max()) - float(Y.min())
    return width if width > 0 else 1.0


class Measure:
    """One stress measure of a layout Y, of shape (n_objects, n_components).

    Choose the pairs with `over_all_pairs`, `over_sample` or `against`, and then read
    `value` or `shares`. A pair of two of the objects is counted once from each end, in
    both ``errors`` and ``norm``.
    """

    def __init__(self, space: Space, Y: Array, loss: Loss, weights: Space | None = None) -> None:
        self.space, self.weights = uncompiled_if_small(space, weights)
        self.Y = Y
        self.loss = loss
        self.unit = extent(Y)
        """The length in which the sums count. In it, even fourth powers stay in range."""
        self.errors = np.zeros(space.n)
        """Each object's part of the numerator."""
        self.norm = 0.0
        """The denominator."""
        self.saw_a_pair = space.n == 1 or (weights is None and not space.has_missing)
        """False while every pair so far was missing or had weight zero."""

    def _add_columns(self, columns: slice, items: Items, places: Array, is_square: bool) -> None:
        """Add the pairs of some columns of the table, whose objects are at ``places``.

        Of a square table, that is the pairs above the diagonal.
        """
        space = self.space
        origin = places[0].astype(np.float64)
        columns_class = NumPyColumns if is_small(space.n) else CompiledColumns
        summer = columns_class(self.loss, (places - origin) / self.unit)
        distances_of = space.distances_to(items, self.unit)
        weights_of = None
        if self.weights is not None:
            weights_of = self.weights.distances_to(self.weights.items(columns))

        def sum_strip(rows: slice) -> BlockSums:
            meets_diagonal = is_square and rows.stop > columns.start
            if meets_diagonal and not space.threaded:  # A user's function is spared the rest.
                D = rescale(space.upper(rows, columns), self.unit, np.float64)
            else:
                D = distances_of(rows)
            W = None if weights_of is None else weights_of(rows)
            W = known_weights(D, W, space.has_missing)
            first_diagonal = rows.start + 1 - columns.start if meets_diagonal else -len(D)
            if W is not None and not self.saw_a_pair and np.triu(W, first_diagonal).any():
                self.saw_a_pair = True
            return summer.sum_block((self.Y[rows] - origin) / self.unit, D, W, first_diagonal)

        n_rows = columns.stop if is_square else space.n
        strip_rows = min(space.cost.block // 2 // len(places), _MAX_STRIP_ROWS)
        strips = chunk_slices(n_rows, strip_rows)
        for group in chunk_slices(len(strips), _STRIPS_AT_ONCE):
            strip_sums = map_chunks(sum_strip, strips[group], space.threaded)
            for rows, sums in zip(strips[group], strip_sums, strict=True):
                self.errors[rows] += sums.by_row
                self.norm += sums.normaliser
                if is_square:
                    self.errors[columns] += sums.by_column
                    self.norm += sums.normaliser

    def _add_pairs(self, pairs: Lengths, ends: list[Array]) -> None:
        """Add listed pairs, once for each array of ``ends`` that names whose part they are."""
        if len(pairs.D) and (pairs.W is None or pairs.W.any()):
            self.saw_a_pair = True
        terms = np.empty(len(pairs.D))
        summed = sum_terms if is_small(self.space.n) else sum_terms_compiled

        def sum_chunk(chunk: slice) -> float:
            D = pairs.D[chunk] / self.unit
            d = pairs.d[chunk] / self.unit
            W = None if pairs.W is None else pairs.W[chunk]
            terms[chunk], norm = summed(D, d, W, self.loss)
            return norm

        norm = sum(map_chunks(sum_chunk, chunk_slices(len(terms), PAIRS_A_CHUNK)))
        for objects in ends:
            np.add.at(self.errors, objects, terms)
            self.norm += norm

    def over_all_pairs(self) -> Self:
        """Sum over every pair, or over those that a sparse table stores."""
        stored = stored_pairs(self.space, self.weights)
        if stored is not None:
            pairs = measure_pairs(self.space, layout_space(self.Y), self.weights, *stored)
            self._add_pairs(pairs, [pairs.left, pairs.right])
            return self
        for columns in chunk_slices(self.space.n, self.space.cost.max_items):
            items = self.space.items(columns)
            self._add_columns(columns, items, self.Y[columns], is_square=True)
        return self

    def against(self, fitted: Array) -> Self:
        """Sum over the pairs of a new x training table, given the training layout."""
        if np.ptp(fitted) > 0:
            self.unit = extent(fitted)
        if self.space.known_pairs() is not None:
            pairs = stored_lengths_to(self.space, self.Y, fitted)
            self._add_pairs(pairs, [pairs.left])
            return self
        for columns in chunk_slices(len(fitted), self.space.cost.max_items):
            items = row_numbers(columns, len(fitted))
            self._add_columns(columns, items, fitted[columns], is_square=False)
        return self

    def over_sample(self, max_pairs: int, rng: np.random.Generator, even: bool = False) -> Self:
        """Sum over at most ``max_pairs`` pairs, weighted to stand for as many drawn evenly.

        Outliers get more than their share of the pairs, unless the sample must be ``even``.
        """
        space = self.space
        if max_pairs >= count_measured_pairs(space, self.weights):
            return self.over_all_pairs()
        if sparse_table(space, self.weights) is not None:
            pairs = some_lengths(space, self.Y, self.weights, max_pairs, rng)
            self._add_pairs(pairs, [pairs.left, pairs.right])
            return self
        if even:
            draw = sample_lengths
        elif self.loss.weight_power > 1 and not space.cost.by_source:
            draw = near_and_stratified_lengths
        else:
            draw = stratified_lengths
        for pairs in draw(space, self.Y, self.weights, max_pairs, rng):
            # A source is in far more pairs than the others, so its partner gets both halves.
            other_end = pairs.left if space.cost.by_source else pairs.right
            self._add_pairs(pairs, [pairs.left, other_end])
        return self

    def shares(self) -> Array:
        """Return each object's part of the normalised loss, of shape (n_objects,)."""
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
    cause = "pair is missing or has weight zero, so there is no stress to measure."
    if sampled:
        return ValueError(f"Every sampled {cause} Raise max_pairs, or leave it out.")
    return ValueError(f"Every {cause} Give at least one.")


def affordable_pairs(space: Space) -> int:
    """Return on how many pairs to measure a fit, at a cost linear in the objects."""
    n = space.n
    if space.cost.is_cheap and n <= _MAX_EXACT_OBJECTS:
        return count_pairs(n)
    if space.cost.is_cheap or space.cost.by_source:
        n_pairs = _SAMPLED_PAIRS
    else:
        n_pairs = int(np.clip(_COSTLY_PAIRS_AN_OBJECT * n, _MIN_COSTLY_PAIRS, _MAX_COSTLY_PAIRS))
    return max(n, n_pairs)  # Every object takes part.


def fitted_stress(
    space: Space, Y: Array, loss: Loss, weights: Space | None, rng: np.random.Generator
) -> tuple[float, bool]:
    """Return a measure on `affordable_pairs`, and whether it is an estimate."""
    n_pairs = affordable_pairs(space)
    measure = Measure(space, Y, loss, weights).over_sample(n_pairs, rng)
    if not measure.saw_a_pair:
        return measure.over_all_pairs().value(), False
    is_estimate = n_pairs < count_measured_pairs(space, weights)
    return measure.value(), is_estimate
