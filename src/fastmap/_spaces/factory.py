"""From a user's ``X`` and ``metric`` to a space."""

import copy
import difflib
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from .base import Space
from .blocked import Blocks
from .containers import coordinate_type, read_numbers, read_objects
from .graphs.edges import read_graph, refuse_graph_object
from .graphs.space import open_nodes
from .labels import labels_along, plain_labels
from .objects import user_space
from .rows.names import RETIRED, ROW_METRICS, SPARSE_METRICS, learn_rows, row_space
from .rows.parameters import checked_params, learn_params
from .series import SeriesSpace
from .spec import MetricSpec
from .strings import StringSpace
from .table_checks import read_distances, read_new_distances

_OWN_PARAMS = {
    "precomputed": (),
    "shortest_path": (),
    "levenshtein": (),
    "dtw": ("window",),
    "surrogate": ("c_max", "epsilon"),
}
_NAMES = sorted({*ROW_METRICS, *_OWN_PARAMS})


def is_precomputed(metric: Any) -> bool:
    """Say whether ``metric`` is the name "precomputed"."""
    return isinstance(metric, str) and metric == "precomputed"


def is_graph(metric: Any) -> bool:
    """Say whether ``metric`` is the name "shortest_path"."""
    return isinstance(metric, str) and metric == "shortest_path"


def is_pairwise(metric: Any) -> bool:
    """Say whether the columns of X are the training objects."""
    return is_precomputed(metric) or is_graph(metric)


def takes_objects(metric: Any) -> bool:
    """Say whether ``metric`` measures something other than a table of numbers."""
    return not isinstance(metric, str) or metric in ("levenshtein", "dtw")


def takes_sparse(metric: Any) -> bool:
    """Say whether ``metric`` can measure sparse rows."""
    return not isinstance(metric, str) or metric in SPARSE_METRICS or is_graph(metric)


def make_spec(metric: Any, metric_params: Any, allow_missing: bool = False) -> MetricSpec:
    """Check a metric and its parameters."""
    if not (metric_params is None or isinstance(metric_params, Mapping)):
        raise TypeError(f"metric_params must be a dict or None, got {metric_params!r}.")
    params = dict(metric_params or {})
    if isinstance(metric, str):
        params = copy.deepcopy(params)
        if metric not in _NAMES and metric not in RETIRED:
            close = difflib.get_close_matches(metric.lower(), _NAMES, 1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise ValueError(
                f"Unknown metric {metric!r}.{hint} Pass a function, or one of: {', '.join(_NAMES)}."
            )
        for name in sorted(set(params) - set(_OWN_PARAMS.get(metric, params))):
            raise ValueError(
                f"metric={metric!r} has no parameter {name!r}. Its metric_params are: "
                f"{', '.join(_OWN_PARAMS[metric]) or 'none'}."
            )
    elif not (callable(metric) or hasattr(metric, "pairwise")):
        raise TypeError(
            "metric must be a name, a function of two objects, or an object with a "
            f"pairwise(A, B) method, got {metric!r}."
        )
    return {"metric": metric, "params": params, "allow_missing": allow_missing, "columns": None}


def open_space(X: Any, spec: MetricSpec, first_row: int = 0) -> Space:
    """Return the space of X under a fixed spec. Its values await `Space.check`."""
    metric, params = spec["metric"], spec["params"]
    if isinstance(X, str | bytes):
        read_objects(X)  # Refuses it.
    if not isinstance(metric, str):
        return user_space(X, metric, params, first_row)
    if metric == "precomputed":
        return read_new_distances(X, spec["n_fitted"], spec["allow_missing"])
    if metric == "shortest_path":
        nodes = open_nodes(X, spec["graph"], first_row)
        nodes.dtype = coordinate_type(X.dtype)
        return nodes
    if metric == "levenshtein":
        return StringSpace(X, first_row)
    if metric == "dtw":
        return SeriesSpace(X, params, first_row)
    return row_space(read_numbers(X), spec, first_row)


def checked_space(spec: MetricSpec, X: Any, first_row: int = 0) -> Space:
    """Return the space of X under a fixed spec, with its values checked."""
    space = open_space(X, spec, first_row)
    space.check()
    return space


def fit_space(X: Any, spec: MetricSpec, check: bool = True) -> Space:
    """Return the space of training objects, fixing in ``spec`` what depends on them."""
    if isinstance(spec["metric"], str):
        refuse_graph_object(X)
    if is_graph(spec["metric"]):
        spec["graph"] = read_graph(X)
        nodes = checked_space(spec, spec["graph"])
        nodes.dtype = coordinate_type(X.dtype)
        return nodes
    if is_precomputed(spec["metric"]):
        table = read_distances(X, spec["allow_missing"])
        spec["n_fitted"], spec["columns"] = table.n, plain_labels(table.labels)
        return table
    labels, spec["columns"] = labels_along(X, 0), plain_labels(labels_along(X, 1))
    if not takes_objects(spec["metric"]) and not isinstance(X, str | bytes):
        X = read_numbers(X)
        learn_rows(spec, X)
    space = open_space(X, spec)
    space.labels = labels
    if check:
        space.check()
    space.warn_if_unsuitable()
    return space


def _check_block(spec: MetricSpec, block: Any, first_row: int) -> tuple[int, Any]:
    try:
        checked_space(spec, block, first_row)
    except (TypeError, ValueError) as error:
        return first_row, error
    return np.iinfo(np.int64).max, None


def _earliest(results: list[tuple[int, Any]]) -> tuple[int, Any]:
    return min(results, key=lambda result: result[0])


def fit_blocks(blocks: Blocks, spec: MetricSpec, rows: Any) -> Space:
    """Check every block of a Dask array, and return the space of some of its rows."""
    metric = spec["metric"]
    if is_precomputed(metric):
        raise ValueError(
            "A precomputed matrix cannot be a Dask array at fit. Pass a NumPy array or "
            "memory map, or the objects themselves with their metric."
        )
    if is_graph(metric):
        raise ValueError("A graph cannot be a Dask array at fit. Pass a SciPy sparse matrix.")
    if not takes_objects(metric) and blocks.array.ndim == 2:
        spec["params"] = checked_params(metric, spec["params"], blocks.array.shape[1], None)
    _, error = blocks.reduce(partial(_check_block, spec), _earliest)
    if error is not None:
        raise error
    if isinstance(metric, str):
        spec["params"] = learn_params(metric, spec["params"], blocks.array)
    return fit_space(blocks.gather(rows), spec)
