"""scikit-learn's ``MDS`` and ``smacof``, on our solvers.

They take scikit-learn's arguments, in the spellings before and after its version 1.8, and
report its numbers. For new code, `fastmap.StressMDS` finds deeper minima and scales further.
"""

from typing import Any, Self

import numpy as np
from scipy.spatial.distance import squareform
from sklearn.utils import Tags, check_random_state

from ._base.embedder import Embedder
from ._losses.ranking import kruskal_stress
from ._losses.stress import Stress
from ._mds.classical.algorithm import scale_distances
from ._mds.estimators.base import read_start
from ._mds.fit import fit_layout
from ._mds.placement.anchors import place
from ._mds.plan import plan_fit
from ._mds.settings import Settings
from ._runtime.arguments import check_choice, check_count, check_real, check_switch, make_rng
from ._runtime.memory import check_fits
from ._runtime.progress import progress
from ._runtime.rounding import nonzero_scale
from ._runtime.small import is_small
from ._runtime.types import Array, Seed
from ._runtime.warn import warn
from ._spaces.base import Space, count_pairs
from ._spaces.factory import is_precomputed, make_spec
from ._spaces.spec import MetricSpec
from ._spaces.tables import TableSpace

__all__ = ["MDS", "smacof"]

_BYTES_A_CELL = 16  # Of the square table: the table itself, and the pairs it is made from.


def _is_placeholder(value: Any) -> bool:
    """Say whether a value is one by which scikit-learn marks a default that will change."""
    return isinstance(value, str) and value in ("warn", "deprecated")


