"""The KMeansRelativeMDS estimator."""

import copy
from typing import Any

import numpy as np

from .._losses import LOSSES
from .._losses.measures import fitted_stress
from .._runtime.arguments import check_choice, check_count, check_count_or_auto, make_rng
from .._runtime.progress import progress
from .._runtime.rounding import TIE
from .._runtime.sampling import uniform_sample
from .._runtime.small import is_small
from .._runtime.types import Array, Seed
from .._spaces.base import Space
from .._spaces.blocked import Blocks, is_dask
from .._spaces.rows.dense import DenseSpace
from .batches import assign, cluster_sizes
from .kmeans import kmeans_centres
from .model import SubsetModel
from .naud import add_in_batches, add_singly
from .selection import medoids

_ROWS_PER_CENTRE = 25  # k-means runs on a sample with so many rows for each centre.
_OBJECTS_PER_MEDOID = 8  # Medoids come from a smaller one, since their distances may be costly.
_DASK_ROWS_PER_CENTRE = 50  # So many rows of a Dask array are fetched, and mapped in batches.
_MIN_SAMPLED_BASIS = 200  # A smaller basis gets the sample of this one, to hold the outliers.
_AUTO_RANDOM_RUNS = 10  # Random bases differ widely, so the best of several is worth its time.


