"""Ingesting a source's weather. With nothing new, no reader is even imported."""

import math
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from data_contracts.errors import MeltemiError
from data_contracts.findings import Finding
from data_contracts.project import Project
from data_contracts.tables import wind_heights
from tasks.nwp import live
from tasks.nwp.archive.ingest import ArchiveIngest
from tasks.nwp.backfill import Period, backfill_at_work, backfill_began_ns, ingest_for_backfill
from tasks.nwp.findings import findings_of, run_name
from tasks.nwp.listing import NOT_WEATHER, list_names
from tasks.nwp.locations import is_zarr
from tasks.nwp.manifest import RECENT_FILES, Files, ListedFile, WeatherManifest, file_version, newest_first, timing_of
from tasks.nwp.request import WeatherRequest, project_sites
from tasks.nwp.runs.edits import sites_before
from tasks.runtime.workers import ParallelMap
from tasks.store import Store, StoreBusyError

LIVE_BUDGET_S = 20.0
_CHECK_BUDGET_S = 120.0
_CHECKED_BYTES, _CHECKED_FILES = 500 * 10**6, 400
# A live ingest does not look at a large archive's older files, so a full one is due this often.
_CHECK_ALL_EVERY_S = 86400


def _no_pause() -> None:
    """Keep the store."""


def ingest_weather(
    project: Project,
    store: Store,
    source: str,
    *,
    arrived_at: datetime | None = None,
    issue: datetime | None = None,
    parallel_map: ParallelMap = map,
    span: Period | None = None,
    budget_s: float = LIVE_BUDGET_S,
    pause: Callable[[], None] = _no_pause,
    is_wanted: Callable[[], bool] = lambda: True,
    tell: Callable[[str], None] = lambda text: None,
) -> list[Finding]:
    """Store the runs in files that are new or changed. The caller holds the writer's lock.

    `arrived_at` is given when the data is live: new runs count from then, and a feed's host gets `budget_s`. With a
    budget of 0 no host is asked, live or not. `span` is the first and last issue time wanted. It tells a feed what to
    download, and a finding then has `incomplete_from` if a retry would bring weather for those issues.

    With `arrived_at`, or the time of a live `issue` that is made after the event, only what such an issue needs is
    read. `is_weather_left` then tells whether a call with neither has more to do.

    Unless the data is live, `pause` is called every few seconds, and may lend the lock to another writer. Saving
    for a pause takes time, so decoding leaves out the pauses for which `is_wanted` says that no writer waits.

    `tell` is given the size of a long download before it starts, and then how far it is.
    """
    request, now = WeatherRequest(project_sites(project), project.nwp[source]), arrived_at or datetime.now(UTC)
    backfill_ns = backfill_began_ns(store, source)
    ingest = partial(
        _ingest,
        project,
        store,
        source,
        request,
        arrived_at=arrived_at,
        parallel_map=parallel_map,
        pause=None if arrived_at or pause is _no_pause else pause,
        is_wanted=is_wanted,
        backfill_ns=backfill_ns,
    )
    with nullcontext() if arrived_at else backfill_at_work(store, source):
        if request.source.feed:
            from tasks.nwp.feeds.ingest import FeedIngest

            feed = FeedIngest(project, store, source, request, now, span, _no_pause if arrived_at else pause, tell)
            return feed.ingest(
                lambda paths: ingest(partial(_versions, store.root, paths, request)),
                budget_s if arrived_at or budget_s <= 0 else math.inf,
                prune=backfill_ns is None,
            )
        if is_zarr(project.folder, request.source.path):
            archive = ArchiveIngest(project, store, source, request, now, span, bool(arrived_at), parallel_map)
            archive.pause, archive.tell = _no_pause if arrived_at else pause, tell
            return archive.ingest(
                lambda paths: ingest(partial(_versions, store.root, paths, request)),
                budget_s if arrived_at or budget_s <= 0 else math.inf,
            )
        ingest = partial(ingest, live_at=arrived_at or issue)
        list_files = partial(_files, project, store, source, request)
        if span:
            return ingest_for_backfill(project, store, source, span, list_files, ingest, pause, issue)
        return ingest(list_files)


def is_weather_left(project: Project, store: Store) -> bool:
    """Tell whether live ingests have left files for a full one, which is `ingest_weather` without a live time.

    That is so after a farm was added, the archive was copied or a reader was corrected, and once a day for a large
    archive, in which an old file may have been replaced. It reads one small file a source.
    """
    for source, settings in project.nwp.items():
        if not settings.feed and not is_zarr(project.folder, settings.path):
            manifest = WeatherManifest.load(store, source, with_older=False)
            is_check_due = manifest.older_until is not None and time.time() - manifest.checked_at > _CHECK_ALL_EVERY_S
            if manifest.left or manifest.unchecked or is_check_due:
                return True
    return False


