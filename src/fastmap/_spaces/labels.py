"""Matching labelled tables, weights, queries and layouts by label, never by position."""

from collections.abc import Sequence
from itertools import chain, combinations
from typing import Any, TypeAlias

import numpy as np

from .._runtime.types import Array
from .._runtime.warn import warn
from .base import count_pairs
from .containers import coordinate_type, read_numbers

Labels: TypeAlias = Sequence[Any] | None
"""The labels along one side of a container; None if it has none."""

_ZERO = 1e-6  # Of the largest entry: a diagonal this small is rounding.


def labels_along(X: Any, axis: int) -> Labels:
    """Return the labels of X's rows (0) or columns (1)."""
    if isinstance(X, np.ndarray | list):
        return None
    if hasattr(X, "redundant_form"):  # scikit-bio.
        return list(X.ids)
    if axis >= len(getattr(X, "shape", ())):
        return None
    if hasattr(X, "iloc"):  # pandas.
        labels = X.axes[axis]
        numbered = getattr(labels, "step", None) == 1 and labels.start == 0
        return range(len(labels)) if numbered else labels.tolist()
    if hasattr(X, "dims") and hasattr(X, "coords"):  # xarray.
        name = X.dims[axis]
        return X.coords[name].values.tolist() if name in X.coords else None
    return list(X.columns) if axis == 1 and hasattr(X, "columns") else None  # polars.


def plain_labels(labels: Labels) -> Labels:
    """Return labels as a model keeps them."""
    return None if labels is None else list(labels)


def _is_numbering(labels: Sequence[Any]) -> bool:
    return isinstance(labels, range) or all(
        isinstance(x, int) and x == at for at, x in enumerate(labels)
    )


def positions(given: Labels, wanted: Labels, name: str) -> Array | None:
    """Return where each wanted label is among those given; None to go by position.

    Labels that cannot be matched earn a warning, unless one side is merely numbered.
    """
    if given is None or wanted is None or given == wanted or list(given) == list(wanted):
        return None
    place = {label: at for at, label in enumerate(given)}
    absent = [label for label in wanted if label not in place]
    if not absent and len(place) == len(given) and len(set(wanted)) == len(wanted):
        return np.array([place[label] for label in wanted], np.intp)
    if len(given) == len(wanted) and not (_is_numbering(given) or _is_numbering(wanted)):
        cause = f"lack {absent[0]!r}" if absent else "repeat"
        warn(
            f"The labels of {name} {cause}, so they are matched by position. Give both "
            "sides the same distinct labels, or pass an array."
        )
    return None


def _taken(X: Any, order: Array | None, axis: int) -> Any:
    if order is None:
        return X
    if hasattr(X, "iloc"):
        return X.take(order, axis=axis)
    X = read_numbers(X) if hasattr(X, "redundant_form") else X
    return X[:, order] if axis else X[order]


def align_columns(X: Any, fitted: Labels) -> Any:
    """Return new rows with their columns in the order of the fit."""
    return _taken(X, positions(labels_along(X, 1), fitted, "X's columns"), 1)


def align_rows(values: Any, objects: Labels, name: str) -> Any:
    """Return something with a row for each object, such as a layout, in the objects' order."""
    given = None if objects is None else labels_along(values, 0)
    # A frame made from a plain result is numbered, whatever the objects were called.
    if given is None or _is_numbering(given) or len(given) != len(objects or ()):
        return values
    return _taken(values, positions(given, objects, name), 0)


def _objects_of_pairs(pairs: Sequence[Any], what: str) -> Labels:
    """Return the objects of a vector labelled by pairs, which must be in ``pdist``'s order."""
    if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs):
        if not _is_numbering(pairs) and set(pairs) == set(range(len(pairs))):
            warn(
                f"This vector of {what} has its numbers out of order, and is read by "
                "position. If it was sorted by value, pass its sort_index()."
            )
        return None
    for ordered in pairs, [pair[::-1] for pair in pairs]:
        objects = list(dict.fromkeys(chain.from_iterable(ordered)))
        if count_pairs(len(objects)) == len(pairs) and ordered == list(combinations(objects, 2)):
            return objects
    raise ValueError(
        f"These {what} are labelled by pairs, but not in the order of scipy's pdist. "
        "Pass the table that their unstack() gives, which is matched by label."
    )


def _from_pivot(M: Array, rows: Sequence[Any], columns: Sequence[Any]) -> tuple[Array, list[Any]]:
    """Return the table of a pivoted list that gives each pair once, so that its sides differ."""
    objects = list(dict.fromkeys([*rows, *columns]))
    place = {label: at for at, label in enumerate(objects)}
    table = np.full((len(objects), len(objects)), np.nan, coordinate_type(M.dtype))
    table[np.ix_([place[label] for label in rows], [place[label] for label in columns])] = M
    return np.where(np.isnan(table), table.T, table), objects


def read_table(X: Any, what: str, by_position_if_hollow: bool) -> tuple[Any, Labels]:
    """Return a table of pairs with its columns in the order of its rows, and their labels."""
    rows, columns = labels_along(X, 0), labels_along(X, 1)
    if rows is None:
        return X, columns
    if columns is None:
        return X, _objects_of_pairs(rows, what) if len(X.shape) == 1 else rows
    if set(rows).isdisjoint(columns) or len({*rows}) + len({*columns}) < len(rows) + len(columns):
        return X, columns
    M = read_numbers(X)
    if list(rows) != list(columns):
        hollow = len(rows) == len(columns) and (np.diagonal(M) <= _ZERO * np.nanmax(M)).all()
        if by_position_if_hollow and hollow:
            if not _is_numbering(rows):
                warn(
                    f"The rows and columns of the {what} have different labels, yet the diagonal "
                    "is zero, so they are matched by position. Give both the same labels."
                )
            return M, columns
        if set(rows) == set(columns):
            M = M[:, positions(columns, rows, what)]
        elif len(rows) == len(columns) or not set(rows) < set(columns):
            M, rows = _from_pivot(M, rows, columns)
        else:  # Some rows of a table.
            return M, columns
    if M.dtype.kind == "f" and np.isnan(np.diagonal(M)).any():  # A list of pairs has no diagonal.
        M = np.where(np.eye(len(M), dtype=bool) & np.isnan(M), 0, M)
    return M, rows
