"""The ExtendedNLM estimator."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import squareform
from sklearn.utils.metaestimators import available_if

from .._losses.sammon import Sammon
from .._runtime.arguments import (
    check_choice,
    check_count_or_auto,
    check_positive,
    check_switch,
    make_rng,
)
from .._runtime.memory import check_fits
from .._runtime.progress import progress
from .._runtime.sampling import uniform_sample
from .._runtime.threads import chunk_slices, using_threads
from .._runtime.types import Array, Seed
from .._spaces.base import Space
from .._spaces.blocked import Blocks, is_dask
from .._spaces.cost import BLOCK
from .carlotto import KnownDistances, extend, weights_on_map
from .correlation import correlations
from .interpolation import weighted_means
from .model import SubsetModel
from .selection import Landmarks, spread_landmarks
from .width import leave_one_out_sigma

_AUTO_LANDMARKS = 500  # Their map takes a few hundredths of a second.
_MAX_POOL_DISTANCES = 2**24  # Choosing the landmarks from a pool may take so many distances.
_MIN_CANDIDATES = 2  # For each landmark. With fewer, k-means++ would have no choice.
_MAX_CANDIDATES = 8  # So many already show k-means++ where the objects are sparse.


def _has_vectors(model: "ExtendedNLM") -> bool:
    """Make a method available only if the objects are, or may turn out to be, vectors."""
    metric = model._spec["metric"] if hasattr(model, "_spec") else model.metric
    has_vectors = metric not in ("precomputed", "levenshtein", "dtw", "surrogate", "gower")
    if has_vectors and hasattr(model, "_anchors"):
        items = model._anchors["items"]
        is_numeric = getattr(items, "ndim", 0) == 2 and items.dtype.kind in "fiub"
        # The mean of the codes of some categories would stand for nothing.
        has_vectors = is_numeric and "encoding" not in model._spec
    if not has_vectors:
        raise AttributeError("Back-interpolation needs objects that are vectors of numbers.")
    return True


class ExtendedNLM(SubsetModel):
    """Sammon's map of some landmarks, with every other object interpolated.

    An object's place is the mean of the landmarks' places, weighted by
    exp(-D² / 2σ²). It costs one distance evaluation for each landmark.

    Parameters
    ----------
    n_components : int, default=2
        The number of axes.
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
    n_landmarks : int or "auto", default=500
        The most landmarks that a strategy picks. ``"auto"`` is the default number.
    landmarks : {"k-means++", "random"} or array-like of int, default="k-means++"
        A strategy, or the rows of your own landmarks. ``"k-means++"`` spreads them
        over a sample, and weighs each by the objects nearest to it.
    sigma : "auto" or float, default="auto"
        The Gaussian's width, in the units of the distances. ``"auto"`` is the width
        at which the landmarks best predict one another, leaving one out.
    refine : bool, default=False
        Whether to go on from the interpolated place to the least Sammon error
        against the landmarks. It needs no more distances.
    max_iter : int, default=1000
        The most steps over all pairs of the landmarks, in the descent from one start.
        Preparing the start is not counted, and nor is placing the other objects.
    tol : float, default=1e-5
        Stop that map once an iteration lowers its loss by less than about this fraction.
    n_jobs : int or None, default=-1
        The number of threads; -1 is all cores. It does not change the result.
    random_state : int, RandomState, Generator or None, default=None
        Seeds every random choice.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    embedding_ : ndarray of shape (n_objects, n_components)
        The coordinates of the training objects.
    landmark_indices_ : ndarray of shape (n_landmarks,)
        The landmarks' training rows.
    landmark_embedding_ : ndarray of shape (n_landmarks, n_components)
        Their coordinates.
    sigma_ : float
        The width in use.
    n_iter_ : int
        The steps that the landmarks' map took, as ``max_iter`` counts them.
    n_features_in_ : int
        The number of columns of X, if it is a table.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X has them.

    See Also
    --------
    SammonNLM : Sammon's map of all the objects.
    KMeansRelativeMDS : MDS of a basis, to which the objects are added by least stress.

    References
    ----------
    Carlotto, "Nonlinear Mapping Algorithm and Applications for Multidimensional
    Data Analysis", Journal of Visual Communication and Image Representation 1994,
    section 5.

    Examples
    --------
    >>> from fastmap import ExtendedNLM
    >>> model = ExtendedNLM().fit([[1, 0, 0], [1, 1, 0], [0, 1, 0]])
    >>> model.score_samples([[0.5, 0.5, 0], [0.5, 0.5, 1]]).round(2)
    array([ 1., -1.])
    """

    _loss = Sammon.name

    def __init__(
        self,
        n_components: int = 2,
        *,
        metric: Any = "euclidean",
        metric_params: dict[str, Any] | None = None,
        n_landmarks: int | str = 500,
        landmarks: Any = "k-means++",
        sigma: str | float = "auto",
        refine: bool = False,
        max_iter: int = 1000,
        tol: float = 1e-5,
        n_jobs: int | None = -1,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.metric = metric
        self.metric_params = metric_params
        self.n_landmarks = n_landmarks
        self.landmarks = landmarks
        self.sigma = sigma
        self.refine = refine
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_params(self) -> None:
        check_count_or_auto("n_landmarks", self.n_landmarks)
        check_switch("refine", self.refine)
        if isinstance(self.landmarks, str):
            check_choice("landmarks", self.landmarks, ("random", "k-means++"))
        if isinstance(self.sigma, str):
            check_choice("sigma", self.sigma, ("auto",))
        else:
            check_positive("sigma", self.sigma)
        self._check_stopping_params()

    def _count_landmarks(self) -> int:
        return _AUTO_LANDMARKS if isinstance(self.n_landmarks, str) else int(self.n_landmarks)

    def _draw_pool(self, n_objects: int, rng: np.random.Generator) -> Array:
        """Return the rows from which the landmarks are chosen."""
        if not isinstance(self.landmarks, str):
            return self._read_rows("landmarks", self.landmarks, n_objects)
        n_landmarks = self._count_landmarks()
        self._check_subset_size("n_landmarks", min(n_objects, n_landmarks))
        if self.landmarks == "random":
            return uniform_sample(n_objects, n_landmarks, rng)
        affordable = _MAX_POOL_DISTANCES // n_landmarks**2
        candidates_per_landmark = min(max(affordable, _MIN_CANDIDATES), _MAX_CANDIDATES)
        return uniform_sample(n_objects, n_landmarks * candidates_per_landmark, rng)

    def _fit_landmarks(
        self, pool: Space, pool_rows: Array, rng: np.random.Generator
    ) -> KnownDistances | None:
        """Choose and map the landmarks, and fix σ. Return the pool's distances, if costly."""
        if isinstance(self.landmarks, str) and pool.n > self._count_landmarks():
            landmarks = spread_landmarks(pool, self._count_landmarks(), rng)
        else:
            landmarks = Landmarks(np.arange(pool.n), pool)
        items = pool.items(landmarks.rows)
        table, layout = self._map_subset(landmarks.space, items, landmarks.mass, rng)
        self.landmark_indices_ = pool_rows[landmarks.rows]
        self.landmark_embedding_ = layout.Y.astype(pool.dtype)

        D = squareform(table.table)
        if isinstance(self.sigma, str):
            self.sigma_ = leave_one_out_sigma(D, layout.Y, self._anchors["duplicate_radius"])
        else:
            self.sigma_ = float(self.sigma)
        self._refine = bool(self.refine)

        if pool.cost.is_cheap:
            return None
        if landmarks.pool_distances is None:  # The landmarks are the whole pool.
            return KnownDistances(pool_rows, D)
        return KnownDistances(pool_rows, landmarks.pool_distances)

    def _fit(self, X: Any, **_: Any) -> None:
        self._check_params()
        rng = make_rng(self.random_state)
        if is_dask(X):
            blocks = Blocks(X)
            pool_rows = self._draw_pool(blocks.n, rng)
            self._fit_landmarks(self._sample_blocks(X, blocks, pool_rows), pool_rows, rng)
            self.embedding_ = self._embed_blocks(X)
            return
        space = self._fit_space(X)
        pool_rows = self._draw_pool(space.n, rng)
        known = self._fit_landmarks(space.take(pool_rows), pool_rows, rng)
        with progress(self.verbose, "ExtendedNLM", space.n, "object") as on_progress:
            self.embedding_ = extend(
                space, self._anchors, self.sigma_, self._refine, known, on_progress
            )

    def _place(self, space: Space) -> Array:
        space.check()
        return extend(space, self._anchors, self.sigma_, self._refine)

    def _weights_on_map(self, Y: Array) -> Array:
        return weights_on_map(Y, self._anchors["places"], self.sigma_)

    @available_if(_has_vectors)
    def inverse_transform(self, X: Any) -> Array:
        """Interpolate back from the map to the landmarks' vectors, with the same σ.

        Parameters
        ----------
        X : array-like of shape (n_objects, n_components)
            Coordinates on the map.

        Returns
        -------
        ndarray of shape (n_objects, n_features_in_)
            Weighted means of the landmarks' vectors.
        """
        Y = self._read_layout(X)
        vectors = self._anchors["items"]
        n_landmarks, n_features = vectors.shape
        request = f"Returning {len(Y):,} dense rows"
        check_fits(8 * len(Y) * n_features, request, "Pass fewer at a time.")
        restored = np.empty((len(Y), n_features), Y.dtype)
        with using_threads(self.n_jobs):
            for rows in chunk_slices(len(Y), BLOCK // n_landmarks):
                restored[rows] = weighted_means(self._weights_on_map(Y[rows]), vectors)
        return restored

    def _correlate(self, space: Space) -> Array:
        Y = self._place(space)
        vectors = self._anchors["items"]
        n_landmarks, n_features = vectors.shape
        values_per_row = n_landmarks if sparse.issparse(vectors) else max(n_landmarks, n_features)
        scores = np.empty(space.n, space.dtype)
        for rows in chunk_slices(space.n, 4 * BLOCK // values_per_row):
            scores[rows] = correlations(space.items(rows), self._weights_on_map(Y[rows]), vectors)
        return scores

    @available_if(_has_vectors)
    def score_samples(self, X: Any) -> Any:
        """Return the correlation of each vector with its round trip through the map.

        It falls as an object leaves what the landmarks span, where its place on the
        map says little about it.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_objects, n_features_in_)
            The vectors.

        Returns
        -------
        ndarray of shape (n_objects,)
            Pearson's correlation across the features; 0 if either vector is constant.
        """
        return self._apply("_correlate", X)
