"""Downloading a feed's runs: one file a step, with only the messages that are needed."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import httpx

from tasks.nwp.feeds import ecmwf, gfs
from tasks.nwp.feeds.provider import Entry, Provider
from tasks.nwp.feeds.transfer import AbsentError, HostError, fetch_spans, fetch_text
from tasks.nwp.quantities import WINDS
from tasks.nwp.request import Request
from tasks.store.files import atomic

PROVIDERS = {"ecmwf": ecmwf.PROVIDER, "gfs": gfs.PROVIDER}
_AT_ONCE = 6
_HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class Feed:
    request: Request
    horizon: timedelta
    client: httpx.Client

    @property
    def provider(self) -> Provider:
        return PROVIDERS[str(self.request.source.feed)]

    def leads_h(self, run: datetime) -> list[int]:
        """Far enough for the run to fill the horizon even when the next one is lost."""
        source, offered = self.request.source, self.provider.leads_h(run)
        if source.steps:
            return [lead for lead in offered if lead * _HOUR in source.steps] or [offered[0]]
        reach = source.delay + 2 * self.provider.cycle + self.horizon
        return [lead for at, lead in enumerate(offered) if at == 0 or offered[at - 1] * _HOUR < reach]

    def download(self, run: datetime, folder: Path) -> list[Path]:
        """The run's files. Those that are there are kept, so an interrupted run goes on where it stopped."""
        files = {lead: folder / f"{lead:03d}h.grib2" for lead in self.leads_h(run)}
        if wanting := [lead for lead, file in files.items() if not file.exists()]:
            # The last step comes last, so one request tells whether the run is still being written.
            self._download_step(run, wanting[-1], files[wanting[-1]])
            with ThreadPoolExecutor(_AT_ONCE) as pool:
                steps = [pool.submit(self._download_step, run, lead, files[lead]) for lead in wanting[:-1]]
                try:
                    for step in steps:
                        if isinstance(error := step.exception(), HostError):
                            raise error
                finally:
                    pool.shutdown(cancel_futures=True)
            for step in steps:
                step.result()
        return list(files.values())

    def entries(self, run: datetime, lead_h: int) -> list[Entry]:
        path = self.provider.paths(run, lead_h)[1]
        try:
            entries = self.provider.entries(fetch_text(self.client, self._url(path)))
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

    def _download_step(self, run: datetime, lead_h: int, file: Path) -> None:
        path = self.provider.paths(run, lead_h)[0]
        parts = fetch_spans(self.client, self._url(path), [entry[1:] for entry in self.entries(run, lead_h)])
        if not all(part.startswith(b"GRIB") and part.endswith(b"7777") for part in parts):
            raise AbsentError(f"{path} does not match its index")
        with atomic(file) as scratch:
            scratch.write_bytes(b"".join(parts))

    def _url(self, path: str) -> str:
        return f"{(self.request.source.base_url or self.provider.base_url).rstrip('/')}/{path}"
