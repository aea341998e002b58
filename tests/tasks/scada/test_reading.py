import numpy as np
import pandas as pd
import pytest
from pytest import approx

from data_contracts.errors import MeltemiError
from data_contracts.flags import Flag
from tasks.scada.single_file import read_file, source_of

LAYOUTS = ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S%z", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M %p", "%d-%b-%Y %H:%M"]


def read(path, **options):
    series = read_file(
        path, source_of(path, **{"time": "time", "power": "power", "unit": "MW", "stamp": "start"} | options)
    )
    starts = pd.to_datetime(series.samples.start_s, unit="s", utc=True)
    return pd.DataFrame({"mw": series.samples.power_mw, "flags": series.flags}, starts), " ".join(series.notes)


@pytest.fixture
def text(tmp_path):
    def write(*lines, header="time,power"):
        (tmp_path / "scada.csv").write_text("\n".join([header, *lines]))
        return tmp_path / "scada.csv"

    return write


@pytest.mark.parametrize("seed", range(120))
def test_a_series_reads_back_the_same_however_it_was_written(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    minutes, zone, stamp = pick(10, 15, 30, 60), pick("UTC", "Europe/Berlin", "Asia/Kolkata"), pick("start", "end")
    starts = pd.date_range(pick("2021-03-27", "2021-10-30", "2020-02-28"), periods=300, freq=f"{minutes}min", tz="UTC")
    mw = np.where(rng.random(300) < 0.03, np.nan, rng.uniform(0.1, 9, 300).round(3))
    mw[[0, -1]] = 1.234
    unit, factor = pick(("MW", 1), ("kW", 1000), ("kWh", 1000 * minutes / 60))
    local, layout = (starts + int(stamp == "end") * pd.Timedelta(minutes=minutes)).tz_convert(zone), pick(*LAYOUTS)
    table = pd.DataFrame({"Time": local.strftime(layout), "Station": "Süd", " POWER": (mw * factor).round(4)})
    options = {"unit": unit, "stamp": stamp, "timezone": zone}
    if layout == LAYOUTS[0] and pick(True, False):
        table = table.assign(Time=local.strftime("%H:%M"), Date=local.strftime("%Y-%m-%d"))
        options["time"] = ["date", "time"]
    if "%z" in layout or zone == "UTC":
        table = pd.concat([table, table[:5]]).sample(frac=1, random_state=seed)
    path = tmp_path / f"export.{pick('csv', 'csv', 'csv', 'txt', 'parquet', 'xlsx')}"
    if path.suffix == ".parquet":
        table.to_parquet(path)
    elif path.suffix == ".xlsx":
        table.to_excel(path, index=False, startrow=pick(0, 2))
    else:
        separator, end = pick(",", ";", "\t", "|"), pick("\n", "\r\n", "\r")
        form = {"decimal": pick(".", "." if separator == "," else ","), "na_rep": pick("", "NaN", "-9999", "N/A")}
        content = pick("", f"Wind farm export{end}{end}", f"# made on Monday{end}")
        content += table.to_csv(sep=separator, lineterminator=end, index=False, **form) + pick("", end * 2)
        path.write_bytes(content.encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252")))
    found, _ = read(path, **options)
    assert found.index.tolist() == starts.tolist()
    assert found["mw"].to_numpy() == approx(mw, abs=1e-6, nan_ok=True)


def test_midnight_as_24_and_stamps_off_the_grid(text):
    found, _ = read(text("2021-01-01 22:00:01,1", "2021-01-01 22:59:59,2", "2021-01-01 24:00,3"), stamp="end")
    assert (found.index.hour.tolist(), found["mw"].tolist()) == ([21, 22, 23], [1, 2, 3])


def test_identical_repeats_merge_and_of_conflicting_ones_the_last_wins(text):
    found, _ = read(text(*(f"2021-01-01 0{hour}:00,{mw}" for hour, mw in [(0, 1), (0, 1), (1, 2), (1, 5), (2, 3)])))
    assert found.to_numpy().tolist() == [[1, 0], [5, Flag.DUPLICATE], [3, 0]]


def test_a_step_that_changes_partway(text):
    starts = [
        *pd.date_range("2021-01-01", periods=20, freq="h"),
        *pd.date_range("2021-01-01 20:00", periods=20, freq="10min"),
    ]
    found, _ = read(text(*(f"{start},{count}" for count, start in enumerate(starts))))
    assert found["mw"].tolist() == list(range(40))


def test_times_that_do_not_exist_or_are_ambiguous_give_a_warning(text):
    found, notes = read(text(*(f"2021-03-28 0{hour}:00,{hour}" for hour in range(5))), timezone="Europe/Paris")
    assert (found["mw"].tolist(), "exist" in notes) == ([0, 1, 3, 4], True)
    found, notes = read(text(*(f"2021-10-31 0{hour}:00,{hour}" for hour in range(5))), timezone="Europe/Paris")
    assert (found["mw"].fillna(-1).tolist(), "first" in notes) == ([0, 1, 2, -1, 3, 4], True)


def test_a_missing_turbine_is_not_counted_as_zero(text):
    rows = [f"2021-01-01 0{hour}:00,2,T{turbine}" for hour in range(4) for turbine in range(4)]
    found, _ = read(text(*rows[:5], *rows[6:9], *rows[12:], header="time,power,name"), turbine="name")
    assert found["mw"].to_numpy() == approx([8, 8, np.nan, 8], nan_ok=True)


def test_negative_numbers_in_brackets_or_with_the_sign_last(text):
    found, _ = read(text("2021-01-01 00:00,(0.5)", "2021-01-01 01:00,0.25-", "2021-01-01 02:00,3"))
    assert found["mw"].tolist() == [-0.5, -0.25, 3]


def test_text_among_numbers_is_flagged_and_the_rest_is_kept(text):
    found, notes = read(text("2021-01-01 00:00,1", "2021-01-01 01:00,Bad Input", "2021-01-01 02:00,3"))
    assert (found["flags"].tolist(), "line 3" in notes) == ([0, Flag.UNREADABLE, 0], True)


@pytest.mark.parametrize(
    ("lines", "options", "cause"),
    [
        (["01/02/2021 00:00,1", "01/02/2021 01:00,1"], {}, "day_first"),
        (["2021-01-01 00:00,1", "2021-01-01 01:00,1"], {"power": "powre"}, "Did you mean 'power'"),
        (["1950-01-01 00:00,1", "1950-01-01 01:00,1", "2150-01-01 00:00,1"], {}, "years"),
        (["2021-01-01 00:00," + "1" * 20_000_000], {}, "line"),
    ],
    ids=["ambiguous dates", "wrong column", "centuries", "endless line"],
)
def test_refusals_name_their_cause(text, lines, options, cause):
    with pytest.raises(MeltemiError, match=cause):
        read(text(*lines), **options)


def test_a_stamp_in_the_year_9999_builds_no_grid(text):
    found, notes = read(text(*(f"2021-01-01 {hour:02}:00,1" for hour in range(24)), "9999-12-31 00:00,1"))
    assert (len(found), "9999" in notes) == (24, True)
