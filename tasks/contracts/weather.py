"""Holding a source's latest runs to its contract."""

from datetime import UTC, datetime, timedelta

import pandas as pd

from data_contracts.project.nwp import NwpSource
from data_contracts.suites.measurements import NONE
from data_contracts.suites.weather import weather_suite
from tasks.contracts.runner import Batch
from tasks.contracts.verdicts import Quarantined
from tasks.nwp.manifest import WeatherManifest
from tasks.store import Store

_WINDOW = timedelta(days=7)
_MOST_FILES_LISTED, _MOST_SITES_READ = 20, 3


def weather_batch(store: Store, source: str, settings: NwpSource) -> Batch:
    manifest, about = WeatherManifest.load(store, source), (f"nwp.{source}", source, weather_suite(settings))
    files = sorted(manifest.files.items(), key=lambda file: int(file[1].version.split()[1]))
    bad = [Quarantined(name, f"{name}: {record.fault}") for name, record in files if record.fault]
    quarantine = tuple(bad[-_MOST_FILES_LISTED:]), bool(bad) and files[-1][1].fault is not None
    if manifest.newest_run is None and not manifest.lacking:
        return Batch(*about, pd.DataFrame(), None, *quarantine)
    as_of = datetime.fromtimestamp(max([manifest.newest_run or 0, *manifest.lacking]), UTC)
    fastest: dict[datetime, float] = {}
    for site in store.sites(source)[:_MOST_SITES_READ]:
        rows = store.weather(source, site).read(as_of - _WINDOW)
        for run, speed in rows.filter(regex=r"^speed_").max(axis=1).groupby(rows["run_time"]).max().items():
            fastest[run] = max(speed, fastest.get(run, speed))
    lacks = {datetime.fromtimestamp(run, UTC): lack for run, lack in manifest.lacking.items()}
    runs = sorted(run for run in {*fastest, *lacks} if run >= as_of - _WINDOW)
    table = {
        "run_time": runs,
        "lack": [lacks.get(run, NONE) for run in runs],
        "fastest_ms": [float(fastest.get(run, "nan")) for run in runs],
    }
    return Batch(*about, pd.DataFrame(table), as_of, *quarantine)
