"""What each issue had to go on and what held the asset down, in the forecast table's words: status, notes and run."""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from data_contracts.arrays import Floats, Mask, Times
from data_contracts.tables import HELD_DOWN_NOTE, ICING_RISK_NOTE, POSSIBLE_STAGE, PUBLISHED_MODEL, STATUSES
from models.region.references import Local
from models.replay import conditions, restrictions
from models.replay.clock import DAY, HOUR
from models.replay.engine import Replay
from models.replay.view import AsOfView
from models.wind.icing import icing_risk

_FULL = STATUSES.index("full")
_MOST_NAMES = 5
# A restriction that takes less of the capacity than this, at every lead, is not worth a note.
_LEAST_LOSS = 0.002
# More than this share of capacity is no twilight.
_DAYLIGHT_SHARE = 0.05


class ForecastStatus(NamedTuple):
    # [issue, lead]: the place in `STATUSES`.
    status: Times
    notes: list[list[str]]
    # [issue, lead]: seconds since 1970; NaN with no run.
    nwp_run: Floats


def has_nothing(view: AsOfView) -> Mask:
    """[issue]: no weather, and no measurement ever."""
    unmeasured = np.isinf(view.output_age_h()) & (view.forecast("experience").mean[:, 0] == 0)
    if view.config.parts:
        empty = [has_nothing(view.of(part)) for part in view.config.parts]
        return np.asarray(unmeasured & np.all(empty, axis=0) if view.config.is_wind else np.any(empty, axis=0))
    if conditions.uses_weather(view):
        return np.asarray(unmeasured & conditions.without_weather(view).all(axis=1))
    return np.asarray(unmeasured)


def forecast_status(view: AsOfView, notes: Sequence[str] = ()) -> ForecastStatus:
    common = ["synthetic data"] * view.config.project.synthetic + list(notes)
    found = ForecastStatus(np.full(view.shape, _FULL), [[*common] for _ in view.issues], np.full(view.shape, np.nan))
    _add_weather(view, found)
    _add_measurements(view, found)
    _add_anemometer(view, found)
    _add_power_at_night(view, found)
    _add_parts(view, found)
    for own, held, risks in zip(
        found.notes, held_down_notes(view), _notes(view, ICING_RISK_NOTE, _icing_risks), strict=True
    ):
        own += held + risks
    return found


def note_silent_references(replay: Replay, view: AsOfView, found: ForecastStatus) -> None:
    config = view.config
    if config.kind != "region" or not config.has_meter:
        return
    any_silent = np.any([conditions.without_measurements(view.of(farm)) for farm in config.farms], axis=0)
    for row in np.flatnonzero(any_silent).tolist():
        if isinstance(fit := replay.in_force(config.asset, "local", int(view.issues[row])), Local):
            chosen, issue = fit.references, view.rows(row, row + 1)
            [silent], [active] = chosen.silent(issue), chosen.active(issue)
            if lost := list(compress(chosen.farms[: chosen.count], silent)):
                live = list(compress(chosen.farms, active & ~silent))
                instead = f"upscaled from {', '.join(live)}" if live else "upscaled from weather alone"
                found.notes[row].append(f"silent reference {', '.join(lost)}: {instead}")


def _lower(found: ForecastStatus, status: str, where: Mask) -> None:
    where = where[:, None] if where.ndim == 1 else where
    np.minimum(found.status, np.where(where, STATUSES.index(status), _FULL), out=found.status)


