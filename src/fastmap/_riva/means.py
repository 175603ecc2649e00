"""The compiled mean of each group of columns."""

import numpy as np
from scipy import sparse

from .._runtime.jit import jit, read_only
from .._runtime.overflow import overflow_error
from .._runtime.types import Array, DType
from .._spaces.rows.base import Features


@jit
def _means(X: Array, order: Array, ends: Array, out: Array) -> None:
    for i in range(len(X)):
        start = 0
        for group in range(len(ends)):
            total = 0.0
            for t in range(start, ends[group]):
                total += X[i, np.uint64(order[t])]
            out[i, group] = total / max(ends[group] - start, 1)
            start = ends[group]


def group_means(space: Features, groups: list[Array], dtype: DType) -> Array:
    """Return each row's mean in each group of columns, refusing bad values."""
    sizes, order = np.array([len(group) for group in groups]), np.concatenate(groups)
    if sparse.issparse(space.X):
        places = order, np.repeat(np.arange(len(groups)), sizes)
        members = sparse.csr_array((np.ones(len(order)), places), (len(order), len(groups)))
        out = ((space.X @ members).toarray() / np.maximum(sizes, 1)).astype(dtype)
    else:
        out, ends = np.empty((space.n, len(groups)), dtype), np.cumsum(sizes)
        space.map(
            lambda rows: _means(read_only(space.vectors.points(rows)), order, ends, out[rows]), 1
        )
    if not np.isfinite([out.min(), out.max()]).all():
        space.check()
        raise overflow_error()
    return out
