"""The ExtendedNLM estimator."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import squareform
from sklearn.utils.metaestimators import available_if

from .._losses.sammon import Sammon
from .._runtime.arguments import check_choice, check_count, check_positive, check_switch, make_rng
from .._runtime.memory import check_fits
from .._runtime.progress import progress
from .._runtime.sampling import uniform_sample
from .._runtime.threads import chunk_slices, using_threads
from .._runtime.types import Array, Seed
from .._spaces.base import Space
from .._spaces.blocked import Blocks, is_dask
from .._spaces.cost import BLOCK
from .carlotto import back_weights, extend, mix
from .correlation import correlations
from .model import SubsetModel
from .selection import Landmarks, spread_landmarks
from .width import leave_one_out_sigma

# Candidates for each landmark: the most that this many distances allow, within these.
_POOL_PAIRS, _POOL = 2**24, (2, 8)


def _has_vectors(model: "ExtendedNLM") -> bool:
    metric = getattr(model, "_spec", {"metric": model.metric})["metric"]
    items = getattr(model, "_anchors", {"items": np.empty((0, 0))})["items"]
    numeric = getattr(items, "ndim", 0) == 2 and items.dtype.kind in "fiub"
    if not numeric or metric in ("precomputed", "levenshtein", "dtw", "surrogate"):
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
        A name, ``"precomputed"``, a function of two objects, or an object with a
        ``pairwise(A, B)`` method.
    metric_params : dict, default=None
        Keyword arguments for the metric.
    n_landmarks : int, default=500
        The most landmarks that a strategy picks.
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
        The most iterations for the map of the landmarks.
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
        The iterations that the landmarks' map took.
    n_features_in_ : int
        The number of columns of X, if it is a table.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X has them.

    References
    ----------
    Carlotto, "Nonlinear Mapping Algorithm and Applications for Multidimensional
    Data Analysis", 1994, section 5.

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
        n_landmarks: int = 500,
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

    def _candidates(self, n: int, rng: np.random.Generator) -> Array:
        """Return the rows from which the landmarks come."""
        if isinstance(self.landmarks, str):
            check_choice("landmarks", self.landmarks, ("random", "k-means++"))
            self._check_subset("n_landmarks", min(n, self.n_landmarks))
            pool = (
                1
                if self.landmarks == "random"
                else np.clip(_POOL_PAIRS // self.n_landmarks**2, *_POOL)
            )
            return uniform_sample(n, int(self.n_landmarks * pool), rng)
        return self._read_rows("landmarks", self.landmarks, n)

    def _fit(self, X: Any, **_: Any) -> None:
        check_count("n_landmarks", self.n_landmarks)
        check_switch("refine", self.refine)
        if isinstance(self.sigma, str):
            check_choice("sigma", self.sigma, ("auto",))
        else:
            check_positive("sigma", self.sigma)
        self._check_limits()
        rng = make_rng(self.random_state)
        if is_dask(X):
            blocks = Blocks(X)
            rows = self._candidates(blocks.n, rng)
            pool = self._sample_blocks(X, blocks, rows)
        else:
            space = self._fit_space(X)
            rows = self._candidates(space.n, rng)
            pool = space.take(rows)
        chosen = Landmarks(np.arange(pool.n), pool)
        if isinstance(self.landmarks, str) and pool.n > self.n_landmarks:
            chosen = spread_landmarks(pool, self.n_landmarks, rng)

        table, layout = self._map_subset(chosen.space, pool.items(chosen.rows), chosen.mass, rng)
        self.landmark_indices_ = rows[chosen.rows]
        self.landmark_embedding_ = layout.Y.astype(pool.dtype)
        if isinstance(self.sigma, str):
            D, duplicate_radius = squareform(table.table), self._anchors["duplicate_radius"]
            self.sigma_ = leave_one_out_sigma(D, layout.Y, duplicate_radius)
        else:
            self.sigma_ = float(self.sigma)
        self._refine = bool(self.refine)
        if is_dask(X):
            self.embedding_ = self._embed_blocks(X)
            return
        known = (
            squareform(table.table)
            if chosen.mass is None and not pool.cost.is_cheap
            else chosen.known
        )
        with progress(self.verbose, "ExtendedNLM", space.n, "object") as on_progress:
            self.embedding_ = extend(
                space, self._anchors, self.sigma_, self._refine, (rows, known), on_progress
            )

    def _place(self, space: Space) -> Array:
        space.check()
        return extend(space, self._anchors, self.sigma_, self._refine)

    def _back_weights(self, Y: Array) -> Array:
        return back_weights(Y, self._anchors["places"], self.sigma_)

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
        Y, vectors = self._read_layout(X), self._anchors["items"]
        request = f"Returning {len(Y):,} dense rows"
        check_fits(8 * len(Y) * vectors.shape[1], request, "Pass fewer at a time.")
        out = np.empty((len(Y), vectors.shape[1]), Y.dtype)
        with using_threads(self.n_jobs):
            for rows in chunk_slices(len(Y), BLOCK // vectors.shape[0]):
                out[rows] = mix(self._back_weights(Y[rows]), vectors)
        return out

    def _correlate(self, space: Space) -> Array:
        Y, vectors = self._place(space), self._anchors["items"]
        out = np.empty(space.n, space.dtype)
        widest = vectors.shape[0] if sparse.issparse(vectors) else max(vectors.shape)
        for rows in chunk_slices(space.n, 4 * BLOCK // widest):
            weights = self._back_weights(Y[rows])
            out[rows] = correlations(space.items(rows), weights, vectors)
        return out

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
