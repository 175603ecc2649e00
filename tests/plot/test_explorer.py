"""The explorer in a real browser."""

import csv
import os
import shutil

import numpy as np
import pandas as pd
import plotly.data
import pytest
import sklearn
from playwright.sync_api import expect, sync_playwright

from fastmap import plot
from fastmap._text.coder import SurrogateCoder

MARKUP = '</script><script>window.ran = 1</script><img src=x onerror="window.ran = 1">'
TEXTS = ["red wine and cheese", "old red wine", MARKUP, "<b>bold</b> &amp; <!-- $data %{x} 日本"]
POINTS = [[0, 0], [1, 0.5], [8, 5], [8, 1]]
LABELS = ["<i>wine</i>", "<i>wine</i>", "</script>", "</script>"]


@pytest.fixture(scope="module")
def browser():
    names = [os.environ.get("FASTMAP_BROWSER", ""), "chromium", "chromium-browser", "google-chrome"]
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        pytest.skip("needs Chromium on PATH, or named in FASTMAP_BROWSER")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def tab(browser):
    context = browser.new_context(offline=True)
    tab, trouble = context.new_page(), []
    tab.on("pageerror", lambda error: trouble.append(error))
    tab.on("request", lambda r: r.url.startswith("http") and trouble.append(r.url))
    yield tab
    context.close()
    assert not trouble


def visit(tab, tmp_path, *args, **options):
    plot.explore(*args, **options, path=tmp_path / "map.html")
    tab.goto((tmp_path / "map.html").as_uri())
    tab.wait_for_selector(".nsewdrag")


def on_screen(tab, x, y):
    script = """([x, y]) => {
        const {xaxis, yaxis} = document.getElementById("map")._fullLayout;
        return [xaxis._offset + xaxis.l2p(x), yaxis._offset + yaxis.l2p(y)];
    }"""
    return tab.evaluate(script, [x, y])


def drag(tab, start, end):
    tab.mouse.move(*on_screen(tab, *start))
    tab.mouse.down()
    tab.mouse.move(*on_screen(tab, *end), steps=5)
    tab.mouse.up()


