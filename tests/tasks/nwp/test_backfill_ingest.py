"""A backfill's ingest of files: its pauses, live ingests between them, and the weather that it waits for."""

import errno
import random
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest

from tasks.nwp import backfill, live, reading
from tasks.nwp.ingest import ingest_weather
from tasks.nwp.runs import decoding
from tests.made_up import Scratch
from tests.weather_files import RUN, saved, wind

DAY, HOUR = timedelta(days=1), timedelta(hours=1)
PROJECT = '[nwp.grid]\npath = "nwp/*"\ndelay = "4h"\n[farms.a]\ncapacity_mw = 10\nlatitude = 52.25\nlongitude = -0.5\n'
SPAN = (RUN, RUN + 30 * DAY)


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    monkeypatch.setattr(backfill, "QUIET_S", 0)
    monkeypatch.setattr(live, "FILES_A_LOOK", 2)
    for name, value in {"PAUSE_EVERY_S": 0, "_PIECE_FILES": 1, "_FIRST_RUNS_STORED": 2}.items():
        monkeypatch.setattr(decoding, name, value)


@pytest.fixture
def scratch(tmp_path):
    return Scratch.of(tmp_path, PROJECT)


@pytest.fixture
def decoded(monkeypatch):
    read, real = [], decoding.read_files
    monkeypatch.setattr(decoding, "read_files", lambda piece: read.extend(piece[1]) or real(piece))
    return read


def deliver(scratch, run, leads=(0, 3), name=None):
    content = b"".join(wind(float(run.day), lead=lead, run=run) for lead in leads)
    return saved(scratch.project.folder / "nwp" / (name or f"{run:%Y%m%d}-{leads[0]}.grib2"), content)


def ingest(scratch, **options):
    return ingest_weather(scratch.project, scratch.store, "grid", **options)


def stored(scratch):
    return scratch.store.weather("grid", "a").read()


def stops(findings):
    return [finding.incomplete_from for finding in findings if finding.incomplete_from]


@pytest.mark.parametrize("seed", range(3))
def test_the_stored_weather_does_not_depend_on_pauses_live_ingests_or_a_kill(tmp_path, decoded, seed):
    whole, cut = (Scratch.of(tmp_path / name, PROJECT) for name in ("whole", "cut") if not (tmp_path / name).mkdir())
    rng, live = random.Random(seed), RUN + 9 * DAY + 12 * HOUR
    # A file a step, in no order. The runs of days 2 and 8 never get their last step.
    steps = [(day, lead) for day in range(10) for lead in (0, 3) if (day, lead) not in ((2, 3), (8, 3))]
    for number, (day, lead) in enumerate(steps):
        name = f"{rng.randrange(100)}-{number}.grib2"
        deliver(whole, RUN + day * DAY, (lead,), name), deliver(cut, RUN + day * DAY, (lead,), name)
    ingest(whole, arrived_at=live)
    decoded.clear()
    pauses = iter(range(1000))
    live_at, killed_at = rng.randrange(8), 8 + rng.randrange(2)

    def pause():
        if (count := next(pauses)) == live_at:
            ingest(cut, arrived_at=live)
            assert stored(cut)["run_time"].max() == RUN + 9 * DAY
        if count == killed_at:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        ingest(cut, span=SPAN, pause=pause)
    ingest(cut, span=SPAN, pause=pause)
    pd.testing.assert_frame_equal(stored(cut), stored(whole))
    assert (stored(cut)["run_time"].nunique(), len(decoded)) == (8, len(steps))


def test_a_live_ingest_takes_the_newest_and_leaves_the_archive_to_a_backfill_at_work(scratch, decoded):
    for day in range(14):
        deliver(scratch, RUN + day * DAY)
    live, said = RUN + 14 * DAY + 5 * HOUR, []

    def pause():
        if not said:
            deliver(scratch, RUN + 14 * DAY)
            said.extend(finding.message for finding in ingest(scratch, arrived_at=live))
            assert (stored(scratch)["run_time"].nunique(), len(decoded)) == (3, 7)

    assert ingest(scratch, span=SPAN, pause=pause) == []
    assert (said, len(decoded), stored(scratch)["run_time"].nunique()) == (
        ["8 older files are left to the backfill."],
        15,
        15,
    )


def test_with_no_backfill_at_work_the_first_live_ingest_takes_everything(scratch):
    for day in range(8):
        deliver(scratch, RUN + day * DAY)
    saved(scratch.store.folder("locks", "nwp", "grid", "killed.began"), b"")
    assert (ingest(scratch, arrived_at=RUN + 20 * DAY), stored(scratch)["run_time"].nunique()) == ([], 8)


def test_a_run_in_two_tables_is_whole_after_a_pause_between_them(scratch):
    for lead in (1, 2):
        text = f"site,run_time,valid_time,u10,v10\na,{RUN},{RUN + lead * HOUR},3,4\n"
        saved(scratch.project.folder / "nwp" / f"{lead}.csv", text.encode())
    rows = []
    ingest(scratch, span=SPAN, pause=lambda: rows.append(len(stored(scratch))))
    assert (rows, len(stored(scratch))) == ([1, 2], 2)


@pytest.mark.parametrize(("failures", "expected"), [(1, []), (2, [RUN])])
def test_a_read_error_is_tried_again_and_then_stops_a_backfill(scratch, monkeypatch, failures, expected):
    deliver(scratch, RUN)
    errors, real = [OSError(errno.EIO, "Input/output error")] * failures, reading._read

    def read(*arguments, **options):
        if errors:
            raise errors.pop()
        return real(*arguments, **options)

    monkeypatch.setattr(reading, "_read", read)
    findings = ingest(scratch, span=SPAN)
    assert (stops(findings), bool(findings)) == (expected, bool(expected))
    assert (ingest(scratch, span=SPAN), len(stored(scratch))) == ([], 2)


@pytest.mark.parametrize(("written", "first"), [(None, RUN + DAY + 6 * HOUR), (20, RUN)], ids=["messages", "bytes"])
def test_a_growing_file_stops_a_backfill_and_a_damaged_one_does_not(scratch, written, first):
    """A file that breaks off tells no run, so it may serve any issue."""
    deliver(scratch, RUN)
    growing = deliver(scratch, RUN + DAY, (0,))

    def write_on():
        growing.write_bytes(growing.read_bytes() + wind(lead=0, run=RUN + DAY)[:written])

    assert stops(ingest(scratch, span=SPAN, pause=write_on)) == [first]
    findings = ingest(scratch, span=SPAN)
    assert findings and not stops(findings)


def test_a_partial_run_stops_a_backfill_only_while_its_rest_is_expected(scratch):
    run = (datetime.now(UTC) - 4 * HOUR).replace(hour=0, minute=0, second=0, microsecond=0)
    for days, leads in ((4, (0, 3)), (3, (0,)), (1, (0, 3)), (0, (0,))):
        deliver(scratch, run - days * DAY, leads)
    assert stops(ingest(scratch, span=(run - 4 * DAY, run + DAY))) == [run + 6 * HOUR]
    assert stops(ingest(scratch, span=(run - 4 * DAY, run))) == []


def test_decoding_pauses_only_when_the_store_is_wanted(scratch, decoded):
    for day in range(4):
        deliver(scratch, RUN + day * DAY)
    paused_after = []
    ingest(scratch, span=SPAN, pause=lambda: paused_after.append(len(decoded)), is_wanted=lambda: len(decoded) == 2)
    assert (paused_after, stored(scratch)["run_time"].nunique()) == ([2], 4)
