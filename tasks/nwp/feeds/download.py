"""Downloading a feed's runs: one file a step, with only the messages that are needed."""

import threading
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue

from tasks.nwp.feeds import ecmwf, gfs
from tasks.nwp.feeds.provider import IndexEntry, Provider
from tasks.nwp.feeds.transfer import AbsentError, HostError, HttpHost, Parts, PostponedError, Span, joined
from tasks.nwp.quantities import WINDS
from tasks.nwp.request import WeatherRequest
from tasks.store.files import atomic

PROVIDERS = {"ecmwf": ecmwf.PROVIDER, "gfs": gfs.PROVIDER}
FOLDER_NAME = "%Y%m%d%H%z"
_AT_ONCE = 6
_POLL_S = 0.5
_HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class Feed:
    request: WeatherRequest
    horizon: timedelta
    folder: Path

    @property
    def provider(self) -> Provider:
        return PROVIDERS[str(self.request.source.feed)]

    @property
    def base_url(self) -> str:
        return self.request.source.base_url or self.provider.base_url

    def leads_h(self, run: datetime) -> list[int]:
        """Far enough for the run to fill the horizon even when the next one is lost."""
        source, offered = self.request.source, self.provider.leads_h(run)
        if source.steps:
            return [lead for lead in offered if lead * _HOUR in source.steps] or [offered[0]]
        reach = source.delay + 2 * self.provider.cycle + self.horizon
        return [lead for at, lead in enumerate(offered) if at == 0 or offered[at - 1] * _HOUR < reach]

    def run_folder(self, run: datetime) -> Path:
        return self.folder / run.strftime(FOLDER_NAME)

    def files(self, run: datetime) -> dict[int, Path]:
        return {lead: self.run_folder(run) / f"{lead:03d}h.grib2" for lead in self.leads_h(run)}

    def is_downloaded(self, run: datetime) -> bool:
        return self.run_folder(run).is_dir() and all(file.exists() for file in self.files(run).values())

    def download(self, host: HttpHost, run: datetime, pause: Callable[[], None]) -> None:
        """Fetch the steps that are not there. What has come is kept, so the next call goes on from that byte."""
        files = self.files(run)
        wanting = [lead for lead, file in files.items() if not file.exists()]
        begun: dict[int, Parts] = {}

        def fetch(host: HttpHost, lead_h: int) -> None:
            spans = joined([entry[1:] for entry in self.entries(host, lead_h, run)])
            begun[lead_h] = parts = {span: _kept_part(files[lead_h], span) for span in spans}
            host.fill(self.provider.paths(run, lead_h)[0], parts)

        try:
            # The last step comes last, so one request tells whether the run is still being written.
            for leads in (wanting[-1:], wanting[:-1]):
                with closing(_in_threads(host, fetch, leads, pause)) as fetched:
                    for lead in fetched:
                        _write_step(files[lead], begun.pop(lead))
        finally:
            for lead, parts in list(begun.items()):
                for span in filter(parts.get, parts):
                    with atomic(_part_path(files[lead], span)) as scratch:
                        scratch.write_bytes(bytes(parts[span]))

    def serves_any(self, host: HttpHost, runs: Sequence[datetime], pause: Callable[[], None]) -> bool:
        """Tell whether the host gives the first index of one of these runs."""
        for run in runs:
            try:
                ask = partial(self.entries, run=run)
                return bool(list(_in_threads(host, ask, self.leads_h(run)[:1], pause)))
            except PostponedError:
                raise
            except (AbsentError, HostError):
                continue
        return False

    def entries(self, host: HttpHost, lead_h: int, run: datetime) -> list[IndexEntry]:
        path = self.provider.paths(run, lead_h)[1]
        try:
            entries = self.provider.entries(host.fetch_text(path))
        except (ValueError, LookupError, TypeError):
            raise HostError(f"{path} on the host is not an index of this feed. Check feed and base_url.") from None
        needs_wind = any(site.needs_wind for site in self.request.sites)
        entries = [
            entry
            for entry in entries
            if entry.quantity.name == "temperature"
            or (needs_wind and (not entry.quantity.height_m or self.request.wants_height(entry.quantity.height_m)))
        ]
        if not any(entry.quantity.name in (WINDS if needs_wind else ("temperature",)) for entry in entries):
            raise AbsentError(f"{path} lists none of the fields that are needed")
        return entries


def _in_threads(
    host: HttpHost, fetch: Callable[[HttpHost, int], object], leads_h: list[int], pause: Callable[[], None]
) -> Generator[int, None, None]:
    """Yield each lead when it has been fetched, until the first error or the deadline.

    No time-out bounds a host that drips its headers, or the look-up of a name. So nothing waits for these threads,
    not even the interpreter's exit, as it would for a pool's.
    """
    host = replace(host, stop=threading.Event())
    ended = SimpleQueue[int | Exception]()

    def work(lead_h: int) -> None:
        try:
            fetch(host, lead_h)
            ended.put(lead_h)
        except Exception as error:
            ended.put(error)

    started = 0
    try:
        for done in range(len(leads_h)):
            for lead in leads_h[started : done + _AT_ONCE]:
                threading.Thread(target=work, args=(lead,), daemon=True).start()
                started += 1
            while ended.empty() and host.left_s > 0:
                pause()
                with suppress(Empty):
                    ended.put(ended.get(timeout=max(min(_POLL_S, host.left_s), 0)))
            if isinstance(outcome := host.out_of_time() if ended.empty() else ended.get(), Exception):
                raise outcome
            yield outcome
    finally:
        host.stop.set()


def _write_step(file: Path, parts: Parts) -> None:
    kept = list(file.parent.glob(f"{file.name}.*.part"))
    for path in kept:
        path.unlink(missing_ok=True)
    if not all(part.startswith(b"GRIB") and part.endswith(b"7777") for part in parts.values()):
        if kept:
            raise HostError("a file changed on the host during its download. The next run fetches it again.")
        raise AbsentError(f"{file.name} does not match its index")
    with atomic(file) as scratch:
        scratch.write_bytes(b"".join(parts.values()))


def _part_path(file: Path, span: Span) -> Path:
    return file.with_name(f"{file.name}.{span[0]}-{span[1] or ''}.part")


def _kept_part(file: Path, span: Span) -> bytearray:
    try:
        return bytearray(_part_path(file, span).read_bytes())
    except OSError:
        return bytearray()
