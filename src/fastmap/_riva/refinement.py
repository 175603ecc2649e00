"""Moving columns between groups, so that the bound is tighter. The paper has no such step.

The groups' means keep the variance Σ_g (sum of C within g) / |g|, where C is the covariance
of the columns. That is half the mean squared Euclidean bound between two rows.
"""

import numpy as np

from .._runtime.rounding import unit_free
from .._runtime.types import Array

_MAX_RESTARTS = 16  # More seldom find better groups.
_MAX_RESTART_WORK = 2**26  # Columns squared times groups, over all restarts: about a second.
_MIN_MOVE_GAIN = 1e-7  # A smaller gain is the rounding of the float32 covariance.
_MIN_RESTART_GAIN = 1e-6  # Likewise, as a share of the variance kept.


def _move_columns(C: Array, labels: Array, n_groups: int) -> tuple[float, Array]:
    """Make the best move of one column until none helps; return the variance kept and labels.

    ``labels`` gives each column's group, and is changed in place.
    """
    columns = np.arange(len(C))
    variances = np.diag(C)
    indicators = np.eye(n_groups)[labels]
    sizes = indicators.sum(axis=0)
    covariance_with_group = C @ indicators  # Of shape (n_columns, n_groups).
    while True:
        covariance_with_own = covariance_with_group[columns, labels]
        sums = np.bincount(labels, covariance_with_own, n_groups)
        kept = sums / sizes

        sums_after_joining = sums + 2 * covariance_with_group + variances[:, None]
        joining_gain = sums_after_joining / (sizes + 1) - kept
        sums_after_leaving = sums[labels] - 2 * covariance_with_own + variances
        leaving_gain = sums_after_leaving / np.maximum(sizes[labels] - 1, 1) - kept[labels]
        leaving_gain[sizes[labels] == 1] = -np.inf  # No group may become empty.
        gains = joining_gain + leaving_gain[:, None]
        gains[columns, labels] = -np.inf

        column, new_group = divmod(int(gains.argmax()), n_groups)
        if not gains[column, new_group] > _MIN_MOVE_GAIN:
            return float(kept.sum()), labels
        old_group = labels[column]
        covariance_with_group[:, old_group] -= C[column]
        covariance_with_group[:, new_group] += C[column]
        sizes[old_group] -= 1
        sizes[new_group] += 1
        labels[column] = new_group


def _random_labels(C: Array, n_groups: int, rng: np.random.Generator) -> Array:
    """Draw one column for each group, and put every other column with the nearest of those."""
    seeds = rng.choice(len(C), n_groups, replace=False)
    # The variance of a column less a seed, without the column's own, which is common to all.
    labels = (np.diag(C)[seeds] - 2 * C[:, seeds]).argmin(axis=1)
    labels[seeds] = np.arange(n_groups)
    return labels


def refine_groups(groups: list[Array], scatter: Array) -> list[Array]:
    """Return the groups that keep the most variance, starting from these and from random ones."""
    path = np.concatenate(groups)
    n_groups = len(groups)
    C = unit_free(scatter[np.ix_(path, path)]).astype(np.float64)
    given_labels = np.repeat(np.arange(n_groups), [len(group) for group in groups])
    best_variance, best_labels = _move_columns(C, given_labels, n_groups)

    rng = np.random.default_rng(0)  # A fixed seed: the groups are a function of the data alone.
    n_restarts = min(_MAX_RESTARTS, _MAX_RESTART_WORK // (len(C) ** 2 * n_groups))
    for _ in range(n_restarts):
        variance, labels = _move_columns(C, _random_labels(C, n_groups, rng), n_groups)
        if variance > best_variance * (1 + _MIN_RESTART_GAIN):
            best_variance = variance
            best_labels = labels
    labels_along_path = dict.fromkeys(best_labels.tolist())
    return [path[best_labels == label] for label in labels_along_path]
