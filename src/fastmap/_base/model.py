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
from .._spaces.factory import fit_space, is_pairwise, is_precomputed, make_spec, open_space
from .._spaces.labels import Labels, align_columns, labels_along
from .._spaces.registry import lookup
from .._spaces.spec import MetricSpec
from .pickling import _restore_model, public_class
from .saved import State, pack, unpack


class Model(BaseEstimator):
    """An estimator that is fitted whole or not at all, and pickles as plain data."""

    @contextmanager
    def _fitting(self, n_jobs: int | None, afresh: bool = True) -> Iterator[None]:
        """Undo every change to the model if the block fails or is interrupted."""
        before = dict(self.__dict__)
        try:
            for name in before if afresh else ():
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
    _takes_missing = _takes_components = False

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        precomputed = is_precomputed(self.metric)
        tags.input_tags.pairwise = tags.input_tags.positive_only = is_pairwise(self.metric)
        tags.input_tags.sparse = lookup(self.metric).takes_sparse
        tags.input_tags.allow_nan = lookup(self.metric).takes_nan or (
            precomputed and self._takes_missing
        )
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _new_spec(self) -> MetricSpec:
        self._spec = make_spec(self.metric, self.metric_params, self._takes_missing)
        return self._spec

    def _match_features(self, X: Any, space: Space, reset: bool) -> None:
        """Record, or compare with the record, the number and names of X's columns."""
        metric = self._spec["metric"]
        if reset and type(X) is np.ndarray and X.ndim == 2 and not lookup(metric).takes_objects:
            self.n_features_in_ = X.shape[1]  # It has no names, and looking for them is slow.
        elif space.table is not None and space.table.ndim == 1:
            if reset:
                self.n_features_in_ = space.n
        elif not lookup(metric).takes_objects or (
            not isinstance(metric, str)
            and len(getattr(X, "shape", ())) == 2
            and (reset or hasattr(self, "n_features_in_"))
        ):
            width = X.shape[1] if lookup(metric).takes_objects else space.n_features
            is_frame = hasattr(X, "columns") and X.shape[1] == width
            sized = X if is_frame else np.empty((0, width))
            validate_data(self, sized, reset=reset, skip_check_array=True)

    def _match_blocks(self, X: Any, reset: bool) -> None:
        if lookup(self._spec["metric"]).takes_objects:
            return
        if X.ndim != 2:
            raise ValueError(f"Expected a 2-D Dask array, got shape {X.shape}.")
        validate_data(self, np.empty((0, X.shape[1])), reset=reset, skip_check_array=True)

    def _fit_space(self, X: Any, check: bool = True) -> Space:
        space = fit_space(X, self._new_spec(), check)
        if space.graph is not None and space.has_missing and not self._takes_components:
            components = space.graph.components
            raise ValueError(
                f"The graph has {components.max() + 1:,} components: no path joins nodes 0 "
                f"and {(components > 0).argmax()}. {type(self).__name__} needs it connected. "
                "Fit each by itself (scipy.sparse.csgraph.connected_components finds them), "
                "add edges, or use StressMDS, which lays them out side by side."
            )
        self._match_features(X, space, reset=True)
        if space.table is not None and hasattr(self, "feature_names_in_"):
            self.feature_names_in_ = np.array(space.labels, object)  # In the objects' order.
        return space

    def _new_space(self, X: Any, first_row: int = 0) -> Space:
        """Return the space of new objects. Its values await `Space.check`."""
        # Features with names must come in order, as everywhere in scikit-learn.
        if is_precomputed(self._spec["metric"]) or not hasattr(self, "feature_names_in_"):
            X = align_columns(X, self._spec["columns"])
        space = open_space(X, self._spec, first_row)
        self._match_features(X, space, reset=False)
        return space

    def _apply_block(self, method: str, block: Any, first_row: int) -> Any:
        return getattr(self, method)(self._new_space(block, first_row))

    def _lazily(self, method: str, X: Any, empty: Any) -> Any:
        """Return a Dask array of ``method(space)`` for each block of X."""
        blocks = Blocks(X)
        self._match_blocks(blocks.array, reset=False)
        # The workers get the model as it is now, less what only describes the fit.
        frozen = copy.copy(self)
        for name in ("embedding_", "labels_", "feature_names_in_"):
            frozen.__dict__.pop(name, None)
        frozen.verbose = False
        return blocks.map(partial(frozen._apply_block, method), empty)

    def _apply(self, method: str, X: Any, *shape: int) -> Any:
        """Return ``method(space of X)``, whose rows have ``shape``; lazily for Dask."""
        check_is_fitted(self)
        if is_dask(X):
            return self._lazily(method, X, np.empty((0, *shape), coordinate_type(X.dtype)))
        with using_threads(self.n_jobs):
            return getattr(self, method)(self._new_space(X))

    def _output_labels(self, Y: Any) -> Labels:
        """Return the names of the axes, if Y's columns are these."""
        given = labels_along(Y, 1)
        names = [] if given is None else self.get_feature_names_out().tolist()
        return names if set(given or ()) == set(names) else None

    def _read_layout(self, Y: Any) -> Array:
        """Return checked coordinates for ``inverse_transform``."""
        check_is_fitted(self)
        Y = read_layout(align_columns(Y, self._output_labels(Y)), "X")
        if Y.shape[1] != self._n_features_out:
            raise ValueError(
                f"Expected {self._n_features_out} columns, as transform returns, "
                f"got shape {Y.shape}."
            )
        return Y
