"""The mean of each group of columns."""

from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.jit import jit, read_only
from .._runtime.overflow import overflow_error
from .._runtime.types import Array, DType
from .._spaces.rows.base import Features


@jit
def _dense_means(X: Array, order: Array, ends: Array, out: Array) -> None:
    """Write the means. ``order`` lists the columns group by group, and ``ends`` cuts it."""
    for i in range(len(X)):
        start = 0
        for group in range(len(ends)):
            total = 0.0
            for position in range(start, ends[group]):
                # An unsigned index spares the test for a negative one.
                total += X[i, np.uint64(order[position])]
            out[i, group] = total / max(ends[group] - start, 1)
            start = ends[group]


def _sparse_means(X: Any, order: Array, sizes: Array) -> Array:
    """Return the means of sparse rows, by a product with the groups' indicator matrix."""
    labels = np.repeat(np.arange(len(sizes)), sizes)
    shape = len(order), len(sizes)
    indicators = sparse.csr_array((np.ones(len(order)), (order, labels)), shape)
    return (X @ indicators).toarray() / np.maximum(sizes, 1)


def group_means(space: Features, groups: list[Array], dtype: DType) -> Array:
    """Return each row's mean in each group, of shape (n_rows, n_groups), refusing bad values."""
    sizes = np.array([len(group) for group in groups])
    order = np.concatenate(groups)
    if sparse.issparse(space.X):
        means = _sparse_means(space.X, order, sizes).astype(dtype)
    else:
        means = np.empty((space.n, len(groups)), dtype)
        ends = np.cumsum(sizes)

        def fill(rows: slice) -> None:
            _dense_means(read_only(space.vectors.points(rows)), order, ends, means[rows])

        space.map(fill, width=1)
    if not np.isfinite([means.min(), means.max()]).all():
        space.check()  # It names a NaN or an infinity in the input, if that is the cause.
        raise overflow_error()
    return means
