"""What every feed can say and do: when it runs, what a download costs, and how a run is fetched."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import ClassVar, NamedTuple

from tasks.nwp.feeds.transfer import HttpHost
from tasks.nwp.request import WeatherRequest

FOLDER_NAME = "%Y%m%d%H%z"
CYCLE = timedelta(hours=6)
HOUR = timedelta(hours=1)


class DownloadSize(NamedTuple):
    """An estimate, made without asking the host."""

    requests: int
    bytes: int
    # What else the user should know beforehand.
    remark: str = ""


@dataclass
class Feed(ABC):
    """One visit to a feed's host. What has come is kept in `folder`, so the next visit goes on from there."""

    request: WeatherRequest
    horizon: timedelta
    folder: Path
    now: datetime
    tell: Callable[[str], None]

    # What to do about a run that the host lacks.
    absent_cure: ClassVar[str]
    # Where asking uses up a quota, `serve` leaves a run that was missing alone for this long.
    ask_again_after: ClassVar[timedelta] = timedelta(0)

    @property
    def reach(self) -> timedelta:
        """Far enough for a run to fill the horizon even when the next one is lost."""
        return self.request.source.delay + 2 * CYCLE + self.horizon

    def run_folder(self, run: datetime) -> Path:
        return self.folder / run.strftime(FOLDER_NAME)

    def may_have(self, run: datetime) -> bool:
        """Tell whether a run is worth asking for."""
        return True

    def serves_any(self, host: HttpHost, runs: Sequence[datetime], pause: Callable[[], None]) -> bool:
        """Tell whether the host gives one of these runs, so that its 403 for another means that it lacks it."""
        return False

    @property
    @abstractmethod
    def base_url(self) -> str:
        """The host's address."""

    @property
    @abstractmethod
    def earliest(self) -> timedelta:
        """No part of a run is on the host sooner than this after its time."""

    @property
    @abstractmethod
    def runs_a_batch(self) -> int:
        """So many downloads are decoded and removed at a time, so that a backfill of years needs little disk."""

    @abstractmethod
    def size(self, runs: Sequence[datetime]) -> DownloadSize:
        """Estimate what it takes to download these runs."""

    @abstractmethod
    def is_downloaded(self, run: datetime) -> bool:
        """Tell whether all of a run is in the folder."""

    @abstractmethod
    def download(self, host: HttpHost, run: datetime, pause: Callable[[], None]) -> None:
        """Fetch what the folder lacks of a run, or raise `AbsentError` or `HostError`."""

    @abstractmethod
    def describe(self, host: HttpHost, run: datetime) -> str:
        """Say what a run holds, asking for as little as will tell."""

    @abstractmethod
    def readable(self, runs: Sequence[datetime]) -> AbstractContextManager[dict[datetime, list[Path]]]:
        """Give the files from which each of these downloaded runs is decoded."""
