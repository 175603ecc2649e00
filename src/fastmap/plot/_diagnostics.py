"""Pictures of how well a map keeps distances."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.base import clone

from .. import metrics
from .._base.embedder import Embedder
from .._losses.comparison import read_comparison
from .._losses.ranking import fit_monotone
from .._losses.samples import some_lengths
from .._runtime.arguments import check_count, check_switch
from .._runtime.threads import using_threads
from .._runtime.types import Array, Seed
from ._matplotlib import get_axes, matplotlib
from ._metadata import Objects
from ._style import read_scatter_style, scatter

_HEADROOM = 1.04
"""How far an axis reaches beyond its largest value, so that the marker there is whole."""
_MANY_PAIRS = 1000
"""From here on the markers overlap, and fainter ones show where most of them are."""


def shepard(
    X: Any,
    Y: Any,
    *,
    metric: Any = "euclidean",
    metric_params: dict[str, Any] | None = None,
    metric_mds: bool = True,
    max_pairs: int = 20_000,
    random_state: Seed = 0,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw each pair's distance on the map against its input distance.

    The pairs of a perfect map lie on the line.

    Parameters
    ----------
    X : array-like, sparse matrix or sequence of objects
        The objects, or their distances if ``metric="precomputed"``.
    Y : array-like of shape (n_objects, n_components)
        Their map.
    metric : str, callable or object, default="euclidean"
        The distance between objects: a name such as "euclidean", "cosine",
        "braycurtis", "levenshtein", "shortest_path" or "precomputed", or your own
        function. `fastmap.StressMDS` lists all the names.
    metric_params : dict, default=None
        Keyword arguments for the metric.
    metric_mds : bool, default=True
        If True, the line is the diagonal. If False, it is the best monotone fit to the
        pairs drawn, by which a non-metric map is judged.
    max_pairs : int, default=20_000
        The most pairs to draw; more are sampled.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the sample of pairs.
    ax : matplotlib Axes, default=None
        Where to draw; by default on a new figure.
    **style : dict
        Keywords of Matplotlib's ``scatter``.

    Returns
    -------
    PathCollection
        The pairs.

    See Also
    --------
    fastmap.metrics.stress : The scatter round the line, as one number.
    stress_by_dimension : Whether another axis would help.

    Examples
    --------
    >>> from fastmap import plot
    >>> plot.shepard([[0, 0], [3, 4]], [[0], [4]]).get_offsets().tolist()
    [[5.0, 4.0]]
    """
    check_count("max_pairs", max_pairs)
    check_switch("metric_mds", metric_mds)
    with using_threads(-1):
        given = read_comparison(X, Y, metric, metric_params, None, max_pairs, random_state)
        if given.space.n < 2:
            raise ValueError("A Shepard diagram needs at least two objects.")
        pairs = some_lengths(given.space, given.Y, None, max_pairs, given.rng)
    known = slice(None) if pairs.W is None else pairs.W > 0
    D = pairs.D[known]
    d = pairs.d[known]
    style = read_scatter_style(style, Objects(len(D), labels=None))
    style.setdefault("alpha", 0.45 if len(D) > _MANY_PAIRS else 0.8)

    ax = get_axes(ax)
    drawn = scatter(ax, np.column_stack([D, d]), style)
    line_style = {"color": matplotlib().rcParams["text.color"], "linewidth": 1}
    if metric_mds:
        limit = _axis_limit(np.append(D, d))
        ax.plot([0, limit], [0, limit], **line_style)
        ax.set(xlim=(0, limit), ylim=(0, limit), aspect="equal")
    else:
        fit = fit_monotone(D, d, None)
        ax.plot(D[fit.order], fit.fitted, drawstyle="steps-post", **line_style)
    ax.set(xlabel="input distance", ylabel="distance on the map")
    return drawn


def _axis_limit(values: Array) -> float:
    """Return the end of an axis that starts at zero and holds the values."""
    largest = values.max(initial=0)
    return _HEADROOM * largest if largest > 0 else 1.0


def stress_by_dimension(
    estimator: Any,
    X: Any,
    dimensions: Iterable[int] = (1, 2, 3, 4, 5, 6),
    *,
    max_pairs: int | None = 1_000_000,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Fit a clone of an estimator for each ``n_components``, and draw its stress.

    Where the curve flattens, more dimensions add little.

    Parameters
    ----------
    estimator : estimator
        The model to clone: any of those that turn distances into coordinates. Each is
        judged by `fastmap.metrics.stress`, so that curves can be compared.
    X : array-like, sparse matrix or sequence of objects
        What to fit.
    dimensions : iterable of int, default=(1, 2, 3, 4, 5, 6)
        The values of ``n_components``.
    max_pairs : int or None, default=1_000_000
        The most pairs on which to measure a map; the same for every point.
    ax : matplotlib Axes, default=None
        Where to draw; by default on a new figure.
    **style : dict
        Keywords of Matplotlib's ``plot``.

    Returns
    -------
    Line2D
        The curve.

    See Also
    --------
    shepard : Which distances one map keeps.

    Examples
    --------
    >>> from fastmap import FastMap, datasets, plot
    >>> X, _ = datasets.make_spiral()
    >>> curve = plot.stress_by_dimension(FastMap(), X, [1, 2, 3])
    >>> round(float(curve.get_ydata()[-1]), 6)
    0.0
    """
    if not isinstance(estimator, Embedder):
        raise TypeError(
            f"estimator must be one of fastmap's distance-based ones, got {estimator!r}."
        )
    # A wrong keyword, or a missing Matplotlib, shows before the fits, which may be long.
    line = matplotlib("lines").Line2D
    style = matplotlib("cbook").normalize_kwargs(style, line)
    for keyword in style:
        if not hasattr(line, f"set_{keyword}") and keyword not in ("scalex", "scaley"):
            raise TypeError(f"{keyword} is not a keyword that can be passed on to plot.")
    dimensions = list(dimensions)
    stresses = [_stress_in(k, estimator, X, max_pairs) for k in dimensions]

    ax = get_axes(ax)
    style = {"marker": "o", "label": type(estimator).__name__, **style}
    (curve,) = ax.plot(dimensions, stresses, **style)
    ax.set(xlabel="dimensions", ylabel="stress")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set_ylim(0, _axis_limit(ax.dataLim.intervaly))  # Other curves on these axes count too.
    return curve


def _stress_in(n_components: int, estimator: Any, X: Any, max_pairs: int | None) -> float:
    model = clone(estimator).set_params(n_components=n_components).fit(X)
    return metrics.stress(
        X,
        model.embedding_,
        metric=model.metric,
        metric_params=model.metric_params,
        metric_mds=getattr(model, "metric_mds", True),
        max_pairs=max_pairs,
        n_jobs=model.n_jobs,
        random_state=0,
    )
