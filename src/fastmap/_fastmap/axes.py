"""FastMap's axes, and the projection of objects onto them.

Axes are a plain dictionary, which a model keeps:

    items       the pivots: a then b for each axis in turn; with no axis, any object
    places      the pivots' coordinates on the earlier axes, and on their own
    directions  for dense Euclidean rows, each axis as a unit vector; else None
"""

import math
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._runtime.jit import frozen, jit
from .._runtime.lanes import LANES, aligned_zeros, load, load_part, padded, prefetch, total, zeros
from .._runtime.progress import Tick, silent
from .._runtime.threads import map_chunks, spans
from .._runtime.types import Array
from .._spaces.base import Items, Space
from .._spaces.rows.base import refuse_overflow
from .._spaces.rows.dense import DenseSpace
from .._spaces.rows.norms import EUCLIDEAN
from .outliers import Ball

Axes: TypeAlias = dict[str, Any]


def is_linear(space: Space) -> bool:
    """Say whether FastMap on this space is an orthogonal projection of dense rows."""
    return isinstance(space, DenseSpace) and space.norm == EUCLIDEAN


def residual(distances: Array, Y: Array, pivot: Array, places: Array) -> Array:
    """Return what Y's axes leave of distances to a pivot (Eq. 4), never below zero."""
    if Y.shape[1] == 0:
        return distances
    unit = places[1, 0]  # The first axis's length keeps the squares in range.
    squares = (distances / unit) ** 2
    for column, place in zip(Y.T, pivot, strict=True):
        squares -= ((column - place) / unit) ** 2
    return np.sqrt(np.maximum(squares, 0)) * unit


def cosine_law(to_a: Array, to_b: Array, length: float) -> Array:
    """Return coordinates along the line from pivot a to pivot b (Eq. 3)."""
    return ((to_a - to_b) / length * (to_a + to_b) + length) / 2


def coordinates(D: Array, places: Array) -> Array:
    """Return the coordinates of objects from their distances to the pivots."""
    Y = np.zeros((len(D), places.shape[1]), order="F")
    for c in range(places.shape[1]):
        a, b = 2 * c, 2 * c + 1
        to_a = residual(D[:, a], Y[:, :c], places[a, :c], places)
        to_b = residual(D[:, b], Y[:, :c], places[b, :c], places)
        Y[:, c] = cosine_law(to_a, to_b, places[b, c])
    return Y


def axes_from_distances(items: Items, D: Array) -> Axes:
    """Return the axes of pivots, given the distances among them."""
    k = len(D) // 2
    places = np.zeros((2 * k, k))
    for c in range(k):
        to_a = residual(D[:, 2 * c], places[:, :c], places[2 * c, :c], places)
        to_b = residual(D[:, 2 * c + 1], places[:, :c], places[2 * c + 1, :c], places)
        places[:, c] = cosine_law(to_a, to_b, to_a[2 * c + 1])
        places[2 * c : 2 * c + 2, c] = 0, to_a[2 * c + 1]
    return {"items": items, "places": places, "directions": None}


@jit
def _orthonormalise(points: Array, directions: Array, places: Array) -> None:
    width = points.shape[1]
    for c in range(len(directions)):
        largest = square = 0.0
        for f in range(width):
            largest = max(largest, abs(points[2 * c + 1, f] - points[2 * c, f]))
        for f in range(width):
            directions[c, f] = (points[2 * c + 1, f] - points[2 * c, f]) / largest
        for step in range(2 * c):  # The second round removes what rounding left.
            earlier, along = step % c, 0.0
            for f in range(width):
                along += directions[c, f] * directions[earlier, f]
            for f in range(width):
                directions[c, f] -= along * directions[earlier, f]
        for f in range(width):
            square += np.square(directions[c, f])
        for f in range(width):
            directions[c, f] /= np.sqrt(square)
        for i in range(len(places)):
            along = 0.0
            for f in range(width):
                along += (points[i, f] - points[2 * c, f]) * directions[c, f]
            places[i, c] = along


def axes_from_vectors(pivots: Array) -> Axes:
    """Return the axes of Euclidean pivots: their differences, made orthonormal."""
    k = len(pivots) // 2
    directions, places = np.empty((k, pivots.shape[1])), np.empty((2 * k, k))
    _orthonormalise(pivots.astype(np.float64), directions, places)
    return {"items": pivots, "places": places, "directions": directions}


