"""Checking a project without forecasting: its inputs go into a scratch store, and what looks wrong is reported."""

import errno
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.findings import Finding
from data_contracts.flags import Flag
from data_contracts.project import Project
from data_contracts.times import format_time
from models.quality.lag import lag_h
from models.registry import check_names
from models.solar.sun import Position, sun_between
from tasks.contracts.inputs import unvalidated, validate
from tasks.contracts.verdicts import read_verdicts
from tasks.forecasting.power_curves import curve_findings
from tasks.nwp.ingest import check_weather
from tasks.nwp.vendor import ingest_vendors
from tasks.outputs.decisions.markets import read_prices
from tasks.outputs.export import check_destination
from tasks.scada.ingest import ingest_measurements
from tasks.scada.measurements import radiation_known_at, speed_known_at
from tasks.scada.meter import Meter, meters
from tasks.store import Store
from tasks.store.paths import in_bucket, located
from tasks.store.seconds import as_seconds

_LONG_ENOUGH = pd.Timedelta(days=7)
_MORE_THAN_ANY_COUNTRY_MW = 2e6
_MOST_ENERGY_AT_NIGHT = 0.003


def check_project(project: Project, store: Path | str | None) -> list[Finding]:
    check_names(project)
    opened = Store.open(project, store)
    with tempfile.TemporaryDirectory(prefix="meltemi-") as folder:
        scratch = Store(Path(folder))
        findings = [finding for source in project.nwp for finding in check_weather(project, source, scratch)]
        findings += ingest_vendors(project, scratch) + check_measurements(project, scratch)
    for name, market in project.markets.items():
        try:
            read_prices(project, market)
        except MeltemiError as error:
            findings.append(Finding("fault", f"markets.{name}.prices", str(error)))
    for name, farm in project.plants.items():
        if not project.nwp and not farm.scada:
            message = "There is nothing to forecast it from. Add its `scada`, or an [nwp.NAME] table."
            findings.append(Finding("fault", project.key(name), message))
    return findings + curve_findings(project) + check_delivery(project, opened)


def check_delivery(project: Project, store: Store) -> list[Finding]:
    """Report a `deliver_to` that cannot take the issues. Nothing is left there, for another system to pick up."""
    settings, key = project.operations, "operations.deliver_to"
    if not settings.deliver_to or store.is_trial(project):
        return []
    try:
        folder = located(settings.deliver_to, project.folder)
    except MeltemiError as error:
        return [Finding("fault", key, str(error))]
    if os.path.expanduser(settings.deliver_to).startswith("~"):  # noqa: PTH111 - Path's raises for an unknown user
        return [Finding("fault", key, f"{settings.deliver_to!r} starts with no known home folder. Give its full path.")]
    try:
        if in_bucket(folder):
            (folder / ".meltemi-check").touch()
            (folder / ".meltemi-check").unlink()
        else:
            # Delivery makes the folders that are missing.
            existing = next(place for place in (folder, *folder.parents) if place.is_symlink() or place.exists())
            tempfile.TemporaryFile(dir=existing, prefix=".").close()
        out = folder / f"forecast_2000-01-01T0000Z.{settings.deliver_as}"
        check_destination(project, store, out, [out.suffix])
    except MeltemiError as error:
        return [Finding("fault", key, str(error))]
    except OSError as error:
        cure = "Mend that, or name another folder."
        if error.errno == errno.EROFS:
            cure = "Mount it writable or, under systemd, add it to the unit's ReadWritePaths."
        return [Finding("fault", key, f"Cannot write to {folder}: {error.strerror}. {cure}")]
    return []


def check_measurements(project: Project, scratch: Store) -> list[Finding]:
    """`scratch` may hold weather, against which the times are then checked."""
    findings = ingest_measurements(project, scratch)
    for subjects in unvalidated(project, scratch):
        findings += [found for found in validate(project, scratch, subjects) if found.level != "info"]
    verdicts = {verdict.subject: verdict.state for verdict in read_verdicts(scratch)}
    for meter in meters(project):
        rows = scratch.measurements(meter.asset).read()
        if rows.empty or rows["power_mw"].isna().all():
            if not any(found.level == "fault" and found.subject == meter.subject for found in findings):
                findings.append(Finding("fault", meter.subject, "Its files hold no values. Check `power` and `path`."))
            continue
        findings.append(Finding("info", meter.subject, f"{_summary(rows)} Verdict: {verdicts.get(meter.subject)}."))
        doubts = (
            *_unit_doubts(meter, rows),
            *(_night_doubts if meter.is_solar else _time_doubts)(project, scratch, meter, rows),
        )
        findings += [Finding("warning", meter.subject, doubt) for doubt in doubts]
    return findings


