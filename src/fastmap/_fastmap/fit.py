"""FastMap (Faloutsos and Lin 1995): choose two pivots, project on their line, repeat."""

import math
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.spatial.distance import squareform

from .._runtime.progress import Tick, silent
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.blocked import Blocks
from .._spaces.factory import Recipe, fit_blocks, open_space
from .._spaces.rows.base import refuse_overflow
from .._spaces.rows.dense import DenseSpace, middle
from .axes import Axes, axes_from_distances, axes_from_vectors, is_linear, project, project_vectors
from .outliers import Ball, Remote, Sample, ball_around, find_remote, merge_remote, with_remote
from .streaming import Remembering, Scanner, Streaming, farthest_of, scan_block, scan_space
from .stress_pivots import farthest_pair, pairs_by_stress, sample_rows


class Fit(NamedTuple):
    """What FastMap learns."""

    axes: Axes
    pivots: Array
    """Of shape (n_components, 2); -1 for a spare axis."""
    n_iter: int


def _rounding(sample: Space) -> float:
    """Return a distance that rounding the features alone could explain."""
    if not (isinstance(sample, DenseSpace) and is_linear(sample)):
        return 0.0
    size = middle(np.abs(sample.rows(slice(None, None, 8))))
    return 4 * float(np.finfo(sample.dtype).eps) * math.hypot(*size.tolist())


def _choose(scanner: Scanner, drawn: Sample, starts: Array, by_stress: bool, max_iter: int) -> Fit:
    rows, sample, n_remote, weight = drawn
    n_components = len(starts)
    noise, pairs, longest, n_iter = _rounding(sample), list[list[int]](), 0.0, 1
    # A difference of squares resolves only the square root of the rounding.
    resolution = 1e-13 if is_linear(sample) else 8 * max(sample.noise, 1e-15) ** 0.5
    if by_stress:
        distances = sample.condensed()
        longest = float(distances.max(initial=0))
        if not longest < np.inf:
            raise refuse_overflow()
        least = max(1e-4, resolution, 8 * noise / (longest or 1.0))
        ids = pairs_by_stress(distances, sample.n, n_remote, weight, n_components, least).ravel()
        if len(ids) == 2 * n_components:  # The axes are known before the data is read.
            if is_linear(sample):
                axes = axes_from_vectors(sample.items(ids))
            else:
                axes = axes_from_distances(
                    sample.items(ids), squareform(distances)[np.ix_(ids, ids)]
                )
            return Fit(axes, rows[ids].reshape(-1, 2), n_iter)
        pairs = rows[ids].reshape(-1, 2).tolist()

    for pair in pairs:
        scanner.add(*pair)
    while len(pairs) < n_components:
        # After a sample, the budget leaves one round: enough to find what it missed.
        rounds = 1 if by_stress else max_iter
        a, b, length, rounds = farthest_pair(scanner.farthest_from, int(starts[len(pairs)]), rounds)
        longest, n_iter = max(longest, length), max(n_iter, rounds)
        nothing = max(min(2 * noise, 1e-5 * longest), resolution * longest)
        if length <= nothing or a == b:
            break
        scanner.add(a, b)
        pairs.append([a, b])
    spare = [[-1, -1]] * (n_components - len(pairs))
    return Fit(scanner.axes(), np.array(pairs + spare, np.intp), n_iter)


def _draw(n: int, n_components: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the sample's rows, and the row from which each axis's search starts."""
    return sample_rows(n, rng), rng.integers(n, size=n_components)


def _fit_vectors(
    space: DenseSpace, sample: Sample, starts: Array, by_stress: bool, max_iter: int, tick: Tick
) -> tuple[Fit, Array]:
    """Fit Euclidean rows, in one pass unless that shows remote ones."""
    checked = False

    def scan(*query: Any) -> tuple[int, float]:
        nonlocal checked
        if not checked:
            space.check()
            checked = True
        return scan_space(space, *query)

    if not np.isfinite(sample.space.items(slice(None))).all():
        space.check()
    fit = _choose(Streaming(space.take, scan), sample, starts, by_stress, max_iter)
    ball = ball_around(sample.space, space.n) if by_stress else None
    Y, excess = project_vectors(space, fit.axes, len(starts), tick, ball)
    if ball is not None and excess > 0.9 * ball.slack:  # The pass rounds more than the search.
        sample = with_remote(sample, ball, find_remote(space, ball), space.n, space.take)
        if sample.n_remote:
            del Y
            fit = _choose(Streaming(space.take, scan), sample, starts, by_stress, max_iter)
            Y = project(space, fit.axes, len(starts))
    return fit, Y


def fit_fastmap(
    space: Space,
    n_components: int,
    by_stress: bool,
    max_iter: int,
    rng: np.random.Generator,
    tick: Tick = silent,
) -> tuple[Fit, Array]:
    """Return the axes of objects in memory, and their coordinates. Checks the input."""
    rows, starts = _draw(space.n, n_components, rng)
    sample = Sample(rows, space.take(rows))
    if is_linear(space):
        return _fit_vectors(cast(DenseSpace, space), sample, starts, by_stress, max_iter, tick)
    space.check()
    if by_stress:
        ball = ball_around(sample.space, space.n)
        sample = with_remote(sample, ball, find_remote(space, ball), space.n, space.take)
    scanner = Remembering(space, n_components)
    fit = _choose(scanner, sample, starts, by_stress, max_iter)
    if scanner.pivots:
        tick(space.n)
        return fit, np.ascontiguousarray(scanner.Y, space.dtype)
    return fit, project(space, fit.axes, n_components, tick)


def _remote_in_block(recipe: Recipe, ball: Ball, block: Any, first_row: int) -> Remote:
    return find_remote(open_space(block, recipe, first_row), ball, first_row)


def fit_fastmap_blocks(
    blocks: Blocks,
    recipe: Recipe,
    n_components: int,
    by_stress: bool,
    max_iter: int,
    rng: np.random.Generator,
) -> tuple[Fit, Space]:
    """Return the axes of a Dask array, found by reductions, and the sample used."""

    def take(rows: Array) -> Space:
        return open_space(blocks.gather(rows), recipe)

    rows, starts = _draw(blocks.n, n_components, rng)
    sample = Sample(rows, fit_blocks(blocks, recipe, rows))
    if by_stress:
        ball = ball_around(sample.space, blocks.n)
        remote = blocks.reduce(partial(_remote_in_block, recipe, ball), merge_remote)
        sample = with_remote(sample, ball, remote, blocks.n, take)
    scanner = Streaming(
        take, lambda *query: blocks.reduce(partial(scan_block, recipe, query), farthest_of)
    )
    return _choose(scanner, sample, starts, by_stress, max_iter), sample.space
