"""RIVA's view of rows as smooth sequences."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .._riva.estimator import RIVA
from .._runtime.arguments import check_count
from .._runtime.sampling import uniform_sample
from .._spaces.labels import labels_along
from ._common import PLAIN, add_legend, axes, classes, matplotlib, palette

_NAMED_COLUMNS = 64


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
    X : array-like or sparse matrix of shape (n_rows, n_features)
        The rows.
    labels : array-like of shape (n_rows,), default=None
        A class for each row, shown by colour and in a legend.
    max_rows : int, default=300
        The most rows to draw; more are sampled.
    ax : matplotlib Axes, default=None
        Where to draw.
    **style
        Passed to ``LineCollection``.

    Returns
    -------
    LineCollection
        The rows.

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
    space = riva._new_space(X)
    space.check()
    n, objects = space.n, labels_along(X, 0)
    names, codes = classes(labels, n, objects)
    shown = uniform_sample(space.n, max_rows, np.random.default_rng(0))
    rows, codes = space.items(shown)[:, riva.order_], codes[shown]
    rows = rows.toarray() if sparse.issparse(rows) else rows

    ax, colours, x = axes(ax), palette(len(names) or 1), np.arange(rows.shape[1])
    faint = {"alpha": np.clip(25 / len(rows), 0.12, 0.8), "linewidths": 0.7}
    drawn = matplotlib("collections").LineCollection(
        [np.column_stack([x, row]) for row in rows], **{"colors": colours[codes], **faint, **style}
    )
    ax.add_collection(drawn)
    outline = [matplotlib("patheffects").withStroke(linewidth=5, foreground="white")]
    for group in filter(len, np.split(x, riva.breakpoints_)):
        if group[0] > 0:
            ax.axvline(group[0] - 0.5, color="0.3", linestyle="--", linewidth=1)
        for code in np.unique(codes):
            ends, mean = ((group[0] - 0.4, group[-1] + 0.4), rows[codes == code][:, group].mean())
            ax.plot(ends, [mean] * 2, color=colours[code], linewidth=3, path_effects=outline)
    ticks = x[:: -(-len(x) // _NAMED_COLUMNS)]
    columns = getattr(riva, "feature_names_in_", x)[riva.order_[ticks]]
    ax.set_xticks(ticks, [str(name) for name in columns], rotation=90, fontsize="x-small", **PLAIN)
    ax.autoscale_view()
    ax.set(xlim=(-0.5, len(x) - 0.5), xlabel="column, in RIVA's order", ylabel="value")
    if names:
        add_legend(ax, names)
    return drawn
