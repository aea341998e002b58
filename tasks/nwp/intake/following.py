"""Keeping the store in step with a feed: which runs are wanted, and what becomes of the downloads."""

import shutil
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from data_contracts.project import Project
from data_contracts.project.forecast import floor_time
from data_contracts.times import format_time
from tasks.findings import Finding
from tasks.nwp.feeds.download import Feed
from tasks.nwp.feeds.transfer import AbsentError, HostError, new_client
from tasks.nwp.intake.ledger import Ledger, intake_folder
from tasks.nwp.request import Request
from tasks.store import Store
from tasks.store.files import read_record, write_json

# A live run looks this far back for runs that it has missed.
_LOOK_BACK = timedelta(days=1)
# Downloads are decoded and removed in batches, so that a backfill of years needs little disk.
_RUNS_A_BATCH = 4
_FOLDER_NAME = "%Y%m%d%H%z"


def follow_feed(
    project: Project,
    store: Store,
    source: str,
    request: Request,
    take_in: Callable[[list[Path]], list[Finding]],
    now: datetime,
    span: tuple[datetime, datetime] | None,
) -> list[Finding]:
    """Download and take in the runs that the issues of `span` use, or else the newest ones at `now`."""
    subject = f"nwp.{source}"
    if not request.positions:
        return [_no_positions(subject)]
    record, downloads = intake_folder(store, source) / "fetched.json", store.folder("downloads", source)
    # By run, the settings that it was taken in with.
    fetched: dict[str, str] = read_record(record, {}) if store.sites(source) else {}
    findings, absent, waiting = list[Finding](), list[datetime](), dict[datetime, list[Path]]()

    def settle() -> None:
        findings.extend(take_in([file for files in waiting.values() for file in files]))
        ledger = Ledger.load(store, source)
        for run in waiting:
            if (seconds := int(run.timestamp())) in ledger.runs and seconds not in ledger.lacking:
                fetched[format_time(run)] = request.fingerprint
            if format_time(run) not in fetched or run < now - request.source.keep_downloads:
                shutil.rmtree(downloads / run.strftime(_FOLDER_NAME), ignore_errors=True)
        write_json(record, fetched)
        waiting.clear()

    with new_client() as client:
        feed = Feed(request, project.forecast.horizon, client)
        for run in _wanted_runs(feed, now, span):
            if fetched.get(format_time(run)) == request.fingerprint:
                continue
            # Once a live run has the newest, older ones are worth their download only to close a gap.
            if span is None and (held := [*fetched, *map(format_time, waiting)]) and format_time(run) < min(held):
                break
            try:
                waiting[run] = feed.download(run, downloads / run.strftime(_FOLDER_NAME))
            except AbsentError:
                absent += [run] * (run + request.source.delay <= now)
            except HostError as error:
                findings.append(Finding("fault", subject, str(error)))
                break
            if len(waiting) == _RUNS_A_BATCH:
                settle()
    if waiting:
        settle()
    if absent and (span or format_time(max(absent)) > max(fetched, default="")):
        findings.append(Finding("warning" if fetched else "fault", subject, _not_on_host(absent)))
    _prune(downloads, now - max(request.source.keep_downloads, _LOOK_BACK), span)
    return list(dict.fromkeys(findings))


def check_feed(project: Project, source: str, request: Request, now: datetime) -> list[Finding]:
    """Ask the host for its newest whole run, and download nothing but an index."""
    subject = f"nwp.{source}"
    if not request.positions:
        return [_no_positions(subject)]
    findings = [
        Finding("warning", subject, f"site {site.name!r} gets no weather. Give it latitude and longitude.")
        for site in request.sites
        if not site.position
    ]
    with new_client() as client:
        feed = Feed(request, project.forecast.horizon, client)
        runs = _wanted_runs(feed, now, None)
        try:
            for run in runs:
                with suppress(AbsentError):
                    leads = feed.leads_h(run)
                    fields = len(feed.entries(run, leads[-1]))
                    about = f"the newest run is of {format_time(run)}: {len(leads)} steps of {fields} fields."
                    return [Finding("info", subject, f"{about} {feed.provider.credit}"), *findings]
        except HostError as error:
            return [Finding("fault", subject, str(error)), *findings]
    return [Finding("fault", subject, _not_on_host(runs)), *findings]


def _wanted_runs(feed: Feed, now: datetime, span: tuple[datetime, datetime] | None) -> list[datetime]:
    """Oldest first for past issues, and newest first for a live one."""
    cycle, delay = feed.provider.cycle, feed.request.source.delay
    last = floor_time(span[1] - delay if span else now - min(feed.provider.earliest, delay), cycle)
    first = floor_time(span[0] - delay, cycle) - cycle if span else last - _LOOK_BACK
    runs = [first + count * cycle for count in range((last - first) // cycle + 1)]
    return runs if span else runs[::-1]


def _prune(downloads: Path, before: datetime, span: tuple[datetime, datetime] | None) -> None:
    """The parts of a run that a backfill has begun stay, for its next attempt."""
    for folder in downloads.glob("*+0000"):
        run = datetime.strptime(folder.name, _FOLDER_NAME).astimezone(UTC)
        if run < before and not (span and span[0] - 2 * _LOOK_BACK <= run <= span[1]):
            shutil.rmtree(folder, ignore_errors=True)


def _not_on_host(runs: list[datetime]) -> str:
    first, last = format_time(min(runs)), format_time(max(runs))
    which = f"the run of {first} is" if len(runs) == 1 else f"{len(runs):,} runs from {first} to {last} are"
    return f"{which} not whole on the host. A late run is tried again; for old ones, set base_url to a mirror."


def _no_positions(subject: str) -> Finding:
    return Finding("fault", subject, "a feed needs to know where the farms are. Give them latitude and longitude.")
