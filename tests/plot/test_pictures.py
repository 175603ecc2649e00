import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import pdist

from fastmap import RIVA, FastMap, StressMDS, plot
from tests import data, naive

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


def test_a_nonmetric_shepard_diagram_draws_the_monotone_fit():
    points = plot.shepard([1, 2, 3], [[0], [3], [1]], metric="precomputed", metric_mds=False)
    assert_allclose(points.axes.lines[0].get_xydata(), [[1, 2], [2, 2], [3, 2]])


def test_outlines_hold_their_groups(rng):
    Y, labels = rng.normal(size=(2003, 2)) @ [[2, 1], [0, 1]], ["a"] * 2000 + ["b", "b", "c"]
    hull, pair = plot.embedding(Y, labels=labels, outline="hull").axes.patches
    assert hull.get_path().contains_points(Y[:2000] * 0.999).all()
    assert {*map(tuple, pair.get_xy())} == {*map(tuple, Y[2000:2002])}
    assert hull.get_edgecolor() != pair.get_edgecolor()
    ellipse = plot.embedding(Y, labels=labels, outline="ellipse").axes.patches[0]
    assert ellipse.get_path().contains_points(Y).mean() == pytest.approx(0.95, abs=0.015)
    for bad in {"outline": "hull"}, {"outline": "box", "labels": labels}:
        with pytest.raises(ValueError, match="outline"):
            plot.embedding(Y, **bad)


def test_arrows_are_vegans_envfit():
    sites, soil = data.sites("varespec"), data.sites("varechem")[["N", "Al", "Fe"]]
    model = StressMDS(metric="braycurtis", metric_mds=False, tol=1e-9, random_state=0)
    Y = model.set_output(transform="pandas").fit_transform(sites)
    arrows = plot.variables(Y, soil[::-1])  # Matched by label.
    reach = np.linalg.norm(Y - Y.mean(), axis=1).max()
    assert_allclose((arrows.U**2 + arrows.V**2) / reach**2, [0.1885, 0.4888, 0.4081], atol=2e-4)
    assert [text.get_text() for text in arrows.axes.texts] == ["N", "Al", "Fe"]


def test_an_arrow_points_where_its_variable_rises_and_names_stay_text():
    Y = X[:, :2]
    table = pd.DataFrame(dict(zip(AWKWARD, [Y @ [3, -4], Y[:, 0], np.ones(60)], strict=True)))
    table.iloc[0, 1] = np.nan
    with pytest.warns(UserWarning, match="'a & <b>' is constant"):
        arrows = plot.variables(Y, table, ax=plot.embedding(Y).axes)
    render(arrows)
    reach = np.linalg.norm(Y - Y.mean(axis=0), axis=1).max()
    assert_allclose(np.c_[arrows.U, arrows.V] / reach, [[0.6, -0.8], [1, 0]], atol=1e-9)
    assert [text.get_text() for text in arrows.axes.texts] == AWKWARD[:2]
    with pytest.raises(TypeError, match="column 'use' of table"):
        plot.variables(Y, table.assign(use="hay"))


def test_centres_are_weighted_means(rng):
    amounts = rng.poisson(1, size=(60, 4))
    expected = [np.average(X[:, :2], axis=0, weights=column) for column in amounts.T]
    for table in amounts, sparse.csr_array(amounts):
        assert_allclose(plot.variables(X[:, :2], table, kind="centres").get_offsets(), expected)
    for table, message in (-amounts, "zero or more"), (amounts[1:], "each of the 60"):
        with pytest.raises(ValueError, match=message):
            plot.variables(X[:, :2], table, kind="centres")
