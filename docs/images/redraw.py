"""Redraw the manual's pictures, but for those of the benchmarks.

    python docs/images/redraw.py [example ...]

It needs the ``test`` extra and Chromium. Given the names of examples, it redraws only those.
"""

import contextlib
import re
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection
from PIL import Image
from playwright.sync_api import sync_playwright

from fastmap import StressMDS, plot

IMAGES = Path(__file__).resolve().parent
ROOT = IMAGES.parent.parent


def keep(source, name):
    """Copy a picture to the manual, in 256 colours, which takes a third of the bytes."""
    picture = Image.open(source).convert("RGB")
    picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1).save(IMAGES / name, optimize=True)


def run_example(name):
    """Keep an example's picture, and return its variables."""
    variables = runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    keep(f"{name}.png", f"{name}.png")
    plt.close("all")
    return variables


def run_page(name):
    """Run the code of a page of the manual, and return its variables."""
    page = (ROOT / "docs" / name).read_text("utf-8")
    variables = {}
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)), variables)
    return variables


def run_ordination_page():
    """Keep the pictures of the page on ordination, and return its variables."""
    variables = run_page("ordination.md")
    keep("nmds.png", "ordination.png")
    keep("pcoa.png", "pcoa.png")
    return variables


def run_first_page():
    """Keep the picture of the manual's first page."""
    run_page("index.md")
    keep("cities.png", "first_map.png")


def draw_overview(cities, graphs, ordination, documents):
    """Draw the README's picture from the variables of four examples."""
    figure, axes = plt.subplots(2, 2, figsize=(10, 7.4), layout="constrained")
    of_cities, of_graph, of_sites, of_documents = axes.flat

    plot.embedding(cities["Y"], text=list(cities["CITIES"]), ax=of_cities)
    of_cities.set_title("Cities, from a table of distances with gaps")

    edges = graphs["graphs"]["A mesh with holes"]
    nodes = StressMDS(metric="shortest_path", loss="kamada_kawai", random_state=0).fit_transform(
        edges
    )
    lines = nodes[np.column_stack(edges.nonzero())]
    of_graph.add_collection(LineCollection(lines, color="0.55", linewidth=0.5, zorder=0))
    plot.embedding(nodes, s=6, ax=of_graph)
    of_graph.set_title("A graph, from its edges")

    habitats = {"labels": ordination["habitat"], "colors": ordination["colors"]}
    plot.embedding(ordination["Y"], **habitats, outline="hull", ax=of_sites)
    plot.variables(ordination["Y"], ordination["soil"], ax=of_sites)
    of_sites.set_title("Generated sites, from counts of their species")

    plot.embedding(documents["Y"], labels=documents["topics"], ax=of_documents)
    of_documents.set_title("Documents, from their words")

    for ax in axes.flat:
        ax.set(xticks=[], yticks=[], xlabel="", ylabel="")
    figure.savefig("overview.png", dpi=110)
    keep("overview.png", "overview.png")


def photograph_explorer(page):
    """Select a region of an explorer's page, click a row, and keep a screenshot."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 1200, "height": 620})
        tab.goto(Path(page).resolve().as_uri())
        tab.wait_for_selector(".nsewdrag")
        tab.mouse.move(300, 130)
        tab.mouse.down()
        tab.mouse.move(470, 280, steps=5)
        tab.mouse.up()
        tab.locator("tbody tr").nth(2).click()
        tab.screenshot(path="explorer.png")
    keep("explorer.png", "explorer.png")


if __name__ == "__main__":
    names = sys.argv[1:] or [path.stem for path in sorted(ROOT.glob("examples/*.py"))]
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        results = {name: run_example(name) for name in names}
        run_first_page()
        if "countries" in results:
            photograph_explorer("countries.html")
        if {"cities", "graphs", "documents"} <= set(results):
            ordination = run_ordination_page()
            draw_overview(results["cities"], results["graphs"], ordination, results["documents"])
