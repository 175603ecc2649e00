"""The RIVA estimator."""

from functools import partial
from typing import Any, Self, cast

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._base.embedder import refuse_dask_score
from .._base.model import SpaceModel
from .._losses.measures import Measure
from .._losses.stress import Stress
from .._runtime.arguments import check_count, check_real, check_switch
from .._runtime.progress import progress
from .._runtime.threads import using_threads
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.blocked import Blocks, is_dask
from .._spaces.factory import open_space
from .._spaces.rows.base import Features
from .._spaces.rows.dense import DenseSpace
from .._spaces.rows.metric import Minkowski
from .._spaces.spec import MetricSpec
from .algorithm import bound_coordinates, cut_groups, edges, order_dimensions, volumes
from .means import group_means
from .summary import Summary, check_width, merge, summarise


def _summarise_block(spec: MetricSpec, covariance: bool, block: Any, first_row: int) -> Summary:
    return summarise(cast(Features, open_space(block, spec, first_row)), covariance)


class RIVA(SpaceModel):
    """Order the dimensions, cut them into groups, and keep each group's mean.

    One pass finds the L1 distance between every two columns. A shortest open path
    orders them, and its longest edges cut it. The means give a lower bound on every
    Lp distance, and each output is the plain mean of some named inputs.

    Parameters
    ----------
    n_components : int, default=2
        The number of groups. Those beyond the number of columns are empty, with mean 0.
    refine : bool, default=False
        Whether to regroup the columns so that the bound is tighter. The same pass
        then also finds their covariance.
    n_jobs : int or None, default=-1
        The number of threads; -1 is all cores. It does not change the result.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    order_ : ndarray of shape (n_features_in_,)
        The columns along the path; with ``refine``, group by group.
    breakpoints_ : ndarray of shape (n_components - 1,)
        Where each group but the first begins in ``order_``.
    groups_ : list of ndarray
        Each output's columns: ``np.split(order_, breakpoints_)``.
    path_cost_ : float
        The sum of the L1 distances between neighbours in ``order_``.
    n_samples_seen_ : int
        The rows read so far.
    n_features_in_ : int
        The number of columns of X, if it is a table.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X has them.

    References
    ----------
    Vlachos, Papadimitriou, Vagena and Yu, "RIVA: Indexing and Visualization of
    High-Dimensional Data via Dimension Reorderings".

    Examples
    --------
    >>> from fastmap import RIVA
    >>> model = RIVA(2).fit([[1, 9, 2, 8], [2, 7, 3, 6]])
    >>> model.get_feature_groups()
    {'riva0': ['x0', 'x2'], 'riva1': ['x3', 'x1']}
    >>> model.transform([[1, 9, 2, 8]])
    array([[1.5, 8.5]])
    """

    metric, metric_params = "euclidean", None  # How rows are read and scored.

    def __init__(
        self,
        n_components: int = 2,
        *,
        refine: bool = False,
        n_jobs: int | None = -1,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.refine = refine
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _summarise(self, X: Any, first: bool) -> Summary:
        spec, refine = self._new_spec(), bool(self.refine)
        if not is_dask(X):
            space = cast(Features, self._fit_space(X, check=False) if first else self._new_space(X))
            check_width(space.n_features, refine)
            with progress(self.verbose, "RIVA", space.n, "row") as on_progress:
                return summarise(space, refine, on_progress)
        blocks = Blocks(X)
        self._match_blocks(blocks.array, reset=first)
        check_width(blocks.array.shape[1], refine)
        return blocks.reduce(partial(_summarise_block, spec, refine), merge)

    def _learn(self, X: Any, first: bool) -> Self:
        with self._fitting(self.n_jobs, afresh=first):
            check_count("n_components", self.n_components)
            check_switch("refine", self.refine)
            summary = self._summarise(X, first)
            self._summary: Summary = summary if first else merge([self._summary, summary])
            self._path = order_dimensions(self._summary)
            self.n_samples_seen_ = self._summary["n"]
            self._cut()
        return self

    def _cut(self) -> None:
        if self.refine and self._summary["scatter"] is None:
            raise ValueError(
                "refine=True needs the covariance of all rows, but some were read with "
                "refine=False. Call fit again."
            )
        self._n_features_out = k = int(self.n_components)
        self.groups_ = cut_groups(self._summary, self._path, k, self.refine)
        self.order_ = np.concatenate(self.groups_)
        self.breakpoints_ = np.cumsum(self._sizes())[:-1]
        self.path_cost_ = float(edges(self._summary, self.order_).sum())

    def _sizes(self) -> Array:
        return np.array([len(group) for group in self.groups_])

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the groups in one pass over X.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask array of shape (n_rows, n_features)
            The data.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted model.
        """
        return self._learn(X, first=True)

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add more rows, and find the groups that ``fit`` would on all rows so far."""
        return self._learn(X, first=not hasattr(self, "groups_"))

    def regroup(self, n_components: int) -> Self:
        """Change the number of groups in place, without reading the data again."""
        check_is_fitted(self)
        check_count("n_components", n_components)
        with self._fitting(self.n_jobs, afresh=False):
            self.n_components = n_components
            self._cut()
        return self

    def _place(self, space: Space) -> Array:
        return group_means(cast(Features, space), self.groups_, space.dtype)

    def transform(self, X: Any) -> Any:
        """Return each row's mean in each group, lazily for a Dask array."""
        check_is_fitted(self)
        return self._apply("_place", X, self._n_features_out)

    def inverse_transform(self, X: Any) -> Array:
        """Return rows in which every column holds its group's mean."""
        Y = self._read_layout(X)
        along = np.repeat(np.arange(len(self.groups_)), self._sizes())
        return Y[:, along[np.argsort(self.order_)]]

    def get_feature_groups(self) -> dict[str, list[str]]:
        """Return the names of the input columns behind each output's name."""
        outputs = self.get_feature_names_out()
        names = getattr(self, "feature_names_in_", [f"x{i}" for i in range(len(self.order_))])
        return {
            output: [names[i] for i in group]
            for output, group in zip(outputs, self.groups_, strict=True)
        }

    def lower_bound(self, A: Any, B: Any, p: float = 2) -> Array:
        """Return (Σ size · |a - b|^p)^(1/p), at most the Lp distance of the original rows.

        An allowance for the rounding of the means is taken off.

        Parameters
        ----------
        A : array-like of shape (n_a, n_components)
            Rows from ``transform``.
        B : array-like of shape (n_b, n_components)
            More such rows.
        p : float, default=2
            From 1 to ``np.inf``.

        Returns
        -------
        ndarray of shape (n_a, n_b)
            The bound for each row of A and each row of B.
        """
        check_real("p", p, least=1, finite=False)
        A, B = self._read_layout(A), self._read_layout(B)
        metric, eps = Minkowski(p), max(np.finfo(side.dtype).eps for side in (A, B))
        a, b = (DenseSpace(bound_coordinates(side, self.groups_, p), metric) for side in (A, B))
        zero = np.zeros((1, a.n_features))
        with using_threads(self.n_jobs):
            bounds = a.to(b.X) - 2 * eps * (a.to(zero) + b.to(zero).T)
        return np.maximum(bounds, 0, out=bounds)

    def _envelopes(self, space: Features) -> Array:
        return volumes(space, self.groups_, ordered=False).astype(space.dtype)

    def _ordered(self, space: Features) -> Array:
        return volumes(space, self.groups_, ordered=True).astype(space.dtype)

    def envelope_volume(self, X: Any) -> Any:
        """Return each row's sum, over the groups, of its largest less its smallest value."""
        return self._apply("_envelopes", X)

    def ordered_volume(self, X: Any) -> Any:
        """Return each row's sum of steps between neighbours in ``order_``, within groups."""
        return self._apply("_ordered", X)

    def score(self, X: Any, y: Any = None) -> float:
        """Return minus the stress of the Euclidean lower bound, over all pairs of X."""
        check_is_fitted(self)
        refuse_dask_score(X)
        with using_threads(self.n_jobs):
            space = self._new_space(X)
            Y = bound_coordinates(self._place(space), self.groups_, 2)
            return -Measure(space, Y, Stress()).over_all_pairs().value()
