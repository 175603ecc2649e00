"""The ClassicalMDS estimator."""

from typing import Any

import numpy as np

from ..._base.embedder import Embedder
from ..._runtime.arguments import check_count_or_auto, make_rng
from ..._runtime.memory import check_fits
from ..._runtime.overflow import finite_coordinates, overflow_error
from ..._runtime.progress import progress
from ..._runtime.sampling import importance_sample
from ..._runtime.types import Array, Seed
from ..._spaces.base import Space, count_pairs
from ..._spaces.blocked import Blocks, is_dask
from ..classical.algorithm import Scaling, gower, scale_distances, scale_vectors
from ..plan import MAX_EXACT_OBJECTS
from ..pool import pool_blocks
from ..problem import distances_from_centre, importance

# Beyond `MAX_EXACT_OBJECTS`, as many landmarks as this many distances allow, within a range.
# The fewest are for costly distances, and give eigenvalues to about a tenth.
_PAIRS, _LANDMARKS = 2**27, (256, 2048)
_MOST_FEATURES = 2048  # Beyond which the covariance of the columns costs more than distances.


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
        A name, ``"precomputed"``, a function of two objects, or an object with a
        ``pairwise(A, B)`` method.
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
        Those over the sum of all eigenvalues, negative ones included.
    n_features_in_ : int
        The number of columns of X, if it is a table.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X has them.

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

    def _count_landmarks(self, space: Space, by_columns: bool) -> int:
        if not isinstance(self.n_landmarks, str):
            return int(self.n_landmarks)
        if space.n <= MAX_EXACT_OBJECTS or by_columns:
            return MAX_EXACT_OBJECTS
        count = np.clip(_PAIRS // space.n, *_LANDMARKS) if space.cost.is_compiled else _LANDMARKS[0]
        return max(int(count), 2 * self._n_features_out)

    def _scale(self, space: Space, mass: Array, rng: np.random.Generator) -> Scaling:
        k = self._n_features_out
        by_columns = space.vectors.are_euclidean and space.n_features <= min(
            space.n, _MOST_FEATURES
        )
        count = self._count_landmarks(space, by_columns)
        reach = distances_from_centre(space, rng if count < space.n else np.random.default_rng(0))
        unit = float(reach.max()) or 1.0
        if not np.isfinite(unit):
            raise overflow_error()
        rows, chance = importance_sample(importance(mass, reach / unit), count, rng)
        landmarks, mass = space if len(rows) == space.n else space.take(rows), mass[rows] / chance
        if by_columns:
            return scale_vectors(landmarks, mass, unit, k)
        request = f"Scaling all pairs of {len(rows):,} objects"
        check_fits(8 * count_pairs(len(rows)), request, "Lower n_landmarks.")
        return scale_distances(landmarks, space.items(rows), mass, unit, k)

    def _fit(self, X: Any, **_: Any) -> None:
        check_count_or_auto("n_landmarks", self.n_landmarks)
        rng, k = make_rng(self.random_state), self._n_features_out
        if is_dask(X):
            least = 0 if isinstance(self.n_landmarks, str) else self.n_landmarks
            space, _rows, mass = pool_blocks(Blocks(X), self._new_spec(), rng, least)
            self._match_features(X, space, reset=True)
        else:
            space = self._fit_space(X)
            mass = np.ones(space.n)
        self._projector, Y, values, trace = self._scale(space, mass, rng)
        values = np.r_[values, np.zeros(k - len(values))]
        with np.errstate(over="ignore"):
            self.eigenvalues_ = values * self._projector["unit"] * self._projector["unit"]
        self.explained_variance_ratio_ = values / (trace or 1.0)
        if is_dask(X):
            self.embedding_ = self._embed_blocks(X)
            return
        with progress(self.verbose, "ClassicalMDS", space.n, "object") as on_progress:
            if len(Y) == space.n:
                Y = np.hstack([Y, np.zeros((space.n, k - Y.shape[1]))])
                self.embedding_ = finite_coordinates(Y, space.dtype)
                on_progress(space.n)
            else:
                self.embedding_ = gower(space, self._projector, k, space.dtype, on_progress)

    def _place(self, space: Space) -> Array:
        space.check()
        return gower(space, self._projector, self._n_features_out, space.dtype)
