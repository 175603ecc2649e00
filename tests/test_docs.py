"""Every example, and every block of Python in the README, the docs and the docstrings."""

import doctest
import inspect
import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backend_bases import MouseEvent
from matplotlib.image import imread

import fastmap
import fastmap.compat

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
EXAMPLES = [path.name for path in sorted(ROOT.glob("examples/*.py"))]
MODULES = fastmap, fastmap.compat, fastmap.datasets, fastmap.metrics, fastmap.plot, fastmap.text
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if python_blocks(p)], ids=lambda p: p.name)
def test_a_pages_code_runs_and_prints_what_it_says(page, capsys):
    """A comment after ``print(...)`` is its output."""
    code = "\n".join(python_blocks(page))
    exec(compile(code, page.name, "exec"), {})
    promised = re.findall(r"^print\(.*\)  # (.*)$", code, re.M)
    assert capsys.readouterr().out.splitlines() == promised


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_an_example_that_runs_and_is_in_the_reference(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)
    assert f"::: {name}\n" in (ROOT / "docs/api.md").read_text("utf-8")


def run_example(name, monkeypatch):
    """Run an example as if it had been pasted into a notebook, and return its variables."""
    monkeypatch.setattr(sys, "argv", ["ipykernel_launcher.py", "-f", "kernel.json"])
    variables = {"__name__": "__main__", "__doc__": None}
    exec(compile((ROOT / "examples" / name).read_text("utf-8"), name, "exec"), variables)
    return variables


def ink(figure):
    """Return the share of each plot's inside that is drawn on, without frame or labels."""
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1, :, :3]
    boxes = [ax.bbox.padded(-4).extents.astype(int) for ax in figure.axes if ax.get_navigate()]
    return [(pixels[y0:y1, x0:x1] < 230).any(axis=2).mean() for x0, y0, x1, y1 in boxes]


def is_drawn(figure):
    plots = [ax for ax in figure.axes if ax.get_navigate()]
    return bool(plots) and all(ax.has_data() for ax in plots) and min(ink(figure)) > 0.001


def test_the_picture_check_sees_empty_axes_and_points_out_of_view():
    figure, ax = plt.subplots()
    ax.set(title="A title", xlabel="and a label")
    assert not is_drawn(figure)
    ax.scatter(*np.eye(2).repeat(5, axis=1) * np.arange(10))
    assert is_drawn(figure)
    ax.set_xlim(20, 30)
    assert not is_drawn(figure)


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_saves_a_picture_with_data_in_every_plot(name, monkeypatch):
    run_example(name, monkeypatch)
    assert imread(Path(name).with_suffix(".png")).size
    assert is_drawn(plt.gcf())


def test_the_gallery_has_every_example_with_its_picture():
    gallery = (ROOT / "docs/gallery.md").read_text("utf-8")
    assert sorted(re.findall(r'^--8<-- "examples/(.*)"$', gallery, re.M)) == EXAMPLES
    for name in EXAMPLES:
        picture = f"images/{Path(name).stem}.png"
        assert f"({picture})" in gallery
        assert (ROOT / "docs" / picture).exists()


def test_the_spectral_tool_follows_the_cursor_and_flags_the_unknown_disc(monkeypatch):
    tool = run_example("spectral_tool.py", monkeypatch)
    canvas, places = tool["figure"].canvas, []
    assert ((tool["labels"] == 0) == tool["unknown"]).mean() > 0.995
    for pixel, verdict in ((5, 70), ", known"), ((60, 20), "unknown material"):
        event = MouseEvent("motion_notify_event", canvas, *tool["image"].transData.transform(pixel))
        canvas.callbacks.process(event.name, event)
        assert tool["chart"].get_title().endswith(verdict)
        places.append(tool["marker"].get_xydata().tolist())
    assert places[0] != places[1]
