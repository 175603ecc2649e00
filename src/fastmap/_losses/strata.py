"""Samples of pairs that estimate a measure well, even where a few outliers hold most of it.

An even sample meets each outlier, but hardly ever a pair of two, which may be the worst
placed of all. So the outliers are put in strata by how far out they lie, the pairs of each
two strata are sampled by themselves, and a pair's weight says for how many it stands.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._runtime.centre import robust_centre
from .._runtime.rounding import argmin_with_ties, inverse_power_of_two, unit_free
from .._runtime.types import Array
from .._spaces.base import Space, count_pairs
from . import drawing
from .samples import (
    Lengths,
    join_batches,
    layout_space,
    measure_pairs,
    sample_lengths,
    some_lengths,
    sparse_table,
    uncompiled_if_small,
)

_FAR_OUT = 4.37  # Times the median radius, where Gaussian tails end. Grids miss so odd a number.
_FIRST_STRATUM = 16  # The farthest objects. All their pairs with each other cost little.
_STRATUM_GROWTH = 4  # Each further stratum is so many times as large.
_MAX_SOURCE_OUTLIERS = 32  # In a graph each outlier costs a search, so only so many are set apart.
_CENTRE_PROBES = 5  # The most central of so many objects is no outlier.
_MIN_ROUNDS = 4  # With fewer pairs an object, the distances from a centre would cost too many.
_MIN_PAIRS = 1024  # A smaller sample cannot be shared among the pairs of strata.
_NEAR_SHARE = 1 / 3  # Of the sample: the most that goes to the pairs that are nearest on the map.
_TREE_AXES = 3  # Nearness is judged on so many axes, where a tree finds it quickly.
_RADIUS_PROBES = 256  # Objects whose neighbours give the first guess at what is near.
_BEYOND_TIES = 1e-6  # The radius is that of some pair, so it is widened by more than rounding.
_RADIUS_TRIES = 8  # Halvings of that guess. If they fail, the map is full of duplicates.


class _Cell(NamedTuple):
    """The pairs of two strata, or those within one."""

    first: Array
    second: Array

    @property
    def n_pairs(self) -> int:
        if self.first is self.second:
            return count_pairs(len(self.first))
        return len(self.first) * len(self.second)

    def draw(self, n_pairs: int, by_source: bool, rng: np.random.Generator) -> drawing.Batches:
        """Yield some of the pairs. ``first`` is the stratum farther out, and is on the right."""
        if self.first is not self.second:
            batches = drawing.across(len(self.second), len(self.first), n_pairs, rng)
        elif by_source and len(self.first) > _MAX_SOURCE_OUTLIERS:
            batches = drawing.from_sources(len(self.first), n_pairs, rng)
        else:
            batches = drawing.in_rounds(len(self.first), n_pairs, rng)
        for left, right in batches:
            yield self.second[left], self.first[right]


def _distances_from_centre(space: Space) -> Array:
    """Return each object's distance from the most central of a few, and 0 where it is missing."""
    probes = np.linspace(0, space.n - 1, _CENTRE_PROBES).astype(np.intp)
    among_probes = np.nan_to_num(space.between(probes, space.items(probes)))
    centre = probes[[argmin_with_ties(among_probes.sum(axis=1))]]
    return np.nan_to_num(space.to(space.items(centre))[:, 0])


def _distances_on_map(Y: Array) -> Array:
    """Return how far each row of Y is from the middle of the map, along its farthest axis."""
    distances = np.zeros(len(Y))
    for axis, middle in zip(Y.T, robust_centre(Y), strict=True):
        np.maximum(distances, np.abs(axis - middle), out=distances)
    return distances


def _outliers(radii: list[Array]) -> Array:
    """Return the objects that are far out by any of some radii, with the farthest first."""
    remoteness = np.zeros(len(radii[0]))
    for radius in map(unit_free, radii):
        far = np.flatnonzero(radius > _FAR_OUT * np.median(radius))
        remoteness[far] = np.maximum(remoteness[far], radius[far])
    outliers = np.flatnonzero(remoteness)
    return outliers[np.argsort(-remoteness[outliers], kind="stable")]


def _make_strata(outliers: Array, n_objects: int, by_source: bool) -> list[Array]:
    """Return the strata, from the farthest outliers to the bulk of the objects."""
    if by_source:
        outliers = outliers[:_MAX_SOURCE_OUTLIERS]
    is_bulk = np.ones(n_objects, bool)
    is_bulk[outliers] = False
    strata = []
    size = _MAX_SOURCE_OUTLIERS if by_source else _FIRST_STRATUM
    while len(outliers):
        strata.append(outliers[:size])
        outliers = outliers[size:]
        size *= _STRATUM_GROWTH
    if is_bulk.any():
        strata.append(np.flatnonzero(is_bulk))
    return strata


