"""RIVA, in the order of sections 3 and 4 of the paper.

1. One pass finds the L1 distance between every two columns (`summary`).
2. A shortest open path orders the columns (`path`).
3. Its longest edges cut it into groups.
4. A row becomes its groups' means (`means`), which bound every Lp distance from below.
"""

from typing import cast

import numpy as np
from scipy import sparse
from scipy.spatial.distance import squareform

from .._runtime.rounding import unit_free
from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array
from .._spaces.base import row_start
from .._spaces.cost import BLOCK
from .._spaces.rows.base import Features
from .path import shortest_path
from .refinement import tighten
from .summary import Summary


def volumes(space: Features, groups: list[Array], ordered: bool) -> Array:
    """Return each row's envelope volume, or its ordered volume, summed over groups.

    The first never exceeds the second (Lemma 1), whose sum over the rows is the length of
    the path within the groups (Eq. 1). That is why a short path gives tight groups.
    """
    space.check()

    def work(rows: slice) -> Array:
        X = space.X[rows]
        X = (X.toarray() if sparse.issparse(X) else X).astype(np.float64)
        parts = [X[:, group] for group in groups if len(group)]
        if ordered:
            return np.sum([np.abs(np.diff(part)).sum(axis=1) for part in parts], axis=0)
        return np.sum([np.ptp(part, axis=1) for part in parts], axis=0)

    return np.concatenate(map_chunks(work, chunk_slices(space.n, BLOCK // space.n_features)))


def edges(summary: Summary, order: Array) -> Array:
    """Return the distance from each column of an order to the next: the terms of Eq. 2."""
    low, high = np.minimum(order[:-1], order[1:]), np.maximum(order[:-1], order[1:])
    return summary["distances"][row_start(low, len(order)) + high - low - 1]


def order_dimensions(summary: Summary) -> Array:
    """Return the order of the columns with the least Eq. 2 that the search finds."""
    return shortest_path(squareform(unit_free(summary["distances"]), checks=False))


def cut_groups(summary: Summary, path: Array, k: int, refine: bool) -> list[Array]:
    """Lemma 2: cut the path at its k - 1 longest edges. Spare groups are empty."""
    used = min(k, len(path))
    longest = np.argsort(-unit_free(edges(summary, path)), kind="stable")[: used - 1]
    groups = np.split(path, np.sort(longest) + 1)
    if refine and 1 < used < len(path):
        groups = tighten(groups, cast(Array, summary["scatter"]))
    return groups + [path[:0]] * (k - used)


def bound_coordinates(means: Array, groups: list[Array], p: float) -> Array:
    """Section 4: return coordinates whose Lp distances never exceed those of the rows.

    The bound is (Σ size · |a - b|^p)^(1/p), over the groups' sizes and two rows' means.
    """
    return means * np.array([len(group) for group in groups]) ** (1 / p)
