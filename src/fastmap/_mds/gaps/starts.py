"""The layouts from which the fit of a list of pairs starts."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from ..._losses import Stress
from ..._runtime.types import Array
from ..._spaces.base import positions_by_value
from ..alignment import best_motion
from .curvature import separator_size
from .descent import Descender
from .folds import unfolded_layout
from .objective import ListLoss
from .pairs import PairList
from .patches import Patches, local_stress, map_all_patches
from .placement import best_places
from .relocation import ranges_of
from .squeeze import SPARE_AXES, random_layout, scaled_to_fit, squeeze

# A sparse factor has a dense block as wide as the graph's separator times the axes.
_MAX_FACTOR_WIDTH = 8000  # Beyond this, it takes gigabytes and minutes.
_CHEAP_FACTOR_WORK = 3000  # Operations for each pair, up to which a factor pays on any graph.
_START_PAIRS_AN_AXIS = 15  # For each object. So many show how the map is best arranged.
_MAX_BATCHES = 4  # Together these hold enough pairs, and each takes a pass to draw.
_LANDMARKS = 16  # Each costs a search of the whole list, and more give no better minimum.
_JITTER = 0.01  # Of the usual distance. It parts objects that the paths give one place.
_WAVE_STEPS = 8  # Enough for a start.
_MAX_WAVES = 8  # Errors grow with each wave that is placed against the one before.


def path_layout(pairs: PairList, k: int, rng: np.random.Generator) -> Array:
    """Return the classical scaling of shortest paths from a few landmarks, of shape (n, k).

    This is the pivot MDS of Brandes and Pich.
    """
    # An object with many pairs has the straightest paths.
    merits = pairs.degrees.astype(np.float64) ** 2
    n_landmarks = min(pairs.n, max(_LANDMARKS, 2 * k))
    landmarks = rng.choice(pairs.n, n_landmarks, replace=False, p=merits / merits.sum())
    squares = csgraph.dijkstra(pairs.as_graph(pairs.D), indices=landmarks).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    vectors, values, _ = np.linalg.svd(squares, full_matrices=False)
    Y = np.zeros((pairs.n, k))
    n_axes = min(k, len(values))
    Y[:, :n_axes] = vectors[:, :n_axes] * np.sqrt(values[:n_axes])
    Y = scaled_to_fit(pairs, Y)
    return Y + _JITTER * pairs.D.mean() * rng.normal(size=Y.shape)


def place_in_waves(pairs: PairList, Y: Array, scale: float) -> Array:
    """Return Y with those of its rows of NaN placed that `_MAX_WAVES` reach.

    Each wave holds the objects that have enough placed partners to settle their own place,
    or else the most. ``scale`` is the length on the map of a distance of 1.
    """
    Y = Y.copy()
    adjacency = pairs.as_graph(np.ones(len(pairs.D)))
    for _ in range(_MAX_WAVES):
        is_placed = ~np.isnan(Y[:, 0])
        if is_placed.all():
            break
        n_placed_partners = np.where(is_placed, 0, adjacency @ is_placed)
        enough = min(Y.shape[1] + 1, n_placed_partners.max())
        wave = np.flatnonzero(n_placed_partners >= enough)
        ranges = ranges_of(pairs, wave, Y, scale * pairs.D, is_placed)
        Y[wave] = best_places(ranges, Stress(), _WAVE_STEPS)
    return Y


def _batches(pairs: PairList, k: int, rng: np.random.Generator) -> list[PairList]:
    """Return random parts of the pairs, each enough for a step. The first is connected."""
    degrees = pairs.degrees
    chances = _START_PAIRS_AN_AXIS * k / np.minimum(degrees[pairs.left], degrees[pairs.right])
    n_batches = min(int(np.ceil(1 / np.median(chances))), _MAX_BATCHES)
    if n_batches == 1:
        return [pairs]
    draws = rng.random(len(chances))
    batches = []
    for start in np.arange(n_batches) / n_batches:
        past_start = draws - start
        batches.append(pairs.select(past_start - np.floor(past_start) < chances))
    if batches[0].components().any() or not all(batch.D.any() for batch in batches):
        return [pairs]
    return batches


def as_lengths(pairs: PairList, k: int) -> PairList:
    """Return pairs whose distances count only by their order, with likely lengths to start from.

    Among evenly spread points, the pairs within a length grow as its k-th power. That gives
    lengths from the ranks alone, which are taken if the patches fit them better.
    """
    _, value, counts = np.unique(pairs.D, return_inverse=True, return_counts=True)
    shares_below = (np.cumsum(counts) - counts / 2) / len(pairs.D)
    from_ranks = replace(pairs, D=shares_below[value] ** (1 / k))
    stress_of_ranks = local_stress(from_ranks, k)
    if stress_of_ranks is None:
        return pairs
    stress_as_given = local_stress(pairs, k)
    return from_ranks if stress_as_given is None or stress_of_ranks < stress_as_given else pairs


class Starts:
    """Makes starts of shape (n, k) for connected pairs."""

    def __init__(self, pairs: PairList, k: int, rng: np.random.Generator) -> None:
        self.pairs = pairs
        self.k = k
        self.rng = rng
        self.stress = ListLoss(pairs, Stress())
        self.patch_stress = local_stress(pairs, k)
        """The usual stress of a neighbourhood by itself, or None if patches do not suit."""
        self.factorises = False
        """Whether a descent should solve with the whole Gauss-Newton matrix."""
        if self.patch_stress is not None:
            self.factorises = k * separator_size(pairs) <= _MAX_FACTOR_WIDTH
            if not self.factorises:  # Joining patches takes such a factor too.
                self.patch_stress = None
        elif pairs.degrees.mean() <= _START_PAIRS_AN_AXIS * k:  # Chains and grids have cheap ones.
            work = (k * separator_size(pairs)) ** 3
            self.factorises = work <= _CHEAP_FACTOR_WORK * len(pairs.D)

    @cached_property
    def patches(self) -> Patches | None:
        """Return every object's patch, if the pairs are near ones."""
        return None if self.patch_stress is None else map_all_patches(self.pairs, self.k)

    def from_patches(self) -> Array:
        """Return the start for near pairs, which needs `patches`. It is near a minimum already."""
        assert self.patches is not None
        return unfolded_layout(self.stress, self.patches)

    def _squeezed(
        self, make_layout: Callable[[PairList, int, np.random.Generator], Array]
    ) -> Array:
        batches = _batches(self.pairs, self.k, self.rng)
        Y = make_layout(batches[0], self.k + SPARE_AXES, self.rng)
        return squeeze([ListLoss(batch, Stress()) for batch in batches], Y, self.k)

    def from_paths(self) -> Array:
        """Return the start for any other pairs."""
        return self._squeezed(path_layout)

    def at_random(self) -> Array:
        """Return a random start."""
        return self._squeezed(random_layout)