def _add_weather(view: AsOfView, found: ForecastStatus) -> None:
    covered = np.zeros(view.shape, bool)
    for source in view.config.sources:
        age_h, overdue_h = view.weather("run_age_h", source), conditions.overdue_h(view, source)
        covered |= np.isfinite(age_h)
        np.fmax(found.nwp_run, np.round(view.issues[:, None] - age_h * HOUR), out=found.nwp_run)
        absent = np.isnan(age_h).all(axis=1)
        _lower(found, "stale_nwp", absent | (overdue_h >= 0))
        for row in np.flatnonzero(absent):
            found.notes[row].append(f"no run of {source} covers this issue")
        for row in np.flatnonzero(~absent & (overdue_h >= 0)):
            found.notes[row].append(f"the newest run of {source} is {np.nanmin(age_h[row]):.0f} h old")
        for row in np.flatnonzero((view.weather("reanalysis", source) > 0).any(axis=1)):
            found.notes[row].append(f"{source} is reanalysis, which flatters scores")
    if view.config.sources:
        blind = conditions.without_weather(view) if conditions.uses_weather(view) else ~covered
        if getattr(view.config.project.asset(view.config.asset), "rooftop_solar", False):
            dark = np.all([np.isnan(view.weather("ghi_w_m2", source)) for source in view.config.sources], axis=0)
            for row in np.flatnonzero((dark & ~blind).all(axis=1)):
                found.notes[row].append("the weather has no radiation")
            blind = blind | dark
        _lower(found, "no_nwp", blind)
        for row in np.flatnonzero(blind.all(axis=1) & covered.any(axis=1) & (view.config.kind == "solar")):
            found.notes[row].append("the weather has neither radiation nor cloud")
        for row in np.flatnonzero(blind.any(axis=1) & ~blind.all(axis=1)):
            found.notes[row].append(f"no weather for {blind[row].sum()} of {blind.shape[1]} intervals")


def _add_measurements(view: AsOfView, found: ForecastStatus) -> None:
    silent, age_h = conditions.without_measurements(view), view.output_age_h()
    _lower(found, "no_scada", silent)
    for row in np.flatnonzero(silent):
        since = f"for {age_h[row]:.0f} h" if np.isfinite(age_h[row]) else "in the last two months"
        found.notes[row].append(f"no measurement {since}")
    cold, days = conditions.is_cold(view), view.forecast("experience").mean[:, 0]
    _lower(found, "cold_start", cold)
    for row in np.flatnonzero(cold):
        found.notes[row].append(f"{int(days[row])} days of measurements learned")


def _add_anemometer(view: AsOfView, found: ForecastStatus) -> None:
    if view.config.has_anemometer:
        silent = np.isnan(view.latest_wind(view.config.steps(24))).all(axis=1)
        for row in np.flatnonzero(silent & ~conditions.without_measurements(view)):
            found.notes[row].append("no measured wind for a day or more")


def _add_power_at_night(view: AsOfView, found: ForecastStatus) -> None:
    if (night := conditions.is_night(view)).any():
        the_day_before = view.output_at(view.ends - DAY, "power")
        for row in np.flatnonzero((night & (the_day_before > _DAYLIGHT_SHARE)).any(axis=1)):
            found.notes[row].append("power was measured at night: check the position and the time zone")


def _add_parts(view: AsOfView, found: ForecastStatus) -> None:
    """A part's lack is the whole's too, except a cold start: the whole's own history decides that."""
    lacking: dict[tuple[int, int], list[str]] = {}
    for part in view.config.parts:
        of_part = ForecastStatus(np.full(view.shape, _FULL), [[] for _ in view.issues], found.nwp_run)
        _add_weather(view.of(part), of_part)
        _lower(of_part, "no_scada", conditions.without_measurements(view.of(part)))
        _add_parts(view.of(part), of_part)
        np.minimum(found.status, of_part.status, out=found.status)
        for row, gravest in enumerate(of_part.status.min(axis=1)):
            found.notes[row] += [
                note for note in of_part.notes[row] if "reanalysis" in note and note not in found.notes[row]
            ]
            if gravest != _FULL:
                lacking.setdefault((row, gravest), []).append(part)
    for (row, status), parts in lacking.items():
        more = f" and {len(parts) - _MOST_NAMES} more" if len(parts) > _MOST_NAMES else ""
        found.notes[row].append(f"{STATUSES[status]} at {', '.join(parts[:_MOST_NAMES])}{more}")


