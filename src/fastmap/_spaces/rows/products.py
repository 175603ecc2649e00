"""All pairs of wide rows from matrix products, as |a|² + |b|² - 2 a·b.

That is half the arithmetic of differences. But BLAS's rounding depends on a row's place in
the call, so it serves only a table of all pairs. And the form loses close pairs, which it
leaves to be measured again.
"""

from typing import Any

import numpy as np

from ..._runtime.jit import jit
from ..._runtime.lanes import LANES, broadcast, load_part, store_part, where_below
from ..._runtime.threads import map_chunks
from ..._runtime.types import Array, Rows
from .base import numpy_chunks
from .compiled import BlockKernel
from .dense_kernels import shifted
from .formulas import Formula, Squares, finish_sum
from .ranges import PairRanges
from .scaling import Scaling
from .scipy_tables import MIN_SQUARED_GAP

MIN_FEATURES = 256
"""On narrower rows, the passes before and after a product cost more than it saves."""
N_PROBES = 64
"""The rows whose pairs show how many are close."""

_MIN_ROWS = 512  # With fewer, probing and preparing cost more than a product saves.
_MAX_CLOSE_SHARE = 0.01  # Measuring a greater share again would cost what the product saves.


def suits_products(formula: Formula, shape: tuple[int, int]) -> bool:
    """Say whether rows of this shape, under this formula, may gain from products."""
    n_rows, n_features = shape
    return type(formula) is Squares and n_rows >= _MIN_ROWS and n_features >= MIN_FEATURES


@jit
def _from_products(formula: Formula, dots: Array, squared_lengths: Array, out: Array) -> None:
    """Write each row's distances to the rows after it, with NaN for close pairs.

    ``dots`` has shape (n_rows, n). Both of its axes, and ``squared_lengths``, start at one row.
    """
    n = len(squared_lengths)
    offset = 0
    for i in range(len(dots)):
        for j in range(i + 1, n, LANES):
            both = broadcast(squared_lengths, i) + load_part(squared_lengths, j, 0, n - j)
            squared_gap = both - 2 * load_part(dots, (i, j), 0, n - j)
            distances = finish_sum(formula, squared_gap, both, both) * formula.factor
            distances = where_below(MIN_SQUARED_GAP * both, squared_gap, distances, np.nan)
            store_part(out, offset + j - i - 1, 0, n - j, distances)
        offset += n - i - 1


def many_are_close(probes: Array) -> bool:
    """Say whether products would lose too many of the pairs among these rows."""
    with np.errstate(over="ignore", invalid="ignore"):
        dots = probes @ probes.T
        both = np.add.outer(dots.diagonal(), dots.diagonal())
        is_apart = both - 2 * dots > MIN_SQUARED_GAP * both
    n_ordered_pairs = len(probes) * (len(probes) - 1)
    return is_apart.sum() < (1 - _MAX_CLOSE_SHARE) * n_ordered_pairs


def product_kernel(points: Array, centre: Array, scaling: Scaling) -> BlockKernel | None:
    """Prepare to measure runs of points against those after them; None if many are close."""
    probes = points[:: len(points) // N_PROBES].copy()
    must_shift = points.dtype != scaling.dtype or scaling.scale != 1 or many_are_close(probes)
    if must_shift and many_are_close(shifted(probes, centre, scaling.scale, scaling.dtype)):
        return None
    X = np.empty(points.shape, scaling.dtype) if must_shift else points

    def prepare(rows: slice) -> Array:
        if must_shift:
            shifted(points[rows], centre, scaling.scale, scaling.dtype, out=X[rows])
        return np.einsum("ij,ij->i", X[rows], X[rows])

    squared_lengths = np.concatenate(map_chunks(prepare, numpy_chunks(X)))

    def write(space: Any, rows: Rows, ranges: PairRanges, out: Array) -> None:
        strip = X[rows]
        n_rows = len(strip)
        start = ranges.first[0] - 1
        dots = np.empty((n_rows, len(X) - start), X.dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            # BLAS takes half the time for the product of a matrix with itself.
            np.matmul(strip, strip.T, out=dots[:, :n_rows])
            np.matmul(strip, X[start + n_rows :].T, out=dots[:, n_rows:])
        _from_products(scaling.formula, dots, squared_lengths[start:], out)

    return BlockKernel(scaling, write, may_return_nan=True)
