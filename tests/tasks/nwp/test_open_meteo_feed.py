import random
import re
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from pytest import approx

from data_contracts.project.nwp import OPEN_METEO_MODELS, NwpSource
from tasks.nwp.feeds import open_meteo, quota, transfer
from tasks.nwp.feeds.catalog import first_run
from tasks.nwp.ingest import check_weather, download_feed, ingest_weather
from tests.made_up import Scratch
from tests.open_meteo_server import (
    CONCURRENT,
    DAILY,
    HOURLY,
    MINUTELY,
    OVERLOADED,
    forecast_wind,
    open_meteo_host,
    temperature_c,
)

RUN = datetime(2025, 9, 1, tzinfo=UTC)
CYCLE = timedelta(hours=6)
# With a delay of 7 h, this issue uses the run after RUN, and RUN is its spare.
ISSUE = RUN + 3 * CYCLE


@pytest.fixture
def host(monkeypatch):
    monkeypatch.setattr(transfer, "WAITS_S", (0,) * len(transfer.WAITS_S))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv(open_meteo.KEY_VARIABLE, raising=False)
    with open_meteo_host() as running:
        monkeypatch.setattr(open_meteo, "FREE_URL", running.url.replace("127.0.0.1", "localhost"))
        monkeypatch.setattr(open_meteo, "PAID_URL", running.url)
        yield running


def project(folder, source, positions=((52.03, 4.01),)):
    farms = [
        f"[farms.f{at}]\ncapacity_mw = 10\nlatitude = {north}\nlongitude = {east}\n"
        for at, (north, east) in enumerate(positions)
    ]
    return Scratch.of(folder, f'[nwp.om]\nfeed = "open-meteo"\n{source}\n{"".join(farms)}')


@pytest.fixture
def scratch(host, tmp_path):
    return project(tmp_path, f'base_url = "{host.url}"')


def ingest(scratch, runs=2, **options):
    options = options if "arrived_at" in options else {"span": (ISSUE, ISSUE + (runs - 2) * CYCLE)} | options
    return ingest_weather(scratch.project, scratch.store, "om", **options)


def stored_runs(scratch, site="f0"):
    if site not in scratch.store.sites("om"):
        return []
    return scratch.store.weather("om", site).read()["run_time"].unique().tolist()


def test_each_site_gets_its_own_weather_with_true_run_times(host, tmp_path):
    # The first two share a cell.
    positions = [(52.03, 4.01), (52.04, 4.04), (-33.5, -70.25)]
    scratch = project(tmp_path, f'base_url = "{host.url}"', positions)
    assert (ingest(scratch), host.runs_asked) == ([], [RUN, RUN + CYCLE])
    for at, position in enumerate(positions):
        rows = scratch.store.weather("om", f"f{at}").read()
        assert (rows["known_at"] - rows["run_time"] == timedelta(hours=7)).all()
        assert stored_runs(scratch, f"f{at}") == [RUN, RUN + CYCLE]
        for run, part in rows.groupby("run_time"):
            seconds = [valid.timestamp() for valid in part["valid_time"]]
            assert part["valid_time"].max() - run == timedelta(hours=7 + 12 + 48)
            assert part["speed_100m"].tolist() == approx(forecast_wind(*position, run, seconds)[0], abs=0.006)
            assert part["temperature_k"].tolist() == approx(temperature_c(*position, seconds) + 273.15, abs=0.06)
    assert (ingest(scratch), len(host.queries)) == ([], 2)


@pytest.fixture
def clock(monkeypatch):
    """Sleeping takes no time, and moves the clock that quotas and holds go by."""
    now = SimpleNamespace(s=1_800_000_000.0)
    fake = SimpleNamespace(time=lambda: now.s, sleep=lambda s: setattr(now, "s", now.s + s), monotonic=time.monotonic)
    for module in (open_meteo, quota, transfer):
        monkeypatch.setattr(module, "time", fake)
    return now


@pytest.fixture
def free(host, tmp_path, monkeypatch):
    """A project on the free tier, for which the loopback host stands in."""
    monkeypatch.setattr(open_meteo, "FREE_URL", host.url)
    return project(tmp_path, "")


def test_history_is_announced_truly_and_leaves_few_files(free, host):
    told = []
    assert ingest(free, 300, tell=lambda text: told.append((len(host.queries), text))) == []
    asked, text = told[0]
    assert (asked, "about 300 requests" in text, "non-commercial use only" in text) == (0, True, True)
    assert float(re.search(r"([\d.]+) MB", text)[1]) == approx(host.sent_bytes / 1e6, rel=0.15)
    assert len(host.queries) == host.calls == len(stored_runs(free)) == 300
    assert len(list(free.store.root.rglob("*"))) < 30


