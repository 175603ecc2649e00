"""Carlotto's extended NLM (1994, section 5, whose equations have no numbers).

Some landmarks get Sammon's map. Any other object goes to the mean of their places, each
weighted by exp(-D² / 2σ²) (`interpolation`). The same formula leads back from the map to
the vectors.
"""

from typing import NamedTuple

import numpy as np

from .._mds.placement.anchors import Anchors, Placer
from .._runtime.overflow import finite_coordinates
from .._runtime.progress import ProgressCallback, no_progress
from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.rows.dense import DenseSpace
from .batches import objects_per_chunk
from .interpolation import gaussian_weights, interpolate


class KnownDistances(NamedTuple):
    """Costly distances to the landmarks, which are not to be paid for again."""

    rows: Array
    distances: Array
    """Of shape (len(rows), n_landmarks)."""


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
    placer = Placer(landmarks, np.float64, space.n)
    if not placer.is_compiled:
        space = space.uncompiled()
    distances_of = space.distances_to(landmarks["items"], placer.unit)
    embedding = np.empty((space.n, n_components), space.dtype)

    def place_rows(rows: Array, D: Array) -> None:
        Y = interpolate(D, places, sigma / placer.unit, placer.is_compiled)
        if refine:
            Y = placer.place(D, start=Y)
        else:
            close = np.flatnonzero(D.min(axis=1) <= landmarks["duplicate_radius"] / placer.unit)
            nearest, is_duplicate = placer.nearest(D[close])
            Y[close[is_duplicate]] = places[nearest[is_duplicate]]
        embedding[rows] = finite_coordinates(Y, space.dtype)
        on_progress(len(rows))

    chunk_size = objects_per_chunk(space, n_landmarks)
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
    return gaussian_weights(DenseSpace(Y).uncompiled().between(slice(None), places), sigma)
