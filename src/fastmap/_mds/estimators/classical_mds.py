"""The ClassicalMDS estimator."""

from typing import Any

import numpy as np

from ..._base.embedder import Embedder
from ..._runtime.arguments import check_count_or_auto, make_rng
from ..._runtime.memory import check_fits
from ..._runtime.overflow import finite_coordinates, overflow_error
from ..._runtime.progress import progress
from ..._runtime.sampling import importance_sample
from ..._runtime.small import is_small
from ..._runtime.types import Array, Seed
from ..._runtime.warn import warn
from ..._spaces.base import Space, count_pairs
from ..._spaces.blocked import Blocks, is_dask
from ..classical.algorithm import Scaling, gower, scale_distances, scale_vectors
from ..placement.route import is_small_placement
from ..plan import MAX_EXACT_OBJECTS
from ..pool import pool_blocks
from ..problem import distances_from_centre, importance

_LANDMARK_PAIRS = 2**27
"""The distances to the landmarks that a fit of more than `MAX_EXACT_OBJECTS` may take."""

_MIN_LANDMARKS = 256
"""So few give the eigenvalues to about a tenth, and are all that costly distances get."""

_MAX_LANDMARKS = 2048
"""More landmarks than this gain nothing that shows."""

_MAX_COVARIANCE_FEATURES = 2048
"""Of more columns, the covariance costs more than the distances do."""

_SHARE_ROUNDING = 1e-4
"""Shares that pass 1 by less than this still read as 100.0%."""


