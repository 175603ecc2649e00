"""From pivots to axes, from axes to coordinates, and back."""

import numpy as np
from scipy import sparse

from .._runtime.overflow import overflow_error
from .._runtime.progress import ProgressCallback, no_progress
from .._runtime.types import Array
from .._spaces.base import DistancesTo, Items, Space
from .algorithm import coordinates, cosine_law
from .axes import Axes
from .euclidean import project_vectors
from .refinement import STEPS, refined

# Wide float32 rows are measured in float32, unless an axis is shorter than this share of
# the longest: a coordinate's error is that of the squared distances over the axis's length.
_SHORTEST_ROUGH = 0.01


def axes_from_distances(items: Items, D: Array) -> Axes:
    """Return the axes of pivots, given the distances among them."""
    k = len(D) // 2
    places = np.zeros((2 * k, k))
    unit = D[1, 0] if k else 1.0  # The first axis's length keeps the squares in range.
    squares = (D / unit) ** 2
    for c in range(k):
        pair = slice(2 * c, 2 * c + 2)
        to_a, to_b = (np.sqrt(np.maximum(squares[:, pair], 0)) * unit if c else D[:, pair]).T
        places[:, c] = cosine_law(to_a, to_b, to_a[2 * c + 1])
        places[pair, c] = 0, to_a[2 * c + 1]
        squares -= (np.subtract.outer(places[:, c], places[:, c]) / unit) ** 2  # Eq. 4.
    return {"items": items, "places": places, "directions": None, "refinement": None}


def from_distances(
    space: Space,
    distances_of: DistancesTo,
    axes: Axes,
    n_components: int,
    on_progress: ProgressCallback,
    unit: float = 1.0,
) -> Array:
    """Return every object's coordinates, given its distances to the pivots.

    Only axes without a refinement take those in another ``unit``.
    """
    places, refinement = axes["places"], axes["refinement"]
    out, k = np.zeros((space.n, n_components), space.dtype), places.shape[1]

    def work(rows: slice) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            if refinement is None:
                coordinates(distances_of(rows), places, unit, out[rows])
            else:
                out[rows, :k] = refined(distances_of(rows), places, refinement)
        if not np.isfinite(out[rows]).all():
            raise overflow_error()
        on_progress(rows.stop - rows.start)

    space.map(work, (2 if refinement is None else STEPS) * k)
    return out


def project(
    space: Space, axes: Axes, n_components: int, on_progress: ProgressCallback = no_progress
) -> Array:
    """Return every object's coordinates, refusing bad input; spare axes are zero."""
    plain = axes["refinement"] is None
    if plain and space.vectors.are_euclidean and axes["directions"] is not None:
        return project_vectors(space, axes, n_components, on_progress)[0]
    space.check()
    lengths = np.diagonal(axes["places"][1::2])
    if len(lengths) == 0:
        return np.zeros((space.n, n_components), space.dtype)
    rough = (
        plain and space.cost.is_compiled and space.dtype == np.float32 and not space.cost.is_cheap
    )
    rough = rough and lengths.min() > _SHORTEST_ROUGH * lengths.max()
    unit = float(lengths[0]) if rough else 1.0
    distances_of = space.distances_to(axes["items"], unit, np.float32 if rough else np.float64)
    return from_distances(space, distances_of, axes, n_components, on_progress, unit)


def unproject(Y: Array, axes: Axes) -> Array:
    """Return the Euclidean rows on the pivots' flat that have coordinates Y."""
    pivots, k = axes["items"], axes["places"].shape[1]
    origin = pivots[[0]].toarray() if sparse.issparse(pivots) else pivots[:1]
    if k == 0:
        return np.repeat(origin, len(Y), axis=0)
    Y = Y[:, :k] - axes["places"][0]
    if axes["directions"] is not None:
        return Y @ axes["directions"] + origin
    # Sparse pivots: the directions are combinations of their differences.
    lines = sparse.csr_array(pivots[1::2].astype(np.float64) - pivots[::2])
    lengths = np.tril(axes["places"][1::2] - axes["places"][::2])
    return np.linalg.solve(lengths.T, Y.T).T @ lines + origin
