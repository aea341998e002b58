"""The island's project file, and the writing of its folder."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.project import FILE_NAME
from data_contracts.project.forecast import floor_time
from data_contracts.times import format_time
from tasks.demo.measurements import COUNTRY, TIMEZONE, IslandFarm, island_farms, load_table, scada_table
from tasks.demo.sunshine import IslandPlant, forecast_radiation, solar_table
from tasks.demo.weather import Atmosphere, write_grib
from tasks.store.files import atomic

REGION, LOAD = "island_wind", "island_load"
PLANT = IslandPlant()
RUNS_EVERY = timedelta(hours=6)
NWP_DELAY_HOURS = 5
NWP_STEP_HOURS = 3

# The first line of the project file tells whose folder it is.
_MARK = "# A synthetic island, made by `meltemi demo`."
LIVE_MARK = "# A synthetic island, fed by `meltemi demo --live`."

_PROJECT = """\
{mark} Its weather and measurements are made up.
synthetic = true

[forecast]
every = "6h"
horizon = "{horizon}h"
step = "1h"
{models}
[nwp.synthetic]
path = "nwp/*.grib2"
delay = "{delay}h"
{assets}"""

_REGION = """
[regions.{region}]
farms = {names}
"""

_SOLAR = f"""
[solar.{PLANT.name}]
capacity_mw = {PLANT.capacity_mw}
latitude = {PLANT.latitude}
longitude = {PLANT.longitude}

[solar.{PLANT.name}.scada]
path = "scada/{PLANT.name}*.csv"
time = "time"
power = "power_kw"
unit = "kW"
stamp = "end"
"""

_LOAD = f"""
[loads.{LOAD}]
timezone = "{TIMEZONE}"
holidays = "{COUNTRY}"

[loads.{LOAD}.scada]
path = "scada/demand*.csv"
time = "time"
power = "demand_mw"
unit = "MW"
stamp = "end"

[systems.island_net_load]
load = "{LOAD}"
wind = "{REGION}"
"""

_MARKET = f"""
[markets.day_ahead]
timezone = "{TIMEZONE}"
gate_closure = "12:00"
surplus_cost = 10
shortfall_cost = 25
"""

_FARM = """
[farms.{farm.name}]
capacity_mw = {farm.capacity_mw}
latitude = {farm.latitude}
longitude = {farm.longitude}
hub_height_m = {farm.hub_height_m}

[farms.{farm.name}.scada]
path = "scada/{farm.name}*.csv"
time = "time"
power = "power_kw"
unit = "kW"
stamp = "end"
"""


@dataclass(frozen=True)
class Island:
    """The weather is a function of the time and the seed, so a short island is the start of a long one."""

    days: int = 120
    farms: int = 3
    horizon_hours: int = 48
    start: datetime = datetime(2025, 3, 1, tzinfo=UTC)
    models: tuple[str, ...] = ()
    faults: bool = True
    seed: int = 7
    load: bool = False
    solar: bool = False

    @property
    def end(self) -> datetime:
        """Return the end of the last measurement."""
        return self.start + timedelta(days=self.days)

    @property
    def sites(self) -> list[IslandFarm]:
        return island_farms(self.farms)

    def run_times(self) -> list[datetime]:
        """Return the weather runs that issues from `start` to `end` use."""
        first = floor_time(self.start, RUNS_EVERY) - RUNS_EVERY
        return [first + count * RUNS_EVERY for count in range((self.end - first) // RUNS_EVERY)]

    def write(self, folder: Path, keep: bool = False) -> Path:
        """Write the project file and all inputs into `folder`, and return it. With `keep`, only what it lacks."""

        def wanted(path: Path) -> bool:
            return not (keep and path.exists())

        # First, so that a folder left half written is still known as the demo's.
        if wanted(folder / FILE_NAME):
            with atomic(folder / FILE_NAME) as scratch:
                scratch.write_text(self.project_file(), encoding="utf-8")
        for run_time in self.run_times():
            if wanted(run_path(folder, run_time)):
                self.write_run(folder, run_time)
        for name, table in self.meters().items():
            if wanted(path := folder / "scada" / f"{name}.csv"):
                with atomic(path) as scratch:
                    table(self.start, self.end, self.faults).to_csv(scratch, index=False)
        return folder

    def meters(self) -> dict[str, Callable[..., pd.DataFrame]]:
        """Return, by the name of its files, what makes each meter's table of a period."""
        atmosphere = Atmosphere(self.seed)
        tables = {farm.name: partial(scada_table, atmosphere, farm) for farm in self.sites}
        if self.solar:
            tables[PLANT.name] = partial(solar_table, atmosphere, PLANT)
        return {**tables, **({"demand": partial(load_table, atmosphere)} if self.load else {})}

    def write_run(self, folder: Path, run_time: datetime) -> Path:
        """Write the weather run of any time into the project in `folder`."""
        # A run is six hours old when an issue first uses it.
        leads = range(0, self.horizon_hours + 6 + NWP_STEP_HOURS, NWP_STEP_HOURS)
        path, atmosphere = run_path(folder, run_time), Atmosphere(self.seed)
        radiation = forecast_radiation(atmosphere, run_time, leads) if self.solar else None
        with atomic(path) as scratch:
            write_grib(scratch, run_time, leads, atmosphere.forecast(run_time, leads), radiation)
        return path

    def project_file(self) -> str:
        return _PROJECT.format(
            mark=_MARK,
            horizon=self.horizon_hours,
            models=f"models = {_toml_list(self.models)}\n" if self.models else "",
            delay=NWP_DELAY_HOURS,
            assets=self.asset_tables() + _MARKET * self.load,
        )

    def asset_tables(self) -> str:
        """Return the part of the project file that describes the plants, the farms' region and the town."""
        farms = (_FARM.format(farm=farm) + 'wind_speed = "wind_ms"\n' * farm.has_anemometer for farm in self.sites)
        region = _REGION.format(region=REGION, names=_toml_list(tuple(farm.name for farm in self.sites)))
        town = _LOAD + f'solar = "{PLANT.name}"\n' * self.solar
        return "".join(farms) + region + _SOLAR * self.solar + town * self.load


def check_folder(folder: Path, live: bool = False) -> None:
    """Refuse a folder with anything but an earlier demo in it: made-up files must never mix with real ones."""
    if folder.exists() and not folder.is_dir():
        raise MeltemiError(f"{folder} is a file. Give the demo a new or empty folder.")
    file = folder / FILE_NAME
    text = file.read_bytes() if file.is_file() else b""
    ours, other = (LIVE_MARK, _MARK) if live else (_MARK, LIVE_MARK)
    if text.startswith(other.encode()):
        command = "meltemi demo" if live else "meltemi demo --live"
        raise MeltemiError(f"{folder} holds the island of `{command}`. Give this demo a new or empty folder.")
    if not text.startswith(ours.encode()) and any(path.name[0] != "." for path in folder.glob("*")):
        raise MeltemiError(f"{folder} holds files that are not the demo's. Give the demo a new or empty folder.")


def run_path(folder: Path, run_time: datetime) -> Path:
    return folder / "nwp" / f"run_{format_time(run_time).replace(':', '')}.grib2"


def _toml_list(names: tuple[str, ...]) -> str:
    return "[" + ", ".join(f'"{name}"' for name in names) + "]"
