"""What was measured on the objects, drawn on their map."""

from typing import Any

import numpy as np
from scipy import sparse

from .._losses.comparison import read_layout
from .._runtime.arguments import check_choice
from .._runtime.types import Array
from .._runtime.warn import warn
from .._spaces.containers import as_text, read_numbers
from .._spaces.labels import align_rows, labels_along
from ._common import PLAIN, axes

_COLOUR = "0.2"
_GAP = 3  # Points between a mark and its name.
_ROOM = 1.2  # Times an arrow, for its name.


def _arrow(Y: Array, values: Array) -> Array:
    """Return the direction in which values rise fastest, as long as their correlation with it."""
    known = ~np.isnan(values)
    if known.sum() < 3 or np.ptp(values[known]) == 0:
        return np.full(2, np.nan)
    Y, values = (side[known] - side[known].mean(axis=0) for side in (Y, values))
    values /= np.abs(values).max()
    slope = np.linalg.lstsq(Y, values, rcond=None)[0]
    correlation = np.linalg.norm(Y @ slope) / np.linalg.norm(values)
    return slope * correlation / (np.linalg.norm(slope) or 1.0)


def _centres(Y: Array, table: Any, names: list[str]) -> Array:
    table = sparse.coo_array(table, dtype=np.float64)
    for at in np.flatnonzero(~(table.data >= 0))[:1]:
        raise ValueError(
            f"A centre needs amounts of zero or more, but {names[table.col[at]]!r} is "
            f"{table.data[at]} in row {table.row[at]}. Replace it, or use kind='arrows'."
        )
    with np.errstate(invalid="ignore"):
        return table.T @ Y / table.sum(axis=0)[:, None]


def _read(table: Any, n: int, objects: Any) -> tuple[Any, list[str]]:
    table = align_rows(table, objects, "table")
    names = labels_along(table, 1)
    for name, dtype in (
        zip(names, table.dtypes, strict=True) if names and hasattr(table, "dtypes") else ()
    ):
        if getattr(dtype, "kind", "f") not in "biuf" or str(dtype) in ("String", "Categorical"):
            raise TypeError(
                f"The column {name!r} of table holds {dtype}, not numbers. Drop it, or show it "
                "as the labels of plot.embedding."
            )
    if np.ndim(table) == 1:
        name = getattr(table, "name", None)
        table, names = read_numbers(table, False)[:, None], None if name is None else [name]
    table = read_numbers(table)
    if table.shape[0] != n:
        raise ValueError(f"table needs one row for each of the {n} points, got {table.shape[0]}.")
    if np.isinf(table.data if sparse.issparse(table) else table).any():
        raise ValueError("table contains infinity. Replace it with a number, or with NaN.")
    return table, [as_text(name) for name in names or range(table.shape[1])]


def variables(Y: Any, table: Any, *, kind: str = "arrows", ax: Any = None) -> Any:
    """Add the columns of a table to a 2-D map, each with its name.

    Parameters
    ----------
    Y : array-like of shape (n_objects, 2)
        The coordinates.
    table : array-like or sparse matrix of shape (n_objects, n_variables)
        Numbers for each object. A data frame's columns give the names.
    kind : {"arrows", "centres"}, default="arrows"
        An arrow starts at the map's centre and points where its variable rises fastest,
        by linear regression over the objects that have a value. Its length is the
        correlation, where 1 reaches as far as the farthest point. A centre is the mean
        of the points weighted by a column, such as a species' abundances.
    ax : matplotlib Axes, default=None
        Where to draw; usually the axes of `embedding`.

    Returns
    -------
    Quiver or PathCollection
        The arrows or the centres. A constant variable or an absent species has none.

    Examples
    --------
    >>> from fastmap import plot
    >>> marks = plot.variables([[0, 0], [4, 2]], [[1], [3]], kind="centres")
    >>> marks.get_offsets().tolist()
    [[3.0, 1.5]]
    """
    check_choice("kind", kind, ("arrows", "centres"))
    objects, Y = labels_along(Y, 0), read_layout(Y).astype(np.float64)
    if Y.shape[1] != 2 or (ax is not None and ax.name == "3d"):
        raise ValueError("Variables are drawn on a map with 2 columns. Pass Y[:, :2].")
    table, names = _read(table, len(Y), objects)
    middle = Y.mean(axis=0)
    if kind == "centres":
        tips = _centres(Y, table, names)
    else:
        columns = (table.toarray() if sparse.issparse(table) else table).T.astype(np.float64)
        reach = np.hypot(*(Y - middle).T).max() or 1.0
        tips = middle + reach * np.array([_arrow(Y / reach, values) for values in columns])
    shown = ~np.isnan(tips[:, 0])
    if not shown.all():
        absent = [name for name, has in zip(names, shown, strict=True) if not has]
        cause = "is zero everywhere" if kind == "centres" else "is constant or has under 3 values"
        warn(f"{len(absent)} of the columns are not drawn: {absent[0]!r} {cause}.")
    tips, names = tips[shown], [name for name, has in zip(names, shown, strict=True) if has]

    ax, outward = axes(ax), tips - middle
    if kind == "centres":
        drawn = ax.scatter(*tips.T, marker="+", s=20, linewidths=0.8, color=_COLOUR)
    else:
        in_data = {"angles": "xy", "scale_units": "xy", "scale": 1}
        tails = np.tile(middle, (len(tips), 1))
        drawn = ax.quiver(*tails.T, *outward.T, width=0.003, color=_COLOUR, **in_data)
        ax.update_datalim(middle + _ROOM * outward)
    for name, tip, way in zip(names, tips, outward, strict=True):
        x, y = way / (np.hypot(*way) or 1.0)
        ax.annotate(
            name,
            tip,
            (_GAP * x, _GAP * y),
            textcoords="offset points",
            ha=("right", "center", "left")[1 + round(x)],
            va=("top", "center", "bottom")[1 + round(y)],
            color=_COLOUR,
            fontsize="small",
            **PLAIN,
        )
    ax.autoscale_view()
    ax.set_aspect("equal", adjustable="datalim")
    return drawn
