"""Finding objects that are in one place, or nearly, in any space and without all pairs."""

import numpy as np

from .._runtime.rounding import ceil_div, round_for_ties
from .._runtime.threads import chunk_slices
from .._runtime.types import Array
from .._spaces.base import Space, count_pairs

_BIN_WIDTH = 64  # In tolerances: so wide that the edge of a bin seldom parts two duplicates.
_BIN_OFFSET = 0.382  # Keeps round distances off the edges of the bins.
_CHEAP_PROBES = 2048  # Objects on whose distances duplicates must agree.
_COSTLY_PROBES = 16  # The same, where distances are costly.
_RELATIVE_ROUNDING = 1e-5  # The share by which those distances may differ.
_TOLERANCES_APART = 4  # Beyond that share, they may differ by so many tolerances.
_DIRECTION_PROBES = 64  # Objects whose distances show in which direction a near duplicate lies.
_TELLING_OFFSET = 1e-3  # Of its distance: a shorter offset along the map is mostly rounding.
_ROWS_AT_ONCE = 64  # With the probes, about one block of distances.


def _is_new_run(values: Array) -> Array:
    """Say where a run of equal values begins. The values are not negative."""
    return np.diff(values, prepend=-1) != 0


def _first_within(space: Space, tolerance: float) -> Array:
    """Return, for each object, the first one within ``tolerance`` of it.

    All objects start in one group. Each round compares a group with its first object, and
    splits the others by their distance from it. Duplicates are equally far from everything,
    so they stay in one group until one of them comes first.
    """
    first_equal = np.arange(space.n)
    undecided = np.arange(space.n)
    groups = np.zeros(space.n, np.intp)
    while len(undecided) > 1:
        is_first = _is_new_run(groups)
        firsts = undecided[is_first][np.cumsum(is_first) - 1]
        firsts = firsts[~is_first]
        undecided = undecided[~is_first]
        groups = groups[~is_first]
        if len(undecided) == 0:
            break

        distances = space.paired(undecided, firsts)
        is_apart = distances > tolerance
        first_equal[undecided[~is_apart]] = firsts[~is_apart]

        bins = distances[is_apart]
        if tolerance > 0:
            bins = np.floor(bins / (_BIN_WIDTH * tolerance) + _BIN_OFFSET)
        order = np.lexsort((bins, groups[is_apart]))
        undecided = undecided[is_apart][order]
        groups = np.cumsum(_is_new_run(groups[is_apart][order]) | _is_new_run(bins[order]))
    return first_equal


def find_duplicates(space: Space, tolerance: float) -> Array:
    """Return the row of each object's first duplicate, which may be itself.

    Without the triangle inequality a zero distance does not make two objects
    alike, so there they must also agree on their distances to others.
    """
    # Many equal distances, as among the leaves of a hub, take a round each to tell apart. One
    # pass over a condensed table of just these objects can show that none is close enough.
    is_condensed = space.table is not None and space.table.shape == (count_pairs(space.n),)
    if is_condensed and np.asarray(space.table).min(initial=np.inf) > tolerance:
        return np.arange(space.n)
    first_equal = _first_within(space, tolerance)
    candidates = np.flatnonzero(first_equal != np.arange(space.n))
    if len(candidates) == 0 or space.true_metric:
        return first_equal

    n_probes = _CHEAP_PROBES if space.cost.is_compiled else _COSTLY_PROBES
    probes = slice(None, None, max(1, space.n // n_probes))
    distances_of = space.distances_to(space.items(probes))
    # Objects with the same distances to all the probes have the same random mixture of them.
    mixture = np.random.default_rng(0).random(len(range(space.n)[probes]))
    signatures = np.empty(len(candidates))
    is_unlike = np.empty(len(candidates), bool)
    for chunk in chunk_slices(len(candidates), _ROWS_AT_ONCE):
        rows = candidates[chunk]
        distances = distances_of(rows)
        signatures[chunk] = distances @ mixture
        differences = np.abs(distances - distances_of(first_equal[rows]))
        differences -= _RELATIVE_ROUNDING * distances
        is_unlike[chunk] = differences.max(axis=1) > _TOLERANCES_APART * tolerance

    # Those that differ from the first of their group may still be duplicates of each other.
    unlike = candidates[is_unlike]
    first_equal[unlike] = unlike
    if len(unlike) > 1:
        rounded = round_for_ties(signatures[is_unlike])
        _, firsts, inverse = np.unique(rounded, return_index=True, return_inverse=True)
        partners = unlike[firsts[inverse]]
        is_equal = space.paired(unlike, partners) <= tolerance
        first_equal[unlike[is_equal]] = partners[is_equal]
    return first_equal


def part_near_duplicates(
    space: Space, Y: Array, first_equal: Array, radius: float, unit: float
) -> Array:
    """Return Y with each merged object at its own distance from the one that stood for it.

    Y has shape (n_objects, n_axes) and is in multiples of ``unit``. Objects within ``radius`` of
    each other stay together. The direction is the one that best explains how an object's
    distances to some others differ from those of the one that stood for it.
    """
    merged = np.flatnonzero(first_equal != np.arange(space.n))
    gaps = space.paired(merged, first_equal[merged])
    merged = merged[gaps > radius]
    gaps = gaps[gaps > radius, np.newaxis] / unit
    if len(merged) == 0:
        return Y

    probes = np.arange(0, space.n, ceil_div(space.n, _DIRECTION_PROBES))
    distances_of = space.distances_to(space.items(probes), unit)
    offsets = np.empty((len(merged), Y.shape[1]))
    for chunk in chunk_slices(len(merged), space.cost.block // len(probes)):
        firsts = first_equal[merged[chunk]]
        growth = distances_of(merged[chunk]) - distances_of(firsts)
        # A small move lengthens a distance by the move's part along the line from the probe.
        lines = Y[firsts, np.newaxis] - Y[probes]
        lines /= np.linalg.norm(lines, axis=2, keepdims=True) + np.finfo(float).tiny
        offsets[chunk] = (np.linalg.pinv(lines) @ growth[..., np.newaxis])[..., 0]

    # Where the others cannot tell the two apart, any direction is as good.
    has_no_direction = np.linalg.norm(offsets, axis=1) < _TELLING_OFFSET * gaps[:, 0]
    any_direction = np.random.default_rng(0).normal(size=offsets.shape)
    offsets[has_no_direction] = any_direction[has_no_direction]
    offsets *= gaps / np.linalg.norm(offsets, axis=1, keepdims=True)
    parted = Y.copy()
    parted[merged] += offsets[find_duplicates(space.take(merged), radius)]
    return parted
