"""Open-Meteo's Single Runs, for history and live issues alike. Its other services stitch runs and look ahead."""

import json
import math
import os
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import httpx

from data_contracts.project.nwp import OPEN_METEO_MODELS, OpenMeteoModel
from data_contracts.times import format_time
from tasks.nwp.backfill import EXPECTED_FOR
from tasks.nwp.feeds.feed import HOUR, DownloadSize, Feed
from tasks.nwp.feeds.quota import Quota
from tasks.nwp.feeds.transfer import AbsentError, HostError, HttpHost, PostponedError, TransientError, in_threads
from tasks.nwp.request import Position, digest, place_name
from tasks.store.files import atomic, read_record

FREE_URL = "https://single-runs-api.open-meteo.com"
PAID_URL = "https://customer-single-runs-api.open-meteo.com"
KEY_VARIABLE = "MELTEMI_OPEN_METEO_KEY"
# By a window's length in seconds, the calls that the free tier allows. With up to ten variables, a position is a call.
FREE_LIMITS = {60: 600, 3600: 5000, 86400: 10_000, 31 * 86400: 300_000}
NON_COMMERCIAL = f"Open-Meteo's free tier is for non-commercial use only. For other use, put a key in {KEY_VARIABLE}."
# History leaves the rest of each quota to live issues.
_HISTORY_SHARE = 0.9
# A backfill waits for the hour's quota, and stops at the day's.
_LONGEST_WAIT_S = 3700
_LIMIT_WINDOWS_S = {"Minutely": 60, "Hourly": 3600, "Daily": 86400}
_POSITIONS_A_REQUEST = 50
# From this many calls on, the host starts its reply before it has looked for the run.
_STREAMED_FROM = 10
_MOST_HOURS = 16 * 24
_VARIABLES_A_CALL = 10
_SKY = ("shortwave_radiation", "direct_radiation", "cloud_cover", "precipitation")
_MISSING_RUN, _OUTSIDE = "model run is not available", "No data is available for this location"
_STREAM_ERROR = "Unexpected error while streaming data"

# The reply for one position.
_Reply = dict[str, Any]


class _SomePositionError(HostError):
    """The request failed as a whole, and asking for fewer positions tells why."""


