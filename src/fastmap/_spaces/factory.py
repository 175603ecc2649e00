"""From a user's ``X`` and ``metric`` to a space. The registry says how each metric reads X."""

import copy
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .base import Space
from .blocked import Blocks
from .containers import refuse_bare_string
from .foreign import refuse_unread_container
from .frames import sparse_frame_to_csr
from .graphs.edges import refuse_graph_object
from .labels import labels_along, plain_labels
from .plausibility import warn_if_adjacency
from .registry import check_metric, lookup
from .rows.parameters import checked_params
from .spec import MetricSpec


def is_precomputed(metric: Any) -> bool:
    """Say whether ``metric`` is the name "precomputed"."""
    return isinstance(metric, str) and metric == "precomputed"


def is_pairwise(metric: Any) -> bool:
    """Say whether the columns of X are the training objects."""
    return lookup(metric).is_pairwise


def make_spec(
    metric: Any, metric_params: Any, allow_missing: bool = False, order_only: bool = False
) -> MetricSpec:
    """Check a metric and its parameters, and return a spec that `fit_space` will complete.

    With ``order_only``, as in non-metric scaling, a table may have negative entries.
    """
    if metric_params is not None and not isinstance(metric_params, Mapping):
        raise TypeError(f"metric_params must be a dict or None, got {metric_params!r}.")
    params = dict(metric_params or {})
    if isinstance(metric, str):
        check_metric(metric, params)
        params = copy.deepcopy(params)
    elif not callable(metric) and not hasattr(metric, "pairwise"):
        raise TypeError(
            "metric must be a name, a function of two objects, or an object with a "
            f"pairwise(A, B) method, got {metric!r}."
        )
    spec = MetricSpec(metric=metric, params=params, allow_missing=allow_missing, columns=None)
    if order_only and is_precomputed(metric):
        spec["shift"] = 0.0
    return spec


def _screened(X: Any, spec: MetricSpec) -> Any:
    """Refuse what no metric reads. Return X, as sparse rows if it is a sparse frame of features."""
    if isinstance(X, np.ndarray | list):
        return X
    refuse_bare_string(X)
    refuse_unread_container(X)
    metric = lookup(spec["metric"])
    if metric.takes_objects or metric.is_pairwise:
        return X
    # SciPy computes the metrics with column weights or without centring, and needs dense rows.
    needs_dense_rows = not metric.takes_sparse or spec["params"].keys() & {"w", "centered"}
    return X if needs_dense_rows else sparse_frame_to_csr(X)


def open_space(X: Any, spec: MetricSpec, first_row: int = 0) -> Space:
    """Return the space of X under a complete spec. Its values await `Space.check`.

    ``first_row`` is the number of X's first row in the user's data, for error messages.
    """
    return lookup(spec["metric"]).open(_screened(X, spec), spec, first_row)


def checked_space(spec: MetricSpec, X: Any, first_row: int = 0) -> Space:
    """Return the space of X under a complete spec, with its values checked."""
    space = open_space(X, spec, first_row)
    space.check()
    return space


def fit_space(X: Any, spec: MetricSpec, check: bool = True) -> Space:
    """Return the space of training objects, and write into ``spec`` what depends on them."""
    metric = lookup(spec["metric"])
    is_graph = metric.is_pairwise and not is_precomputed(spec["metric"])
    if isinstance(spec["metric"], str) and not is_graph:
        refuse_graph_object(X)
    screened = _screened(X, spec)
    if metric.is_pairwise:
        # A table or a graph is checked and labelled as it is read.
        return metric.fit(screened, spec)
    spec["columns"] = plain_labels(labels_along(X, 1))
    space = metric.fit(screened, spec)
    space.labels = labels_along(X, 0)
    if check:
        space.check()
    space.warn_if_unsuitable()
    if sparse.issparse(screened) and not metric.takes_objects:
        warn_if_adjacency(screened)
    return space


def _error_in_block(spec: MetricSpec, block: Any, first_row: int) -> Exception | None:
    try:
        checked_space(spec, block, first_row)
    except (TypeError, ValueError) as error:
        return error
    return None


def _first_error(errors: list[Exception | None]) -> Exception | None:
    return next((error for error in errors if error is not None), None)


def fit_blocks(blocks: Blocks, spec: MetricSpec, rows: Any) -> Space:
    """Check every block of a Dask array, and return the space of some of its rows."""
    metric = lookup(spec["metric"])
    if is_precomputed(spec["metric"]):
        raise ValueError(
            "A precomputed matrix cannot be a Dask array at fit. Pass a NumPy array or "
            "memory map, or the objects themselves with their metric."
        )
    if metric.is_pairwise:
        raise ValueError("A graph cannot be a Dask array at fit. Pass a SciPy sparse matrix.")
    if not metric.takes_objects and blocks.array.ndim == 2:
        n_features = blocks.array.shape[1]
        spec["params"] = checked_params(spec["metric"], spec["params"], n_features, None)
    # Errors are returned and not raised, so that the earliest bad row is the one reported.
    error = blocks.reduce(partial(_error_in_block, spec), _first_error)
    if error is not None:
        raise error
    metric.learn_from_blocks(blocks.array, spec)
    return fit_space(blocks.gather(rows), spec)
