import io

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_rgba
from matplotlib.image import AxesImage
from numpy.testing import assert_allclose, assert_array_equal

from fastmap import plot
from fastmap.plot import _map

from .looking import AWKWARD, GREY, colour_at, ink, legend_colours

N = 40_000
SIDE = np.arange(N) % 2
SQUARES = np.random.default_rng(0).random((N, 2)) + 3 * SIDE[:, None]
"""Two unit squares, at 0 and at 3."""


@pytest.fixture(autouse=True)
def _small_figures():
    with plt.rc_context({"figure.figsize": (3.5, 2.5)}):
        yield


def assert_squares(drawn, first, second):
    seen = colour_at(drawn.axes, [[0.5, 0.5], [3.5, 3.5], [0.5, 3.5]])
    assert_allclose(seen, [to_rgba(colour)[:3] for colour in (first, second, "white")], atol=0.1)


@pytest.mark.parametrize(
    ("options", "first", "second"),
    [
        ({}, "C0", "C0"),
        ({"color": "red"}, "red", "red"),
        ({"color": "black", "alpha": 0.5}, "0.5", "0.5"),
        ({"labels": SIDE}, "C0", "C1"),
        ({"labels": np.where(SIDE, "a", None)}, GREY, "C0"),
        ({"values": np.where(SIDE, np.nan, 0), "cmap": "bwr", "vmax": 1}, "blue", GREY),
        ({"values": 1 + 9 * SIDE, "cmap": "bwr", "norm": "log"}, "blue", "red"),
        ({"c": SIDE, "cmap": "bwr"}, "blue", "red"),
        ({"c": np.array(["green", "red"])[SIDE]}, "green", "red"),
    ],
)
def test_many_points_become_an_image_in_their_places_and_colours(options, first, second):
    drawn = plot.embedding(SQUARES, **options)
    assert isinstance(drawn, AxesImage)
    assert_squares(drawn, first, second)


def test_two_images_on_one_axes_can_be_saved_as_vectors():
    ax = plot.embedding(SQUARES).axes
    drawn = plot.embedding(SQUARES[SIDE == 1].repeat(2, axis=0), color="red", ax=ax)
    ax.figure.savefig(io.BytesIO(), format="pdf")
    assert_squares(drawn, "C0", "red")


def test_a_style_that_an_image_cannot_show_gets_markers():
    drawn = plot.embedding(SQUARES, marker="s", color="red")
    assert len(drawn.get_offsets()) == N
    assert_squares(drawn, "red", "red")


def test_unlabelled_points_do_not_dilute_a_class():
    labels = np.where(np.arange(N) % 20 < 2, "a", None)
    assert_squares(plot.embedding(SQUARES, labels=labels), "C0", "C0")


@pytest.mark.parametrize("n", [_map.MAX_MARKERS, N])
@pytest.mark.parametrize(("inches", "dpi"), [(2, 72), (6, 150)])
def test_a_lone_point_shows_at_any_size(n, inches, dpi):
    _, ax = plt.subplots(figsize=(inches, inches), dpi=dpi)
    plot.embedding(np.vstack([SQUARES[: n - 2], [[30, 30], [60, 60]]]), ax=ax)
    assert ink(ax, [30, 30]) >= 3


def test_zooming_parts_points_that_shared_a_dot():
    ax = plot.embedding(np.vstack([SQUARES, [[500, 500], [500.5, 500]]])).axes
    ax.set_adjustable("box")
    ax.set(xlim=(499, 501), ylim=(499, 501))
    assert [ink(ax, [x, 500]) > 3 for x in (500, 500.25, 500.5)] == [True, False, True]
    ax.set(xlim=(-9, -8), ylim=(-9, -8))
    assert ink(ax, [-8.5, -8.5]) == 0


def test_points_all_in_one_place():
    assert ink(plot.embedding(np.ones((N, 2))).axes, [1, 1]) > 3


@pytest.mark.parametrize("wrap", [np.asarray, lambda Y: da.from_array(Y, chunks=9000)])
def test_a_sample_in_three_dimensions_keeps_the_lone_points(wrap, monkeypatch, rng):
    monkeypatch.setattr(_map, "MAX_MARKERS", 1000)
    points = np.vstack([rng.random((N, 3)), 3 * np.eye(3)])
    drawn = plot.embedding(wrap(points), values=points.max(axis=1))
    assert len(drawn.get_array()) <= 1000
    assert (drawn.get_array() == 3).sum() == 3


@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_dask_map_is_drawn_by_blocks(is_lazy, monkeypatch):
    monkeypatch.setattr(da.Array, "compute", lambda *_: pytest.fail("an array was collected"))
    by_side = np.argsort(SIDE)  # So that most blocks lack a class.
    lazy = da.from_array(SQUARES[by_side], chunks=((0, *[4000] * 10), 1))
    side = da.from_array(SIDE[by_side], chunks=7000) if is_lazy else SIDE[by_side]
    drawn = plot.embedding(lazy, labels=10 - side, outline="hull")
    assert list(legend_colours(drawn.axes)) == ["9", "10"]
    assert_squares(drawn, "C1", "C0")
    assert_allclose(drawn.axes.patches[0].get_path().get_extents(), [[3, 3], [4, 4]], atol=0.01)
    assert_squares(plot.embedding(lazy, values=side, cmap="bwr"), "blue", "red")


def test_a_small_or_filtered_dask_map():
    lazy = da.from_array(SQUARES, chunks=9000)
    kept = lazy[lazy[:, 0] > 0.1]
    assert_squares(plot.embedding(kept, labels=kept[:, 0] > 2), "C0", "C1")
    wrapped = xr.DataArray(lazy)
    assert_squares(plot.embedding(wrapped, labels=wrapped[:, 0] > 2), "C0", "C1")
    few = plot.embedding(lazy[:3], labels=da.arange(3), text=AWKWARD)
    assert_array_equal(few.get_offsets(), SQUARES[:3])


def test_what_a_dask_map_refuses():
    lazy = da.from_array(SQUARES, chunks=9000)
    for keyword in "text", "s", "c":
        with pytest.raises(ValueError, match=f"{keyword} cannot differ by point"):
            plot.embedding(lazy, **{keyword: SIDE})
    lazy[20_001, 1] = np.nan
    with pytest.raises(ValueError, match="NaN or infinity in row 20001"):
        plot.embedding(lazy)
    assert not plt.get_fignums()
