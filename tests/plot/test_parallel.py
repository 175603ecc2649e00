import dask.array as da
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgba
from numpy.testing import assert_allclose, assert_array_equal

from fastmap import RIVA, plot

from .looking import AWKWARD, GREY, X, legend_colours, render, touching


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


def test_column_names_do_not_touch_and_stay_with_their_columns(rng):
    frame = pd.DataFrame(rng.random((9, 90))).add_prefix("$band_")
    riva = RIVA(3).fit(frame)
    ax = plot.parallel_coordinates(riva, frame).axes
    for inches, least in (3, 10), (14, 90):
        ax.figure.set_size_inches(inches, 4)
        render(ax)
        labels = ax.get_xticklabels()
        assert len(labels) >= least
        assert touching(labels) == []
        assert [t.get_text() for t in labels] == list(frame.columns[riva.order_[ax.get_xticks()]])


def test_style_classes_and_lazy_rows():
    riva = RIVA(2).fit(X)
    lines = plot.parallel_coordinates(riva, da.from_array(X, chunks=25), linewidth=2, color="red")
    assert_array_equal(np.array(lines.get_segments())[..., 1], X[:, riva.order_])
    assert (lines.get_linewidth()[0], *lines.get_colors()[0, :3]) == (2, 1, 0, 0)

    lines = plot.parallel_coordinates(riva, X, labels=["a", None] * 30, colors={"a": "red"})
    assert legend_colours(lines.axes) == {"a": to_rgba("red"), "(missing)": GREY}
    assert_allclose(lines.get_colors()[[0, -1], :3], [GREY[:3], [1, 0, 0]])
    with pytest.raises(ValueError, match="color would contradict the legend"):
        plot.parallel_coordinates(riva, X, labels=["a"] * 60, color="red")
    with pytest.raises(TypeError, match="marker is not a keyword"):
        plot.parallel_coordinates(riva, X, marker="x")
