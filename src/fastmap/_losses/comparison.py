"""Reading a user's objects and layout, to compare the two."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.arguments import check_count, make_rng
from .._runtime.types import Array, Seed
from .._spaces.base import Space
from .._spaces.blocked import Blocks, is_dask
from .._spaces.containers import coordinate_type, read_numbers
from .._spaces.factory import fit_blocks, fit_space, make_spec
from .._spaces.labels import align_rows
from .._spaces.spec import MetricSpec
from .._spaces.table_checks import read_weights
from .base import Loss
from .measures import Measure, no_pairs_error
from .ranking import check_ranking_fits, kruskal_shares, kruskal_stress, stress_of
from .samples import Lengths, count_measured_pairs, some_lengths, sparse_table
from .strata import estimating_lengths

_MAX_DASK_ROWS = 2**16  # So many rows of a Dask array give a steady estimate.
_MAX_DASK_BYTES = 2**27  # Of wide rows fewer are fetched, so that any machine can hold them.
_MIN_ROUNDS_TO_FAVOUR = 8  # Outliers may take half of the pairs, and all others need a few.


class Comparison(NamedTuple):
    """Objects and their layout, checked."""

    space: Space
    Y: Array
    weights: Space | None
    max_pairs: int | None
    rng: np.random.Generator
    n_given: int
    """The number of objects in the user's X, of which ``space`` may be a sample."""


def read_layout(Y: Any, name: str = "Y") -> Array:
    """Return coordinates as finite floats, of shape (n_objects, n_components)."""
    if sparse.issparse(Y) or is_dask(Y):
        raise TypeError(f"{name} must be a dense array in memory, got {type(Y).__name__}.")
    Y = read_numbers(Y)
    is_finite = np.isfinite(Y)
    if not is_finite.all():
        row = np.argwhere(~is_finite)[0, 0]
        raise ValueError(f"{name} contains NaN or infinity in row {row}. Drop or fill it.")
    return np.ascontiguousarray(Y, coordinate_type(Y.dtype))


def _check_rows(n_objects: int, n_places: int) -> None:
    if n_objects != n_places:
        raise ValueError(
            f"X has {n_objects} objects but Y has {n_places} rows. "
            "Y must be the layout of the same objects."
        )


def _sample_dask(
    X: Any, Y: Any, spec: MetricSpec, max_pairs: int, rng: np.random.Generator
) -> Comparison:
    """Fetch a sample of the rows of a Dask array X, and their places in Y."""
    objects = Blocks(X)
    places = Blocks(Y) if is_dask(Y) else read_layout(Y)
    _check_rows(objects.n, places.n if isinstance(places, Blocks) else len(places))
    rows_that_fit = _MAX_DASK_BYTES * objects.n // int(objects.array.nbytes)
    n_rows = max(2, min(max_pairs, _MAX_DASK_ROWS, rows_that_fit))
    if n_rows >= objects.n:
        rows = np.arange(objects.n)
    else:
        rows = rng.choice(objects.n, n_rows, replace=False)
    space = fit_blocks(objects, spec, rows)
    Y = read_layout(places.gather(rows)) if isinstance(places, Blocks) else places[rows]
    return Comparison(space, Y, None, max_pairs, rng, objects.n)


def read_comparison(
    X: Any,
    Y: Any,
    metric: Any,
    metric_params: Any,
    weights: Any,
    max_pairs: int | None,
    random_state: Seed,
    order_only: bool = False,
) -> Comparison:
    """Check the arguments of a stress measure; of Dask arrays, fetch a sample of rows.

    With ``order_only``, as for the non-metric measures, a table may have negative entries.
    """
    spec = make_spec(metric, metric_params, allow_missing=True, order_only=order_only)
    rng = make_rng(random_state)
    if max_pairs is not None:
        check_count("max_pairs", max_pairs)
    if is_dask(X):
        if max_pairs is None or weights is not None:
            raise ValueError(
                "All pairs of a Dask array would collect it in one process. "
                "Pass max_pairs, and no weights, for an estimate."
            )
        return _sample_dask(X, Y, spec, max_pairs, rng)
    space = fit_space(X, spec)
    Y = read_layout(align_rows(Y, space.labels, "Y"))
    _check_rows(space.n, len(Y))
    return Comparison(space, Y, read_weights(weights, space), max_pairs, rng, space.n)


def _pairs_to_measure(given: Comparison, by_object: bool) -> int:
    """Return how many pairs to measure; ``by_object`` if each object is to get its share."""
    n = given.space.n
    all_pairs = count_measured_pairs(given.space, given.weights)
    n_pairs = all_pairs if given.max_pairs is None else min(all_pairs, given.max_pairs)
    if not by_object:
        return n_pairs
    if n < given.n_given or n_pairs < min(n, all_pairs):
        raise ValueError(
            f"A share for each of {given.n_given} objects needs X in memory, and max_pairs "
            "of at least that number."
        )
    if n_pairs < all_pairs:  # Whole rounds give all objects equally many pairs.
        n_pairs -= n_pairs % n
    return n_pairs


def _is_sample(given: Comparison, n_pairs: int) -> bool:
    return n_pairs < count_measured_pairs(given.space, given.weights)


def _needs_even_sample(given: Comparison, n_pairs: int) -> bool:
    """Say whether favouring outliers would leave some object without a fair share."""
    return given.space.cost.by_source or n_pairs < _MIN_ROUNDS_TO_FAVOUR * given.space.n


def metric_measure(given: Comparison, loss: Loss, by_object: bool = False) -> Measure:
    """Sum a loss over all pairs, or over as many as were asked for."""
    n_pairs = _pairs_to_measure(given, by_object)
    measure = Measure(given.space, given.Y, loss, given.weights)
    measure.over_sample(n_pairs, given.rng, by_object and _needs_even_sample(given, n_pairs))
    if not measure.saw_a_pair:
        raise no_pairs_error(sampled=_is_sample(given, n_pairs))
    return measure


def _pairs_to_rank(given: Comparison, n_pairs: int, even: bool = False) -> Lengths:
    check_ranking_fits(n_pairs)
    draw = some_lengths if even else estimating_lengths
    pairs = draw(given.space, given.Y, given.weights, n_pairs, given.rng)
    if len(pairs.D) == 0 or (pairs.W is not None and not pairs.W.any()):
        raise no_pairs_error(sampled=_is_sample(given, n_pairs))
    return pairs


def nonmetric_stress(given: Comparison) -> float:
    """Return Kruskal's stress."""
    n_pairs = _pairs_to_measure(given, by_object=False)
    if not _is_sample(given, n_pairs):
        return kruskal_stress(given.space, given.Y, given.weights)
    pairs = _pairs_to_rank(given, n_pairs)
    return stress_of(pairs.D, pairs.d, pairs.W)


def nonmetric_shares(given: Comparison) -> Array:
    """Return each object's part of Kruskal's stress squared, of shape (n_objects,)."""
    space = given.space
    if space.n == 1:
        return np.zeros(1)
    n_pairs = _pairs_to_measure(given, by_object=True)
    pairs = _pairs_to_rank(given, n_pairs, _needs_even_sample(given, n_pairs))
    is_listed = sparse_table(space, given.weights) is not None
    from_sources = space.cost.by_source and _is_sample(given, n_pairs) and not is_listed
    return kruskal_shares(pairs, space.n, from_sources)
