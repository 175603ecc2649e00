"""Axes, colours and legends for all the pictures."""

from typing import Any

import numpy as np

from .._runtime.extras import require
from .._runtime.types import Array
from .._spaces.containers import as_text, unmasked
from .._spaces.labels import Labels, align_rows

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Text properties under which a user's dollar signs stay dollar signs."""
_LEGEND_ENTRIES = 30


def matplotlib(module: str = "") -> Any:
    """Import Matplotlib or one of its modules."""
    return require(f"matplotlib.{module}".rstrip("."), "plot")


def axes(ax: Any, three_d: bool = False) -> Any:
    """Return ``ax``, or new axes on a new figure."""
    if ax is not None:
        return ax
    figure = matplotlib("pyplot").figure(layout="constrained")
    return figure.add_subplot(projection="3d" if three_d else None)


def one_each(name: str, given: Any, n: int, objects: Labels = None) -> Any:
    """Return ``given`` as an array or list, if it has an entry for each of n objects."""
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != n:
        got = f"{len(given)}" if isinstance(given, list | np.ndarray) else type(given).__name__
        raise ValueError(f"{name} needs one entry for each of the {n} points, got {got}.")
    given = unmasked(align_rows(given, objects, name))
    return np.asarray(given) if hasattr(given, "shape") else list(given)


def classes(labels: Any, n: int, objects: Labels = None) -> tuple[list[str], Array]:
    """Return the names of the classes, in order, and each object's class; 0 without labels."""
    if labels is None:
        return [], np.zeros(n, np.intp)
    labels = one_each("labels", labels, n, objects)
    if isinstance(labels, list) and all(isinstance(x, int | float) for x in labels):
        labels = np.array(labels)
    if not isinstance(labels, np.ndarray) or labels.dtype == object or labels.ndim > 1:
        labels = np.array([as_text(label) for label in labels])
    names, codes = np.unique(labels, return_inverse=True)
    return [str(name) for name in names], codes


def palette(count: int) -> Array:
    """Return ``count`` distinct colours as RGB rows."""
    maps = matplotlib().colormaps
    if count > 20:
        return maps["turbo"](np.linspace(0.03, 0.97, count))[:, :3]
    return np.array(maps["tab20"].colors[::2] + maps["tab20"].colors[1::2])[:count]


def add_legend(ax: Any, names: list[str]) -> None:
    """Name the classes beside the axes, unless there are too many to read."""
    if len(names) > _LEGEND_ENTRIES:
        return
    marks = [
        matplotlib("lines").Line2D([], [], ls="", marker="o", color=c) for c in palette(len(names))
    ]
    beside = 1.12 if ax.name == "3d" else 1.0
    legend = ax.legend(
        marks,
        ["x"] * len(names),  # Matplotlib would hide a name that starts with "_".
        loc="center left",
        bbox_to_anchor=(beside, 0.5),
        frameon=False,
        fontsize="small",
        handletextpad=0.1,
    )
    for entry, name in zip(legend.get_texts(), names, strict=True):
        entry.set(text=name, **PLAIN)