class KMeansRelativeMDS(SubsetModel):
    """MDS of k-means centres, to which the objects are added in batches.

    Each batch minimises the stress within itself and against the fixed basis, in
    which a centre weighs as much as its cluster. By default the basis is k-means
    centres for dense Euclidean rows, and medoids for anything else.

    ``transform`` adds objects one by one, at ``n_basis`` distance evaluations each.
    It knows a training object by those distances, and returns its fitted place.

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
    n_basis : int, default=200
        The most objects in the basis, and in a batch.
    basis : {"k-means", "random"} or array of int, default="k-means"
        How to choose the basis, or the training rows that it is. With those,
        ``n_basis`` is ignored.
    n_init : int or "auto", default=1
        The number of whole runs, of which that with the lowest stress is kept. As in
        scikit-learn's ``KMeans``, ``"auto"`` is ten for ``basis="random"``, and otherwise one.
    batching : {"inter_cluster", "intra_cluster", "single"}, default="inter_cluster"
        Whether a batch is drawn across the clusters, from one cluster, or is one object.
        The nodes of a graph are always added singly.
    loss : {"stress", "sstress", "sammon", "kamada_kawai"}, default="stress"
        As for `StressMDS`. The paper's experiments use ``"sstress"``, which compares
        squared distances.
    max_iter : int, default=1000
        The most steps over all pairs of the basis, in the descent from one start.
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
    basis_embedding_ : ndarray of shape (n_basis, n_components)
        The coordinates of the basis.
    cluster_centers_ : ndarray of shape (n_basis, n_features_in_) or None
        The basis, if it is k-means centres.
    medoid_indices_ : ndarray of shape (n_basis,) or None
        The training rows of the basis, unless it is k-means centres.
    labels_ : ndarray of shape (n_objects,)
        Each training object's nearest basis object.
    stress_ : float
        `fastmap.metrics.stress` of ``embedding_``, or the measure of another ``loss``.
    stress_is_estimate_ : bool
        Whether ``stress_`` comes from a sample of the pairs.
    n_iter_ : int
        The steps that the map of the basis took, as ``max_iter`` counts them.
    n_features_in_ : int
        The number of columns of X, if it is a table.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X has them.

    See Also
    --------
    StressMDS : Least stress over all the pairs.
    ExtendedNLM : Sammon's map of some landmarks, with the other objects interpolated.

    References
    ----------
    Naud, "An accurate MDS-based algorithm for the visualization of large
    multidimensional datasets", ICAISC 2006.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from fastmap import KMeansRelativeMDS
    >>> model = KMeansRelativeMDS(random_state=0).fit(load_digits().data)
    >>> model.basis_embedding_.shape, round(model.stress_, 2)
    ((200, 2), 0.33)
    """

    cluster_centers_: Array | None
    medoid_indices_: Array | None

    def __init__(
        self,
        n_components: int = 2,
        *,
        metric: Any = "euclidean",
        metric_params: dict[str, Any] | None = None,
        n_basis: int = 200,
        basis: Any = "k-means",
        n_init: int | str = 1,
        batching: str = "inter_cluster",
        loss: str = "stress",
        max_iter: int = 1000,
        tol: float = 1e-5,
        n_jobs: int | None = -1,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.metric = metric
        self.metric_params = metric_params
        self.n_basis = n_basis
        self.basis = basis
        self.n_init = n_init
        self.batching = batching
        self.loss = loss
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_params(self) -> None:
        check_count("n_basis", self.n_basis)
        check_count_or_auto("n_init", self.n_init)
        check_choice("batching", self.batching, ("inter_cluster", "intra_cluster", "single"))
        check_choice("loss", self.loss, LOSSES)
        self._check_stopping_params()

    def _fit(self, X: Any, **_: Any) -> None:
        self._check_params()
        self._loss = self.loss
        rng = make_rng(self.random_state)
        if is_dask(X):
            self._fit_dask(X, rng)
        else:
            space = self._fit_space(X)
            self._keep_best_run(space, self._read_basis(space.n), rng)

    def _fit_dask(self, X: Any, rng: np.random.Generator) -> None:
        """Fit a sample of the rows in memory, and place all of them lazily."""
        blocks = Blocks(X)
        given_basis = self._read_basis(blocks.n)
        sample_size = _DASK_ROWS_PER_CENTRE * max(self.n_basis, _MIN_SAMPLED_BASIS)
        rows = uniform_sample(blocks.n, sample_size, rng)
        if given_basis is not None:
            rows = np.union1d(rows, given_basis)
            given_basis = np.searchsorted(rows, given_basis)
        self._keep_best_run(self._sample_blocks(X, blocks, rows), given_basis, rng)
        if self.medoid_indices_ is not None:
            self.medoid_indices_ = rows[self.medoid_indices_]
        self.embedding_ = self._embed_blocks(X)
        self.labels_ = self._lazily("_label", X, np.empty(0, np.int32))
        if len(rows) < blocks.n:  # The sample was added in batches, and would flatter the rest.
            others = self._new_space(blocks.gather(uniform_sample(blocks.n, len(rows), rng)))
            self.stress_, _ = self._measure_stress(others, self._place(others), rng)
            self.stress_is_estimate_ = True

    def _read_basis(self, n_objects: int) -> Array | None:
        """Return the rows of a user's own basis, or None for a strategy."""
        if not isinstance(self.basis, str):
            return self._read_rows("basis", self.basis, n_objects)
        check_choice("basis", self.basis, ("k-means", "random"))
        self._check_subset_size("n_basis", min(n_objects, self.n_basis))
        return None

    def _choose_basis(
        self, space: Space, given_basis: Array | None, rng: np.random.Generator
    ) -> Space:
        """Set ``cluster_centers_`` and ``medoid_indices_``, and return the space of the basis."""
        self.cluster_centers_ = None
        self.medoid_indices_ = None
        if given_basis is not None:
            self.medoid_indices_ = given_basis
        elif self.basis == "random":
            self.medoid_indices_ = uniform_sample(space.n, self.n_basis, rng)
        elif space.vectors.are_euclidean:
            sample_size = _ROWS_PER_CENTRE * max(self.n_basis, _MIN_SAMPLED_BASIS)
            rows = uniform_sample(space.n, sample_size, rng)
            self.cluster_centers_ = kmeans_centres(space.take(rows), self.n_basis, rng)
            centres = DenseSpace(self.cluster_centers_)
            return centres.uncompiled() if is_small(centres.n) else centres
        else:
            rows = uniform_sample(space.n, _OBJECTS_PER_MEDOID * self.n_basis, rng)
            self.medoid_indices_ = rows[medoids(space.take(rows), self.n_basis, rng)]
        return space.take(self.medoid_indices_)

    def _run_once(self, space: Space, given_basis: Array | None, rng: np.random.Generator) -> None:
        """Choose and map a basis, and add the objects to it."""
        basis = self._choose_basis(space, given_basis, rng)
        items = basis.items(slice(None))
        assignment = assign(space, items)
        mass = cluster_sizes(assignment, basis.n, self.medoid_indices_)
        _, layout = self._map_subset(basis, items, mass, rng)
        with progress(self.verbose, "KMeansRelativeMDS", space.n, "object") as on_progress:
            self.embedding_, self._record = add_in_batches(
                space, self._anchors, assignment, self.batching, rng, on_progress
            )
        self.basis_embedding_ = layout.Y.astype(space.dtype)
        self.labels_ = assignment.labels

    def _measure_stress(
        self, space: Space, Y: Array, rng: np.random.Generator
    ) -> tuple[float, bool]:
        """Return the stress of Y, and whether it is an estimate."""
        return fitted_stress(space, Y, LOSSES[self._loss](), None, rng)

    def _count_runs(self) -> int:
        if not isinstance(self.n_init, str):
            return int(self.n_init)
        is_random = isinstance(self.basis, str) and self.basis == "random"
        return _AUTO_RANDOM_RUNS if is_random else 1

    def _keep_best_run(
        self, space: Space, given_basis: Array | None, rng: np.random.Generator
    ) -> None:
        """Run ``n_init`` times, and keep the attributes of the run with the lowest stress."""
        best_attributes: dict[str, Any] = {}
        for run in range(self._count_runs()):
            self._run_once(space, given_basis, rng)
            if run == 0:
                pairs_rng = copy.deepcopy(rng)  # Every run is measured on the same pairs.
            self.stress_, self.stress_is_estimate_ = self._measure_stress(
                space, self.embedding_, copy.deepcopy(pairs_rng)
            )
            if run == 0 or self.stress_ < best_attributes["stress_"] * (1 - TIE):
                best_attributes = dict(self.__dict__)
        self.__dict__.update(best_attributes)

    def _label(self, space: Space) -> Array:
        space.check()
        return assign(space, self._anchors["items"]).labels

    def _place(self, space: Space) -> Array:
        space.check()
        return add_singly(space, self._anchors, self._record)
