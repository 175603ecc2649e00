"""The rows of a Dask array that stand for all of it."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._losses.measures import affordable_pairs, sum_terms
from .._losses.ranking import stress_of
from .._losses.strata import estimating_lengths
from .._runtime.rounding import farthest_few
from .._runtime.sampling import uniform_sample
from .._runtime.types import Array
from .._spaces.base import Items, Space
from .._spaces.blocked import Blocks
from .._spaces.factory import fit_blocks, open_space
from .._spaces.spec import MetricSpec
from .problem import distances_from_centre
from .settings import Settings

_RANDOM_ROWS = 16_384  # Four times the sample that is laid out, so drawing twice costs little.
_FARTHEST_ROWS = 2048  # Beyond these, heavy tails are common enough for the draw to hold them.


class Pool(NamedTuple):
    """Some rows of a Dask array, in memory."""

    space: Space
    rows: Array
    """Their numbers in the whole array."""
    mass: Array
    """How many rows each stands for."""


def _merge_farthest(parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Return the farthest rows and their distances, given those of several blocks."""
    rows = np.concatenate([part[0] for part in parts])
    distances = np.concatenate([part[1] for part in parts])
    return farthest_few(rows, distances, _FARTHEST_ROWS)


def _farthest_in_block(
    spec: MetricSpec, centre: Items, block: Any, first_row: int
) -> tuple[Array, Array]:
    distances = open_space(block, spec, first_row).to(centre)[:, 0]
    rows = first_row + np.arange(len(distances))
    return farthest_few(rows, distances, _FARTHEST_ROWS)


def pool_blocks(
    blocks: Blocks, spec: MetricSpec, rng: np.random.Generator, min_rows: int = 0
) -> Pool:
    """Check a Dask array. Return all of a small one, or a random draw and the outliers."""
    rows = uniform_sample(blocks.n, max(_RANDOM_ROWS, min_rows), rng)
    space = fit_blocks(blocks, spec, rows)
    if len(rows) == blocks.n:
        return Pool(space, rows, np.ones(blocks.n))

    central_row = distances_from_centre(space, rng).argmin()
    centre = space.items(np.array([central_row]))
    outliers, _ = blocks.reduce(partial(_farthest_in_block, spec, centre), _merge_farthest)
    rows = np.union1d(rows, outliers)
    # Each outlier stands for itself, and the drawn rows share all the others.
    drawn_mass = (blocks.n - len(outliers)) / (len(rows) - len(outliers))
    mass = np.where(np.isin(rows, outliers), 1, drawn_mass)
    return Pool(open_space(blocks.gather(rows), spec), rows, mass)


def pool_stress(
    space: Space, Y: Array, mass: Array, settings: Settings, rng: np.random.Generator
) -> float:
    """Estimate the stress of all the rows from that of a pool, whose layout is Y."""
    pairs = estimating_lengths(space, Y, None, affordable_pairs(space), rng)
    W = mass[pairs.left] * mass[pairs.right]
    if pairs.W is not None:
        W *= pairs.W
    if not settings.metric_mds:
        return stress_of(pairs.D, pairs.d, W)
    if not pairs.D.any():
        return 0.0
    unit = float(np.ptp(Y)) if Y.any() else 1.0
    terms, normaliser = sum_terms(pairs.D / unit, pairs.d / unit, W, settings.loss)
    return settings.loss.measure(terms.sum() / normaliser)
