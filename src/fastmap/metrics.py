"""How well a layout keeps distances.

Throughout, D is a pair's input distance and d its Euclidean distance in the
layout. Each measure is zero for a perfect layout and does not depend on units.
"""

from typing import Any

from ._losses.comparison import measure, measure_order, read_comparison, share_order
from ._losses.kamada_kawai import KamadaKawai
from ._losses.sammon import Sammon
from ._losses.sstress import SStress
from ._losses.stress import Stress
from ._runtime.arguments import check_switch
from ._runtime.threads import using_threads
from ._runtime.types import Array, Seed

__all__ = ["kamada_kawai_stress", "point_stress", "sammon_stress", "sstress", "stress"]


def stress(
    X: Any,
    Y: Any,
    *,
    metric: Any = "euclidean",
    metric_params: dict[str, Any] | None = None,
    weights: Any = None,
    metric_mds: bool = True,
    max_pairs: int | None = None,
    n_jobs: int | None = -1,
    random_state: Seed = None,
) -> float:
    """Return the stress, sqrt(Σ (D - d)² / Σ D²).

    Parameters
    ----------
    X : array-like, sparse matrix or sequence of objects
        The objects, or their distances if ``metric="precomputed"``; there, pairs
        that are NaN are left out. A Dask array needs ``max_pairs``.
    Y : array-like of shape (n_objects, n_components)
        The layout.
    metric : str, callable or object, default="euclidean"
        The distance between objects, as for the estimators.
    metric_params : dict, default=None
        Keyword arguments for the metric.
    weights : array-like, default=None
        A factor for each pair in both sums, square or condensed.
    metric_mds : bool, default=True
        False gives Kruskal's non-metric stress, sqrt(Σ (d̂ - d)² / Σ d²), where d̂ is
        the closest fit to d in the order of D. That holds its pairs in memory.
    max_pairs : int, default=None
        Estimate from at most this many pairs. None uses all. Of a graph, the pairs
        come from 64 sources, or from one for every ``n_objects`` pairs if that is more.
    n_jobs : int or None, default=-1
        The number of threads; -1 is all cores.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sample of pairs.

    Returns
    -------
    float
        The stress; infinite if every D is zero and some d is not.

    Examples
    --------
    >>> from fastmap.metrics import stress
    >>> stress([[0, 0], [3, 4]], [[0], [4]])
    0.2
    """
    check_switch("metric_mds", metric_mds)
    with using_threads(n_jobs):
        given = read_comparison(X, Y, metric, metric_params, weights, max_pairs, random_state)
        return measure(given, Stress()).value() if metric_mds else measure_order(given)


def sammon_stress(
    X: Any,
    Y: Any,
    *,
    metric: Any = "euclidean",
    metric_params: dict[str, Any] | None = None,
    weights: Any = None,
    max_pairs: int | None = None,
    n_jobs: int | None = -1,
    random_state: Seed = None,
) -> float:
    """Return Sammon's error, Σ ((D - d)² / D) / Σ D.

    Pairs with D = 0 are left out. The parameters are those of `stress`.

    Examples
    --------
    >>> from fastmap.metrics import sammon_stress
    >>> round(sammon_stress([[0, 0], [3, 4]], [[0], [4]]), 4)
    0.04
    """
    with using_threads(n_jobs):
        given = read_comparison(X, Y, metric, metric_params, weights, max_pairs, random_state)
        return measure(given, Sammon()).value()


def kamada_kawai_stress(
    X: Any,
    Y: Any,
    *,
    metric: Any = "euclidean",
    metric_params: dict[str, Any] | None = None,
    weights: Any = None,
    max_pairs: int | None = None,
    n_jobs: int | None = -1,
    random_state: Seed = None,
) -> float:
    """Return the mean of ((D - d) / D)², the usual measure of a graph's drawing.

    Pairs with D = 0 are left out. The parameters are those of `stress`.

    Examples
    --------
    >>> from fastmap.metrics import kamada_kawai_stress
    >>> round(kamada_kawai_stress([[0], [1], [2]], [[0], [1], [3]]), 4)
    0.4167
    """
    with using_threads(n_jobs):
        given = read_comparison(X, Y, metric, metric_params, weights, max_pairs, random_state)
        return measure(given, KamadaKawai()).value()


def sstress(
    X: Any,
    Y: Any,
    *,
    metric: Any = "euclidean",
    metric_params: dict[str, Any] | None = None,
    weights: Any = None,
    max_pairs: int | None = None,
    n_jobs: int | None = -1,
    random_state: Seed = None,
) -> float:
    """Return Naud's SStress, Σ (D² - d²)² / Σ D⁴.

    The parameters are those of `stress`.

    Examples
    --------
    >>> from fastmap.metrics import sstress
    >>> round(sstress([[0, 0], [3, 4]], [[0], [4]]), 4)
    0.1296
    """
    with using_threads(n_jobs):
        given = read_comparison(X, Y, metric, metric_params, weights, max_pairs, random_state)
        return measure(given, SStress()).value()


def point_stress(
    X: Any,
    Y: Any,
    *,
    metric: Any = "euclidean",
    metric_params: dict[str, Any] | None = None,
    weights: Any = None,
    metric_mds: bool = True,
    max_pairs: int | None = None,
    n_jobs: int | None = -1,
    random_state: Seed = None,
) -> Array:
    """Return each object's share of the squared stress: ½ Σⱼ (Dᵢⱼ - dᵢⱼ)² / Σ D².

    The shares add up to ``stress(X, Y) ** 2``. The parameters are those of `stress`,
    but ``max_pairs`` must be at least the number of objects, and X in memory.
    With ``metric_mds=False`` they are shares of Kruskal's stress, and their square
    roots are what vegan calls ``goodness``.

    Examples
    --------
    >>> from fastmap.metrics import point_stress
    >>> point_stress([[0], [1], [2]], [[0], [1], [3]]).round(3)
    array([0.083, 0.083, 0.167])
    """
    check_switch("metric_mds", metric_mds)
    with using_threads(n_jobs):
        given = read_comparison(X, Y, metric, metric_params, weights, max_pairs, random_state)
        return measure(given, Stress(), True).shares() if metric_mds else share_order(given)
