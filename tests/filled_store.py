"""A project whose store is filled by hand, for tests of whatever reads one."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from data_contracts.tables import quantile_column
from tasks.store import Store
from tasks.store.project_file import load_project

START = datetime(2025, 1, 29, tzinfo=UTC)
HOUR = timedelta(hours=1)
LEADS = 6
LEVELS = (0.1, 0.5, 0.9)
WIND_ISSUES = pd.date_range(START + 120 * HOUR, periods=4, freq="6h")
# Each model is off by a constant, so its bias, MAE and RMSE are known.
OFFSETS_MW = {"combined": 1.0, "wppt": -1.5, "persistence": 4.0, "climatology": 2.5, "new_reference": 2.0}

PROJECT = """
synthetic = {synthetic}
[forecast]
horizon = "6h"
quantiles = [0.1, 0.5, 0.9]
[farms.ridge]
capacity_mw = 20
scada = {{ path = "scada/*.csv", time = "time", power = "ridge", unit = "MW", stamp = "end" }}
[farms."Cabo São"]
capacity_mw = 30
scada = {{ path = "scada/*.csv", time = "time", power = "cabo", unit = "MW", stamp = "end" }}
[regions.north]
farms = ["ridge", "Cabo São"]
[loads.town]
scada = {{ path = "load.csv", time = "time", power = "demand", unit = "MW", stamp = "end" }}
"""


def power_mw(asset, ends):
    hours = np.asarray((ends - START) / HOUR)
    if asset == "north":
        return power_mw("ridge", ends) + power_mw("Cabo São", ends)
    return np.full(len(hours), 50.0) if asset == "town" else 8 + 4 * np.sin(hours / len(asset))


def forecast_rows(asset, issues, kind="farm", offsets=OFFSETS_MW, levels=LEVELS, **columns):
    rows = pd.MultiIndex.from_product(
        [offsets, issues, np.arange(1.0, LEADS + 1)], names=["model", "issue_time", "lead_hours"]
    ).to_frame(index=False)
    ends = rows["issue_time"] + pd.to_timedelta(rows["lead_hours"], unit="h")
    mean = power_mw(asset, ends) + rows["model"].map(offsets)
    return rows.assign(
        asset=asset,
        kind=kind,
        valid_start=ends - HOUR,
        valid_end=ends,
        mean=mean,
        **{quantile_column(level): mean + 5 * (level - 0.5) for level in levels},
        status="full",
        notes="",
        scada_age_hours=0.0,
        published_at=rows["issue_time"] + timedelta(seconds=20),
        nwp_run=rows["issue_time"] - 6 * HOUR,
        risk_index=0.4,
        settings="a1b2",
    ).assign(**columns)


def measured_rows(asset, ends, **columns):
    rows = pd.DataFrame({"end": ends, "power_mw": power_mw(asset, ends), "flags": 0, "known_at": ends})
    never = pd.Series(pd.NaT, index=rows.index, dtype="datetime64[us, UTC]")
    return rows.assign(flagged_at=never, invalid_at=never).assign(**columns)


def fill(folder, days=6, synthetic=False):
    """Two farms, their meterless region and a load, with four issues a day across the end of a month."""
    (folder / "meltemi.toml").write_text(PROJECT.format(synthetic=str(synthetic).lower()), encoding="utf-8")
    project = load_project(folder)
    store = Store.open(project)
    with store.writing():
        for name, asset in project.assets.items():
            store.forecasts(name).publish(
                forecast_rows(name, pd.date_range(START, periods=4 * days, freq="6h"), asset.kind)
            )
            if asset.scada:
                store.measurements(name).write(
                    measured_rows(name, pd.date_range(START + HOUR, periods=24 * days, freq="h"))
                )
    return project, store


def fill_with_wind(folder):
    """The same, where `ridge` measures 30 m/s, more than any of its powers. Its last four issues have a wind."""
    _, store = fill(folder)
    text = PROJECT.format(synthetic="false").replace('power = "ridge"', 'power = "ridge", wind_speed = "speed"')
    (folder / "meltemi.toml").write_text(text, encoding="utf-8")
    rows = forecast_rows("ridge", WIND_ISSUES)
    winds = {"nwp_wind_ms": 27, "wind_ms": 29.5, "wind_q10": 28.5, "wind_q50": 29.5, "wind_q90": 31.5}
    rows = rows.assign(**{name: np.where(rows["model"] == "combined", ms, np.nan) for name, ms in winds.items()})
    with store.writing():
        store.forecasts("ridge").publish(rows)
        ends = pd.date_range(START + HOUR, periods=24 * 6, freq="h")
        store.measurements("ridge").write(measured_rows("ridge", ends, wind_speed_ms=30.0))
    return load_project(folder), store
