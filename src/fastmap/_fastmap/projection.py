"""From pivots to axes, from axes to coordinates, and back."""

import numpy as np
from scipy import sparse

from .._runtime.overflow import finite_coordinates, overflow_error
from .._runtime.progress import ProgressCallback, no_progress
from .._runtime.types import Array
from .._spaces.base import DistancesTo, Items, Space
from .algorithm import cosine_law, map_objects
from .axes import Axes, make_axes
from .coordinates import coordinates
from .euclidean import project_vectors
from .refinement import OBJECT_STEPS, refined

# A coordinate's error is that of the squared distances over its axis's length. So distances
# are not measured in float32 if some axis is shorter than this share of the longest.
_SHORTEST_AXIS_IN_FLOAT32 = 0.01


def axes_from_distances(items: Items, D: Array) -> Axes:
    """Return the axes of 2k pivots, given the distances D among them, of shape (2k, 2k)."""
    n_axes = len(D) // 2
    places = np.zeros((2 * n_axes, n_axes))
    unit = D[1, 0] if n_axes else 1.0  # The first axis's length keeps the squares in range.
    squares = (D / unit) ** 2
    residuals = D
    for axis in range(n_axes):
        a = 2 * axis
        b = a + 1
        length = residuals[b, a]
        x = cosine_law(residuals[:, a], residuals[:, b], length)
        x[a] = 0
        x[b] = length
        places[:, axis] = x
        squares -= (np.subtract.outer(x, x) / unit) ** 2  # Eq. 4.
        residuals = np.sqrt(np.maximum(squares, 0)) * unit
    return make_axes(items, places)


def from_distances(
    space: Space,
    distances_of: DistancesTo,
    axes: Axes,
    n_components: int,
    on_progress: ProgressCallback,
    unit: float = 1.0,
) -> Array:
    """Return every object's coordinates, given its distances to the pivots, counted in ``unit``.

    Axes that have a refinement take only a unit of 1.
    """
    places = axes["places"]
    refinement = axes["refinement"]
    n_axes = places.shape[1]
    Y = np.zeros((space.n, n_components), space.dtype)

    def work(rows: slice) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            if refinement is None:
                coordinates(distances_of(rows), places, unit, out=Y[rows])
            else:
                Y[rows, :n_axes] = refined(distances_of(rows), places, refinement)
        if not np.isfinite(Y[rows]).all():
            raise overflow_error()
        on_progress(rows.stop - rows.start)

    work_per_axis = 2 if refinement is None else OBJECT_STEPS
    space.map(work, work_per_axis * n_axes)
    return Y


def _gains_from_float32(space: Space, lengths: Array) -> bool:
    """Say whether these are wide float32 rows, whose axes can bear float32 distances."""
    is_wide = space.cost.is_compiled and not space.cost.is_cheap
    axes_are_alike = lengths.min() > _SHORTEST_AXIS_IN_FLOAT32 * lengths.max()
    return space.dtype == np.float32 and is_wide and axes_are_alike


def _project_in_numpy(space: Space, axes: Axes, n_components: int) -> Array:
    places = axes["places"]
    Y = np.zeros((space.n, n_components))
    with np.errstate(over="ignore", invalid="ignore"):
        Y[:, : places.shape[1]] = map_objects(space.to(axes["items"]), places)
    return finite_coordinates(Y, space.dtype)


def project(
    space: Space,
    axes: Axes,
    n_components: int,
    on_progress: ProgressCallback = no_progress,
    compiled: bool = True,
) -> Array:
    """Return the coordinates, of shape (n_objects, n_components), and refuse bad input.

    Spare axes are zero. Unless ``compiled``, only a refinement calls a kernel.
    """
    is_plain = axes["refinement"] is None
    if is_plain and space.vectors.are_euclidean and axes["directions"] is not None:
        Y, _ = project_vectors(space, axes, n_components, on_progress, compiled=compiled)
        return Y
    space.check()
    lengths = np.diagonal(axes["places"][1::2])
    if len(lengths) == 0:
        return np.zeros((space.n, n_components), space.dtype)
    if is_plain and not compiled:
        Y = _project_in_numpy(space, axes, n_components)
        on_progress(space.n)
        return Y
    if is_plain and _gains_from_float32(space, lengths):
        unit = float(lengths[0])
        distances_of = space.distances_to(axes["items"], unit, np.float32)
    else:
        unit = 1.0
        distances_of = space.distances_to(axes["items"])
    return from_distances(space, distances_of, axes, n_components, on_progress, unit)


def unproject(Y: Array, axes: Axes) -> Array:
    """Return the Euclidean rows that have coordinates Y and lie in the flat of the axes."""
    pivots = axes["items"]
    places = axes["places"]
    n_axes = places.shape[1]
    origin = pivots[[0]].toarray() if sparse.issparse(pivots) else pivots[:1]
    if n_axes == 0:
        return np.repeat(origin, len(Y), axis=0)
    from_origin = Y[:, :n_axes] - places[0]
    if axes["directions"] is not None:
        return from_origin @ axes["directions"] + origin
    # Sparse pivots have no directions, so each row is a combination of the lines from a to b.
    lines = sparse.csr_array(pivots[1::2].astype(np.float64) - pivots[::2])
    lines_on_map = np.tril(places[1::2] - places[::2])
    multiples = np.linalg.solve(lines_on_map.T, from_origin.T).T
    return multiples @ lines + origin
