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
from .algorithm import bound_coordinates, cut_groups, edge_lengths, order_dimensions, volumes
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

    See Also
    --------
    SimilarityIndex : Exact neighbour search, which can use this bound.
    fastmap.plot.parallel_coordinates : Draw rows across the reordered columns.
    sklearn.cluster.FeatureAgglomeration : Group columns by hierarchical clustering.

    References
    ----------
    Vlachos, Papadimitriou, Vagena and Yu, "RIVA: Indexing and Visualization of
    High-Dimensional Data via Dimension Reorderings", PKDD 2006.

    Examples
    --------
    >>> from fastmap import RIVA
    >>> model = RIVA(2).fit([[1, 9, 2, 8], [2, 7, 3, 6]])
    >>> model.get_feature_groups()
    {'riva0': ['x0', 'x2'], 'riva1': ['x3', 'x1']}
    >>> model.transform([[1, 9, 2, 8]])
    array([[1.5, 8.5]])
    """

    # These are not parameters. They tell the base class how rows are read and scored.
    metric = "euclidean"
    metric_params = None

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

    def _summarise(self, X: Any, reset: bool) -> Summary:
        """Read X once. With ``reset`` its columns are recorded, and otherwise compared."""
        spec = self._new_spec()
        covariance = bool(self.refine)
        if is_dask(X):
            blocks = Blocks(X)
            self._match_blocks(blocks.array, reset=reset)
            check_width(blocks.array.shape[1], covariance)
            return blocks.reduce(partial(_summarise_block, spec, covariance), merge)
        space = cast(Features, self._fit_space(X, check=False) if reset else self._new_space(X))
        check_width(space.n_features, covariance)
        with progress(self.verbose, "RIVA", space.n, "row") as on_progress:
            return summarise(space, covariance, on_progress)

    def _learn(self, X: Any, reset: bool) -> Self:
        """Fit to X alone if ``reset``, and otherwise to X and the rows seen before."""
        with self._fitting(self.n_jobs, afresh=reset):
            check_count("n_components", self.n_components)
            check_switch("refine", self.refine)
            summary = self._summarise(X, reset)
            if not reset:
                summary = merge([self._summary, summary])
            self._summary: Summary = summary
            self._path = order_dimensions(summary)
            self.n_samples_seen_ = summary["n"]
            self._cut_path()
        return self

    def _cut_path(self) -> None:
        """Set the attributes that depend on ``n_components``."""
        if self.refine and self._summary["scatter"] is None:
            raise ValueError(
                "refine=True needs the covariance of all rows, but some were read with "
                "refine=False. Call fit again."
            )
        self._n_features_out = int(self.n_components)
        self.groups_ = cut_groups(self._summary, self._path, self._n_features_out, self.refine)
        self.order_ = np.concatenate(self.groups_)
        self.breakpoints_ = np.cumsum(self._group_sizes())[:-1]
        self.path_cost_ = float(edge_lengths(self._summary, self.order_).sum())

    def _group_sizes(self) -> Array:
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
        return self._learn(X, reset=True)

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add more rows, and find the groups that ``fit`` would on all rows so far.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask array of shape (n_rows, n_features)
            The further rows.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted model.
        """
        return self._learn(X, reset=not hasattr(self, "groups_"))

    def regroup(self, n_components: int) -> Self:
        """Change the number of groups in place, without reading the data again.

        Parameters
        ----------
        n_components : int
            The new number of groups.

        Returns
        -------
        self
            The model, as if it had been fitted with that number.
        """
        check_is_fitted(self)
        check_count("n_components", n_components)
        with self._fitting(self.n_jobs, afresh=False):
            self.n_components = n_components
            self._cut_path()
        return self

    def _place(self, space: Space) -> Array:
        return group_means(cast(Features, space), self.groups_, space.dtype)

    def transform(self, X: Any) -> Any:
        """Return each row's mean in each group.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask array of shape (n_rows, n_features_in_)
            The rows.

        Returns
        -------
        ndarray of shape (n_rows, n_components)
            The means; a lazy Dask array if X is one.
        """
        check_is_fitted(self)
        return self._apply("_place", X, self._n_features_out)

    def inverse_transform(self, X: Any) -> Array:
        """Return rows in which every column holds its group's mean.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_components)
            Rows from ``transform``.

        Returns
        -------
        ndarray of shape (n_rows, n_features_in_)
            The rows, with the columns in their original order.
        """
        means = self._read_layout(X)
        group_along_path = np.repeat(np.arange(len(self.groups_)), self._group_sizes())
        group_of_column = group_along_path[np.argsort(self.order_)]
        return means[:, group_of_column]

    def get_feature_groups(self) -> dict[str, list[str]]:
        """Return the names of the input columns behind each output.

        Returns
        -------
        dict of str to list of str
            For each name of ``get_feature_names_out``, the columns of which it is the mean.
        """
        output_names = self.get_feature_names_out()
        default_names = [f"x{column}" for column in range(len(self.order_))]
        input_names = getattr(self, "feature_names_in_", default_names)
        return {
            output_name: [input_names[column] for column in group]
            for output_name, group in zip(output_names, self.groups_, strict=True)
        }

    def lower_bound(self, A: Any, B: Any, p: float = 2) -> Array:
        """Return a lower bound on the Lp distances of the original rows.

        The bound is (Σ size · |a - b|^p)^(1/p), over the groups' sizes and two rows'
        means, less an allowance for the rounding of those.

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
        A = self._read_layout(A)
        B = self._read_layout(B)
        eps = max(np.finfo(A.dtype).eps, np.finfo(B.dtype).eps)
        metric = Minkowski(p)
        space_a = DenseSpace(bound_coordinates(A, self.groups_, p), metric)
        space_b = DenseSpace(bound_coordinates(B, self.groups_, p), metric)
        origin = np.zeros((1, space_a.n_features))
        with using_threads(self.n_jobs):
            rounding = 2 * eps * (space_a.to(origin) + space_b.to(origin).T)
            bounds = space_a.to(space_b.X) - rounding
        return np.maximum(bounds, 0, out=bounds)

    def _envelope_volumes(self, space: Features) -> Array:
        return volumes(space, self.groups_, ordered=False).astype(space.dtype)

    def _ordered_volumes(self, space: Features) -> Array:
        return volumes(space, self.groups_, ordered=True).astype(space.dtype)

    def envelope_volume(self, X: Any) -> Any:
        """Return each row's sum, over the groups, of its largest less its smallest value.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask array of shape (n_rows, n_features_in_)
            The rows.

        Returns
        -------
        ndarray of shape (n_rows,)
            The volumes, which are zero where the means describe a row exactly.
        """
        return self._apply("_envelope_volumes", X)

    def ordered_volume(self, X: Any) -> Any:
        """Return each row's sum of steps between neighbours in ``order_``, within groups.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask array of shape (n_rows, n_features_in_)
            The rows.

        Returns
        -------
        ndarray of shape (n_rows,)
            The volumes, which are never below those of ``envelope_volume``.
        """
        return self._apply("_ordered_volumes", X)

    def score(self, X: Any, y: Any = None) -> float:
        """Return minus the stress of the Euclidean lower bound, over all pairs of X.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_rows, n_features_in_)
            The rows.
        y : None
            Ignored.

        Returns
        -------
        float
            Zero if the bound equals the distance, and lower for a looser one.
        """
        check_is_fitted(self)
        refuse_dask_score(X)
        with using_threads(self.n_jobs):
            space = self._new_space(X)
            Y = bound_coordinates(self._place(space), self.groups_, p=2)
            return -Measure(space, Y, Stress()).over_all_pairs().value()
