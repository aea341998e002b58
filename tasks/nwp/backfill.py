"""What a backfill's ingest adds: a sign that it is at work, and the first issue that must wait for weather."""

import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta

from data_contracts.findings import Finding
from data_contracts.project import Project
from tasks.nwp.findings import run_name
from tasks.nwp.manifest import Files, WeatherManifest
from tasks.store import Store
from tasks.store.leases import is_held, lock_at

# The first and the last issue time.
Period = tuple[datetime, datetime]
_Lister = Callable[[WeatherManifest], Files]

# A run that is not whole this long after it was due is taken as lost.
EXPECTED_FOR = timedelta(days=1)
# A damaged file that has not changed for this long is not being written.
QUIET_S = 2.0


@contextmanager
def backfill_at_work(store: Store, source: str) -> Iterator[None]:
    """Tell live ingests that the archive is being read. The lock of a process that dies is freed."""
    path = store.folder("locks", "nwp", source, f"{uuid.uuid4().hex}.lock")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with lock_at(path):
            path.with_suffix(".began").touch()
            yield
    finally:
        path.with_suffix(".began").unlink(missing_ok=True)
        path.unlink(missing_ok=True)


def backfill_began_ns(store: Store, source: str) -> int | None:
    """Return when the first of the backfills that are at work on a source began, by the clock of the files."""
    times = []
    for began in store.folder("locks", "nwp", source).glob("*.began"):
        if is_held(began.with_suffix(".lock")):
            with suppress(FileNotFoundError):
                times.append(began.stat().st_mtime_ns)
        else:
            began.unlink(missing_ok=True)
            began.with_suffix(".lock").unlink(missing_ok=True)
    return min(times, default=None)


def first_issue_using(project: Project, source: str, run: datetime | None, span: Period) -> datetime | None:
    """Return the first issue of `span` that a run would be known to. An unknown run may serve any of them."""
    if run is None:
        return span[0]
    every = project.forecast.every
    first = span[0] + max(-((span[0] - run - project.nwp[source].delay) // every), 0) * every
    return first if first <= span[1] else None


def ingest_for_backfill(
    project: Project,
    store: Store,
    source: str,
    span: Period,
    list_files: _Lister,
    ingest: Callable[[_Lister], list[Finding]],
    pause: Callable[[], None],
    issue: datetime | None,
) -> list[Finding]:
    """Ingest, try once more the files that failed or changed meanwhile, and say what a later try would bring.

    A live `issue` does not wait for the files that it has left for later.
    """
    listed: Files = {}

    def list_and_keep(manifest: WeatherManifest) -> Files:
        listed.update(files := list_files(manifest))
        return files

    def look_again() -> tuple[WeatherManifest, list[str]]:
        manifest = _once_quiet(store, source, pause, with_older=issue is None)
        files = list_files(manifest)
        left = {name for name in files if listed.get(name) == files[name]} if issue else set()
        left -= {name for name, record in manifest.files.items() if record.is_transient}
        return manifest, [name for name in manifest.unread(files) if name not in left]

    findings = ingest(list_and_keep)
    manifest, pending = look_again()
    retried = pending
    if retried or (manifest.unchecked and not issue):
        findings = [each for each in findings if each.level != "fault"] + ingest(list_and_keep)
        manifest, pending = look_again()

    causes: list[tuple[int | None, str]] = []
    for name in pending:
        record = manifest.files.get(name)
        # A file that has only just come is taken to follow on those that came before it.
        like = [record] if record else [manifest.files[other] for other in retried if other in manifest.files]
        cause = "could not be read" if record and record.is_transient else "is still being written"
        causes.append((min((run for each in like for run in each.runs), default=None), f"{name} {cause}"))
    expected_since = (datetime.now(UTC) - project.nwp[source].delay - EXPECTED_FOR).timestamp()
    causes += [
        (run, f"the run of {run_name(run)} is not whole yet") for run in manifest.lacking if run > expected_since
    ]
    if causes:
        run, cause = min(causes, key=lambda each: (each[0] is not None, each[0]))
        if first := first_issue_using(project, source, None if run is None else datetime.fromtimestamp(run, UTC), span):
            message = f"{cause}. Try again when it is whole and can be read, or leave it out of path."
            findings.append(Finding("warning", f"nwp.{source}", message, first))
    return list(dict.fromkeys(findings))


def _once_quiet(store: Store, source: str, pause: Callable[[], None], with_older: bool) -> WeatherManifest:
    """Return the manifest once its short files have had time to grow. Only that tells them from damaged ones."""
    manifest = WeatherManifest.load(store, source, with_older=with_older)
    short = [each for each in manifest.files.values() if each.fault or manifest.lacking.keys() & each.runs]
    changed_s = max((record.changed_ns / 1e9 for record in short), default=0)
    if (wait_s := min(changed_s + QUIET_S - time.time(), QUIET_S)) > 0:
        pause()
        time.sleep(wait_s)
        manifest = WeatherManifest.load(store, source, with_older=with_older)
    return manifest
