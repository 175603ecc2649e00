import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

from fastmap import RIVA, FastMap, StressMDS, plot
from tests import naive

X = naive.cloud()
AWKWARD = ["_hidden", r"$\broken{$", "a & <b>"]


@pytest.fixture(autouse=True)
def _never_shown(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("show was called"))


def render(artist):
    artist.figure.savefig(io.BytesIO(), format="raw")


def test_a_map_has_equal_axes_a_colour_a_class_and_plain_text():
    _, ax = plt.subplots()
    points = plot.embedding(X[:, :2], labels=AWKWARD * 20, text=AWKWARD + [None] * 57, ax=ax)
    render(points)
    assert points.axes is ax
    assert_array_equal(points.get_offsets(), X[:, :2])
    step = np.diff(ax.transData.transform([[0, 0], [1, 1]]), axis=0)[0]
    assert step[0] == pytest.approx(step[1], rel=0.01)
    assert [text.get_text().strip() for text in ax.texts] == AWKWARD
    legend = ax.get_legend()
    shown = {
        t.get_text(): mark.get_color()
        for t, mark in zip(legend.get_texts(), legend.legend_handles, strict=True)
    }
    assert_allclose(points.get_facecolors()[:, :3], [shown[name] for name in AWKWARD * 20])


def test_values_get_a_colour_bar_also_in_three_dimensions():
    values = pd.Series(np.r_[np.nan, np.arange(59.0)], index=range(100, 160))
    points = plot.embedding(X[:, :3], values=values, value_name=AWKWARD[1], cmap="gray")
    render(points)
    assert points.axes.name == "3d"
    assert points.figure.axes[1].get_ylim() == (0, 58)
    flat = plot.embedding(X[:, :2], values=values, cmap="gray")
    assert_allclose(flat.get_facecolors()[[1, -1], 0], [0, 1])


def test_a_million_points_become_pixels_in_their_places(rng):
    side = np.arange(10**6) % 2
    image = plot.embedding(rng.random((10**6, 2)) + 3 * np.c_[side, side], labels=side)
    render(image)
    pixels = image.get_array()
    assert_allclose(image.get_extent(), [0, 4, 0, 4], atol=0.02)
    assert_allclose(pixels[[20, -20], [20, -20], :3], plt.cm.tab10.colors[:2])
    assert pixels[20, -20, 3] == 0


def test_shepard_draws_the_known_pairs():
    D = pdist(X)
    D[::2] = np.nan
    drawn = plot.shepard(D, X[:, :2], metric="precomputed").get_offsets()
    assert_allclose(drawn, np.c_[D, pdist(X[:, :2])][1::2])
    assert len(plot.shepard(X, X[:, :2], max_pairs=100).get_offsets()) == 100


def test_stress_by_dimension():
    model = StressMDS(metric="cosine", random_state=0)
    curve = plot.stress_by_dimension(model, X, [1, 3])
    assert not hasattr(model, "embedding_")
    assert_allclose(
        curve.get_xydata(), [[k, model.set_params(n_components=k).fit(X).stress_] for k in (1, 3)]
    )
    plot.stress_by_dimension(FastMap(metric="cosine", random_state=0), X, [1], ax=curve.axes)
    worse = curve.axes.lines[1].get_ydata()[0]
    assert curve.get_ydata()[0] < worse < curve.axes.get_ylim()[1]


def test_parallel_coordinates():
    frame = pd.DataFrame(X, columns=[*AWKWARD, "d", "e"])
    riva = RIVA(2).fit(frame)
    lines = plot.parallel_coordinates(riva, frame)
    render(lines)
    assert_array_equal(np.array(lines.get_segments())[..., 1], X[:, riva.order_])
    assert [t.get_text() for t in lines.axes.get_xticklabels()] == list(frame.columns[riva.order_])
    first, boundary, second = lines.axes.lines
    assert boundary.get_xdata()[0] == riva.breakpoints_[0] - 0.5
    assert_allclose(
        [first.get_ydata()[0], second.get_ydata()[0]], riva.transform(frame).mean(axis=0)
    )


def test_refusals_leave_no_figure():
    for call, message in [
        (lambda: plot.embedding(X), "2 or 3 columns"),
        (lambda: plot.embedding(X[:, :2], labels=[1, 2]), "labels needs one entry"),
        (lambda: plot.embedding(X[:, :2], labels=X[:, 0], values=X[:, 0]), "not both"),
        (lambda: plot.embedding(X[:, :2] * np.nan), "NaN"),
        (lambda: plot.shepard(X[:1], X[:1]), "two objects"),
        (lambda: plot.explore(X), "2 columns"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert not plt.get_fignums()
