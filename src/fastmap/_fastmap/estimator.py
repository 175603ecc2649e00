"""The FastMap estimator."""

from typing import Any

import numpy as np
from sklearn.utils.metaestimators import available_if

from .._base.embedder import Embedder
from .._runtime.arguments import check_choice, check_count, check_switch, make_rng
from .._runtime.memory import check_fits
from .._runtime.progress import progress
from .._runtime.small import is_small
from .._runtime.threads import using_threads
from .._runtime.types import Array, Seed
from .._spaces.base import Space
from .._spaces.blocked import Blocks, is_dask
from .._spaces.registry import is_plain_euclidean
from .fit import PivotSearch, fit_fastmap, fit_fastmap_blocks
from .projection import project, unproject


def _is_euclidean(model: "FastMap") -> bool:
    """Say whether a model has the Euclidean metric: as it was fitted, or else as it is set."""
    as_set = {"metric": model.metric, "params": model.metric_params or {}}
    spec = getattr(model, "_spec", as_set)
    if not is_plain_euclidean(spec["metric"], spec["params"]):
        raise AttributeError("inverse_transform needs vectors and metric='euclidean'.")
    return True


class FastMap(Embedder):
    """Project objects on lines through pairs of pivot objects, in linear time.

    A fit takes at most ``11 * n_components`` distance evaluations an object, and
    ``transform`` at most ``2 * n_components``. The first axes do not depend on
    ``n_components``.

    Under the Euclidean metric the map is an orthogonal projection, so it never
    lengthens a distance. Under others, the squared distance that the earlier axes
    leave can be negative. It is then taken as zero: coordinates stay finite, but
    a distance on the map may exceed the true one.

    Parameters
    ----------
    n_components : int, default=2
        The number of axes. Those beyond the rank of the data are zero.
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
    pivots : {"stress", "farthest"}, default="stress"
        ``"stress"`` picks each axis by the stress it leaves on a sample, and turns
        to all the data once the sample is reproduced. ``"farthest"`` is the paper's
        search for two distant objects. On a graph ``"stress"`` takes one round of it.
    max_iter : int, default=5
        The most rounds of the paper's search for one axis. A round finds the object
        farthest from one pivot, and then the object farthest from that. More than five
        can exceed the bound on distance evaluations.
    refine : bool, default=False
        Whether to lay the pivots out by least stress, and move each object to suit its
        distances to all of them. It takes more arithmetic and the same distances, and
        is left out unless it lowers the stress of a sample. The first axes then depend
        on ``n_components``, and a Euclidean map is no longer a projection.
    n_jobs : int or None, default=-1
        The number of threads; -1 is all cores. It does not change the result.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sample and the search.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    embedding_ : ndarray of shape (n_objects, n_components)
        The coordinates of the training objects.
    pivot_indices_ : ndarray of shape (n_components, 2)
        The training rows of each axis's pivots; -1 for an axis that is zero.
    n_iter_ : int
        The most rounds of the paper's search that one axis took; 1 if none was needed.
    n_features_in_ : int
        The number of columns of X, if it is a table.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X has them.

    See Also
    --------
    ClassicalMDS : The axes of most variance, from all pairs or from landmarks.
    StressMDS : The map of least stress, which takes more distances.
    SimilarityIndex : Exact nearest neighbours under the same metrics.

    References
    ----------
    C. Faloutsos and K.-I. Lin, "FastMap: a fast algorithm for indexing, data-mining and
    visualization of traditional and multimedia datasets", ACM SIGMOD, 1995.

    Examples
    --------
    >>> from fastmap import FastMap
    >>> words = ["cat", "cart", "dog", "dig", "catalogue"]
    >>> model = FastMap(2, metric="levenshtein", random_state=0).fit(words)
    >>> model.transform(["cot"]).shape
    (1, 2)
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        metric: Any = "euclidean",
        metric_params: dict[str, Any] | None = None,
        pivots: str = "stress",
        max_iter: int = 5,
        refine: bool = False,
        n_jobs: int | None = -1,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.metric = metric
        self.metric_params = metric_params
        self.pivots = pivots
        self.max_iter = max_iter
        self.refine = refine
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _fit(self, X: Any, **_: Any) -> None:
        check_choice("pivots", self.pivots, ("stress", "farthest"))
        check_count("max_iter", self.max_iter)
        check_switch("refine", self.refine)
        search = PivotSearch(
            n_components=self._n_features_out,
            by_stress=self.pivots == "stress",
            max_iter=self.max_iter,
            refine=bool(self.refine),
        )
        rng = make_rng(self.random_state)
        if is_dask(X):
            fit = fit_fastmap_blocks(Blocks(X), self._new_spec(), search, rng)
            self._match_features(X, fit.sample.space, reset=True)
            self._axes = fit.axes
            self.embedding_ = self._embed_blocks(X)
        else:
            space = self._fit_space(X, check=False)
            with progress(self.verbose, "FastMap", space.n, "object") as on_progress:
                fit, self.embedding_ = fit_fastmap(space, search, rng, on_progress)
            self._axes = fit.axes
        self.pivot_indices_ = fit.pivots
        self.n_iter_ = fit.n_iter

    def _place(self, space: Space) -> Array:
        # The copy that Dask's workers get has no embedding.
        was_fitted_in_memory = isinstance(getattr(self, "embedding_", None), np.ndarray)
        if was_fitted_in_memory and is_small(len(self.embedding_)) and is_small(space.n):
            return project(space.uncompiled(), self._axes, self._n_features_out, compiled=False)
        return project(space, self._axes, self._n_features_out)

    @available_if(_is_euclidean)
    def inverse_transform(self, X: Any) -> Array:
        """Return the vectors that have these coordinates and no residual.

        They lie in the subspace that the axes span, moved to pass through the first
        pivot. This needs the Euclidean metric.

        Parameters
        ----------
        X : array-like of shape (n_objects, n_components)
            Coordinates on the map.

        Returns
        -------
        ndarray of shape (n_objects, n_features_in_)
            The vectors, dense also for a model fitted on sparse rows.
        """
        Y = self._read_layout(X)
        n_bytes = np.dtype(np.float64).itemsize * len(Y) * self.n_features_in_
        check_fits(n_bytes, f"Returning {len(Y):,} dense rows", "Pass fewer at a time.")
        with using_threads(self.n_jobs):
            return np.asarray(unproject(Y, self._axes), Y.dtype)
