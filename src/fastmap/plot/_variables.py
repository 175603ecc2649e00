"""What was measured on the objects, drawn on their map."""

from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.arguments import check_choice, check_count
from .._runtime.types import Array
from .._runtime.warn import warn
from .._spaces.containers import as_text, read_numbers
from .._spaces.labels import labels_along
from ._matplotlib import finish_map, get_axes, is_3d, matplotlib
from ._metadata import Objects, axis_titles, match_rows, read_map

_MIN_VALUES = 3
"""Fewer objects do not fix the slope of a plane."""
_ROOM_FOR_NAME = 1.2
"""How far the axes reach along an arrow, as a multiple of its length."""
_MARKS_PER_ARROW = 100
"""So many places along an arrow, which names avoid, leave no gap as wide as a letter."""


def variables(
    Y: Any, table: Any, *, kind: str = "arrows", top: int | None = None, ax: Any = None
) -> Any:
    """Add the columns of a table to a 2-D map, each with its name.

    Names never overlap. Where they cannot all fit, those of the weakest columns are left out,
    with a warning and a note on the picture.

    Parameters
    ----------
    Y : array-like of shape (n_objects, 2)
        The coordinates.
    table : array-like or sparse matrix of shape (n_objects, n_variables)
        Numbers for each object. A data frame's columns give the names. If Y has an index
        too, the rows are matched by label, and the table may have more.
    kind : {"arrows", "centres"}, default="arrows"
        An arrow starts at the map's centre and points where its variable rises fastest,
        by linear regression over the objects that have a value. Its length is the
        correlation, where 1 reaches as far as the farthest point. A centre is the mean
        of the points weighted by a column, such as a species' abundances.
    top : int, default=None
        Draw only this many columns, the strongest. The strength of an arrow is its length.
        That of a centre is its column's total times its squared distance from the map's
        centre, which is high for a species that is both common and found on one side.
    ax : matplotlib Axes, default=None
        Where to draw; usually the axes of `embedding`.

    Returns
    -------
    Quiver or PathCollection
        The arrows or the centres. A constant variable or an absent species has none.

    See Also
    --------
    embedding : Draw the map itself.

    Examples
    --------
    >>> from fastmap import plot
    >>> marks = plot.variables([[0, 0], [4, 2]], [[1], [3]], kind="centres")
    >>> marks.get_offsets().tolist()
    [[3.0, 1.5]]
    """
    check_choice("kind", kind, ("arrows", "centres"))
    if top is not None:
        check_count("top", top)
    titles = axis_titles(Y)
    points, objects = read_map(Y)
    if points.shape[1] != 2 or (ax is not None and is_3d(ax)):
        raise ValueError("Variables are drawn on a map with 2 columns. Pass Y[:, :2].")
    table, names = _read_table(table, objects)

    origin = points.mean(axis=0)
    if kind == "arrows":
        tips = origin + _arrows(points - origin, table)
        strengths = np.linalg.norm(tips - origin, axis=1)
    else:
        tips, totals = _centres(points, table, names)
        strengths = totals * np.square(tips - origin).sum(axis=1)
    columns = _columns_to_draw(strengths, names, kind, top)
    tips = tips[columns]
    names = [names[column] for column in columns]

    ax = get_axes(ax, names=names)
    from ._artists.names import Names

    colour = matplotlib().rcParams["text.color"]
    if kind == "arrows":
        drawn = _draw_arrows(ax, origin, tips, colour)
        shafts = np.linspace(origin, tips, _MARKS_PER_ARROW)
        Names.of(ax).avoid(shafts.reshape(-1, 2))
    else:
        drawn = ax.scatter(*tips.T, marker="+", s=20, linewidths=0.8, color=colour)
    finish_map(ax, titles)

    x, y = (tips - origin).T
    angles = np.arctan2(y, x)
    Names.of(ax).add(
        names,
        tips,
        # Sites can be told by their colours, but an arrow without its name says nothing.
        precedence=2 if kind == "arrows" else 1,
        strengths=strengths[columns],
        sides=np.column_stack([np.cos(angles), np.sin(angles)]),
        fontstyle="normal" if kind == "arrows" else "italic",
        fontweight="bold" if kind == "arrows" else "normal",
    )
    return drawn


