"""The public data sets, from the folder that a benchmark is given. Times are UTC ends of intervals."""

import sys
from pathlib import Path

import pandas as pd

# The contests give power as a share of capacity. Here each farm has this many MW.
CAPACITY_MW = 100


def data_folder() -> Path:
    if len(sys.argv) < 2 or not Path(sys.argv[1]).is_dir():
        sys.exit("Give the folder of the public data sets, as docs/benchmarks.md describes it.")
    return Path(sys.argv[1]).absolute()


def at(text: str) -> pd.Timestamp:
    return pd.Timestamp(text, tz="UTC")


def gefcom2012_power(folder: Path, file: str = "train") -> pd.DataFrame:
    rows = pd.read_csv(folder / "gefcom2012" / f"{file}.csv", dtype={"date": str}, index_col="date")
    rows.index = pd.to_datetime(rows.index, format="%Y%m%d%H", utc=True)
    return CAPACITY_MW * rows[[f"wp{number}" for number in range(1, 8)]]


def gefcom2012_weather(folder: Path) -> pd.DataFrame:
    files = {f"wp{number}": folder / "gefcom2012" / f"windforecasts_wf{number}.csv" for number in range(1, 8)}
    rows = pd.concat({site: pd.read_csv(file, dtype={"date": str}) for site, file in files.items()}, names=["site"])
    rows["run_time"] = pd.to_datetime(rows["date"], format="%Y%m%d%H", utc=True)
    rows = rows.reset_index().rename(columns={"hors": "lead_hours", "u": "u10", "v": "v10"}).dropna()
    return rows[["site", "run_time", "lead_hours", "u10", "v10"]]


def gefcom2014(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Weather and power. The files give no run times; each day's 24 hours are taken as one midnight run."""
    files = [*(folder / "gefcom2014").glob("Task*15_*"), folder / "gefcom2014" / "solution15_W.csv"]
    rows = pd.concat(map(pd.read_csv, files)).groupby(["ZONEID", "TIMESTAMP"], as_index=False).first()
    rows = rows.rename(columns=str.lower).assign(site="zone" + rows["ZONEID"].astype(str))
    rows["valid_time"] = pd.to_datetime(rows["timestamp"], format="%Y%m%d %H:%M", utc=True)
    rows["run_time"] = rows["valid_time"].dt.ceil("D") - pd.Timedelta(days=1)
    power = CAPACITY_MW * rows.pivot(index="valid_time", columns="site", values="targetvar")
    return rows[["site", "run_time", "valid_time", "u10", "v10", "u100", "v100"]], power


def gefcom2014_solar(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Weather under ECMWF's names, and the power of three plants."""
    rows = pd.read_parquet(folder / "gefcom2014_solar" / "sites.parquet")
    return rows.drop(columns="power"), CAPACITY_MW * rows.pivot(index="valid_time", columns="site", values="power")


def cnr(folder: Path) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    """Return the table of each of four weather models, and the power of a farm of 10.5 MW, scaled."""
    weather = {}
    for name, rows in pd.read_parquet(folder / "cnr" / "nwp.parquet").groupby("source"):
        winds = {part: part + ("10" if name == "nwp4" else "100") for part in "uv"}
        weather[str(name)] = rows.drop(columns="source").assign(site="farm").rename(columns=winds)
    power = pd.read_parquet(folder / "cnr" / "scada.parquet").set_index("time")["power"]
    return weather, (CAPACITY_MW / 10.5 * power).to_frame("farm")


def eirgrid(folder: Path, what: str) -> pd.Series:
    """Hourly "demand" or "wind" of all Ireland."""
    rows = pd.concat(pd.read_csv(file, header=None) for file in sorted((folder / "eirgrid").glob(f"*{what}*")))
    return _hourly_means(pd.to_datetime(rows[0], format="%d-%b-%Y %H:%M:%S"), rows[3], "Europe/Dublin")


def el_hierro(folder: Path) -> pd.Series:
    rows = pd.concat(map(pd.read_csv, sorted((folder / "el_hierro").glob("*.csv"))))
    return _hourly_means(pd.to_datetime(rows["datetime"]), rows["demand"], "Atlantic/Canary")


def baram(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Weather, and the two groups of turbines that have nacelle wind: `group1`, `group1_wind` and so on."""
    weather, rows = (pd.read_parquet(folder / "baram" / f"{name}.parquet") for name in ("nwp", "scada"))
    rows, groups = rows.set_index("time"), ["group1", "group2"]
    measured = (CAPACITY_MW / 21.6 * rows[groups]).assign(group1_wind=rows["wind1"], group2_wind=rows["wind2"])
    return pd.concat(weather.assign(site=group) for group in groups), measured


def la_haute_borne(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """ERA5 as one midnight run a day, and the means of the four turbines: `farm` and `farm_wind`."""
    era5, rows = (pd.read_parquet(folder / "la_haute_borne" / f"{name}.parquet") for name in ("era5", "turbines"))
    means = rows.groupby(pd.to_datetime(rows["Date_time"], utc=True).dt.floor("h"))[["P_avg", "Ws_avg"]].mean()
    measured = pd.DataFrame({"farm": CAPACITY_MW / 2050 * means["P_avg"], "farm_wind": means["Ws_avg"]})
    valid = pd.to_datetime(era5["datetime"], utc=True)
    clocks = {"site": "farm", "run_time": valid.dt.ceil("D") - pd.Timedelta(days=1), "valid_time": valid}
    return pd.DataFrame(clocks | {"u100": era5["u_100"], "v100": era5["v_100"]}), measured.shift(freq="h")


def france(folder: Path) -> tuple[pd.DataFrame, pd.Series]:
    """Weather and demand. Ten cities' mean temperature, which is close to observed, is cut into two runs a day."""
    files = sorted((folder / "france").glob("entsoe*"))
    rows = pd.concat(pd.read_csv(file, header=0, names=["span", "operator", "demand"], na_values="-") for file in files)
    demand = rows["demand"].set_axis(pd.to_datetime(rows["span"].str[-16:], format="%d.%m.%Y %H:%M", utc=True))
    celsius = pd.read_parquet(folder / "france" / "temperature.parquet").set_index("time").mean(axis=1)
    runs = pd.date_range(at("2021-04-01"), at("2023-12-31"), freq="12h")
    weather = pd.MultiIndex.from_product([runs, range(1, 49)], names=["run_time", "lead_hours"]).to_frame(index=False)
    valid = weather["run_time"] + pd.to_timedelta(weather["lead_hours"], unit="h")
    return weather.assign(site="france", u10=1.0, v10=1.0, temperature=valid.map(celsius) + 273.15).dropna(), demand


def turkish_wind_speed(folder: Path) -> pd.Series:
    rows = pd.read_csv(folder / "scada" / "turkey_T1.csv", encoding="utf-8-sig")
    return _hourly_means(pd.to_datetime(rows["Date/Time"], format="%d %m %Y %H:%M"), rows["Wind Speed (m/s)"], "UTC")


def _hourly_means(starts: pd.Series, values: pd.Series, zone: str) -> pd.Series:
    utc = starts.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").dt.tz_convert("UTC")
    series = pd.to_numeric(values, errors="coerce").groupby(utc.array).last()
    return series.groupby(series.index.floor("h") + pd.Timedelta(hours=1)).mean().asfreq("h")