def download_feed(
    project: Project, store: Store, source: str, now: datetime, *, budget_s: float = 600
) -> list[Finding]:
    """Download the runs that a live issue at `now` wants, for `ingest_weather` to decode. Files give nothing to do.

    This needs no lock: it writes only under `downloads/`, and each file appears whole. So it may run in another thread
    or process beside a writer.
    """
    request = WeatherRequest(project_sites(project), project.nwp[source])
    is_archive = is_zarr(project.folder, request.source.path)
    if not (request.source.feed or is_archive):
        return []
    from tasks.nwp.feeds.ingest import FeedIngest

    try:
        if not (store.root / "store.json").exists():
            # A folder with downloads and no header would be refused as a store.
            with suppress(StoreBusyError), store.writing():
                pass
        if is_archive:
            return ArchiveIngest(project, store, source, request, now).download(budget_s)
        return FeedIngest(project, store, source, request, now).poll(budget_s)
    except MeltemiError as error:
        return [Finding("fault", f"nwp.{source}", str(error))]


def check_weather(project: Project, source: str, scratch: Store) -> list[Finding]:
    """Ingest the newest files into a scratch store, and say what came of it."""
    request = WeatherRequest(project_sites(project), project.nwp[source])
    if request.source.feed:
        from tasks.nwp.feeds.ingest import FeedIngest

        return FeedIngest(project, scratch, source, request, datetime.now(UTC)).check()
    if is_zarr(project.folder, request.source.path):
        return _check_archive(project, source, scratch, request)
    if not (files := _files(project, scratch, source, request, WeatherManifest())):
        return [_nothing_matches(project, source)]
    checked, size = {}, 0
    for name in newest_first(files, files)[:_CHECKED_FILES]:
        if size <= _CHECKED_BYTES:
            checked[name], size = files[name], size + files[name].size
    found = _ingest(project, scratch, source, request, lambda _: dict(sorted(checked.items())))
    counted = f"{len(files):,} file{'s' * (len(files) > 1)}"
    counted = counted if len(checked) == len(files) else f"the newest {len(checked)} of {counted}"
    return [Finding("info", f"nwp.{source}", f"{counted}: {_summary(scratch, source, request)}"), *found]


def _check_archive(project: Project, source: str, scratch: Store, request: WeatherRequest) -> list[Finding]:
    def decode(paths: list[Path]) -> list[Finding]:
        return _ingest(project, scratch, source, request, partial(_versions, scratch.root, paths, request))

    archive = ArchiveIngest(project, scratch, source, request, datetime.now(UTC))
    found = archive.ingest(decode, _CHECK_BUDGET_S)
    if scratch.sites(source):
        found.insert(0, Finding("info", f"nwp.{source}", f"the newest: {_summary(scratch, source, request)}"))
    return archive.describe() + found


