"""The map itself."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._runtime.arguments import check_choice
from .._runtime.types import Array
from .._spaces.blocked import is_dask
from .._spaces.containers import as_text
from .._spaces.labels import labels_along
from ._classes import MISSING, read_classes
from ._colours import (
    GREY,
    SCALE_KEYWORDS,
    add_colour_bar,
    add_legend,
    class_colours,
    read_chosen_colours,
    value_scale,
)
from ._matplotlib import finish_map, get_axes, is_3d, matplotlib
from ._metadata import (
    Objects,
    as_column,
    axis_titles,
    check_one_colouring,
    count_entries,
    dask_array_of,
    is_missing,
    match_names,
    match_rows,
    read_map,
    read_values,
    title_of,
)
from ._outlines import OUTLINES, draw_outlines
from ._style import (
    colour_keyword,
    legend_mark,
    read_scatter_style,
    scatter,
    shows_numbers,
    take_style,
)
from ._thinning import Cloud, sample_with_lone_points, summarise_lazy_map

MAX_MARKERS = 30_000
"""Beyond this many, markers are slow to draw and hide one another."""
_IMAGE_KEYWORDS = ("alpha", "zorder", "label", "visible", "rasterized", "gid", "clip_on")
"""The keywords of ``scatter`` that mean the same for an image."""


def embedding(
    Y: Any,
    *,
    labels: Any = None,
    colors: Mapping[Any, Any] | None = None,
    values: Any = None,
    value_name: str | None = None,
    text: Any = None,
    outline: str | None = None,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw a map with equal axes, so that distances on the page are its distances.

    If Y and a series both have an index, they are matched by label, and the series may
    have more rows than Y. A dict counts as a series. Anything else is matched by position.

    Parameters
    ----------
    Y : array-like or Dask array of shape (n_objects, 2) or (n_objects, 3)
        The coordinates. A data frame's column names title the axes.
    labels : array-like of shape (n_objects,), default=None
        A class for each object, shown by colour, and in a legend if there are at most 30.
        A class keeps its colour in later calls on the same axes. Objects whose label is
        missing are grey, and behind the others.
    colors : dict, default=None
        The colour of each label, or of some of them.
    values : array-like of shape (n_objects,), default=None
        A number for each object, such as `fastmap.metrics.point_stress`, shown by
        colour and in a colour bar. Objects whose value is missing are grey.
    value_name : str, default=None
        The colour bar's title; by default the name of the series ``values``.
    text : sequence of shape (n_objects,), default=None
        The name to write beside each point; None or "" for none. Names never overlap. One
        that has to move gets a thin line to its point, and one that finds no room is left
        out, with a warning and a note on the picture.
    outline : {"hull", "ellipse"}, default=None
        What to draw round the points of each label on a 2-D map: their convex hull,
        or the ellipse that holds 95% of a normal distribution like them.
    ax : matplotlib Axes, default=None
        Where to draw; by default on a new figure. Three columns need ``projection="3d"``.
    **style : dict
        Keywords of Matplotlib's ``scatter``, such as ``s``, ``marker`` and ``cmap``.
        ``c`` and ``color`` cannot be combined with ``labels`` or ``values``.

    Returns
    -------
    PathCollection or AxesImage
        The points, in the order of Y but with those that have no label first.

    See Also
    --------
    variables : Add arrows or centres for what was measured on the objects.
    explore : The same map as an interactive page.

    Notes
    -----
    Beyond 30,000 points a 2-D map is an image of dots shaded by density, unless the style
    calls for markers. A 3-D map then shows a sample that includes its lone points. A Dask
    array of that size is read block by block, and takes no ``text`` and no style by point.

    Examples
    --------
    >>> from fastmap import plot
    >>> points = plot.embedding([[0, 0], [3, 4]], text=["here", "there"])
    >>> points.axes.get_aspect()
    1.0
    """
    check_one_colouring(labels, values)
    if colors is not None and labels is None:
        raise ValueError("colors chooses the colours of labels. Pass labels too, or pass color.")
    chosen_colours = read_chosen_colours(colors)
    titles = axis_titles(Y)
    Y, objects = _open_map(Y)
    three_d = _check_axes(Y.shape[1], ax)
    if outline is not None:
        check_choice("outline", outline, OUTLINES)
        if labels is None or three_d:
            raise ValueError("An outline needs labels, and a map with 2 columns. Pass both.")
    style = read_scatter_style(style, objects, three_d)
    _check_colour_keywords(style, labels, values)
    if is_dask(Y):
        _refuse_by_point(text, style, objects.n)
    named_rows, names = _read_names(text, objects)
    cloud = _read_cloud(Y, objects, labels, values)

    ax = get_axes(ax, three_d, names)
    if cloud.classes is not None:
        colours = class_colours(ax, cloud.classes.names, chosen_colours, style.pop("cmap", None))
        style["c"] = colours[cloud.classes.codes]
        drawn = _draw_points(ax, cloud, style)
        add_legend(drawn, cloud.classes, colours, title_of(labels), legend_mark(style))
        if outline is not None:
            draw_outlines(ax, outline, cloud.points, cloud.counts, cloud.classes.codes, colours)
    elif cloud.values is not None:
        value_name = title_of(values) if value_name is None else str(value_name)
        style["c"] = cloud.values
        drawn = _draw_points(ax, cloud, _with_scale(ax, style, value_name))
        add_colour_bar(drawn, value_name)
    elif shows_numbers(style):
        drawn = _draw_points(ax, cloud, _with_scale(ax, style, None))
    else:
        if colour_keyword(style) is None:
            style["c"] = matplotlib("colors").to_rgba_array("C0")
        drawn = _draw_points(ax, cloud, style)
    finish_map(ax, titles)

    from ._artists.names import Names

    Names.of(ax).avoid(cloud.points)
    Names.of(ax).add(names, cloud.points[named_rows])
    return drawn


