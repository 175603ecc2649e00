"""The questions that an index answers, as scikit-learn's ``NearestNeighbors`` puts them."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.utils.validation import check_is_fitted

from .._base.model import SpaceModel
from .._runtime.arguments import check_choice, check_count, check_real
from .._runtime.memory import check_fits
from .._runtime.threads import using_threads
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.blocked import is_dask
from .engine import Engine
from .limits import BYTES_PER_MATCH
from .results import Matches

MODES = ("connectivity", "distance")


def sparse_graph(*arguments: Any) -> Any:
    """Return CSR rows as an array or a matrix, as scikit-learn's ``sparse_interface`` says."""
    wants_array = get_config().get("sparse_interface") == "sparray"
    return sparse.csr_array(*arguments) if wants_array else sparse.csr_matrix(*arguments)


def _split_by_query(values: Array, starts: Array) -> Array:
    """Return an object array that holds each query's part of ``values``."""
    parts = np.empty(len(starts) - 1, object)
    for q in range(len(parts)):
        parts[q] = values[starts[q] : starts[q + 1]]
    return parts


def _requested_results(distances: Array | None, indices: Array, cost: Array | None) -> Any:
    """Return the indices alone, or in a tuple with those of the others that are not None."""
    results = tuple(result for result in (distances, indices, cost) if result is not None)
    return results if len(results) > 1 else indices


