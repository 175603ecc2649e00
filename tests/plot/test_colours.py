import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.colors import LogNorm, to_rgba, to_rgba_array
from numpy.testing import assert_allclose

from fastmap import plot

from .looking import GREY, Y, colour_at, legend_colours, render

ORDERED = ["low", "mid", "high"]


@pytest.mark.parametrize(
    ("labels", "legend"),
    [
        (pd.Series(["high", "low", "mid"], dtype=pd.CategoricalDtype(ORDERED)), ORDERED),
        (pd.Categorical(["high", "low", None], ORDERED), ["low", "high", "(missing)"]),
        (pl.Series(["high", "low", "mid"], dtype=pl.Enum(ORDERED)), ORDERED),
        (pl.Series(["b", None, "a"], dtype=pl.Categorical), ["a", "b", "(missing)"]),
        (pa.DictionaryArray.from_arrays([2, 0, 1], ORDERED), ORDERED),
        (pd.cut([1, 50, 200], [0, 20, 100, 999]), ["(0, 20]", "(20, 100]", "(100, 999]"]),
        (np.array([10, 9, -1.5], object), ["-1.5", "9", "10"]),
        ([10, None, 9], ["9", "10", "(missing)"]),
        (pd.Series([10, None, 9], dtype="Int64"), ["9", "10", "(missing)"]),
        (np.ma.masked_equal([10, -999, 9], -999), ["9", "10", "(missing)"]),
        (["plot 10", "plot 9", "7"], ["7", "plot 9", "plot 10"]),
        ([None, np.nan, "None"], ["None", "(missing)"]),
        ([True, False, pd.NA], ["False", "True", "(missing)"]),
        (pd.to_datetime(["2021", None, "2020"]), ["2020-01-01", "2021-01-01", "(missing)"]),
        (pd.to_timedelta([10, 9, 9], "D").astype("m8[s]"), ["777600 seconds", "864000 seconds"]),
        ([None, None, None], ["(missing)"]),
    ],
)
def test_the_order_of_classes(labels, legend):
    assert list(legend_colours(plot.embedding(Y[:3], labels=labels).axes)) == legend


def test_missing_labels_are_one_grey_group_behind_the_rest_without_an_outline():
    points = np.vstack([Y[:3], Y[:3], Y[3:6]])
    labels = ["a"] * 3 + [None] * 3 + [np.nan] * 3
    ax = plot.embedding(points, labels=labels, outline="hull", s=[99] * 6 + [50] * 3).axes
    assert len(ax.patches) == 1
    assert_allclose(colour_at(ax, Y[0]), to_rgba("C0")[:3], atol=0.01)
    assert_allclose(colour_at(ax, Y[4]), GREY[:3], atol=0.01)


@pytest.mark.parametrize("n_classes", [10, 20, 30])
def test_classes_differ_in_colour_and_none_is_grey(n_classes):
    colours = legend_colours(plot.embedding(Y, labels=np.arange(60) % n_classes).axes).values()
    assert len(set(colours)) == n_classes
    assert min(np.ptp(colour[:3]) for colour in colours) > 0.1


def test_a_class_keeps_its_colour_on_its_axes():
    ax = plot.embedding(Y[:3], labels=[1, 2, 3], colors={2: "C2"}).axes
    before = legend_colours(ax)
    assert before["2"] == to_rgba("C2")
    new = plot.embedding(Y[3:7], labels=[3.0, 0.0, 2.0, 3.0], marker="*", ax=ax)
    after = legend_colours(ax)
    assert list(after) == ["1", "2", "3", "0"]
    assert before.items() < after.items()
    assert len(set(after.values())) == 4
    assert_allclose(new.get_facecolors(), [after[name] for name in "3023"])

    ax.clear()
    plot.embedding(Y[:1], labels=[3], ax=ax)
    assert legend_colours(ax) == {"3": to_rgba("C0")}


def test_cmap_colours_classes_and_colors_the_missing_ones():
    ax = plot.embedding(Y[:3], labels=["a", "b", None], cmap="Set1", colors={None: "k"}).axes
    assert_allclose(
        list(legend_colours(ax).values()), to_rgba_array([*plt.cm.Set1.colors[:2], "k"])
    )


def test_values_of_one_name_share_a_colour_bar():
    first = plot.embedding(Y[:2], values=[0, 1], cmap="gray")
    second = plot.embedding(Y[2:4], values=[1, 2], ax=first.axes)
    render(first)
    assert len(first.figure.axes) == 2
    assert first.colorbar.ax.get_ylim() == (0, 2)
    assert_allclose(first.get_facecolors()[1], second.get_facecolors()[0])
    plot.embedding(Y[4:6], values=[1, 9], value_name="other", ax=first.axes)
    assert len(first.figure.axes) == 3


@pytest.mark.parametrize("norm", ["log", LogNorm()])
def test_a_logarithmic_scale(norm):
    drawn = plot.embedding(Y[:4], values=[1, 10, 100, np.inf], norm=norm, cmap="gray")
    assert_allclose(drawn.get_facecolors()[:, 0], [0, 0.5, 1, GREY[0]], atol=0.01)
