"""The labels of users' containers, and putting rows or columns in the order of other labels."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from .._runtime.types import Array
from .._runtime.warn import warn
from .containers import read_numbers
from .foreign import is_networkx, is_skbio_table, is_xarray
from .frames import column_names, is_pandas, take_from_frame

Labels: TypeAlias = Sequence[Any] | None
"""The labels along one side of a container, or None. pandas' default index is a ``range``."""


def labels_along(X: Any, axis: int) -> Labels:
    """Return the labels of X's rows (axis 0) or columns (axis 1)."""
    if isinstance(X, np.ndarray | list):
        return None
    if is_pandas(X):
        if axis >= X.ndim:
            return None
        index = X.axes[axis]
        is_default = getattr(index, "step", None) == 1 and index.start == 0
        return range(len(index)) if is_default else index.tolist()
    if is_xarray(X):
        if axis >= X.ndim or X.dims[axis] not in X.coords:
            return None
        return X.coords[X.dims[axis]].values.tolist()
    if is_networkx(X):
        return list(X.nodes) if axis == 0 else None
    if is_skbio_table(X):
        return list(X.ids)
    return column_names(X) if axis == 1 else None


def plain_labels(labels: Labels) -> Labels:
    """Return labels as a model keeps them."""
    return None if labels is None else list(labels)


def is_numbering(labels: Sequence[Any]) -> bool:
    """Say whether labels are 0, 1, 2... in order."""
    if isinstance(labels, range):
        return True
    return all(isinstance(label, int) and label == place for place, label in enumerate(labels))


def positions(given: Labels, wanted: Labels, name: str) -> Array | None:
    """Return where each wanted label is among those given, or None to keep the given order.

    Labels that cannot be matched earn a warning about ``name``, unless one side is merely
    numbered, or the two differ in length, which the caller refuses.
    """
    if given is None or wanted is None or given == wanted or list(given) == list(wanted):
        return None
    position_of = {label: position for position, label in enumerate(given)}
    absent = [label for label in wanted if label not in position_of]
    are_distinct = len(position_of) == len(given) and len(set(wanted)) == len(wanted)
    if are_distinct and not absent:
        return np.array([position_of[label] for label in wanted], np.intp)
    if len(given) == len(wanted) and not is_numbering(given) and not is_numbering(wanted):
        cause = f"lack {absent[0]!r}" if absent else "repeat"
        warn(
            f"The labels of {name} {cause}, so they are matched by position. Give both "
            "sides the same distinct labels, or pass an array."
        )
    return None


def _reordered(X: Any, order: Array | None, axis: int) -> Any:
    """Return X's rows or columns in this order. A frame stays a frame."""
    if order is None:
        return X
    frame = take_from_frame(X, order, axis)
    if frame is not None:
        return frame
    if is_skbio_table(X):
        X = read_numbers(X)
    return X[order] if axis == 0 else X[:, order]


def align_columns(X: Any, fitted: Labels, drop_others: bool = True) -> Any:
    """Return new rows with their columns in the order of the ``fitted`` labels.

    If X has further columns, they are dropped, or without ``drop_others`` X is left as it is.
    """
    if fitted is None:
        return X
    given = labels_along(X, 1)
    if given is None or (len(given) != len(fitted) and not drop_others):
        return X
    return _reordered(X, positions(given, fitted, "X's columns"), axis=1)


def align_rows(values: Any, objects: Labels, name: str) -> Any:
    """Return something with a row for each object, such as a layout, in the objects' order."""
    if objects is None:
        return values
    given = labels_along(values, 0)
    # A frame made from a plain result has the default index, whatever the objects were called.
    if given is None or isinstance(given, range) or len(given) != len(objects):
        return values
    return _reordered(values, positions(given, objects, name), axis=0)
