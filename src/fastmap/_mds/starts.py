"""Layouts to start from."""

import numpy as np
from scipy.linalg import eigh
from scipy.spatial.distance import squareform

from .._fastmap.fit import PivotSearch, fit_fastmap
from .._runtime.sampling import importance_sample
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.rows.metric import middle
from .problem import Problem

_ALL_OBJECTS = 256  # Up to here, an eigenproblem on all objects takes a few milliseconds.
_LANDMARKS = 128  # Beyond, these give a start that descends to the same minimum.
_FEATURES = 256  # Up to here, the covariance of the columns costs less than landmarks.
_EIGEN_ROUNDING = 1e-14  # Of the largest eigenvalue, for each row of the matrix.
_OFF_CENTRE = 0.0137  # Of an axis's reach. No round number, which gridded data would hit.


def _leading(matrix: Array, k: int) -> tuple[Array, Array]:
    """Return up to k leading eigenpairs of a symmetric matrix, those clearly positive."""
    m = len(matrix)
    values, vectors = eigh(matrix, subset_by_index=[max(0, m - k), m - 1], check_finite=False)
    if len(values) < min(k, m):  # LAPACK can lose a cluster of equal eigenvalues.
        values, vectors = (part[..., -k:] for part in np.linalg.eigh(matrix))
    keep = np.flatnonzero(values > _EIGEN_ROUNDING * m * max(values[-1], 0))[::-1]
    return values[keep], vectors[:, keep]


def _karhunen_loeve(space: Space, mass: Array, unit: float, k: int) -> Array:
    X = space.points(slice(None))
    X = (X - middle(X)) / unit
    X -= mass @ X / mass.sum()
    scaled = X * np.sqrt(mass)[:, None]
    return X @ _leading(scaled.T @ scaled, k)[1]


def _classical(space: Space, landmarks: Array, mass: Array, unit: float, k: int) -> Array:
    """Scale the landmarks classically, and triangulate every object from them."""
    if len(landmarks) == space.n and not space.by_source:
        squares = squareform(space.condensed(unit)) ** 2
    else:
        squares = (space.to(space.items(landmarks)) / unit) ** 2
    share = mass / mass.sum()
    squares -= share @ squares[landmarks]
    squares -= (squares @ share)[:, None]
    root = np.sqrt(share)
    values, vectors = _leading(-0.5 * root[:, None] * squares[landmarks] * root, k)
    return squares @ (vectors * root[:, None] / (-2 * np.sqrt(values)))


def random_layout(problem: Problem, k: int, rng: np.random.Generator) -> Array:
    """Return Gaussian points about as spread out as the objects, in the problem's unit."""
    spread = problem.eccentricity.mean() / problem.unit / np.sqrt(k)
    return rng.normal(size=(problem.space.n, k)) * spread


def starting_layout(
    problem: Problem, space: Space, init: str, k: int, rng: np.random.Generator
) -> Array:
    """Return k axes and a spare one, in the problem's unit.

    ``space`` holds the problem's distances with none missing.
    """
    k += 1
    n, unit = space.n, problem.unit
    if init == "random":
        return random_layout(problem, k, rng)
    if init == "fastmap":
        by_stress = not space.by_source  # A sample's paths cost more.
        return fit_fastmap(space, PivotSearch(k, by_stress), rng)[1].astype(np.float64) / unit
    if space.is_euclidean and space.n_features <= _FEATURES:
        Y = _karhunen_loeve(space, problem.mass, unit, k)
    else:
        size = n if n <= _ALL_OBJECTS else max(_LANDMARKS, 4 * k)
        landmarks, chance = importance_sample(problem.importance(), size, rng)
        Y = _classical(space, landmarks, problem.mass[landmarks] / chance, unit, k)
        if Y.shape[1] < k - 1 and len(landmarks) < n:
            # Descent never leaves a flat start, and FastMap finds every direction.
            return starting_layout(problem, space, "fastmap", k - 1, rng)
    # An eigenvector's sign is arbitrary, so fix it by the first object off centre.
    off_centre = np.abs(Y) > _OFF_CENTRE * np.abs(Y).max(axis=0, initial=0)
    Y = Y * np.sign(Y[off_centre.argmax(axis=0), np.arange(Y.shape[1])])
    return np.hstack([Y, np.zeros((n, k - Y.shape[1]))])
