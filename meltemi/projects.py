"""Setting up a project, and looking at its inputs and health. Nothing here writes to the store or needs Prefect."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

from data_contracts.findings import Finding
from tasks.store.project_file import load_project

if TYPE_CHECKING:
    from tasks.monitoring.health import Health


def init(
    folder: Path | str = ".",
    *,
    lat: float | None = None,
    lon: float | None = None,
    capacity_mw: float | None = None,
    scada: Path | str | None = None,
    timezone: str | None = None,
    hub_height_m: float | None = None,
    turbine: str | None = None,
    name: str = "my_farm",
    base_url: str | None = None,
    solar: bool = False,
) -> Path:
    """Write a commented project file in `folder`, and return its path. An existing one is never replaced.

    With a position, the project works as it is, on weather from Open-Meteo, whose free tier is for non-commercial use
    only. With a `scada` file, the settings of the measurements are proposed from it; `timezone` is that of its times.
    With `solar` it is a solar plant. Warnings go to the logger `meltemi`.

    >>> import meltemi
    >>> file = meltemi.init("my_farms", lat=41.3, lon=-8.0, capacity_mw=21.6)
    >>> file.name, 'feed = "open-meteo"' in file.read_text()
    ('meltemi.toml', True)
    """
    from tasks.outputs.first_farm import FirstFarm
    from tasks.outputs.template import write_template

    export = Path(scada).expanduser() if scada else None
    farm = FirstFarm(name, lat, lon, capacity_mw, hub_height_m, turbine, export, timezone, base_url, solar)
    new = write_template(Path(folder).expanduser().absolute(), farm)
    for warning in new.warnings:
        logging.getLogger("meltemi").warning("%s", warning)
    return new.file


def check(*, project: Path | str = ".", store: Path | str | None = None) -> list[Finding]:
    """Return what the inputs hold and lack. A finding of level `fault` must be mended; a bad project file raises.

    >>> import meltemi
    >>> _ = meltemi.init("my_farms")  # It names files that are not there yet.
    >>> sorted({finding.subject for finding in meltemi.check(project="my_farms") if finding.level == "fault"})
    ['farms.my_farm.scada', 'nwp.weather']
    """
    from tasks.monitoring.checking import check_project

    return check_project(load_project(project), store)


def status(*, project: Path | str = ".", store: Path | str | None = None) -> "Health":
    """Return how fresh the forecasts and inputs are, and which alarms are raised.

    >>> import meltemi
    >>> health = meltemi.status(project="island")  # Its last issue is of April 2025.
    >>> health.state, health.alarms[0].kind
    ('critical', 'forecast_overdue')
    """
    from tasks.monitoring.health import health
    from tasks.store import Store

    settings = load_project(project)
    return health(settings, Store.open(settings, store))
