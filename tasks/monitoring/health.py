"""How fresh the forecasts and their inputs are, and which alarms stand. Reads a few small files an asset."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from statistics import median_low
from typing import Any, Literal

import pyarrow.compute as pc

from data_contracts.project import Project
from data_contracts.project.forecast import floor_time
from data_contracts.tables import PUBLISHED_MODEL, STATUSES
from data_contracts.times import format_time
from tasks.monitoring.alarms import Alarm
from tasks.monitoring.run_state import LastRun, RunState, read_run_state
from tasks.runtime.pause import read_pause
from tasks.runtime.schedule import PUBLISHING_TIME
from tasks.store import Store
from tasks.store.files import DamagedFileError, read_table

_RUNS_FOR_CYCLE = 12
_CYCLE_OF_A_LONE_RUN = timedelta(hours=24)


@dataclass(frozen=True)
class AssetHealth:
    name: str
    kind: str
    latest_issue: datetime | None
    status: str | None  # The worst among the latest issue's rows.
    notes: str
    overdue: bool


@dataclass(frozen=True)
class InputHealth:
    kind: Literal["nwp", "scada"]
    name: str  # The source, or the asset.
    latest: datetime | None  # The newest run's time, or the end of the last measurement.
    age_hours: float | None
    stale_after_hours: float  # The age at which it is stale, with its `delay`.
    stale: bool


@dataclass(frozen=True)
class Health:
    checked_at: datetime
    # `warning`: forecasts go out, but an alarm stands. `critical`: someone is not getting a forecast.
    state: Literal["ok", "warning", "critical"]
    assets: tuple[AssetHealth, ...]
    inputs: tuple[InputHealth, ...]
    alarms: tuple[Alarm, ...]
    last_run: LastRun | None


def health(project: Project, store: Store, now: datetime | None = None, state: RunState | None = None) -> Health:
    now = now or datetime.now(UTC)
    state = state or read_run_state(store)
    assets: list[AssetHealth] = []
    inputs: list[InputHealth] = []
    alarms = list(state.alarms)
    # Between two runs nothing is taken in, so an input is judged as the last run found it.
    until_next_run = project.forecast.every + project.operations.grace + PUBLISHING_TIME
    seen_at = state.inputs_seen_at or now
    seen_at = seen_at if now - until_next_run <= seen_at <= now else now

    @contextmanager
    def noting_damage(subject: str) -> Iterator[None]:
        try:
            yield
        except DamagedFileError as error:
            alarms.append(Alarm("store_damaged", subject, str(error)))

    for source in project.nwp:
        with noting_damage(f"nwp.{source}"):
            inputs.append(_weather(project, store, source, now, seen_at))
    for name, asset in project.assets.items():
        with noting_damage(name):
            assets.append(_asset(project, store, name, now))
            if meter := getattr(asset, "scada", None):
                limit = meter.delay + meter.stale_after
                inputs.append(_input("scada", name, _last_measurement(store, name), limit, now, seen_at))
    if paused_since := read_pause(store).since:
        message = f"Publishing is paused since {format_time(paused_since)}. Resume `meltemi-run` in Prefect."
        alarms.append(Alarm("paused", "schedule", message))
    alarms += [_overdue(asset) for asset in assets if asset.overdue]
    alarms += [_stale(source) for source in inputs if source.stale]
    alarms.sort(key=lambda alarm: not alarm.critical)
    return Health(
        checked_at=now,
        state="ok" if not alarms else "critical" if alarms[0].critical else "warning",
        assets=tuple(assets),
        inputs=tuple(inputs),
        alarms=tuple(alarms),
        last_run=state.last_run,
    )


def stored_runs(store: Store, source: str, site: str, known_by: datetime) -> list[datetime]:
    """The latest weather runs of a site that could be used at a time, oldest first."""
    runs: list[datetime] = []
    for path in reversed(store.weather(source, site).files(end=known_by)):
        known = read_table(path, ["run_time", "known_at"]).filter(pc.field("known_at") <= known_by)
        runs = sorted(pc.unique(known["run_time"]).to_pylist()) + runs
        if len(runs) >= _RUNS_FOR_CYCLE:
            break
    return runs[-_RUNS_FOR_CYCLE:]


def _asset(project: Project, store: Store, name: str, now: datetime) -> AssetHealth:
    due = floor_time(now - project.operations.grace - PUBLISHING_TIME, project.forecast.every)
    files = sorted(store.forecasts(name).files(), key=lambda path: path.stem)
    latest: datetime | None = None
    rows: list[dict[str, Any]] = []
    # A month may have both its own file and daily ones, after a change of schedule.
    for path in {files[-1], *(path for path in files if path.stem == files[-1].stem[:7])} if files else ():
        table = read_table(path, ["model", "issue_time", "status", "notes"])
        time = pc.max(table["issue_time"]).as_py()
        if latest is None or time > latest:
            latest = time
            rows = table.filter((pc.field("issue_time") == time) & (pc.field("model") == PUBLISHED_MODEL)).to_pylist()
    statuses = {row["status"] for row in rows}
    return AssetHealth(
        name=name,
        kind=project.asset(name).kind,
        latest_issue=latest,
        status=next((status for status in STATUSES if status in statuses), None),
        notes="; ".join(dict.fromkeys(note for row in rows for note in (row["notes"] or "").split("; ") if note)),
        overdue=latest is None or latest < due,
    )


def latest_runs(project: Project, store: Store, source: str, known_by: datetime) -> list[datetime]:
    """`stored_runs` of the site that has the newest."""
    sites = {project.site(farm) for farm in project.farms}.intersection(store.sites(source)) or store.sites(source)
    return max((stored_runs(store, source, site, known_by) for site in sites), key=lambda runs: runs[-1:], default=[])


def _weather(project: Project, store: Store, name: str, now: datetime, seen_at: datetime) -> InputHealth:
    source, runs = project.nwp[name], latest_runs(project, store, name, now)
    cycle = median_low([later - earlier for earlier, later in pairwise(runs)] or [_CYCLE_OF_A_LONE_RUN])
    limit = source.stale_after or source.delay + 1.5 * cycle
    return _input("nwp", name, runs[-1] if runs else None, limit, now, seen_at)


def _last_measurement(store: Store, asset: str) -> datetime | None:
    for path in reversed(store.measurements(asset).files()):
        table = read_table(path, ["end", "power_mw", "invalid_at"])
        sound = table.filter(~pc.field("power_mw").is_null(nan_is_null=True) & pc.field("invalid_at").is_null())
        if len(sound):
            end: datetime = pc.max(sound["end"]).as_py()
            return end
    return None


def _input(
    kind: Literal["nwp", "scada"],
    name: str,
    latest: datetime | None,
    limit: timedelta,
    now: datetime,
    seen_at: datetime,
) -> InputHealth:
    hour = timedelta(hours=1)
    age_hours = None if latest is None else (now - latest) / hour
    return InputHealth(kind, name, latest, age_hours, limit / hour, stale=latest is None or seen_at - latest > limit)


def _overdue(asset: AssetHealth) -> Alarm:
    if asset.latest_issue is None:
        return Alarm("forecast_overdue", asset.name, "Nothing has been published yet.")
    return Alarm("forecast_overdue", asset.name, f"The latest issue is that of {format_time(asset.latest_issue)}.")


def _stale(source: InputHealth) -> Alarm:
    what = "weather run" if source.kind == "nwp" else "measurement"
    message = (
        f"No {what} has been taken in."
        if source.latest is None
        else f"The last {what}, of {format_time(source.latest)}, is {source.age_hours:.1f} h old; "
        f"the limit is {source.stale_after_hours:g} h."
    )
    if source.kind == "nwp":
        return Alarm("stale_nwp", f"nwp.{source.name}", message)
    return Alarm("stale_scada", source.name, message)
