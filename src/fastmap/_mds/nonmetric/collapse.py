"""Noticing a non-metric map that has collapsed.

If all distances within some groups are below all between them, shrinking each group to a
point keeps the order perfectly. The stress is then zero, and the map shows nothing.
"""

import numpy as np
from scipy.spatial.distance import cdist

from ..._losses.ranking import stress_of
from ..._losses.samples import some_lengths
from ..._runtime.types import Array
from ..._runtime.warn import warn
from ..._spaces.base import Space

_MAX_SUSPECT_STRESS = 0.02  # The stress of a collapsed map is near zero.
_N_PAIRS = 4096  # Enough to tell shares of pairs.
_POINT_SIZE = 0.03  # Of the map's width: what the eye takes for one place.
_CRUSHED_SHARE = 0.2  # A pair is crushed if it is drawn at this share of its distance, or less.
_MANY_CRUSHED = 0.08  # The share of crushed pairs that a dozen equal groups have.
_MAX_ORDERLY_STRESS = 0.01  # Crushed pairs with less stress of their own are a true, small map.
_MAX_GROUPS = 12  # A map of more points does not look collapsed.
_MAX_NAMED = 3  # The rows that a message names.


def _find_groups(Y: Array) -> Array:
    """Return each object's group: that of the nearest of some far-apart places."""
    groups = np.zeros(len(Y), np.intp)
    to_nearest = cdist(Y, Y[:1])[:, 0]
    radius = 2 * _POINT_SIZE * to_nearest.max()
    for group in range(1, _MAX_GROUPS):
        if to_nearest.max() <= radius:
            break
        to_farthest = cdist(Y, Y[[to_nearest.argmax()]])[:, 0]
        groups[to_farthest < to_nearest] = group
        to_nearest = np.minimum(to_nearest, to_farthest)
    return groups


def _name_rows(space: Space, rows: Array) -> str:
    labels = space.labels
    if labels is None or isinstance(labels, range):
        return ", ".join(f"row {row}" for row in rows.tolist())
    return ", ".join(f"row {row} ({labels[row]!r})" for row in rows.tolist())


def _describe_cause(space: Space, Y: Array) -> str:
    groups = _find_groups(Y)
    sizes = np.bincount(groups)
    outliers = np.flatnonzero(groups != sizes.argmax())
    if 0 < len(outliers) <= _MAX_NAMED:
        return (
            f"The likely cause is {_name_rows(space, outliers)}, far from all the others, as a "
            "site that shares no species is. Leave out such outliers"
        )
    _, first_rows = np.unique(groups, return_index=True)
    examples = _name_rows(space, first_rows[:_MAX_NAMED])
    return (
        f"The objects fall into {len(sizes)} groups that have nothing in common, such as "
        f"sites with no shared species (see {examples}). Map each group by itself"
    )


def warn_if_collapsed(space: Space, Y: Array, stress: float, weights: Space | None) -> None:
    """Warn if many objects that differ share a place in Y, and have lost their order there."""
    if stress > _MAX_SUSPECT_STRESS or not Y.any():
        return
    Y = Y / np.abs(Y).max().astype(np.float64)
    pairs = some_lengths(space, Y, weights, _N_PAIRS, np.random.default_rng(0))
    longest = pairs.D.max()
    if pairs.W is None:
        # A sample may miss the one outlier, so its distances are looked up.
        remotest = np.square(Y - np.median(Y, axis=0)).sum(axis=1).argmax()
        longest = max(longest, space.to(space.items(np.array([remotest]))).max())
    if longest == 0:
        return

    drawn_shares = pairs.d / np.linalg.norm(np.ptp(Y, axis=0))
    is_crushed = drawn_shares < np.minimum(_POINT_SIZE, _CRUSHED_SHARE * pairs.D / longest)
    if is_crushed.sum() <= _MANY_CRUSHED * np.count_nonzero(pairs.D):
        return
    if stress_of(pairs.D[is_crushed], pairs.d[is_crushed], None) > _MAX_ORDERLY_STRESS:
        warn(
            f"The map has collapsed into a few points, so its stress of {stress:.2g} means "
            f"nothing. {_describe_cause(space, Y)}, or use metric_mds=True."
        )
