"""Removing stored history on request. Nothing else does."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from data_contracts.errors import MeltemiError
from data_contracts.project.section import suggestion
from data_contracts.tables import VENDOR_SOURCE
from models.quality.samples import NEVER
from tasks.nwp.manifest import WeatherManifest, manifest_folder
from tasks.scada.edits import EarlierReadings
from tasks.scada.manifest import MeterManifest
from tasks.scada.readings import Readings
from tasks.store import Store
from tasks.store.earlier import earlier_folder, stored_names
from tasks.store.files import remove_tree
from tasks.store.series import Series


@dataclass(frozen=True)
class Forgotten:
    """What `forget` removed, or would remove. `first` and `last` are None if `count` is 0."""

    what: str  # Such as "readings of 'ridge'".
    count: int
    first: datetime | None
    last: datetime | None


@dataclass(frozen=True)
class Period:
    """Seconds since 1970. It holds the readings that end after its start and by its end, and runs from its start on."""

    start_s: int = -NEVER
    end_s: int = NEVER

    @property
    def is_all(self) -> bool:
        return self == Period()

    def runs_of(self, series: Series) -> set[int]:
        return {run for run in series.times() if self.start_s <= run < self.end_s}


def forget_readings(store: Store, asset: str, period: Period, remove: bool) -> Forgotten:
    """Remove an asset's readings with their revisions and copies, and the measurements made from them."""
    _refuse_unknown("readings", asset, stored_names(store, "readings"))
    readings, series = Readings.of(store, asset), store.measurements(asset)
    rows = readings.read(period.start_s, period.end_s)
    rows = rows[(rows["end"] > period.start_s) & (rows["end"] <= period.end_s)]
    if remove:
        manifest = MeterManifest() if period.is_all else MeterManifest.read(store, asset)
        manifest.outdate(-NEVER)
        manifest.verdict_due = True
        manifest.write(store, asset)
        series.drop({end for end in series.times() if period.start_s < end <= period.end_s})
        for copy in EarlierReadings.every(store, asset):
            if period.is_all:
                copy.remove()
            else:
                copy.readings.drop(period.start_s, period.end_s)
        readings.drop(period.start_s, period.end_s)
    times = [int(rows["start"].min()), int(rows["end"].max())] if len(rows) else []
    return _forgotten(f"readings of {asset!r}", len(rows), times)


def forget_weather(store: Store, source: str, period: Period, remove: bool) -> Forgotten:
    _refuse_unknown("weather", source, stored_names(store, "weather") - {VENDOR_SOURCE})
    every = [store.weather(source, site) for site in store.sites(source)]
    runs = set[int]().union(*map(period.runs_of, every))
    if remove:
        _forget_runs(every, earlier_folder(store, "nwp", source), manifest_folder(store, source), period)
        if not period.is_all:
            manifest = WeatherManifest.load(store, source)
            for name in ("runs", "lacking", "arrivals"):
                setattr(manifest, name, {run: each for run, each in getattr(manifest, name).items() if run not in runs})
            manifest.newest_run = max((run for series in every for run in series.times()), default=None)
            manifest.save(store, source)
    return _forgotten(f"runs of {source!r}", len(runs), sorted(runs))


def forget_vendor(store: Store, farm: str, period: Period, remove: bool) -> Forgotten:
    _refuse_unknown("vendor's forecasts", farm, set(store.sites(VENDOR_SOURCE)))
    series = store.weather(VENDOR_SOURCE, farm)
    runs = period.runs_of(series)
    if remove:
        records = store.folder("intake", "vendor", farm)
        _forget_runs([series], earlier_folder(store, "vendor", farm), records, period)
    return _forgotten(f"vendor's forecasts of {farm!r}", len(runs), sorted(runs))


def _forget_runs(every: list[Series], copies: Path, records: Path, period: Period) -> None:
    if period.is_all:
        remove_tree(copies, ignore_errors=True)
        remove_tree(records, ignore_errors=True)
    for folder in {path.parent for path in copies.glob("*/runs/**/*.parquet")}:
        copy = replace(every[0], folder=folder, change_note=copies / "since.json")
        copy.drop(period.runs_of(copy))
    for series in every:
        series.drop(period.runs_of(series))
        if not series.files():
            remove_tree(series.folder, ignore_errors=True)


def _refuse_unknown(what: str, name: str, known: set[str]) -> None:
    if name not in known:
        hint = f" {suggestion(name, known)}" if known else " Check --project and --store."
        raise MeltemiError(f"The store holds no {what} of {name!r}.{hint}")


def _forgotten(what: str, count: int, times: list[int]) -> Forgotten:
    if not times:
        return Forgotten(what, 0, None, None)
    return Forgotten(what, count, datetime.fromtimestamp(times[0], UTC), datetime.fromtimestamp(times[-1], UTC))