@pytest.mark.parametrize("sites", [1, 12, 51])
def test_a_gap_in_the_archive_stops_nothing(host, tmp_path, sites):
    scratch = project(tmp_path, f'base_url = "{host.url}"', [(40 + at / 10, 5) for at in range(sites)])
    host.missing_runs = {RUN + CYCLE}
    [finding] = ingest(scratch, 3)
    assert (finding.level, finding.incomplete_from, "2025-09-01T06:00Z" in finding.message) == ("warning", None, True)
    assert stored_runs(scratch, f"f{sites - 1}") == [RUN, RUN + 2 * CYCLE]


@pytest.mark.parametrize("mishap", ["broken", "cut", b"", CONCURRENT, OVERLOADED])
def test_a_mishap_is_tried_again_and_one_that_lasts_stops_a_backfill_which_resumes(scratch, host, mishap):
    host.mishaps = [mishap, None, *[mishap] * 16]
    [finding] = ingest(scratch)
    assert (finding.level, finding.incomplete_from, stored_runs(scratch)) == ("fault", ISSUE, [RUN])
    host.queries.clear()
    assert (ingest(scratch), host.runs_asked, stored_runs(scratch)) == ([], [RUN + CYCLE], [RUN, RUN + CYCLE])


@pytest.mark.parametrize("body", [b"[]", b"null", b'{"hourly": {"time": []}}', b'{"error": true}', b"<html>"])
def test_a_reply_of_another_form_is_a_fault(scratch, host, body):
    host.mishaps = [body] * 99
    assert ([finding.incomplete_from for finding in ingest(scratch)], stored_runs(scratch)) == ([ISSUE], [])


def test_a_killed_backfill_asks_again_only_for_what_was_lost(scratch, host):
    def kill():
        if len(host.queries) > 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ingest(scratch, 6, pause=kill)
    damaged = min(scratch.store.folder("downloads").rglob("*+0000/*.json"))
    damaged.write_text("[{")
    assert (ingest(scratch, 6), len(stored_runs(scratch))) == ([], 6)
    assert [host.runs_asked.count(RUN + at * CYCLE) for at in range(3)] == [2, 1, 1]


def test_a_host_that_ignores_the_run_is_never_stored(scratch, host):
    host.ignores_run = True
    assert ("so it is not that run" in ingest(scratch)[0].message, stored_runs(scratch)) == (True, [])


@pytest.mark.parametrize(("refusal", "window_s"), [(HOURLY, 3600), (DAILY, 86400)])
def test_after_a_429_nobody_asks_until_the_host_counts_anew(scratch, host, clock, refusal, window_s):
    host.mishaps = [None, refusal]
    for _ in range(2):
        [finding] = ingest(scratch, 4)
        assert ("asks for no requests until" in finding.message, finding.incomplete_from) == (True, ISSUE)
    assert (len(host.queries), stored_runs(scratch)) == (2, [RUN])
    clock.s += window_s + 2
    assert (ingest(scratch, 4), len(host.queries)) == ([], 5)


def test_a_backfill_waits_out_the_minutes_429(scratch, host, clock):
    host.mishaps, clock.s = [MINUTELY], clock.s + 59

    def pause():
        clock.s += any(scratch.store.folder("downloads", "om").glob("not-before-*"))

    assert (ingest(scratch, pause=pause), len(host.queries)) == ([], 3)


def test_the_quota_lasts_across_ingests_and_leaves_room_for_live_issues(free, host, clock, monkeypatch):
    monkeypatch.setattr(open_meteo, "FREE_LIMITS", {60: 5, 86400: 10})
    began = clock.s
    for _ in range(2):
        [finding] = ingest(free, 12)
        assert ("free quota is used up" in finding.message, len(host.queries), len(stored_runs(free))) == (True, 9, 9)
    # History gets four calls a minute.
    assert 120 <= clock.s - began < 130
    assert (ingest(free, arrived_at=ISSUE + 10 * CYCLE + timedelta(hours=1))[1:], len(host.queries)) == ([], 10)
    clock.s += 88000
    assert (ingest(free, 12), len(host.queries)) == ([], 13)


def test_no_window_ever_holds_more_than_its_limit(tmp_path, clock):
    limits, rng, made = {60: 20, 3600: 150}, random.Random(1), []
    (tmp_path / "count.json").write_text('{"60": 5}')
    for _ in range(150):
        calls = rng.randint(1, 9)
        while wait_s := quota.Quota(tmp_path / "count.json", limits).take(calls):
            clock.s += wait_s
        made.append((clock.s, calls))
        assert all(sum(n for at, n in made if at >= clock.s - window_s) <= most for window_s, most in limits.items())
        clock.s += rng.expovariate(1 / 5)
    assert made[-1][0] - made[0][0] < 3700 * sum(n for _, n in made) / 140


