"""Summing a loss over a list of pairs or a block of them, in NumPy or in a kernel."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .._runtime.jit import jit
from .._runtime.lanes import (
    LANES,
    broadcast,
    by_axis,
    lane_sum,
    load,
    load_part,
    sqrt,
    store,
    where_positive,
    zeros,
)
from .._runtime.types import Array
from . import Loss, Separation, pair_stiffness, pair_term, separation


def sum_terms(D: Array, d: Array, W: Array | None, loss: Loss) -> tuple[Array, float]:
    """Return each pair's loss, and the pairs' normaliser. All the arrays have one shape."""
    if W is None:
        W = np.ones_like(D)
    if loss.favours_near:
        W = np.where(D > 0, W, 0.0)
    with np.errstate(all="ignore"):  # An overflow is refused when the sums are read.
        terms = loss.term(D, separation(d), W)[0]
        normaliser = np.sum(loss.stiffness(D, W) * D * D)
    return terms, float(normaliser)


def sum_terms_compiled(D: Array, d: Array, W: Array | None, loss: Loss) -> tuple[Array, float]:
    """Return what `sum_terms` does for flat arrays, several times faster."""
    # To the kernel for blocks, this is one object at the origin of a line and the others at d.
    line = CompiledColumns(loss, d[:, None])
    sums = line.sum_block(np.zeros((1, 1)), D[None], None if W is None else W[None], 0)
    return sums.by_column, sums.normaliser


class BlockSums(NamedTuple):
    """The loss of a block of pairs."""

    by_row: Array
    by_column: Array
    normaliser: float


class NumPyColumns:
    """Objects at ``places``, of shape (n_columns, k), against which blocks of rows are summed."""

    def __init__(self, loss: Loss, places: Array) -> None:
        self.loss = loss
        self.places = places

    def sum_block(self, rows: Array, D: Array, W: Array | None, diagonal: int) -> BlockSums:
        """Sum the pairs (i, j) with j >= i + diagonal, as ``np.triu`` selects them.

        ``rows`` is (n_rows, k), and D and W are (n_rows, n_columns).
        """
        W = np.triu(np.ones_like(D) if W is None else W, diagonal)
        d = cdist(rows, self.places)
        terms, normaliser = sum_terms(np.triu(D, diagonal), d, W, self.loss)
        return BlockSums(terms.sum(axis=1), terms.sum(axis=0), normaliser)


class CompiledColumns(NumPyColumns):
    """The same sums, by a kernel."""

    def __init__(self, loss: Loss, places: Array) -> None:
        super().__init__(loss, places)
        self._by_axis = by_axis(places, np.float64)
        self._ones = np.ones((1, len(places)))

    def sum_block(self, rows: Array, D: Array, W: Array | None, diagonal: int) -> BlockSums:
        by_row = np.zeros(len(rows))
        by_column = np.zeros(self._by_axis.shape[1])
        normaliser = _sum_block(
            self.loss,
            self.loss.favours_near,
            np.ascontiguousarray(rows),
            self._by_axis,
            D,
            self._ones if W is None else W,
            diagonal,
            by_row,
            by_column,
        )
        return BlockSums(by_row, by_column[: len(self.places)], normaliser)


@jit
def _sum_block(
    loss: Loss,
    skip_zeros: bool,
    rows: Array,
    columns: Array,
    D: Array,
    W: Array,
    diagonal: int,
    by_row: Array,
    by_column: Array,
) -> float:
    """Add each pair's loss to the sums of its row and its column, and return the normaliser.

    ``columns`` is (k, n_columns), padded to whole lanes. W has D's shape, or is one row
    that all rows share, so that weighted and unweighted pairs need one variant between them.
    """
    n_rows, width = D.shape
    normaliser = zeros(D)
    for i in range(n_rows):
        first = i + diagonal if i + diagonal > 0 else 0
        if first >= width:
            break
        weight_row = i if W.shape[0] > 1 else 0
        row_sum = zeros(D)
        for j in range(first - first % LANES, width, LANES):
            target = load_part(D, (i, j), first - j, width - j)
            weight = load_part(W, (weight_row, j), first - j, width - j)
            if skip_zeros:
                weight = where_positive(target, weight)
            square = zeros(D)
            for c in range(columns.shape[0]):
                gap = load(columns, (c, j)) - broadcast(rows, (i, c))
                square += gap * gap
            length = sqrt(square)
            term = pair_term(loss, target, Separation(length, square, 1 / length), weight)[0]
            row_sum += term
            normaliser += pair_stiffness(loss, target, weight) * target * target
            store(by_column, j, load(by_column, j) + term)
        by_row[i] = lane_sum(row_sum)
    return lane_sum(normaliser)
