"""Carlotto's extended NLM (1994, section 5, whose equations have no numbers).

Some landmarks get Sammon's map. Any other object goes to the mean of their places, each
weighted by exp(-D² / 2σ²). The same formula leads back from the map to the vectors.
"""

from typing import Any

import numpy as np
from scipy import sparse

from .._mds.placement.anchors import Anchors, Placer
from .._runtime.overflow import finite_coordinates
from .._runtime.progress import ProgressCallback, no_progress
from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.rows.dense import DenseSpace

_WIDEST = 1e300  # A σ beyond it, or its inverse, acts the same but would overflow.
_COPIES = 4  # Of a block of distances, while its weights are made.
_LAST_EXPONENT = 200.0  # Smaller weights change nothing, and would be slow denormals.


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


def bell(excess: Array) -> Array:
    """Turn an array into exp(-excess / 2), in place."""
    np.minimum(excess, 2 * _LAST_EXPONENT, out=excess)
    excess *= -0.5
    return np.exp(excess, out=excess)


def gaussian_weights(D: Array, sigma: float) -> Array:
    """Return exp(-D² / 2σ²), with each row scaled to sum to 1."""
    weights = bell(excess_squares(D, sigma))
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def _average(weights: Array, values: Array) -> Array:
    # Not BLAS, whose rounding depends on a row's place in the block.
    return np.einsum("ij,kj->ik", weights, np.ascontiguousarray(values.T, np.float64))


def interpolate(D: Array, places: Array, sigma: float) -> Array:
    """Return the Gaussian-weighted mean of the landmarks' places."""
    return _average(gaussian_weights(D, sigma), places)


def extend(
    space: Space,
    anchors: Anchors,
    sigma: float,
    refine: bool,
    measured: tuple[Array, Array | None] | None = None,
    on_progress: ProgressCallback = no_progress,
) -> Array:
    """Return every object's place among the landmarks, whose own duplicates keep theirs.

    ``measured`` may give some rows with their distances to the landmarks.
    """
    places, placer = anchors["places"], Placer(anchors, np.float64)
    distances_of = space.distances_to(anchors["items"], placer.unit)
    sigma = min(max(sigma / placer.unit, 1 / _WIDEST), _WIDEST)
    out, left = np.empty((space.n, places.shape[1]), space.dtype), np.arange(space.n)

    def put(rows: Array, D: Array) -> None:
        Y = interpolate(D, places, sigma)
        if refine:
            Y = placer.place(D, start=Y)
        else:
            nearest, duplicate = placer.nearest(D)
            Y[duplicate] = places[nearest[duplicate]]
        out[rows] = finite_coordinates(Y, space.dtype)
        on_progress(len(rows))

    height = space.chunks(_COPIES * len(places))[0].stop
    if measured is not None and (known := measured[1]) is not None:
        for part in chunk_slices(len(known), height):
            put(measured[0][part], known[part] / placer.unit)
        left = np.setdiff1d(left, measured[0])
    parts = [left[part] for part in chunk_slices(len(left), height)]
    map_chunks(lambda rows: put(rows, distances_of(rows)), parts, space.threaded)
    return out


def back_weights(Y: Array, places: Array, sigma: float) -> Array:
    """Return the landmarks' weights at some places on the map."""
    return gaussian_weights(DenseSpace(Y).between(slice(None), places), sigma)


def mix(weights: Array, vectors: Any) -> Array:
    """Return weighted means of the landmarks' vectors."""
    return weights @ vectors if sparse.issparse(vectors) else _average(weights, vectors)
