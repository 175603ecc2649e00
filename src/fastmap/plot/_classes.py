"""The classes that ``labels`` puts objects in, and the order in which a legend lists them."""

import re
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._runtime.types import Array
from .._spaces.containers import as_text
from ._metadata import as_column, is_missing

MISSING = -1
"""The code of an object without a label. As an index, it takes the last row of a table."""
MISSING_NAME = "(missing)"


class Classes(NamedTuple):
    """Objects grouped by their labels."""

    names: list[str]
    """The name of each class that occurs, in the legend's order."""
    codes: Array
    """Each object's position in ``names``, or `MISSING`; of shape (n_objects,)."""


def class_name(label: Any) -> str | None:
    """Return the text that stands for a label, or None for a missing one."""
    if is_missing(label):
        return None
    if isinstance(label, float | np.floating):
        # A column of integers becomes one of floats as soon as it has a gap.
        return str(label + 0).removesuffix(".0")
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, unit="auto"))
    return as_text(label)


def _natural_order(label: Any) -> tuple[int, Any]:
    """Return a key that sorts numbers by size, and then text, with "plot 2" before "plot 10"."""
    if isinstance(label, np.timedelta64):
        return 0, label.astype(np.int64)
    if isinstance(label, Real):
        return 0, label
    name = class_name(label) or ""
    if re.fullmatch(r"[-+]?\d+(\.\d+)?", name):
        return 0, float(name)
    # Splitting on a group puts text at the even positions and digits at the odd ones.
    parts = re.split(r"(\d+)", name)
    return 1, [float(part) if position % 2 else part for position, part in enumerate(parts)]


def _declared_categories(labels: Any) -> list[Any]:
    """Return the categories of a pandas Categorical, a polars Enum or an Arrow dictionary."""
    if hasattr(labels, "combine_chunks"):
        labels = labels.combine_chunks()
    categories = getattr(labels, "dictionary", None)
    if categories is None:
        categories = getattr(getattr(labels, "dtype", None), "categories", None)
    # A polars Categorical has categories too, but they have no order and no shape.
    if hasattr(categories, "shape") or hasattr(categories, "to_pylist"):
        return list(as_column(categories))
    return []


def read_classes(labels: Any) -> Classes:
    """Group objects by label. Categories keep their order, and other labels are sorted."""
    candidates = as_column(labels)
    candidate_of_object = np.arange(len(candidates))
    if isinstance(candidates, np.ndarray) and candidates.ndim == 1 and candidates.dtype != object:
        # This spares a loop in Python over every object.
        candidates, candidate_of_object = np.unique(candidates, return_inverse=True)

    candidate_names = [class_name(label) for label in candidates]
    label_of = {
        name: label
        for name, label in zip(candidate_names, candidates, strict=True)
        if name is not None
    }
    names = sorted(label_of, key=lambda name: (_natural_order(label_of[name]), name))
    rank = {class_name(label): at for at, label in enumerate(_declared_categories(labels))}
    names.sort(key=lambda name: rank.get(name, len(rank)))

    code_of: dict[str | None, int] = {name: code for code, name in enumerate(names)}
    codes = np.array([code_of.get(name, MISSING) for name in candidate_names], np.intp)
    return Classes(names, codes[candidate_of_object])
