"""From a user's ``X`` and ``metric`` to a space.

A *recipe* is the metric with every parameter fixed, as a plain dictionary. A
model keeps it, to read new objects as it read the training ones.
"""

import copy
import difflib
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .base import Space
from .blocked import Blocks
from .containers import read_numbers, read_objects
from .objects import user_space
from .rows import library
from .rows.codes import CodeSpace
from .rows.dense import DenseSpace
from .rows.norms import COMPILED, find_norm
from .rows.sparse import SparseSpace
from .series import SeriesSpace
from .strings import StringSpace
from .table_checks import looks_precomputed, read_distances, read_new_distances

Recipe: TypeAlias = dict[str, Any]

_OWN_PARAMS = {
    "precomputed": (),
    "levenshtein": (),
    "dtw": ("window",),
    "surrogate": ("c_max", "epsilon"),
}
_NAMES = sorted({*COMPILED, *library.NAMES, *_OWN_PARAMS})


def is_precomputed(metric: Any) -> bool:
    """Say whether ``metric`` is the name "precomputed"."""
    return isinstance(metric, str) and metric == "precomputed"


def takes_objects(metric: Any) -> bool:
    """Say whether ``metric`` measures something other than a table of numbers."""
    return not isinstance(metric, str) or metric in ("levenshtein", "dtw")


def takes_sparse(metric: Any) -> bool:
    """Say whether ``metric`` can measure sparse rows."""
    return not isinstance(metric, str) or metric in (*COMPILED, "surrogate")


def make_recipe(metric: Any, metric_params: Any, allow_missing: bool = False) -> Recipe:
    """Check a metric and its parameters."""
    if not (metric_params is None or isinstance(metric_params, Mapping)):
        raise TypeError(f"metric_params must be a dict or None, got {metric_params!r}.")
    params = dict(metric_params or {})
    if isinstance(metric, str):
        params = copy.deepcopy(params)
        if metric not in _NAMES:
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
    return {"metric": metric, "params": params, "allow_missing": allow_missing}


def open_space(X: Any, recipe: Recipe, first_row: int = 0) -> Space:
    """Return the space of X under a fixed recipe. Its values await `Space.check`."""
    metric, params = recipe["metric"], recipe["params"]
    if isinstance(X, str | bytes):
        read_objects(X)  # Refuses it.
    if not isinstance(metric, str):
        return user_space(X, metric, params, first_row)
    if metric == "precomputed":
        return read_new_distances(X, recipe["n_fitted"], recipe["allow_missing"])
    if metric == "levenshtein":
        return StringSpace(X, first_row)
    if metric == "dtw":
        return SeriesSpace(X, params, first_row)
    X, norm = read_numbers(X), find_norm(metric, params)
    if metric == "surrogate":
        return CodeSpace(X, params, first_row)
    if norm is not None:
        return (SparseSpace if sparse.issparse(X) else DenseSpace)(X, norm, first_row)
    if sparse.issparse(X):
        raise TypeError(
            f"metric={metric!r}{' with these metric_params' * bool(params)} does not take "
            f"sparse rows. Pass a dense array, or use one of: {', '.join(COMPILED)}."
        )
    return library.LibrarySpace(X, metric, params, first_row)


def checked_space(recipe: Recipe, X: Any, first_row: int = 0) -> Space:
    """Return the space of X under a fixed recipe, with its values checked."""
    space = open_space(X, recipe, first_row)
    space.check()
    return space


def fit_space(X: Any, recipe: Recipe, check: bool = True) -> Space:
    """Return the space of training objects, fixing in ``recipe`` what depends on them."""
    if is_precomputed(recipe["metric"]):
        table = read_distances(X, recipe["allow_missing"])
        recipe["n_fitted"] = table.n
        return table
    space = open_space(X, recipe)
    if check:
        space.check()
    if isinstance(space, CodeSpace):
        recipe["params"] = space.params
    if isinstance(space, library.LibrarySpace):
        space.check()
        space.params = library.learn_params(space.metric, space.params, space.X)
        recipe["params"] = space.params
        if check:  # A row on which the metric is undefined shows now, while it can be named.
            space.to(space.items(slice(0, 1)))
    if isinstance(space, DenseSpace | library.LibrarySpace) and looks_precomputed(space.X):
        warnings.warn(
            "X is square and symmetric with a zero diagonal, yet its rows are read as "
            "features: did you mean metric='precomputed'?",
            UserWarning,
            stacklevel=2,
        )
    return space


def _check_block(recipe: Recipe, block: Any, first_row: int) -> tuple[int, Any]:
    try:
        checked_space(recipe, block, first_row)
    except (TypeError, ValueError) as error:
        return first_row, error
    return np.iinfo(np.int64).max, None


def _earliest(results: list[tuple[int, Any]]) -> tuple[int, Any]:
    return min(results, key=lambda result: result[0])


def fit_blocks(blocks: Blocks, recipe: Recipe, rows: Any) -> Space:
    """Check every block of a Dask array, and return the space of some of its rows."""
    metric = recipe["metric"]
    if is_precomputed(metric):
        raise ValueError(
            "A precomputed matrix cannot be a Dask array at fit. Pass a NumPy array or "
            "memory map, or the objects themselves with their metric."
        )
    _, error = blocks.reduce(partial(_check_block, recipe), _earliest)
    if error is not None:
        raise error
    if isinstance(metric, str):
        recipe["params"] = library.learn_params(metric, recipe["params"], blocks.array)
    return fit_space(blocks.gather(rows), recipe)
