"""A loopback host that keeps to the documented forms and faults of Open-Meteo's Single Runs. Its weather is synthetic.

`wind` is the truth that the runs forecast, so a test can make measurements that match them.
"""

import json
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np

_HEIGHTS_M = {
    "ecmwf_ifs": (10, 100, 200),
    "ecmwf_ifs025": (10, 100),
    "ecmwf_aifs025_single": (10, 100),
    "ncep_gfs_global": (10, 80, 100),
    "ncep_hrrr_conus": (10, 80),
    **dict.fromkeys(("dwd_icon_global", "dwd_icon_eu", "dwd_icon_d2"), (10, 80, 120, 180)),
}
_WAVES = 12
MINUTELY, HOURLY, DAILY = (
    (429, f"{period} API request limit exceeded. Please try again later.") for period in ("Minutely", "Hourly", "Daily")
)
CONCURRENT, OVERLOADED = (429, "Too many concurrent requests"), (503, "The service is overloaded")


@cache
def _waves(seed):
    rng = np.random.default_rng(seed)
    periods_s = 3600 * np.exp(rng.uniform(np.log(15), np.log(300), _WAVES))
    return 2 * np.pi / periods_s, *rng.normal(0, 0.3, (2, _WAVES)), rng.uniform(0, 2 * np.pi, _WAVES)


def _noise(seed, latitude, longitude, seconds):
    """Return a smooth field of mean 0 and variance 1."""
    per_s, per_north, per_east, phase = _waves(seed)
    angle = np.multiply.outer(np.asarray(seconds, float), per_s) + latitude * per_north + longitude * per_east + phase
    return np.sin(angle).sum(axis=-1) * np.sqrt(2 / _WAVES)


def wind(latitude, longitude, seconds, height_m=100):
    """Return the true speed in m/s and the direction that it comes from, at Unix times."""
    u, v = 4 + 5 * _noise(1, latitude, longitude, seconds), 1 + 5 * _noise(2, latitude, longitude, seconds)
    return np.hypot(u, v) * (height_m / 100) ** 0.14, np.degrees(np.arctan2(-u, -v)) % 360


def temperature_c(latitude, longitude, seconds):
    day = np.asarray(seconds) / 86400
    seasons = 12 - 8 * np.cos(2 * np.pi * day / 365.25) - 3 * np.cos(2 * np.pi * (day + longitude / 360 - 0.1))
    return seasons + 2 * _noise(3, latitude, longitude, seconds)


def ghi_w_m2(longitude, seconds):
    """Return the mean of the hour before each time."""
    return np.maximum(-800 * np.cos(2 * np.pi * ((np.asarray(seconds) - 1800) / 86400 + longitude / 360)), 0)


def forecast_wind(latitude, longitude, run, seconds, height_m=100):
    """Return the wind as a run forecasts it: the truth, with an error of its own that grows with the lead."""
    speed_ms, direction_deg = wind(latitude, longitude, seconds, height_m)
    lead_days = (np.asarray(seconds) - run.timestamp()) / 86400
    error = (0.05 + 0.04 * lead_days) * _noise(4, latitude, longitude, np.asarray(seconds) + 977 * run.timestamp())
    return speed_ms * np.exp(error), (direction_deg + 60 * error) % 360


@dataclass
class OpenMeteoHost:
    url: str = ""
    # A run is there from so long after its time, by the real clock.
    published_after: timedelta = timedelta(hours=5)
    missing_runs: set = field(default_factory=set)
    # By run, the last lead that has values.
    last_hour: dict = field(default_factory=dict)
    # What the next requests get: a status with its reason, "broken" or "cut" JSON, bytes, or None for the usual.
    mishaps: list = field(default_factory=list)
    error_headers: dict = field(default_factory=dict)
    # The key that it demands, if any.
    key: str | None = None
    # The model covers nothing south of this.
    south_edge: float = -90
    # Like a host that knows no single runs, it answers from the start of today.
    ignores_run: bool = False
    # What it has been asked and has sent. `calls` are weighed as the quota weighs them.
    queries: list = field(default_factory=list)
    keys_seen: set = field(default_factory=set)
    calls: float = 0
    sent_bytes: int = 0

    @property
    def runs_asked(self):
        return [datetime.fromisoformat(query["run"]).replace(tzinfo=UTC) for query in self.queries]


class _RefusedError(Exception):
    """Holds the status and the reason."""


