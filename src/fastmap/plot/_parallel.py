"""RIVA's view of rows as smooth sequences."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .._riva.estimator import RIVA
from .._runtime.arguments import check_count
from .._runtime.rounding import ceil_div
from .._runtime.sampling import uniform_sample
from .._runtime.types import Array
from .._spaces.blocked import Blocks, is_dask
from .._spaces.labels import labels_along
from ._classes import MISSING, Classes, read_classes
from ._colours import add_legend, class_colours, read_chosen_colours
from ._matplotlib import PLAIN_TEXT, get_axes, matplotlib
from ._metadata import Objects, match_rows, title_of

_MAX_TICKS = 200
"""No page has room for the names of more columns."""
_SOLID_LINES = 25
"""Up to about this many lines can be followed one by one. More are drawn fainter."""
_MIN_OPACITY = 0.2
"""A fainter line is lost on the page when it runs alone."""
_MAX_OPACITY = 0.8
_BAR_OVERHANG = 0.4
"""How far a group's bar reaches beyond its outer columns, so that one column has a bar too."""


def parallel_coordinates(
    riva: RIVA, X: Any, *, labels: Any = None, max_rows: int = 300, ax: Any = None, **style: Any
) -> Any:
    """Draw rows across RIVA's reordered columns, with its groups and their means.

    Dashed lines part the groups. A thick bar is a group's mean over the rows drawn,
    one for each class.

    Parameters
    ----------
    riva : RIVA
        A fitted model.
    X : array-like, sparse matrix or Dask array of shape (n_rows, n_features)
        The rows.
    labels : array-like of shape (n_rows,), default=None
        A class for each row, matched and shown as in `embedding`.
    max_rows : int, default=300
        The most rows to draw; more are sampled.
    ax : matplotlib Axes, default=None
        Where to draw; by default on a new figure.
    **style : dict
        Keywords of Matplotlib's ``LineCollection``. With ``labels``, ``colors`` is a dict
        from label to colour.

    Returns
    -------
    LineCollection
        The rows.

    See Also
    --------
    fastmap.RIVA : The estimator that orders and groups the columns.

    Examples
    --------
    >>> from fastmap import RIVA, plot
    >>> X = [[1, 9, 2, 8], [2, 7, 3, 6]]
    >>> plot.parallel_coordinates(RIVA(2).fit(X), X).get_segments()[0][:, 1]
    array([1., 2., 8., 9.])
    """
    if not isinstance(riva, RIVA):
        raise TypeError(f"riva must be a fitted RIVA, got {type(riva).__name__}.")
    check_is_fitted(riva)
    check_count("max_rows", max_rows)
    chosen_colours = {}
    if labels is not None and isinstance(style.get("colors"), Mapping):
        chosen_colours = read_chosen_colours(style.pop("colors"))
    style = _read_line_style(style, has_labels=labels is not None)
    rows, shown, objects = _sample_rows(riva, X, max_rows)
    if labels is None:
        classes = Classes(["all"], np.zeros(len(rows), np.intp))
    else:
        names, codes = read_classes(match_rows("labels", labels, objects))
        classes = Classes(names, codes[shown])

    ax = get_axes(ax)
    colours = class_colours(ax, classes.names, chosen_colours)
    drawn = _draw_rows(ax, rows, classes.codes, colours, style)
    if labels is None:
        colours[0, :3] = drawn.get_colors()[0][:3]
    _draw_groups(ax, rows, riva.breakpoints_, classes.codes, colours)
    _name_columns(ax, riva)
    ax.autoscale_view()
    ax.set(xlim=(-0.5, rows.shape[1] - 0.5), xlabel="column, in RIVA's order", ylabel="value")
    if labels is not None:
        add_legend(drawn, classes, colours, title_of(labels), mark={"linewidth": 3})
    return drawn


def _read_line_style(style: dict[str, Any], has_labels: bool) -> dict[str, Any]:
    """Check keywords for ``LineCollection``, and return them under Matplotlib's main names."""
    collection = matplotlib("collections").LineCollection
    style = matplotlib("cbook").normalize_kwargs(style, collection)
    for keyword in style:
        if not hasattr(collection, f"set_{keyword}"):
            raise TypeError(f"{keyword} is not a keyword that can be passed on to LineCollection.")
        if has_labels and keyword in ("color", "colors", "edgecolor", "array"):
            raise ValueError(
                f"{keyword} would contradict the legend of labels. To choose the colours of "
                "the classes, pass colors={label: colour}."
            )
    return style


def _sample_rows(riva: RIVA, X: Any, max_rows: int) -> tuple[Array, Array, Objects]:
    """Return the rows to draw, in RIVA's column order, with their numbers and X's objects."""
    rng = np.random.default_rng(0)
    if is_dask(X):
        blocks = Blocks(X)
        n_rows = blocks.n
        shown = uniform_sample(n_rows, max_rows, rng)
        space = riva._new_space(blocks.gather(shown))
        space.check()
        rows = space.items(slice(None))
    else:
        space = riva._new_space(X)
        space.check()
        n_rows = space.n
        shown = uniform_sample(n_rows, max_rows, rng)
        rows = space.items(shown)
    if sparse.issparse(rows):
        rows = rows.toarray()
    return rows[:, riva.order_], shown, Objects(n_rows, labels_along(X, 0))


def _draw_rows(ax: Any, rows: Array, codes: Array, colours: Array, style: dict[str, Any]) -> Any:
    unlabelled_first = np.argsort(codes != MISSING, kind="stable")
    x = np.arange(rows.shape[1])
    drawn = matplotlib("collections").LineCollection(
        [np.column_stack([x, row]) for row in rows[unlabelled_first]],
        colors=None if "array" in style else colours[codes[unlabelled_first]],
        alpha=np.clip(_SOLID_LINES / len(rows), _MIN_OPACITY, _MAX_OPACITY),
        linewidths=0.7,
    )
    drawn.set(**style)
    return ax.add_collection(drawn)


def _draw_groups(ax: Any, rows: Array, breakpoints: Array, codes: Array, colours: Array) -> None:
    """Draw a dashed line before each group of columns, and a bar at each class's mean in it."""
    halo = [matplotlib("patheffects").withStroke(linewidth=5, foreground=ax.get_facecolor())]
    for group in np.split(np.arange(rows.shape[1]), breakpoints):
        if len(group) == 0:
            continue
        if group[0] > 0:
            ax.axvline(group[0] - 0.5, color="0.3", linestyle="--", linewidth=1)
        ends = [group[0] - _BAR_OVERHANG, group[-1] + _BAR_OVERHANG]
        for code in np.unique(codes[codes != MISSING]):
            mean = rows[codes == code][:, group].mean()
            ax.plot(ends, [mean, mean], color=colours[code], linewidth=3, path_effects=halo)


def _name_columns(ax: Any, riva: RIVA) -> None:
    from ._artists.ticks import ColumnLocator

    n_columns = len(riva.order_)
    names = getattr(riva, "feature_names_in_", np.arange(n_columns))[riva.order_]
    ticks = np.arange(0, n_columns, ceil_div(n_columns, _MAX_TICKS))
    texts = [str(name) for name in names[ticks]]
    ax.set_xticks(ticks, texts, rotation=90, fontsize="x-small", **PLAIN_TEXT)
    ax.xaxis.set_major_locator(ColumnLocator(ticks.tolist()))
