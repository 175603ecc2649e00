"""All pairs of wide rows from matrix products, as |a|² + |b|² - 2 a·b.

That is half the arithmetic of differences. But BLAS's rounding depends on a row's place in
the call, so it serves only a table of all pairs. And the form loses close pairs, which it
leaves to be measured again.
"""

from typing import Any

import numpy as np

from ..._runtime.jit import jit
from ..._runtime.lanes import LANES, broadcast, load_part, store_part, where_below
from ..._runtime.threads import chunk_slices, map_chunks
from ..._runtime.types import Array, Rows
from ..cost import BLOCK
from .compiled import Frame, Prepared
from .dense_kernels import Lines, shifted
from .formulas import Formula, RootOfSquares, Squares, finish_sum

WIDE, _MANY = 256, 512  # With fewer columns or rows, the passes round a product cost more.
CLOSE = 1 / 64  # Of two squared lengths: a squared gap above it keeps all but two digits.
PROBES = 64  # Rows whose pairs show how many are close.
_FEW_CLOSE = 0.01  # Measuring a greater share again would cost what the product saves.


def suits_products(formula: Formula, shape: tuple[int, int]) -> bool:
    """Say whether rows of this shape, under this formula, may gain from products."""
    return type(formula) in (Squares, RootOfSquares) and shape[0] >= _MANY and shape[1] >= WIDE


@jit
def _from_products(formula: Formula, dots: Array, squares: Array, out: Array) -> None:
    """Write each row's distances to the rows after it, with NaN for close pairs.

    Both axes of ``dots``, and ``squares``, start at the same row.
    """
    at, n = 0, len(squares)
    for i in range(len(dots)):
        for j in range(i + 1, n, LANES):
            both = broadcast(squares, i) + load_part(squares, j, 0, n - j)
            gap = both - 2 * load_part(dots, (i, j), 0, n - j)
            found = finish_sum(formula, gap, both, both) * formula.factor
            found = where_below(CLOSE * both, gap, found, np.nan)
            store_part(out, at + j - i - 1, 0, n - j, found)
        at += n - i - 1


def many_are_close(probes: Array) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        dots = probes @ probes.T
        both = np.add.outer(dots.diagonal(), dots.diagonal())
        apart = both - 2 * dots > CLOSE * both
    return apart.sum() < (1 - _FEW_CLOSE) * len(probes) * (len(probes) - 1)


def by_products(points: Array, centre: Array, frame: Frame) -> Prepared | None:
    """Prepare to measure runs of points against those after them; None if many are close."""
    probes = points[:: len(points) // PROBES].copy()
    as_they_are = points.dtype == frame.dtype and frame.scale == 1 and not many_are_close(probes)
    if not as_they_are and many_are_close(shifted(probes, centre, frame.scale, frame.dtype)):
        return None
    X = points if as_they_are else np.empty(points.shape, frame.dtype)

    def prepare(rows: slice) -> Array:
        if not as_they_are:
            shifted(points[rows], centre, frame.scale, frame.dtype, X[rows])
        return np.einsum("ij,ij->i", X[rows], X[rows])

    squares = np.concatenate(map_chunks(prepare, chunk_slices(len(X), BLOCK // X.shape[1])))

    def fill(_: Any, rows: Rows, lines: Lines, out: Array) -> None:
        ours, start = X[rows], lines.first[0] - 1
        dots = np.empty((len(ours), len(X) - start), X.dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            # BLAS takes half the time for the product of a matrix with itself.
            np.matmul(ours, ours.T, out=dots[:, : len(ours)])
            np.matmul(ours, X[start + len(ours) :].T, out=dots[:, len(ours) :])
        _from_products(frame.formula, dots, squares[start:], out)

    return Prepared(frame, fill, doubts=True)
