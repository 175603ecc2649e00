"""The StressMDS estimator."""

from typing import Any

from ..._losses import LOSSES
from ..._losses.ranking import kruskal_stress
from ..._runtime.arguments import check_choice, check_switch
from ..._runtime.types import Array, Seed
from ..._spaces.base import Space
from .base import StressModel


class StressMDS(StressModel):
    """Least-squares multidimensional scaling: minimise Σ w (D - d)² over pairs.

    ``transform`` places each new object by minimising its own stress against at
    most 10,000 fitted objects, all its pairs weighing the same.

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
    loss : {"stress", "sstress", "sammon", "kamada_kawai"}, default="stress"
        ``"sstress"`` compares squared distances, which favours the long ones.
        ``"sammon"`` weighs each pair by 1 / D, and ``"kamada_kawai"`` by 1 / D², as
        drawings of graphs do.
    metric_mds : bool, default=True
        False keeps only the order of the distances (Kruskal's non-metric scaling,
        with ties free to differ). It needs ``loss="stress"``.
    solver : {"auto", "exact", "sampled"}, default="auto"
        ``"exact"`` holds all pairs. ``"sampled"`` takes linear time and memory.
        ``"auto"`` is exact up to 10,000 objects and 500 MB.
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
        `fastmap.metrics.stress` of ``embedding_``, or the measure of another ``loss``.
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
    SammonNLM : The same descent on a loss that favours near pairs.
    ClassicalMDS : A closed-form map, with no local minima and a higher stress.
    FastMap : A map from a few distances an object, for costly metrics.

    References
    ----------
    Kruskal, "Multidimensional scaling by optimizing goodness of fit to a nonmetric
    hypothesis", Psychometrika 1964.

    Naud, "An accurate MDS-based algorithm for the visualization of large
    multidimensional datasets", ICAISC 2006.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from fastmap import StressMDS
    >>> model = StressMDS(random_state=0).fit(load_iris().data)
    >>> round(model.stress_, 3)
    0.033
    """

    _takes_missing = True

    def __init__(
        self,
        n_components: int = 2,
        *,
        metric: Any = "euclidean",
        metric_params: dict[str, Any] | None = None,
        loss: str = "stress",
        metric_mds: bool = True,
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
        self.loss = loss
        self.metric_mds = metric_mds
        self.solver = solver
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _fit(self, X: Any, weights: Any = None, fixed: Any = None, **_: Any) -> None:
        check_choice("loss", self.loss, LOSSES)
        check_choice("solver", self.solver, ("auto", "exact", "sampled"))
        check_switch("metric_mds", self.metric_mds)
        if not self.metric_mds and self.loss != "stress":
            raise ValueError(f"metric_mds=False works with loss='stress', not loss={self.loss!r}.")
        self._fit_stress(X, LOSSES[self.loss](), self.metric_mds, weights, fixed)

    def _uses_only_order(self) -> bool:
        return not self.metric_mds

    def _measure(self, space: Space, Y: Array, fitted: Array | None) -> float:
        if self._anchors["curve"] is None:
            return super()._measure(space, Y, fitted)
        return kruskal_stress(space, Y, None, fitted)
