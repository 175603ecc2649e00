"""The colours of classes and of values, which hold for all that is drawn on the same axes."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from .._runtime.types import Array
from ._classes import MISSING, MISSING_NAME, Classes, class_name
from ._matplotlib import PLAIN_TEXT, matplotlib

Colour: TypeAlias = tuple[float, ...]
"""Red, green, blue and opacity, each from 0 to 1."""

GREY: Colour = (0.7, 0.7, 0.7, 1.0)
"""The colour of an object whose label or value is missing."""
PALETTE_SIZE = 20
"""How many colours can be told apart. More classes get the shades of a rainbow."""
MAX_LEGEND_ENTRIES = 30
"""A longer legend would take the picture's room, and nobody could match its colours."""
SCALE_KEYWORDS = ("cmap", "norm", "vmin", "vmax")
"""The keywords of ``scatter`` that say how numbers become colours."""


class LegendEntry(NamedTuple):
    """A class as it was drawn."""

    name: str | None
    """None for the objects without a label."""
    colour: Colour


# What each artist shows. It is forgotten with the artist, as when its axes are cleared.
_entries_of: WeakKeyDictionary[Any, list[LegendEntry]] = WeakKeyDictionary()
_marks_of: WeakKeyDictionary[Any, dict[str, Any]] = WeakKeyDictionary()
_value_name_of: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


def palette(count: int, cmap: Any = None) -> list[Colour]:
    """Return ``count`` colours for classes; those of the colour map ``cmap`` if one is given."""
    colormaps = matplotlib().colormaps
    if cmap is not None:
        cmap = colormaps.get_cmap(cmap)
        is_qualitative = count <= cmap.N <= PALETTE_SIZE
        colours = cmap(np.arange(count) if is_qualitative else np.linspace(0, 1, count))
    elif count > PALETTE_SIZE:
        colours = colormaps["turbo"](np.linspace(0.03, 0.97, count))  # Its ends are near black.
    else:
        pairs = list(colormaps["tab20"].colors)  # Each strong colour, and then its pale twin.
        pairs[14:16] = "#393b79", "#e7ba52"  # In place of its greys, since grey means missing.
        colours = (pairs[::2] + pairs[1::2])[:count]
    return [matplotlib("colors").to_rgba(colour) for colour in colours]


def read_chosen_colours(colors: Any) -> dict[str | None, Colour]:
    """Check the argument ``colors``, and return its colours by the names of their classes."""
    if colors is None:
        return {}
    if not isinstance(colors, Mapping):
        raise TypeError(
            f"colors must be a dict from label to colour, got {type(colors).__name__}. "
            "For a colour for each point, pass color."
        )
    chosen = {}
    for label, colour in colors.items():
        if not matplotlib("colors").is_color_like(colour):
            raise ValueError(f"colors[{label!r}] is {colour!r}, which is not a colour.")
        chosen[class_name(label)] = matplotlib("colors").to_rgba(colour)
    return chosen


def class_colours(
    ax: Any, names: list[str], chosen: dict[str | None, Colour], cmap: Any = None
) -> Array:
    """Return the colours of the classes and then that of `MISSING`, of shape (n_classes + 1, 4).

    A class has its ``chosen`` colour, or else the one that it already has on these axes,
    or else the first that is free.
    """
    colour_of: dict[str | None, Colour] = {}
    for artist in ax.get_children():
        colour_of.update(_entries_of.get(artist, []))
    colour_of.update(chosen)
    missing_colour = colour_of.pop(None, GREY)

    new_names = [name for name in names if name not in colour_of]
    candidates = palette(len(colour_of) + len(new_names), cmap)
    taken = set(colour_of.values())
    candidates.sort(key=lambda colour: colour in taken)
    colour_of.update(zip(new_names, candidates, strict=False))
    return np.array([*(colour_of[name] for name in names), missing_colour])


def add_legend(
    artist: Any, classes: Classes, colours: Array, title: str, mark: dict[str, Any]
) -> None:
    """List the classes of ``artist`` beside its axes, after those that are there already.

    ``colours`` is the result of `class_colours`, and ``mark`` has the properties of the
    ``Line2D`` that stands for a class.
    """
    from ._artists.legend import legend_beside

    entries = [LegendEntry(name, tuple(colours[code])) for code, name in enumerate(classes.names)]
    if (classes.codes == MISSING).any():
        entries.append(LegendEntry(None, tuple(colours[MISSING])))
    _entries_of[artist] = entries
    _marks_of[artist] = mark

    ax = artist.axes
    mark_of: dict[LegendEntry, dict[str, Any]] = {}
    for child in ax.get_children():
        for entry in _entries_of.get(child, []):
            mark_of.setdefault(entry, _marks_of[child])
    if len(mark_of) > MAX_LEGEND_ENTRIES:
        return
    entries = sorted(mark_of, key=lambda entry: entry.name is None)
    line = matplotlib("lines").Line2D
    handles = [line([], [], color=entry.colour, **mark_of[entry]) for entry in entries]
    names = [MISSING_NAME if entry.name is None else entry.name for entry in entries]
    other_handles, other_names = ax.get_legend_handles_labels()
    legend_beside(ax, handles + other_handles, names + other_names, title)


def value_scale(ax: Any, values: Array, name: str | None, style: dict[str, Any]) -> dict[str, Any]:
    """Return the ``cmap`` and ``norm`` for values, given the user's `SCALE_KEYWORDS` in ``style``.

    Without such keywords, values that have the ``name`` of a colour bar on these axes share
    its scale, which widens to hold them.
    """
    known = values[~np.isnan(values)]
    if all(style.get(keyword) is None for keyword in SCALE_KEYWORDS):
        for earlier in ax.get_children():
            if name is not None and _value_name_of.get(earlier) == name:
                earlier.norm.autoscale(np.append(known, earlier.get_clim()))
                return {"cmap": earlier.cmap, "norm": earlier.norm}

    scale = matplotlib("cm").ScalarMappable(style.get("norm"), style.get("cmap"))
    scale.set_clim(style.get("vmin"), style.get("vmax"))
    scale.norm.autoscale_None(known if len(known) else np.array([0.0, 1.0]))
    return {"cmap": scale.cmap.with_extremes(bad=GREY), "norm": scale.norm}


def add_colour_bar(artist: Any, name: str) -> None:
    """Show the scale of the values of ``artist``, unless its axes show that scale already."""
    from ._artists.legend import room_for_colour_bar

    ax = artist.axes
    if any(child in _value_name_of and child.norm is artist.norm for child in ax.get_children()):
        return
    _value_name_of[artist] = name
    bar = ax.figure.colorbar(artist, ax=ax, shrink=0.8, **room_for_colour_bar(ax))
    bar.set_label(name, **PLAIN_TEXT)
