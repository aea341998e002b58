"""Downloading runs in GRIB: one file a step, with only the messages that are needed."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import ClassVar, NamedTuple

from tasks.nwp.feeds.feed import HOUR, DownloadSize, Feed
from tasks.nwp.feeds.transfer import (
    AbsentError,
    HostError,
    HttpHost,
    Parts,
    PostponedError,
    RefusedOrAbsentError,
    Span,
    in_threads,
    joined,
)
from tasks.nwp.quantities import WINDS, Quantity
from tasks.nwp.radiation import SKY_COLUMNS
from tasks.nwp.request import digest
from tasks.store.files import atomic

# A global field at 0.25° has a million points, packed to a little under a byte each.
_MESSAGE_BYTES = 800_000


class IndexEntry(NamedTuple):
    """One message of a file. `stop` is None where it runs to the file's end."""

    quantity: Quantity
    start: int
    stop: int | None


class StepPaths(NamedTuple):
    """Where a step is on the host."""

    file: str
    index_file: str


@dataclass
class GribFeed(Feed):
    """A provider says which steps a run has, where they are, and how their indexes read."""

    absent_cure = "A late run is tried again; for old ones, set base_url to a mirror."
    default_url: ClassVar[str]
    quantities: ClassVar[Sequence[Quantity]]

    # By run, which of its layouts the host has been seen to use.
    _layouts: dict[datetime, int] = field(default_factory=dict)

    @staticmethod
    @abstractmethod
    def offered_leads_h(run: datetime) -> list[int]:
        """Return all the steps of a run."""

    @staticmethod
    @abstractmethod
    def paths(run: datetime, lead_h: int) -> list[StepPaths]:
        """Return where a step may be, the likeliest layout first."""

    @staticmethod
    @abstractmethod
    def parse_index(index: str) -> list[IndexEntry]:
        """Return the messages that Meltemi can use."""

    @property
    def base_url(self) -> str:
        return self.request.source.base_url or self.default_url

    @property
    def runs_a_batch(self) -> int:
        return 4

    def leads_h(self, run: datetime) -> list[int]:
        steps, offered = self.request.source.steps, self.offered_leads_h(run)
        if steps:
            return [lead for lead in offered if lead * HOUR in steps] or [offered[0]]
        return [lead for at, lead in enumerate(offered) if at == 0 or offered[at - 1] * HOUR < self.reach]

    def files(self, run: datetime) -> dict[int, Path]:
        # Named for the feed, so that a source which changes to another takes none of the kept files for its own.
        feed = str(self.request.source.feed)
        if self.request.wants_radiation:
            # Nor does a new solar plant take files that were fetched without its radiation.
            feed += f"-{digest(*filter(self._wants, self.quantities))}"
        return {lead: self.run_folder(run) / f"{feed}-{lead:03d}h.grib2" for lead in self.leads_h(run)}

    def size(self, runs: Sequence[datetime]) -> DownloadSize:
        steps, fields = sum(len(self.leads_h(run)) for run in runs), sum(map(self._wants, self.quantities))
        return DownloadSize(steps * (1 + fields), steps * fields * _MESSAGE_BYTES)

    def is_downloaded(self, run: datetime) -> bool:
        return self.run_folder(run).is_dir() and all(file.exists() for file in self.files(run).values())

    def describe(self, host: HttpHost, run: datetime) -> str:
        leads = self.leads_h(run)
        return f"{len(leads)} steps of {len(self._entries(host, leads[-1], run)[1])} fields."

    @contextmanager
    def readable(self, runs: Sequence[datetime]) -> Iterator[dict[datetime, list[Path]]]:
        yield {run: list(self.files(run).values()) for run in runs}

    def download(self, host: HttpHost, run: datetime, pause: Callable[[], None]) -> None:
        """Fetch the steps that are not there. What has come is kept, so the next call goes on from that byte."""
        files = self.files(run)
        wanting = [lead for lead, file in files.items() if not file.exists()]
        begun: dict[int, Parts] = {}

        def fetch(host: HttpHost, lead_h: int) -> None:
            path, entries = self._entries(host, lead_h, run)
            spans = joined([entry[1:] for entry in entries])
            begun[lead_h] = parts = {span: _kept_part(files[lead_h], span) for span in spans}
            host.fill(path, parts)

        try:
            # The last step comes last, so one request tells whether the run is still being written.
            for leads in (wanting[-1:], wanting[:-1]):
                with closing(in_threads(host, fetch, leads, pause)) as fetched:
                    for lead in fetched:
                        _write_step(files[lead], begun.pop(lead))
        finally:
            for lead, parts in list(begun.items()):
                for span in filter(parts.get, parts):
                    with atomic(_part_path(files[lead], span)) as scratch:
                        scratch.write_bytes(bytes(parts[span]))

    def serves_any(self, host: HttpHost, runs: Sequence[datetime], pause: Callable[[], None]) -> bool:
        for run in runs:
            try:
                ask = partial(self._entries, run=run)
                return bool(list(in_threads(host, ask, self.leads_h(run)[:1], pause)))
            except PostponedError:
                raise
            except (AbsentError, HostError):
                continue
        return False

    @property
    def _needs_wind(self) -> bool:
        return any(site.needs_wind for site in self.request.sites)

    def _wants(self, quantity: Quantity) -> bool:
        if quantity.name in SKY_COLUMNS:
            return self.request.wants_radiation
        is_wanted_height = not quantity.height_m or self.request.wants_height(quantity.height_m)
        return quantity.name == "temperature" or (self._needs_wind and is_wanted_height)

    def _entries(self, host: HttpHost, lead_h: int, run: datetime) -> tuple[str, list[IndexEntry]]:
        """Return the path of a step's file, and the messages that are needed from it."""
        paths, index = self._index(host, lead_h, run)
        try:
            entries = [entry for entry in self.parse_index(index) if self._wants(entry.quantity)]
        except (ValueError, LookupError, TypeError):
            cure = "Check feed and base_url."
            raise HostError(f"{paths.index_file} on the host is not an index of this feed. {cure}") from None
        if not any(entry.quantity.name in (WINDS if self._needs_wind else ("temperature",)) for entry in entries):
            raise AbsentError(f"{paths.index_file} lists none of the fields that are needed")
        return paths.file, entries

    def _index(self, host: HttpHost, lead_h: int, run: datetime) -> tuple[StepPaths, str]:
        layouts, errors = self.paths(run, lead_h), []
        for layout in [self._layouts[run]] if run in self._layouts else range(len(layouts)):
            try:
                index = host.fetch_text(layouts[layout].index_file)
            except (AbsentError, RefusedOrAbsentError) as error:
                errors.append(error)
            else:
                self._layouts[run] = layout
                return layouts[layout], index
        raise errors[0]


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