def test_writers_at_once_share_one_count(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        waits_s = list(pool.map(lambda _: quota.Quota(tmp_path / "count.json", {3600: 25}).take(1), range(40)))
    assert waits_s.count(0) == 25


@pytest.mark.parametrize(("key", "said"), [("right-key", ""), ("wrong-key", "refused access"), ("a\nb-key", "again")])
def test_a_key_picks_the_paid_host_and_is_neither_shown_nor_stored(host, tmp_path, monkeypatch, caplog, key, said):
    host.key, scratch = "right-key", project(tmp_path, "")
    monkeypatch.setenv("MELTEMI_OPEN_METEO_KEY", key)
    caplog.set_level("DEBUG")
    findings = ingest(scratch) + ingest(scratch, arrived_at=ISSUE + 9 * CYCLE)
    assert (said in str(findings), bool(findings), bool(stored_runs(scratch))) == (True, bool(said), not said)
    kept = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert key[2:] not in f"{findings} {caplog.text} {kept} {host.queries}"


def test_nothing_is_asked_for_from_before_the_archive(scratch, host):
    first = first_run(scratch.project.nwp["om"])
    for span, asked in ((first - 99 * CYCLE, first), []), ((first - 99 * CYCLE, first + 2 * CYCLE), [first]):
        [finding] = ingest(scratch, span=span)
        assert ("begins at 2024-03-14" in finding.message, finding.incomplete_from) == (True, None)
        assert host.runs_asked == asked


def test_a_site_outside_a_regional_model_holds_up_no_other(host, tmp_path):
    host.south_edge, source = 30, f'base_url = "{host.url}"'
    scratch = project(tmp_path, source, [(52, 4), (10, 4), (53, 4)])
    [finding] = ingest(scratch, 5)
    assert (finding.level, "'f1'" in finding.message, len(stored_runs(scratch, "f2"))) == ("warning", True, 5)
    assert len(host.queries) == 3 + 4
    (tmp_path / "south").mkdir()
    assert "does not cover 10.0" in ingest(project(tmp_path / "south", source, [(10, 4)]))[0].message


def test_a_live_issue_leaves_a_run_that_is_being_written_and_counts_it_from_its_arrival(scratch, host):
    newest, now = RUN + CYCLE, RUN + CYCLE + timedelta(hours=6)
    host.last_hour = {newest: 20}
    assert (ingest(scratch, arrived_at=now), stored_runs(scratch)) == ([], [RUN])
    host.last_hour, now = {}, now + timedelta(hours=2)
    assert ingest(scratch, arrived_at=now) == []
    assert scratch.store.weather("om", "f0").read()["known_at"].max() == now


def test_serve_asks_for_a_missing_run_only_every_five_minutes(scratch, host):
    host.missing_runs = {RUN + 2 * CYCLE}
    for minutes in range(7):
        download_feed(scratch.project, scratch.store, "om", ISSUE + timedelta(minutes=minutes))
    assert host.runs_asked == [RUN + 2 * CYCLE, RUN + CYCLE, RUN + 2 * CYCLE]
    assert (ingest(scratch, arrived_at=ISSUE, budget_s=0), stored_runs(scratch)) == ([], [RUN + CYCLE])


def test_a_farm_that_is_added_gets_its_history(scratch, host, tmp_path):
    ingest(scratch)
    grown = project(tmp_path, f'base_url = "{host.url}"', [(52.03, 4.01), (45, 7)])
    assert not [finding for finding in ingest(grown) if finding.level == "fault"]
    assert stored_runs(grown, "f0") == stored_runs(grown, "f1") == [RUN, RUN + CYCLE]


@pytest.mark.parametrize("model", OPEN_METEO_MODELS)
def test_check_finds_each_models_newest_run_and_names_the_terms(free, tmp_path, model):
    scratch = project(tmp_path, f'model = "{model}"')
    [finding] = check_weather(scratch.project, "om", scratch.store)
    assert all(words in finding.message for words in ("newest run", "non-commercial", "Open-Meteo.com", "CC BY 4.0"))


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"model": "icon_seamless"}, "mixes several"),
        ({"model": "ecmwf"}, "Choose one of ecmwf_ifs,"),
        ({"heights_m": [90]}, "10, 100, 200 m"),
        ({"units": {"speed": "kt"}}, "Remove it"),
    ],
)
def test_settings_that_would_give_wrong_weather_are_refused(settings, said):
    with pytest.raises(ValueError, match=said):
        NwpSource(feed="open-meteo", **settings)
