"""What the fitted load models know. Loads are logarithms of ratios to the last week's mean, so growth drops out."""

from typing import NamedTuple

import numpy as np

from data_contracts.arrays import Floats, Mask, Times
from models.load.calendar import days_earlier, is_holiday, local_time
from models.load.naive import days_back, last_end, load_at, same_time_earlier
from models.load.rooftop import radiation_columns
from models.load.temperature import temperature_columns
from models.replay.clock import DAY
from models.replay.view import AsOfView
from models.weather.site_wind import mean_of_present
from models.weather.trajectory import Columns
from models.wind.features import closeness

_SATURDAY = 5
_YEAR_DAYS = 364
_LOWEST_RATIO = 0.05
_WEEKS = 4


class LoadInputs(NamedTuple):
    """Each array is [issue, lead], or broadcasts to it."""

    level_mw: Floats
    # Earlier loads and recent changes, which act about linearly.
    history: Columns
    calendar: Columns
    # Heating and cooling degrees and the sun on rooftops, whose effect depends on the hour, and their slower changes.
    weather: Columns
    weather_changes: Columns

    def relative(self, load_mw: Floats) -> Floats:
        return np.log(np.maximum(load_mw / self.level_mw, _LOWEST_RATIO))

    def in_mw(self, relative: Floats) -> Floats:
        return self.level_mw * np.exp(np.clip(relative, -4, 2))


def load_inputs(view: AsOfView) -> LoadInputs:
    last = last_end(view)
    level = _mean_before(view, last, 7 * 24)
    calendar, unusual_weeks = _calendar(view)
    inputs = LoadInputs(np.where(level > 0, level, np.nan), {}, calendar, *temperature_columns(view))
    history = inputs.history
    history |= {f"day{back + 1}": inputs.relative(same_time_earlier(view, 1, back)) for back in range(7)}
    history |= {f"week{back + 1}": inputs.relative(same_time_earlier(view, 7, back)) for back in range(_WEEKS)}
    for period in ("day", "week"):
        own = [values for name, values in history.items() if name.startswith(period)]
        history[f"{period}s"] = mean_of_present(own, view.shape)
    ordinary = [np.where(unusual, np.nan, history[f"week{back + 1}"]) for back, unusual in enumerate(unusual_weeks)]
    mean = mean_of_present(ordinary, view.shape)
    history["ordinary_weeks"] = np.where(np.isnan(mean), history["weeks"], mean)
    for hours, fades_h in ((0, 2), (0, 12), (4, 24), (24, 48)):
        now, near = inputs.relative(_mean_before(view, last, hours)), closeness(view, fades_h)
        earlier = [
            inputs.relative(_mean_before(view, days_earlier(view.config, last, d), hours)) for d in (1, 2, 3, 7, 14, 21)
        ]
        usual = {"day": earlier[:1], "days": earlier[:3], "week": earlier[3:4], "weeks": earlier[3:]}
        history |= {
            f"{hours}h_{fades_h}/{name}": near * (now - mean_of_present(each, now.shape))
            for name, each in usual.items()
        }
    history["last_day"] = inputs.relative(_mean_before(view, last, 24))
    history["week_before"] = inputs.relative(_mean_before(view, last - 7 * DAY, 7 * 24))
    history["weeks_before"] = inputs.relative(_mean_before(view, last - 14 * DAY, 14 * 24))
    # A year ago, against the level of that time: what the season and its feasts did then.
    for name, days in (("year", _YEAR_DAYS), ("date", 365)):
        then = _mean_before(view, last - days * DAY, 7 * 24)
        ratio = load_at(view, days_earlier(view.config, view.ends, days)) / np.where(then > 0, then, np.nan)
        history[name] = np.log(np.maximum(ratio, _LOWEST_RATIO)) - history["weeks"]
    sun, sun_changes = radiation_columns(view, np.exp(history["days"]))
    return inputs._replace(weather=sun | inputs.weather, weather_changes=sun_changes | inputs.weather_changes)


def _mean_before(view: AsOfView, end: Times, hours: float) -> Floats:
    """[issue, 1]. Long spans are sampled once an hour."""
    spacing = view.config.steps(1) if hours > 24 else 1
    loads = load_at(view, end - np.arange(0, view.config.steps(hours), spacing) * view.config.step_s)
    count = np.isfinite(loads).sum(axis=1, keepdims=True)
    return np.asarray(np.nansum(loads, axis=1, keepdims=True) / np.where(count > 0, count, np.nan))


def _calendar(view: AsOfView) -> tuple[Columns, list[Mask]]:
    """Return the columns, and for each of the last known weeks whether that weekday was a holiday or the like."""
    config = view.config
    time = local_time(config, view.ends)
    days = np.arange(time.day.min() - 420, time.day.max() + 8)
    holiday = is_holiday(config, days)
    free = holiday | ((days + 3) % 7 >= _SATURDAY)
    at, day_ago, week_ago = time.day - days[0], np.minimum(days_back(view, 1), 390), np.minimum(days_back(view, 7), 390)
    dates = days.astype("datetime64[D]")
    day_of_year = (dates - dates.astype("datetime64[Y]")).astype(int)
    weekday_holiday = holiday & ((days + 3) % 7 < _SATURDAY)
    bridge, year_end = ~free & np.roll(free, 1) & np.roll(free, -1), (day_of_year >= 356) | (day_of_year < 2)
    columns = {
        "hour": time.hour,
        "weekday": time.weekday,
        "day_of_year": day_of_year[at],
        "days_back": day_ago,
        "hours_ahead": np.minimum(config.leads_h + view.age_h()[:, None], 1000),
        "free": free[at],
        "holiday": holiday[at],
        "weekday_holiday": weekday_holiday[at],
        "holiday_eve": holiday[at + 1],
        "after_holiday": holiday[at - 1],
        "bridge": bridge[at],
        "holidays_around": np.convolve(holiday, np.ones(11), "same")[at],
        "year_end": year_end[at],
        "free_then": free[at - day_ago],
        "holiday_then": holiday[at - day_ago],
        "holiday_week_before": holiday[at - week_ago],
        "holidays_in_level": np.convolve(weekday_holiday, np.ones(7))[at - day_ago],
    }
    unusual = [(weekday_holiday | bridge | year_end)[at - week_ago - 7 * back] for back in range(_WEEKS)]
    return {name: np.asarray(values, float) for name, values in columns.items()}, unusual
