"""Matplotlib, imported when a picture is first drawn, and the axes that every picture needs.

The classes that extend Matplotlib's own are in `_artists`. Functions import them when called,
so that ``import fastmap`` works without the ``plot`` extra.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._runtime.extras import require

PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Text properties under which a user's dollar signs stay dollar signs."""
_LETTERS_PER_FIGURE = 450
"""About as many letters of names as find room on a figure of the default size."""
_MAX_ENLARGEMENT = 1.6
"""A larger figure would be shrunk to fit a screen, and its names with it."""


def matplotlib(module: str | None = None) -> Any:
    """Import Matplotlib, or one of its modules."""
    return require("matplotlib" if module is None else f"matplotlib.{module}", "plot")


def is_3d(ax: Any) -> bool:
    """Say whether these axes were made with ``projection="3d"``."""
    return ax.name == "3d"


def axis_letters(ax: Any) -> str:
    """Return "xy", or "xyz" for 3-D axes."""
    return "xyz" if is_3d(ax) else "xy"


def get_axes(ax: Any, three_d: bool = False, names: Sequence[str] = ()) -> Any:
    """Return ``ax``, or axes on a new figure that is large enough for the ``names``.

    Either way their ticks leave room for their labels.
    """
    pyplot = matplotlib("pyplot")
    from ._artists.ticks import keep_ticks_apart

    if ax is None:
        area_needed = sum(map(len, names)) / _LETTERS_PER_FIGURE
        enlargement = np.clip(np.sqrt(area_needed), 1, _MAX_ENLARGEMENT)
        size = enlargement * np.array(pyplot.rcParams["figure.figsize"])
        figure = pyplot.figure(figsize=size, layout="constrained")
        ax = figure.add_subplot(projection="3d" if three_d else None)
    keep_ticks_apart(ax)
    return ax


def finish_map(ax: Any, titles: Sequence[str]) -> None:
    """Give a map's axes one scale, and the ``titles`` unless they have their own."""
    for letter, title in zip("xyz", titles, strict=False):
        axis = getattr(ax, f"{letter}axis")
        if not axis.get_label_text():
            axis.set_label_text(title, **PLAIN_TEXT)
    ax.autoscale_view()
    shares_x = len(ax.get_shared_x_axes().get_siblings(ax)) > 1
    shares_y = len(ax.get_shared_y_axes().get_siblings(ax)) > 1
    # Fitting one limit to a shared one would cut points off, so such a panel changes its shape.
    ax.set_aspect("equal", adjustable="box" if shares_x or shares_y else "datalim")
