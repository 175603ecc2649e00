"""Where other layers get checked tables, dense or sparse, of distances or of pair weights."""

from typing import Any

from scipy import sparse

from .base import Space
from .dense_distances import read_distances, read_new_table, read_training_table
from .labels import plain_labels
from .sparse_distances import fit_sparse_table, open_sparse_table
from .spec import MetricSpec
from .weights import read_weights

__all__ = ["fit_table", "open_table", "read_distances", "read_weights"]


def fit_table(X: Any, spec: MetricSpec) -> Space:
    """Return the space of the training table, and record in ``spec`` how to read new rows."""
    space: Space
    if sparse.issparse(X):
        space = fit_sparse_table(X, spec)
    else:
        space, shift = read_training_table(X, spec["allow_missing"], "shift" in spec)
        if shift:
            spec["shift"] = shift
    spec["n_fitted"] = space.n
    spec["columns"] = plain_labels(space.labels)
    return space


def open_table(X: Any, spec: MetricSpec, first_row: int = 0) -> Space:
    """Return the space of new objects, given their distances to the training objects."""
    return open_sparse_table(X, spec) if sparse.issparse(X) else read_new_table(X, spec)
