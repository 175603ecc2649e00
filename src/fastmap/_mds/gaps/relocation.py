"""Freeing objects that a descent has left on the wrong side of their partners."""

import numpy as np

from ..._losses import separation
from ..._runtime.types import Array
from .objective import ListLoss
from .pairs import PairList
from .placement import Ranges, best_places

_MIN_SUSPECT_ENTRIES = 1500  # So few cost no more than the calls that search them.
_SEARCH_STEPS = 4  # Enough to tell one basin from another.
_CLEAR_GAIN = 0.02  # Of the object's own loss. Less is only an unfinished descent.


def ranges_of(
    pairs: PairList, objects: Array, Y: Array, D: Array, is_placed: Array | None = None
) -> Ranges:
    """Return some objects' distances D to their partners in Y, or to those that are placed."""
    rows = pairs.numbers[objects]
    if is_placed is not None:
        rows.data[~is_placed[rows.indices]] = 0
        rows.eliminate_zeros()
    pair = rows.data - 1
    return Ranges(np.diff(rows.indptr), Y[rows.indices], D[pair], pairs.W[pair], D[pair])


def relocate(objective: ListLoss, Y: Array, is_free: Array) -> tuple[Array, float]:
    """Return Y with its worst placed objects moved, and the normalised loss that this saves."""
    pairs = objective.pairs
    loss, targets = objective.targets(Y)
    terms = loss._replace(ratio=0.0).term(targets, separation(pairs.lengths(Y)), pairs.W)[0]
    own_loss = pairs.sum_by_object(terms)
    free = np.flatnonzero(is_free)
    worst_first = free[np.argsort(-own_loss[free] / pairs.degrees[free], kind="stable")]
    # The more pairs objects have, the fewer are trapped. So a search may read one pair an object.
    n_entries = max(pairs.n, _MIN_SUSPECT_ENTRIES)
    n_suspects = 1 + np.searchsorted(np.cumsum(pairs.degrees[worst_first]), n_entries)
    suspects = worst_first[:n_suspects]

    ranges = ranges_of(pairs, suspects, Y, targets)
    places = best_places(ranges, loss, _SEARCH_STEPS)
    gains = np.zeros(pairs.n)
    gains[suspects] = ranges.losses(loss, Y[suspects]) - ranges.losses(loss, places)
    gains[gains <= _CLEAR_GAIN * own_loss] = 0
    # Two partners that both moved would spoil each other's gain, so the lesser one waits.
    is_contested = (gains[pairs.left] > 0) & (gains[pairs.right] > 0)
    left = pairs.left[is_contested]
    right = pairs.right[is_contested]
    gains[np.where(gains[left] < gains[right], left, right)] = 0

    moves = gains[suspects] > 0
    Y = Y.copy()
    Y[suspects[moves]] = places[moves]
    return Y, float(gains.sum()) / objective.normaliser