def _location(host, query, run, latitude, longitude):
    # The cell of a 0.1° grid is named, but its weather is that of the very position.
    reply = {"latitude": round(latitude, 1), "longitude": round(longitude, 1), "generationtime_ms": 0.123}
    reply |= {"utc_offset_seconds": 0, "timezone": "GMT", "timezone_abbreviation": "GMT", "elevation": 38.0}
    start_s = datetime.now(UTC).timestamp() // 86400 * 86400 if host.ignores_run else run.timestamp()
    seconds = int(start_s) + 3600 * np.arange(int(query.get("forecast_hours", 168)))
    units, hourly = {"time": query.get("timeformat", "iso8601")}, {"time": seconds.tolist()}
    if units["time"] != "unixtime":
        hourly["time"] = [f"{datetime.fromtimestamp(second, UTC):%Y-%m-%dT%H:%M}" for second in hourly["time"]]
    winds = {
        f"{height_m}m": forecast_wind(latitude, longitude, run, seconds, height_m)
        for height_m in _HEIGHTS_M[query["models"]]
    }
    factor, speed_unit = (1, "m/s") if query.get("wind_speed_unit") == "ms" else (3.6, "km/h")
    for name in query["hourly"].split(","):
        kind, _, height = name.rpartition("_")
        if kind == "wind_speed" and height in winds:
            units[name], values = speed_unit, (winds[height][0] * factor).round(2)
        elif kind == "wind_direction" and height in winds:
            units[name], values = "°", winds[height][1].round().astype(int)
        elif name == "temperature_2m":
            units[name], values = "°C", temperature_c(latitude, longitude, seconds).round(1)
        elif name in ("surface_pressure", "pressure_msl"):
            units[name], values = "hPa", (1010 + 8 * _noise(5, latitude, longitude, seconds)).round(1)
        elif name in ("shortwave_radiation", "direct_radiation"):
            units[name], values = "W/m²", (ghi_w_m2(longitude, seconds) * (0.5 if "direct" in name else 1)).round(1)
        elif name in ("cloud_cover", "precipitation"):
            units[name], values = ("%", seconds * 0 + 25) if name == "cloud_cover" else ("mm", seconds * 0 + 0.9)
        else:
            raise _RefusedError(400, f"Cannot initialize a variable from invalid String value {name} for key hourly")
        known = values.tolist()[: host.last_hour.get(run, len(seconds)) + 1]
        hourly[name] = known + [None] * (len(seconds) - len(known))
    return reply | {"hourly_units": units, "hourly": hourly}


def _answer(host, query, key):
    mishap = host.mishaps.pop(0) if host.mishaps else None
    if isinstance(mishap, tuple):
        raise _RefusedError(*mishap)
    if isinstance(mishap, bytes):
        return mishap
    if host.key and key != host.key:
        raise _RefusedError(*((400, f"The supplied API key {key} is invalid.") if key else (401, "API key required.")))
    if query.keys() & {"start_date", "end_date", "start_hour", "end_hour"} or query.get("models") not in _HEIGHTS_M:
        raise _RefusedError(400, "A parameter is not allowed with run")
    run = datetime.strptime(query["run"], "%Y-%m-%dT%H:%M").replace(tzinfo=UTC)
    places = list(zip(*(map(float, query[name].split(",")) for name in ("latitude", "longitude")), strict=True))
    if any(abs(latitude) > 90 or abs(longitude) > 180 for latitude, longitude in places):
        raise _RefusedError(400, "Longitude must be in range of -180 to 180°")
    if any(latitude < host.south_edge for latitude, _ in places):
        raise _RefusedError(400, "No data is available for this location")
    days = int(query.get("forecast_hours", 168)) / 24
    weight = len(places) * max(1, len(query["hourly"].split(",")) / 10 * max(1, days / 14))
    first = datetime(2024, 3, 14, tzinfo=UTC) if query["models"] == "ecmwf_ifs" else datetime(2026, 4, 2, tzinfo=UTC)
    if run in host.missing_runs or run.hour % 6 or not first <= run <= datetime.now(UTC) - host.published_after:
        if weight >= 10:
            return b"[Unexpected error while streaming data: modelRunUnavailable"
        raise _RefusedError(400, f"The requested model run is not available. Model: {query['models']}, run: {run}")
    host.calls += weight - 1
    replies = [_location(host, query, run, *place) for place in places]
    replies = [reply | ({"location_id": at} if at else {}) for at, reply in enumerate(replies)]
    body = json.dumps(replies if len(replies) > 1 else replies[0], separators=(",", ":"), ensure_ascii=False).encode()
    ending = b"Unexpected error while streaming data: timeout" * (mishap == "broken")
    return body[: len(body) // 2] + ending if mishap else body


@contextmanager
def open_meteo_host():
    host = OpenMeteoHost()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            address = urlsplit(self.path)
            host.queries.append(query := dict(parse_qsl(address.query)))
            host.keys_seen.add(key := self.headers["X-Api-Key"] or query.get("apikey"))
            host.calls += 1
            try:
                if address.path != "/v1/forecast":
                    raise _RefusedError(404, "Not Found")
                status, body = 200, _answer(host, query, key)
            except _RefusedError as error:
                status, body = error.args[0], json.dumps({"error": True, "reason": error.args[1]}).encode()
            host.sent_bytes += len(body)
            self.send_response(status)
            self.send_header("Content-Type", "application/json; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            for name, text in host.error_headers.items() if status != 200 else ():
                self.send_header(name, text)
            with suppress(OSError):
                self.end_headers()
                self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        host.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield host
        finally:
            server.shutdown()
