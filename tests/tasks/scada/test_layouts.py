"""The layouts of grid operators and meters. All data here is synthetic."""

import gzip
import json
import tomllib
import zipfile

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from data_contracts.errors import MeltemiError
from tasks.scada.proposal import propose
from tests.conftest import CHECKOUT
from tests.tasks.scada.test_reading import read

EXPORTS = CHECKOUT.parent / "shared" / "data" / "exports"
CHANGES = {
    "Europe/Berlin": ("2023-03-26", "2023-10-29"),
    "Europe/London": ("2023-03-26", "2023-10-29"),
    "Europe/Helsinki": ("2023-03-26", "2023-10-29"),
    "America/Chicago": ("2023-03-12", "2023-11-05"),
    "Australia/Sydney": ("2023-10-01", "2023-04-02"),
    "Asia/Kolkata": ("2023-03-26", "2023-10-29"),
}


def layouts(starts, step):
    """Return each way to write these intervals, as its stamp and its columns."""
    ends, wall = starts + step, starts.tz_localize(None)
    old_clock, day = wall + step, starts.strftime("%Y-%m-%d")
    again, twice = wall.duplicated(), wall.duplicated(keep=False)
    number = (starts - starts.normalize()) // step + 1
    on_clock = (wall - wall.normalize()) // step + 1
    minutes = on_clock * step.seconds // 60
    ending = pd.Index([f"{each // 60:02}:{each % 60:02}" for each in minutes])
    clock, full = starts.strftime("%H:%M"), "%d.%m.%Y %H:%M"
    letter = np.where(again, "B", np.where(twice, "A", ""))
    summer = np.array([bool(start.dst()) for start in starts])
    return {
        "span": ("start", [starts.strftime(full) + " - " + old_clock.strftime(full)]),
        "span with zones": ("end", [starts.strftime(f"{full} (%Z)") + " - " + ends.strftime(f"{full} (%Z)")]),
        "tight span": ("end", [day + " " + clock + "-" + old_clock.strftime("%H:%M")]),
        "span of clocks": ("start", [day, clock + " \u2013 " + ends.strftime("%H:%M")]),
        "start and end": ("end", [day, clock, ends.strftime("%H:%M")]),
        "two stamps": ("start", [starts.strftime(full), ends.strftime(full)]),
        "date once": ("start", [day.where(~day.duplicated(), ""), clock]),
        "date once in a cell": ("start", [(day + " " + clock).where(~day.duplicated(), clock)]),
        "counted": ("start", [day, number]),
        "counted, date once": ("end", [day.where(~day.duplicated(), ""), number]),
        "numbered by the clock": ("end", [day, on_clock]),
        "numbered with a mark": ("end", [day, on_clock.astype(str) + np.where(again, "X", "")]),
        "hour and interval": ("end", [day, wall.hour + 1, wall.minute * 60 // step.seconds + 1]),
        "true end": ("end", [ends.strftime(full)]),
        "end on the old clock": ("end", [old_clock.strftime("%Y-%m-%d %H:%M")]),
        "midnight on the same date": ("end", [day, old_clock.strftime("%H:%M")]),
        "DST suffix": ("end", [day + " " + ending + np.where(again, " DST", "")]),
        "repeat flag": ("end", [day, ending, np.where(again, "Y", "N")]),
        "summer flag": ("start", [day, clock, np.where(summer, "Y", "N")]),
        "letters": ("start", [day, starts.strftime("%H") + letter + starts.strftime(":%M")]),
        "abbreviation": ("start", [starts.strftime("%m/%d/%Y %H:%M:%S %Z")]),
        "HHMM": ("end", [day, minutes // 60 * 100 + minutes % 60]),
        "parts": ("start", [starts.year, starts.month, starts.day, starts.hour, starts.minute]),
    }


@pytest.mark.parametrize("seed", range(230))
def test_a_series_comes_back_or_is_refused_in_any_layout_across_clock_changes(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    zone, step = pick(*CHANGES), pd.Timedelta(minutes=pick(10, 15, 30, 60, 60))
    change = pd.Timestamp(pick(*CHANGES[zone]))
    bounds = [(change + pd.Timedelta(days=days)).tz_localize(zone) for days in (-pick(0, 1, 2), pick(1, 2, 3))]
    starts = pd.date_range(*bounds, freq=step, inclusive="left")
    mw = rng.uniform(1, 9, len(starts)).round(2)
    every = layouts(starts, step)
    name = list(every)[seed % len(every)]
    stamp, columns = every[name]
    table = pd.DataFrame({f"c{at}": np.asarray(column) for at, column in enumerate(columns)})
    options = {"time": list(table), "stamp": stamp, "timezone": zone, "interval": pick(None, f"{step.seconds}s")}
    options["dates"] = "month_first" if name == "abbreviation" else "day_first"
    table = table.assign(power=mw)[:: 1 if "once" in name else pick(1, 1, -1)]
    path = tmp_path / pick("a.csv", "a.csv", "a.csv.gz", "a.zip", "a.xls")
    if path.suffix == ".xls":
        table.to_html(path, index=False)
    else:
        table.to_csv(path, index=False, sep=pick(",", ";", "\t"))
    try:
        found, _ = read(path, **options)
    except MeltemiError as error:
        refusal = str(error)
    else:
        assert found.index.tolist() == starts.tolist(), name
        assert found["mw"].to_numpy() == approx(mw), name
        return
    # Only a day of 23 or 25 hours on its own leaves open what its numbers mean.
    assert len(set(starts.date)) == 1, (name, refusal)
    assert "Set interval" in refusal or "from 0 or from 1" in refusal, name


@pytest.fixture
def file(tmp_path):
    def write(*lines):
        (tmp_path / "a.csv").write_text("\n".join(lines))
        return tmp_path / "a.csv"

    return write


def hours(day="2023-01-20", count=24):
    return [f"{day} {hour:02}:00,{hour % 5}" for hour in range(count)]


def test_hour_25_among_the_night_hours_is_the_repeated_one(file):
    rows = [f"2023-11-05,{hour},{at % 7}" for at, hour in enumerate([1, 2, 25, *range(3, 25)])]
    found, _ = read(file("day,hour,power", *rows), time=["day", "hour"], stamp="end", timezone="America/Los_Angeles")
    assert (found.index[0].hour, found["mw"].tolist()) == (7, [at % 7 for at in range(25)])


@pytest.mark.parametrize(("count", "rows"), [(1, 24), (2, 3), (4, 5), (6, 7), (12, 12)])
def test_a_whole_hour_shows_how_long_its_intervals_are(file, count, rows):
    lines = [f"2023-01-20,{at // count + 1},{at % count + 1},{at % 7}" for at in range(rows)]
    found, _ = read(file("day,hour,interval,power", *lines), time=["day", "hour", "interval"], stamp="end")
    assert found.index.tolist() == list(pd.date_range("2023-01-20", periods=rows, freq=f"{60 // count}min", tz="UTC"))


def test_a_flag_column_places_the_repeated_hour_in_a_file_of_one_row(file):
    options = {"time": ["day", "hour"], "stamp": "end", "timezone": "America/Chicago", "interval": "1h"}
    found = [read(file("day,hour,power,DSTFlag", f"2023-11-05,02:00,1,{flag}"), **options)[0] for flag in "NY"]
    assert [each.index[0].hour for each in found] == [6, 7]


def test_the_header_names_the_zone(file):
    found, notes = read(file("MTU (CET/CEST),power", *hours("2023-07-20")), time="1")
    assert (str(found.index[0]), notes) == ("2023-07-19 22:00:00+00:00", "")


def test_half_hourly_values_in_quarter_hourly_rows_and_then_quarter_hourly_ones(file):
    times = pd.date_range("2023-01-20", periods=96, freq="15min", tz="UTC")
    found, _ = read(file("time,power", *(f"{t},{'' if at < 48 and at % 2 else 2}" for at, t in enumerate(times))))
    assert (found.index.tolist(), set(found["mw"])) == ([*times[:48:2], *times[48:]], {2})


@pytest.mark.parametrize(
    ("lines", "options", "cause"),
    [
        (["time,power", *hours(), *(f"2023-01-21 {hour}:xx,1" for hour in range(6))], {}, "6 of 30 values"),
        (["time,power", *hours(), *(f"{row}1" for row in hours())], {}, "`turbine` or `where`"),
        (["time,n,power", *(f"2023-10-29,{n},1" for n in range(1, 51))], {"interval": "30min"}, "timezone"),
        (["time,period,power", *(f"2023-01-20,{n},1" for n in range(1, 19))], {}, "interval"),
        (["time,hour,interval,power", "2023-01-20,1,1,1", "2023-01-20,1,2,1"], {}, "how many intervals"),
        (["time,hour,interval,power", "2023-01-20,1,1,1", "2023-01-20,2,1,1"], {}, "how many intervals"),
        (["time,hour,power", *(f"2023-01-20,{n},1" for n in range(1, 9))], {}, "from 0 or from 1"),
        (["time,power", "2023-01-20 00:00 IST,1", "2023-01-20 01:00 IST,1"], {}, "more than one zone"),
        (["time,power", *hours()], {"counter": True, "unit": "MW"}, "holds energy"),
        (["<html><body>Please log in</body></html>"], {}, "no table"),
    ],
)
def test_what_would_be_misread_is_refused_with_its_cause(file, lines, options, cause):
    with pytest.raises(MeltemiError, match=cause):
        read(file(*lines), time=lines[0].split(",")[:-1] or "time", **options)


@pytest.mark.filterwarnings("error")
def test_a_footer_in_a_code_page(tmp_path):
    (tmp_path / "a.csv").write_bytes("\n".join(["time,power", *hours(), "Données révisées"]).encode("cp1252"))
    assert len(read(tmp_path / "a.csv")[0]) == 24


def test_the_tables_of_an_archive_are_read_as_one(tmp_path):
    path = tmp_path / "a.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("README.txt", "Exported data")
        archive.writestr("days/20.csv", "\n".join(["time,power", *hours()]))
        later = ["id,time,power", *(f"a,{row}" for row in hours("2023-01-21"))]
        archive.writestr("days/21.csv.gz", gzip.compress("\n".join(later).encode()))
    assert read(path)[0]["mw"].tolist() == [hour % 5 for hour in range(24)] * 2
    assert len(read(path, sheet="20.csv")[0]) == 24
    path.write_bytes(gzip.compress("\n".join(hours()).encode())[:-20])
    with pytest.raises(MeltemiError, match=r"a\.zip cannot be unpacked"):
        read(path)


@pytest.mark.skipif(not EXPORTS.exists(), reason="needs the sample exports")
def test_proposed_settings_read_each_sample_export():
    for case in json.loads((EXPORTS / "cases.json").read_text(encoding="utf-8")):
        settings = tomllib.loads(propose(EXPORTS / case["file"], EXPORTS)[0])
        mw = read(EXPORTS / settings.pop("path"), **settings)[0]["mw"]
        assert (mw.count(), mw.sum()) == (case["count"], approx(case["sum_mw"])), case["file"]
