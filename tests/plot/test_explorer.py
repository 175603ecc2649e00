"""The explorer in a real browser."""

import os
import shutil

import pytest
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


def test_hover_and_click_show_markup_as_text(tab, tmp_path):
    visit(tab, tmp_path, POINTS, TEXTS, labels=LABELS, title=MARKUP)
    assert tab.title() == tab.text_content("h1") == MARKUP
    assert sorted(tab.locator(".legendtext").all_text_contents()) == sorted(set(LABELS))
    for row in 2, 3:
        tab.mouse.move(*on_screen(tab, *POINTS[row]), steps=3)
        expect(tab.locator(".hovertext")).to_contain_text(TEXTS[row][:45])
        tab.mouse.click(*on_screen(tab, *POINTS[row]))
        expect(tab.locator("#item")).to_have_text(TEXTS[row])
        tab.wait_for_timeout(400)  # Or the next click would be half of a double click.
    drag(tab, (7, 5.2), (8.2, 0.5))
    expect(tab.locator("#selection li")).to_have_count(2)
    assert tab.evaluate("window.ran") is None
    assert tab.locator("aside img, aside b, aside script").count() == 0


@pytest.mark.parametrize("coder", [None, SurrogateCoder(random_state=0).fit(TEXTS)])
def test_a_selection_lists_its_items_and_their_common_words(tab, tmp_path, coder):
    visit(tab, tmp_path, POINTS, TEXTS, labels=LABELS, coder=coder)
    drag(tab, (2, 2), (-0.2, -0.2))
    expect(tab.locator("#selection li")).to_have_text(TEXTS[:2])
    expect(tab.locator("#common")).to_have_text("red, wine")
    tab.locator("#selection button").last.click()
    expect(tab.locator("#item")).to_have_text(TEXTS[1])


def test_zoom_and_objects_that_are_not_texts(tab, tmp_path):
    visit(tab, tmp_path, POINTS)
    drag(tab, (2, 2), (-0.2, -0.2))
    expect(tab.locator("#selection li")).to_have_text(["0", "1"])
    expect(tab.locator("#words")).to_be_hidden()
    before = on_screen(tab, 1, 0)[0] - on_screen(tab, 0, 0)[0]
    tab.mouse.move(*on_screen(tab, 4, 3))
    tab.mouse.wheel(0, -300)
    tab.wait_for_timeout(300)
    assert on_screen(tab, 1, 0)[0] - on_screen(tab, 0, 0)[0] > 1.05 * before


def test_it_shows_in_a_notebooks_frame(tab):
    tab.set_content(plot.explore(POINTS, TEXTS)._repr_html_())
    expect(tab.frame_locator("iframe").locator(".point")).to_have_count(4)
