"""What all estimators share: reading input, all-or-nothing fits, and pickling."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, SupportsIndex

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._losses.comparison import read_layout
from .._runtime.threads import using_threads
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.blocked import Blocks, is_dask
from .._spaces.containers import coordinate_type
from .._spaces.factory import fit_space, is_precomputed, make_spec, open_space
from .._spaces.frames import column_names
from .._spaces.labels import Labels, align_columns, labels_along
from .._spaces.plausibility import warn_if_not_distances, warn_if_only_links
from .._spaces.registry import lookup
from .._spaces.spec import MetricSpec
from .output import with_labelled_output
from .pickling import _restore_model, public_class
from .saved import State, pack, unpack


class Model(BaseEstimator):
    """An estimator that is fitted whole or not at all, and pickles as plain data."""

    @contextmanager
    def _fitting(self, n_jobs: int | None, afresh: bool = True) -> Iterator[None]:
        """Run a fit on ``n_jobs`` threads, and undo its changes if it fails or is interrupted.

        A fit ``afresh`` first forgets the public attributes of an earlier one.
        """
        before = dict(self.__dict__)
        try:
            if afresh:
                for name in before:
                    if name.endswith("_") and not name.startswith("_"):
                        del self.__dict__[name]
            with using_threads(n_jobs):
                yield
        except BaseException:
            self.__dict__ = before
            raise

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        class_name = type(self).__name__
        if public_class(class_name) is not type(self):  # A user's subclass.
            return super().__reduce_ex__(protocol)
        return _restore_model, (class_name,), self.__getstate__()

    def __getstate__(self) -> State:
        # A lazy result is a computation over the user's data, and no part of the model.
        return pack({key: value for key, value in self.__dict__.items() if not is_dask(value)})

    def __setstate__(self, state: State) -> None:
        self.__dict__.update(unpack(state, type(self).__name__))


class SpaceModel(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Model):
    """A transformer that reads its input as a space, in memory or block by block."""

    metric: Any
    metric_params: dict[str, Any] | None
    n_jobs: int | None
    _spec: MetricSpec
    _takes_missing = False
    """Whether the estimator takes tables with unknown pairs, as NaN or as a sparse matrix."""
    _takes_components = False
    """Whether the estimator takes a graph that is not connected."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        for name in ("transform", "fit_transform"):
            if name in vars(cls):
                setattr(cls, name, with_labelled_output(vars(cls)[name]))
        super().__init_subclass__(**kwargs)  # This puts scikit-learn's wrappers around ours.

    def _uses_only_order(self) -> bool:
        """Say whether only the order of the distances counts, so that they may be negative."""
        return False

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        metric = lookup(self.metric)
        is_table = is_precomputed(self.metric)
        takes_gaps = is_table and self._takes_missing
        takes_negatives = is_table and self._uses_only_order()
        tags.input_tags.pairwise = metric.is_pairwise
        tags.input_tags.positive_only = metric.is_pairwise and not takes_negatives
        tags.input_tags.sparse = metric.takes_sparse or takes_gaps
        tags.input_tags.allow_nan = metric.takes_nan or takes_gaps
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _new_spec(self) -> MetricSpec:
        """Check the metric, and keep its spec for the fit that is starting."""
        self._spec = make_spec(
            self.metric,
            self.metric_params,
            allow_missing=self._takes_missing,
            order_only=self._uses_only_order(),
        )
        return self._spec

    def _count_features(self, X: Any, space: Space, reset: bool) -> int | None:
        """Return the number of X's columns, or None if it is not to be recorded or compared."""
        metric = self._spec["metric"]
        if not lookup(metric).takes_objects:
            return space.n_features
        # A user's function takes any objects, and those may be the rows of a table.
        is_table = not isinstance(metric, str) and len(getattr(X, "shape", ())) == 2
        if is_table and (reset or hasattr(self, "n_features_in_")):
            return int(X.shape[1])
        return None

    def _match_features(self, X: Any, space: Space, reset: bool) -> None:
        """Record the number and names of X's columns if ``reset``, and else compare them."""
        n_features = self._count_features(X, space, reset)
        if n_features is None:
            return
        is_condensed = space.table is not None and space.table.ndim == 1
        if is_condensed and not reset:
            return
        names = None if is_condensed else column_names(X)
        if names is not None and len(names) == n_features:
            validate_data(self, X, reset=reset, skip_check_array=True)
        elif reset:
            self.n_features_in_ = n_features
        elif n_features != self.n_features_in_ or hasattr(self, "feature_names_in_"):
            # scikit-learn words the error or the warning. It is too slow to ask every time.
            validate_data(self, np.empty((0, n_features)), reset=False, skip_check_array=True)

    def _match_blocks(self, X: Any, reset: bool) -> None:
        """Do what `_match_features` does, for a Dask array."""
        if lookup(self._spec["metric"]).takes_objects:
            return
        if X.ndim != 2:
            raise ValueError(f"Expected a 2-D Dask array, got shape {X.shape}.")
        validate_data(self, np.empty((0, X.shape[1])), reset=reset, skip_check_array=True)

    def _refuse_components(self, components: Array) -> None:
        raise ValueError(
            f"The graph has {components.max() + 1:,} components: no path joins nodes 0 "
            f"and {(components > 0).argmax()}. {type(self).__name__} needs it connected. "
            "If it is a graph of nearest neighbours, raise n_neighbors. Otherwise add edges, "
            "fit each component by itself (scipy.sparse.csgraph.connected_components finds "
            "them), or use StressMDS, which lays them out side by side."
        )

    def _fit_space(self, X: Any, check: bool = True, weighted: bool = False) -> Space:
        """Return the space of the training objects, and record how to read new ones.

        Without ``check``, the values await `Space.check`. In a ``weighted`` fit any entry of a
        table may be a mere filler, so the table's plausibility is not judged.
        """
        space = fit_space(X, self._new_spec(), check)
        if space.graph is not None and space.has_missing and not self._takes_components:
            self._refuse_components(space.graph.components)
        self._match_features(X, space, reset=True)
        if space.table is not None:
            if not weighted:
                warn_if_not_distances(space)
            if hasattr(self, "feature_names_in_"):
                self.feature_names_in_ = np.array(space.labels, object)  # In the objects' order.
        elif not weighted and (pairs := space.known_pairs()) is not None:
            warn_if_only_links(pairs)
        return space

    def _new_space(self, X: Any, first_row: int = 0) -> Space:
        """Return the space of new objects. Its values await `Space.check`."""
        metric = self._spec["metric"]
        # Features with names must come in order, as everywhere in scikit-learn.
        if is_precomputed(metric) or not hasattr(self, "feature_names_in_"):
            # A series may be longer than those of the fit, and must not be cut to their columns.
            has_any_width = isinstance(metric, str) and lookup(metric).takes_objects
            X = align_columns(X, self._spec["columns"], drop_others=not has_any_width)
        space = open_space(X, self._spec, first_row)
        self._match_features(X, space, reset=False)
        return space

    def _apply_block(self, method: str, block: Any, first_row: int) -> Any:
        return getattr(self, method)(self._new_space(block, first_row))

    def _lazily(self, method: str, X: Any, empty: Any) -> Any:
        """Return a Dask array of the named method's result on the space of each block of X.

        ``empty`` is that result for no rows, and gives its type and width.
        """
        blocks = Blocks(X)
        self._match_blocks(blocks.array, reset=False)
        # The workers get a copy that later fits do not change, without what only describes the fit.
        frozen = copy.copy(self)
        for name in ("embedding_", "labels_", "feature_names_in_"):
            frozen.__dict__.pop(name, None)
        frozen.verbose = False
        return blocks.map(partial(frozen._apply_block, method), empty)

    def _apply(self, method: str, X: Any, *row_shape: int) -> Any:
        """Return the named method's result on the space of X. For a Dask array it is lazy."""
        check_is_fitted(self)
        if is_dask(X):
            return self._lazily(method, X, np.empty((0, *row_shape), coordinate_type(X.dtype)))
        with using_threads(self.n_jobs):
            return getattr(self, method)(self._new_space(X))

    def _output_labels(self, Y: Any) -> Labels:
        """Return the names of the model's axes if Y's columns have those, in any order."""
        given = labels_along(Y, 1)
        if given is None:
            return None
        names = self.get_feature_names_out().tolist()
        return names if set(given) == set(names) else None

    def _read_layout(self, Y: Any) -> Array:
        """Return checked coordinates for ``inverse_transform``: (n_objects, n_components)."""
        check_is_fitted(self)
        Y = read_layout(align_columns(Y, self._output_labels(Y)), "X")
        if Y.shape[1] != self._n_features_out:
            raise ValueError(
                f"Expected {self._n_features_out} columns, as transform returns, "
                f"got shape {Y.shape}."
            )
        return Y
