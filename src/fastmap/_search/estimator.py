"""The SimilarityIndex estimator."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._base.model import SpaceModel
from .._fastmap.estimator import FastMap
from .._riva.estimator import RIVA
from .._runtime.arguments import check_choice, check_count, check_real, check_switch, generator
from .._runtime.memory import check_fits
from .._runtime.threads import using_threads
from .._runtime.types import Array, Seed
from .._spaces.base import Space
from .._spaces.blocked import is_dask
from .._spaces.factory import open_space
from . import engine
from .results import Matches

_MODES = ("connectivity", "distance")


def _returned(*parts: tuple[bool, Any]) -> Any:
    wanted = tuple(value for asked, value in parts if asked)
    return wanted if len(wanted) > 1 else wanted[0]


def _by_query(values: Array, starts: Array) -> Array:
    out = np.empty(len(starts) - 1, object)
    for q in range(len(out)):
        out[q] = values[starts[q] : starts[q + 1]]
    return out


class SimilarityIndex(SpaceModel):
    """Exact neighbour search: rule objects out by a lower bound, then check the rest.

    The bound is FastMap's projection for Euclidean and cosine distance, RIVA's group
    means for other Lp distances, and the triangle inequality for other true metrics.
    Where none holds, every object is checked. The methods follow scikit-learn's
    ``NearestNeighbors``, and ``transform`` its ``KNeighborsTransformer``.

    Parameters
    ----------
    metric : str, callable or object, default="euclidean"
        A name, ``"precomputed"``, a function of two objects, or an object with a
        ``pairwise(A, B)`` method.
    metric_params : dict, default=None
        Keyword arguments for the metric.
    embedding : "auto", FastMap or RIVA, default="auto"
        The source of the bound. Your own is cloned and fitted to the indexed objects,
        under this index's metric.
    true_metric : bool, default=False
        Declares that the metric is symmetric and obeys the triangle inequality, which
        the index knows only of names. If it does not, the search is approximate.
    n_neighbors : int, default=5
        The default for ``kneighbors``.
    radius : float, default=1.0
        The default for ``radius_neighbors`` and ``query_pairs``.
    mode : {"distance", "connectivity"}, default="distance"
        What ``transform`` puts in its graph.
    n_jobs : int or None, default=-1
        The number of threads; -1 is all cores. It does not change the result.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the automatic bound, and so the cost of a search.

    Attributes
    ----------
    n_samples_fit_ : int
        The number of indexed objects.
    n_features_in_ : int
        The number of columns of X, if it is a table.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X has them.

    Examples
    --------
    >>> from fastmap import SimilarityIndex
    >>> index = SimilarityIndex(metric="levenshtein").fit(["cat", "cart", "dog"])
    >>> index.kneighbors(["cast"], 2)
    (array([[1., 1.]]), array([[0, 1]]))
    >>> index.query_pairs(1)
    array([[0, 1]])
    """

    def __init__(
        self,
        *,
        metric: Any = "euclidean",
        metric_params: dict[str, Any] | None = None,
        embedding: Any = "auto",
        true_metric: bool = False,
        n_neighbors: int = 5,
        radius: float = 1.0,
        mode: str = "distance",
        n_jobs: int | None = -1,
        random_state: Seed = None,
    ) -> None:
        self.metric = metric
        self.metric_params = metric_params
        self.embedding = embedding
        self.true_metric = true_metric
        self.n_neighbors = n_neighbors
        self.radius = radius
        self.mode = mode
        self.n_jobs = n_jobs
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64"]
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state.pop("_engine", None)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_plan" in state:
            with using_threads(self.n_jobs):
                self._engine = engine.Engine(open_space(self._objects, self._spec), self._plan)

    def _plan_with_own(self, space: Space) -> engine.Plan:
        norm, own = (engine.norm_of(space), clone(self.embedding).set_params(n_jobs=self.n_jobs))
        dense = space.has_points
        X = space.points(slice(None)) if dense else self._objects
        if isinstance(own, RIVA):
            if norm is None or (norm.unit_rows and not dense):
                raise ValueError(
                    f"RIVA bounds Lp distances of p >= 1, and cosine on dense rows, but not "
                    f"metric={self.metric!r} here. Use embedding='auto'."
                )
            return engine.plan_groups(space, own.fit(X).groups_)
        if dense and norm is not None and norm.p == 2:
            own.set_params(metric="euclidean", metric_params=None)
            return engine.plan_directions(own.fit(X)._axes)
        if space.table is not None or not (self.true_metric or space.true_metric or norm):
            return {"kind": "scan"}
        # Its embedded distance is no bound here, but the distances to its pivots are.
        own.set_params(metric=self.metric, metric_params=self._spec["params"])
        pivots = np.unique(own.fit(X).pivot_indices_)
        return engine.plan_pivots(space, pivots[pivots >= 0])

    def fit(self, X: Any, y: Any = None) -> Self:
        """Index a copy of X.

        Parameters
        ----------
        X : array-like, sparse matrix or sequence of objects
            The objects, or their distances if ``metric="precomputed"``.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted index.
        """
        with self._fitting(self.n_jobs):
            check_count("n_neighbors", self.n_neighbors)
            check_real("radius", self.radius, finite=False)
            check_choice("mode", self.mode, _MODES)
            check_switch("true_metric", self.true_metric)
            own = isinstance(self.embedding, FastMap | RIVA)
            if not own and not (isinstance(self.embedding, str) and self.embedding == "auto"):
                raise ValueError(
                    "embedding must be 'auto', a FastMap or a RIVA: no other gives a "
                    f"lower bound. Got {self.embedding!r}."
                )
            if is_dask(X):
                raise TypeError(
                    "An index holds its objects in one process, so it cannot fit a Dask "
                    "array. Pass X.compute() if that fits in memory."
                )
            rng = generator(self.random_state)
            self._objects = self._fit_space(X).as_input()
            space = open_space(self._objects, self._spec)
            self._plan: engine.Plan = (
                self._plan_with_own(space)
                if own
                else engine.plan_automatically(space, self.true_metric, rng)
            )
            self._engine = engine.Engine(space, self._plan)
            self.n_samples_fit_ = self._n_features_out = space.n
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit, and return ``transform`` of the same objects."""
        X = list(X) if isinstance(X, Iterator) else X
        return self.fit(X).transform(X)

    def _queries(self, X: Any) -> Space | None:
        check_is_fitted(self)
        if is_dask(X):
            raise TypeError("Only transform takes a Dask array. Pass its blocks one by one.")
        return None if X is None else self._new_space(X)

    def _search(self, queries: Space | None, k: int, radius: float, counted: bool) -> Matches:
        """Search for new objects or, given None, for each indexed one among the others."""
        if queries is None:
            found = self._engine.search(self._engine.space, k and k + 1, radius, counted)
            found = found.where(found.queries != found.objects)
            return found.nearest(k) if k else found
        queries.check()
        return self._engine.search(self._engine.alike(queries), k, radius, counted)

    def _nearest(self, queries: Space | None, k: int | None, counted: bool = False) -> Matches:
        k = self.n_neighbors if k is None else k
        check_count("n_neighbors", k)
        if k > self.n_samples_fit_ - (queries is None):
            raise ValueError(
                f"Expected n_neighbors {'<' if queries is None else '<='} n_samples_fit, but "
                f"n_neighbors = {k} and n_samples_fit = {self.n_samples_fit_}. Ask for fewer."
            )
        n = self.n_samples_fit_ if queries is None else queries.n
        check_fits(64 * n * int(k), f"Finding {k:,} neighbours of {n:,} objects", "Ask for fewer.")
        return self._search(queries, int(k), np.inf, counted)

    def _radius(self, radius: float | None) -> float:
        radius = self.radius if radius is None else radius
        check_real("radius", radius, finite=False)
        return float(radius)

    def _graph(self, found: Matches, mode: str) -> Any:
        check_choice("mode", mode, _MODES)
        values = found.distances if mode == "distance" else np.ones(len(found.objects))
        shape = len(found.cost), self.n_samples_fit_
        return sparse.csr_matrix((values, found.objects, found.starts()), shape)

    def kneighbors(
        self,
        X: Any = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
        *,
        return_cost: bool = False,
    ) -> Any:
        """Find each query's nearest objects, nearest first.

        Parameters
        ----------
        X : array-like, sparse matrix, sequence of objects or None, default=None
            The queries. None asks for each indexed object's neighbours among the others.
        n_neighbors : int, default=None
            How many; None is the constructor's number.
        return_distance : bool, default=True
            Whether to return the distances.
        return_cost : bool, default=False
            Whether to return how many true distances each query took.

        Returns
        -------
        distances : ndarray of shape (n_queries, n_neighbors)
            If ``return_distance``.
        indices : ndarray of shape (n_queries, n_neighbors)
            The neighbours' rows.
        cost : ndarray of shape (n_queries,)
            If ``return_cost``.
        """
        with using_threads(self.n_jobs):
            found = self._nearest(self._queries(X), n_neighbors, return_cost)
        return _returned(
            (return_distance, found.distances.reshape(len(found.cost), -1)),
            (True, found.objects.reshape(len(found.cost), -1)),
            (return_cost, found.cost),
        )

    def radius_neighbors(
        self,
        X: Any = None,
        radius: float | None = None,
        return_distance: bool = True,
        sort_results: bool = False,
        *,
        return_cost: bool = False,
    ) -> Any:
        """Find the objects within a radius of each query, those exactly on it included.

        The arguments and results are as for ``kneighbors``, but distances and indices
        are object arrays with one array for each query. They always come nearest
        first, whatever ``sort_results`` is.
        """
        with using_threads(self.n_jobs):
            found = self._search(self._queries(X), 0, self._radius(radius), return_cost)
        return _returned(
            (return_distance, _by_query(found.distances, found.starts())),
            (True, _by_query(found.objects, found.starts())),
            (return_cost, found.cost),
        )

    def query_pairs(
        self,
        radius: float | None = None,
        return_distance: bool = False,
        *,
        return_cost: bool = False,
    ) -> Any:
        """Find all pairs of indexed objects within a radius of each other.

        Parameters
        ----------
        radius : float, default=None
            The largest distance; None is the constructor's.
        return_distance : bool, default=False
            Whether to return the distances.
        return_cost : bool, default=False
            Whether to return how many true distances each object took.

        Returns
        -------
        distances : ndarray of shape (n_pairs,)
            If ``return_distance``.
        pairs : ndarray of shape (n_pairs, 2)
            Rows (i, j) with i < j, in order.
        cost : ndarray of shape (n_samples_fit_,)
            If ``return_cost``.
        """
        check_is_fitted(self)
        with using_threads(self.n_jobs):
            found = self._engine.pairs(self._radius(radius), return_cost)
        found = found.where(np.lexsort((found.objects, found.queries)))
        pairs = np.column_stack([found.queries, found.objects])
        return _returned(
            (return_distance, found.distances), (True, pairs), (return_cost, found.cost)
        )

    def kneighbors_graph(
        self, X: Any = None, n_neighbors: int | None = None, mode: str = "connectivity"
    ) -> Any:
        """Return ``kneighbors`` as a CSR matrix of ones, or of distances."""
        with using_threads(self.n_jobs):
            return self._graph(self._nearest(self._queries(X), n_neighbors), mode)

    def radius_neighbors_graph(
        self,
        X: Any = None,
        radius: float | None = None,
        mode: str = "connectivity",
        sort_results: bool = False,
    ) -> Any:
        """Return ``radius_neighbors`` as a CSR matrix of ones, or of distances."""
        with using_threads(self.n_jobs):
            found = self._search(self._queries(X), 0, self._radius(radius), False)
        return self._graph(found, mode)

    def _place(self, space: Space) -> Any:
        k = self.n_neighbors + (self.mode == "distance")
        return self._graph(self._nearest(space, k), self.mode)

    def transform(self, X: Any) -> Any:
        """Return the neighbour graph that estimators with ``metric="precomputed"`` take.

        In ``"distance"`` mode each row holds ``n_neighbors + 1`` entries, since an
        indexed object is its own neighbour. A Dask array gives a lazy one.
        """
        check_is_fitted(self)
        if is_dask(X):
            return self._lazily("_place", X, sparse.csr_matrix((0, self.n_samples_fit_)))
        return self._apply("_place", X)
