import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgba_array
from numpy.testing import assert_allclose, assert_array_equal

from fastmap import plot
from tests.process import run_python

from .looking import (
    AWKWARD,
    X,
    Y,
    ink,
    render,
    shown_names,
    touching,
)


def test_a_map_has_equal_axes_a_colour_a_class_and_plain_text():
    _, ax = plt.subplots()
    points = plot.embedding(X[:, :2], labels=AWKWARD * 20, text=AWKWARD + [None] * 57, ax=ax)
    render(points)
    assert points.axes is ax
    assert_array_equal(points.get_offsets(), X[:, :2])
    step = np.diff(ax.transData.transform([[0, 0], [1, 1]]), axis=0)[0]
    assert step[0] == pytest.approx(step[1], rel=0.01)
    assert [text.get_text() for text in ax.texts] == AWKWARD
    legend = ax.get_legend()
    shown = {
        t.get_text(): mark.get_color()
        for t, mark in zip(legend.get_texts(), legend.legend_handles, strict=True)
    }
    assert_allclose(points.get_facecolors(), [shown[name] for name in AWKWARD * 20])


def test_values_get_a_colour_bar_also_in_three_dimensions():
    values = pd.Series(np.r_[np.nan, np.arange(59.0)], index=range(100, 160))
    points = plot.embedding(X[:, :3], values=values, value_name=AWKWARD[1], cmap="gray")
    render(points)
    assert points.axes.name == "3d"
    assert points.figure.axes[1].get_ylim() == (0, 58)
    flat = plot.embedding(X[:, :2], values=values, cmap="gray")
    assert_allclose(flat.get_facecolors()[[1, -1], 0], [0, 1])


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


@pytest.mark.parametrize(
    "style",
    [
        {"marker": "x"},
        {"marker": "+", "labels": ["a", "b"]},
        {"marker": "1", "values": [0, 0]},
        {"facecolors": "none"},
        {"facecolors": "none", "labels": ["a", "b"]},
        {"fc": "none", "values": [0, 0]},
        {"color": "white", "edgecolors": "black"},
        {"linewidth": 1},
        {"lw": [1, 2], "ec": ["red", "blue"], "alpha": [1, 0.9], "s": [20, 40]},
        {"c": "v", "data": {"v": [0, 0]}},
    ],
    ids=str,
)
def test_what_scatter_takes_leaves_a_mark(style):
    ax = plot.embedding([[0, 0], [1, 1]], **style).axes
    assert ink(ax, [0, 0]) > 5


@pytest.mark.parametrize("keyword", ["c", "color", "facecolor", "facecolors"])
def test_a_colour_for_each_point_or_for_all(keyword):
    for colours in ["red", "green", "blue"], np.eye(3), "red", ["red"]:
        drawn = plot.embedding(Y[:3], **{keyword: colours})
        assert_allclose(drawn.get_facecolors(), to_rgba_array(colours))


