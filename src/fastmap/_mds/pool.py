"""The rows of a Dask array that stand for all of it."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._losses.measures import affordable_pairs, sum_terms
from .._losses.ranking import stress_of
from .._losses.samples import some_lengths
from .._runtime.rounding import farthest_few
from .._runtime.sampling import uniform_sample
from .._runtime.types import Array
from .._spaces.base import Items, Space
from .._spaces.blocked import Blocks
from .._spaces.factory import fit_blocks, open_space
from .._spaces.spec import MetricSpec
from .problem import distances_from_centre
from .strategy import Settings

_ORDINARY = 16_384  # Four times the sample that is laid out, so drawing twice costs little.
_FARTHEST = 2048  # Beyond these, heavy tails are common enough for the draw to hold them.


class Pool(NamedTuple):
    """Some rows, in memory."""

    space: Space
    rows: Array
    mass: Array
    """How many rows each stands for."""


def _farthest(parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    rows, distances = map(np.concatenate, zip(*parts, strict=True))
    return farthest_few(rows, distances, _FARTHEST)


def _search_block(spec: MetricSpec, centre: Items, block: Any, first: int) -> tuple[Array, Array]:
    distances = open_space(block, spec, first).to(centre)[:, 0]
    return _farthest([(first + np.arange(len(distances)), distances)])


def pool_blocks(blocks: Blocks, spec: MetricSpec, rng: np.random.Generator, least: int = 0) -> Pool:
    """Check a Dask array. Return all of a small one, or a random draw and the outliers."""
    rows = uniform_sample(blocks.n, max(_ORDINARY, least), rng)
    space = fit_blocks(blocks, spec, rows)
    if len(rows) == blocks.n:
        return Pool(space, rows, np.ones(blocks.n))
    centre = space.items(np.array([distances_from_centre(space, rng).argmin()]))
    far, _ = blocks.reduce(partial(_search_block, spec, centre), _farthest)
    rows = np.union1d(rows, far)
    mass = np.where(np.isin(rows, far), 1, (blocks.n - len(far)) / (len(rows) - len(far)))
    return Pool(open_space(blocks.gather(rows), spec), rows, mass)


def pool_stress(
    space: Space, Y: Array, mass: Array, settings: Settings, rng: np.random.Generator
) -> float:
    """Estimate the stress of all the rows from that of a pool."""
    left, right, D, d, _ = some_lengths(space, Y, None, affordable_pairs(space), rng)
    W = mass[left] * mass[right]
    if not settings.metric_mds:
        return stress_of(D, d, W)
    unit = float(np.ptp(Y)) or 1.0
    terms, norm = sum_terms(D / unit, d / unit, W, settings.loss)
    return settings.loss.measure(terms.sum() / (norm or 1.0))
