"""From an asset's readings to its flagged measurements on the forecast step."""

import numpy as np
import pandas as pd
import pyarrow as pa

from data_contracts.arrays import Floats, Integers
from data_contracts.flags import Flag
from data_contracts.freshness import OLDEST_USABLE_RUN
from data_contracts.tables import STEP_MEANS
from models.quality.averaging import average
from models.quality.flagging import FlagTests, flag_farm, flag_load
from models.quality.icing import Air
from models.quality.samples import DAY, NEVER, Samples, spans, trailing
from models.quality.sensors import sound_speed_ms
from models.quality.solar import flag_solar
from models.replay.weather import Weather
from models.weather.icing import ZERO_C_IN_K
from models.weather.site_wind import mean_of_present
from tasks.scada.counters import with_power
from tasks.scada.delivery import WHOLE
from tasks.scada.meter import Meter
from tasks.store import Store
from tasks.store.columns import monthly_columns
from tasks.store.files import DamagedFileError, read_json
from tasks.store.seconds import table_of

# Unless the farm states its `turbines`, one that is silent for this long has been taken down.
_TURBINE_MEMORY_S = 30 * DAY
_MOST_STEPS_IN_A_HOLE = 1_000_000
_HALF_HOUR = 1800


def assemble(readings: pd.DataFrame, meter: Meter) -> Samples:
    """`readings` must not be empty."""
    readings = with_power(readings, meter.source)
    start, end = readings["start"].to_numpy(), readings["end"].to_numpy()
    edges = _edges(start, end)
    reading, slot = spans(np.searchsorted(edges, start), np.searchsorted(edges, end))
    count = len(edges) - 1
    codes, names = pd.factorize(readings["turbine"], sort=True)
    turbine = codes[reading]
    whole = turbine == (list(names).index(WHOLE) if WHOLE in names else -1)

    def column(name: str) -> Floats:
        return readings[name].to_numpy(float)[reading] if name in readings else np.full(len(reading), np.nan)

    def mean(values: Floats) -> Floats:
        present = np.isfinite(values)
        reporting = np.bincount(slot[present], minlength=count)
        return np.asarray(np.bincount(slot[present], values[present], count) / np.where(reporting, reporting, np.nan))

    installed = meter.plan.most_installed_mw(edges[:-1], edges[1:]) if meter.plan else np.full(count, np.nan)
    power, turbines_mw, listed = column("power_mw"), {}, np.zeros((len(names), count), dtype=bool)
    listed[turbine[~whole], slot[~whole]] = True
    if not whole.all():
        each = np.full(listed.shape, np.nan)
        each[turbine, slot] = power
        turbines_mw = {str(name): each[at] for at, name in enumerate(names) if name != WHOLE}
    fleet = _fleet(listed, edges[1:], meter, installed)
    enough = np.bincount(slot[np.isfinite(power) & ~whole], minlength=count) >= meter.source.min_coverage * fleet - 1e-9

    def total(values: Floats) -> Floats:
        """The asset's own value; or that of its turbines, with the silent ones taken to do as the others."""
        own = mean(np.where(whole, values, np.nan))
        summed = np.where(enough, fleet * mean(np.where(whole, np.nan, values)), np.nan)
        return np.where(np.isnan(own), summed, own)

    power_mw = total(power)
    flags, arrived = np.zeros(count, dtype=np.int64), np.full(count, -NEVER)
    np.bitwise_or.at(flags, slot, readings["flags"].to_numpy(np.int64)[reading])
    flags[np.isnan(power_mw) & (flags & Flag.UNREADABLE == 0)] |= Flag.GAP
    if "arrived" in readings:
        seen = readings["arrived"].to_numpy()[reading]
        np.maximum.at(arrived, slot, np.where(seen == NEVER, -NEVER, seen))
    angle = np.radians(column("wind_direction_deg"))
    by_turbines = total(column("available_turbines")) * installed / (meter.turbines or np.nan)
    return Samples(
        start_s=edges[:-1],
        end_s=edges[1:],
        power_mw=power_mw,
        flags=flags,
        arrived_s=np.where(arrived == -NEVER, NEVER, arrived),
        wind_speed_ms=mean(column("wind_speed_ms")),
        wind_direction_deg=np.degrees(np.arctan2(mean(np.sin(angle)), mean(np.cos(angle)))) % 360,
        temperature_c=mean(column("temperature_c")),
        available_mw=np.fmin(total(column("available_mw")), by_turbines),
        setpoint_mw=np.fmin(total(column("setpoint_mw")), mean(column("setpoint_share")) * installed),
        turbines_mw=turbines_mw,
    )


