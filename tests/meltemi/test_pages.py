"""The report and the dashboard in a real browser."""

import pandas as pd
import pytest
from click.testing import CliRunner

from data_contracts.errors import MeltemiError
from meltemi import results
from meltemi.cli import group
from tasks.store.project_file import load_project
from tests.browser import HOSTILE, Visit, chromium, serving
from tests.filled_store import HOUR, OFFSETS_MW, START, fill, forecast_rows, power_mw

LAST = START + 138 * HOUR


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    """With hostile text as a note and as a model's name."""
    project, store = fill(tmp_path_factory.mktemp("pages"), synthetic=True)
    rows = forecast_rows("ridge", [LAST], offsets=OFFSETS_MW | {HOSTILE: 0.5}, notes=HOSTILE)
    store.forecasts("ridge").publish(rows)
    return project, store


def assert_text_stayed_text(visit):
    assert visit.page.evaluate("window.ran") is None
    assert visit.page.locator("main img, main a[href*=elsewhere], .main-svg a").count() == 0
    assert f"Notes: {HOSTILE}" in visit.page.locator(".note").all_text_contents()
    assert HOSTILE in visit.page.locator(".legendtext").all_text_contents()


def test_the_report_needs_no_other_file_and_plots_what_was_published(browser, filled):
    printed = CliRunner().invoke(group, ["report", "--project", str(filled[0].folder)]).output
    path = filled[0].folder / "report.html"
    assert str(path) in printed
    visit = Visit.of(browser, path.as_uri())
    assert visit.draw("#asset-ridge") >= 8
    assert visit.requests == [path.as_uri()]
    assert visit.errors == []
    assert visit.page.get_by_text("Synthetic data: the weather").is_visible()
    forecast, measured = (visit.trace(name, "#asset-ridge") for name in ("Forecast", "Measured"))
    true_mw = power_mw("ridge", pd.date_range(LAST + HOUR, periods=6, freq="h"))
    assert (
        forecast["x"]
        == measured["x"][-6:]
        == [f"2025-02-03T{hour}:00" for hour in range(19, 24)] + ["2025-02-04T00:00"]
    )
    assert forecast["y"] == pytest.approx(true_mw + 1, abs=1e-3)
    assert measured["y"][-6:] == pytest.approx(true_mw, abs=1e-3)
    assert_text_stayed_text(visit)


def test_the_dashboard_fits_a_phone_and_asks_no_other_host(browser, filled):
    with serving(*filled) as address:
        visit = Visit.of(browser, address, width=375)
        for link in ("Scores", "Data", "API", "Overview", "ridge"):
            visit.page.get_by_role("link", name=link, exact=True).first.click()
            visit.page.wait_for_load_state()
            assert visit.draw() == visit.page.locator(".chart").count()
            assert not visit.overflows()
        assert_text_stayed_text(visit)
        visit.page.get_by_role("link", name="Earlier").click()
        assert "3 Feb 2025, 12:00" in visit.page.get_by_text("Issue of").text_content()
    assert all(url.startswith(address) for url in visit.requests)
    assert visit.errors == []


def test_a_page_follows_new_issues_keeps_its_order_and_filter_and_says_when_it_is_cut_off(browser, tmp_path):
    _, store = fill(tmp_path, days=1)
    with (tmp_path / "meltemi.toml").open("a") as file:
        file.writelines(f"[farms.extra{size}]\ncapacity_mw = {size}\n" for size in (*range(1, 13), 1000))
    with serving(load_project(tmp_path), store) as address:
        page = Visit.of(browser, address).page
        assets = page.locator("section", has=page.get_by_role("heading", name="Assets"))
        names = assets.locator("tbody tr:visible td:first-child")
        assets.get_by_role("button", name="Capacity").dblclick()
        assert names.all_text_contents()[:4] == ["extra1000", "north", "Cabo São", "ridge"]
        assert names.all_text_contents()[-1] == "town"
        assets.get_by_role("searchbox").fill("29 jan")
        store.forecasts("ridge").publish(forecast_rows("ridge", [START + 24 * HOUR]))
        page.evaluate("refresh()")
        assert names.all_text_contents() == ["north", "Cabo São", "town"]
        assert page.get_by_role("alert").is_hidden()
    page.evaluate("refresh()")
    assert page.get_by_role("alert").is_visible()


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"out": "report.pdf"}, "must end with .html"),
        ({"assets": ["rigde"]}, "ridge"),
        ({"start": "2030-01-01T00:00Z"}, "The issues run from 2025-01-29"),
    ],
)
def test_a_report_that_cannot_be_made_gets_one_message(filled, choice, message):
    with pytest.raises(MeltemiError, match=message):
        results.report(project=filled[0].folder, **choice)


def test_a_farm_that_is_held_down_says_so_and_shows_its_possible_power(browser, tmp_path):
    project, store = fill(tmp_path)
    notes = "held down: stopped for 4 days; held down: export limit of 3 MW"
    rows = forecast_rows("ridge", [LAST], notes=notes).assign(mean=1.0, possible_mw=4.0)
    store.forecasts("ridge").publish(rows)
    with serving(project, store) as address:
        visit = Visit.of(browser, f"{address}/assets/ridge")
        visit.draw()
        [note] = [text for text in visit.page.locator(".note").all_text_contents() if "down" in text]
        assert note.startswith("Held down: stopped for 4 days; export limit of 3 MW. In ")
        assert set(visit.trace("Possible")["y"]) == {4} and visit.errors == []
        answer = visit.page.request.get(f"{address}/api/v1/assets/ridge/forecast").json()
    assert {row["possible_mw"] for row in answer["rows"]} == {4}
