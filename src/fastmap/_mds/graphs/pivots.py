"""The pivots of a large graph: a few nodes whose distances to all the others are known."""

from typing import NamedTuple

import numpy as np

from ..._fastmap.fit import PivotSearch, fit_fastmap
from ..._runtime.sampling import importance_sample
from ..._runtime.threads import chunk_slices, map_chunks
from ..._runtime.types import Array
from ..._spaces.base import Space
from ..._spaces.cost import BLOCK

_ROUGH_AXES = 3
"""The axes of a rough map, over which the pivots are spread evenly."""

_FIXED_SHARE = 0.25
"""The extra chances of the fixed nodes. Only as pivots do a few of them hold the whole map."""

_TIED = 1e-3
"""Pivots whose distances from a node differ by this share are equally near."""

_CROWDED = 4
"""Evenly spread pivots are seldom the nearest to so many times their share of the nodes."""


class Pivots(NamedTuple):
    """Some nodes that stand for all."""

    nodes: Array
    """In rising order, of shape (n_pivots,)."""
    mass: Array
    """How many nodes each stands for."""
    unit: float
    distances: Array
    """From every node, in float32 and in `unit`, of shape (n_nodes, n_pivots)."""


def choose_pivots(
    space: Space, mass: Array, is_fixed: Array | None, count: int, rng: np.random.Generator
) -> Pivots:
    """Draw about ``count`` pivots from nodes that each stand for ``mass``, and search from them."""
    importance = mass
    if is_fixed is not None:
        importance = mass + is_fixed * (_FIXED_SHARE * mass.sum() / is_fixed.sum())
    _, rough = fit_fastmap(space, PivotSearch(_ROUGH_AXES), rng)
    unit = float(np.ptp(rough)) if rough.any() else 1.0
    nodes, chance = importance_sample(importance, count, rng, rough / unit)
    distances = np.empty((space.n, len(nodes)), np.float32)

    def search(columns: slice) -> None:
        distances_of = space.distances_to(nodes[columns], unit, np.float32)

        def copy_rows(rows: slice) -> None:
            distances[rows, columns] = distances_of(rows)

        space.map(copy_rows, len(nodes))

    for columns in chunk_slices(len(nodes), space.cost.max_items):
        search(columns)
    return Pivots(nodes, mass[nodes] / chance, unit, distances)


def nearest_pivots(distances: Array, rng: np.random.Generator) -> Array:
    """Return each node's nearest pivot, given distances of shape (n_nodes, n_pivots).

    Ties go at random, or all the leaves of a hub would pile up at one pivot.
    """
    n_nodes, n_pivots = distances.shape
    block_rows = max(1, BLOCK // n_pivots)
    blocks = chunk_slices(n_nodes, block_rows)
    handicaps = 1 + _TIED * rng.random((block_rows, n_pivots), np.float32)

    def nearest_in(rows: slice) -> Array:
        block = distances[rows]
        return (block * handicaps[: len(block)]).argmin(axis=1)

    nearest = np.concatenate(map_chunks(nearest_in, blocks))
    is_crowded = np.bincount(nearest, minlength=n_pivots) > _CROWDED * n_nodes / n_pivots
    if is_crowded.any():
        # A hub that is itself a pivot is the nearest to all its leaves, so they take the next.
        handicaps[:, is_crowded] = n_nodes
        nearest = np.concatenate(map_chunks(nearest_in, blocks))
    return nearest
