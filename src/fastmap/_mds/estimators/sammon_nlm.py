"""The SammonNLM estimator."""

from typing import Any

from ..._losses.sammon import Sammon
from ..._runtime.arguments import check_choice
from ..._runtime.types import Seed
from .base import StressModel


class SammonNLM(StressModel):
    """Sammon's nonlinear mapping: minimise Σ (D - d)² / D, which favours near pairs.

    ``transform`` places each new object by minimising its own error against at most
    10,000 fitted objects.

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
    solver : {"auto", "exact", "sampled", "newton"}, default="auto"
        ``"exact"`` holds all pairs. ``"sampled"`` takes linear time and memory.
        ``"auto"`` is exact up to 10,000 objects and 500 MB. ``"newton"`` is Sammon's
        own diagonal Newton iteration with a gain of 0.35; it is slower and stops higher.
    init : {"classical", "fastmap", "random"} or array, default="classical"
        The first layout. ``"classical"`` is the Karhunen-Loève transform of
        Euclidean vectors, and classical scaling otherwise; ``"classical_mds"`` is the same.
        From a named start the map is turned to its principal axes. An array has shape
        (n_objects, n_components), and the map keeps its orientation.
    n_init : int or "auto", default="auto"
        The number of starts, of which the best is kept. All but the first are random.
        ``"auto"`` spends a small fixed amount of work: many starts on a few dozen
        objects, and one on some hundreds or with an array ``init``.
    max_iter : int, default=1000
        The most iterations of the descent from one start: steps over all pairs, or epochs
        of the sampled solver. Preparing a start from a named ``init`` is not counted, so
        even ``max_iter=1`` does that work. An array ``init`` needs no preparing.
    tol : float, default=1e-5
        Stop once an iteration lowers the loss by less than about this fraction.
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
    stress_ : float
        `fastmap.metrics.sammon_stress` of ``embedding_``.
    stress_by_start_ : ndarray of shape (n_starts,)
        The stress that each start reached. If the lowest came up once, try more.
    stress_is_estimate_ : bool
        Whether ``stress_`` comes from a sample of the pairs.
    n_iter_ : int
        The iterations of the descent from the kept start, as ``max_iter`` counts them.
    n_features_in_ : int
        The number of columns of X, if it is a table.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X has them.

    See Also
    --------
    StressMDS : The same descent with all pairs weighing the same, or on ranks alone.
    ExtendedNLM : Sammon's map of some landmarks, with the rest interpolated.

    References
    ----------
    Sammon, "A nonlinear mapping for data structure analysis", IEEE Transactions on
    Computers 1969.

    Carlotto, "Nonlinear Mapping Algorithm and Applications for Multidimensional
    Data Analysis", 1994.

    Examples
    --------
    >>> from itertools import product
    >>> from fastmap import SammonNLM
    >>> cube = list(product([0, 1], repeat=3))
    >>> round(SammonNLM(n_init=10, random_state=0).fit(cube).stress_, 3)
    0.062
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        metric: Any = "euclidean",
        metric_params: dict[str, Any] | None = None,
        solver: str = "auto",
        init: Any = "classical",
        n_init: int | str = "auto",
        max_iter: int = 1000,
        tol: float = 1e-5,
        n_jobs: int | None = -1,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.metric = metric
        self.metric_params = metric_params
        self.solver = solver
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _fit(self, X: Any, weights: Any = None, fixed: Any = None, **_: Any) -> None:
        check_choice("solver", self.solver, ("auto", "exact", "sampled", "newton"))
        self._fit_stress(X, Sammon(), True, weights, fixed)
