"""Checking the parameters of a metric on rows, and learning those that depend on the rows."""

import math
from typing import Any

import numpy as np

from ..._runtime.arguments import check_positive, check_real
from ..._runtime.threads import chunk_slices
from ..._runtime.types import Array
from ..containers import unmasked
from ..cost import BLOCK
from ..labels import Labels, align_columns, align_rows

_SINGULAR = 1e-12  # Of the largest eigenvalue of the correlations: smaller ones are rounding.
_UNWEIGHTED = {
    "jensenshannon": (),
    "haversine": (),
    "seuclidean": ("V",),
    "mahalanobis": ("VI",),
    "nan_euclidean": ("squared", "missing_values"),
    "surrogate": ("c_max", "epsilon"),
}
_WEIGHTED = {"minkowski": ("p", "w"), "correlation": ("w", "centered")}


def _read_array(name: str, value: Any, shape: tuple[int, ...], columns: Labels) -> Array:
    label = f"metric_params[{name!r}]"
    value = align_rows(value, columns, label)
    value = align_columns(value, columns) if len(shape) == 2 else value
    try:
        array = np.array(unmasked(value), np.float64)
    except (TypeError, ValueError):
        raise TypeError(f"{label} must be an array of numbers.") from None
    if array.size != math.prod(shape):
        raise ValueError(
            f"{label} must have shape {shape} for X's {shape[0]} columns, got {array.shape}."
        )
    valid, need = {
        "V": (array > 0, "variances above zero"),
        "w": (np.isfinite(array) & (array >= 0), "finite weights of zero or more"),
        "VI": (np.isfinite(array), "finite numbers"),
    }[name]
    if not valid.all():
        raise ValueError(f"{label} must hold {need}, but has {array[~valid][0]}.")
    if name == "w" and not array.any():
        raise ValueError(f"{label} is all zero, so no column counts. Give one a weight.")
    return array.reshape(shape)


def checked_params(
    metric: str, given: dict[str, Any], width: int, columns: Labels
) -> dict[str, Any]:
    """Return a metric's parameters for rows of this width, refusing bad ones."""
    known = _UNWEIGHTED.get(metric, _WEIGHTED.get(metric, ("w",)))
    if unknown := sorted(map(str, set(given) - set(known))):
        raise TypeError(
            f"metric={metric!r} does not accept these metric_params: {', '.join(unknown)}. "
            f"It takes: {', '.join(known) or 'none'}."
        )
    params = {name: value for name, value in given.items() if value is not None}
    for name, shape in ("V", (width,)), ("w", (width,)), ("VI", (width, width)):
        if name in params:
            params[name] = _read_array(name, params[name], shape, columns)
    if not np.isscalar(params.get("p", 2)) or params.get("p", 2) != np.inf:
        check_positive("metric_params['p']", params.get("p", 2))
    if not isinstance(params.get("missing_values", 0), int | float | np.number):
        raise TypeError("metric_params['missing_values'] must be one number.")
    check_positive("metric_params['epsilon']", params.get("epsilon", 1))
    check_real("metric_params['c_max']", params.get("c_max", 0))
    if metric == "haversine" and width != 2:
        raise ValueError(
            f"metric='haversine' needs two columns, latitude and longitude in radians, got {width}."
        )
    return params


def moments(X: Any, full: bool) -> Array:
    """Return the covariance of the columns, or only its diagonal, reading in chunks."""
    n, width = X.shape
    origin = np.asarray(X[0], np.float64)  # A nearby origin avoids cancellation.
    first, second = np.zeros(width), np.zeros((width, width) if full else width)
    for rows in chunk_slices(n, BLOCK // width) if isinstance(X, np.ndarray) else [slice(None)]:
        part = X[rows] - origin
        first = first + part.sum(axis=0)
        second = second + (part.T @ part if full else (part**2).sum(axis=0))
    first, second = np.asarray(first), np.asarray(second)
    centring = np.outer(first, first) if full else first**2
    return (second - centring / n) / max(n - 1, 1)


def learn_params(metric: str, params: dict[str, Any], X: Any) -> dict[str, Any]:
    """Fix the parameters that depend on checked training rows, in memory or on Dask."""
    if metric == "seuclidean" and "V" not in params:
        variance = moments(X, full=False)
        return {**params, "V": np.where(variance > 0, variance, 1.0)}
    if metric == "mahalanobis" and "VI" not in params:
        covariance = moments(X, full=True)
        # Inverting correlations keeps a small-scale column from looking constant.
        spread = np.sqrt(np.maximum(np.diag(covariance), 0))
        scale = np.outer(*2 * [np.where(spread > 0, spread, 1.0)])
        inverse = np.linalg.pinv(covariance / scale, _SINGULAR, hermitian=True)
        return {**params, "VI": inverse / scale}
    return params
