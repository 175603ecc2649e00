"""Finding and mending the folds in a map of near pairs.

At a narrow neck of a field, one neighbourhood is too small to tell the two sides of the
neck from their mirror images, and all that lies beyond may come out flipped. No descent
undoes that, but it shows as stress at the neck. So a wider region round each such spot is
mapped afresh, and if that fits better, the patches are joined again with its help.
"""

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from ..._losses import Stress, separation
from ..._runtime.types import Array
from .descent import Descended, Descender
from .objective import ListLoss
from .pairs import PairList
from .patches import Patches, join_patches

_HOT = 2.0  # Times the median patch's squared stress. Noise alone rarely gives so much.
_COLD = 1e-10  # A squared stress that is only an unfinished descent.
# A fold distorts the patches up to two hops away. Those reach one hop further, and the
# objects there need one more for all their pairs to count.
_INNER_HOPS = 2
_REGION_HOPS = 4
_MAX_REGION = 300  # Only a hub, or a third dimension, makes a region larger than this.
_MIN_REGIONS = 4  # The spots that one round examines in any map.
_OBJECTS_A_REGION = 2500  # In a large map it examines more, at a tenth of the cost of joining.
_MAJORISATION_STEPS = 30  # The descent on the known pairs does the rest.
_SHORTEST_PATH = 0.01  # Of the region's width. A shorter path weighs no more than this one.
_CLEAR_GAIN = 0.05  # Of a region's loss. Less may be a single object at its rim.
_MAX_ROUNDS = 4  # A round leaves only the folds that others were hiding.
_STEPS = 60  # For a descent whose stress must show folds.
_TOL = 1e-2  # The same.


def _settle(stress: ListLoss, Y: Array) -> Descended:
    return Descender(np.ones(len(Y), bool), factorises=True).descend(stress, Y, _STEPS, _TOL)


def _squared_errors(pairs: PairList, Y: Array) -> Array:
    return pairs.W * (pairs.lengths(Y) - pairs.D) ** 2


def _region(pairs: PairList, centre: int) -> tuple[Array, int]:
    """Return the objects near a centre in the order of their hops, and how many are inner."""
    objects = np.array([centre])
    n_inner = 0
    for hops in range(1, _REGION_HOPS + 1):
        further = np.setdiff1d(pairs.numbers[objects].indices, objects)
        objects = np.concatenate([objects, further])[:_MAX_REGION]
        if hops == _INNER_HOPS:
            n_inner = len(objects)
    return objects, n_inner


def _hot_regions(pairs: PairList, Y: Array) -> list[tuple[Array, int]]:
    """Return the regions round the objects whose neighbourhoods have the most stress."""
    neighbours = pairs.as_graph(np.ones(len(pairs.D)))
    errors = neighbours @ pairs.sum_by_object(_squared_errors(pairs, Y))
    sizes = neighbours @ pairs.sum_by_object(pairs.W * pairs.D**2)
    heat = np.divide(errors, sizes, out=np.zeros(pairs.n), where=sizes > 0)
    threshold = max(_HOT * float(np.median(heat)), _COLD)
    regions: list[tuple[Array, int]] = []
    while heat.max() > threshold and len(regions) < _MIN_REGIONS + pairs.n // _OBJECTS_A_REGION:
        objects, n_inner = _region(pairs, int(heat.argmax()))
        regions.append((objects, n_inner))
        heat[objects] = 0
    return regions


def _map_of_paths(region: PairList, k: int) -> Array:
    """Return Kamada and Kawai's drawing of a small region, by majorisation.

    A region is too small to bend much, so its shortest paths are near the truth. They also
    keep objects apart that share no pair, which is just what a fold fails to do.
    """
    paths = csgraph.dijkstra(region.as_graph(region.D))
    centring = np.eye(region.n) - 1 / region.n
    values, vectors = np.linalg.eigh(-0.5 * centring @ paths**2 @ centring)
    Y = vectors[:, -k:] * np.sqrt(np.maximum(values[-k:], 0))
    weights = np.maximum(paths / paths.max(), _SHORTEST_PATH) ** -2
    np.fill_diagonal(weights, 0)
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1)
    for _ in range(_MAJORISATION_STEPS):
        ratios = weights * paths * separation(cdist(Y, Y)).inverse
        Y = inverse @ (ratios.sum(axis=1, keepdims=True) * Y - ratios @ Y)
    return Y


def _better_map(region: PairList, Y: Array) -> Array | None:
    """Return a map of a region that clearly beats the one that Y leads to, if one is found."""
    if region.n <= Y.shape[1] or not region.D.any():
        return None
    stress = ListLoss(region, Stress())
    fresh = _settle(stress, _map_of_paths(region, Y.shape[1]))
    if fresh.loss < (1 - _CLEAR_GAIN) * _settle(stress, Y).loss - _COLD:
        return fresh.Y
    return None


def _mended_patches(pairs: PairList, patches: Patches, Y: Array) -> Patches | None:
    """Return patches cut from Y, and from better maps of its hot spots; None if there are none."""
    members = patches.members
    places = Y[members] - Y[:, None]
    is_mended = False
    for objects, n_inner in _hot_regions(pairs, Y):
        better = _better_map(pairs.take(objects), Y[objects])
        if better is not None:
            position = np.full(pairs.n + 1, -1)  # The last entry answers for the padding.
            position[objects] = np.arange(len(objects))
            inner = objects[:n_inner]
            is_inside = (position[members[inner]] >= 0) | (members[inner] < 0)
            inner = inner[is_inside.all(axis=1)]
            places[inner] = better[position[members[inner]]] - better[position[inner], None]
            is_mended = True
    return patches._replace(places=places) if is_mended else None


def unfolded_layout(stress: ListLoss, patches: Patches) -> Array:
    """Return the joined patches near a minimum of stress, with the folds found there mended."""
    pairs = stress.pairs
    best = _settle(stress, join_patches(pairs, patches))
    for _ in range(_MAX_ROUNDS):
        mended = _mended_patches(pairs, patches, best.Y)
        if mended is None:
            break
        found = _settle(stress, join_patches(pairs, mended))
        if found.loss >= best.loss:
            break
        best = found
    return best.Y
