"""Carlotto's Gaussian interpolation between a space and its map (1994, section 5)."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar

from .._mds.placement import Anchors, Placer, finite_coordinates
from .._runtime.progress import Tick, silent
from .._runtime.threads import map_chunks, spans
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.rows.dense import DenseSpace

_LEFT_OUT = 512
_LAST_EXPONENT = 200.0  # Smaller weights change nothing, and would be slow denormals.


def _excess(D: Array, sigma: float) -> Array:
    """Return D² / σ², less its least value in each row.

    Counting from the nearest landmark keeps a distant object's weights from all
    underflowing.
    """
    nearest = D.min(axis=1, keepdims=True)
    with np.errstate(over="ignore", invalid="ignore"):
        excess = (D - nearest) / sigma
        excess *= (D + nearest) / sigma
    return np.fmax(excess, 0, out=excess)  # The nearest one's 0 * inf is NaN, read as 0.


def _bell(excess: Array) -> Array:
    """Turn an array into exp(-excess / 2), in place."""
    np.minimum(excess, 2 * _LAST_EXPONENT, out=excess)
    excess *= -0.5
    return np.exp(excess, out=excess)


def gaussian_weights(D: Array, sigma: float) -> Array:
    """Return exp(-D² / 2σ²), with each row scaled to sum to 1."""
    weights = _bell(_excess(D, sigma))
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
    tick: Tick = silent,
) -> Array:
    """Return every object's place among the landmarks, whose own twins keep theirs.

    ``measured`` may give some rows with their distances to the landmarks.
    """
    places, placer = anchors["places"], Placer(anchors, np.float64)
    ruler = space.ruler(anchors["items"], placer.unit)
    sigma = min(max(sigma / placer.unit, 1e-300), 1e300)
    out, left = np.empty((space.n, places.shape[1]), space.dtype), np.arange(space.n)

    def put(rows: Array, D: Array) -> None:
        Y = interpolate(D, places, sigma)
        if refine:
            Y = placer.place(D, start=Y)
        else:
            nearest, snapped = placer.nearest(D)
            Y[snapped] = places[nearest[snapped]]
        out[rows] = finite_coordinates(Y, space.dtype)
        tick(len(rows))

    height = space.chunks(4 * len(places))[0].stop
    if measured is not None and (known := measured[1]) is not None:
        for part in spans(len(known), height):
            put(measured[0][part], known[part] / placer.unit)
        left = np.setdiff1d(left, measured[0])
    parts = [left[part] for part in spans(len(left), height)]
    map_chunks(lambda rows: put(rows, ruler(rows)), parts, space.threaded)
    return out


def leave_one_out_sigma(D: Array, places: Array, snap: float) -> float:
    """Return the σ at which the other landmarks best predict each one's place."""
    unit, step = float(D.max()), -(-len(D) // _LEFT_OUT)
    # A landmark's twins would predict it perfectly, so they are left out with it.
    D = np.where(D[::step] > snap, D[::step] / (unit or 1.0), np.inf)
    usable = np.isfinite(D).any(axis=1)
    if not usable.any():
        return unit or 1.0
    D, places = D[usable], places / unit
    truth, excess = places[::step][usable], _excess(D, 1.0)
    places_and_one = np.column_stack([places, np.ones(len(places))])

    def error(log_sigma: float) -> float:
        sums = _bell(excess * np.exp(min(-2 * log_sigma, 600))) @ places_and_one
        return float(((sums[:, :-1] / sums[:, -1:] - truth) ** 2).sum())

    # Beyond the usual gap between landmarks the map shrinks to its middle, which
    # leave-one-out would favour when there are only a few.
    gap = float(np.median(D.min(axis=1)))
    grid = np.log(gap) + np.linspace(np.log(1 / 16), np.log(2), 8)
    errors = np.array([error(point) for point in grid])
    best = int(np.round(errors / (errors.max() or 1.0), 7).argmin())
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    if np.ptp(errors) <= 1e-7 * errors.max():
        return gap * unit / 2
    return float(np.exp(minimize_scalar(error, bounds=around, options={"xatol": 0.02}).x) * unit)


def back_weights(Y: Array, places: Array, sigma: float) -> Array:
    """Return the landmarks' weights at some places on the map."""
    return gaussian_weights(DenseSpace(Y).between(slice(None), places), sigma)


def mix(weights: Array, vectors: Any) -> Array:
    """Return weighted means of the landmarks' vectors."""
    return weights @ vectors if sparse.issparse(vectors) else _average(weights, vectors)


def _centred(X: Array) -> Array:
    """Return rows with mean 0 and length 1; a constant row is all zero."""
    X = X / np.maximum(np.abs(X).max(axis=1, keepdims=True), 1e-300).astype(np.float64)
    varies = np.ptp(X, axis=1, keepdims=True) > 1e-14
    X = X - X.mean(axis=1, keepdims=True)
    length = np.linalg.norm(X, axis=1, keepdims=True)
    return np.divide(X, length, out=np.zeros_like(X), where=varies)


def correlations(X: Any, weights: Array, vectors: Any) -> Array:
    """Return Pearson's correlation of each row of X with its mix of the vectors."""
    if not (sparse.issparse(X) or sparse.issparse(vectors)):
        rho = (_centred(X.astype(np.float64)) * _centred(mix(weights, vectors))).sum(axis=1)
        return np.clip(rho, -1, 1)
    # The same from inner products, so that no row is made dense.
    X, V = (sparse.csr_array(rows, dtype=np.float64) for rows in (X, vectors))
    X, V = (rows / (np.abs(rows.data).max(initial=0) or 1.0) for rows in (X, V))
    sum_x, sum_u, width = X.sum(axis=1), weights @ V.sum(axis=1), X.shape[1]
    xx, uu = (X * X).sum(axis=1), ((weights @ (V @ V.T)) * weights).sum(axis=1)
    xu = ((X @ V.T).toarray() * weights).sum(axis=1) - sum_x * sum_u / width
    spread_x, spread_u = xx - sum_x**2 / width, uu - sum_u**2 / width
    varies = (spread_x > 1e-14 * xx) & (spread_u > 1e-14 * uu)
    return np.clip(xu * varies / np.sqrt(np.where(varies, spread_x * spread_u, 1)), -1, 1)
