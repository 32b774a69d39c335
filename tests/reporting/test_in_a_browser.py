"""Reports as headless Chromium shows them: wide, on a phone, and in print."""

import shutil
import warnings

import pytest
from playwright.sync_api import sync_playwright
from support import quick_fit

import bayesvol as bv

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
HOSTILE = ['"><img src=x onerror=alert(1)>', "</math><script>alert(2)</script>$^"]
SCROLLING = "all => all.filter(e => e.scrollWidth > e.clientWidth + 1).length"

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")]


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture(scope="module")
def reports(pair, fit_ii, tmp_path_factory):
    folder, y = tmp_path_factory.mktemp("reports"), pair.set_axis(HOSTILE, axis="columns")
    with warnings.catch_warnings(action="ignore", category=bv.BayesvolWarning):
        models = {"GARCH": bv.classical.garch}
        subjects = {
            "plain": {"II": fit_ii, "EWMA": bv.classical.ewma(pair)},
            "hostile": {HOSTILE[0]: quick_fit(fit_ii.model, y), HOSTILE[1]: bv.classical.ewma(y)},
            "backtest": bv.backtest(models, pair["SP500"], start=-60, progress=False),
        }
        return {
            name: bv.report(subject, folder / f"{name}.html", title=HOSTILE[1])
            for name, subject in subjects.items()
        }


def opened(browser, report, width=1200):
    """The page, and whatever it fetched, logged, raised or alerted."""
    page, events = browser.new_page(viewport={"width": width, "height": 800}), []
    for kind in ("request", "console", "pageerror", "dialog"):
        page.on(kind, lambda event: events.append(event))
    page.goto(report.as_uri())
    return page, events


@pytest.mark.parametrize("name", ["plain", "hostile", "backtest"])
def test_nothing_is_fetched_or_run(browser, reports, name):
    page, events = opened(browser, reports[name])
    assert [getattr(event, "url", event) for event in events] == [reports[name].as_uri()]
    assert page.locator("script, [onerror]").count() == 0
    assert page.inner_text("h1") == HOSTILE[1]
    assert page.eval_on_selector_all("img", "all => all.every(e => e.naturalWidth && e.alt)")
    assert page.locator("figcaption").count() == page.locator("img").count() > 0


def test_hostile_names_are_text_in_symbols_and_in_alternative_text(browser, reports):
    page, _ = opened(browser, reports["hostile"])
    assert set(HOSTILE) <= set(page.locator("math mtext").all_text_contents())
    alternatives = page.eval_on_selector_all("img", "all => all.map(e => e.alt)")
    assert any(HOSTILE[0] in text for text in alternatives)


@pytest.mark.parametrize("name", ["plain", "backtest"])
def test_nothing_is_clipped(browser, reports, name):
    phone, _ = opened(browser, reports[name], 390)
    phone.eval_on_selector_all("details", "all => all.forEach(e => e.open = true)")
    assert phone.eval_on_selector_all("html", SCROLLING) == 0
    for width, media in ((1200, "screen"), (680, "print")):  # A4 within its margins
        phone.set_viewport_size({"width": width, "height": 800})
        phone.emulate_media(media=media)
        assert phone.eval_on_selector_all("html, .table, .table div", SCROLLING) == 0


def test_the_answer_comes_first_and_the_contents_stay_in_view(browser, reports):
    page, _ = opened(browser, reports["plain"])
    answers, comparison = (page.locator(x).first.bounding_box() for x in (".answers", "table"))
    assert answers["y"] + answers["height"] < 800
    assert comparison["y"] + comparison["height"] < 1600
    page.click("nav >> text=Risk")
    assert page.locator("nav").bounding_box()["y"] == 0


def test_folds_open_in_print_and_where_something_is_wrong(browser, reports):
    visible = "all => all.map(e => e.checkVisibility())"
    page, _ = opened(browser, reports["plain"])
    assert not any(page.eval_on_selector_all("details img", visible))
    page.emulate_media(media="print")
    assert all(page.eval_on_selector_all("details img", visible))
    page, _ = opened(browser, reports["hostile"])
    assert "Not converged" in page.inner_text("details[open] > summary")


def test_it_shows_within_a_notebooks_page(browser, reports):
    page = browser.new_page()
    page.set_content(reports["plain"]._repr_html_())
    frame = page.frame_locator("iframe")
    frame.locator("nav >> text=Risk").click()
    assert frame.locator("h2").first.inner_text() == "Findings"