def _ingest(
    project: Project,
    store: Store,
    source: str,
    request: WeatherRequest,
    list_files: Callable[[WeatherManifest], Files],
    arrived_at: datetime | None = None,
    parallel_map: ParallelMap = map,
    pause: Callable[[], None] | None = None,
    is_wanted: Callable[[], bool] = lambda: True,
    backfill_ns: int | None = None,
    live_at: datetime | None = None,
) -> list[Finding]:
    steps, timing = [int(step.total_seconds()) for step in request.source.steps], timing_of(project, source)
    is_downloaded = request.source.feed or is_zarr(project.folder, request.source.path)
    now = live_at or (arrived_at if backfill_ns is not None else None)
    read: dict[str, None] = {}
    while True:
        manifest = WeatherManifest.load(store, source, with_older=False)
        if manifest.newest_run is not None and not store.sites(source):
            manifest = WeatherManifest(arrivals=manifest.arrivals)
        is_live = now is not None and (backfill_ns is not None or _can_leave_files(store, source, request, manifest))
        is_same = (manifest.timing, manifest.steps) == (timing, steps)
        if not (is_live and is_same):
            manifest.load_older(store, source)
        files = list_files(manifest)
        is_silent = now and live.is_overdue(manifest, now, timing[0]) and not manifest.unread(files)
        if (is_silent or not files) and manifest.load_older(store, source):
            files = list_files(manifest)
        if not (files or is_downloaded):
            if manifest.files and not is_live:
                _note_checked(store, source, manifest)
            return [_nothing_matches(project, source)]
        fresh = [name for name in manifest.unread(files) if name not in read or name not in manifest.files]
        gone = [name for name, record in manifest.files.items() if record.fault and name not in files]
        choice = live.choose(manifest, files, fresh, now, timing[0], backfill_ns is None) if now and is_live else None
        wanted = choice.due or choice.unknown or len(fresh) > manifest.left if choice else fresh
        if is_same and not (wanted or gone or manifest.unchecked):
            if not is_live and not is_downloaded:
                _note_checked(store, source, manifest)
            break
        from tasks.nwp.runs.decoding import Decoding, ManifestChangedError

        older_until, decoding = manifest.older_until, Decoding(project, store, source, request, manifest, arrived_at)
        if older_until != manifest.older_until:
            # An edit has brought the older files' records in.
            files = list_files(manifest)
        try:
            if choice and now:
                decoding.ingest_live(files, choice, parallel_map, now, backfill_ns)
            else:
                decoding.ingest_all(files, fresh, parallel_map, pause, is_wanted)
            break
        except ManifestChangedError:
            continue
        finally:
            read |= dict.fromkeys(decoding.names_read)
    manifest.files = {name: record for name, record in manifest.files.items() if name in files}
    if manifest.unchecked and not store.sites(source):
        # Their runs wait for the backfill, so it is no fault of these files that nothing is stored.
        manifest.files = {name: record for name, record in manifest.files.items() if record.fault}
    findings = findings_of(manifest, source, request, store.sites(source), read)
    if choice and manifest.left:
        later = "to be read in the background" if backfill_ns is None else "to the backfill"
        count = f"{'Over ' * (manifest.older_until is not None)}{manifest.left:,}"
        findings.append(Finding("info", f"nwp.{source}", f"{count} older files are left {later}."))
    return findings


def _can_leave_files(store: Store, source: str, request: WeatherRequest, manifest: WeatherManifest) -> bool:
    """Tell whether the stored runs are a history that a live issue can go on from."""
    is_sound = manifest.newest_run is not None and not manifest.is_edited
    return is_sound and sites_before(store, source, request, manifest) is not None


def _note_checked(store: Store, source: str, manifest: WeatherManifest) -> None:
    """Note that a full ingest has found nothing to read."""
    if manifest.left or len(manifest.files) > RECENT_FILES:
        manifest.left, manifest.checked_at = 0, time.time()
        manifest.save(store, source)


def _files(project: Project, store: Store, source: str, request: WeatherRequest, manifest: WeatherManifest) -> Files:
    """Return the source's files, without the older ones whose records `manifest` has not loaded."""
    listing = list_names(project.folder, request.source.path or "")
    names = sorted(manifest.without_older(store, source, listing.names))
    return _versions(project.folder, [listing.objects.get(name) or project.folder / name for name in names], request)


def _versions(folder: Path, paths: list[Path], request: WeatherRequest, _: WeatherManifest | None = None) -> Files:
    files = {}
    for path in paths:
        if not path.name.lower().endswith(NOT_WEATHER) and (version := file_version(path, request.fingerprint)):
            files[str(path).removeprefix(f"{folder}/")] = ListedFile(path, version)
    return files


def _nothing_matches(project: Project, source: str) -> Finding:
    message = f"no file matches {project.nwp[source].path!r}. Correct path, or deliver the files."
    return Finding("fault", f"nwp.{source}", message)


def _summary(store: Store, source: str, request: WeatherRequest) -> str:
    stored = store.sites(source)
    served = [site.name for site in request.sites if site.name in stored]
    if not served:
        return "no weather for any site."
    sunlit = [site.name for site in request.sites if site.needs_radiation and site.name in stored]
    rows = store.weather(source, (sunlit or served)[0]).read()
    runs = rows["run_time"].unique()
    first, last = (run_name(int(run.timestamp())) for run in (runs[0], runs[-1]))
    parts = [f"{len(runs):,} runs from {first} to {last}" if len(runs) > 1 else f"the run of {first}"]
    parts.append(f"up to {(rows['valid_time'] - rows['run_time']).max().total_seconds() / 3600:g} h ahead")
    if heights := wind_heights(rows.columns):
        mean_ms = rows[f"speed_{heights[-1]:g}m"].mean()
        parts.append(f"wind at {', '.join(f'{h:g}' for h in heights)} m (mean {mean_ms:.1f} m/s at {heights[-1]:g} m)")
    parts += [name.partition("_")[0] for name in ("temperature_k", "humidity_pct", "pressure_pa") if name in rows]
    if "ghi_w_m2" in rows:
        parts.append(f"radiation (up to {rows['ghi_w_m2'].max():.0f} W/m²)")
    return f"{', '.join(parts)}, for {len(served)} of {len(request.sites)} sites."
