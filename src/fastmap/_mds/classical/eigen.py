"""The leading eigenvectors of a symmetric matrix."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import eigh, qr

from ..._runtime.types import Array, DType

_ROUNDING = 1e-14
"""What float64 makes of a zero eigenvalue: this share of the largest, for each row."""

_MAX_DENSE_ROWS = 160
"""Up to so many rows, a full solution is as fast as Lanczos's method."""

_DENSE_ROWS_AN_AXIS = 20
"""The same holds up to so many rows for each eigenvector that is asked for."""

_SPARE_VECTORS = 2
"""Vectors beyond those asked for. They widen the gap that sets the pace, and cost little."""

_RESIDUALS = {np.float64: 1e-8, np.float32: 1e-6}
"""As a share of an eigenvalue. Coordinates are then right to about as much of their size."""

_NEGLIGIBLE_OVERLAP = 1e-8
"""Removing so little from orthonormal vectors leaves them orthonormal, but for rounding."""

Multiply: TypeAlias = Callable[[Array], Array]
"""Returns some vectors times a matrix. Both they and the result have shape (n_vectors, n_rows)."""


class Eigenpairs(NamedTuple):
    """The clearly positive ones among the leading eigenpairs of a matrix, largest first."""

    values: Array
    vectors: Array
    """Of shape (n_values, n_rows)."""
    images: Array
    """The vectors times the matrix."""


def top_eigenpairs(matrix: Array, count: int) -> tuple[Array, Array]:
    """Return up to ``count`` clearly positive eigenvalues, largest first, and their vectors.

    The vectors are columns, as LAPACK gives them.
    """
    n_rows = len(matrix)
    count = min(count, n_rows)
    wanted = [n_rows - count, n_rows - 1]
    values, vectors = eigh(matrix, subset_by_index=wanted, check_finite=False)
    if len(values) < count:
        # That routine of LAPACK's can lose a cluster of equal eigenvalues.
        values, vectors = np.linalg.eigh(matrix)
        values = values[-count:]
        vectors = vectors[:, -count:]
    is_positive = values > _ROUNDING * n_rows * max(values[-1], 0)
    kept = np.flatnonzero(is_positive)[::-1]
    return values[kept], vectors[:, kept]


def leading_eigenpairs(multiply: Multiply, n_rows: int, count: int, dtype: DType) -> Eigenpairs:
    """Return up to ``count`` eigenpairs of a matrix that is known by its products in ``dtype``."""
    if n_rows > max(_MAX_DENSE_ROWS, _DENSE_ROWS_AN_AXIS * count):
        return _block_lanczos(multiply, n_rows, count, dtype)
    matrix = multiply(np.eye(n_rows))
    values, vectors = top_eigenpairs(matrix, count)
    return Eigenpairs(values, vectors.T, vectors.T @ matrix)


def _orthonormal_rows(block: Array) -> Array:
    return qr(block.T, mode="economic", check_finite=False)[0].T


def _next_block(outside: Array, basis: Array) -> Array:
    """Return orthonormal rows that span those of ``outside``, and are orthogonal to the basis."""
    block = _orthonormal_rows(outside)
    # Scaling up a short row scales up its rounding, which points partly into the basis.
    # Removing that twice is enough, even for a block that is all rounding.
    for _ in range(2):
        overlap = block @ basis.T
        block -= overlap @ basis
        if np.abs(overlap).max() < _NEGLIGIBLE_OVERLAP:
            break
        block = _orthonormal_rows(block)
    return block


def _block_lanczos(multiply: Multiply, n_rows: int, count: int, dtype: DType) -> Eigenpairs:
    """Grow a basis by the matrix's images of its last block, and solve within that basis.

    Unlike ARPACK's one vector, a block finds every copy of a repeated eigenvalue, which
    grids and rings have. It also takes several times fewer passes over the matrix.
    """
    rng = np.random.default_rng(0)
    block = _orthonormal_rows(rng.normal(size=(count + _SPARE_VECTORS, n_rows)))
    basis = block
    projected = np.empty((0, 0))
    while True:
        images = multiply(block)
        inside = images @ basis.T
        outside = images - inside @ basis
        projected = _with_border(projected, inside)
        values, coefficients = top_eigenpairs(projected, count)

        # Only the last block's images reach outside the basis, so they give the residuals.
        residuals = coefficients[-len(block) :].T @ outside
        rounding = _ROUNDING * n_rows * np.abs(projected).max()
        resolution = np.finfo(dtype).eps * values.max(initial=0)
        allowed = _RESIDUALS[dtype] * values + resolution + rounding
        are_small = np.linalg.norm(residuals, axis=1) <= allowed
        # Too few positive values may only mean that the others have not yet shown.
        has_all = len(values) == count or np.abs(outside).max() <= rounding
        room = n_rows - len(basis)
        if (has_all and are_small.all()) or room == 0:
            vectors = coefficients.T @ basis
            return Eigenpairs(values, vectors, values[:, np.newaxis] * vectors + residuals)

        # A little noise gives a direction to a row that is exactly zero.
        noise = rounding / n_rows * rng.normal(size=n_rows)
        block = _next_block(outside[:room] + noise, basis)
        basis = np.vstack([basis, block])


def _with_border(matrix: Array, new_rows: Array) -> Array:
    """Return a symmetric matrix grown by some rows, which include their square on the diagonal."""
    size = len(matrix)
    left = new_rows[:, :size]
    corner = new_rows[:, size:]
    return np.block([[matrix, left.T], [left, (corner + corner.T) / 2]])
