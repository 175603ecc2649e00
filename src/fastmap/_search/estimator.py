"""The SimilarityIndex estimator."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._base.saved import State, pack
from .._fastmap.estimator import FastMap
from .._riva.estimator import RIVA
from .._runtime.arguments import check_choice, check_count, check_real, check_switch, make_rng
from .._runtime.threads import using_threads
from .._runtime.types import Seed
from .._spaces.base import Space
from .._spaces.blocked import is_dask
from .._spaces.factory import fit_space, is_pairwise, make_spec, open_space
from .._spaces.registry import learns_from_rows, lookup
from .engine import Engine, join_objects
from .plans import plan_automatically, plan_by_embedding
from .queries import MODES, NeighbourQueries, sparse_graph


def _can_grow(index: "SimilarityIndex") -> bool:
    metric = index._spec["metric"] if hasattr(index, "_spec") else index.metric
    if is_pairwise(metric):
        raise AttributeError(
            "A table of distances or a graph cannot grow by rows alone. Fit the larger one."
        )
    return True


def _refuse_dask(X: Any) -> None:
    if is_dask(X):
        raise TypeError(
            "An index holds its objects in one process, so it cannot fit a Dask "
            "array. Pass X.compute() if that fits in memory."
        )


class SimilarityIndex(NeighbourQueries):
    """Exact neighbour search: rule objects out by a lower bound, then check the rest.

    Each kind of data has its own bound: a projection or RIVA's group means for
    dense rows, counts of bits or letters, envelopes under DTW, and the triangle inequality
    for costly true metrics. Where none holds or pays, blocks of objects are scanned. The
    methods follow scikit-learn's ``NearestNeighbors``, and ``transform`` its
    ``KNeighborsTransformer``.

    Parameters
    ----------
    metric : str, callable or object, default="euclidean"
        The distance between two objects.

        - For rows of numbers: "euclidean", "sqeuclidean", "manhattan", "chebyshev",
          "minkowski", "seuclidean", "mahalanobis", "cosine", "correlation", "braycurtis",
          "canberra", "jensenshannon", "aitchison", "haversine" or "nan_euclidean".
        - For bits: "jaccard", "tanimoto" (for counts too), "dice", "hamming",
          "rogerstanimoto", "russellrao", "sokalsneath", "yule" or "surrogate".
        - "gower" for a frame of numbers, categories and gaps.
        - "levenshtein" for strings, "dtw" for time series, and "shortest_path" for a graph.
        - "precomputed" if X holds the distances, as a square table or a condensed vector.
        - A function of two objects, or an object with a ``pairwise(A, B)`` method.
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
        Seeds the automatic bound. It affects the cost of a search, and not its result.

    Attributes
    ----------
    n_samples_fit_ : int
        The number of indexed objects.
    n_features_in_ : int
        The number of columns of X, if it is a table.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X has them.

    See Also
    --------
    RIVA : Group means that bound every Lp distance.
    FastMap : A projection that bounds Euclidean distance.
    sklearn.neighbors.NearestNeighbors : The same queries, on rows of numbers.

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

    def __getstate__(self) -> State:
        if "_engine" not in self.__dict__:
            return super().__getstate__()
        attributes = dict(self.__dict__)
        engine = attributes.pop("_engine")
        attributes["_objects"] = engine.all_objects()
        attributes["_plan"] = engine.plan_for_all()
        return pack(attributes)

    def __setstate__(self, state: State) -> None:
        super().__setstate__(state)
        if "_objects" not in self.__dict__:
            return
        objects = self.__dict__.pop("_objects")
        plan = self.__dict__.pop("_plan")
        with using_threads(self.n_jobs):
            space = open_space(objects, self._spec)
            if plan is None:  # An old format's plan was dropped.
                plan = plan_automatically(space, self.true_metric, np.random.default_rng(0))
            self._engine = Engine(objects, space, self._spec, plan)

    def _check_params(self) -> None:
        check_count("n_neighbors", self.n_neighbors)
        check_real("radius", self.radius, finite=False)
        check_choice("mode", self.mode, MODES)
        check_switch("true_metric", self.true_metric)
        is_auto = isinstance(self.embedding, str) and self.embedding == "auto"
        if not is_auto and not isinstance(self.embedding, FastMap | RIVA):
            raise ValueError(
                "embedding must be 'auto', a FastMap or a RIVA: no other gives a "
                f"lower bound. Got {self.embedding!r}."
            )

    def _build(self, objects: Any, rng: np.random.Generator) -> None:
        """Choose a plan for the objects, and make the engine."""
        space = open_space(objects, self._spec)
        if isinstance(self.embedding, str):
            plan = plan_automatically(space, self.true_metric, rng)
        else:
            embedding = clone(self.embedding).set_params(n_jobs=self.n_jobs)
            plan = plan_by_embedding(embedding, space, self._spec, self.true_metric)
        self._engine = Engine(objects, space, self._spec, plan)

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
            self._check_params()
            _refuse_dask(X)
            rng = make_rng(self.random_state)
            self._build(self._fit_space(X).as_input(), rng)
            self.n_samples_fit_ = self._n_features_out = self._engine.n_objects
        return self

    def _given_params(self) -> dict[str, Any]:
        """Return the metric's parameters, without those that it learnt from the objects."""
        from_user = self.metric_params or {}
        learnt = [
            name for name in lookup(self._spec["metric"]).learnt if from_user.get(name) is None
        ]
        return {name: value for name, value in self._spec["params"].items() if name not in learnt}

    def _refit(self, objects: Any) -> None:
        """Index the objects afresh, learning again whatever the metric learns from them."""
        spec = make_spec(self._spec["metric"], self._given_params())
        fit_space(objects, spec)
        spec["columns"] = self._spec["columns"]  # The stored objects have lost their labels.
        self._spec = spec
        self._build(objects, make_rng(self.random_state))

    def _grow(self, X: Any) -> None:
        batch = self._new_space(X)
        batch.check()
        is_learnt = learns_from_rows(self._spec["metric"], self.metric_params)
        metric_may_change = is_learnt or self._spec.get("all_equal")
        if metric_may_change or self._engine.needs_new_plan(batch.n):
            self._refit(join_objects(self._engine.all_objects(), batch.as_input()))
        else:
            self._engine = self._engine.with_more(batch.as_input())

    @available_if(_can_grow)
    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add a copy of more objects, numbered after those already indexed.

        The answers are then those of an index fitted to all of them. A batch that is
        refused leaves the index as it was. A precomputed table or a graph cannot grow.

        Parameters
        ----------
        X : array-like, sparse matrix or sequence of objects
            The objects.
        y : None
            Ignored.

        Returns
        -------
        self
            The grown index.
        """
        if "_engine" not in self.__dict__:
            return self.fit(X)
        with self._fitting(self.n_jobs, afresh=False):
            _refuse_dask(X)
            self._grow(X)
            self.n_samples_fit_ = self._n_features_out = self._engine.n_objects
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Index a copy of X, and return ``transform`` of the same objects.

        Parameters
        ----------
        X : array-like, sparse matrix or sequence of objects
            The objects, or their distances if ``metric="precomputed"``.
        y : None
            Ignored.

        Returns
        -------
        sparse matrix of shape (n_objects, n_objects)
            The neighbour graph, in CSR format.
        """
        if isinstance(X, Iterator):  # It is read twice.
            X = list(X)
        return self.fit(X).transform(X)

    def _place(self, space: Space) -> Any:
        k = self.n_neighbors + 1 if self.mode == "distance" else self.n_neighbors
        return self._as_graph(self._nearest(space, k), self.mode)

    def transform(self, X: Any) -> Any:
        """Return the neighbour graph that estimators with ``metric="precomputed"`` take.

        In ``"distance"`` mode each row holds ``n_neighbors + 1`` entries, since an
        indexed object is its own neighbour.

        Parameters
        ----------
        X : array-like, sparse matrix or sequence of objects
            The queries. If ``metric="precomputed"``, their distances to the indexed objects.

        Returns
        -------
        sparse matrix of shape (n_queries, n_samples_fit_)
            The graph, in CSR format; a lazy Dask array if X is one.
        """
        check_is_fitted(self)
        if is_dask(X):
            return self._lazily("_place", X, sparse_graph((0, self.n_samples_fit_)))
        return self._apply("_place", X)