class MDS(Embedder):
    """Multidimensional scaling with scikit-learn's arguments, and a ``transform``.

    Parameters
    ----------
    n_components : int, default=2
        The number of axes.
    metric_mds : bool, default=True
        False keeps only the order of the distances.
    n_init : int, default=1
        The number of random starts, of which the best is kept.
    init : {"random", "classical_mds"}, default="random"
        The first layout, unless ``fit`` is given one.
    max_iter : int, default=300
        The most steps of the descent from one start. Preparing a random start is not counted.
    verbose : int, default=0
        Above zero, a progress bar is shown.
    eps : float, default=1e-6
        Stop once a step lowers the stress by less than about this fraction of it.
    n_jobs : int or None, default=None
        The number of threads; -1 is all cores. It does not change the result.
    random_state : int, RandomState or None, default=None
        Seeds the starts. None draws from NumPy's global generator, as in scikit-learn.
    dissimilarity : {"euclidean", "precomputed"}, default="deprecated"
        The name that ``metric`` had before scikit-learn 1.8.
    metric : str, callable or bool, default="euclidean"
        Any metric of `fastmap.StressMDS`, such as "euclidean", "cosine" or "precomputed".
        True and False stand for ``metric_mds``, as they did before scikit-learn 1.8.
    metric_params : dict, default=None
        Keyword arguments for the metric.
    normalized_stress : bool or "auto", default="auto"
        Whether ``stress_`` is Stress-1, sqrt(Σ (D - d)² / Σ d²), rather than the raw
        Σ (D - d)². ``"auto"`` normalises the stress of a non-metric map only.

    Attributes
    ----------
    embedding_ : ndarray of shape (n_objects, n_components)
        The coordinates of the training objects.
    stress_ : float
        The stress, as ``normalized_stress`` says. In a non-metric map, D stands for the
        disparities, whose mean square is 1.
    dissimilarity_matrix_ : ndarray of shape (n_objects, n_objects)
        The distances between the training objects.
    n_iter_ : int
        The steps of the descent from the kept start.
    n_features_in_ : int
        The number of columns of X, if it is a table.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X has them.

    See Also
    --------
    smacof : The same fit, as a function of a table of distances.
    fastmap.StressMDS : More starts, weights, missing pairs and any number of objects.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from fastmap.compat import MDS
    >>> model = MDS(dissimilarity="euclidean", random_state=0).fit(load_iris().data)
    >>> round(model.stress_, -1)
    110.0
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        metric_mds: bool = True,
        n_init: int = 1,
        init: str = "random",
        max_iter: int = 300,
        verbose: int = 0,
        eps: float = 1e-6,
        n_jobs: int | None = None,
        random_state: Seed = None,
        dissimilarity: str = "deprecated",
        metric: Any = "euclidean",
        metric_params: dict[str, Any] | None = None,
        normalized_stress: bool | str = "auto",
    ) -> None:
        self.n_components = n_components
        self.metric_mds = metric_mds
        self.n_init = n_init
        self.init = init
        self.max_iter = max_iter
        self.verbose = verbose
        self.eps = eps
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.dissimilarity = dissimilarity
        self.metric = metric
        self.metric_params = metric_params
        self.normalized_stress = normalized_stress

    def _distance(self) -> Any:
        """Return the metric, under whichever name it was given."""
        if not _is_placeholder(self.dissimilarity):
            return self.dissimilarity
        return "euclidean" if isinstance(self.metric, bool | np.bool_) else self.metric

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if is_precomputed(self._distance()):
            tags.input_tags.pairwise = True
            tags.input_tags.positive_only = True
            tags.input_tags.sparse = False
        tags.transformer_tags.preserves_dtype = ["float64"]
        return tags

    def _keeps_distances(self) -> Any:
        """Return ``metric_mds``, under whichever name it was given."""
        return self.metric if isinstance(self.metric, bool | np.bool_) else self.metric_mds

    def _uses_only_order(self) -> bool:
        return not self._keeps_distances()

    def _new_spec(self) -> MetricSpec:
        if not _is_placeholder(self.dissimilarity):
            check_choice("dissimilarity", self.dissimilarity, ("euclidean", "precomputed"))
            if not isinstance(self.metric, bool | np.bool_) and self.metric != "euclidean":
                raise ValueError("You provided both `dissimilarity` and `metric`. Give only one.")
        self._spec = make_spec(
            self._distance(), self.metric_params, order_only=self._uses_only_order()
        )
        return self._spec

    def fit(self, X: Any, y: Any = None, init: Any = None) -> Self:
        """Learn the map.

        Parameters
        ----------
        X : array-like of shape (n_objects, n_features) or (n_objects, n_objects)
            The objects, or their distances if the metric is ``"precomputed"``.
        y : None
            Ignored.
        init : array-like of shape (n_objects, n_components), default=None
            The only start. Its number of columns overrides ``n_components``.

        Returns
        -------
        self
            The fitted model.
        """
        return self._run_fit(X, init=init)

    def fit_transform(self, X: Any, y: Any = None, init: Any = None) -> Any:
        """Learn the map and return ``embedding_``.

        Parameters
        ----------
        X : array-like of shape (n_objects, n_features) or (n_objects, n_objects)
            The objects, or their distances if the metric is ``"precomputed"``.
        y : None
            Ignored.
        init : array-like of shape (n_objects, n_components), default=None
            The only start. Its number of columns overrides ``n_components``.

        Returns
        -------
        ndarray of shape (n_objects, n_components)
            The coordinates.
        """
        return self.fit(X, init=init).embedding_

    def _start(self, init: Any, space: Space) -> str | Array:
        """Return "random", or the one layout to descend from."""
        if init is not None:
            if np.ndim(init) == 2:
                self._n_features_out = np.shape(init)[1]
            return read_start(init, (space.n, self._n_features_out), space.labels)
        if _is_placeholder(self.init):
            return "random"
        check_choice("init", self.init, ("random", "classical_mds"))
        if self.init == "random":
            return "random"
        table = TableSpace(self.dissimilarity_matrix_)
        unit = nonzero_scale(float(self.dissimilarity_matrix_.max()))
        axes = scale_distances(table, None, np.ones(space.n), unit, self._n_features_out).Y
        Y = np.pad(axes, ((0, 0), (0, self._n_features_out - axes.shape[1])))
        # scikit-learn makes each axis's largest coordinate positive, and its picture follows.
        largest = Y[np.abs(Y).argmax(axis=0), np.arange(Y.shape[1])]
        return Y * np.where(largest < 0, -1, 1)

    def _settings(self, init: Any, space: Space) -> Settings:
        metric_mds = self._keeps_distances()
        n_init = 1 if _is_placeholder(self.n_init) else self.n_init
        check_switch("metric_mds", metric_mds)
        check_count("n_init", n_init)
        check_count("max_iter", self.max_iter)
        check_real("eps", self.eps)
        start = self._start(init, space)
        if not isinstance(start, str) and n_init > 1:
            warn(f"The start is not random, so only one is tried, and not n_init={n_init}.")
            n_init = 1
        return Settings(
            n_components=self._n_features_out,
            loss=Stress(),
            solver="exact",
            metric_mds=bool(metric_mds),
            init=start,
            n_init=n_init,
            max_iter=self.max_iter,
            tol=float(self.eps),
        )

    def _is_normalised(self, metric_mds: bool) -> bool:
        if _is_placeholder(self.normalized_stress) or self.normalized_stress == "auto":
            return not metric_mds
        check_switch("normalized_stress", self.normalized_stress)
        return bool(self.normalized_stress)

    def _fit(self, X: Any, init: Any = None, **_: Any) -> None:
        space = self._fit_space(X)
        request = f"The dissimilarity_matrix_ of {space.n:,} objects"
        check_fits(_BYTES_A_CELL * space.n**2, request, "Use fastmap.StressMDS, which keeps none.")
        D = (space.uncompiled() if is_small(space.n) else space).condensed()
        self.dissimilarity_matrix_ = squareform(D)

        settings = self._settings(init, space)
        is_normalised = self._is_normalised(settings.metric_mds)
        seed = check_random_state(None) if self.random_state is None else self.random_state
        with progress(bool(self.verbose), "MDS") as on_progress:
            plan = plan_fit(space, settings)
            layout = fit_layout(space, plan, make_rng(seed), on_progress=on_progress, distances=D)
        self._anchors = layout.anchors
        self.n_iter_ = layout.n_iter

        Y = layout.Y.astype(np.float64)
        size = space.n * np.square(Y - Y.mean(axis=0)).sum()  # This is Σ d² over all pairs.
        self._scale = 1.0
        raw_stress = layout.stress**2 * (D @ D)
        if not settings.metric_mds and size > 0:
            # Against disparities of mean square 1, the best map has Σ d² = (1 - s²) n_pairs,
            # where s is Kruskal's stress.
            raw_stress = layout.stress**2 * count_pairs(space.n)
            self._scale = float(np.sqrt((count_pairs(space.n) - raw_stress) / size))
            size *= self._scale**2
        self.embedding_ = Y * self._scale
        self.stress_ = float(raw_stress)
        if is_normalised and size > 0:
            self.stress_ = float(np.sqrt(raw_stress / size))

    def _place(self, space: Space) -> Array:
        space.check()
        return place(space, self._anchors).astype(np.float64) * self._scale

    def _measure(self, space: Space, Y: Array, fitted: Array | None) -> float:
        if self._anchors["curve"] is None:
            return super()._measure(space, Y, fitted)
        return kruskal_stress(space, Y, None, fitted)


def smacof(
    dissimilarities: Any,
    *,
    metric: bool = True,
    n_components: int = 2,
    init: Any = None,
    n_init: int = 1,
    n_jobs: int | None = None,
    max_iter: int = 300,
    verbose: int = 0,
    eps: float = 1e-6,
    random_state: Seed = None,
    return_n_iter: bool = False,
    normalized_stress: bool | str = "auto",
) -> tuple[Array, float] | tuple[Array, float, int]:
    """Map a table of distances, with the arguments of scikit-learn's function of this name.

    Parameters
    ----------
    dissimilarities : array-like of shape (n_objects, n_objects)
        The distances.
    metric : bool, default=True
        False keeps only their order.
    n_components : int, default=2
        The number of axes.
    init : array-like of shape (n_objects, n_components), default=None
        The only start. Its number of columns overrides ``n_components``.
    n_init : int, default=1
        The number of random starts, of which the best is kept.
    n_jobs : int or None, default=None
        The number of threads; -1 is all cores. It does not change the result.
    max_iter : int, default=300
        The most steps of the descent from one start. Preparing a random start is not counted.
    verbose : int, default=0
        Above zero, a progress bar is shown.
    eps : float, default=1e-6
        Stop once a step lowers the stress by less than about this fraction of it.
    random_state : int, RandomState or None, default=None
        Seeds the starts. None draws from NumPy's global generator, as in scikit-learn.
    return_n_iter : bool, default=False
        Whether to return the number of steps too.
    normalized_stress : bool or "auto", default="auto"
        Whether the stress is Stress-1 rather than the raw sum; ``"auto"`` for ranks only.

    Returns
    -------
    X : ndarray of shape (n_objects, n_components)
        The coordinates.
    stress : float
        The stress, as in `MDS`.
    n_iter : int
        The steps of the descent from the kept start, if ``return_n_iter``.

    See Also
    --------
    MDS : The same fit, as an estimator with a ``transform``.

    Examples
    --------
    >>> from fastmap.compat import smacof
    >>> X, stress = smacof([[0, 3, 4], [3, 0, 5], [4, 5, 0]], random_state=0)
    >>> X.shape, round(stress, 6)
    ((3, 2), 0.0)
    """
    model = MDS(
        n_components,
        metric_mds=metric,
        n_init=n_init,
        max_iter=max_iter,
        verbose=verbose,
        eps=eps,
        n_jobs=n_jobs,
        random_state=random_state,
        metric="precomputed",
        normalized_stress=normalized_stress,
    ).fit(dissimilarities, init=init)
    if return_n_iter:
        return model.embedding_, model.stress_, model.n_iter_
    return model.embedding_, model.stress_