def _refuse_text_columns(table: Any, names: Any) -> None:
    for name, dtype in zip(names, table.dtypes, strict=True):
        is_polars_text = str(dtype).startswith(("String", "Categorical", "Enum"))
        if is_polars_text or getattr(dtype, "kind", "f") not in "biuf":
            raise TypeError(
                f"The column {name!r} of table holds {dtype}, not numbers. Drop it, or show it "
                "as the labels of plot.embedding."
            )


def _read_table(table: Any, objects: Objects) -> tuple[Any, list[str]]:
    """Return the numbers, of shape (n_objects, n_variables), and the names of their columns."""
    table = match_rows("table", table, objects)
    names = labels_along(table, 1)
    if names is not None and hasattr(table, "dtypes"):
        _refuse_text_columns(table, names)
    if np.ndim(table) == 1:
        if getattr(table, "name", None) is not None:
            names = [table.name]
        table = read_numbers(table, False)[:, None]
    table = read_numbers(table)
    if np.isinf(table.data if sparse.issparse(table) else table).any():
        raise ValueError("table contains infinity. Replace it with a number, or with NaN.")
    if names is None:
        names = range(table.shape[1])
    return table, [as_text(name) for name in names]


def _arrow(points: Array, values: Array) -> Array:
    """Return the direction in which values rise fastest, as long as their correlation with it."""
    known = ~np.isnan(values)
    if known.sum() < _MIN_VALUES or np.ptp(values[known]) == 0:
        return np.full(2, np.nan)
    points = points[known] - points[known].mean(axis=0)
    values = values[known] - values[known].mean()
    values /= np.abs(values).max()  # So that their squares cannot overflow.
    slope = np.linalg.lstsq(points, values, rcond=None)[0]
    if not slope.any():
        return slope
    correlation = np.linalg.norm(points @ slope) / np.linalg.norm(values)
    return correlation * slope / np.linalg.norm(slope)


def _arrows(centred: Array, table: Any) -> Array:
    """Return each column's arrow on a centred map, of shape (n_variables, 2)."""
    if sparse.issparse(table):
        table = table.toarray()
    radius = np.hypot(*centred.T).max()
    if radius == 0:
        radius = 1.0
    unit_map = centred / radius
    return radius * np.array([_arrow(unit_map, values) for values in table.T.astype(np.float64)])


def _centres(points: Array, table: Any, names: list[str]) -> tuple[Array, Array]:
    """Return each column's weighted mean of the points, NaN if it is all zeros, and its total."""
    table = sparse.coo_array(table, dtype=np.float64)
    is_invalid = np.isnan(table.data) | (table.data < 0)
    if is_invalid.any():
        entry = is_invalid.argmax()
        raise ValueError(
            f"A centre needs amounts of zero or more, but {names[table.col[entry]]!r} is "
            f"{table.data[entry]} in row {table.row[entry]}. Replace it, or use kind='arrows'."
        )
    totals = table.sum(axis=0)
    with np.errstate(invalid="ignore"):
        return table.T @ points / totals[:, None], totals


def _columns_to_draw(strengths: Array, names: list[str], kind: str, top: int | None) -> Array:
    """Return the ``top`` strongest columns in the table's order, and warn of undefined ones."""
    is_undefined = np.isnan(strengths)
    if is_undefined.any() and (top is None or top > (~is_undefined).sum()):
        if kind == "centres":
            cause = "is zero everywhere"
        else:
            cause = f"is constant or has under {_MIN_VALUES} values"
        first = names[is_undefined.argmax()]
        warn(f"{is_undefined.sum()} of the columns are not drawn: {first!r} {cause}.")
    columns = np.flatnonzero(~is_undefined)
    strongest_first = columns[np.argsort(-strengths[columns], kind="stable")]
    return np.sort(strongest_first[:top])


def _draw_arrows(ax: Any, origin: Array, tips: Array, colour: Any) -> Any:
    tails = np.tile(origin, (len(tips), 1))
    arrows = tips - origin
    ax.update_datalim(origin + _ROOM_FOR_NAME * arrows)
    in_map_units = {"angles": "xy", "scale_units": "xy", "scale": 1}
    return ax.quiver(*tails.T, *arrows.T, width=0.003, color=colour, alpha=0.8, **in_map_units)
