from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

from fastmap import RIVA
from tests import data, naive


def between_columns(X):
    return naive.distance_matrix(np.transpose(X), "cityblock")


@pytest.mark.parametrize("width", range(1, 10))
def test_the_path_is_optimal_by_brute_force(width, rng):
    X = rng.normal(size=(5, width))
    model, D = RIVA(1).fit(X), between_columns(X)
    assert sorted(model.order_) == list(range(width))
    assert model.path_cost_ == pytest.approx(naive.path_cost(D, model.order_))
    assert model.path_cost_ == pytest.approx(naive.shortest_path_cost(D))


@pytest.mark.parametrize("width", [10, 11, 12, 13, 14])
def test_the_path_is_optimal_by_exhaustive_search(width, rng):
    X = rng.normal(size=(3, width))
    D = between_columns(X)
    best = {(frozenset([end]), end): 0 for end in range(width)}
    for _ in range(width - 1):  # Every path, merging those with the same cities and end.
        shorter, best = best, {}
        for ((cities, end), cost), city in product(shorter.items(), range(width)):
            if city not in cities:
                key = cities | {city}, city
                best[key] = min(best.get(key, np.inf), cost + D[end, city])
    assert RIVA().fit(X).path_cost_ == pytest.approx(min(best.values()))


def test_a_hidden_line_of_many_dimensions_is_found(rng):
    positions = rng.random(400)
    assert RIVA().fit(positions[None]).path_cost_ == pytest.approx(np.ptp(positions))


@pytest.mark.parametrize(("name", "lkh"), [("digits", 291_682), ("pines", 355_180_878)])
def test_the_path_is_within_two_percent_of_lkh(name, lkh):
    """The reference costs are LKH's; the RIVA benchmark computes them again."""
    X = data.indian_pines()[0] if name == "pines" else data.table(name)
    assert naive.path_cost(between_columns(X), RIVA().fit(X).order_) <= 1.02 * lkh


def test_groups_means_names_and_the_way_back():
    X = pd.DataFrame(naive.cloud(50, 9), columns=list("abcdefghi"))
    model, D = RIVA(4).fit(X), between_columns(X)
    edges = D[model.order_[:-1], model.order_[1:]]
    assert_array_equal(model.breakpoints_, np.sort(np.argsort(edges)[-3:]) + 1)
    Y, back = model.transform(X), model.inverse_transform(model.transform(X))
    named = model.get_feature_groups()
    assert list(named) == list(model.get_feature_names_out())
    for output, group, names in zip(Y.T, model.groups_, named.values(), strict=True):
        assert_allclose(output, X[names].mean(axis=1))
        assert_array_equal(back[:, group], np.tile(output, (len(group), 1)).T)


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
def test_chunks_sparse_rows_and_a_new_k_give_what_fit_gives(refine, wrap):
    X = data.table("digits") / 7
    expected, model = RIVA(8, refine=refine).fit(X), RIVA(3, refine=refine)
    for chunk in np.split(X, [1, 700]):
        model.partial_fit(wrap(chunk))
    with pytest.raises(ValueError, match="NaN"):
        model.partial_fit(wrap(X * np.nan))
    model.regroup(8)
    assert (model.n_components, model.n_samples_seen_) == (8, len(X))
    assert_array_equal(model.order_, expected.order_)
    assert_array_equal(model.breakpoints_, expected.breakpoints_)
    assert_allclose(model.transform(wrap(X)), expected.transform(X))
    assert model.path_cost_ == pytest.approx(expected.path_cost_)


def test_refining_needs_the_covariance_from_the_start():
    with pytest.raises(ValueError, match="Call fit again"):
        RIVA().fit(naive.cloud()).set_params(refine=True).regroup(3)


def test_lemma_1_and_equation_1():
    X = naive.cloud(40, 15)
    model = RIVA(3).fit(X)
    envelope, ordered = model.envelope_volume(X), model.ordered_volume(X)
    assert_allclose(envelope, sum(np.ptp(X[:, group], axis=1) for group in model.groups_))
    assert (envelope <= ordered + 1e-12).all()
    assert envelope.sum() < ordered.sum()
    assert ordered.sum() == pytest.approx(
        sum(naive.path_cost(between_columns(X), g) for g in model.groups_)
    )
    alone = RIVA(3).fit(X[:1])  # One row's best order sorts it, and the volumes meet.
    assert_allclose(alone.envelope_volume(X[:1]), alone.ordered_volume(X[:1]))


@pytest.mark.parametrize("p", [1, 1.5, 2, np.inf])
def test_the_bound_is_tight_for_rows_constant_in_each_group(p):
    model = RIVA(3).fit(naive.cloud(20, 9))
    Y = naive.cloud(6, 3)
    X = model.inverse_transform(Y)
    assert_allclose(model.lower_bound(Y[:2], Y, p), cdist(X[:2], X, "minkowski", p=p), rtol=1e-12)
    with pytest.raises(ValueError, match="p must be"):
        model.lower_bound(Y, Y, 0.5)


@given(
    width=st.integers(1, 20),
    k=st.integers(1, 22),
    p=st.sampled_from([1, 2, np.inf]) | st.floats(1, 50),
    refine=st.booleans(),
    dtype=st.sampled_from([np.float32, np.float64]),
    shift=st.sampled_from([0, 1e4]),
)
def test_the_bound_never_exceeds_the_distance(width, k, p, refine, dtype, shift):
    X = (naive.cloud(25, width) + shift).astype(dtype)
    model = RIVA(k, refine=refine).fit(X[:15])
    Y = model.transform(X)
    assert (model.lower_bound(Y, Y, p) <= cdist(X, X, "minkowski", p=p) * (1 + 1e-14)).all()


@pytest.mark.parametrize(("refine", "most"), [(False, 0.14), (True, 0.08)])
def test_rows_left_for_a_nearest_neighbour_query(refine, most):
    """The limits only pin today's results. What must hold is that the nearest row is left."""
    X = data.table("digits")
    model, others = RIVA(8, refine=refine).fit(X), ~np.eye(len(X), dtype=bool)
    nearest = cdist(X, X).min(axis=1, where=others, initial=np.inf, keepdims=True)
    Y = model.transform(X)
    left = (model.lower_bound(Y, Y) <= nearest) & others
    assert left[(cdist(X, X) == nearest) & others].all()
    assert left[others].mean() <= most
