"""Classical scaling (Torgerson 1952), and Gower's formula (1968) for further objects.

Double-centre -D² / 2. The leading eigenvectors of that matrix, each times the root of its
eigenvalue, are the coordinates. An object's squared distances, less their means, project
on the same eigenvectors. On Euclidean rows this is the Karhunen-Loève transform.
"""

from typing import NamedTuple, TypedDict

import numpy as np

from ..._runtime.centre import robust_centre
from ..._runtime.overflow import finite_coordinates
from ..._runtime.progress import ProgressCallback, no_progress
from ..._runtime.threads import chunk_slices
from ..._runtime.types import Array, DType
from ..._spaces.base import Items, Space, pick
from ..orientation import axis_signs
from .eigen import leading, leading_of_distances


class Projector(TypedDict):
    """What Gower's formula needs: y = (means - (D / unit)²) @ factors."""

    items: Items
    means: Array
    factors: Array
    """A column for each axis that has a positive eigenvalue."""
    unit: float


class Scaling(NamedTuple):
    """The classical scaling of some objects."""

    projector: Projector
    Y: Array
    values: Array
    """The positive leading eigenvalues, in the projector's unit squared."""
    trace: float
    """The sum of all eigenvalues."""


def scale_vectors(space: Space, mass: Array, unit: float, k: int) -> Scaling:
    """Scale Euclidean rows through the covariance of their columns."""
    X = space.vectors.points(slice(None))
    origin = robust_centre(X)
    X = (X - origin) / unit
    mean = mass @ X / mass.sum()
    X -= mean
    scaled = X * np.sqrt(mass)[:, None]
    covariance = scaled.T @ scaled
    values, vectors = leading(covariance, k)
    Y = X @ vectors
    flips = axis_signs(Y, mass)
    # Two points on each axis, a unit from the centre, turn its projection into distances.
    ends = origin + unit * (mean + np.vstack([vectors.T, -vectors.T, np.zeros_like(mean)]))
    factors = np.vstack([np.diag(flips), -np.diag(flips), np.zeros_like(flips)]) * unit / 4
    projector: Projector = {
        "items": ends,
        "means": np.zeros(len(ends)),
        "factors": factors,
        "unit": unit,
    }
    return Scaling(projector, Y * flips * unit, values, float(np.trace(covariance)))


def scale_distances(space: Space, items: Items, mass: Array, unit: float, k: int) -> Scaling:
    """Scale any objects through the table of their distances."""
    found = leading_of_distances(space.condensed(unit), mass, k, space.noise)
    flips = axis_signs(found.Y, mass)
    projector: Projector = {
        "items": items,
        "means": found.means,
        "factors": found.factors * flips * unit,
        "unit": unit,
    }
    return Scaling(projector, found.Y * flips * unit, found.values, found.trace)


def gower(
    space: Space,
    projector: Projector,
    n_components: int,
    dtype: DType,
    on_progress: ProgressCallback = no_progress,
) -> Array:
    """Return every object's coordinates; spare axes are zero."""
    m, k = projector["factors"].shape
    Y = np.zeros((space.n, n_components))

    def add(columns: slice) -> None:
        items = pick(projector["items"], columns)
        distances_of = space.distances_to(items, projector["unit"])
        factors = np.ascontiguousarray(projector["factors"][columns].T)

        def work(rows: slice) -> None:
            with np.errstate(over="ignore", invalid="ignore"):
                lack = projector["means"][columns] - np.square(distances_of(rows))
                # Not BLAS, whose rounding depends on a row's place in the block.
                Y[rows, :k] += np.einsum("ij,kj->ik", lack, factors)
            on_progress((rows.stop - rows.start) * (columns.stop == m))

        space.map(work, len(factors.T))

    for columns in chunk_slices(m if k else 0, space.cost.max_items):
        add(columns)
    return finite_coordinates(Y, dtype)