class ClassicalMDS(Embedder):
    """Classical scaling, or principal coordinates analysis (PCoA).

    The axes are the leading eigenvectors of the double-centred squared distances. On
    Euclidean rows they are the principal components. ``transform`` is Gower's formula,
    at one distance to each landmark.

    Parameters
    ----------
    n_components : int, default=2
        The number of axes. Those without a positive eigenvalue are zero.
    metric : str, callable or object, default="euclidean"
        The distance between two objects.

        - For rows of numbers: "euclidean", "sqeuclidean", "manhattan", "chebyshev",
          "minkowski", "seuclidean", "mahalanobis", "cosine", "correlation", "braycurtis",
          "canberra", "jensenshannon", "haversine" or "nan_euclidean".
        - For bits: "jaccard", "dice", "hamming", "rogerstanimoto", "russellrao",
          "sokalsneath", "yule" or "surrogate".
        - "levenshtein" for strings, "dtw" for time series, and "shortest_path" for a graph.
        - "precomputed" if X holds the distances, as a square table or a condensed vector.
        - A function of two objects, or an object with a ``pairwise(A, B)`` method.
    metric_params : dict, default=None
        Keyword arguments for the metric.
    n_landmarks : int or "auto", default="auto"
        How many objects to scale; Gower's formula adds the rest. ``"auto"`` takes all
        of up to 10,000, which is exact. Of more it takes 256 to 2,048, or 10,000
        Euclidean rows. Outliers are taken first, and weighted for it.
    n_jobs : int or None, default=-1
        The number of threads; -1 is all cores. It does not change the result.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the choice of landmarks. An exact map does not depend on it.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    embedding_ : ndarray of shape (n_objects, n_components)
        The coordinates of the training objects.
    eigenvalues_ : ndarray of shape (n_components,)
        Each axis's sum of squared coordinates; an estimate if landmarks were used.
    explained_variance_ratio_ : ndarray of shape (n_components,)
        Those over the sum of all eigenvalues, negative ones included. If the distances
        are far from Euclidean these shares can add up to more than 1, and ``fit`` warns.
    n_features_in_ : int
        The number of columns of X, if it is a table.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X has them.

    See Also
    --------
    StressMDS : Fits the distances themselves, which keeps them better on few axes.
    FastMap : Takes a few distances an object for each axis.
    sklearn.decomposition.PCA : The same axes, for Euclidean rows alone.

    References
    ----------
    Gower, "Some distance properties of latent root and vector methods used in
    multivariate analysis", Biometrika 1966; "Adding a point to vector diagrams in
    multivariate analysis", Biometrika 1968.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from fastmap import ClassicalMDS
    >>> ClassicalMDS().fit(load_iris().data).explained_variance_ratio_.round(3)
    array([0.925, 0.053])
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        metric: Any = "euclidean",
        metric_params: dict[str, Any] | None = None,
        n_landmarks: int | str = "auto",
        n_jobs: int | None = -1,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.metric = metric
        self.metric_params = metric_params
        self.n_landmarks = n_landmarks
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _count_landmarks(self, space: Space, uses_covariance: bool) -> int:
        if not isinstance(self.n_landmarks, str):
            return int(self.n_landmarks)
        if space.n <= MAX_EXACT_OBJECTS or uses_covariance:
            return MAX_EXACT_OBJECTS
        count = _MIN_LANDMARKS
        if space.cost.is_compiled:
            count = int(np.clip(_LANDMARK_PAIRS // space.n, _MIN_LANDMARKS, _MAX_LANDMARKS))
        return max(count, 2 * self._n_features_out)

    def _scale(self, space: Space, mass: Array, rng: np.random.Generator) -> Scaling:
        """Choose the landmarks, which may be all the objects, and return their scaling."""
        max_features = min(space.n, _MAX_COVARIANCE_FEATURES)
        uses_covariance = space.vectors.are_euclidean and space.n_features <= max_features
        n_landmarks = self._count_landmarks(space, uses_covariance)
        if n_landmarks >= space.n:
            # An exact map must not depend on the seed, even in its rounding.
            rng = np.random.default_rng(0)

        eccentricity = distances_from_centre(space, rng)
        if not np.isfinite(eccentricity.max()):
            raise overflow_error()
        unit = float(eccentricity.max()) if eccentricity.any() else 1.0

        rows, chance = importance_sample(importance(mass, eccentricity / unit), n_landmarks, rng)
        landmarks = space if len(rows) == space.n else space.take(rows)
        landmark_mass = mass[rows] / chance
        n_axes = self._n_features_out
        if uses_covariance:
            return scale_vectors(landmarks, landmark_mass, unit, n_axes)
        request = f"Scaling all pairs of {len(rows):,} objects"
        check_fits(8 * count_pairs(len(rows)), request, "Lower n_landmarks.")
        return scale_distances(landmarks, space.items(rows), landmark_mass, unit, n_axes)

    def _keep(self, scaling: Scaling) -> None:
        """Set the fitted attributes other than the embedding."""
        self._projector = scaling.projector
        values = np.zeros(self._n_features_out)
        values[: len(scaling.values)] = scaling.values
        unit = scaling.projector["unit"]
        with np.errstate(over="ignore"):
            self.eigenvalues_ = values * unit * unit
        self.explained_variance_ratio_ = values / scaling.trace if scaling.trace > 0 else values

        explained = self.explained_variance_ratio_.sum()
        if explained > 1 + _SHARE_ROUNDING:
            warn(
                f"explained_variance_ratio_ adds up to {explained:.1%}. These distances are not "
                "Euclidean, so some eigenvalues are negative, and they lower the total that the "
                "shares refer to. The map is usable, but do not report the shares as variance "
                "explained. The square roots of the distances are often nearer to Euclidean."
            )

    def _fit_dask(self, X: Any, rng: np.random.Generator) -> None:
        min_rows = 0 if isinstance(self.n_landmarks, str) else self.n_landmarks
        pool = pool_blocks(Blocks(X), self._new_spec(), rng, min_rows)
        self._match_features(X, pool.space, reset=True)
        self._keep(self._scale(pool.space, pool.mass, rng))
        self.embedding_ = self._embed_blocks(X)

    def _fit_in_memory(self, X: Any, rng: np.random.Generator) -> None:
        space = self._fit_space(X)
        if is_small(space.n):
            space = space.uncompiled()
        scaling = self._scale(space, np.ones(space.n), rng)
        self._keep(scaling)

        n_axes = self._n_features_out
        n_landmarks, n_positive = scaling.Y.shape
        with progress(self.verbose, "ClassicalMDS", space.n, "object") as on_progress:
            if n_landmarks < space.n:
                self.embedding_ = gower(space, self._projector, n_axes, space.dtype, on_progress)
            else:
                Y = np.pad(scaling.Y, ((0, 0), (0, n_axes - n_positive)))
                self.embedding_ = finite_coordinates(Y, space.dtype)
                on_progress(space.n)

    def _fit(self, X: Any, **_: Any) -> None:
        check_count_or_auto("n_landmarks", self.n_landmarks)
        rng = make_rng(self.random_state)
        if is_dask(X):
            self._fit_dask(X, rng)
        else:
            self._fit_in_memory(X, rng)

    def _place(self, space: Space) -> Array:
        if is_small_placement(space.n, len(self._projector["means"])):
            space = space.uncompiled()
        space.check()
        return gower(space, self._projector, self._n_features_out, space.dtype)