class NeighbourQueries(SpaceModel):
    """The query methods of a fitted index."""

    n_neighbors: int
    radius: float
    n_samples_fit_: int
    _engine: Engine

    def _read_queries(self, X: Any) -> Space | None:
        """Return the space of X. None stands for the indexed objects themselves."""
        if "_engine" not in self.__dict__:  # The full check is slow beside a single query.
            check_is_fitted(self)
        if is_dask(X):
            raise TypeError("Only transform takes a Dask array. Pass its blocks one by one.")
        return None if X is None else self._new_space(X)

    def _using_threads(self, queries: Space | None) -> AbstractContextManager[None]:
        """Return `using_threads`. Limiting BLAS would take longer than some lone queries do."""
        is_lone = queries is not None and queries.n == 1
        return using_threads(self.n_jobs, blas=not (is_lone and self._engine.only_counts))

    def _read_radius(self, radius: float | None) -> float:
        if radius is None:
            radius = self.radius
        check_real("radius", radius, finite=False)
        return float(radius)

    def _within_radius(
        self, queries: Space | None, radius: float | None, count_cost: bool = False
    ) -> Matches:
        """Search for new objects or, given None, for each indexed one among the others."""
        radius = self._read_radius(radius)
        if queries is None:
            found = self._engine.search_own(0, radius, count_cost)
            return found.where(found.queries != found.objects)
        queries.check()
        return self._engine.search(queries, 0, radius, count_cost)

    def _nearest(self, queries: Space | None, k: int | None, count_cost: bool = False) -> Matches:
        """Search for new objects or, given None, for each indexed one among the others."""
        if k is None:
            k = self.n_neighbors
        check_count("n_neighbors", k)
        k = int(k)
        n_queries = self.n_samples_fit_ if queries is None else queries.n
        n_candidates = self.n_samples_fit_ - 1 if queries is None else self.n_samples_fit_
        if k > n_candidates:
            raise ValueError(
                f"Expected n_neighbors {'<' if queries is None else '<='} n_samples_fit, but "
                f"n_neighbors = {k} and n_samples_fit = {self.n_samples_fit_}. Ask for fewer."
            )
        request = f"Finding {k:,} neighbours of {n_queries:,} objects"
        check_fits(BYTES_PER_MATCH * n_queries * k, request, "Ask for fewer.")
        if queries is None:
            found = self._engine.search_own(k + 1, np.inf, count_cost)
            return found.where(found.queries != found.objects).nearest(k)
        queries.check()
        return self._engine.search(queries, k, np.inf, count_cost)

    def _as_graph(self, found: Matches, mode: str) -> Any:
        check_choice("mode", mode, MODES)
        values = found.distances if mode == "distance" else np.ones(len(found.objects))
        shape = found.n_queries, self.n_samples_fit_
        return sparse_graph((values, found.objects, found.starts()), shape)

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
            The distances, if ``return_distance``.
        indices : ndarray of shape (n_queries, n_neighbors)
            The neighbours' rows.
        cost : ndarray of shape (n_queries,)
            The numbers of true distances, if ``return_cost``.
        """
        queries = self._read_queries(X)
        with self._using_threads(queries):
            found = self._nearest(queries, n_neighbors, return_cost)
        return _requested_results(
            found.distances.reshape(found.n_queries, -1) if return_distance else None,
            found.objects.reshape(found.n_queries, -1),
            found.cost if return_cost else None,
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

        Parameters
        ----------
        X : array-like, sparse matrix, sequence of objects or None, default=None
            The queries. None asks for each indexed object's neighbours among the others.
        radius : float, default=None
            The largest distance; None is the constructor's.
        return_distance : bool, default=True
            Whether to return the distances.
        sort_results : bool, default=False
            Ignored: a query's neighbours always come nearest first.
        return_cost : bool, default=False
            Whether to return how many true distances each query took.

        Returns
        -------
        distances : ndarray of shape (n_queries,) of arrays
            Each query's distances, if ``return_distance``.
        indices : ndarray of shape (n_queries,) of arrays
            The rows of each query's neighbours.
        cost : ndarray of shape (n_queries,)
            The numbers of true distances, if ``return_cost``.
        """
        queries = self._read_queries(X)
        with self._using_threads(queries):
            found = self._within_radius(queries, radius, return_cost)
        starts = found.starts()
        return _requested_results(
            _split_by_query(found.distances, starts) if return_distance else None,
            _split_by_query(found.objects, starts),
            found.cost if return_cost else None,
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
            The distances, if ``return_distance``.
        pairs : ndarray of shape (n_pairs, 2)
            Rows (i, j) with i < j, in order.
        cost : ndarray of shape (n_samples_fit_,)
            The numbers of true distances, if ``return_cost``.
        """
        check_is_fitted(self)
        radius = self._read_radius(radius)
        with using_threads(self.n_jobs):
            found = self._engine.search_own(0, radius, return_cost, only_later=True)
        found = found.where(np.lexsort((found.objects, found.queries)))
        return _requested_results(
            found.distances if return_distance else None,
            np.column_stack([found.queries, found.objects]),
            found.cost if return_cost else None,
        )

    def kneighbors_graph(
        self, X: Any = None, n_neighbors: int | None = None, mode: str = "connectivity"
    ) -> Any:
        """Return what ``kneighbors`` finds, as a sparse matrix.

        Parameters
        ----------
        X : array-like, sparse matrix, sequence of objects or None, default=None
            The queries. None asks for each indexed object's neighbours among the others.
        n_neighbors : int, default=None
            How many; None is the constructor's number.
        mode : {"connectivity", "distance"}, default="connectivity"
            Whether the entries are ones or distances.

        Returns
        -------
        sparse matrix of shape (n_queries, n_samples_fit_)
            In CSR format, with an entry for each neighbour of each query.
        """
        queries = self._read_queries(X)
        with self._using_threads(queries):
            found = self._nearest(queries, n_neighbors)
        return self._as_graph(found, mode)

    def radius_neighbors_graph(
        self,
        X: Any = None,
        radius: float | None = None,
        mode: str = "connectivity",
        sort_results: bool = False,
    ) -> Any:
        """Return what ``radius_neighbors`` finds, as a sparse matrix.

        Parameters
        ----------
        X : array-like, sparse matrix, sequence of objects or None, default=None
            The queries. None asks for each indexed object's neighbours among the others.
        radius : float, default=None
            The largest distance; None is the constructor's.
        mode : {"connectivity", "distance"}, default="connectivity"
            Whether the entries are ones or distances.
        sort_results : bool, default=False
            Ignored: a query's neighbours always come nearest first.

        Returns
        -------
        sparse matrix of shape (n_queries, n_samples_fit_)
            In CSR format, with an entry for each neighbour of each query.
        """
        queries = self._read_queries(X)
        with self._using_threads(queries):
            found = self._within_radius(queries, radius)
        return self._as_graph(found, mode)
