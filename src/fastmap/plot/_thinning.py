"""Fewer points that make the same picture, for maps that are too large to draw one by one."""

from typing import Any, NamedTuple

import numpy as np

from .._losses.comparison import read_layout
from .._runtime.extras import require
from .._runtime.sampling import uniform_sample
from .._runtime.types import Array
from .._spaces.blocked import is_dask
from ._classes import MISSING, Classes, read_classes
from ._metadata import dask_array_of, read_values

_CELLS_PER_SIDE = {2: 1000, 3: 60}
"""For a lazy map with 2 or 3 axes: cells smaller than the dots that are drawn for them."""
_COARSE_CELLS_PER_SIDE = 25
"""A 3-D grid so coarse that a point from every cell is at most half of a sample."""
_MERGED_AT_ONCE = 8
"""How many blocks' summaries a task holds."""


class Cloud(NamedTuple):
    """The points to draw, each of which may stand for several objects."""

    points: Array
    """The coordinates, of shape (n_points, n_axes)."""
    counts: Array
    """How many objects each point stands for, of shape (n_points,)."""
    classes: Classes | None
    values: Array | None
    """The mean of those objects' values, of shape (n_points,); NaN if they are missing."""


def _cell_numbers(points: Array, bounds: Array, cells_per_side: int) -> Array:
    """Return each point's cell, in a grid of cubes between the two corners in ``bounds``."""
    low, high = bounds
    longest = (high - low).max()
    if longest == 0:
        return np.zeros(len(points), np.intp)
    cells = ((points - low) / longest * cells_per_side).astype(np.intp)
    return np.ravel_multi_index(tuple(cells.T), (cells_per_side,) * len(low), mode="clip")


def _bounds(points: Array) -> Array:
    return np.array([points.min(axis=0), points.max(axis=0)])


def sample_with_lone_points(points: Array, size: int) -> Array:
    """Return at most ``size`` rows: one from each occupied part of the map, and random others."""
    if len(points) <= size:
        return np.arange(len(points))
    cells = _cell_numbers(points, _bounds(points), _COARSE_CELLS_PER_SIDE)
    _, one_per_cell = np.unique(cells, return_index=True)
    others = uniform_sample(len(points), size - len(one_per_cell), np.random.default_rng(0))
    return np.union1d(one_per_cell, others)


class _Summary(NamedTuple):
    """Some objects of a lazy map, in groups that share a cell and a class."""

    points: Array
    counts: Array
    codes: Array
    """Each group's class. Under values, 0 for objects that have one and otherwise `MISSING`."""
    value_sums: Array


def _merge(summaries: list[_Summary], bounds: Array) -> _Summary:
    points, counts, codes, value_sums = map(np.concatenate, zip(*summaries, strict=True))
    cells = _cell_numbers(points, bounds, _CELLS_PER_SIDE[points.shape[1]])
    keys = (codes - MISSING) * (cells.max() + 1) + cells
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    group_counts = np.bincount(group, counts)
    return _Summary(points[first], group_counts, codes[first], np.bincount(group, value_sums))


def _block_bounds(block: Array, first_row: int) -> Array:
    is_finite = np.isfinite(np.ma.filled(block, np.nan) if np.ma.is_masked(block) else block)
    if not is_finite.all():
        row = first_row + np.argwhere(~is_finite)[0, 0]
        raise ValueError(f"Y contains NaN or infinity in row {row}. Drop or fill it.")
    return _bounds(read_layout(block).astype(np.float64))


def _block_names(labels: Array) -> list[str]:
    return read_classes(labels).names


def _block_codes(labels: Array, names: list[str]) -> Array:
    """Return the positions of a block's labels among the ``names`` of all the blocks."""
    classes = read_classes(labels)
    code_of = {name: code for code, name in enumerate(names)}
    return np.array([*(code_of[name] for name in classes.names), MISSING])[classes.codes]


def _summarise(block: Array, codes: Array | None, values: Array | None, bounds: Array) -> _Summary:
    n = len(block)
    numbers = np.zeros(n) if values is None else read_values(values)
    if codes is None:
        codes = np.where(np.isnan(numbers), MISSING, 0)
    points = read_layout(block).astype(np.float64)
    return _merge([_Summary(points, np.ones(n), codes, np.nan_to_num(numbers))], bounds)


def summarise_lazy_map(Y: Any, labels: Any, values: Any) -> Cloud:
    """Reduce a Dask map to one point for each small cell and class, block by block.

    ``labels`` and ``values`` have a row for each of Y's, and may be lazy too. Y is read twice:
    for its bounds, and for its cells.
    """
    dask = require("dask", "dask")
    heights = [height for height in Y.chunks[0] if height > 0]
    first_rows = np.cumsum([0, *heights[:-1]])

    def blocks_of(array: Any) -> list[Any]:
        if array is None:
            return [None] * len(heights)
        if not is_dask(array):
            return [dask.delayed(block) for block in np.split(array, first_rows[1:])]
        array = dask_array_of(array)
        return list(array.rechunk((tuple(heights), *array.shape[1:])).to_delayed().ravel())

    def on_each(work: Any, *block_lists: Any, **constants: Any) -> list[Any]:
        task = dask.delayed(work)
        return [task(*blocks, **constants) for blocks in zip(*block_lists, strict=True)]

    corners, names_by_block = dask.compute(
        on_each(_block_bounds, blocks_of(Y), first_rows),
        on_each(_block_names, blocks_of(labels)) if is_dask(labels) else [],
    )
    bounds = _bounds(np.vstack(corners))
    if is_dask(labels):
        names = read_classes([name for block in names_by_block for name in block]).names
        codes = on_each(_block_codes, blocks_of(labels), names=names)
    elif labels is not None:
        names, all_codes = read_classes(labels)
        codes = blocks_of(all_codes)
    else:
        codes = blocks_of(None)
    if values is not None and not is_dask(values):
        values = read_values(values)

    level = on_each(_summarise, blocks_of(Y), codes, blocks_of(values), bounds=bounds)
    while len(level) > 1:
        starts = range(0, len(level), _MERGED_AT_ONCE)
        groups = [level[start : start + _MERGED_AT_ONCE] for start in starts]
        level = on_each(_merge, groups, bounds=bounds)
    summary = level[0].compute()

    means = np.where(summary.codes == MISSING, np.nan, summary.value_sums / summary.counts)
    return Cloud(
        summary.points,
        summary.counts,
        classes=None if labels is None else Classes(names, summary.codes),
        values=None if values is None else means,
    )