@dataclass
class OpenMeteoFeed(Feed):
    absent_cure = "A late run is tried again. Where the archive has a gap, issues use the run before it."
    ask_again_after = timedelta(minutes=5)

    _outside: set[Position] = field(default_factory=set)

    @property
    def base_url(self) -> str:
        return self.request.source.base_url or (PAID_URL if _key() else FREE_URL)

    @property
    def earliest(self) -> timedelta:
        return self._model.delay / 2

    @property
    def runs_a_batch(self) -> int:
        return max(4, min(256, 5000 // len(self.request.positions)))

    def may_have(self, run: datetime) -> bool:
        return run >= self._model.first_run

    def size(self, runs: Sequence[datetime]) -> DownloadSize:
        calls, remark = len(runs) * sum(map(self._calls, self._groups)), ""
        if self._quota:
            remark = NON_COMMERCIAL
            if wait_s := self._quota.least_wait_s(calls, _HISTORY_SHARE):
                remark = f"They count as {calls:,} calls, so the quota makes it last over {_lasting(wait_s)}. {remark}"
        # A time takes 11 characters and a value about 5, and each variable is named twice.
        reply_bytes = 230 + self._hours * 11 + len(self._variables) * (50 + self._hours * 5)
        return DownloadSize(
            len(runs) * len(self._groups), len(runs) * len(self.request.positions) * reply_bytes, remark
        )

    def is_downloaded(self, run: datetime) -> bool:
        return all(self._file(run, group).exists() for group in self._groups)

    def download(self, host: HttpHost, run: datetime, pause: Callable[[], None]) -> None:
        for group in self._groups:
            if not (file := self._file(run, group)).exists():
                replies = self._fetch(host, run, group, pause)
                with atomic(file) as scratch:
                    scratch.write_text(json.dumps(replies, separators=(",", ":")), encoding="utf-8")

    def describe(self, host: HttpHost, run: datetime) -> str:
        replies = self._fetch(host, run, self._groups[0], lambda: None)
        about = f"{self._hours} hours of {len(self._variables)} variables at {len(replies)} of the first positions."
        if len(self._groups) == 1:
            about = about.replace("the first positions", f"{len(self.request.positions)} positions")
        return f"{about} {NON_COMMERCIAL}" if self._quota else about

    @contextmanager
    def readable(self, runs: Sequence[datetime]) -> Iterator[dict[datetime, list[Path]]]:
        """Join the replies in one file, with the run times that they lack. A file costs more than its rows do."""
        joined, whole = [], []
        for run in runs:
            parts = [read_record(self._file(run, group), None) for group in self._groups]
            if None not in parts:
                whole.append(run)
                for reply in (reply for part in parts for reply in part):
                    reply["hourly"]["run_time"] = [int(run.timestamp())] * len(reply["hourly"]["time"])
                    joined.append(reply)
        file = self.run_folder(runs[0]) / f"runs-{digest(runs, self.request.fingerprint)}.json"
        try:
            with atomic(file, durable=False) as scratch:
                scratch.write_text(json.dumps(joined), encoding="utf-8")
            yield {run: [file] * (run in whole) for run in runs}
        finally:
            file.unlink(missing_ok=True)

    @property
    def _model(self) -> OpenMeteoModel:
        return OPEN_METEO_MODELS[str(self.request.source.model)]

    @cached_property
    def _hours(self) -> int:
        return min(math.ceil(max(self.request.source.steps, default=self.reach) / HOUR) + 1, _MOST_HOURS)

    @cached_property
    def _variables(self) -> list[str]:
        """The wind is asked for only at the model's own heights. At others, the host scales a neighbour."""
        sky = _SKY if self.request.wants_radiation else ()
        if not any(site.needs_wind for site in self.request.sites):
            # The wind cools the panels.
            return ["temperature_2m", *sky, *["wind_speed_10m"] * bool(sky)]
        heights_m = filter(self.request.wants_height, self._model.heights_m)
        winds = [f"wind_{name}_{height_m}m" for height_m in heights_m for name in ("speed", "direction")]
        return [*winds, "temperature_2m", "surface_pressure", *sky]

    def _calls(self, positions: Sequence[Position]) -> int:
        """Return what a request counts as in the quota, rounded up."""
        return -(-len(positions) * max(len(self._variables), _VARIABLES_A_CALL) // _VARIABLES_A_CALL)

    @cached_property
    def _groups(self) -> list[Sequence[Position]]:
        positions = self.request.positions
        return [positions[at : at + _POSITIONS_A_REQUEST] for at in range(0, len(positions), _POSITIONS_A_REQUEST)]

    @cached_property
    def _quota(self) -> Quota | None:
        """The limits are those of the machine's address, so all sources share one count."""
        is_free = httpx.URL(self.base_url).netloc == httpx.URL(FREE_URL).netloc
        return Quota(self.folder.parent / "open-meteo.quota.json", FREE_LIMITS) if is_free else None

    def _file(self, run: datetime, positions: Sequence[Position]) -> Path:
        """The name follows the question, so that no reply outlives a change of the settings."""
        asked = digest(positions, self.request.source.model, self._variables, self._hours)
        return self.run_folder(run) / f"{asked}.json"

    def _path(self, run: datetime, positions: Sequence[Position]) -> str:
        query = {
            "latitude": ",".join(f"{latitude:.4f}" for latitude, _ in positions),
            "longitude": ",".join(f"{(longitude + 180) % 360 - 180:.4f}" for _, longitude in positions),
            "models": self.request.source.model,
            "run": f"{run:%Y-%m-%dT%H:%M}",
            "forecast_hours": self._hours,
            "hourly": ",".join(self._variables),
            "wind_speed_unit": "ms",
            "timeformat": "unixtime",
            # By default an offshore farm would get the wind over the nearest land.
            "cell_selection": "nearest",
        }
        path = "" if self.base_url.rstrip("/").endswith("/v1/forecast") else "v1/forecast"
        return f"{path}?{urlencode(query, safe=',:')}"

    def _fetch(
        self, host: HttpHost, run: datetime, positions: Sequence[Position], pause: Callable[[], None]
    ) -> list[_Reply]:
        """Return the replies for the positions that the model covers."""
        replies = self._fetch_inside(host, run, positions, pause)
        if self._outside.issuperset(self.request.positions):
            where = f"{place_name(positions[0])}{' or any other site' * (len(self.request.positions) > 1)}"
            cure = "Check latitude and longitude, or choose a global model."
            raise HostError(f"{self.request.source.model} does not cover {where}. {cure}")
        if replies and not any(self._is_whole(reply, run) for reply in replies):
            raise AbsentError(f"the run of {format_time(run)} lacks values")
        return replies

    def _fetch_inside(
        self, host: HttpHost, run: datetime, positions: Sequence[Position], pause: Callable[[], None]
    ) -> list[_Reply]:
        if not (positions := [position for position in positions if position not in self._outside]):
            return []
        try:
            return self._ask(host, run, positions, pause)
        except _SomePositionError:
            if len(positions) == 1:
                self._outside.add(positions[0])
                return []
        halves = positions[: len(positions) // 2], positions[len(positions) // 2 :]
        return [reply for half in halves for reply in self._fetch_inside(host, run, half, pause)]

    def _is_whole(self, reply: _Reply, run: datetime) -> bool:
        """A new run may still be being written. An old one will get no better, so any value will do."""
        due, names = run + self.request.source.delay, self._variables[:1]
        if self.now > due + EXPECTED_FOR:
            return bool(reply["hourly"].get(names[0]))
        # Radiation that does not come must not keep the wind from the farms for long.
        names += _SKY[:1] if self.request.wants_radiation and self.now < due + HOUR else ()
        last = min(self._hours - 1, self._model.shortest_h)
        return all(reply["hourly"].get(name, [])[last : last + 1] not in ([], [None]) for name in names)

    def _ask(
        self, host: HttpHost, run: datetime, positions: Sequence[Position], pause: Callable[[], None]
    ) -> list[_Reply]:
        headers, replies, calls = self._key_header(), list[_Reply](), self._calls(positions)
        host.check_hold()
        self._wait_for_quota(host, run, calls, pause)
        paid_ahead = calls

        def read(reply: httpx.Response, text: str) -> None:
            nonlocal paid_ahead
            cost = calls if reply.is_success else 1
            if self._quota and cost != paid_ahead:
                self._quota.add(cost - paid_ahead)
            paid_ahead = 0
            if not reply.is_success:
                raise self._error(host, reply, text)
            replies[:] = self._replies(text, run, positions)

        def fetch(host: HttpHost, path: str) -> None:
            host.fetch_answer(path, headers, read)

        try:
            list(in_threads(host, fetch, [self._path(run, positions)], pause))
        except HostError as error:
            raise type(error)(_without_key(str(error))) from None
        return replies

    def _key_header(self) -> dict[str, str]:
        """The key goes in a header, since addresses are logged, and never in the clear over a network."""
        url = httpx.URL(self.base_url)
        if not (key := _key()) or (url.scheme != "https" and url.host not in ("localhost", "127.0.0.1", "::1")):
            return {}
        if not re.fullmatch(r"[!-~]+", key):
            raise HostError(f"{KEY_VARIABLE} holds a space or another character that no key has. Set it again.")
        return {"X-Api-Key": key}

    def _wait_for_quota(self, host: HttpHost, run: datetime, calls: int, pause: Callable[[], None]) -> None:
        is_history = run < self.now - self.request.source.delay - EXPECTED_FOR
        patience_s = _LONGEST_WAIT_S if host.left_s == math.inf and host.patience_s else host.patience_s
        while self._quota and (wait_s := self._quota.take(calls, _HISTORY_SHARE if is_history else 1)):
            until = format_time(datetime.fromtimestamp(math.ceil((time.time() + wait_s) / 60) * 60, UTC))
            if wait_s > min(patience_s, host.left_s):
                cure = "What has come is kept, and a run after that goes on from there."
                raise PostponedError(f"Open-Meteo's free quota is used up until {until}. {cure}")
            if wait_s > 2 * 60:
                self.tell(f"Waiting until {until} for Open-Meteo's free quota.")
            for _ in range(math.ceil(wait_s)):
                pause()
                time.sleep(wait_s / math.ceil(wait_s))

    def _error(self, host: HttpHost, reply: httpx.Response, text: str) -> Exception:
        status, reason = reply.status_code, _reason(text)
        said = f"it answered {status}{f': {reason}' if reason else ''}"
        if status == 429 and (window_s := _LIMIT_WINDOWS_S.get(reason.partition(" ")[0])):
            # Others behind the same address use the quota too. The host counts anew with each minute, hour and day.
            host.hold(window_s - time.time() % window_s + 1)
        if host.is_busy(reply):
            return TransientError(said)
        if status == 400 and _MISSING_RUN in reason:
            return AbsentError(reason)
        if status == 400 and _OUTSIDE in reason:
            return _SomePositionError(reason)
        if status in (401, 403) or "key" in reason.lower():
            cure = f"Check {KEY_VARIABLE}, and that its plan includes the Single Runs API."
            return HostError(f"{host.shown()} refused access ({said}). {cure}")
        return HostError(f"{host.shown()} gave no weather ({said}). Check model and base_url.")

    def _replies(self, text: str, run: datetime, positions: Sequence[Position]) -> list[_Reply]:
        try:
            content = json.loads(re.sub(r"(?<=[:,\[])-?nan\b", "null", text))
        except (ValueError, RecursionError):
            cause = _without_key(text.partition(_STREAM_ERROR)[2]).strip(": \n")[:200]
            if _MISSING_RUN in cause:
                raise AbsentError(cause) from None
            if _OUTSIDE in cause or (cause and self._calls(positions) >= _STREAMED_FROM):
                raise _SomePositionError(cause) from None
            raise TransientError(f"its JSON is broken{f': {cause}' if cause else ''}") from None
        try:
            listed = content if isinstance(content, list) else [content]
            return [self._checked(reply, run, position) for reply, position in zip(listed, positions, strict=True)]
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
            raise HostError("the host's reply is not the forecast that was asked for. Check base_url.") from None

    def _checked(self, reply: _Reply, run: datetime, position: Position) -> _Reply:
        """Return the variables that have values, under the position that was asked for and not that of its cell."""
        times = [int(time_s) for time_s in reply["hourly"]["time"]]
        if times[0] != run.timestamp():
            # A reply states no run time, so this is the only sign of a host that ignores `run`.
            cure = "Set base_url to a host that serves single runs."
            raise HostError(f"the host's reply does not begin at its run's time, so it is not that run. {cure}")
        hourly: dict[str, Any] = {"time": times}
        for name in self._variables:
            values = [None if value is None else float(value) for value in reply["hourly"][name]]
            if len(values) != len(times):
                raise ValueError(name)
            if any(value is not None for value in values):
                hourly[name] = values
        for name in [name for name in hourly if "direction" in name]:
            if name.replace("direction", "speed") not in hourly:
                del hourly[name]
        units = {name: str(reply["hourly_units"][name]) for name in hourly}
        return {"latitude": position[0], "longitude": position[1], "hourly_units": units, "hourly": hourly}


FEED = OpenMeteoFeed


def _key() -> str:
    return os.environ.get(KEY_VARIABLE, "").strip()


def _without_key(text: str) -> str:
    return text.replace(_key(), "***") if _key() else text


def _reason(text: str) -> str:
    try:
        return _without_key(str(json.loads(text)["reason"]))[:200].rstrip(".")
    except (ValueError, LookupError, TypeError, RecursionError):
        return ""


def _lasting(seconds: int) -> str:
    units = {"day": 86400, "hour": 3600, "minute": 60}
    count, unit = next((seconds // unit_s, unit) for unit, unit_s in units.items() if unit_s <= seconds)
    return f"{count} {unit}{'s' * (count > 1)}"