def _open_map(Y: Any) -> tuple[Any, Objects]:
    """Return a map's coordinates and its objects. Only a large Dask array stays lazy."""
    if not is_dask(Y):
        return read_map(Y)
    lazy = dask_array_of(Y)
    if lazy.ndim != 2:
        raise ValueError(f"A map has 2 or 3 columns, got shape {lazy.shape}.")
    if len(lazy) <= MAX_MARKERS:
        return read_map(Y)
    return lazy, Objects(len(lazy), labels_along(Y, 0))


def _check_axes(n_columns: int, ax: Any) -> bool:
    """Check that a map with so many columns can be drawn on ``ax``, and say if it is 3-D."""
    if n_columns not in (2, 3):
        raise ValueError(
            f"A map has 2 or 3 columns, got {n_columns}. Pass Y[:, :2] for the first two."
        )
    three_d = n_columns == 3
    if ax is not None and is_3d(ax) != three_d:
        raise ValueError("Use axes with projection='3d' for 3 columns, and plain ones for 2.")
    return three_d


def _check_colour_keywords(style: dict[str, Any], labels: Any, values: Any) -> None:
    keyword = colour_keyword(style)
    if keyword is not None and labels is not None:
        raise ValueError(
            f"{keyword} would contradict the legend of labels. To choose the colours of the "
            "classes, pass colors={label: colour}."
        )
    if keyword is not None and values is not None:
        raise ValueError(
            f"{keyword} would contradict the colour bar of values. To choose its colours, "
            "pass cmap."
        )


def _refuse_by_point(text: Any, style: dict[str, Any], n_objects: int) -> None:
    for name, value in {"text": text, **style}.items():
        if count_entries(value) == n_objects:
            raise ValueError(
                f"A large Dask map is drawn by blocks, so {name} cannot differ by point. Pass "
                "Y.compute(), or draw some of its rows on the same axes in a second call."
            )


def _read_names(text: Any, objects: Objects) -> tuple[list[int], list[str]]:
    """Return the rows that have a name, and their names."""
    if text is None:
        return [], []
    column = as_column(match_names("text", text, objects))
    rows = [row for row, name in enumerate(column) if not is_missing(name) and as_text(name)]
    return rows, [as_text(column[row]) for row in rows]


def _read_cloud(Y: Any, objects: Objects, labels: Any, values: Any) -> Cloud:
    """Return the points to draw, with their classes or values."""
    if labels is not None:
        labels = match_rows("labels", labels, objects)
    if values is not None:
        values = match_rows("values", values, objects)
    if is_dask(Y):
        return summarise_lazy_map(Y, labels, values)
    return Cloud(
        points=Y,
        counts=np.ones(len(Y)),
        classes=None if labels is None else read_classes(labels),
        values=None if values is None else read_values(values),
    )


def _with_scale(ax: Any, style: dict[str, Any], value_name: str | None) -> dict[str, Any]:
    """Return the style with a ``cmap`` and a ``norm`` for the numbers in its ``c``."""
    others = {key: value for key, value in style.items() if key not in SCALE_KEYWORDS}
    return others | value_scale(ax, style["c"], value_name, style)


def _draw_points(ax: Any, cloud: Cloud, style: dict[str, Any]) -> Any:
    """Draw the points as markers, or as an image if they are many and the style allows it."""
    n_points = len(cloud.points)
    is_unlabelled = np.zeros(n_points, bool)
    if cloud.classes is not None:
        is_unlabelled = cloud.classes.codes == MISSING

    rows = np.arange(n_points)
    if is_3d(ax):
        rows = sample_with_lone_points(cloud.points, MAX_MARKERS)
    elif cloud.counts.sum() > MAX_MARKERS:
        if _suits_an_image(style):
            return _draw_image(ax, cloud, is_unlabelled, style)
        style = {"rasterized": True, **style}  # Or a PDF would hold every marker.
    rows = np.concatenate([rows[is_unlabelled[rows]], rows[~is_unlabelled[rows]]])
    return scatter(ax, cloud.points[rows], take_style(style, rows, n_points))


def _suits_an_image(style: dict[str, Any]) -> bool:
    """Say whether a style asks only for what an image of equal, round dots can show."""
    understood = {"s", colour_keyword(style), "cmap", "norm", *_IMAGE_KEYWORDS}
    varies_by_point = any(count_entries(style.get(keyword)) for keyword in ("s", "alpha"))
    return understood.issuperset(style) and not varies_by_point


def _draw_image(ax: Any, cloud: Cloud, is_unlabelled: Array, style: dict[str, Any]) -> Any:
    from ._artists.density import DOT_AREA, DensityImage

    style = {"zorder": 1, **style}  # That of markers, which are in front of outlines.
    shades = style.pop(colour_keyword(style) or "c")
    if shades.ndim == 1:
        shades = shades[:, None]
    shades = np.broadcast_to(shades, (len(cloud.points), shades.shape[1]))
    missing_colour = GREY
    if is_unlabelled.any():
        missing_colour = tuple(shades[is_unlabelled.argmax()])
        shades = np.where(is_unlabelled[:, None], np.nan, shades)
    area = style.pop("s", DOT_AREA)

    image = DensityImage(ax, cloud.points, cloud.counts, shades, missing_colour, area, **style)
    ax.add_image(image)
    image.set_clip_path(ax.patch)
    ax.update_datalim([cloud.points.min(axis=0), cloud.points.max(axis=0)])
    ax.autoscale_view()
    image.paint()
    return image
