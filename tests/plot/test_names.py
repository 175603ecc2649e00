import io
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import plotly.data
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fastmap import plot
from fastmap.plot import _placement

from .looking import (
    render,
    shown_names,
    touching,
)


def countries():
    table = plotly.data.gapminder().query("year == 2007")
    points = np.column_stack([table["lifeExp"] / 10, np.log(table["gdpPercap"])])
    return points, table["country"].to_numpy()


def passes_through(line, box):
    x, y = np.linspace(line[:2], line[2:], 400).T
    return ((box[0] < x) & (x < box[2]) & (box[1] < y) & (y < box[3])).any()


@given(st.integers(0, 999), st.integers(1, 25), st.sampled_from([0, 10, 60]))
def test_no_name_meets_another_or_a_point_or_a_line(seed, n, spread):
    rng = np.random.default_rng(seed)
    points = 70 + rng.uniform(-spread, spread, (n, 2))
    sizes = rng.uniform([5, 8], [60, 9], (n, 2))
    frame = np.array([0, 0, 200, 150])
    obstacle = np.array([[140, 0, 200, 40]])
    sides = np.tile([1, 0], (n, 1))
    boxes, lines, _ = _placement.place_names(points, sizes, sides, frame, obstacle, points)
    placed = np.flatnonzero(~np.isnan(boxes[:, 0]))
    assert len(placed) >= min(n, 4)
    for a, b in combinations([*boxes[placed], *obstacle], 2):
        assert (np.minimum(a[2:], b[2:]) <= np.maximum(a[:2], b[:2])).any()
    for name in placed:
        low, high = boxes[name].reshape(2, 2)
        assert ((frame[:2] <= low) & (high <= frame[2:]) & (high - low >= sizes[name])).all()
        assert not ((low < points) & (points < high)).all(axis=1).any()
        assert not any(
            passes_through(lines[other], boxes[name]) for other in placed if other != name
        )
        gap = np.linalg.norm(np.clip(points[name], low, high) - points[name])
        assert (gap > 4) == np.isfinite(lines[name]).all()


def test_crowded_names_do_not_overlap_at_any_size_and_the_rest_are_owned_up_to():
    points, names = countries()
    with pytest.warns(UserWarning, match="no room for some names"):
        ax = plot.embedding(points, text=names).axes
    counts = []
    for size in (5, 4), (10, 8):
        ax.figure.set_size_inches(size)
        shown = shown_names(ax)
        assert touching(shown) == []
        counts.append(len(shown))
    assert 30 < counts[0] < 100 < counts[1]

    with plt.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(page := io.StringIO(), format="svg")
    n_hidden = sum(not text.get_visible() for text in ax.texts)
    assert f">{n_hidden} of 142 names left out<" in page.getvalue()


@pytest.mark.parametrize("n_axes", [2, 3])
def test_names_of_two_calls_on_one_spot_all_show_and_follow_the_view(n_axes):
    points = np.vstack([np.zeros(n_axes), np.ones(n_axes), np.full((3, n_axes), 0.5)])
    ax = plot.embedding(points, text=["origin", np.nan, "one", "two", "three"]).axes
    plot.embedding(points[2:4], text=["four", "five"], ax=ax)
    if n_axes == 3:
        ax.view_init(10, 100)
    shown = shown_names(ax)
    assert len(shown) == 6
    assert touching(shown) == []
    assert_allclose(shown[0].xy, ax.collections[0].get_offsets()[0], atol=1e-9)


def test_a_name_that_has_moved_has_a_line():
    ax = plot.embedding([[0, 0], [9, 9], [5, 5], [5, 5]], text=[None, None, "a", "b"], s=0).axes
    with_lines = render(ax)
    ax.artists[0].set_visible(False)
    x, y = np.nonzero((with_lines != render(ax)).any(axis=2))
    assert len(x) > 4
    assert_allclose(ax.transData.inverted().transform(np.c_[x, y]), 5, atol=0.5)


def test_the_user_may_restyle_hide_remove_and_zoom():
    ax = plot.embedding(np.c_[:5, :5], text=list("abcde")).axes
    a, b, c, d, e = ax.texts
    a.remove()
    b.set_visible(False)
    c.set_fontsize(40)
    ax.set_adjustable("box")
    ax.set(xlim=(-1, 3.5), ylim=(-1, 3.5))
    assert shown_names(ax) == [c, d]
    assert touching([c, d]) == []
    ax.set(xlim=(-1, 5), ylim=(-1, 5))
    assert shown_names(ax) == [c, d, e]
    ax.set(xlim=(8, 9), ylim=(8, 9))
    assert shown_names(ax) == []


def test_a_name_inside_a_cloud_is_written_over_it(rng):
    points = np.vstack([[0.5, 0.5], rng.random((20_000, 2))])
    assert len(shown_names(plot.embedding(points, text=["here"] + [""] * 20_000).axes)) == 1
