"""The report and the dashboard in a real browser."""

import pandas as pd
import pytest
from click.testing import CliRunner

from data_contracts.errors import MeltemiError
from meltemi import results
from meltemi.cli import group
from tasks.store.project_file import load_project
from tests.browser import HOSTILE, Visit, chromium, serving
from tests.filled_store import HOUR, OFFSETS_MW, START, fill, fill_with_wind, forecast_rows, power_mw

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
    visit.page.get_by_role("link", name="ridge").first.click()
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


def test_the_report_opens_short_and_unfolds_for_a_click_a_link_and_the_printer(browser, filled, tmp_path):
    path = results.report(project=filled[0].folder, out=tmp_path / "report.html")
    visit = Visit.of(browser, path.as_uri())
    page, opened = visit.page, visit.page.locator(".fold[open]")
    assert opened.count() == 0 and page.evaluate("document.body.scrollHeight") < 1300
    assert page.get_by_role("heading", name="Map").count() == 0

    def assert_drawn_at_full_width(chapter):
        page.locator(f"{chapter} .chart").first.scroll_into_view_if_needed()
        chart = page.locator(f"{chapter} .chart").first
        width = round(chart.bounding_box()["width"])
        chart.locator(f".main-svg[width='{width}']").first.wait_for()
        assert width > 0.8 * page.viewport_size["width"]

    page.locator("#asset-town > summary").click()
    assert_drawn_at_full_width("#asset-town")
    page.locator("#asset-town > summary").click()
    page.set_viewport_size({"width": 700, "height": 800})
    # The second time, the address has the anchor already.
    for _ in range(2):
        page.get_by_role("link", name="town").first.click()
        assert_drawn_at_full_width("#asset-town")
        page.locator("#asset-town > summary").click()
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert opened.count() == page.locator(".fold").count()
    assert page.locator(".chart:not(:has(.main-svg))").count() == 0
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    assert opened.count() == 0 and visit.errors == []
    linked = Visit.of(browser, f"{path.as_uri()}#asset-Cabo%20S%C3%A3o").page
    assert linked.locator(".fold[open] > summary h2").all_text_contents() == ["Cabo São"]


def test_the_map_shows_each_site_with_its_power_and_leads_to_its_page(browser, tmp_path):
    _, store = fill(tmp_path, days=1)
    file = tmp_path / "meltemi.toml"
    text = file.read_text(encoding="utf-8").replace("= 20", "= 20\nlatitude = -16.8\nlongitude = 179.9")
    file.write_text(text.replace("[loads.town]", "[loads.town]\nlatitude = -16.7\nlongitude = -179.9"), "utf-8")
    now = pd.Timestamp.now("UTC").floor("h")
    store.forecasts("ridge").publish(forecast_rows("ridge", [now], mean=13.0))
    with serving(load_project(tmp_path), store) as address:
        visit = Visit.of(browser, address, width=375)
        farm, load = visit.page.locator(".map a.fill-3"), visit.page.locator(".map a.fill-load.critical")
        assert farm.locator("title").text_content() == "ridge: 13.0 of 20 MW\nStale scada\n16.8°S, 179.9°E"
        assert farm.locator("circle").bounding_box()["x"] < load.locator("rect").bounding_box()["x"]
        assert visit.page.get_by_text("1 left out").is_visible() and not visit.overflows()
        farm.locator("circle").click()
        visit.page.wait_for_url(f"{address}/assets/ridge")
    assert all(url.startswith(address) for url in visit.requests) and visit.errors == []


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
    notes = "held down: stopped for 4 days; held down: export limit of 3 MW; icing risk: -4 °C measured"
    rows = forecast_rows("ridge", [LAST], notes=notes).assign(mean=1.0, possible_mw=4.0)
    store.forecasts("ridge").publish(rows)
    with serving(project, store) as address:
        visit = Visit.of(browser, f"{address}/assets/ridge")
        visit.draw()
        [note] = [text for text in visit.page.locator(".note").all_text_contents() if "down" in text]
        assert note.startswith("Held down: stopped for 4 days; export limit of 3 MW. In ")
        [risk] = [text for text in visit.page.locator(".note").all_text_contents() if "cing" in text]
        assert risk == "Icing risk: -4 °C measured. The forecast does not allow for ice that has yet to form."
        assert set(visit.trace("Possible")["y"]) == {4} and visit.errors == []
        answer = visit.page.request.get(f"{address}/api/v1/assets/ridge/forecast").json()
    assert {row["possible_mw"] for row in answer["rows"]} == {4}


def test_a_farms_wind_is_plotted_and_served_beside_the_raw_nwp_and_the_anemometer(browser, tmp_path):
    with serving(*fill_with_wind(tmp_path)) as address:
        visit = Visit.of(browser, f"{address}/assets/ridge")
        visit.draw()
        assert (
            set(visit.trace("Raw NWP", "section:has(> header > h2:text-is('Wind'))")["y"]) == {27}
            and visit.errors == []
        )
        assert visit.page.get_by_text("Errors of the wind").is_visible()
        assert max(visit.trace("Forecast")["y"]) < 20
        forecast, measured, scores = (
            visit.page.request.get(f"{address}/api/v1/assets/ridge/{route}").json()
            for route in ("forecast", "measurements", "scores")
        )
    assert {(row["wind_ms"], row["wind_q90"]) for row in forecast["rows"]} == {(29.5, 31.5)}
    assert {row["wind_speed_ms"] for row in measured["rows"]} == {30}
    assert [row["rmse_ms"] for row in scores["wind"]] == [0.5, 3]
