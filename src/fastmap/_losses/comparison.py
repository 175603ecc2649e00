"""Reading a user's objects and layout, to compare the two."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.arguments import check_count, make_rng
from .._runtime.types import Array, Seed
from .._spaces.base import Space, count_pairs
from .._spaces.blocked import Blocks, is_dask
from .._spaces.containers import coordinate_type, read_numbers
from .._spaces.factory import fit_blocks, fit_space, make_spec
from .._spaces.labels import align_rows
from .._spaces.table_checks import read_weights
from .base import Loss
from .measures import Measure, no_pairs_error
from .ranking import check_ranking_fits, kruskal_shares, kruskal_stress, stress_of
from .samples import Lengths, some_lengths

# The most to fetch of a Dask array: rows enough for a steady estimate, in little memory.
_DASK_ROWS, _DASK_BYTES = 2**16, 2**27


class Comparison(NamedTuple):
    """Objects and their layout, checked."""

    space: Space
    Y: Array
    weights: Space | None
    max_pairs: int | None
    rng: np.random.Generator
    n_given: int
    """The objects in the user's X, of which ``space`` may be a sample."""


def read_layout(Y: Any, name: str = "Y") -> Array:
    """Return coordinates as finite floats."""
    if sparse.issparse(Y) or is_dask(Y):
        raise TypeError(f"{name} must be a dense array in memory, got {type(Y).__name__}.")
    Y = read_numbers(Y)
    if not np.isfinite(Y).all():
        row = np.argwhere(~np.isfinite(Y))[0, 0]
        raise ValueError(f"{name} contains NaN or infinity in row {row}. Drop or fill it.")
    return np.ascontiguousarray(Y, coordinate_type(Y.dtype))


def _check_rows(n_objects: int, n_places: int) -> None:
    if n_objects != n_places:
        raise ValueError(
            f"X has {n_objects} objects but Y has {n_places} rows. "
            "Y must be the layout of the same objects."
        )


def read_comparison(
    X: Any,
    Y: Any,
    metric: Any,
    metric_params: Any,
    weights: Any,
    max_pairs: int | None,
    random_state: Seed,
) -> Comparison:
    """Check the arguments of a stress measure; of Dask arrays, fetch a sample of rows."""
    spec = make_spec(metric, metric_params, allow_missing=True)
    rng = make_rng(random_state)
    if max_pairs is not None:
        check_count("max_pairs", max_pairs)
    if not is_dask(X):
        space = fit_space(X, spec)
        Y = read_layout(align_rows(Y, space.labels, "Y"))
        _check_rows(space.n, len(Y))
        weights = read_weights(weights, space)
        return Comparison(space, Y, weights, max_pairs, rng, space.n)
    if max_pairs is None or weights is not None:
        raise ValueError(
            "All pairs of a Dask array would collect it in one process. "
            "Pass max_pairs, and no weights, for an estimate."
        )
    objects = Blocks(X)
    places = Blocks(Y) if is_dask(Y) else read_layout(Y)
    _check_rows(objects.n, places.n if isinstance(places, Blocks) else len(places))
    affordable = _DASK_BYTES * objects.n // int(objects.array.nbytes)
    size = min(objects.n, max(2, min(max_pairs, _DASK_ROWS, affordable)))
    rows = np.arange(size) if size == objects.n else rng.choice(objects.n, size, replace=False)
    space = fit_blocks(objects, spec, rows)
    Y = read_layout(places.gather(rows)) if isinstance(places, Blocks) else places[rows]
    return Comparison(space, Y, None, max_pairs, rng, objects.n)


def _budget(given: Comparison, by_object: bool) -> int:
    """Return how many pairs to measure."""
    n, every = given.space.n, count_pairs(given.space.n)
    max_pairs = every if given.max_pairs is None else min(every, given.max_pairs)
    if by_object and (n < given.n_given or max_pairs < min(n, every)):
        raise ValueError(
            f"A share for each of {given.n_given} objects needs X in memory, and max_pairs "
            "of at least that number."
        )
    # Whole rounds give all objects as many pairs.
    return max_pairs - max_pairs % n if by_object and max_pairs < every else max_pairs


def measure(given: Comparison, loss: Loss, by_object: bool = False) -> Measure:
    """Sum a measure over all pairs, or over as many as were asked for."""
    space, max_pairs = given.space, _budget(given, by_object)
    result = Measure(space, given.Y, loss, given.weights).over_sample(max_pairs, given.rng)
    if not result.saw_a_pair:
        raise no_pairs_error(sampled=max_pairs < count_pairs(space.n))
    return result


def compared_pairs(given: Comparison, by_object: bool = False) -> Lengths:
    """Return all the pairs of two or more objects, or as many as were asked for."""
    max_pairs = _budget(given, by_object)
    check_ranking_fits(max_pairs)
    pairs = some_lengths(given.space, given.Y, given.weights, max_pairs, given.rng)
    if pairs.W is not None and not pairs.W.any():
        raise no_pairs_error(sampled=max_pairs < count_pairs(given.space.n))
    return pairs


def measure_order(given: Comparison) -> float:
    """Return Kruskal's stress."""
    if _budget(given, False) == count_pairs(given.space.n):
        return kruskal_stress(given.space, given.Y, given.weights)
    pairs = compared_pairs(given)
    return stress_of(pairs.D, pairs.d, pairs.W)


def share_order(given: Comparison) -> Array:
    """Return each object's part of Kruskal's stress squared."""
    space = given.space
    if space.n == 1:
        return np.zeros(1)
    pairs = compared_pairs(given, by_object=True)
    from_sources = space.cost.by_source and len(pairs.D) < count_pairs(space.n)
    return kruskal_shares(pairs, space.n, credit_right=not from_sources)
