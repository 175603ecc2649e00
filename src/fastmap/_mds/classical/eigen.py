"""The leading eigenvectors of classical scaling."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.spatial.distance import squareform

from ..._runtime.jit import jit
from ..._runtime.lanes import (
    LANES,
    aligned_zeros,
    broadcast,
    by_axis,
    lane_sum,
    load,
    load_part,
    store,
    zeros,
)
from ..._runtime.threads import map_chunks
from ..._runtime.types import Array
from ..descent.table import Strip, row_origin, strips

_ROUNDING = 1e-14  # Of the largest eigenvalue, for each row of the matrix.
_NOISE = 4  # Times the distances' own rounding: what it can make of a zero eigenvalue.
_DENSE = 160  # Up to so many objects, or 20 for each axis, a full solution is as fast.
_DENSE_AN_AXIS = 20
_SPARE = 2  # Vectors beyond those asked for, which widen the gap that sets Lanczos's pace.
_RESIDUAL = 1e-8  # Of an eigenvalue. Coordinates are then right to about as much of their size.
_MOST_STRIPS = 16  # Each has a product of its own to clear and sum.


class Spectrum(NamedTuple):
    """The clearly positive part of a classical scaling."""

    values: Array
    trace: float
    Y: Array
    means: Array
    """Each object's mean squared distance."""
    factors: Array
    """Y = (means - D²) @ factors."""


def leading(matrix: Array, k: int) -> tuple[Array, Array]:
    """Return up to k leading eigenpairs of a symmetric matrix, those clearly positive."""
    m = len(matrix)
    values, vectors = eigh(matrix, subset_by_index=[max(0, m - k), m - 1], check_finite=False)
    if len(values) < min(k, m):  # LAPACK can lose a cluster of equal eigenvalues.
        values, vectors = (part[..., -k:] for part in np.linalg.eigh(matrix))
    keep = np.flatnonzero(values > _ROUNDING * m * max(values[-1], 0))[::-1]
    return values[keep], vectors[:, keep]


@jit
def _multiply(D: Array, strip: Strip, V: Array, out: Array) -> None:
    """Add to each row of ``out`` a strip's part of D² @ that row of V."""
    for i in range(strip.start, strip.stop):
        at, first = row_origin(i, strip.n), i + 1
        for c in range(len(V)):
            own, sums = broadcast(V, (c, i)), zeros(V)
            for j in range(first - first % LANES, strip.n, LANES):
                square = load_part(D, at + j, first - j, strip.n - j)
                square = square * square
                sums += square * load(V, (c, j))
                store(out, (c, j), load(out, (c, j)) + square * own)
            out[c, i] += lane_sum(sums)


def _times_squares(D: Array, V: Array) -> Array:
    """Return D² @ V, for a condensed table."""
    rows = by_axis(V, np.float64)

    def work(strip: Strip) -> Array:
        out = aligned_zeros(rows.shape, np.float64)
        _multiply(D, strip, rows, out)
        return out

    return np.sum(map_chunks(work, strips(len(V), _MOST_STRIPS)), axis=0)[:, : len(V)].T


def _lanczos(times: Callable[[Array], Array], n: int, k: int) -> tuple[Array, Array]:
    """Return `leading` of a matrix that is known by its products.

    Unlike ARPACK's, a block of vectors finds every copy of a repeated eigenvalue, which
    grids and rings have, and costs little more to multiply than one.
    """
    rng, width = np.random.default_rng(0), k + _SPARE
    basis = np.linalg.qr(rng.normal(size=(n, width)))[0]
    images = times(basis)
    small = basis.T @ images
    while True:
        values, mix = leading((small + small.T) / 2, k)
        residuals = np.linalg.norm(images @ mix - basis @ mix * values, axis=0)
        floor = _ROUNDING * n * np.abs(small).max()
        block = images[:, -width:] - basis @ small[:, -width:]
        # Too few positive values may only mean that the rest have not yet shown.
        complete = len(values) == k or np.abs(block).max() <= floor
        if (complete and (residuals <= _RESIDUAL * values + floor).all()) or len(small) == n:
            return values, basis @ mix
        block = block[:, : n - len(small)] + floor / n * rng.normal(size=(n, 1))
        for _ in range(2):  # Twice is enough, even for a block that is all rounding.
            block = np.linalg.qr(block - basis @ (basis.T @ block))[0]
        new = times(block)
        above = basis.T @ new
        small = np.block([[small, above], [above.T, block.T @ new]])
        basis, images = np.hstack([basis, block]), np.hstack([images, new])


def leading_of_distances(D: Array, mass: Array, k: int, noise: float) -> Spectrum:
    """Scale condensed distances, of relative error ``noise``, among objects of some mass."""
    n, share, root = len(mass), mass / mass.sum(), np.sqrt(mass)[:, None]
    squares = squareform(D) ** 2 if n <= max(_DENSE, _DENSE_AN_AXIS * k) else None

    def times_squares(V: Array) -> Array:
        return _times_squares(D, V) if squares is None else squares @ V

    def centred(V: Array) -> Array:
        return root * V - share[:, None] * (root * V).sum(axis=0)

    def times(V: Array) -> Array:
        product = times_squares(centred(V))
        return -0.5 * root * (product - share @ product)

    if squares is None:
        values, vectors = _lanczos(times, n, k)
    else:
        inner = squares - share @ squares
        values, vectors = leading(-0.5 * root * (inner - (inner @ share)[:, None]) * root.T, k)
    real = values > _NOISE * noise * values.max(initial=0)
    factors = centred(vectors[:, real]) / (2 * np.sqrt(values[real]))
    products = times_squares(np.column_stack([share, factors]))
    means = products[:, 0].copy()
    Y = means @ factors - products[:, 1:]
    return Spectrum(values[real], float(mass @ means / 2), Y, means, factors)