def held_down_notes(view: AsOfView) -> list[list[str]]:
    """Return the notes of each issue: the asset's own causes, and the names of its farms that are held down."""
    return _notes(view, HELD_DOWN_NOTE, _causes)


def _notes(view: AsOfView, heading: str, find: Callable[[AsOfView], list[list[str]]]) -> list[list[str]]:
    notes = [[f"{heading}: {cause}" for cause in causes] for causes in find(view)]
    inner = dict.fromkeys([*view.config.farms, *view.config.parts])
    of_parts = {part: find(view.of(part)) for part in inner}
    for row, found in enumerate(notes):
        if names := [part for part, causes in of_parts.items() if causes[row]]:
            more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
            found.append(f"{heading} at {', '.join(names[:_MOST_NAMES])}{more}")
    return notes


def _causes(view: AsOfView) -> list[list[str]]:
    config, found = view.config, [list[str]() for _ in view.issues]
    if not config.has_capacity:
        return found
    installed, planned = view.capacity_mw(), view.planned_mw()
    off, cut, level, ice = map(
        view.restriction,
        (restrictions.unavailable, restrictions.setpoint_cut, restrictions.held_level, restrictions.iced),
    )
    possible = view.forecast(POSSIBLE_STAGE)
    assert possible.quantiles is not None
    loses = (possible.mean - view.forecast(PUBLISHED_MODEL).mean).max(axis=1) > _LEAST_LOSS
    limit_mw = getattr(config.project.asset(config.asset), "export_limit_mw", None)
    is_polar_night = np.asarray(conditions.is_night(view).all(axis=1) & (config.horizon_s >= DAY))
    for row, causes in enumerate(found):
        if (level_mw := level.size_mw[row, 0]) >= 0 and not is_polar_night[row]:
            causes.append(f"{f'at {level_mw:.4g} MW' if level_mw else 'stopped'} for {_span(level.lasted_h[row, 0])}")
        if config.kind == "farm" and (ice_mw := ice.size_mw[row, -1]) > 0:
            lost = min(ice_mw / max(ice.planned_mw[row, 0], 1e-9), 1)
            causes.append(f"iced for {_span(ice.lasted_h[row, 0])}, losing {lost:.0%}")
        if (off_mw := off.size_mw[row, -1]) > 0:
            causes.append(f"{off_mw:.4g} MW unavailable for {_span(off.lasted_h[row, -1])}")
        if (cut_mw := cut.size_mw[row, -1]) > 0 and loses[row]:
            setpoint_mw = max(round(installed[row, 0] - cut_mw, 6), 0)
            causes.append(f"set-point of {setpoint_mw:.4g} MW for {_span(cut.lasted_h[row, -1])}")
        if not config.parts and (out_mw := (installed[row] - planned[row]).max()) > 1e-9:
            causes.append(f"planned outage of up to {out_mw:.4g} MW")
        if limit_mw and loses[row] and np.any(possible.quantiles[row, :, -1] * planned[row] > limit_mw):
            causes.append(f"export limit of {limit_mw:g} MW")
    return found


def _icing_risks(view: AsOfView) -> list[list[str]]:
    found = [list[str]() for _ in view.issues]
    if view.config.kind != "farm":
        return found
    for risks, hours, humid, measured_c in zip(found, *icing_risk(view), strict=True):
        if hours:
            risks.append(f"{hours:.0f} h of frost " + ("in humid air" if humid else "at unknown humidity"))
        elif np.isfinite(measured_c):
            risks.append(f"{round(measured_c)} °C measured")
    return found


def _span(hours: float) -> str:
    return f"{hours / 24:.0f} days" if hours >= 72 else f"{hours:.0f} h" if hours >= 1 else f"{hours * 60:.0f} min"
