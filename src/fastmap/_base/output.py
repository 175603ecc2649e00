"""Giving the objects' labels to the pandas frame that ``set_output`` asks for.

scikit-learn copies the index of a pandas input, and knows no other labels. It also keeps the
index of a frame that a method returns, so for other labelled input we make that frame ourselves.
"""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import TransformerMixin

from .._spaces.blocked import is_dask
from .._spaces.frames import is_pandas
from .._spaces.labels import Labels, labels_along
from .._spaces.registry import lookup


class _Container(TransformerMixin):
    """Lends scikit-learn's own wrapper of ``transform`` to any model."""

    def transform(self, X: None, Y: Any) -> Any:
        """Return Y in the container that the model ``self`` is configured for."""
        return Y


def _result_labels(model: Any, X: Any, is_fit: bool) -> Labels:
    """Return the labels of the objects that X holds, if it has any."""
    if lookup(model._spec["metric"]).is_pairwise:
        is_condensed = len(getattr(X, "shape", ())) == 1
        if is_fit or is_condensed:
            return model._spec["columns"]
    return labels_along(X, 0)


def _labelled(model: Any, X: Any, Y: Any, is_fit: bool) -> Any:
    """Return the result Y for X as a frame with its labels, if that is asked for."""
    if isinstance(X, np.ndarray | list) or sparse.issparse(X) or is_dask(X):
        return Y
    if not isinstance(Y, np.ndarray):
        return Y
    has_row_for_each_object = is_pandas(X) and len(X) == len(Y)
    is_list_of_pairs = is_pandas(X) and X.ndim == 1 and lookup(model._spec["metric"]).is_pairwise
    if has_row_for_each_object and not is_list_of_pairs:
        return Y
    frame = _Container.transform(model, None, Y)
    if not is_pandas(frame):
        return Y
    labels = _result_labels(model, X, is_fit)
    if labels is not None and len(labels) == len(frame):
        frame.index = sys.modules["pandas"].Index(labels, tupleize_cols=False)
    return frame


def with_labelled_output(method: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap ``transform`` or ``fit_transform``, so that a frame that comes out has X's labels."""
    is_fit = method.__name__ == "fit_transform"

    @wraps(method)
    def labelled_method(self: Any, X: Any, *args: Any, **kwargs: Any) -> Any:
        return _labelled(self, X, method(self, X, *args, **kwargs), is_fit)

    return labelled_method
