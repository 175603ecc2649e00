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
from .measures import extent, no_pairs_error
from .ranks import TIED, choose_knots, encode, sort_keys
from .samples import (
    Lengths,
    known_weights,
    layout_space,
    measure_pairs,
    stored_lengths_to,
    stored_pairs,
    uncompiled_if_small,
)

_BYTES_A_PAIR = 96  # A dozen float64 arrays live at once while pairs are ranked and fitted.
_MIN_PAIRS_TO_PACK = 2**18  # From here, one sort of packed keys saves time that matters.
_PAIRS_FOR_KNOTS = 2**13  # These give a few pairs for each knot.
_MIN_PACKED_STRESS = 1e-3  # From here, lengths in float32 give the stress to seven digits.


class MonotoneFit(NamedTuple):
    """The disparities of the pairs whose weight is above zero."""

    order: Array
    """The numbers of those pairs, sorted by D and then by d."""
    fitted: Array
    """Their disparities d̂, in that order."""
    errors: Array
    """Each one's w (d̂ - d)² / Σ w d², in that order."""


def rank_groups(D: Array) -> Array:
    """Number sorted distances, so that tied ones share a number."""
    starts_a_group = np.diff(D, prepend=-np.inf) > TIED * D
    return np.cumsum(starts_a_group)


def _sorted_pairs(D: Array, d: Array, W: Array | None) -> Array:
    """Return the numbers of the pairs whose weight is above zero, by D and then by d."""
    order = np.arange(len(D)) if W is None else np.flatnonzero(W)
    order = order[np.argsort(D[order])]
    group = rank_groups(D[order])
    tied = np.flatnonzero(np.bincount(group)[group] > 1)
    tied_pairs = order[tied]
    order[tied] = tied_pairs[np.lexsort((d[tied_pairs], group[tied]))]
    return order


def fit_monotone(D: Array, d: Array, W: Array | None) -> MonotoneFit:
    """Return the best disparities. D, d and W have shape (n_pairs,)."""
    order = _sorted_pairs(D, d, W)
    d = d[order]
    longest = d.max(initial=0)
    if longest == 0:
        # A layout in one place keeps no order: its stress is 1, unless there is none to keep.
        errors = np.ones(len(order)) / len(order) if D.any() else np.zeros(len(order))
        return MonotoneFit(order, d, errors)
    d = d / longest
    w = np.ones(len(order)) if W is None else W[order]
    fitted = isotonic_regression(d, weights=w).x
    errors = w * (fitted - d) ** 2 / (w @ d**2)
    return MonotoneFit(order, fitted * longest, errors)


def check_ranking_fits(n_pairs: int) -> None:
    """Refuse to rank more pairs than memory holds."""
    remedy = "Estimate it from fewer, with max_pairs in fastmap.metrics."
    check_fits(_BYTES_A_PAIR * n_pairs, f"Ranking {n_pairs:,} pairs", remedy)


def _packed_stress(D: Array, d: Array) -> float:
    """Return the stress of unweighted pairs, by sorting keys that hold both D's rank and d."""
    knots = choose_knots(D[:: len(D) // _PAIRS_FOR_KNOTS])
    longest = d.max()
    keys = np.empty(len(D), np.uint64)

    def pack(chunk: slice) -> None:
        keys[chunk] = sort_keys(encode(D[chunk], knots), d[chunk] / longest)

    map_chunks(pack, chunk_slices(len(D), BLOCK // 4))
    half = len(D) // 2
    keys.partition(half)  # So that two threads can sort.
    map_chunks(np.ndarray.sort, [keys[:half], keys[half:]])
    sorted_d = keys.astype(np.uint32).view(np.float32).astype(np.float64)
    residuals = isotonic_regression(sorted_d).x
    residuals -= sorted_d
    return float(np.sqrt(residuals @ residuals / (sorted_d @ sorted_d)))


def stress_of(D: Array, d: Array, W: Array | None) -> float:
    """Return Kruskal's stress of some pairs. D, d and W have shape (n_pairs,)."""
    if W is not None and len(W) and not W.any():
        raise no_pairs_error()
    if W is None and len(D) >= _MIN_PAIRS_TO_PACK and d.any():
        stress = _packed_stress(D, d)
        if stress > _MIN_PACKED_STRESS:
            return stress
    return float(np.sqrt(fit_monotone(D, d, W).errors.sum()))


def kruskal_stress(
    space: Space, Y: Array, weights: Space | None, fitted: Array | None = None
) -> float:
    """Return the stress of all pairs.

    Given ``fitted``, the training layout, those are the pairs of a new x training table.
    """
    space, weights = uncompiled_if_small(space, weights)
    if fitted is not None and space.known_pairs() is not None:
        pairs = stored_lengths_to(space, Y, fitted)
        return stress_of(pairs.D, pairs.d, None)
    if fitted is None and (stored := stored_pairs(space, weights)) is not None:
        pairs = measure_pairs(space, layout_space(Y), weights, *stored)
        if len(pairs.D) == 0 and space.n > 1:
            raise no_pairs_error()
        return stress_of(pairs.D, pairs.d, pairs.W)
    if fitted is None:
        check_ranking_fits(count_pairs(space.n))
        D = space.condensed()
        d = pdist(Y / np.float64(extent(Y)))
    else:
        check_ranking_fits(space.n * len(fitted))
        unit = np.float64(extent(fitted))
        D = space.to(np.arange(len(fitted))).ravel()
        d = cdist(Y / unit, fitted / unit).ravel()
    W = None if weights is None else weights.condensed()
    return stress_of(D, d, known_weights(D, W, space.has_missing))


def kruskal_shares(pairs: Lengths, n_objects: int, from_sources: bool) -> Array:
    """Return each object's part of the stress squared: half of the part of each of its pairs.

    If the pairs were drawn ``from_sources``, the left object gets both halves.
    """
    fit = fit_monotone(pairs.D, pairs.d, pairs.W)
    other_end = pairs.left if from_sources else pairs.right
    shares = np.bincount(pairs.left[fit.order], fit.errors, n_objects)
    shares += np.bincount(other_end[fit.order], fit.errors, n_objects)
    return shares / 2
