"""A new user's export: synthetic measurements of the wind that the loopback Open-Meteo host forecasts."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd

from tests.open_meteo_server import temperature_c, wind

LAT, LON, CAPACITY_MW, ZONE = 41.3, -8.0, 21.6, "Europe/Lisbon"
INIT = f"init --lat {LAT} --lon {LON} --capacity-mw {CAPACITY_MW} --scada export.csv --timezone {ZONE}"


def write_export(folder, days):
    """Write hourly means up to now, in local time and kW, of a sheltered farm and of a town's demand."""
    ends = pd.date_range(end=pd.Timestamp(datetime.now(UTC)).floor("h"), periods=24 * days, freq="h")
    middles_s, rng = ends.as_unit("s").asi8 - 1800, np.random.default_rng(0)
    speed_ms = 0.8 * wind(LAT, LON, middles_s)[0] + rng.normal(0, 0.4, len(ends))
    columns = {
        "End time": ends.tz_convert(ZONE).strftime("%Y-%m-%d %H:%M"),
        "Power (kW)": 1000 * CAPACITY_MW * np.clip((speed_ms**3 - 3**3) / (12**3 - 3**3), 0, 1),
        "Town": 30 - 0.5 * temperature_c(LAT, LON, middles_s) + rng.normal(0, 0.3, len(ends)),
    }
    pd.DataFrame(columns).round(2).to_csv(folder / "export.csv", index=False)
