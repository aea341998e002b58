"""Keeping the store in step with a feed: which runs are wanted, and what becomes of the downloads."""

import math
import shutil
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
from tasks.nwp.feeds.download import FOLDER_NAME, Feed
from tasks.nwp.feeds.transfer import AbsentError, HostError, HttpHost, PostponedError, RefusedOrAbsentError, new_client
from tasks.nwp.manifest import WeatherManifest, manifest_folder
from tasks.nwp.request import WeatherRequest, digest
from tasks.store import Store
from tasks.store.files import read_record, write_json

# A live run looks this far back for runs that it has missed.
_LOOK_BACK = timedelta(days=1)
# Downloads are decoded and removed in batches, so that a backfill of years needs little disk.
_RUNS_A_BATCH = 4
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
    _absent: set[datetime] = field(default_factory=set)
    _failed: dict[datetime, MeltemiError] = field(default_factory=dict)
    _grants_access: bool | None = None

    def __post_init__(self) -> None:
        self._subject = f"nwp.{self.source}"
        self._feed = Feed(self.request, self.project.forecast.horizon, self.store.folder("downloads", self.source))
        self._runs = _wanted_runs(self._feed, self.now, self.span)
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

    def download(
        self, budget_s: float, patience_s: float, store_runs: Callable[[list[datetime]], None] | None = None
    ) -> list[Finding]:
        """Fetch the runs that are wanted. Without `store_runs`, this writes only to the folder of downloads."""
        if not self.request.positions:
            return [_no_positions(self._subject)]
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
        """Ask the host for its newest whole run, and download nothing but an index."""
        if not self.request.positions:
            return [_no_positions(self._subject)]
        findings = [
            Finding("warning", self._subject, f"site {site.name!r} gets no weather. Give it latitude and longitude.")
            for site in self.request.sites
            if not site.position
        ]
        feed, fault = self._feed, _not_on_host(self._runs)
        with new_client() as client:
            host = HttpHost(client, feed.base_url, feed.folder)
            for run in self._runs:
                try:
                    with suppress(AbsentError):
                        leads = feed.leads_h(run)
                        fields = len(feed.entries(host, leads[-1], run))
                        about = f"the newest run is of {format_time(run)}: {len(leads)} steps of {fields} fields."
                        return [Finding("info", self._subject, f"{about} {feed.provider.credit}"), *findings]
                except HostError as error:
                    fault = str(error)
                    if not isinstance(error, RefusedOrAbsentError):
                        break
        return [Finding("fault", self._subject, fault), *findings]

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
            if store_runs and len(whole) == _RUNS_A_BATCH:
                store_runs(whole)
                whole = []
            self.pause()
        if store_runs:
            store_runs(whole)
        return answered

    def _download_run(self, host: HttpHost, run: datetime) -> None:
        try:
            self._feed.download(host, run, self.pause)
        except RefusedOrAbsentError as error:
            if self._grants_access is None:
                due = floor_time(self.now - self.request.source.delay, self._feed.provider.cycle)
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
        findings += decode([file for run in sorted(runs) for file in self._feed.files(run).values()])
        manifest, fetched = WeatherManifest.load(self.store, self.source), self._fetched()
        unread = {Path(name).parent.name for name, record in manifest.files.items() if record.is_transient}
        for run in runs:
            if (folder := self._feed.run_folder(run)).name in unread:
                self._failed[run] = MeltemiError("a download could not be read. The next run tries again.")
                continue
            if (seconds := int(run.timestamp())) in manifest.runs and seconds not in manifest.lacking:
                fetched[format_time(run)] = self.request.fingerprint
            if format_time(run) not in fetched or run < self.now - self.request.source.keep_downloads:
                shutil.rmtree(folder, ignore_errors=True)
        write_json(self._fetched_record, fetched)

    def _fetched(self) -> dict[str, str]:
        """Return the stored runs, each with the settings that it was read with."""
        return read_record(self._fetched_record, {}) if self.store.sites(self.source) else {}

    def _wanting(self) -> list[datetime]:
        fetched = self._fetched()
        return [run for run in self._runs if fetched.get(format_time(run)) != self.request.fingerprint]

    def _findings(self) -> list[Finding]:
        fetched, delay, findings = self._fetched(), self.request.source.delay, []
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
            message = _not_on_host(absent)
            message += " This host answers 403 for a file that it lacks or withholds." * bool(self._grants_access)
            expected = [run for run in absent if self.now < run + delay + EXPECTED_FOR]
            findings.append(
                Finding("warning" if held else "fault", self._subject, message, self._first_issue(expected))
            )
        return findings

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
    cycle, delay = feed.provider.cycle, feed.request.source.delay
    last = floor_time(span[1] - delay if span else now - min(feed.provider.earliest, delay), cycle)
    first = floor_time(span[0] - delay, cycle) - cycle if span else last - _LOOK_BACK
    runs = [first + count * cycle for count in range((last - first) // cycle + 1)]
    return runs if span else runs[::-1]


def _prune(downloads: Path, before: datetime, span: Period | None) -> None:
    """The parts of a run that a backfill has begun stay, for its next attempt."""
    for folder in downloads.glob("*+0000"):
        run = datetime.strptime(folder.name, FOLDER_NAME).astimezone(UTC)
        if run < before and not (span and span[0] - 2 * _LOOK_BACK <= run <= span[1]):
            shutil.rmtree(folder, ignore_errors=True)


def _runs_are(runs: list[datetime]) -> str:
    first, last = format_time(min(runs)), format_time(max(runs))
    return f"the run of {first} is" if len(runs) == 1 else f"{len(runs):,} runs from {first} to {last} are"


def _not_on_host(runs: list[datetime]) -> str:
    cure = "A late run is tried again; for old ones, set base_url to a mirror."
    return f"{_runs_are(runs)} not whole on the host. {cure}"


def _no_positions(subject: str) -> Finding:
    return Finding("fault", subject, "a feed needs to know where the farms are. Give them latitude and longitude.")
