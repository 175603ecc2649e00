import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastmap._runtime import elementary
from fastmap._runtime import lanes as L
from fastmap._runtime.compiler import dispatch  # noqa: F401  It teaches Numba the lanes.


@numba.njit(boundscheck=True)
def exercise(values, at, low, high, out):
    part, whole = L.load_part(values, at, low, high), L.load(values, 0)
    L.store(out, (0, 0), part)
    L.store(out, (1, 0), (2 - whole) * L.broadcast(values, 3) / 4 + L.zeros(values))
    L.store(out, (2, 0), 1 / L.sqrt(L.absolute(whole)))
    L.store(out, (3, 0), L.where_positive(whole, L.maximum(whole, 0.5)))
    return L.lane_sum(L.widen(whole)), L.lane_max(whole), L.not_above(whole, 0)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_lanes_do_what_numpy_does(dtype, rng):
    values, out = rng.normal(size=20).astype(dtype), L.aligned_zeros((4, 16), dtype)
    x = values[:16]
    total, top, bits = exercise(values, 10, 2, 10, out)
    part = np.r_[0, 0, values[12:], np.zeros(6)]
    expected = [part, (2 - x) * x[3] / 4, np.abs(x) ** -0.5, np.maximum(x, 0.5) * (x > 0)]
    assert_allclose(out, expected, rtol=8 * np.finfo(dtype).eps)
    assert (total, top) == (pytest.approx(x.sum(dtype=float)), x.max())
    assert bits == (x <= 0) @ 2 ** np.arange(16)
    assert out.ctypes.data % 64 == 0


@pytest.mark.parametrize(("at", "low", "high"), [(10, 2, 11), (5, 0, 16), (-3, 2, 9)])
def test_a_checked_build_sees_lanes_out_of_bounds(at, low, high):
    with pytest.raises(IndexError):
        exercise(np.ones(20), at, low, high, np.zeros((4, 16)))


@numba.njit(boundscheck=True)
def exercise_more(values, low, high, out):
    x = L.load(values, 0)
    L.store(out, (0, 0), elementary.log(x))
    L.store(out, (1, 0), elementary.exp(L.load(values, 16)))
    L.store(out, (2, 0), L.where_below(x, 1, L.divide(x, 10), L.minimum(x, 7)))
    L.store_part(out, (3, 0), low, high, x)


@pytest.mark.parametrize(("low", "high"), [(0, 16), (-3, 5), (9, 40), (7, 7)])
def test_functions_choices_and_partial_stores(low, high, rng):
    x = np.r_[10 ** rng.uniform(-300, 300, 8), 1 + rng.normal(size=7) / 10, 1]
    y, out = np.r_[rng.uniform(-690, 690, 8), rng.normal(size=8)], np.zeros((4, 16))
    exercise_more(np.r_[x, y], low, high, out)
    assert_allclose(out[0], np.log(x), rtol=1e-15)
    assert_allclose(out[1], np.exp(y), rtol=1e-13)
    assert_array_equal(out[2], np.where(x < 1, x / 10, np.minimum(x, 7)))
    assert_array_equal(out[3], x * ((np.arange(16) >= low) & (np.arange(16) < high)))


def formula(a, b):
    clipped = L.minimum(L.maximum(a, -0.5), b) + L.sqrt(L.absolute(b))
    return L.where_below(b, 0, L.where_positive(a, clipped), L.divide(clipped, 3))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_one_formula_serves_kernels_and_numpy(dtype, rng):
    a, b, out = rng.normal(size=(3, 16)).astype(dtype)
    a[:4] = np.nan
    compiled = numba.njit(formula)
    numba.njit(lambda a, b, out: L.store(out, 0, compiled(L.load(a, 0), L.load(b, 0))))(a, b, out)
    assert formula(a, b).dtype == dtype
    assert_allclose(formula(a, b), out, atol=8 * np.finfo(dtype).eps, equal_nan=False)


def test_bits_are_counted_and_found():
    assert numba.njit(lambda word: (L.count_bits(word), L.lowest_bit(word)))(0b101100) == (3, 2)


def test_lanes_of_integers_take_bitwise_operators(rng):
    @numba.njit
    def combine(words, out):
        a, b = L.load(words, (0, 0)), L.load(words, (1, 0))
        a ^= (a & b) | L.zeros(words) | 5
        L.store(out, 0, a)

    a, b, out = words = rng.integers(2**32, size=(3, 16), dtype=np.uint32)
    combine(words, out)
    assert_array_equal(out, a ^ ((a & b) | 5))
