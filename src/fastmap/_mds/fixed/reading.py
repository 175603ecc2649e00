"""Reading the ``fixed`` argument, by label or by position."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._runtime.types import Array
from ..._spaces.containers import read_numbers
from ..._spaces.labels import Labels, labels_along


def _rows_named(fixed_labels: list[Any], objects: Labels, n_objects: int) -> Array:
    """Return the row of X for each label. Objects without labels go by their row numbers."""
    objects = range(n_objects) if objects is None else objects
    row_of = {label: row for row, label in enumerate(objects)}
    if len(row_of) < n_objects or len(set(fixed_labels)) < len(fixed_labels):
        raise ValueError(
            "The labels of X or of fixed repeat, so they cannot be matched. Give each row a "
            "label of its own, or pass fixed as an array with a row of NaN for each free object."
        )
    unknown = [label for label in fixed_labels if label not in row_of]
    if unknown:
        raise ValueError(
            f"fixed has a row {unknown[0]!r}, but no object has that label; the first is "
            f"{objects[0]!r}. Drop that row, or give X and fixed the same labels."
        )
    return np.array([row_of[label] for label in fixed_labels], np.intp)


def read_fixed(fixed: Any, shape: tuple[int, int], labels: Labels) -> Array | None:
    """Return the places of shape (n_objects, n_components), with NaN for the free objects.

    The result is None if no object is fixed.
    """
    if fixed is None or (hasattr(fixed, "__len__") and len(fixed) == 0):
        return None
    n_objects, n_components = shape
    fixed_labels = labels_along(fixed, 0)
    if isinstance(fixed, Mapping):
        fixed_labels = list(fixed)
        fixed = list(fixed.values())
    elif fixed_labels is not None and len(fixed_labels) == n_objects:
        # A default index that names no objects is row order, as in pd.DataFrame(model.embedding_).
        is_numbered = isinstance(fixed_labels, range) and set(fixed_labels) != set(labels or ())
        if is_numbered or list(fixed_labels) == list(labels or ()):
            fixed_labels = None
    values = np.array(read_numbers(fixed, ensure_2d=False), np.float64)

    n_rows = n_objects if fixed_labels is None else len(fixed_labels)
    if values.shape != (n_rows, n_components):
        raise ValueError(
            f"fixed must have shape {shape}, with a row of NaN for each free object, or be a "
            f"frame of {n_components} columns whose index names the fixed objects. "
            f"Got shape {values.shape}."
        )
    is_free = np.isnan(values).all(axis=1)
    is_bad = ~is_free & ~np.isfinite(values).all(axis=1)
    if is_bad.any():
        row = int(is_bad.argmax())
        name = row if fixed_labels is None else fixed_labels[row]
        raise ValueError(
            f"Row {name!r} of fixed is partly NaN, or infinite. "
            "Give all its coordinates, or make them all NaN to leave the object free."
        )
    if is_free.all():
        return None
    if fixed_labels is None:
        return values
    places = np.full(shape, np.nan)
    places[_rows_named(list(fixed_labels), labels, n_objects)] = values
    return places
