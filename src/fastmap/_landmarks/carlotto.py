"""Carlotto's extended NLM (1994, section 5, whose equations have no numbers).

Some landmarks get Sammon's map. Any other object goes to the mean of their places, each
weighted by exp(-D² / 2σ²). The same formula leads back from the map to the vectors.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._mds.placement.anchors import Anchors, Placer
from .._runtime.overflow import finite_coordinates
from .._runtime.progress import ProgressCallback, no_progress
from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.rows.dense import DenseSpace

_MAX_SIGMA = 1e300  # A σ beyond it, or below its inverse, acts the same but would overflow.
_MAX_EXPONENT = 200.0  # Weights below exp(-200) change nothing, and would be slow denormals.
_BLOCK_COPIES = 4  # So many arrays as large as a block of distances exist while it is weighed.


class KnownDistances(NamedTuple):
    """Costly distances to the landmarks, which are not to be paid for again."""

    rows: Array
    distances: Array
    """Of shape (len(rows), n_landmarks)."""


def excess_squares(D: Array, sigma: float) -> Array:
    """Return D² / σ², less its least value in each row.

    Counting from the nearest landmark keeps a distant object's weights from all
    underflowing.
    """
    nearest = D.min(axis=1, keepdims=True)
    with np.errstate(over="ignore", invalid="ignore"):
        excess = (D - nearest) / sigma
        excess *= (D + nearest) / sigma
    return np.fmax(excess, 0, out=excess)  # The nearest one's 0 * inf is NaN, read as 0.


def gaussian_in_place(squares: Array) -> Array:
    """Overwrite an array with exp(-squares / 2), and return it."""
    np.minimum(squares, 2 * _MAX_EXPONENT, out=squares)
    squares *= -0.5
    return np.exp(squares, out=squares)


def gaussian_weights(D: Array, sigma: float) -> Array:
    """Return exp(-D² / 2σ²), with each row scaled to sum to 1."""
    weights = gaussian_in_place(excess_squares(D, sigma))
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def weighted_means(weights: Array, values: Any) -> Array:
    """Return ``weights @ values``, for dense or sparse values with one row a landmark."""
    if sparse.issparse(values):
        return weights @ values
    # Not BLAS, whose rounding depends on a row's place in the block.
    return np.einsum("ij,kj->ik", weights, np.ascontiguousarray(values.T, np.float64))


def interpolate(D: Array, places: Array, sigma: float) -> Array:
    """Return the Gaussian-weighted means of the landmarks' places.

    D has shape (n_objects, n_landmarks), and ``places`` (n_landmarks, n_components).
    """
    return weighted_means(gaussian_weights(D, sigma), places)


def extend(
    space: Space,
    landmarks: Anchors,
    sigma: float,
    refine: bool,
    known: KnownDistances | None = None,
    on_progress: ProgressCallback = no_progress,
) -> Array:
    """Return every object's place among the landmarks. A landmark's duplicate takes its place."""
    places = landmarks["places"]
    n_landmarks, n_components = places.shape
    placer = Placer(landmarks, np.float64)
    distances_of = space.distances_to(landmarks["items"], placer.unit)
    sigma = min(max(sigma / placer.unit, 1 / _MAX_SIGMA), _MAX_SIGMA)
    embedding = np.empty((space.n, n_components), space.dtype)

    def place_rows(rows: Array, D: Array) -> None:
        Y = interpolate(D, places, sigma)
        if refine:
            Y = placer.place(D, start=Y)
        else:
            nearest, is_duplicate = placer.nearest(D)
            Y[is_duplicate] = places[nearest[is_duplicate]]
        embedding[rows] = finite_coordinates(Y, space.dtype)
        on_progress(len(rows))

    chunk_size = space.chunks(_BLOCK_COPIES * n_landmarks)[0].stop
    unmeasured = np.arange(space.n)
    if known is not None:
        for part in chunk_slices(len(known.rows), chunk_size):
            place_rows(known.rows[part], known.distances[part] / placer.unit)
        unmeasured = np.setdiff1d(unmeasured, known.rows)
    chunks = [unmeasured[part] for part in chunk_slices(len(unmeasured), chunk_size)]
    map_chunks(lambda rows: place_rows(rows, distances_of(rows)), chunks, space.threaded)
    return embedding


def weights_on_map(Y: Array, places: Array, sigma: float) -> Array:
    """Return the landmarks' weights at the points Y, of shape (n_points, n_landmarks)."""
    return gaussian_weights(DenseSpace(Y).between(slice(None), places), sigma)
