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
from .._runtime.types import Seed
from ._common import axes, matplotlib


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

    A perfect map lies on the diagonal. With ``metric_mds=False`` the line is instead
    the best monotone fit to the pairs drawn. The parameters are those of
    `fastmap.metrics.stress`, with ``ax`` and any keywords for ``scatter``.

    Returns
    -------
    PathCollection
        The pairs.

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
        _, _, D, d, known = some_lengths(given.space, given.Y, None, max_pairs, given.rng)
    if known is not None:
        D, d = D[known > 0], d[known > 0]
    ax = axes(ax)
    defaults = {"s": np.clip(4000 / max(len(D), 1), 2, 20), "alpha": 0.3 if len(D) > 1000 else 0.8}
    drawn = ax.scatter(D, d, **{**defaults, "linewidths": 0, **style})
    if metric_mds:
        longest = 1.03 * max(D.max(initial=0), d.max(initial=0)) or 1.0
        ax.plot([0, longest], [0, longest], color="0.2", linewidth=1)
        ax.set(xlim=(0, longest), ylim=(0, longest), aspect="equal")
    else:
        fit = fit_monotone(D, d, None)
        ax.plot(D[fit.order], fit.fitted, color="0.2", linewidth=1, drawstyle="steps-post")
    ax.set(xlabel="input distance", ylabel="distance on the map")
    return drawn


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
    estimator : any of the estimators that turn distances into coordinates
        The model to clone. Each is judged by `fastmap.metrics.stress`, so that
        curves can be compared.
    X : array-like, sparse matrix or sequence of objects
        What to fit.
    dimensions : iterable of int, default=(1, 2, 3, 4, 5, 6)
        The values of ``n_components``.
    max_pairs : int or None, default=1_000_000
        The most pairs on which to measure a map; the same for every point.
    ax : matplotlib Axes, default=None
        Where to draw.
    **style
        Passed to ``plot``.

    Returns
    -------
    Line2D
        The curve.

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
    matplotlib()  # Before the fits, which may be long.
    metric_mds, ks = getattr(estimator, "metric_mds", True), list(dimensions)
    stresses = [
        metrics.stress(
            X,
            clone(estimator).set_params(n_components=k).fit(X).embedding_,
            metric=estimator.metric,
            metric_params=estimator.metric_params,
            metric_mds=metric_mds,
            max_pairs=max_pairs,
            n_jobs=estimator.n_jobs,
            random_state=0,
        )
        for k in ks
    ]
    ax = axes(ax)
    (curve,) = ax.plot(ks, stresses, **{"marker": "o", "label": type(estimator).__name__, **style})
    ax.set(xlabel="dimensions", ylabel="stress", xticks=ks)
    ax.set_ylim(0, 1.05 * ax.dataLim.ymax or 1.0)
    return curve
