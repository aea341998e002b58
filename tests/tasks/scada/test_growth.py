"""A file that has grown is parsed only at its end, to the same readings as all of it gives. The data is synthetic."""

import os
from itertools import count

import numpy as np
import pandas as pd
import pytest

from models.quality.samples import trailing
from tasks.scada import ingest as scada_ingest
from tasks.scada.ingest import ingest_measurements
from tasks.scada.manifest import MeterManifest
from tasks.scada.readings import Readings
from tasks.store import files
from tasks.store.left import is_any_left
from tasks.tabular.delimited import DelimitedFile
from tasks.tabular.growth import Bookmark
from tests.made_up import Scratch

FARM = '[farms.{}]\ncapacity_mw = 10\nscada = {{ path = "a.csv", time = "time", power = "power", unit = "MW", stamp = "end"{} }}\n'  # noqa: E501
# The last hours are those in which the clocks of Europe go back.
ENDS = pd.date_range(end="2023-10-29T04:00Z", periods=3000, freq="30min")
POWER = np.random.default_rng(0).uniform(1, 9, len(ENDS)).round(3)
_times_written = count(1)


def lines_of(layout="%Y-%m-%d %H:%M", zone="UTC", **form):
    table = pd.DataFrame({"time": ENDS.tz_convert(zone).strftime(layout), "power": POWER})
    return table.to_csv(index=False, **form).encode().splitlines(keepends=True)


LINES = lines_of()


class Site:
    def __init__(self, folder, more="", farms="a"):
        folder.mkdir(exist_ok=True)
        self.scratch = Scratch.of(folder, "".join(FARM.format(name, more) for name in farms))

    def ingest(self, lines=None):
        if lines is not None:
            (path := self.scratch.project.folder / "a.csv").write_bytes(b"".join(lines))
            os.utime(path, (seconds := next(_times_written), seconds))
        found = ingest_measurements(self.scratch.project, self.scratch.store, arrived_at=ENDS[-1])
        return " ".join(finding.message for finding in found)

    def readings(self, asset="a"):
        return Readings.of(self.scratch.store, asset).read()


@pytest.fixture
def parsed(monkeypatch):
    """How many rows each pass over a file has parsed."""
    counts, real = [], DelimitedFile.read
    monkeypatch.setattr(
        DelimitedFile, "read", lambda *given: counts.append(len((cells := real(*given)).lines)) or cells
    )
    return counts


@pytest.mark.parametrize(
    ("lines", "more"),
    [
        (LINES, ""),
        ([b"\xef\xbb\xbfS\xc3\xbcd\r\n", *lines_of("%d.%m.%Y %H:%M", sep=";", decimal=",", lineterminator="\r\n")], ""),
        ([line.replace(b",", b', "').replace(b"\n", b'"\n') for line in LINES], ""),
    ],
    ids=["plain", "german", "padded"],
)
def test_a_file_that_grew_by_a_row_is_parsed_at_its_end(tmp_path, parsed, lines, more):
    site = Site(tmp_path, more, farms="ab")
    site.ingest(lines[:-2])
    assert (site.ingest(lines[:-1]), site.ingest(lines)) == ("", "")
    assert len(parsed) == 3 and max(parsed[1:]) < 300
    assert site.readings("b")["power_mw"].tolist() == POWER.tolist()
    assert site.readings("b")["end"].tolist() == ENDS.as_unit("s").asi8.tolist()


def test_the_repeated_hour_is_placed_as_it_comes_row_by_row(tmp_path):
    site, lines = Site(tmp_path, ', timezone = "Europe/Berlin"'), lines_of(zone="Europe/Berlin")
    for stop in range(len(lines) - 9, len(lines) + 1):
        site.ingest(lines[:stop])
    assert site.readings()["power_mw"].tolist() == POWER.tolist()


def test_the_end_of_a_file_keeps_the_order_of_dates_that_its_top_showed(tmp_path, parsed):
    site, lines = Site(tmp_path), lines_of("%m/%d/%Y %H:%M")[:-1000]
    assert lines[-1].startswith(b"10/08/2023")
    assert (site.ingest(lines[:-1]), site.ingest(lines)) == ("", "")
    assert parsed[1] < 300 and site.readings()["end"].iloc[-1] == ENDS[-1001].timestamp()


def with_value(line, value):
    return line.partition(b",")[0] + b"," + value + b"\n"


CHANGES = {
    "an edit in the middle": [
        *LINES[:700],
        with_value(LINES[700], b"0.5".ljust(len(LINES[700]) - 18, b"0")),
        *LINES[701:],
    ],
    "a rotation": [LINES[0], *LINES[-10:]],
    "a window that moves": [LINES[0], *LINES[11:]],
    "an old time at the end": [*LINES, with_value(LINES[700], b"0.5")],
    "a recent time at the end": [*LINES, with_value(LINES[-20], b"0.5")],
    "a row cut off": [*LINES[:-10], b"2023-10-2\n", *LINES[-9:]],
    "a word": [*LINES[:-1], with_value(LINES[-1], b"off")],
    "a stray quote": [*LINES[:-10], b'"', *LINES[-10:]],
    "a longer step": [
        *LINES[:-10],
        *(f"{ENDS[-11] + pd.Timedelta(hours=at):%F %R},1.{at}\n".encode() for at in range(1, 20)),
    ],
}