def _edges(start: Integers, end: Integers) -> Integers:
    """Every start and end, and within each hole the step of the reading before it."""
    order = np.argsort(start, kind="stable")
    start, end = start[order], end[order]
    reached = np.maximum.accumulate(end)[:-1]
    holes = np.flatnonzero(start[1:] > reached)
    length = start[1:][holes] - reached[holes]
    step = (end - start)[holes]
    step = np.where(length // step > _MOST_STEPS_IN_A_HOLE, np.maximum(step, 600), step)
    hole, ahead = spans(np.ones(len(holes), dtype=np.int64), -(-length // step))
    every = np.sort(np.concatenate([start, end, reached[holes][hole] + ahead * step[hole]]))
    return np.asarray(every[np.diff(every, prepend=every[0] - 1) > 0])


def _fleet(listed: np.ndarray, end_s: Integers, meter: Meter, installed_mw: Floats) -> Floats:
    """How many turbines there are at each time."""
    fleet = np.zeros(len(end_s))
    for seen in listed[listed.any(axis=1)]:
        lately = trailing(end_s, seen.astype(float), _TURBINE_MEMORY_S, "max") > 0
        # Nothing before the first day can tell which turbines there are.
        first_day = end_s <= end_s[0] + DAY
        fleet += lately | (first_day & seen[first_day].any())
    if meter.turbines and meter.plan and meter.source.turbine:
        return np.asarray(np.maximum(fleet, np.round(meter.turbines * installed_mw / meter.plan.installed_mw.max())))
    return fleet


def forecast_weather(store: Store, meter: Meter, samples: Samples) -> tuple[Floats | None, Air | None]:
    """Return the forecast wind of a farm without an anemometer, or a solar plant's radiation; and a farm's air."""
    if not meter.weather or not meter.source.guards:
        return None, None
    middles_s = (samples.start_s + samples.end_s) // 2
    if meter.is_solar:
        return radiation_known_at(store, meter, middles_s), None
    columns = ["temperature_k", "humidity_pct", *["speed"] * (not meter.source.wind_speed)]
    found = _known_at(store, meter.weather, meter.hub_height_m, middles_s, columns)
    return found.get("speed"), Air(found["temperature_k"] - ZERO_C_IN_K, found["humidity_pct"])


def speed_known_at(store: Store, sites: tuple[tuple[str, str], ...], hub_m: float | None, times_s: Integers) -> Floats:
    return _known_at(store, sites, hub_m, times_s, ["speed"])["speed"]


def radiation_known_at(store: Store, meter: Meter, times_s: Integers) -> Floats:
    return _known_at(store, meter.weather, None, times_s, ["ghi_w_m2"])["ghi_w_m2"]


def _known_at(
    store: Store, sites: tuple[tuple[str, str], ...], hub_m: float | None, times_s: Integers, columns: list[str]
) -> dict[str, Floats]:
    """Return each column at each time, from the newest run known by then; the mean over the sources."""
    found: dict[str, list[np.ndarray]] = {name: [] for name in columns}
    for source, site in sites:
        span = int(times_s[0]) - OLDEST_USABLE_RUN, int(times_s[-1])
        weather = Weather(monthly_columns(store.weather(source, site), *span))
        if len(weather.run_time) and (held := [name for name in columns if name in ("speed", *weather.names)]):
            picks = before, after, weight = weather.picks(times_s, np.zeros(1, np.int64), _HALF_HOUR, 0)
            for name in held:
                if name in STEP_MEANS:
                    found[name].append(weather.steps(name, picks, times_s[:, None]).means[:, 0])
                else:
                    values = weather.column(name, hub_m)
                    found[name].append((values[before] * (1 - weight) + values[after] * weight)[:, 0])
    return {name: mean_of_present(each, times_s.shape).astype(float) for name, each in found.items()}


def weather_changed_since(store: Store, meter: Meter) -> int | None:
    """The time from which measurements were flagged by other weather than the store now holds."""
    notes = [note for source, site in meter.weather if (note := store.weather(source, site).change_note).exists()]
    try:
        since_s = min((int(read_json(note)) for note in notes), default=None)
        last = store.measurements(meter.asset).last() if notes else None
    except DamagedFileError:
        return 0
    return since_s if since_s is not None and last and since_s < last.timestamp() else None


def find_flags(samples: Samples, meter: Meter, forecast: Floats | None = None, air: Air | None = None) -> FlagTests:
    if not meter.source.guards:
        return FlagTests()
    if meter.is_load:
        return flag_load(samples)
    installed = planned = np.full(len(samples), np.nan)
    if meter.plan:
        installed = meter.plan.most_installed_mw(samples.start_s, samples.end_s)
        planned = meter.plan.mean_available_mw(samples.start_s, samples.end_s)
    if meter.is_solar:
        return flag_solar(samples, installed, planned, forecast, meter.export_limit_mw)
    tests = flag_farm(samples, installed, planned, forecast, meter.export_limit_mw, air)
    return FlagTests(tests.deciders, tests.columns | {"wind_speed_ms": sound_speed_ms(samples, installed)})


def measurement_table(samples: Samples, tests: FlagTests, meter: Meter, step_s: int, after_s: int) -> pa.Table:
    """The rows of the intervals that end after a time. One that the samples have only begun is left for later."""
    ends = np.arange(after_s // step_s + 1, -(-samples.end_s[-1] // step_s) + 1) * step_s
    ends = ends if len(ends) else np.array([(after_s // step_s + 1) * step_s])
    made = average(samples, tests, ends, step_s, meter.delay_s, meter.source.min_coverage)
    columns = {"end": ends, **made.values, "flags": made.flags, **made.times}
    kept = (ends <= samples.end_s[-1]) | ~np.isnan(made.values["power_mw"])
    return table_of({name: values[kept] for name, values in columns.items()}, made.times)
