import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from fastmap import RIVA, plot

from .looking import Y, legend_colours

TABLE = pd.DataFrame({"site": list("abcabc"), "depth": [5.0, 3, 1, 6, 4, 2]})
INDEXES = [range(6), [10, 20, 30, 40, 50, 60], list("uvwxyz"), [(0, k) for k in range(6)]]


def indexed(index):
    """Return the table, and a map whose x is the depth, of its four shallowest rows by depth."""
    table = TABLE.set_axis(pd.Index(index))
    part = table.sort_values("depth").head(4)
    return table, pd.DataFrame({"x": part["depth"], "y": 0.0})


@pytest.mark.parametrize("index", INDEXES, ids=str)
def test_metadata_is_matched_by_label_and_may_have_more_rows(index):
    table, frame = indexed(index)
    drawn = plot.embedding(frame, labels=table["site"], text=table["site"], s=table["depth"])
    colour_of = legend_colours(drawn.axes)
    assert_allclose(drawn.get_facecolors(), [colour_of[site] for site in "ccbb"])
    assert [text.get_text() for text in drawn.axes.texts] == list("ccbb")
    assert_array_equal(drawn.get_sizes(), [1, 2, 3, 4])
    for keyword in "values", "c":
        drawn = plot.embedding(frame, **{keyword: table["depth"]})
        assert_array_equal(drawn.get_array(), [1, 2, 3, 4])
    arrow = plot.variables(frame, table[["depth"]])
    assert_allclose([arrow.U[0], arrow.V[0]], [1.5, 0], atol=1e-12)


def test_a_sorted_frame_is_matched_to_its_numbered_original():
    frame = TABLE.sort_values("depth").assign(site=0.0)
    assert_array_equal(plot.embedding(frame, values=TABLE["depth"]).get_array(), frame["depth"])
    riva = RIVA(1).fit(frame)
    lines = plot.parallel_coordinates(riva, frame, labels=TABLE["site"])
    colour_of = legend_colours(lines.axes)
    assert_allclose(lines.get_colors()[:, :3], [colour_of[site][:3] for site in "ccbbaa"])


def test_xarray_and_repeated_objects_are_matched_by_label():
    depth = xr.DataArray([1, 2, 3], coords={"site": ["a", "b", "c"]})
    frame = pd.DataFrame(Y[:4], index=list("caca"))
    assert_array_equal(plot.embedding(frame, values=depth).get_array(), [3, 1, 3, 1])


@pytest.mark.parametrize("wrap", [np.asarray, pd.DataFrame])
@pytest.mark.parametrize("index", [list("abc"), [7, 3, 5]], ids=str)
def test_labelled_metadata_on_a_map_without_labels_warns(wrap, index):
    with pytest.warns(UserWarning, match="rows of values have labels.*set_output") as caught:
        drawn = plot.embedding(wrap(Y[:3]), values=pd.Series([1, 2, 3], index))
    assert_array_equal(drawn.get_array(), [1, 2, 3])
    assert caught[0].filename == __file__


@pytest.mark.parametrize("index", [range(3), [3, 5, 8], pd.date_range("2020", periods=3)], ids=str)
def test_rows_in_their_original_order_do_not_warn(index):
    drawn = plot.embedding(Y[:3], values=pd.Series([1, 2, 3], index))
    assert_array_equal(drawn.get_array(), [1, 2, 3])


def test_labels_that_do_not_match():
    frame = pd.DataFrame(Y[:3], index=list("abc"))
    assert_array_equal(plot.embedding(frame, values=pd.Series([3, 2, 1])).get_array(), [3, 2, 1])
    with pytest.warns(UserWarning, match="labels of values lack 'c'"):
        plot.embedding(frame, values=pd.Series(1, list("abd")))
    for index, cause in ("abde", "lack 'c'"), ("abcc", "repeat 'c'"):
        with pytest.raises(ValueError, match=f"got 4. Its row labels {cause}"):
            plot.embedding(frame, values=pd.Series(1, list(index)))


@pytest.mark.parametrize("index", INDEXES, ids=str)
def test_a_dict_is_matched_by_its_keys_and_shows_its_values(index):
    table, frame = indexed(index)
    site = table["site"].to_dict()
    depth = table["depth"].to_dict()
    drawn = plot.embedding(frame, labels=site, text=site, s=depth)
    colour_of = legend_colours(drawn.axes)
    assert_allclose(drawn.get_facecolors(), [colour_of[name] for name in "ccbb"])
    assert [text.get_text() for text in drawn.axes.texts] == list("ccbb")
    assert_array_equal(drawn.get_sizes(), [1, 2, 3, 4])
    assert_array_equal(plot.embedding(frame, values=depth).get_array(), [1, 2, 3, 4])


def test_a_dict_meets_an_array_by_position():
    points = np.eye(2)
    assert_array_equal(plot.embedding(points, values={0: 7, 1: 5}).get_array(), [7, 5])
    with pytest.warns(UserWarning, match="matched by position"):
        assert_array_equal(plot.embedding(points, values={"b": 7, "a": 5}).get_array(), [7, 5])
    named = plot.embedding(points, text={"tea": 0, "jam": 1})
    assert [text.get_text() for text in named.axes.texts] == ["tea", "jam"]
