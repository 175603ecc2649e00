"""Moving columns between groups, so that the bound is tighter. The paper has no such step."""

import numpy as np

from .._runtime.rounding import unit_free
from .._runtime.types import Array

_RESTARTS = 16  # More seldom find better groups.
_RESTART_WORK = 2**26  # Columns squared times groups, over all restarts: about a second.
_MOVE_GAIN, _RESTART_GAIN = 1e-7, 1e-6  # Less is the rounding of the float32 covariance.


def _ascend(C: Array, labels: Array, k: int) -> tuple[float, Array]:
    """Move single columns while that raises Σ_g (sum of C within g) / |g|."""
    each, own = np.arange(len(C)), np.diag(C)
    members = np.eye(k)[labels]
    links, sizes = C @ members, members.sum(axis=0)
    while True:
        sums = np.bincount(labels, links[each, labels], k)
        now = sums / sizes
        joined = (sums + 2 * links + own[:, None]) / (sizes + 1) - now
        rest = (sums[labels] - 2 * links[each, labels] + own) / np.maximum(sizes[labels] - 1, 1)
        gains = joined + np.where(sizes[labels] > 1, rest - now[labels], -np.inf)[:, None]
        gains[each, labels] = -np.inf
        column, group = divmod(int(gains.argmax()), k)
        if not gains[column, group] > _MOVE_GAIN:
            return float(now.sum()), labels
        for changed, sign in ((labels[column], -1), (group, 1)):
            links[:, changed] += sign * C[column]
            sizes[changed] += sign
        labels[column] = group


def tighten(groups: list[Array], scatter: Array) -> list[Array]:
    """Return the groups whose means keep the most variance, from several starts.

    That variance is half the mean squared Euclidean bound between two rows.
    """
    path, k = np.concatenate(groups), len(groups)
    labels = np.repeat(np.arange(k), [len(group) for group in groups])
    C = unit_free(scatter[np.ix_(path, path)]).astype(np.float64)
    rng = np.random.default_rng(0)  # The groups are a function of the data alone.
    best, labels = _ascend(C, labels, k)
    for _ in range(min(_RESTARTS, _RESTART_WORK // (len(C) ** 2 * k))):
        seeds = rng.choice(len(C), k, replace=False)
        start = (np.diag(C)[seeds] - 2 * C[:, seeds]).argmin(axis=1)
        start[seeds] = np.arange(k)
        kept, found = _ascend(C, start, k)
        if kept > best * (1 + _RESTART_GAIN):
            best, labels = kept, found
    return [path[labels == label] for label in dict.fromkeys(labels.tolist())]
