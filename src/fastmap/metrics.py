"""How well a layout keeps distances.

Throughout, D is a pair's input distance and d its Euclidean distance in the
layout. Each measure is zero for a perfect layout and does not depend on units.
"""

from typing import Any

from ._losses.comparison import metric_measure, nonmetric_shares, nonmetric_stress, read_comparison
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

    A stress of 0.1 means that distances are off by about a tenth of their typical size.

    Parameters
    ----------
    X : array-like, sparse matrix or sequence of objects
        The objects, or their distances if ``metric="precomputed"``. There, pairs
        that are NaN, or that a sparse table does not store, are left out.
    Y : array-like of shape (n_objects, n_components)
        The layout.
    metric : str, callable or object, default="euclidean"
        The distance between objects: a name such as "euclidean", "cosine",
        "braycurtis", "levenshtein", "shortest_path" or "precomputed", or your own
        function. `fastmap.StressMDS` lists all the names.
    metric_params : dict, default=None
        Keyword arguments for the metric.
    weights : array-like or sparse matrix, default=None
        A factor for each pair in both sums, as a square matrix or a condensed vector.
        In a sparse matrix, a pair that is not stored has weight zero.
    metric_mds : bool, default=True
        False gives Kruskal's non-metric stress, sqrt(Σ (d̂ - d)² / Σ d²), where d̂ is
        the closest fit to d in the order of D. That holds its pairs in memory.
    max_pairs : int, default=None
        Estimate from at most this many pairs. None uses all, which a Dask array
        does not allow. Of a graph, the pairs come from 64 sources, or from one for
        every ``n_objects`` pairs if that is more.
    n_jobs : int or None, default=-1
        The number of threads; -1 is all cores.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sample of pairs.

    Returns
    -------
    float
        The stress; infinite if every D is zero and some d is not.

    See Also
    --------
    point_stress : Each object's share of the stress.
    sammon_stress : A measure that favours near pairs.
    sstress : A measure that favours far pairs.

    Examples
    --------
    >>> from fastmap.metrics import stress
    >>> stress([[0, 0], [3, 4]], [[0], [4]])
    0.2
    """
    check_switch("metric_mds", metric_mds)
    with using_threads(n_jobs):
        given = read_comparison(
            X, Y, metric, metric_params, weights, max_pairs, random_state, order_only=not metric_mds
        )
        if not metric_mds:
            return nonmetric_stress(given)
        return metric_measure(given, Stress()).value()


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

    Near pairs count for more than in `stress`. Pairs with D = 0 are left out.

    Parameters
    ----------
    X : array-like, sparse matrix or sequence of objects
        The objects, or their distances if ``metric="precomputed"``. There, pairs
        that are NaN, or that a sparse table does not store, are left out.
    Y : array-like of shape (n_objects, n_components)
        The layout.
    metric : str, callable or object, default="euclidean"
        The distance between objects: a name such as "euclidean", "cosine",
        "braycurtis", "levenshtein", "shortest_path" or "precomputed", or your own
        function. `fastmap.StressMDS` lists all the names.
    metric_params : dict, default=None
        Keyword arguments for the metric.
    weights : array-like or sparse matrix, default=None
        A factor for each pair in both sums, as a square matrix or a condensed vector.
        In a sparse matrix, a pair that is not stored has weight zero.
    max_pairs : int, default=None
        Estimate from at most this many pairs. None uses all, which a Dask array
        does not allow.
    n_jobs : int or None, default=-1
        The number of threads; -1 is all cores.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sample of pairs.

    Returns
    -------
    float
        Sammon's error.

    See Also
    --------
    stress : The usual measure, in which every pair counts alike.
    fastmap.SammonNLM : The estimator that minimises this measure.

    Examples
    --------
    >>> from fastmap.metrics import sammon_stress
    >>> round(sammon_stress([[0, 0], [3, 4]], [[0], [4]]), 4)
    0.04
    """
    with using_threads(n_jobs):
        given = read_comparison(X, Y, metric, metric_params, weights, max_pairs, random_state)
        return metric_measure(given, Sammon()).value()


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

    Every pair's error counts relative to its distance. Pairs with D = 0 are left out.

    Parameters
    ----------
    X : array-like, sparse matrix or sequence of objects
        The objects, or their distances if ``metric="precomputed"``. There, pairs
        that are NaN, or that a sparse table does not store, are left out.
    Y : array-like of shape (n_objects, n_components)
        The layout.
    metric : str, callable or object, default="euclidean"
        The distance between objects: a name such as "euclidean", "cosine",
        "braycurtis", "levenshtein", "shortest_path" or "precomputed", or your own
        function. `fastmap.StressMDS` lists all the names.
    metric_params : dict, default=None
        Keyword arguments for the metric.
    weights : array-like or sparse matrix, default=None
        A factor for each pair in both sums, as a square matrix or a condensed vector.
        In a sparse matrix, a pair that is not stored has weight zero.
    max_pairs : int, default=None
        Estimate from at most this many pairs. None uses all, which a Dask array
        does not allow.
    n_jobs : int or None, default=-1
        The number of threads; -1 is all cores.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sample of pairs.

    Returns
    -------
    float
        The mean squared relative error.

    See Also
    --------
    stress : The usual measure, in which every pair counts alike.
    fastmap.StressMDS : Minimises this measure with ``loss="kamada_kawai"``.

    Examples
    --------
    >>> from fastmap.metrics import kamada_kawai_stress
    >>> round(kamada_kawai_stress([[0], [1], [2]], [[0], [1], [3]]), 4)
    0.4167
    """
    with using_threads(n_jobs):
        given = read_comparison(X, Y, metric, metric_params, weights, max_pairs, random_state)
        return metric_measure(given, KamadaKawai()).value()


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

    It compares squared distances, so far pairs count for more than in `stress`.

    Parameters
    ----------
    X : array-like, sparse matrix or sequence of objects
        The objects, or their distances if ``metric="precomputed"``. There, pairs
        that are NaN, or that a sparse table does not store, are left out.
    Y : array-like of shape (n_objects, n_components)
        The layout.
    metric : str, callable or object, default="euclidean"
        The distance between objects: a name such as "euclidean", "cosine",
        "braycurtis", "levenshtein", "shortest_path" or "precomputed", or your own
        function. `fastmap.StressMDS` lists all the names.
    metric_params : dict, default=None
        Keyword arguments for the metric.
    weights : array-like or sparse matrix, default=None
        A factor for each pair in both sums, as a square matrix or a condensed vector.
        In a sparse matrix, a pair that is not stored has weight zero.
    max_pairs : int, default=None
        Estimate from at most this many pairs. None uses all, which a Dask array
        does not allow.
    n_jobs : int or None, default=-1
        The number of threads; -1 is all cores.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sample of pairs.

    Returns
    -------
    float
        The SStress.

    See Also
    --------
    stress : The usual measure, in which every pair counts alike.
    fastmap.StressMDS : Minimises this measure with ``loss="sstress"``.

    Examples
    --------
    >>> from fastmap.metrics import sstress
    >>> round(sstress([[0, 0], [3, 4]], [[0], [4]]), 4)
    0.1296
    """
    with using_threads(n_jobs):
        given = read_comparison(X, Y, metric, metric_params, weights, max_pairs, random_state)
        return metric_measure(given, SStress()).value()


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

    The objects with the largest shares are those that the map shows worst.

    Parameters
    ----------
    X : array-like, sparse matrix or sequence of objects
        The objects, or their distances if ``metric="precomputed"``. There, pairs
        that are NaN, or that a sparse table does not store, are left out.
    Y : array-like of shape (n_objects, n_components)
        The layout.
    metric : str, callable or object, default="euclidean"
        The distance between objects: a name such as "euclidean", "cosine",
        "braycurtis", "levenshtein", "shortest_path" or "precomputed", or your own
        function. `fastmap.StressMDS` lists all the names.
    metric_params : dict, default=None
        Keyword arguments for the metric.
    weights : array-like or sparse matrix, default=None
        A factor for each pair in both sums, as a square matrix or a condensed vector.
        In a sparse matrix, a pair that is not stored has weight zero.
    metric_mds : bool, default=True
        False gives shares of Kruskal's non-metric stress. Their square roots are
        what vegan calls ``goodness``.
    max_pairs : int, default=None
        Estimate from at most this many pairs, which must be at least the number
        of objects. None uses all. Either way, X must be in memory.
    n_jobs : int or None, default=-1
        The number of threads; -1 is all cores.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sample of pairs.

    Returns
    -------
    ndarray of shape (n_objects,)
        The shares, which add up to ``stress(X, Y) ** 2``.

    See Also
    --------
    stress : The measure of the whole map.

    Examples
    --------
    >>> from fastmap.metrics import point_stress
    >>> point_stress([[0], [1], [2]], [[0], [1], [3]]).round(3)
    array([0.083, 0.083, 0.167])
    """
    check_switch("metric_mds", metric_mds)
    with using_threads(n_jobs):
        given = read_comparison(
            X, Y, metric, metric_params, weights, max_pairs, random_state, order_only=not metric_mds
        )
        if not metric_mds:
            return nonmetric_shares(given)
        return metric_measure(given, Stress(), by_object=True).shares()