def download(tab, page):
    with tab.expect_download() as started:
        page.locator("#download").click()
    with open(started.value.path(), encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def opacities(tab):
    points = tab.locator(".scatterlayer .point")
    return points.evaluate_all("points => points.map((point) => Number(point.style.opacity))")


def test_hover_and_click_show_markup_as_text(tab, tmp_path):
    visit(tab, tmp_path, POINTS, TEXTS, labels=LABELS, title=MARKUP)
    assert tab.title() == tab.text_content("h1") == MARKUP
    assert sorted(tab.locator(".legendtext").all_text_contents()) == sorted(set(LABELS))
    for row in 2, 3:
        tab.mouse.move(*on_screen(tab, *POINTS[row]), steps=3)
        expect(tab.locator(".hovertext")).to_contain_text(TEXTS[row][:45])
        tab.mouse.click(*on_screen(tab, *POINTS[row]))
        expect(tab.locator("#item dd").last).to_have_text(TEXTS[row])
        tab.wait_for_timeout(400)  # Or the next click would be half of a double click.
    drag(tab, (7, 5.2), (8.2, 0.5))
    expect(tab.locator("tbody tr")).to_have_count(2)
    assert tab.evaluate("window.ran") is None
    assert tab.locator("aside img, aside b, aside script").count() == 0


@pytest.mark.parametrize("coder", [None, SurrogateCoder(random_state=0).fit(TEXTS)])
def test_a_selection_lists_its_items_and_their_common_words(tab, tmp_path, coder):
    with sklearn.config_context(transform_output="pandas"):
        visit(tab, tmp_path, POINTS, TEXTS, labels=LABELS, coder=coder)
    drag(tab, (2, 2), (-0.2, -0.2))
    expect(tab.locator("tbody td:last-child")).to_have_text(TEXTS[:2])
    expect(tab.locator("#common")).to_have_text("red, wine")
    tab.locator("tbody tr").last.click()
    expect(tab.locator("#item dd").last).to_have_text(TEXTS[1])


def test_zoom_and_objects_that_are_not_texts(tab, tmp_path):
    visit(tab, tmp_path, POINTS)
    drag(tab, (2, 2), (-0.2, -0.2))
    expect(tab.locator("tbody th")).to_have_text(["0", "1"])
    expect(tab.locator("#words")).to_be_hidden()
    before = on_screen(tab, 1, 0)[0] - on_screen(tab, 0, 0)[0]
    tab.mouse.move(*on_screen(tab, 4, 3))
    tab.mouse.wheel(0, -300)
    tab.wait_for_timeout(300)
    assert on_screen(tab, 1, 0)[0] - on_screen(tab, 0, 0)[0] > 1.05 * before


def test_it_shows_in_a_notebooks_frame(tab):
    tab.set_content(plot.explore(POINTS, TEXTS)._repr_html_())
    frame = tab.frame_locator("iframe")
    expect(frame.locator(".point")).to_have_count(4)
    frame.locator("#search").fill("wine")
    assert [row[1] for row in download(tab, frame)] == ["item", *TEXTS[:2]]


def test_a_frame_shows_as_named_rounded_fields_matched_by_label(tab, tmp_path):
    table = plotly.data.gapminder()[["country", "year", "lifeExp", "gdpPercap", "pop"]]
    Y = pd.DataFrame(POINTS, index=[467, 11, 23, 35], columns=["PCo1 (34%)", "<b>y</b>"])
    visit(tab, tmp_path, Y, table)
    expect(tab.locator(".xtitle, .ytitle")).to_have_text(list(Y.columns))
    drag(tab, (2, 2), (-0.2, -0.2))
    egypt = ["Egypt", "2007", "71.338", "5581.2", "80264543"]
    expect(tab.locator("thead th")).to_have_text(["row", *table.columns])
    expect(tab.locator("tbody th")).to_have_text(["467", "11"])
    expect(tab.locator("tbody tr").first.locator("td")).to_have_text(egypt)
    expect(tab.locator("#words")).to_be_hidden()
    assert min(opacities(tab)) >= 0.4
    tab.locator("tbody tr").first.click()
    expect(tab.locator("#item dt")).to_have_text(list(table.columns))
    expect(tab.locator("#item dd")).to_have_text(egypt)
    assert float(download(tab, tab)[1][4]) == table.loc[467, "gdpPercap"]


def test_a_search_rings_its_matches_until_it_is_cleared_or_replaced(tab, tmp_path):
    visit(tab, tmp_path, POINTS, ["Réunion", "Peru", "Soviet Union", "a.*"], labels=[1, None, 1, 2])
    assert tab.locator(".legendtext").all_text_contents() == ["1", "2", "(missing)"]
    drag(tab, (2, 2), (-0.2, -0.2))
    expect(tab.locator("tbody th")).to_have_text(["0", "1"])
    tab.fill("#search", "EUNION")
    expect(tab.locator("tbody th")).to_have_text(["0"])
    expect(tab.locator(".scatterlayer .point")).to_have_count(5)
    assert opacities(tab)[:4] == [0.5, 1, 0.5, 0.5]  # The grey point is drawn first.
    tab.fill("#search", ".*")
    expect(tab.locator("tbody th")).to_have_text(["3"])
    tab.fill("#search", "nowhere")
    expect(tab.locator("#count")).to_have_text("Nothing found")
    expect(tab.locator("#download")).to_be_disabled()
    tab.fill("#search", "")
    expect(tab.locator("#count")).to_have_text("Nothing selected")
    assert min(opacities(tab)) > 0.8

    tab.fill("#search", "union")
    expect(tab.locator("#count")).to_have_text("2 found")
    drag(tab, (7, 2), (8.2, 0.5))
    expect(tab.locator("tbody th")).to_have_text(["3"])
    expect(tab.locator("#search")).to_have_value("")
    expect(tab.locator(".scatterlayer .point")).to_have_count(4)
    tab.wait_for_timeout(400)
    tab.mouse.dblclick(*on_screen(tab, 4, 3), delay=30)
    expect(tab.locator("#count")).to_have_text("Nothing selected")


def test_text_stays_text_in_the_download(tab, tmp_path):
    guarded = ["=1+1", "+a", "-a", "@a", " =a", "\ta", "007", "1e5", "3/4", "SEPT2", "TRUE"]
    ordinary = ['say "a, b"\nand c', "日本", "a=b", "Marchantia 2", "3 wines"]
    table = pd.DataFrame({"=name": guarded + ordinary, "number": -1.5, "gap": None, "all": "yes"})
    table.index = table["=name"].rename("id")
    visit(tab, tmp_path, pd.DataFrame(np.c_[:16, :16], table.index), table)
    tab.fill("#search", "yes")
    header, *rows = download(tab, tab)
    assert header == ["id", "'=name", "number", "gap", "all", "x", "y"]
    texts = [f"'{text}" for text in guarded] + ordinary
    assert rows == [[t, t, "-1.5", "", "yes", str(at), str(at)] for at, t in enumerate(texts)]


def test_values_colour_the_points(tab, tmp_path):
    visit(tab, tmp_path, POINTS, values=[0, 10, np.nan, 10], value_name="<i>pH</i>")
    expect(tab.locator(".cbtitle")).to_have_text("<i>pH</i>")
    fills = tab.locator(".point").evaluate_all("points => points.map((p) => p.style.fill)")
    assert fills == ["rgb(178, 178, 178)", "rgb(68, 1, 84)", *["rgb(253, 231, 37)"] * 2]


def test_a_hundred_thousand_points_with_thousands_of_labels(tab, tmp_path, rng):
    Y = np.vstack([POINTS, rng.random((99_996, 2)) * [3, 5] + [3, 0]])
    labels = [f"class {row % 5000}." for row in range(len(Y))]
    tab.set_default_timeout(120_000)  # Without a graphics card, WebGL is slow.
    visit(tab, tmp_path, Y, labels=labels)
    assert tab.evaluate("document.getElementById('map').data.length") < 30
    drag(tab, (2, 2), (-0.2, -0.2))
    expect(tab.locator("tbody td")).to_have_text(labels[:2], timeout=120_000)
    tab.fill("#search", "class 4")
    expect(tab.locator("#count")).to_contain_text("22,220 found", timeout=120_000)
    assert len(download(tab, tab)) == 1 + 22_220
