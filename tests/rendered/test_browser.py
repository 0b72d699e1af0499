import shutil

import pytest
from playwright.sync_api import sync_playwright

from pixonbayes.output.page import Content, Listed, Sketch, listing_page
from pixonbayes.output.quantities import Reported
from pixonbayes.output.tables import ResultTable, TableRow


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or pytest.fail("These tests need chromium on the path.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    """A tab with no network, in which nothing may go wrong or be fetched."""
    context, faults = browser.new_context(offline=True), []
    page = context.new_page()
    page.on("pageerror", faults.append)
    page.on("request", lambda one: one.is_navigation_request() or faults.append(one.url))
    yield page
    context.close()
    assert faults == []


def shown(page):
    return page.locator("#objects tbody tr:visible td:first-child").all_inner_texts()


def fits_across(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    return page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_page_shows_its_figures_and_names_at_any_width(page, bands, names, tmp_path):
    page.goto(bands.report(tmp_path, jobs=1).as_uri())
    widths = page.evaluate("[...document.images].map((image) => image.naturalWidth)")
    assert len(widths) == 2
    assert min(widths) > 500
    assert page.locator("table").first.locator("td:first-child").all_inner_texts() == names
    assert page.locator("i").count() == 0
    assert fits_across(page, 1400)
    assert fits_across(page, 340)
    page.add_style_tag(content=".scroll { overflow-x: visible }")
    assert not fits_across(page, 340)


def test_a_batch_sorts_by_number_and_keeps_failures_last(page, batch, names):
    page.goto(batch.as_uri())
    assert shown(page) == ["lost", *names]
    heading = page.get_by_role("button", name="Centroid")
    heading.click()
    assert shown(page) == [*names[::-1], "lost"]
    heading.click()
    assert shown(page) == [*names, "lost"]
    assert page.locator("svg polyline").count() == len(names)
    assert fits_across(page, 340)


def test_a_batch_filters_by_name_and_by_doubt(page, batch, names):
    page.goto(batch.as_uri())
    page.get_by_role("searchbox").fill("<I>")
    assert (shown(page), page.locator("output").inner_text()) == (["<i>"], "1 of 6")
    page.get_by_role("searchbox").fill("window-edge")
    assert names[0] in shown(page)
    page.get_by_role("searchbox").fill("")
    groups = {}
    for state in ("sound", "doubted", "failed"):
        page.get_by_role("combobox").select_option(state)
        groups[state] = shown(page)
    assert groups["failed"] == ["lost"]
    assert names[0] in groups["doubted"]
    assert groups["sound"]
    assert sorted(groups["sound"] + groups["doubted"]) == sorted(names)


def test_a_long_table_sorts_all_its_rows_and_shows_them_on_scrolling(page, tmp_path):
    rows = [TableRow([Reported.lag("centroid", "Centroid", float(n))], f"q{n}") for n in range(400)]
    content = Content(title="Many", tables={"lags": ResultTable("Lags", rows)})
    listed = [Listed("", Sketch("0,0 480,120", "", 0, 1))] * len(rows)
    (tmp_path / "page.html").write_text(listing_page(content, listed), encoding="utf-8")
    page.goto((tmp_path / "page.html").as_uri())
    page.get_by_role("button", name="Centroid").dblclick()
    assert shown(page) == [f"q{n}" for n in range(399, 249, -1)]
    page.get_by_role("searchbox").fill("q1")
    assert len(shown(page)) == 111
    page.get_by_role("searchbox").fill("")
    page.locator("footer").scroll_into_view_if_needed()
    page.get_by_role("link", name="q0", exact=True).wait_for()
    assert len(shown(page)) == 400


def test_each_name_leads_to_its_own_page_and_back(page, batch, names):
    page.goto(batch.as_uri())
    for name in names:
        page.get_by_role("link", name=name, exact=True).click()
        assert page.locator("h1").inner_text() == name
        page.wait_for_function("document.images[0].naturalWidth > 500")
        page.get_by_role("link", name="All objects").click()
