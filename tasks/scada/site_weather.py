"""The forecast wind at a farm, by which its power is judged where wind is not measured."""

import numpy as np

from data_contracts.arrays import Floats, Integers
from data_contracts.freshness import OLDEST_USABLE_RUN
from models.quality.samples import Samples
from models.replay.weather import Weather
from models.weather.site_wind import mean_of_present
from tasks.scada.meter import Meter
from tasks.store import Store
from tasks.store.columns import monthly_columns
from tasks.store.files import DamagedFileError, read_json

_HALF_HOUR = 1800


def forecast_speed_ms(store: Store, meter: Meter, samples: Samples) -> Floats | None:
    if not meter.weather or not meter.source.guards:
        return None
    return speed_known_at(store, meter.weather, meter.hub_height_m, (samples.start_s + samples.end_s) // 2)


def speed_known_at(store: Store, sites: tuple[tuple[str, str], ...], hub_m: float | None, times_s: Integers) -> Floats:
    """At each time, from the newest run known by then; the mean over the sources."""
    speeds: list[np.ndarray] = []
    for source, site in sites:
        span = int(times_s[0]) - OLDEST_USABLE_RUN, int(times_s[-1])
        weather = Weather(monthly_columns(store.weather(source, site), *span))
        if len(weather.run_time):
            before, after, weight = weather.picks(times_s, np.zeros(1, np.int64), _HALF_HOUR, 0)
            speed = weather.column("speed", hub_m)
            speeds.append((speed[before] * (1 - weight) + speed[after] * weight)[:, 0])
    return mean_of_present(speeds, times_s.shape).astype(float)


def weather_changed_since(store: Store, meter: Meter) -> int | None:
    """The time from which measurements were judged by other weather than the store now holds."""
    notes = [note for source, site in meter.weather if (note := store.weather(source, site).change_note).exists()]
    try:
        since_s = min((int(read_json(note)) for note in notes), default=None)
        span = store.measurements(meter.asset).span() if notes else None
    except DamagedFileError:
        return 0
    return since_s if since_s is not None and span and since_s < span[1].timestamp() else None