@pytest.mark.parametrize("change", CHANGES)
def test_any_change_gives_what_parsing_the_whole_file_gives(tmp_path, monkeypatch, change):
    results = []
    for name in ("end", "whole"):
        site = Site(tmp_path / name)
        site.ingest(LINES[:-11]), site.ingest(LINES[:-10])
        told = site.ingest(CHANGES[change]).replace(str(tmp_path / name), "")
        results.append((told, site.readings()))
        monkeypatch.setattr(scada_ingest, "_bookmark", lambda *_, **__: Bookmark())
    assert results[0][0] == results[1][0]
    pd.testing.assert_frame_equal(results[0][1], results[1][1])
    if change == "an edit in the middle":
        assert results[0][1]["power_mw"][699] == 0.5


def test_a_half_written_line_waits_for_its_end(tmp_path):
    site = Site(tmp_path)
    site.ingest(LINES[:-2])
    assert site.ingest([*LINES[:-1], LINES[-1][:-4]]) == ""
    assert site.readings()["power_mw"].tolist() == POWER[:-1].tolist()
    assert site.ingest(LINES) == ""
    assert site.readings()["power_mw"].tolist() == POWER.tolist()


def test_a_last_line_that_is_never_ended_is_read_by_the_next_ingest(tmp_path):
    site = Site(tmp_path)
    site.ingest(LINES[:-1]), site.ingest([*LINES[:-1], LINES[-1].strip()]), site.ingest()
    assert site.readings()["power_mw"].tolist() == POWER.tolist()


def test_a_live_ingest_leaves_the_files_of_the_first_release_for_later(tmp_path, parsed):
    text = '[nwp.grid]\npath = "nwp/*"\n' + FARM.format("a", "").replace("a.csv", "*.csv")
    scratch = Scratch.of(tmp_path, text)
    (tmp_path / "a.csv").write_bytes(b"".join(LINES[:-5]))
    ingest_measurements(scratch.project, scratch.store)
    manifest = MeterManifest.read(scratch.store, "a")
    # It read the file to other numbers.
    manifest.files["a.csv"].reader, manifest.files["a.csv"].digest, manifest.air_from = 0, 1, []
    manifest.write(scratch.store, "a")
    scratch.store.measurements("a").change_note.unlink()
    (tmp_path / "b.csv").write_bytes(b"".join([LINES[0], with_value(LINES[-6], b"0.5"), *LINES[-5:]]))
    ingest_measurements(scratch.project, scratch.store, arrived_at=ENDS[-1], may_leave=True)
    assert parsed[1:] == [6] and is_any_left(scratch.store)
    ingest_measurements(scratch.project, scratch.store)
    assert sorted(parsed[2:]) == [6, len(LINES) - 6] and not is_any_left(scratch.store)
    assert Readings.of(scratch.store, "a").read()["power_mw"].iloc[-6] == 0.5
    assert MeterManifest.read(scratch.store, "a").air_from == ["grid/a"]


def test_the_files_written_and_the_pieces_of_work_grow_no_faster_than_the_fleet(tmp_path, monkeypatch):
    monkeypatch.setattr(scada_ingest, "_PIECES", 2)
    site, written, pieces = Site(tmp_path, farms="abcdefghijklmnopqrst"), [], []
    site.ingest([LINES[0], *LINES[-50:-2]])
    real = files.pq.write_table
    monkeypatch.setattr(files.pq, "write_table", lambda *given, **more: written.append(1) or real(*given, **more))
    (tmp_path / "a.csv").write_bytes(b"".join([LINES[0], *LINES[-50:]]))
    ingest_measurements(
        site.scratch.project, site.scratch.store, parallel_map=lambda work, each: pieces.extend(each) or map(work, each)
    )
    # One pass over the file, and two pieces of ten farms. Each farm writes its readings and its measurements.
    assert ([len(piece) for piece in pieces], len(written)) == ([1, 10, 10], 40)


@pytest.mark.parametrize("statistic", ["max", "min"])
@pytest.mark.parametrize("span_s", [1, 600, 2000, 3600, 10**6])
def test_extremes_on_a_regular_step_are_those_of_pandas(statistic, span_s):
    values, end_s = np.where(POWER[:100] < 4, np.nan, POWER[:100]), 600 * np.arange(100)
    expected = pd.Series(values, end_s.astype("M8[s]")).rolling(f"{span_s}s").agg(statistic)
    np.testing.assert_array_equal(trailing(end_s, values, span_s, statistic), expected)
