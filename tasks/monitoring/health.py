"""How fresh the forecasts and their inputs are, and which alarms are raised. Reads a few small files an asset."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

import numpy as np
import pyarrow.compute as pc

from data_contracts.freshness import OLDEST_USABLE_RUN, RUNS_FOR_CYCLE, nwp_stale_from_s
from data_contracts.project import Project
from data_contracts.project.forecast import floor_time
from data_contracts.tables import PUBLISHED_MODEL, STATUSES
from data_contracts.times import format_time
from tasks.monitoring.alarms import Alarm
from tasks.monitoring.history import HistoryHealth, history_health
from tasks.monitoring.rebuild import RebuildHealth, rebuild_health
from tasks.monitoring.run_state import LastRun, RunState, read_run_state
from tasks.runtime.pause import read_pause
from tasks.runtime.schedule import PUBLISHING_TIME
from tasks.store import Store
from tasks.store.files import DamagedFileError, read_table

_HOUR = timedelta(hours=1)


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
    # Set while publishing is paused in Prefect.
    paused_since: datetime | None = field(default=None, kw_only=True)
    # Set while `serve` fetches the history behind a new project, and trains on it.
    history: HistoryHealth | None = field(default=None, kw_only=True)
    # Set while some assets wait for their state to be rebuilt.
    rebuild: RebuildHealth | None = field(default=None, kw_only=True)
    checked_at: datetime
    # `warning`: forecasts go out, but an alarm is raised. `critical`: someone is not getting a forecast.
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
    # Between two runs nothing is ingested, so an input counts as the last run found it.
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
                inputs.append(_scada(store, name, limit, now, seen_at))
    if paused_since := read_pause(store).since:
        message = f"Publishing is paused since {format_time(paused_since)}. Resume `meltemi-run` in Prefect."
        alarms.append(Alarm("paused", "schedule", message))
    alarms += [_overdue(asset) for asset in assets if asset.overdue]
    alarms += [_stale(source) for source in inputs if source.stale and not _is_barely_late(project, source, seen_at)]
    # A pause comes first, since it explains the overdue forecasts.
    alarms.sort(key=lambda alarm: (alarm.kind != "paused", not alarm.critical))
    return Health(
        paused_since=paused_since,
        history=history_health(store, now),
        rebuild=rebuild_health(store),
        checked_at=now,
        state="ok" if not alarms else "critical" if any(alarm.critical for alarm in alarms) else "warning",
        assets=tuple(assets),
        inputs=tuple(inputs),
        alarms=tuple(alarms),
        last_run=state.last_run,
    )


def _asset(project: Project, store: Store, name: str, now: datetime) -> AssetHealth:
    due = floor_time(now - project.operations.grace - PUBLISHING_TIME, project.forecast.every)
    files = sorted(store.forecasts(name).files(), key=lambda path: path.stem)
    latest: datetime | None = None
    rows: list[dict[str, Any]] = []
    # A month's file and shorter ones may cover the same days.
    for path in (path for path in files if files[-1].stem.startswith(path.stem)):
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
    """Return the times of a source's latest runs that could be used at a time, oldest first."""
    return list(_arrivals(project, store, source, known_by))


def _arrivals(project: Project, store: Store, source: str, known_by: datetime) -> dict[datetime, datetime]:
    """Return when each of the latest runs arrived, oldest first, at the site that has the newest."""

    def at_site(site: str) -> dict[datetime, datetime]:
        runs: dict[datetime, datetime] = {}
        for path in reversed(store.weather(source, site).files(end=known_by)):
            known = read_table(path, ["run_time", "known_at", "invalid_at"]).filter(pc.field("known_at") <= known_by)
            known = known.filter(pc.field("invalid_at").is_null()) if "invalid_at" in known.column_names else known
            for run_time in pc.unique(known["run_time"]).sort()[-RUNS_FOR_CYCLE:]:
                runs[run_time.as_py()] = known["known_at"][pc.index(known["run_time"], run_time).as_py()].as_py()
            if len(runs) >= RUNS_FOR_CYCLE:
                break
        return dict(sorted(runs.items())[-RUNS_FOR_CYCLE:])

    sites = {project.site(farm) for farm in project.plants}.intersection(store.sites(source)) or store.sites(source)
    return max(map(at_site, sorted(sites)), key=lambda runs: list(runs)[-1:], default={})


def _weather(project: Project, store: Store, name: str, now: datetime, seen_at: datetime) -> InputHealth:
    source, runs = project.nwp[name], _arrivals(project, store, name, now)
    latest = max(runs, default=None)
    # With no run, the limit shown is the one that a first run would have.
    newest = latest or now
    usable = [run for run in runs.items() if (now - run[0]).total_seconds() <= OLDEST_USABLE_RUN]
    times_s = np.full((2, 1, RUNS_FOR_CYCLE), np.nan)
    for place, run in enumerate(reversed(usable or [(newest, runs.get(newest, newest))])):
        times_s[:, 0, place] = [time.timestamp() for time in run]
    stale_from = datetime.fromtimestamp(nwp_stale_from_s(source, times_s[0], times_s[1])[0], UTC)
    age_hours, limit_hours = (now - latest) / _HOUR if latest else None, round((stale_from - newest) / _HOUR, 2)
    return InputHealth("nwp", name, latest, age_hours, limit_hours, stale=not usable or seen_at >= stale_from)


def _scada(store: Store, asset: str, limit: timedelta, now: datetime, seen_at: datetime) -> InputHealth:
    if (latest := _last_measurement(store, asset)) is None:
        return InputHealth("scada", asset, None, None, limit / _HOUR, stale=True)
    return InputHealth("scada", asset, latest, (now - latest) / _HOUR, limit / _HOUR, stale=seen_at - latest > limit)


def _last_measurement(store: Store, asset: str) -> datetime | None:
    for path in reversed(store.measurements(asset).files()):
        table = read_table(path, ["end", "power_mw", "invalid_at"])
        sound = table.filter(~pc.field("power_mw").is_null(nan_is_null=True) & pc.field("invalid_at").is_null())
        if len(sound):
            end: datetime = pc.max(sound["end"]).as_py()
            return end
    return None


def _overdue(asset: AssetHealth) -> Alarm:
    if asset.latest_issue is None:
        return Alarm("forecast_overdue", asset.name, "Nothing has been published yet.")
    return Alarm("forecast_overdue", asset.name, f"The latest issue is that of {format_time(asset.latest_issue)}.")


def _is_barely_late(project: Project, source: InputHealth, seen_at: datetime) -> bool:
    """Runs come some minutes earlier or later each time. Unless the user has set the limit, that wakes nobody."""
    if source.kind != "nwp" or source.latest is None or project.nwp[source.name].stale_after is not None:
        return False
    return 0 <= (seen_at - source.latest) / _HOUR - source.stale_after_hours + 0.01 < 1


def _stale(source: InputHealth) -> Alarm:
    what = "weather run" if source.kind == "nwp" else "measurement"
    message = (
        f"No {what} has been ingested."
        if source.latest is None
        else f"The last {what}, of {format_time(source.latest)}, is {source.age_hours:.1f} h old; "
        f"the limit is {source.stale_after_hours:g} h."
    )
    if source.kind == "nwp":
        return Alarm("stale_nwp", f"nwp.{source.name}", message)
    return Alarm("stale_scada", source.name, message)
