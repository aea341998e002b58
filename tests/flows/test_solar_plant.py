"""A solar plant from users' files to its report, through the command."""

import pandas as pd

from tests.made_up import METER, day
from tests.sunshine import Sunshine


def test_a_plant_is_forecast_from_a_table_that_has_no_wind(command, tmp_path):
    sunshine = Sunshine(day(120), 12)
    runs, power = sunshine.runs(0.05, step_h=3), sunshine.power_mw()
    runs["ssrd"] = 3 * 3600 * runs.groupby("run_time")["ghi_w_m2"].cumsum()
    runs.assign(site="field")[["site", "run_time", "valid_time", "ssrd"]].to_csv(tmp_path / "nwp.csv", index=False)
    power.to_frame("power").to_csv(tmp_path / "none.csv", index_label="time")
    (tmp_path / "meltemi.toml").write_text(
        f'[forecast]\nevery = "24h"\nhorizon = "24h"\n[nwp.ecmwf]\npath = "nwp.csv"\n'
        f"[solar.field]\ncapacity_mw = 10\nscada = {METER}"
    )
    command("backfill --start 2021-05-09T00:00Z --end 2021-05-11T00:00Z --workers 1")
    command("export --out forecasts.csv")
    rows = pd.read_csv(tmp_path / "forecasts.csv", parse_dates=["valid_end"], index_col="valid_end")
    assert (set(rows["kind"]), len(rows)) == ({"solar"}, 3 * 24)
    assert (rows["mean"] - power[rows.index]).abs().mean() < 0.3
    command("report --out report.html")
    page = (tmp_path / "report.html").read_text()
    assert [text for text in ("Solar plant", "facing south", "clear-sky persistence") if text not in page] == []
