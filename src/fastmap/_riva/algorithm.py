"""RIVA, in the order of sections 3 and 4 of the paper.

1. One pass finds the L1 distance between every two columns (`summary`).
2. A shortest open path orders the columns (`path`).
3. Its longest edges cut it into groups.
4. A row becomes its groups' means (`means`), which bound every Lp distance from below.

A group is an array of column numbers.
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
from .refinement import refine_groups
from .summary import Summary


def volumes(space: Features, groups: list[Array], ordered: bool) -> Array:
    """Return each row's envelope volume, or its ordered volume, summed over the groups.

    The first never exceeds the second (Lemma 1), whose sum over the rows is the length of
    the path within the groups (Eq. 1). That is why a short path gives tight groups.
    """
    space.check()

    def measure(rows: slice) -> Array:
        X = space.X[rows]
        if sparse.issparse(X):
            X = X.toarray()
        X = X.astype(np.float64)
        parts = [X[:, group] for group in groups if len(group)]
        if ordered:
            by_group = [np.abs(np.diff(part)).sum(axis=1) for part in parts]
        else:
            by_group = [np.ptp(part, axis=1) for part in parts]
        return np.sum(by_group, axis=0)

    chunks = chunk_slices(space.n, BLOCK // space.n_features)
    return np.concatenate(map_chunks(measure, chunks))


def edge_lengths(summary: Summary, order: Array) -> Array:
    """Return the distance from each column of ``order`` to the next: the terms of Eq. 2."""
    low = np.minimum(order[:-1], order[1:])
    high = np.maximum(order[:-1], order[1:])
    condensed_positions = row_start(low, len(order)) + high - low - 1
    return summary["distances"][condensed_positions]


def order_dimensions(summary: Summary) -> Array:
    """Return the order of the columns with the least Eq. 2 that the search finds."""
    distances = squareform(unit_free(summary["distances"]), checks=False)
    return shortest_path(distances)


def cut_groups(summary: Summary, path: Array, n_groups: int, refine: bool) -> list[Array]:
    """Lemma 2: cut the path at its ``n_groups - 1`` longest edges.

    Groups beyond the number of columns are empty.
    """
    n_filled = min(n_groups, len(path))
    lengths = unit_free(edge_lengths(summary, path))
    longest = np.argsort(-lengths, kind="stable")[: n_filled - 1]
    groups = np.split(path, np.sort(longest) + 1)
    if refine and 1 < n_filled < len(path):
        groups = refine_groups(groups, cast(Array, summary["scatter"]))
    empty_group = path[:0]
    return groups + [empty_group] * (n_groups - n_filled)


def bound_coordinates(means: Array, groups: list[Array], p: float) -> Array:
    """Section 4: return coordinates whose Lp distances never exceed those of the rows.

    The bound is (Σ size · |a - b|^p)^(1/p), over the groups' sizes and two rows' means.
    ``means`` and the result have shape (n_rows, n_groups).
    """
    sizes = np.array([len(group) for group in groups])
    return means * sizes ** (1 / p)
