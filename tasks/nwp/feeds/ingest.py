"""Keeping the store in step with a feed: which runs are wanted, and what becomes of the downloads."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from data_contracts.errors import MeltemiError
from data_contracts.findings import Finding
from data_contracts.project import Project
from data_contracts.project.forecast import floor_time
from data_contracts.times import format_time
from tasks.nwp.backfill import EXPECTED_FOR, Period, first_issue_using
from tasks.nwp.feeds import ecmwf, gfs, open_meteo
from tasks.nwp.feeds.catalog import credit, first_run
from tasks.nwp.feeds.feed import CYCLE, FOLDER_NAME, Feed
from tasks.nwp.feeds.transfer import AbsentError, HostError, HttpHost, PostponedError, RefusedOrAbsentError, new_client
from tasks.nwp.manifest import WeatherManifest, manifest_folder
from tasks.nwp.request import WeatherRequest, digest
from tasks.store import Store
from tasks.store.files import read_record, remove_tree, write_json

FEEDS: dict[str, type[Feed]] = {"ecmwf": ecmwf.FEED, "gfs": gfs.FEED, "open-meteo": open_meteo.FEED}
# A live run looks this far back for runs that it has missed.
_LOOK_BACK = timedelta(days=1)
# A download of so many requests or bytes is announced, and then says every so often how far it is.
_LONG_REQUESTS, _LONG_BYTES = 100, 100 * 10**6
_TELL_EVERY_S = 30
# After so many runs in a row have failed, the host counts as down.
_FAILURES_IN_A_ROW = 3
# The longest Retry-After that is waited out where no issue waits for us.
PATIENCE_S = 120.0


@dataclass
class FeedIngest:
    """One visit to a feed, for the runs that the issues of `span` use, or else for the newest ones at `now`."""

    project: Project
    store: Store
    source: str
    request: WeatherRequest
    now: datetime
    span: Period | None = None
    pause: Callable[[], None] = lambda: None
    tell: Callable[[str], None] = lambda text: None
    _absent: set[datetime] = field(default_factory=set)
    _failed: dict[datetime, MeltemiError] = field(default_factory=dict)
    _grants_access: bool | None = None

    def __post_init__(self) -> None:
        self._subject = f"nwp.{self.source}"
        folder, horizon = self.store.folder("downloads", self.source), self.project.forecast.horizon
        self._feed = FEEDS[str(self.request.source.feed)](self.request, horizon, folder, self.now, self._tell)
        wanted = _wanted_runs(self._feed, self.now, self.span)
        self._runs = [run for run in wanted if self._feed.may_have(run)]
        # The first of the wanted runs is only a spare.
        self._predates_archive = not (self._runs and self._feed.may_have(wanted[1]))
        self._told_at = math.inf
        self._fetched_record = manifest_folder(self.store, self.source) / "fetched.json"
        self._faults_record = self._feed.folder / f"faults-{digest(self._feed.base_url)}.json"

    def ingest(self, decode: Callable[[list[Path]], list[Finding]], budget_s: float, prune: bool) -> list[Finding]:
        """Download within the budget, and store the runs that are whole. The caller holds the writer's lock."""
        if not self.request.positions:
            return [_no_positions(self._subject)]
        findings: list[Finding] = []
        store_runs = partial(self._store_runs, decode, findings)
        if budget_s > 0:
            self.download(budget_s, PATIENCE_S if budget_s == math.inf else 0, store_runs if self.span else None)
        if budget_s <= 0 or not self.span:
            store_runs([run for run in self._wanting() if self._feed.is_downloaded(run)])
        faults = self._findings() if budget_s > 0 else self._last_faults()
        if prune:
            _prune(self._feed.folder, self.now - max(self.request.source.keep_downloads, 2 * _LOOK_BACK), self.span)
        return list(dict.fromkeys(findings + faults))

    def poll(self, budget_s: float) -> list[Finding]:
        """Download as `serve` does every so often, unless a run was missing only just now and asking has its price."""
        record, again_s = self._feed.folder / "missed.json", self._feed.ask_again_after.total_seconds()
        match read_record(record, None):
            case [float(missed_s), self.request.fingerprint] if 0 <= self.now.timestamp() - missed_s < again_s:
                return self._last_faults()
        findings = self.download(budget_s, PATIENCE_S)
        if again_s and (self._absent or self._failed):
            write_json(record, [self.now.timestamp(), self.request.fingerprint])
        return findings

    def download(
        self, budget_s: float, patience_s: float, store_runs: Callable[[list[datetime]], None] | None = None
    ) -> list[Finding]:
        """Fetch the runs that are wanted. Without `store_runs`, this writes only to the folder of downloads."""
        if not self.request.positions:
            return [_no_positions(self._subject)]
        self._announce()
        with new_client() as client:
            host = HttpHost(client, self._feed.base_url, self._feed.folder, time.monotonic() + budget_s, patience_s)
            if self._go_through(host, self._wanting(), store_runs) and self._failed:
                # The host is up, so what failed was bad luck.
                self._go_through(host, list(self._failed), store_runs)
        findings = self._findings()
        if not self.span and (faults := [[each.level, each.message] for each in findings]) != self._kept_faults():
            write_json(self._faults_record, faults)
        return findings

    def check(self) -> list[Finding]:
        """Ask the host for its newest whole run, and keep nothing."""
        if not self.request.positions:
            return [_no_positions(self._subject)]
        findings = [
            Finding("warning", self._subject, f"site {site.name!r} gets no weather. Give it latitude and longitude.")
            for site in self.request.sites
            if not site.position
        ]
        feed, fault, credited = self._feed, self._not_on_host(self._runs), credit(self.request.source)
        with new_client() as client:
            host = HttpHost(client, feed.base_url, feed.folder)
            for run in self._runs:
                try:
                    with suppress(AbsentError):
                        about = f"the newest run is of {format_time(run)}: {feed.describe(host, run)}"
                        about += f" {credited.text}" if credited else ""
                        return [Finding("info", self._subject, about), *findings]
                except HostError as error:
                    fault = str(error)
                    if not isinstance(error, RefusedOrAbsentError):
                        break
        return [Finding("fault", self._subject, fault), *findings]

    def _announce(self) -> None:
        """Say what a long download takes before it starts. A live one is like the last, so only the first is told."""
        runs = self._wanting() if self.span else self._wanting()[: not self._fetched()]
        runs = [run for run in runs if not self._feed.is_downloaded(run)]
        size = self._feed.size(runs)
        if size.requests >= _LONG_REQUESTS or size.bytes >= _LONG_BYTES:
            about = f"{_runs_are(runs)} to be downloaded: about {size.requests:,} requests and {_bytes(size.bytes)}."
            self._tell(f"{about} {size.remark}".rstrip())

    def _tell(self, text: str) -> None:
        self._told_at = time.monotonic()
        self.tell(f"{self._subject}: {text}")

    def _go_through(
        self, host: HttpHost, runs: list[datetime], store_runs: Callable[[list[datetime]], None] | None
    ) -> bool:
        """Download each run, and tell whether the host is worth asking again."""
        held, whole = list(self._fetched()), list[datetime]()
        failures, answered = 0, False
        for at, run in enumerate(runs):
            # Once a live run has the newest, older ones are worth their download only to close a gap.
            if not self.span and held and format_time(run) < min(held) and run not in self._failed:
                break
            self._failed.pop(run, None)
            try:
                self._download_run(host, run)
                held.append(format_time(run))
                whole.append(run)
            except AbsentError:
                self._absent.add(run)
            except HostError as error:
                self._failed[run] = error
                failures += 1
                if failures == _FAILURES_IN_A_ROW or isinstance(error, PostponedError):
                    rest = runs[at + 1 :] if self.span else []
                    whole += [run for run in rest if self._feed.is_downloaded(run)]
                    self._failed |= {run: error for run in rest if run not in whole and run not in self._failed}
                    answered = False
                    break
                continue
            failures, answered = 0, True
            if store_runs and len(whole) == self._feed.runs_a_batch:
                store_runs(whole)
                whole = []
            if self.span and time.monotonic() > self._told_at + _TELL_EVERY_S:
                self._tell(f"downloading run {at + 1:,} of {len(runs):,}.")
            self.pause()
        if store_runs:
            store_runs(whole)
        return answered

    def _download_run(self, host: HttpHost, run: datetime) -> None:
        try:
            self._feed.download(host, run, self.pause)
        except RefusedOrAbsentError as error:
            if self._grants_access is None:
                due = floor_time(self.now - self.request.source.delay, CYCLE)
                known = [*map(datetime.fromisoformat, sorted(self._fetched())[-1:]), due, due - _LOOK_BACK]
                likely = dict.fromkeys([*known, self._runs[len(self._runs) // 2], self._runs[-1]])
                self._grants_access = self._feed.serves_any(host, list(likely), self.pause)
            if self._grants_access:
                raise AbsentError(str(error)) from None
            raise

    def _store_runs(
        self, decode: Callable[[list[Path]], list[Finding]], findings: list[Finding], runs: list[datetime]
    ) -> None:
        if not runs:
            return
        with self._feed.readable(sorted(runs)) as files:
            findings += decode(list(dict.fromkeys(file for each in files.values() for file in each)))
        manifest, fetched = WeatherManifest.load(self.store, self.source), self._fetched()
        unread = {self.store.root / name for name, record in manifest.files.items() if record.is_transient}
        stored = manifest.runs.keys() - manifest.lacking.keys()
        stored |= {run for record in manifest.files.values() if record.sites for run in record.runs}
        for run in runs:
            folder = self._feed.run_folder(run)
            if not files[run]:
                remove_tree(folder, ignore_errors=True)
            if not files[run] or unread.intersection(files[run]):
                self._failed[run] = MeltemiError("a download could not be read. The next run tries again.")
                continue
            if int(run.timestamp()) in stored:
                fetched[format_time(run)] = self.request.fingerprint
            if format_time(run) not in fetched or run < self.now - self.request.source.keep_downloads:
                remove_tree(folder, ignore_errors=True)
        write_json(self._fetched_record, fetched)

    def _fetched(self) -> dict[str, str]:
        """Return the stored runs, each with the settings that it was read with."""
        return read_record(self._fetched_record, {}) if self.store.sites(self.source) else {}

    def _wanting(self) -> list[datetime]:
        fetched = self._fetched()
        return [run for run in self._runs if fetched.get(format_time(run)) != self.request.fingerprint]

    def _findings(self) -> list[Finding]:
        fetched, delay, findings = self._fetched(), self.request.source.delay, []
        if self._predates_archive and (first := first_run(self.request.source)):
            cure = "Earlier issues get none of its weather. Start later, or choose another model."
            findings.append(Finding("warning", self._subject, f"the archive begins at {format_time(first)}. {cure}"))
        # A live ingest in a pause may have brought a run.
        wanting = set(self._wanting())
        if failed := sorted(wanting.intersection(self._failed)):
            # A host that asks to be left alone explains more than the errors before that.
            errors = [self._failed[run] for run in failed]
            error = next((each for each in errors if isinstance(each, PostponedError)), errors[0])
            message = f"{_runs_are(failed)} not downloaded: {error}"
            findings.append(Finding("fault", self._subject, message, self._first_issue(failed)))
        absent = [run for run in self._absent & wanting if run + delay <= self.now]
        held = [*fetched, *(format_time(run) for run in wanting if not self.span and self._feed.is_downloaded(run))]
        if absent and (self.span or format_time(max(absent)) > max(held, default="")):
            message = self._not_on_host(absent)
            message += " This host answers 403 for a file that it lacks or withholds." * bool(self._grants_access)
            expected = [run for run in absent if self.now < run + delay + EXPECTED_FOR]
            findings.append(
                Finding("warning" if held else "fault", self._subject, message, self._first_issue(expected))
            )
        return findings

    def _not_on_host(self, runs: list[datetime]) -> str:
        return f"{_runs_are(runs)} not whole on the host. {self._feed.absent_cure}"

    def _first_issue(self, runs: list[datetime]) -> datetime | None:
        return first_issue_using(self.project, self.source, min(runs), self.span) if runs and self.span else None

    def _kept_faults(self) -> list[list[str]]:
        return read_record(self._faults_record, [])  # type: ignore[no-any-return]

    def _last_faults(self) -> list[Finding]:
        if self.span:
            error = MeltemiError("no host was asked.")
            self._failed = dict.fromkeys(self._wanting(), error) | self._failed
            return self._findings()
        return [
            Finding("fault" if level == "fault" else "warning", self._subject, message)
            for level, message in self._kept_faults()
        ]


def _wanted_runs(feed: Feed, now: datetime, span: Period | None) -> list[datetime]:
    """Oldest first for past issues, and newest first for a live one."""
    delay = feed.request.source.delay
    last = floor_time(span[1] - delay if span else now - min(feed.earliest, delay), CYCLE)
    first = floor_time(span[0] - delay, CYCLE) - CYCLE if span else last - _LOOK_BACK
    runs = [first + count * CYCLE for count in range((last - first) // CYCLE + 1)]
    return runs if span else runs[::-1]


def _prune(downloads: Path, before: datetime, span: Period | None) -> None:
    """The parts of a run that a backfill has begun stay, for its next attempt."""
    for folder in downloads.glob("*+0000"):
        run = datetime.strptime(folder.name, FOLDER_NAME).astimezone(UTC)
        if run < before and not (span and span[0] - 2 * _LOOK_BACK <= run <= span[1]):
            remove_tree(folder, ignore_errors=True)


def _runs_are(runs: list[datetime]) -> str:
    first, last = format_time(min(runs)), format_time(max(runs))
    return f"the run of {first} is" if len(runs) == 1 else f"{len(runs):,} runs from {first} to {last} are"


def _bytes(count: int) -> str:
    size, unit = (count / 1e9, "GB") if count >= 1e9 else (count / 1e6, "MB")
    return f"{size:,.{int(size < 10)}f} {unit}"


def _no_positions(subject: str) -> Finding:
    return Finding("fault", subject, "a feed needs to know where the farms are. Give them latitude and longitude.")
