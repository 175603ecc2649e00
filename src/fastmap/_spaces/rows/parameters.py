"""Checking the values in ``metric_params``, for the metrics on rows."""

import math
from typing import Any

import numpy as np

from ..._runtime.arguments import check_positive, check_real
from ..._runtime.types import Array
from ..containers import unmasked
from ..labels import Labels, align_columns, align_rows


def _read_array(name: str, value: Any, shape: tuple[int, ...], columns: Labels) -> Array:
    """Return a parameter that has an entry for each column, or for each pair of columns."""
    label = f"metric_params[{name!r}]"
    value = align_rows(value, columns, label)
    if len(shape) == 2:
        value = align_columns(value, columns)
    try:
        array = np.array(unmasked(value), np.float64)
    except (TypeError, ValueError):
        raise TypeError(f"{label} must be an array of numbers.") from None
    if array.size != math.prod(shape):
        raise ValueError(
            f"{label} must have shape {shape} for X's {shape[0]} columns, got {array.shape}."
        )
    return array.reshape(shape)


def _require(name: str, array: Array, is_valid: Array, what: str) -> None:
    if not is_valid.all():
        raise ValueError(
            f"metric_params[{name!r}] must hold {what}, but has {array[~is_valid][0]}."
        )


def checked_params(
    metric: str, given: dict[str, Any], n_features: int, columns: Labels
) -> dict[str, Any]:
    """Return a metric's parameters for rows of ``n_features``, refusing bad values.

    Labelled arrays are put in the order of ``columns``. The registry has checked the names.
    """
    params = {name: value for name, value in given.items() if value is not None}
    if "V" in params:
        params["V"] = V = _read_array("V", params["V"], (n_features,), columns)
        _require("V", V, V > 0, "variances above zero")
    if "VI" in params:
        params["VI"] = VI = _read_array("VI", params["VI"], (n_features, n_features), columns)
        _require("VI", VI, np.isfinite(VI), "finite numbers")
    if "w" in params:
        params["w"] = w = _read_array("w", params["w"], (n_features,), columns)
        _require("w", w, np.isfinite(w) & (w >= 0), "finite weights of zero or more")
        if not w.any():
            raise ValueError(
                "metric_params['w'] is all zero, so no column counts. Give one a weight."
            )
    if "p" in params:
        is_infinite = np.isscalar(params["p"]) and params["p"] == np.inf
        if not is_infinite:
            check_positive("metric_params['p']", params["p"])
    if not isinstance(params.get("missing_values", np.nan), int | float | np.number):
        raise TypeError("metric_params['missing_values'] must be one number.")
    if "epsilon" in params:
        check_positive("metric_params['epsilon']", params["epsilon"])
    if "pseudocount" in params:
        check_real("metric_params['pseudocount']", params["pseudocount"])
    if "c_max" in params:
        check_real("metric_params['c_max']", params["c_max"])
    if metric == "haversine" and n_features != 2:
        raise ValueError(
            "metric='haversine' needs two columns, latitude and longitude in radians, "
            f"got {n_features}."
        )
    return params
