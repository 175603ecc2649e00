"""The map itself."""

from typing import Any

import numpy as np

from .._losses.comparison import read_layout
from .._runtime.arguments import check_choice
from .._runtime.sampling import uniform_sample
from .._runtime.types import Array
from .._spaces.containers import as_text, read_numbers
from .._spaces.labels import labels_along
from ._common import PLAIN, add_legend, axes, classes, matplotlib, one_each, palette
from ._outlines import OUTLINES, draw_outlines

_MARKERS = 30_000  # Beyond which markers are slow, and hide one another.
_PIXELS = 400


def _raster(ax: Any, Y: Array, colours: Array) -> Any:
    """Draw each pixel in its points' mean colour, the more opaque the more it has."""
    low, sides = Y.min(axis=0), np.ptp(Y, axis=0)
    pixel = float(sides.max()) / (_PIXELS - 1) or 1.0
    x, y = np.rint((Y - low) / pixel).astype(np.intp).T
    width, height = x.max() + 1, y.max() + 1
    cells = y * width + x
    counts = np.bincount(cells, minlength=width * height)
    sums = [np.bincount(cells, channel, len(counts)) for channel in colours[:, :3].T]
    opacity = (counts > 0) * (0.35 + 0.65 * np.log1p(counts) / np.log1p(counts.max()))
    image = np.column_stack([*(part / np.maximum(counts, 1) for part in sums), opacity])
    left, bottom = low - pixel / 2
    drawn = ax.imshow(
        image.clip(0, 1).reshape(height, width, 4),
        origin="lower",
        extent=(left, left + width * pixel, bottom, bottom + height * pixel),
    )
    ax.use_sticky_edges = False
    ax.autoscale()
    return drawn


def _colour_values(ax: Any, values: Array, label: str | None, style: dict[str, Any]) -> Array:
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0, 1)
    limits = matplotlib("colors").Normalize(style.pop("vmin", low), style.pop("vmax", high))
    scale = matplotlib("cm").ScalarMappable(style.pop("norm", limits), style.pop("cmap", None))
    scale.set_array(finite)
    scale.autoscale_None()
    ax.figure.colorbar(scale, ax=ax, shrink=0.8).set_label(label or "", **PLAIN)
    colours = scale.to_rgba(values)
    colours[~np.isfinite(values)] = 0.7, 0.7, 0.7, 1
    return colours


def embedding(
    Y: Any,
    *,
    labels: Any = None,
    values: Any = None,
    value_name: str | None = None,
    text: Any = None,
    outline: str | None = None,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw a map with equal axes, so that distances on the page are its distances.

    Beyond 30,000 points a 2-D map is drawn as pixels shaded by density, and a 3-D
    map shows a sample of that size.

    Parameters
    ----------
    Y : array-like of shape (n_objects, 2) or (n_objects, 3)
        The coordinates.
    labels : array-like of shape (n_objects,), default=None
        A class for each object, shown by colour and in a legend.
    values : array-like of shape (n_objects,), default=None
        A number for each object, such as `fastmap.metrics.point_stress`, shown by
        colour and in a colour bar.
    value_name : str, default=None
        The colour bar's title.
    text : sequence of shape (n_objects,), default=None
        What to write beside each point; None or "" for nothing.
    outline : {"hull", "ellipse"}, default=None
        What to draw round the points of each label on a 2-D map: their convex hull,
        or the ellipse that holds 95% of a normal distribution like them.
    ax : matplotlib Axes, default=None
        Where to draw. Three columns need ``projection="3d"``.
    **style
        Passed to ``scatter``. ``cmap``, ``norm``, ``vmin`` and ``vmax`` apply to ``values``.

    Returns
    -------
    PathCollection or AxesImage
        The points.

    Examples
    --------
    >>> from fastmap import plot
    >>> points = plot.embedding([[0, 0], [3, 4]], text=["here", "there"])
    >>> points.axes.get_aspect()
    1.0
    """
    objects = labels_along(Y, 0)
    Y = read_layout(Y).astype(np.float64)
    n, k = Y.shape
    if k not in (2, 3):
        raise ValueError(f"A map has 2 or 3 columns, got {k}. Pass Y[:, :2] for the first two.")
    if labels is not None and values is not None:
        raise ValueError("Colour can show labels or values, not both. Pass one of them.")
    if ax is not None and (ax.name == "3d") != (k == 3):
        raise ValueError("Use axes with projection='3d' for 3 columns, and plain ones for 2.")
    if outline is not None:
        check_choice("outline", outline, OUTLINES)
        if labels is None or k == 3:
            raise ValueError("An outline needs labels, and a map with 2 columns. Pass both.")
    names, codes = classes(labels, n, objects)
    if values is not None:
        values = (
            read_numbers(one_each("values", values, n, objects), False).astype(np.float64).ravel()
        )
    text = () if text is None else one_each("text", text, n, objects)

    ax = axes(ax, k == 3)
    if values is not None:
        colours = _colour_values(ax, values, value_name, style)
    elif names:
        colours = palette(len(names))[codes]
        add_legend(ax, names)
    else:
        colours = np.tile(matplotlib("colors").to_rgb(style.pop("color", "C0")), (n, 1))
    if k == 2 and n > _MARKERS:
        drawn = _raster(ax, Y, colours)
    else:
        shown = uniform_sample(n, _MARKERS, np.random.default_rng(0))
        defaults = {"s": np.clip(9000 / n, 1.5, 30), "linewidths": 0, "c": colours[shown]}
        drawn = ax.scatter(*Y[shown].T, **{**defaults, **style})
    if outline is not None:
        draw_outlines(ax, outline, Y, codes, palette(len(names)))
    for point, words in zip(Y, text, strict=False):
        if words is not None and str(words):
            ax.text(*point, f" {as_text(words)}", fontsize="small", va="bottom", **PLAIN)
    ax.set_aspect("equal", adjustable="datalim")
    return drawn
