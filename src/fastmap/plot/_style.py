"""The keywords that users pass on to Matplotlib, checked and merged with our defaults."""

import inspect
from typing import Any

import numpy as np

from .._runtime.types import Array
from ._matplotlib import matplotlib
from ._metadata import Objects, as_column, count_entries, match_rows, read_values

_COLOUR_KEYWORDS = ("c", "color", "facecolor")
_PER_POINT_KEYWORDS = ("s", "alpha", "linewidth", "edgecolor", *_COLOUR_KEYWORDS)
_SET_BY_THE_MAP = ("self", "x", "y", "xs", "ys", "zs", "offsets", "kwargs", "args")

_INK = 9000
"""The area in square points that the markers share, so that more of them are smaller."""
_MIN_MARKER_AREA = 5
"""A smaller marker is lost on the page when it stands alone."""
_MAX_MARKER_AREA = 30


def _is_hollow(style: dict[str, Any]) -> bool:
    facecolor = style.get("facecolor")
    return isinstance(facecolor, str) and facecolor.lower() == "none"


def colour_keyword(style: dict[str, Any]) -> str | None:
    """Return the keyword by which the user colours the points, if there is one."""
    given = [keyword for keyword in _COLOUR_KEYWORDS if keyword in style]
    if _is_hollow(style):
        given.remove("facecolor")
    if len(given) > 1:
        raise ValueError(f"{given[0]} and {given[1]} both colour the points. Pass one of them.")
    return given[0] if given else None


def shows_numbers(style: dict[str, Any]) -> bool:
    """Say whether a style that has been read colours the points by a colour map."""
    return "c" in style and style["c"].ndim == 1


def _check_keywords(style: dict[str, Any], three_d: bool) -> None:
    collection = matplotlib("collections").PathCollection
    projection = matplotlib("projections").get_projection_class
    parameters = set(inspect.signature(projection("rectilinear").scatter).parameters)
    if three_d:
        parameters.update(inspect.signature(projection("3d").scatter).parameters)
    for keyword in style:
        is_known = keyword in parameters or hasattr(collection, f"set_{keyword}")
        if not is_known or keyword in _SET_BY_THE_MAP:
            raise TypeError(f"{keyword} is not a keyword that can be passed on to scatter.")
    matplotlib("markers").MarkerStyle(style.get("marker", "o"))  # It refuses an unknown marker.


def _is_per_point(keyword: str, value: Any, n_points: int) -> bool:
    n_entries = count_entries(value)
    if n_entries is None:
        return False
    if keyword == "c" and n_entries == n_points:  # As in scatter, even for three numbers.
        return True
    if keyword in ("edgecolor", *_COLOUR_KEYWORDS) and matplotlib("colors").is_color_like(value):
        return False
    return n_entries != 1 or n_points == 1


def _read_colours(keyword: str, value: Any) -> Array:
    try:
        return matplotlib("colors").to_rgba_array(value)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{keyword} must be a colour, or one for each point: {error}. To colour by class "
            "pass labels, and to colour by number pass values."
        ) from error


def read_scatter_style(
    style: dict[str, Any], objects: Objects, three_d: bool = False
) -> dict[str, Any]:
    """Check keywords for ``scatter``, and return them under Matplotlib's main names.

    Whatever has an entry for each point becomes an array in the points' order. Colours
    become arrays of shape (1, 4) or (n_points, 4), and numbers in ``c`` of shape (n_points,).
    """
    collection = matplotlib("collections").PathCollection
    style = matplotlib("cbook").normalize_kwargs(style, collection)
    style = {keyword: value for keyword, value in style.items() if value is not None}
    _check_keywords(style, three_d)
    table = style.pop("data", {})

    for keyword in _PER_POINT_KEYWORDS:
        if keyword not in style:
            continue
        value = style[keyword]
        if isinstance(value, str) and value in table:
            value = table[value]
        is_per_point = _is_per_point(keyword, value, objects.n)
        if is_per_point:
            value = as_column(match_rows(keyword, value, objects))

        if keyword == "c" and is_per_point and _holds_numbers(value):
            value = read_values(value, "c")
        elif keyword in ("edgecolor", *_COLOUR_KEYWORDS):
            is_special = isinstance(value, str) and value.lower() in ("none", "face")
            if not is_special or keyword in ("c", "color"):
                value = _read_colours(keyword, "#00000000" if is_special else value)
        elif is_per_point:
            value = np.asarray(value, np.float64)
        style[keyword] = value
    return style


def _holds_numbers(column: Any) -> bool:
    return not any(isinstance(entry, str) or np.ndim(entry) > 0 for entry in column[:1])


def take_style(style: dict[str, Any], rows: Array, n_points: int) -> dict[str, Any]:
    """Return the style of some of the points."""
    taken = dict(style)
    for keyword in _PER_POINT_KEYWORDS:
        value = style.get(keyword)
        if isinstance(value, np.ndarray) and value.shape[:1] == (n_points,):
            taken[keyword] = value[rows]
    return taken


def legend_mark(style: dict[str, Any]) -> dict[str, Any]:
    """Return the properties of a ``Line2D`` that looks like the markers of this style."""
    mark = {"linestyle": "", "marker": style.get("marker", "o")}
    if _is_hollow(style):
        mark["markerfacecolor"] = "none"
    return mark


def scatter(ax: Any, points: Array, style: dict[str, Any]) -> Any:
    """Draw markers at ``points``, in a style that `read_scatter_style` has read."""
    area = np.clip(_INK / max(len(points), 1), _MIN_MARKER_AREA, _MAX_MARKER_AREA)
    style = {"s": area, **style}
    is_filled = matplotlib("markers").MarkerStyle(style.get("marker", "o")).is_filled()
    is_hollow = _is_hollow(style)
    if is_filled and not is_hollow and "edgecolor" not in style:
        style.setdefault("linewidth", 0)  # An edge would swell a small marker.
    else:
        style.setdefault("linewidth", 1)
    if points.shape[1] == 3:
        style.setdefault("depthshade", False)  # Faded colours would not be the legend's.

    keyword = colour_keyword(style)
    if keyword is not None:
        style["c"] = style.pop(keyword)
    if shows_numbers(style):
        style.setdefault("plotnonfinite", True)
    if is_hollow:
        del style["facecolor"]

    drawn = ax.scatter(*points.T, **style)
    if is_hollow and is_filled:
        if "edgecolor" not in style:
            # Given None, the edges follow the colour map.
            drawn.set_edgecolor(None if shows_numbers(style) else style.get("c", "C0"))
        drawn.set_facecolor("none")
    drawn.update_scalarmappable()
    return drawn