def _share_out(cells: list[_Cell], max_pairs: int) -> Iterator[tuple[_Cell, int]]:
    """Yield each cell with the number of its pairs to draw.

    Half of the sample goes by the cells' sizes, and half equally. What a small cell cannot
    use passes to the larger ones.
    """
    cells = sorted(cells, key=lambda cell: cell.n_pairs)
    all_pairs = sum(cell.n_pairs for cell in cells)
    by_size = [cell.n_pairs * (max_pairs // 2) // all_pairs for cell in cells]
    spare = max_pairs - sum(by_size)
    for position, (cell, n_by_size) in enumerate(zip(cells, by_size, strict=True)):
        n_extra = min(spare // (len(cells) - position), cell.n_pairs - n_by_size)
        spare -= n_extra
        yield cell, n_by_size + n_extra


def _weighted(pairs: Lengths, factors: Array) -> Lengths:
    return pairs._replace(W=factors if pairs.W is None else pairs.W * factors)


def stratified_lengths(
    space: Space, Y: Array, weights: Space | None, max_pairs: int, rng: np.random.Generator
) -> Iterator[Lengths]:
    """Yield batches of pairs, weighted to stand for about ``max_pairs`` that are drawn evenly.

    No more than ``max_pairs`` distances are computed. Without outliers, the sample is even.
    """
    is_split_graph = space.graph is not None and space.has_missing
    if max_pairs < _MIN_PAIRS or is_split_graph:
        yield from sample_lengths(space, Y, weights, max_pairs, rng)
        return

    # A fitted map shows its outliers, but a projection may hide them.
    radii = [_distances_on_map(Y)]
    n_to_draw = max_pairs
    if max_pairs >= _MIN_ROUNDS * space.n:
        radii.append(_distances_from_centre(space))
        n_to_draw -= space.n + _CENTRE_PROBES**2
    strata = _make_strata(_outliers(radii), space.n, space.cost.by_source)
    if len(strata) == 1:
        yield from sample_lengths(space, Y, weights, n_to_draw, rng)
        return

    cells = [_Cell(*two) for two in combinations_with_replacement(strata, 2)]
    layout = layout_space(Y)
    even_chance = max_pairs / count_pairs(space.n)
    for cell, n_pairs in _share_out(cells, n_to_draw):
        if n_pairs == 0:
            continue
        weight = even_chance * cell.n_pairs / n_pairs
        for left, right in cell.draw(n_pairs, space.cost.by_source, rng):
            pairs = measure_pairs(space, layout, weights, left, right)
            yield _weighted(pairs, np.full(len(left), weight))


def _near_radius(tree: KDTree, max_pairs: int) -> float | None:
    """Return a radius within which the tree has many pairs, but at most ``max_pairs``."""
    n_neighbours = max(1, max_pairs // tree.n)  # This aims at half the limit.
    probes = tree.data[:: 1 + tree.n // _RADIUS_PROBES]
    radius = float(np.median(tree.query(probes, [1 + n_neighbours])[0]))
    radius *= 1 + _BEYOND_TIES
    for _ in range(_RADIUS_TRIES):
        if (tree.count_neighbors(tree, radius) - tree.n) // 2 <= max_pairs:
            return radius
        radius /= 2
    return None


def near_and_stratified_lengths(
    space: Space, Y: Array, weights: Space | None, max_pairs: int, rng: np.random.Generator
) -> Iterator[Lengths]:
    """Yield what `stratified_lengths` does, but with every pair that is very near on the map.

    Where errors count relative to the distance, those few may hold most of a good map's loss.
    """
    places = Y[:, :_TREE_AXES] * np.float64(inverse_power_of_two(float(np.abs(Y).max())))
    tree = KDTree(places)
    radius = _near_radius(tree, int(_NEAR_SHARE * max_pairs))
    if radius is None:
        yield from stratified_lengths(space, Y, weights, max_pairs, rng)
        return

    left, right = tree.query_pairs(radius, output_type="ndarray").T
    n_others = max_pairs - len(left)
    near = measure_pairs(space, layout_space(Y), weights, left, right)
    yield _weighted(near, np.full(len(left), max_pairs / count_pairs(space.n)))
    on_tree = layout_space(places)
    for pairs in stratified_lengths(space, Y, weights, n_others, rng):
        is_far = on_tree.paired(pairs.left, pairs.right) > radius
        yield _weighted(pairs, is_far * (max_pairs / n_others))


def estimating_lengths(
    space: Space, Y: Array, weights: Space | None, max_pairs: int, rng: np.random.Generator
) -> Lengths:
    """Return all pairs, or if they exceed ``max_pairs``, a weighted sample that stands for them."""
    space, weights = uncompiled_if_small(space, weights)
    if max_pairs >= count_pairs(space.n) or sparse_table(space, weights) is not None:
        return some_lengths(space, Y, weights, max_pairs, rng)
    return join_batches(stratified_lengths(space, Y, weights, max_pairs, rng))