def _summary(rows: pd.DataFrame) -> str:
    first, last = (format_time(rows["end"].iloc[at]) for at in (0, -1))
    shares = {str(flag.name).lower(): (rows["flags"] & int(flag) > 0).mean() for flag in Flag}
    flags = ", ".join(f"{name} {max(share, 0.0001):.2%}" for name, share in shares.items() if share)
    power = f"mean {rows['power_mw'].mean():.4g} MW, highest {rows['power_mw'].max():.4g} MW"
    return f"{len(rows):,} intervals from {first} to {last}; {power}; {flags or 'nothing flagged'}."


def _unit_doubts(meter: Meter, rows: pd.DataFrame) -> Iterator[str]:
    peak_mw, unit = rows["power_mw"].quantile(0.99), meter.source.unit
    if meter.plan is None:
        if peak_mw > _MORE_THAN_ANY_COUNTRY_MW:
            yield f"Its peaks are {peak_mw:.4g} MW, more than any grid's. Is the unit really {unit}?"
        return
    capacity_mw = meter.plan.installed_mw.max()
    is_long = rows["end"].iloc[-1] - rows["end"].iloc[0] >= _LONG_ENOUGH
    about = f"Its peaks are {peak_mw:.4g} MW, against a capacity of {capacity_mw:g} MW."
    if peak_mw > 1.2 * capacity_mw or 0 < peak_mw < 0.003 * capacity_mw:
        yield f"{about} Is the unit really {unit}, and is capacity_mw right?"
    elif is_long and peak_mw < 0.3 * capacity_mw:
        yield f"{about} If the values are energy per interval, use a unit like kWh; else check capacity_mw."
    if rows["power_mw"].mean() < -0.02 * capacity_mw:
        yield "Its power is mostly negative. Export production as positive numbers."


def _time_doubts(project: Project, scratch: Store, meter: Meter, rows: pd.DataFrame) -> Iterator[str]:
    if meter.asset not in project.farms or not project.nwp:
        return
    hourly = rows.set_index("end")["power_mw"].resample("h", closed="right", label="right").mean()
    sites = tuple((source, project.site(meter.asset)) for source in project.nwp)
    speed = speed_known_at(scratch, sites, meter.hub_height_m, as_seconds(hourly.index.to_series()) - 1800)
    if lag := lag_h(hourly.to_numpy(float), np.asarray(speed)):
        way, zone = "earlier" if lag > 0 else "later", meter.source.timezone or "UTC"
        yield (
            f"Its power follows the forecast wind best with its times {abs(lag)} h {way}. "
            f"Times without an offset are read as {zone}: check `timezone` and `stamp`."
        )


def _night_doubts(project: Project, scratch: Store, meter: Meter, rows: pd.DataFrame) -> Iterator[str]:
    plant, step_s = project.solar[meter.asset], int(project.forecast.step.total_seconds())
    ends, power_mw = as_seconds(rows["end"]), rows["power_mw"].to_numpy(float)
    if plant.latitude is None or plant.longitude is None:
        night = radiation_known_at(scratch, meter, ends - step_s // 2) == 0
    else:
        night = sun_between(Position(plant.latitude, plant.longitude), ends - step_s, ends).daylight_share == 0
    energy = np.where((power_mw > 0.02 * plant.capacity_mw) & rows["invalid_at"].isna(), power_mw, 0)
    if (share := energy[night].sum() / max(energy.sum(), 1e-9)) > _MOST_ENERGY_AT_NIGHT:
        yield (
            f"{share:.1%} of its energy comes at night, when its forecast is zero. Times without an offset are read as "
            f"{meter.source.timezone or 'UTC'}: check `timezone`, `stamp`, and the signs of its position."
        )
    if night.any() and np.isnan(power_mw[night]).mean() > 0.5 and meter.source.stale_after < pd.Timedelta(hours=12):
        yield (
            "Its meter is silent at night, which counts as missing data. "
            'Add stale_after = "20h" and contract.max_gap_share = 0.7 to its `scada`.'
        )
