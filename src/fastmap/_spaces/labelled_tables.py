"""Tables of pairs that carry labels: frames, pivoted lists, and vectors labelled by pairs."""

from collections.abc import Sequence
from itertools import chain, combinations
from typing import Any

import numpy as np

from .._runtime.types import Array
from .._runtime.warn import warn
from .base import count_pairs
from .containers import coordinate_type, read_numbers
from .labels import Labels, is_numbering, labels_along, positions

_ZERO_DIAGONAL = 1e-6
"""A diagonal below this share of the largest entry is zero but for rounding."""


def _objects_of_pairs(pairs: Sequence[Any], what: str) -> Labels:
    """Return the objects of a vector labelled by pairs, which must be in ``pdist``'s order."""
    if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs):
        is_shuffled = not is_numbering(pairs) and set(pairs) == set(range(len(pairs)))
        if is_shuffled:
            warn(
                f"This vector of {what} has its numbers out of order, and is read by "
                "position. If it was sorted by value, pass its sort_index()."
            )
        return None
    mirrored = [pair[::-1] for pair in pairs]
    for candidate in (pairs, mirrored):
        objects = list(dict.fromkeys(chain.from_iterable(candidate)))
        if count_pairs(len(objects)) == len(pairs) and candidate == list(combinations(objects, 2)):
            return objects
    raise ValueError(
        f"These {what} are labelled by pairs, but not in the order of scipy's pdist. "
        "Pass the table that their unstack() gives, which is matched by label."
    )


def _complete_pivot(
    M: Array, rows: Sequence[Any], columns: Sequence[Any]
) -> tuple[Array, list[Any]]:
    """Return the square table, and its labels, of a pivoted list that gives each pair once."""
    objects = list(dict.fromkeys([*rows, *columns]))
    position_of = {label: position for position, label in enumerate(objects)}
    row_positions = [position_of[label] for label in rows]
    column_positions = [position_of[label] for label in columns]
    table = np.full((len(objects), len(objects)), np.nan, coordinate_type(M.dtype))
    table[np.ix_(row_positions, column_positions)] = M
    return np.where(np.isnan(table), table.T, table), objects


def _has_zero_diagonal(M: Array) -> bool:
    if M.shape[0] != M.shape[1]:
        return False
    return bool((np.diagonal(M) <= _ZERO_DIAGONAL * np.nanmax(M)).all())


def _with_diagonal(M: Array) -> Array:
    """Return M with zeros for the NaN that a pivoted list of pairs has on its diagonal."""
    if M.dtype.kind != "f" or not np.isnan(np.diagonal(M)).any():
        return M
    return np.where(np.eye(len(M), dtype=bool) & np.isnan(M), 0, M)


def _refuse_names_in_columns(X: Any, columns: Sequence[Any], what: str) -> None:
    """Refuse a pandas frame that has the objects' names in its first columns, as a file does."""
    if not hasattr(X, "iloc") or len(X) == 0:
        return
    is_text = [isinstance(cell, str) for cell in X.iloc[0, :3]]
    if is_text == [True, True, False] and len(columns) == 3:
        first, second, value = columns
        raise ValueError(
            f"These {what} are a list of pairs, but a square table is needed. "
            f"Pass X.pivot(index={first!r}, columns={second!r}, values={value!r})."
        )
    if is_text[:2] == [True, False] and len(columns) == len(X) + 1:
        raise ValueError(
            f"The first column of the {what} holds names, which belong in the index. "
            f"Pass X.set_index({columns[0]!r})."
        )


def read_table(X: Any, what: str, trust_zero_diagonal: bool) -> tuple[Any, Labels]:
    """Return a table of pairs with its columns in the order of its rows, and their labels.

    ``what`` names the entries in messages. With ``trust_zero_diagonal``, a zero diagonal shows
    that the columns are in the order of the rows, whatever their labels say.
    """
    rows = labels_along(X, 0)
    columns = labels_along(X, 1)
    if rows is None:
        return X, columns
    if columns is None:
        is_condensed = np.ndim(X) == 1
        return X, _objects_of_pairs(rows, what) if is_condensed else rows
    _refuse_names_in_columns(X, columns, what)
    row_set = set(rows)
    column_set = set(columns)
    has_repeats = len(row_set) < len(rows) or len(column_set) < len(columns)
    if has_repeats or row_set.isdisjoint(column_set):
        return X, columns

    M = read_numbers(X)
    if list(rows) == list(columns):
        return _with_diagonal(M), rows
    if trust_zero_diagonal and _has_zero_diagonal(M):
        if not is_numbering(rows):
            warn(
                f"The rows and columns of the {what} have different labels, yet the diagonal "
                "is zero, so they are matched by position. Give both the same labels."
            )
        return M, columns
    if row_set == column_set:
        return _with_diagonal(M[:, positions(columns, rows, what)]), rows
    if row_set < column_set:  # These are some rows of a table, which the caller refuses.
        return M, columns
    M, objects = _complete_pivot(M, rows, columns)
    return _with_diagonal(M), objects
