"""Kruskal's non-metric stress, which compares a layout with the order of the distances.

It is sqrt(Σ w (d̂ - d)² / Σ w d²), where the disparities d̂ are the closest fit to d that
never falls as D rises. Pairs that are tied in D are free to differ.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.spatial.distance import cdist, pdist

from .._runtime.memory import check_fits
from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array
from .._spaces.base import Space, count_pairs
from .._spaces.cost import BLOCK
from .measures import no_pairs_error
from .ranks import TIED, choose_knots, encode, sort_keys
from .samples import Lengths, known_weights

_BYTES_A_PAIR = 96  # A dozen float64 arrays live at once while pairs are ranked and fitted.
_MANY = 2**18  # Pairs from which one sort of packed words saves time that matters.
_KNOT_SAMPLE = 2**13  # Pairs that give a few for each knot.
_PACKED_RESOLVES = 1e-3  # The stress from which lengths in float32 give it to seven digits.


class MonotoneFit(NamedTuple):
    """The disparities of some pairs."""

    order: Array
    """The pairs of weight above zero, by D and then by d."""
    fitted: Array
    errors: Array
    """Each one's w (d̂ - d)² / Σ w d², in that order."""


def rank_groups(D: Array) -> Array:
    """Number sorted distances, so that tied ones share a number."""
    return np.cumsum(np.diff(D, prepend=-np.inf) > TIED * D)


def fit_monotone(D: Array, d: Array, W: Array | None) -> MonotoneFit:
    """Return the best disparities."""
    order = np.arange(len(D)) if W is None else np.flatnonzero(W)
    order = order[np.argsort(D[order])]
    rank = rank_groups(D[order])
    tied = np.flatnonzero(np.bincount(rank)[rank] > 1)
    order[tied] = order[tied[np.lexsort((d[order[tied]], rank[tied]))]]
    unit = d.max(initial=0, where=True if W is None else W > 0)
    if unit == 0:  # A layout in one place keeps no order, unless there is none to keep.
        return MonotoneFit(order, d[order], np.full(len(order), D.any() / max(len(order), 1)))
    d, w = d[order] / unit, np.ones(len(order)) if W is None else W[order]
    fitted = isotonic_regression(d, weights=w).x
    return MonotoneFit(order, fitted * unit, w * (fitted - d) ** 2 / (w @ d**2))


def check_ranking_fits(n_pairs: int) -> None:
    """Refuse to rank more pairs than memory holds."""
    remedy = "Estimate it from fewer, with max_pairs in fastmap.metrics."
    check_fits(_BYTES_A_PAIR * n_pairs, f"Ranking {n_pairs:,} pairs", remedy)


def _packed_stress(D: Array, d: Array) -> float:
    knots, keys = choose_knots(D[:: len(D) // _KNOT_SAMPLE]), np.empty(len(D), np.uint64)

    def pack(part: slice) -> None:
        keys[part] = sort_keys(encode(D[part], knots), d[part])

    map_chunks(pack, chunk_slices(len(D), BLOCK // 4))
    keys.partition(len(D) // 2)  # So that two threads can sort.
    map_chunks(np.ndarray.sort, np.split(keys, [len(D) // 2]))
    d = keys.astype(np.uint32).view(np.float32).astype(np.float64)
    miss = isotonic_regression(d).x
    miss -= d
    return float(np.sqrt(miss @ miss / (d @ d or 1.0)))


def stress_of(D: Array, d: Array, W: Array | None) -> float:
    """Return Kruskal's stress of some pairs."""
    if W is not None and len(W) and not W.any():
        raise no_pairs_error()
    if W is None and len(D) >= _MANY:
        found = _packed_stress(D, d / (d.max() or 1.0))
        if found > _PACKED_RESOLVES:
            return found
    return float(np.sqrt(fit_monotone(D, d, W).errors.sum()))


def kruskal_stress(
    space: Space, Y: Array, weights: Space | None, fitted: Array | None = None
) -> float:
    """Return the stress of all pairs; given ``fitted``, those of a new x training table."""
    check_ranking_fits(count_pairs(space.n) if fitted is None else space.n * len(fitted))
    unit = np.float64(np.ptp(Y if fitted is None else fitted) or 1.0)
    if fitted is None:
        D, d = space.condensed(), pdist(Y / unit)
    else:
        D, d = (space.to(np.arange(len(fitted))).ravel(), cdist(Y / unit, fitted / unit).ravel())
    W = known_weights(D, None if weights is None else weights.condensed(), space.has_missing)
    return stress_of(D, d, W)


def kruskal_shares(pairs: Lengths, n: int, credit_right: bool) -> Array:
    """Return each of n objects' part of the stress squared: half of each of its pairs'."""
    fit = fit_monotone(pairs.D, pairs.d, pairs.W)
    sides = pairs.left, pairs.right if credit_right else pairs.left
    return np.add(*(np.bincount(side[fit.order], fit.errors, n) for side in sides)) / 2
