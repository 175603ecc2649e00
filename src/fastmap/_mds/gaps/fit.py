"""The fit of a list of known pairs, in memory that follows their number.

1. List the pairs, and check that they hold the objects together.
2. Start from patches if only near pairs are known, and otherwise from shortest paths.
3. Descend, move trapped objects, and descend again.
4. Turn the map to its principal axes, and measure its stress.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._losses.ranking import fit_monotone, stress_of
from ..._losses.ranks import Curve, choose_knots, curve_through, encode
from ..._losses.sums import sum_terms
from ..._runtime.overflow import overflow_error
from ..._runtime.progress import ProgressCallback, no_progress
from ..._runtime.types import Array
from ..._spaces.base import Space
from ..orientation import principal_rotation
from ..settings import Settings
from .descent import Descended
from .pairs import PairList, check_connected, list_known_pairs
from .search import Search, lowest
from .squeeze import scaled_to_fit

_FLOOR = 1e-3  # Of the median distance. Weights any more unequal would stall the descent.
_UNSETTLED = 0.01  # Of the usual length on the map: how far apart a descent may leave duplicates.


class PairsMap(NamedTuple):
    """A fitted map, with what ``transform`` needs."""

    Y: Array
    """The coordinates in the user's units, of shape (n_objects, n_components)."""
    stress: float
    n_iter: int
    converged: bool
    by_start: Array
    """How far each start's stress ended above that of the one that was kept."""
    unit: float
    floor: float
    curve: Curve | None


def _in_own_units(pairs: PairList) -> tuple[PairList, float]:
    """Return the pairs with their largest distance and weight at 1, and that distance."""
    unit = float(pairs.D.max()) if pairs.D.any() else 1.0
    if not np.isfinite(unit):
        raise overflow_error()
    return replace(pairs, D=pairs.D / unit, W=pairs.W / pairs.W.max(initial=0)), unit


def _with_duplicates_joined(pairs: PairList, Y: Array, is_fixed: Array) -> Array:
    """Return Y with objects on exactly one spot if they are at distance zero, and nearly there.

    Those that other pairs have pulled apart stay apart.
    """
    is_zero = pairs.D == 0
    if not is_zero.any():
        return Y
    lengths = pairs.lengths(Y)
    groups = pairs.select(is_zero & (lengths <= _UNSETTLED * np.median(lengths))).components()
    places = np.empty_like(Y)
    places[groups] = Y
    places[groups[is_fixed]] = Y[is_fixed]
    return np.where(is_fixed[:, None], Y, places[groups])


def _stress(pairs: PairList, Y: Array, settings: Settings) -> float:
    lengths = pairs.lengths(Y)
    if not settings.metric_mds:
        return stress_of(pairs.D, lengths, pairs.W)
    terms, normaliser = sum_terms(pairs.D, lengths, pairs.W, settings.loss)
    if normaliser == 0:
        return np.inf if terms.any() else 0.0
    return settings.loss.measure(terms.sum() / normaliser)


def _curve(pairs: PairList, Y: Array) -> Curve:
    """Return the monotone curve from distance to length that fits Y best."""
    fit = fit_monotone(pairs.D, pairs.lengths(Y), pairs.W)
    knots = choose_knots(pairs.D)
    codes = encode(pairs.D[fit.order], knots, compiled=False)
    return curve_through(knots, codes, fit.fitted, float(fit.errors.sum()))


def fit_known_pairs(
    space: Space,
    weights: Space | None,
    settings: Settings,
    n_starts: int,
    rng: np.random.Generator,
    fixed: Array | None = None,
    on_progress: ProgressCallback = no_progress,
) -> PairsMap:
    """Lay out a checked space by its known pairs alone.

    ``fixed`` has shape (n_objects, n_components). Its rows of NaN are free, and the other
    objects stay exactly where it has them.
    """
    if fixed is None:
        fixed = np.full((space.n, settings.n_components), np.nan)
    is_fixed = ~np.isnan(fixed[:, 0])
    pairs, unit = _in_own_units(list_known_pairs(space, weights))
    check_connected(pairs.components(), is_fixed if is_fixed.any() else None)

    # Far from the origin, coordinates would lose the digits that tell neighbours apart.
    origin = np.zeros(settings.n_components)
    if is_fixed.any():
        origin = fixed[is_fixed].mean(axis=0)
    elif not isinstance(settings.init, str):
        origin = settings.init.mean(axis=0)
    init = settings.init if isinstance(settings.init, str) else (settings.init - origin) / unit
    floor = _FLOOR * float(np.median(pairs.D[pairs.D > 0])) if pairs.D.any() else _FLOOR
    scaled_settings = replace(settings, init=init, loss=settings.loss._replace(floor=floor))
    scaled_fixed = (fixed - origin) / unit

    on_progress(0, phase="descending")
    if is_fixed.all() or not pairs.D.any():
        minima = [Descended(_without_descent(pairs, scaled_fixed), 0.0, 1, True)]
    else:
        minima = Search(pairs, scaled_settings, scaled_fixed, rng, on_progress).run(n_starts)
    best = lowest(minima)

    Y = _with_duplicates_joined(pairs, best.Y, is_fixed)
    if not is_fixed.any():
        Y = Y - Y.mean(axis=0)
        origin = np.zeros(settings.n_components)
        if not settings.metric_mds:  # Kruskal's stress ignores the size of the map.
            Y = scaled_to_fit(pairs, Y)
        if not settings.user_gave_start:
            Y = Y @ principal_rotation(Y, np.ones(len(Y)))
    stresses = np.array([settings.loss.measure(max(found.loss, best.loss)) for found in minima])
    return PairsMap(
        Y=np.where(is_fixed[:, None], fixed, Y * unit + origin),
        stress=_stress(pairs, Y, settings),
        n_iter=best.n_iter,
        converged=best.converged,
        by_start=stresses - stresses.min(),
        unit=unit,
        floor=floor,
        curve=None if settings.metric_mds or len(pairs.D) == 0 else _curve(pairs, Y),
    )


def _without_descent(pairs: PairList, fixed: Array) -> Array:
    """Return the layout where all objects are fixed, or all distances are zero.

    A free object then joins a fixed one of its group, or else stays at the origin.
    """
    is_fixed = ~np.isnan(fixed[:, 0])
    groups = pairs.components()
    group_places = np.zeros_like(fixed)
    group_places[groups[is_fixed]] = fixed[is_fixed]
    return np.where(is_fixed[:, None], fixed, group_places[groups])
