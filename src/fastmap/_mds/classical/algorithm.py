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
from .eigen import leading_eigenpairs, top_eigenpairs
from .squares import SquaredDistances

_NOISE_EIGENVALUE = 4
"""Times the distances' relative rounding, and the largest eigenvalue: what a zero can become."""
_SUM_ROUNDINGS = 64
"""The rounding errors by which two long sums of the same terms may differ, with their order."""


class Projector(TypedDict):
    """What Gower's formula needs: y = (means - (D / unit)²) @ factors."""

    items: Items
    """The landmarks, to which D holds an object's distances."""
    means: Array
    """Each landmark's mean squared distance, of shape (n_landmarks,)."""
    factors: Array
    """Of shape (n_landmarks, n_positive), with a column for each positive eigenvalue."""
    unit: float


class Scaling(NamedTuple):
    """The classical scaling of some objects."""

    projector: Projector
    Y: Array
    """The coordinates, of shape (n_objects, n_positive)."""
    values: Array
    """The positive leading eigenvalues, in the projector's unit squared."""
    trace: float
    """The sum of all eigenvalues."""


def scale_vectors(space: Space, mass: Array, unit: float, n_axes: int) -> Scaling:
    """Scale Euclidean rows through the covariance of their columns.

    Each row stands for ``mass`` of them, which has shape (n_objects,).
    """
    X = space.vectors.points(slice(None))
    origin = robust_centre(X)
    X = (X - origin) / unit
    mean = mass @ X / mass.sum()
    X -= mean
    weighted = X * np.sqrt(mass)[:, np.newaxis]
    covariance = weighted.T @ weighted
    values, axes = top_eigenpairs(covariance, n_axes)
    Y = X @ axes
    signs = axis_signs(Y, mass)

    # The landmarks are two points on each axis, a unit to either side of the centre. An
    # object's squared distances to them differ by four times its coordinate. The centre
    # itself comes last, so that there is a landmark even if there is no axis.
    offsets = np.vstack([axes.T, -axes.T, np.zeros_like(mean)])
    differences = np.vstack([np.diag(signs), -np.diag(signs), np.zeros_like(signs)])
    projector: Projector = {
        "items": origin + unit * (mean + offsets),
        "means": np.zeros(len(offsets)),
        "factors": differences * unit / 4,
        "unit": unit,
    }
    return Scaling(projector, Y * signs * unit, values, float(np.trace(covariance)))


def _join_duplicates(space: Space, Y: Array, dtype: DType) -> None:
    """Put duplicates on exactly one spot. Sums in ``dtype`` leave their rows of Y apart."""
    if Y.size == 0:
        return
    order = np.argsort(Y[:, 0], kind="stable")
    rounding = _SUM_ROUNDINGS * np.finfo(dtype).eps * np.abs(Y).max()
    is_close = np.abs(np.diff(Y[order], axis=0)).max(axis=1) <= rounding
    followers = 1 + np.flatnonzero(is_close)
    if len(followers) == 0:
        return
    followers = followers[space.paired(order[followers], order[followers - 1]) == 0]
    firsts = np.arange(len(Y))
    firsts[followers] = 0
    Y[order] = Y[order[np.maximum.accumulate(firsts)]]


def scale_distances(space: Space, items: Items, mass: Array, unit: float, n_axes: int) -> Scaling:
    """Scale any objects through the table of their distances.

    Each object stands for ``mass`` of them, which has shape (n_objects,). The projector
    keeps ``items`` as its landmarks.
    """
    shares = mass / mass.sum()
    root_mass = np.sqrt(mass)
    squares = SquaredDistances(space, unit)
    means = squares.multiply(shares[np.newaxis])[0]

    def centre(V: Array) -> Array:
        weighted = V * root_mass
        return weighted - np.outer(weighted.sum(axis=1), shares)

    def multiply(V: Array) -> Array:
        """Return V @ B, where B is the double-centred -D² / 2, weighted by the masses."""
        product = squares.multiply(centre(V))
        product -= (product @ shares)[:, np.newaxis]
        return product * (-0.5 * root_mass)

    found = leading_eigenpairs(multiply, space.n, n_axes, squares.dtype)
    is_real = found.values > _NOISE_EIGENVALUE * space.noise * found.values.max(initial=0)
    values = found.values[is_real]
    # v B / √λ equals v √λ, and is what Gower's formula gives however well v has converged.
    Y = (found.images[is_real] / root_mass).T / np.sqrt(values)
    _join_duplicates(space, Y, squares.dtype)
    factors = centre(found.vectors[is_real]).T / (2 * np.sqrt(values))
    signs = axis_signs(Y, mass)
    projector: Projector = {
        "items": items,
        "means": means,
        "factors": factors * signs * unit,
        "unit": unit,
    }
    return Scaling(projector, Y * signs * unit, values, float(mass @ means / 2))


def gower(
    space: Space,
    projector: Projector,
    n_components: int,
    dtype: DType,
    on_progress: ProgressCallback = no_progress,
) -> Array:
    """Return coordinates of shape (n_objects, n_components). Spare axes are zero."""
    n_landmarks, n_positive = projector["factors"].shape
    Y = np.zeros((space.n, n_components))

    def add_landmarks(columns: slice) -> None:
        distances_of = space.distances_to(pick(projector["items"], columns), projector["unit"])
        means = projector["means"][columns]
        factors_by_axis = np.ascontiguousarray(projector["factors"][columns].T)

        def add_rows(rows: slice) -> None:
            with np.errstate(over="ignore", invalid="ignore"):
                centred = means - np.square(distances_of(rows))
                # BLAS is not used, because its rounding depends on a row's place in the block.
                Y[rows, :n_positive] += np.einsum("ij,kj->ik", centred, factors_by_axis)
            if columns.stop == n_landmarks:
                on_progress(rows.stop - rows.start)

        space.map(add_rows, len(means))

    if n_positive > 0:
        for columns in chunk_slices(n_landmarks, space.cost.max_items):
            add_landmarks(columns)
    return finite_coordinates(Y, dtype)