@jit(strict=True)
def _project(
    X: Array, origin: Array, V: Array, offsets: Array, centre: Array, radius: float, out: Array
) -> tuple[bool, float]:
    """Write (X - origin) Vᵀ + offsets, and say whether all of it is finite.

    Subtracting first keeps shifted data accurate. A NaN or an infinity in a row
    reaches its coordinates, so this one pass also checks the input. It also sums
    the squared distances by which rows lie outside a ball.
    """
    width, k = X.shape[1], out.shape[1]
    whole = width - width % LANES
    poison, excess = np.float32(0), 0.0
    for i in range(len(X)):
        for c in range(0, len(V), 4):
            s0 = s1 = s2 = s3 = zeros(X)
            for f in range(0, width, LANES):
                row = load(X, (i, f)) if f < whole else load_part(X, (i, f), 0, width - f)
                prefetch(X, i * width + f + 1024)
                x = row - load(origin, f)
                s0 += x * load(V, (c, f))
                s1 += x * load(V, (c + 1, f))
                s2 += x * load(V, (c + 2, f))
                s3 += x * load(V, (c + 3, f))
            sums = total(s0), total(s1), total(s2), total(s3)
            for t in range(4):
                if c + t < k:
                    value = sums[t] + offsets[c + t]
                    out[i, c + t] = value
                    poison += np.float32(value - value)
        if radius < np.inf:
            s0 = zeros(X)
            for f in range(0, width, LANES):
                row = load(X, (i, f)) if f < whole else load_part(X, (i, f), 0, width - f)
                x = row - load(centre, f)
                s0 += x * x
            square = total(s0)
            if square > radius * radius:
                excess += np.square(np.sqrt(square) - radius)
    return poison == 0, excess


def project_vectors(
    space: DenseSpace, axes: Axes, n_components: int, tick: Tick, ball: Ball | None = None
) -> tuple[Array, float]:
    """Return `project` of Euclidean rows and, from the same pass, their `Remote.excess`.

    That is infinite where the rows' float type cannot hold the squares.
    """
    k, width = axes["directions"].shape
    out = np.zeros((space.n, n_components), space.dtype)
    vectors = aligned_zeros((-(-n_components // 4) * 4 + 2, padded(width)), space.dtype)
    origin, centre, V = vectors[0], vectors[1], vectors[2:]
    offsets, radius = np.zeros(len(V), V.dtype), np.inf
    V[:k, :width] = axes["directions"]
    if ball is not None and 1e-15 < ball.radius < 1e15:
        centre[:width], radius = ball.centre[0], ball.radius
    if k:
        origin[:width] = axes["items"][0]
        # The origin is the first pivot as far as this float type can hold it.
        shift = origin[:width] - axes["items"][0].astype(np.float64)
        offsets[:k] = axes["places"][0] + (axes["directions"] * shift).sum(axis=1)

    def work(rows: slice) -> tuple[bool, float]:
        found = _project(frozen(space.rows(rows)), origin, V, offsets, centre, radius, out[rows])
        tick(rows.stop - rows.start)
        return found

    chunks = spans(space.n, (2**21 if space.in_place else 2**18) // width)
    finite, excesses = zip(*map_chunks(work, chunks), strict=True)
    if not all(finite):
        space.check()
        raise refuse_overflow()
    return out, math.sqrt(sum(excesses)) if radius < np.inf else np.inf


def project(space: Space, axes: Axes, n_components: int, tick: Tick = silent) -> Array:
    """Return every object's coordinates, refusing bad input; spare axes are zero."""
    if isinstance(space, DenseSpace) and axes["directions"] is not None:
        return project_vectors(space, axes, n_components, tick)[0]
    out = np.zeros((space.n, n_components), space.dtype)
    k = axes["places"].shape[1]
    space.check()
    if k == 0:
        return out
    ruler = space.ruler(axes["items"])

    def work(rows: slice) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            out[rows, :k] = coordinates(ruler(rows), axes["places"])
        if not np.isfinite(out[rows]).all():
            raise refuse_overflow()
        tick(rows.stop - rows.start)

    space.map(work, 2 * k)
    return out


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
