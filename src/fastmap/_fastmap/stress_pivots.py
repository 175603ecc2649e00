"""Choosing FastMap's pivots by the stress that they leave on a sample of m objects.

Every object is paired with the partner whose axis spreads the sample most. The best of
those pairs are tried, and the one that leaves the least stress becomes the axis.
"""

import math

import numpy as np
from scipy.spatial.distance import squareform

from .._runtime.rounding import nonzero_scale
from .._runtime.types import Array
from .outliers import Sample
from .sample_tables import TIE_MARGIN, CompiledTables, Tables

_MAX_SAMPLE = 256  # The search is cubic in it, and a larger one finds no better axes.
_SAMPLE_BUDGET = 15  # A sample of sqrt(15 n) has under 8n pairs: what one axis can spare of 11n.
_CANDIDATES = 32  # The pairs that spread the sample most, whose stress is then estimated.
_SCREENED_ROWS = 16  # The rows of the sample on which it is estimated.
_FINALISTS = 4  # The best candidates, whose stress is measured on all rows.

# The following are shares of the largest squared residual.
_NEGLIGIBLE_ERROR = 1e-3  # Added to every error, so that tiny ones tie.
_NOT_EUCLIDEAN = 1e-3  # A residual so far below zero is not explained by rounding.
# The least squared distance of two pivots. A short pair magnifies rounding a little, but
# non-Euclidean error so much that it flings objects outside the sample far away. Both
# are just under round numbers, on which whole-number distances would tie.
_SHORTEST_IF_EUCLIDEAN = 0.0499
_SHORTEST_OTHERWISE = 0.4999
_FLOAT32_ALLOWANCE = 0.99  # The float32 tables must not lose a pair that float64 allows.


def sample_rows(n: int, rng: np.random.Generator) -> Array:
    """Draw the sample from n objects, within the bound on distance evaluations."""
    size = min(n, _MAX_SAMPLE, math.isqrt(_SAMPLE_BUDGET * n))
    return np.sort(rng.choice(n, size, replace=False))


def _lowest(costs: Array, count: int) -> Array:
    """Return, in order, the positions of the ``count`` lowest costs. The first wins a near tie."""
    if len(costs) <= count:
        return np.arange(len(costs))
    cutoff = np.sort(costs)[count - 1]
    is_kept = costs < TIE_MARGIN * cutoff
    (tied,) = (~is_kept & (TIE_MARGIN * costs <= cutoff)).nonzero()
    is_kept[tied[: count - np.count_nonzero(is_kept)]] = True
    return is_kept.nonzero()[0]


def _longest_pair(tables: Tables) -> tuple[int, int]:
    """Return the first pair whose residual is the largest, but for rounding."""
    enough = TIE_MARGIN * tables.longest
    a = int((tables.longest_by_row >= enough).argmax())
    b = int((tables.residuals[a] >= enough).argmax())
    return a, b


def _best_pair(tables: Tables, shortest: float, n_screened: int) -> tuple[int, int]:
    """Return the pivots of the next axis, whose squared residual exceeds ``shortest``."""
    partners, costs = tables.widest_partners(shortest)
    # The longest pair is always a candidate, because it overshoots the least.
    a, b = _longest_pair(tables)
    partners[a] = b
    costs[a] = 0.0
    (rows,) = (costs < np.inf).nonzero()
    costs = costs[rows]
    for n_kept, n_rows in ((_CANDIDATES, n_screened), (_FINALISTS, tables.m)):
        rows = rows[_lowest(costs, n_kept)]
        errors = tables.errors(rows, partners, min(n_rows, tables.m))
        costs = errors + _NEGLIGIBLE_ERROR * tables.longest
    a = int(rows[(TIE_MARGIN * costs <= costs.min()).argmax()])
    return a, int(partners[a])


def pairs_by_stress(
    distances: Array, sample: Sample, n_components: int, resolution: float, compiled: bool = True
) -> Array:
    """Return the pivots of up to ``n_components`` axes, as positions in a sample.

    The result has shape (n_axes, 2). The search ends early once no residual exceeds the
    share ``resolution`` of the longest of the sample's condensed ``distances``.
    """
    m = sample.space.n
    n_ordinary = m - sample.n_outliers
    weights = np.ones(m, np.float32)
    weights[n_ordinary:] = sample.outlier_weight
    D = squareform(distances / nonzero_scale(distances.max(initial=0)), checks=False)
    tables = CompiledTables(D, weights) if compiled else Tables(D, weights)
    n_screened = m if sample.n_outliers else _SCREENED_ROWS  # No row stands in for an outlier.
    negligible = resolution**2

    pairs: list[tuple[int, int]] = []
    is_euclidean = True
    while len(pairs) < n_components and tables.longest > negligible:
        longest_ordinary = tables.longest
        if sample.n_outliers:
            longest_ordinary = tables.residuals[:n_ordinary, :n_ordinary].max(initial=0)
        share = _SHORTEST_IF_EUCLIDEAN if is_euclidean else _SHORTEST_OTHERWISE
        shortest = max(share * longest_ordinary, _FLOAT32_ALLOWANCE * negligible)
        pairs.append(_best_pair(tables, shortest, n_screened))
        # The first axis also tests whether the distances are Euclidean.
        is_the_test = is_euclidean and len(pairs) == 1
        if len(pairs) == n_components and not is_the_test:
            break
        tables.add_axis(*pairs[-1])
        if tables.overshoot > max(_NOT_EUCLIDEAN * tables.longest, negligible):
            is_euclidean = False
            if is_the_test:  # It is chosen again, under the stricter rule.
                pairs.clear()
                tables.remove_axes()
    return np.array(pairs, np.intp).reshape(-1, 2)
