"""Blocked stochastic gradient descent (Hangan, Kobourov and Miller 2026), the strongest peer.

It has no package, so it is written here: for Euclidean rows, in float32, on one thread.
"""

import numba
import numpy as np

GROUP_SIZE = 16
SHUFFLES_PER_EPOCH = 27  # Each object is then an end of 405 pairs, which is 200 pairs an object.
RATES = np.r_[np.geomspace(0.5, 0.05, 15), 1 / np.linspace(1 / 0.05, 1 / 0.001, 16)[1:]]


@numba.njit(fastmath=True, cache=True)
def _step_groups(X, Y, order, rate, weight_scale):
    """Move both ends of each pair in a group along their line, by rate * (d - D) / 2.

    With a ``weight_scale``, a pair's rate is times that over D, as Sammon's error asks.
    """
    for first in range(0, len(order), GROUP_SIZE):
        stop = min(first + GROUP_SIZE, len(order))
        for a in range(first, stop):
            i = order[a]
            for b in range(a + 1, stop):
                j = order[b]
                square = np.float32(0)
                for feature in range(X.shape[1]):
                    square += np.square(X[i, feature] - X[j, feature])
                D = np.sqrt(square)
                dx = Y[i, 0] - Y[j, 0]
                dy = Y[i, 1] - Y[j, 1]
                d = np.sqrt(dx * dx + dy * dy) + np.float32(1e-20)
                pair_rate = rate
                if weight_scale > 0:
                    pair_rate = min(np.float32(1), rate * weight_scale / (D + np.float32(1e-20)))
                move = np.float32(0.5) * pair_rate * (d - D) / d
                Y[i, 0] -= move * dx
                Y[i, 1] -= move * dy
                Y[j, 0] += move * dx
                Y[j, 1] += move * dy


def blocked_sgd(X, seed=0, sammon=False):
    """Return a layout of the rows of X on two axes, from a random start."""
    rng = np.random.default_rng(seed)
    X = np.ascontiguousarray(X, np.float32)
    usual_distance = np.median(np.linalg.norm(X[:500] - X[rng.permutation(len(X))[:500]], axis=1))
    Y = (rng.normal(size=(len(X), 2)) * usual_distance / 2).astype(np.float32)
    weight_scale = np.float32(usual_distance if sammon else 0)
    for rate in RATES.astype(np.float32):
        for _ in range(SHUFFLES_PER_EPOCH):
            _step_groups(X, Y, rng.permutation(len(X)).astype(np.uint32), rate, weight_scale)
    return Y
