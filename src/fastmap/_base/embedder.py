"""What the estimators that turn distances into coordinates share."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._losses import LOSSES
from .._losses.measures import Measure
from .._losses.stress import Stress
from .._runtime.arguments import check_count
from .._runtime.memory import check_fits
from .._runtime.threads import using_threads
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.blocked import is_dask
from .._spaces.factory import is_pairwise
from .model import SpaceModel


class Embedder(SpaceModel):
    """A transformer from objects to coordinates that keep their distances."""

    n_components: int
    embedding_: Any
    _loss = Stress.name
    """The key in `LOSSES` of the measure that `score` reports."""

    def _fit(self, X: Any, **fit_params: Any) -> None:
        """Set ``embedding_``, and whatever `_place` needs."""
        raise NotImplementedError

    def _place(self, space: Space) -> Array:
        """Return the coordinates of new objects, of shape (space.n, n_components)."""
        raise NotImplementedError

    def _fit_space(self, X: Any, check: bool = True, weighted: bool = False) -> Space:
        space = super()._fit_space(X, check, weighted)
        n_components = self._n_features_out
        n_bytes = np.dtype(space.dtype).itemsize * space.n * n_components
        request = f"A map of {space.n:,} objects in {n_components:,} dimensions"
        check_fits(n_bytes, request, "Lower n_components.")
        return space

    def _run_fit(self, X: Any, **fit_params: Any) -> Self:
        with self._fitting(self.n_jobs):
            check_count("n_components", self.n_components)
            self._n_features_out = int(self.n_components)
            self._fit(X, **fit_params)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return "_n_features_out" in self.__dict__

    def _embed_blocks(self, X: Any) -> Any:
        """Return the lazy coordinates of a Dask array."""
        return self._apply("_place", X, self._n_features_out)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the map.

        Parameters
        ----------
        X : array-like, sparse matrix or sequence of objects
            The objects, in the form that ``metric`` reads: by default, rows of shape
            (n_objects, n_features). If ``metric="precomputed"``, their distances, as a
            square matrix or a condensed vector. If ``metric="shortest_path"``, a
            NetworkX graph or a square sparse matrix of edge lengths.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted model.

        See Also
        --------
        fit_transform : Fit, and return the coordinates.

        Examples
        --------
        >>> from fastmap import FastMap
        >>> FastMap(1).fit([[0, 0], [3, 4], [6, 8]]).embedding_.shape
        (3, 1)
        """
        return self._run_fit(X)

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Learn the map and return ``embedding_``.

        Parameters
        ----------
        X : array-like, sparse matrix or sequence of objects
            The objects, in the form that ``metric`` reads: by default, rows of shape
            (n_objects, n_features). If ``metric="precomputed"``, their distances, as a
            square matrix or a condensed vector. If ``metric="shortest_path"``, a
            NetworkX graph or a square sparse matrix of edge lengths.
        y : None
            Ignored.

        Returns
        -------
        ndarray of shape (n_objects, n_components)
            The coordinates. Under ``set_output(transform="pandas")`` they are a frame
            with the objects' labels.

        See Also
        --------
        transform : Place further objects on the map.

        Examples
        --------
        >>> from fastmap import FastMap
        >>> Y = FastMap(1).fit_transform([[0, 0], [3, 4]])
        >>> print(abs(Y[0, 0] - Y[1, 0]))
        5.0
        """
        return self.fit(X).embedding_

    def transform(self, X: Any) -> Any:
        """Place objects on the fitted map, each independently of the others.

        Parameters
        ----------
        X : array-like, sparse matrix or sequence of objects
            The objects. If ``metric="precomputed"``, their distances to the
            training objects, of shape (n_objects, n_training). If
            ``metric="shortest_path"``, their edges to those, in the same shape, or a
            NetworkX graph that holds both.

        Returns
        -------
        ndarray of shape (n_objects, n_components)
            The coordinates, as a lazy Dask array if X is one.

        See Also
        --------
        score : Measure how well the objects fit there.

        Examples
        --------
        >>> from fastmap import FastMap
        >>> model = FastMap(1).fit([[0, 0], [6, 8]])
        >>> model.transform([[3, 4]])
        array([[5.]])
        """
        check_is_fitted(self)
        return self._apply("_place", X, self._n_features_out)

    def _measure(self, space: Space, Y: Array, fitted: Array | None) -> float:
        """Return the stress of Y among its own rows, or else against the ``fitted`` places."""
        measure = Measure(space, Y, LOSSES[self._loss]())
        if fitted is None:
            return measure.over_all_pairs().value()
        return measure.against(fitted).value()

    def score(self, X: Any, y: Any = None) -> float:
        """Return minus the model's own stress measure on ``transform(X)``.

        It uses all pairs, and no pair weights; `fastmap.metrics` can weigh them, or
        estimate it from a sample.

        Parameters
        ----------
        X : array-like, sparse matrix or sequence of objects
            As for ``transform``. For a precomputed table or a graph, the pairs are
            those of a new and a training object.
        y : None
            Ignored.

        Returns
        -------
        float
            Zero for a perfect map, and lower for a worse one.

        See Also
        --------
        fastmap.metrics.stress : The stress of any layout.

        Examples
        --------
        >>> from fastmap import FastMap
        >>> X = [[0, 0], [3, 0], [0, 4]]
        >>> round(FastMap(1, random_state=0).fit(X).score(X), 2)
        -0.2
        """
        check_is_fitted(self)
        refuse_dask_score(X)
        with using_threads(self.n_jobs):
            space = self._new_space(X)
            fitted = self.embedding_ if is_pairwise(self._spec["metric"]) else None
            return -self._measure(space, self._place(space), fitted)


def refuse_dask_score(X: Any) -> None:
    """Keep ``score`` from collecting a Dask array."""
    if is_dask(X):
        raise TypeError(
            "score uses all pairs, which would collect this Dask array. "
            "Use fastmap.metrics.stress with max_pairs."
        )