def test_numbers_in_c_follow_the_colour_map():
    drawn = plot.embedding(Y[:3], c=[0, 5, 10], cmap="gray", vmax=20)
    assert_allclose(drawn.get_facecolors()[:, 0], [0, 0.25, 0.5], atol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": AWKWARD, "c": "red"}, "c would contradict the legend"),
        ({"values": [1, 2, 3], "color": "red"}, "color would contradict the colour bar"),
        ({"c": "red", "color": "blue"}, "c and color both"),
        ({"c": ["Asia", "Asia", "Europe"]}, "c must be a colour.*pass labels"),
        ({"color": ["red", "blue"]}, "color needs one entry for each of the 3"),
        ({"s": [1, 2]}, "s needs one entry"),
        ({"markersize": 3}, "markersize is not a keyword"),
        ({"depthshade": True}, "depthshade is not a keyword"),
        ({"marker": "?"}, "marker"),
        ({"values": AWKWARD}, "values must be numbers"),
        ({"colors": {"a": "red"}}, "Pass labels too"),
        ({"labels": AWKWARD, "colors": ["red"]}, "colors must be a dict"),
        ({"labels": AWKWARD, "colors": {"a": "rde"}}, "'rde', which is not a colour"),
    ],
)
def test_what_cannot_work_is_refused_by_name(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        plot.embedding(Y[:3], **options)
    assert not plt.get_fignums()


def test_a_frames_columns_title_the_axes_and_a_series_its_key():
    frame = pd.DataFrame(X[:, :3], columns=["PCo1 (34%)", *AWKWARD[1:]])
    ax = plot.embedding(frame, labels=pd.Series(AWKWARD * 20, name=AWKWARD[1])).axes
    render(ax)
    assert [ax.get_xlabel(), ax.get_ylabel(), ax.get_zlabel()] == list(frame.columns)
    assert ax.get_legend().get_title().get_text() == AWKWARD[1]
    assert plot.embedding(pd.DataFrame(Y)).axes.get_xlabel() == ""
    drawn = plot.embedding(Y, values=pd.Series(X[:, 0], name="pH"))
    assert drawn.colorbar.ax.get_ylabel() == "pH"


@pytest.mark.parametrize("layout", [None, "tight", "constrained"])
@pytest.mark.parametrize("projection", [None, "3d"])
def test_a_legend_stays_clear_of_the_next_panel_and_of_the_edge(layout, projection):
    figure, axes = plt.subplots(
        1, 2, figsize=(8, 4), layout=layout, subplot_kw={"projection": projection}
    )
    for ax in axes:
        plot.embedding(X[:, : 3 if projection else 2], labels=["versicolor", "setosa"] * 30, ax=ax)
    render(axes[0])
    left, right = (ax.get_legend().get_window_extent() for ax in axes)
    assert axes[0].bbox.x1 <= left.x0
    assert left.x1 <= axes[1].get_tightbbox().x0
    assert right.x1 <= figure.bbox.x1


@pytest.mark.parametrize("sharex", [False, True])
def test_panels_that_share_axes_keep_one_scale(sharex):
    _, axes = plt.subplots(1, 2, sharex=sharex, sharey=True, figsize=(9, 4))
    for ax, points in zip(axes, [Y[:4], 2 * Y[:4]], strict=True):
        plot.embedding(points, labels=list("abab"), text=list("wxyz"), ax=ax)
    render(axes[0])
    for ax in axes:
        (step,) = np.diff(ax.transData.transform([[0, 0], [1, 1]]), axis=0)
        assert step[0] == pytest.approx(step[1], rel=0.02)
        assert len(shown_names(ax)) == 4


def test_a_long_legend_is_no_taller_than_its_panel():
    _, ax = plt.subplots(figsize=(6, 2.5))
    render(plot.embedding(Y, labels=np.arange(60) % 30, ax=ax))
    assert ax.get_legend().get_window_extent().height < 1.1 * ax.bbox.height


@pytest.mark.parametrize("n_axes", [2, 3])
@pytest.mark.parametrize("scale", [1e-3, 0.03, 1, 1500, 1e5])
def test_ticks_do_not_touch(n_axes, scale):
    figure = plt.figure(figsize=(3, 3))
    ax = figure.add_subplot(projection="3d" if n_axes == 3 else None)
    render(plot.embedding(scale * X[:, :n_axes], ax=ax))
    labels = []
    for letter in "xyz"[:n_axes]:
        axis = getattr(ax, f"{letter}axis")
        low, high = axis.get_view_interval()
        shown = [tick.label1 for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
        assert len(shown) >= 2
        labels += shown
    assert touching(labels) == []


def test_the_users_ticks_and_titles_stay():
    _, ax = plt.subplots()
    ax.set(xticks=[-1, 0.5], xlabel="mine")
    render(plot.embedding(pd.DataFrame(Y, columns=["a", "b"]), ax=ax))
    assert (list(ax.get_xticks()), ax.get_xlabel(), ax.get_ylabel()) == ([-1, 0.5], "mine", "b")


def test_a_picture_can_be_pickled_and_saved_as_vectors():
    _, ax = plt.subplots()
    plot.embedding(Y[:3], labels=AWKWARD, text=["one", "two", "three"], ax=ax)
    copy = pickle.loads(pickle.dumps(ax))
    assert_array_equal(render(copy), render(ax))
    for kind in "pdf", "svg":
        ax.figure.savefig(io.BytesIO(), format=kind, bbox_inches="tight")
        assert len(shown_names(ax)) == 3


def test_small_pictures_do_not_load_the_compiler():
    code = """
        import sys, matplotlib, numpy as np
        matplotlib.use("Agg")
        from fastmap import ClassicalMDS, StressMDS, metrics, plot
        X = np.random.default_rng(0).random((40, 5))
        Y = StressMDS(n_init=1).fit_transform(X)
        ax = plot.embedding(Y, labels=X[:, 0] > 0.5, outline="hull").axes
        plot.variables(Y, X, ax=ax).figure.canvas.draw()
        plot.embedding(Y, values=metrics.point_stress(X, Y))
        for metric in "euclidean", "braycurtis", "cosine":
            plot.shepard(X, Y, metric=metric, metric_mds=False)
            plot.shepard(X, Y, metric=metric, max_pairs=100)
        plot.stress_by_dimension(StressMDS(n_init=1), X, [1, 3])
        plot.stress_by_dimension(ClassicalMDS(), X, [2])
        plot.explore(Y, X)
        print("numba" in sys.modules)
    """
    assert run_python(code) == "False"


@pytest.mark.parametrize("width", [6.4, 12])
def test_a_colour_bar_stays_clear_of_the_next_panel(width):
    figure, (left, right) = plt.subplots(1, 2, figsize=(width, 4.8))
    points = np.array([[0, 0], [3000, -4000]])
    bar = plot.embedding(points, values=[0, 1], value_name="depth", ax=left).colorbar
    plot.embedding(points, ax=right)
    figure.canvas.draw()
    assert bar.ax.get_tightbbox().x1 < right.get_tightbbox().x0
