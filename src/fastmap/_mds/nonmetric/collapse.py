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

_LOOKS_GOOD = 0.02  # The stress of a collapsed map is near zero; above this none is sought.
_PAIRS = 4096  # Enough to tell shares of pairs.
_POINT = 0.03  # Of the map's width: what the eye takes for one place.
_CRUSHED = 0.2  # A pair that is drawn at this share of its due, or less.
_MANY = 0.08  # The share of crushed pairs that a dozen equal groups have.
_KEEPS_ORDER = 0.01  # Crushed pairs with less stress of their own are a true, small map.
_MOST_GROUPS, _NAMED = 12, 3


def _groups(Y: Array) -> Array:
    """Return each object's group: that of the nearest of some far-apart places."""
    gaps = cdist(Y, Y[:1])[:, 0]
    groups, radius = np.zeros(len(Y), np.intp), 2 * _POINT * gaps.max()
    for group in range(1, _MOST_GROUPS):
        if gaps.max() <= radius:
            break
        to_next = cdist(Y, Y[[gaps.argmax()]])[:, 0]
        groups[to_next < gaps], gaps = group, np.minimum(gaps, to_next)
    return groups


def _cause(space: Space, Y: Array) -> str:
    groups = _groups(Y)
    sizes = np.bincount(groups)
    rest = np.flatnonzero(groups != sizes.argmax())
    if not 0 < len(rest) <= _NAMED:
        firsts = np.unique(groups, return_index=True)[1][:_NAMED].tolist()
        return (
            f"The objects fall into {len(sizes)} groups that have nothing in common, such as "
            f"sites with no shared species (see {_names(space, firsts)}). Map each group by itself"
        )
    return (
        f"The likely cause is {_names(space, rest.tolist())}, far from all the others, as a "
        "site that shares no species is. Leave out such outliers"
    )


def _names(space: Space, rows: list[int]) -> str:
    labels = None if isinstance(space.labels, range) else space.labels
    return ", ".join(f"row {i}" + (f" ({labels[i]!r})" if labels else "") for i in rows)


def warn_if_collapsed(space: Space, Y: Array, stress: float, weights: Space | None) -> None:
    """Warn if many objects that differ share a place, and have lost their order there."""
    if stress > _LOOKS_GOOD or not Y.any():
        return
    Y = Y / np.abs(Y).max().astype(np.float64)
    _, _, D, d, W = some_lengths(space, Y, weights, _PAIRS, np.random.default_rng(0))
    width = np.linalg.norm(np.ptp(Y, axis=0))
    # A sample may miss the one outlier, so its distance is looked up.
    remote = space.items(np.array([np.square(Y - np.median(Y, axis=0)).sum(axis=1).argmax()]))
    longest = D.max() if W is not None else max(D.max(), space.to(remote).max())
    crushed = (d / width < _POINT) & (d / width < _CRUSHED * D / (longest or 1.0))
    if crushed.sum() <= _MANY * np.count_nonzero(D):
        return
    if stress_of(D[crushed], d[crushed], None) > _KEEPS_ORDER:
        warn(
            f"The map has collapsed into a few points, so its stress of {stress:.2g} means "
            f"nothing. {_cause(space, Y)}, or use metric_mds=True."
        )
