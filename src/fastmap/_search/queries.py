"""The questions that an index answers, as scikit-learn's ``NearestNeighbors`` puts them."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .._base.model import SpaceModel
from .._runtime.arguments import check_choice, check_count, check_real
from .._runtime.memory import check_fits
from .._runtime.threads import using_threads
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.blocked import is_dask
from .engine import Engine
from .results import Matches


def _by_query(values: Array, starts: Array) -> Array:
    out = np.empty(len(starts) - 1, object)
    for q in range(len(out)):
        out[q] = values[starts[q] : starts[q + 1]]
    return out


def _returned(*parts: tuple[bool, Any]) -> Any:
    wanted = tuple(value for asked, value in parts if asked)
    return wanted if len(wanted) > 1 else wanted[0]


_BYTES_A_MATCH = 64  # Its query, object and distance, with the copies that sorting makes.


MODES = ("connectivity", "distance")


class NeighbourQueries(SpaceModel):
    """The query methods of a fitted index."""

    n_neighbors: int
    radius: float
    n_samples_fit_: int
    _engine: Engine

    def _queries(self, X: Any) -> Space | None:
        check_is_fitted(self)
        if is_dask(X):
            raise TypeError("Only transform takes a Dask array. Pass its blocks one by one.")
        return None if X is None else self._new_space(X)

    def _search(self, queries: Space | None, k: int, radius: float, counted: bool) -> Matches:
        """Search for new objects or, given None, for each indexed one among the others."""
        if queries is None:
            found = self._engine.search_own(k and k + 1, radius, counted)
            found = found.where(found.queries != found.objects)
            return found.nearest(k) if k else found
        queries.check()
        return self._engine.search(queries, k, radius, counted)

    def _nearest(self, queries: Space | None, k: int | None, counted: bool = False) -> Matches:
        k = self.n_neighbors if k is None else k
        check_count("n_neighbors", k)
        if k > self.n_samples_fit_ - (queries is None):
            raise ValueError(
                f"Expected n_neighbors {'<' if queries is None else '<='} n_samples_fit, but "
                f"n_neighbors = {k} and n_samples_fit = {self.n_samples_fit_}. Ask for fewer."
            )
        n = self.n_samples_fit_ if queries is None else queries.n
        check_fits(
            _BYTES_A_MATCH * n * int(k),
            f"Finding {k:,} neighbours of {n:,} objects",
            "Ask for fewer.",
        )
        return self._search(queries, int(k), np.inf, counted)

    def _radius(self, radius: float | None) -> float:
        radius = self.radius if radius is None else radius
        check_real("radius", radius, finite=False)
        return float(radius)

    def _graph(self, found: Matches, mode: str) -> Any:
        check_choice("mode", mode, MODES)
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
            found = self._engine.search_own(0, self._radius(radius), return_cost, later=True)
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