def _rough_map(pairs: PairList, k: int, init: str, rng: np.random.Generator) -> Array:
    """Return a map of connected pairs, near the minimum of stress that one start leads to."""
    if not pairs.D.any():
        return np.zeros((pairs.n, k))
    starts = Starts(pairs, k, rng)
    if init != "random" and starts.patches is not None:
        return starts.from_patches()
    Y = starts.at_random() if init == "random" else starts.from_paths()
    return Descender(np.ones(pairs.n, bool), starts.factorises).approach(starts.stress, Y)


def starts_among_fixed(
    pairs: PairList, fixed: Array, init: str, metric_mds: bool, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield starts that have the fixed objects in their places. ``fixed`` is NaN elsewhere.

    In the first, each connected group is mapped by itself and laid on its fixed objects,
    which suits a few beacons. In the second, the others are placed outwards from the fixed
    objects, which suits additions to a map.
    """
    is_fixed = ~np.isnan(fixed[:, 0])
    groups = positions_by_value(pairs.components())
    largest = max(groups, key=len)
    Y = fixed.copy()
    scales = []
    for group in groups:
        is_held = is_fixed[group]
        # There may be thousands of small groups, and waves place them all at once.
        if group is not largest and np.count_nonzero(~is_held) <= _MAX_WAVES:
            continue
        own_map = _rough_map(pairs.take(group), Y.shape[1], init, rng)
        motion = best_motion(own_map[is_held], fixed[group[is_held]], scale=not metric_mds)
        Y[group[~is_held]] = motion.apply(own_map[~is_held])
        scales.append(motion.factor)
    scale = float(np.median(scales))
    yield place_in_waves(pairs, Y, scale)
    if init != "random":
        Y = place_in_waves(pairs, fixed, scale)
        if not np.isnan(Y).any():
            yield Y
