"""Ingesting users' measurements into the store."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache, cached_property, partial
from pathlib import Path
from typing import TypeVar

from data_contracts.errors import MeltemiError
from data_contracts.findings import Finding
from data_contracts.project import Project
from data_contracts.project.scada import ScadaSource
from models.quality.samples import NEVER
from tasks.runtime.workers import ParallelMap
from tasks.scada.delivery import Delivery, read_deliveries
from tasks.scada.edits import EarlierReadings, followed
from tasks.scada.manifest import FLAGGING, READER_VERSION, MeterFile, MeterManifest, fingerprint
from tasks.scada.measurements import weather_changed_since
from tasks.scada.meter import Meter, meters
from tasks.scada.outages import outage_findings
from tasks.scada.updating import Arrival, Edit, Update, apply_update, apply_updates
from tasks.store import Store
from tasks.store.bucket import OutOfReachError
from tasks.store.earlier import take_notices, unnamed_history
from tasks.store.left import note_left
from tasks.store.project_file import matching_files
from tasks.tabular.growth import Bookmark

# Between two pauses: enough to keep the workers busy, and many more assets while each has only a few new rows.
_ASSETS_AT_ONCE, _MOST_AT_ONCE, _FEW_BYTES = 16, 500, 10**6
# Small pieces of work are joined to about so many, since each costs a hand-over to a worker.
_PIECES = 24

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class _File:
    path: Path
    name: str
    version: tuple[int, int]


@dataclass(frozen=True)
class _Wanted:
    """A file to read with some settings, and the list that gets the result."""

    file: _File
    source: ScadaSource
    into: list[Arrival]
    bookmark: Bookmark

    @cached_property
    def key(self) -> tuple[_File, Bookmark, str]:
        return self.file, self.bookmark, self.source.model_dump_json()


_Plan = tuple[Update, list[_Wanted]]
_Contents = dict[tuple[_File, Bookmark, str], Delivery | MeltemiError]
_Listing = Callable[[str], list[_File]]


def ingest_measurements(
    project: Project,
    store: Store,
    *,
    arrived_at: datetime | None = None,
    may_leave: bool = False,
    parallel_map: ParallelMap = map,
    pause: Callable[[], None] = lambda: None,
) -> list[Finding]:
    """Bring every asset's measurements up to date. Call it after the weather, with the writer's lock.

    `arrived_at` is for a live run: what is new counts as known from then. A bad file is a finding, never an error.
    With `may_leave`, what only an upgrade calls for is left for a later ingest.
    `pause` is called between groups of assets, when all is saved: another writer may use the store until it returns.
    """
    findings = outage_findings(project) + unnamed_history(project, store) + take_notices(store)
    step_s = int(project.forecast.step.total_seconds())
    arrived_s = int(arrived_at.timestamp()) if arrived_at else None
    waiting, contents, read_whole = deque(_by_path(meters(project))), _Contents(), set[str]()
    left: set[str] | None = set() if may_leave else None
    while waiting:
        # Files and manifests are looked at after the pause, since the other writer may have been at both.
        files_of = cache(partial(_files, project.folder))
        plan = partial(_plan, store, step_s, arrived_s, files_of, read_whole, left)
        taken, plans = _take(waiting, plan)
        for meter in (meter for meter in taken if not files_of(meter.source.path)):
            findings.append(Finding("fault", meter.subject, f"No file matches {meter.source.path!r}. Check the path."))
        later = [meter for meter in waiting if meter.source.path == taken[-1].source.path]
        wanted = [each for _, files in plans for each in files]
        if any(each.key not in contents for each in wanted):
            ahead = [each for meter in later if (planned := plan(meter)) for each in planned[1]]
            contents |= _read_all([each for each in wanted + ahead if each.key not in contents], parallel_map)
        for each in sorted(wanted, key=lambda each: (each.file.version[0], each.file.name)):
            each.into.append(Arrival(each.file.name, list(each.file.version), contents[each.key]))
        shared = set(files_of(later[0].source.path) if later else ())
        contents = {key: content for key, content in contents.items() if key[0] in shared}
        updates = [update for update, _ in plans]
        for update, found in zip(updates, _map_joined(apply_updates, updates, parallel_map), strict=True):
            findings += found or []
            if found is None:
                waiting.appendleft(update.meter)
                read_whole.add(update.meter.source.path)
        if plans:
            pause()
    note_left(store, "measurements", bool(left))
    return findings


def follow_weather(project: Project, store: Store, chosen: list[Meter]) -> list[Finding]:
    """Flag these assets' measurements again, where the weather that flagged them has changed since the ingest."""
    findings, step_s = [], int(project.forecast.step.total_seconds())
    for meter in chosen:
        manifest, since_s = MeterManifest.read(store, meter.asset), weather_changed_since(store, meter)
        if since_s is not None and not manifest.changing:
            manifest.outdate(since_s)
            manifest.write(store, meter.asset)
            findings += apply_update(Update(meter, store, manifest, step_s, None))
    return findings


def _by_path(every: list[Meter]) -> list[Meter]:
    """Put the assets with the same `path` side by side, so that they share one pass over their files."""
    by_path: dict[str, list[Meter]] = {}
    for meter in every:
        by_path.setdefault(meter.source.path, []).append(meter)
    return [meter for sharing in by_path.values() for meter in sharing]


def _take(waiting: deque[Meter], plan: Callable[[Meter], _Plan | None]) -> tuple[list[Meter], list[_Plan]]:
    """Take a few seconds' work off the queue. Return its assets, and the plans of those that have any."""
    taken, plans, files, new_bytes = list[Meter](), list[_Plan](), set[_File](), 0
    while waiting and len(plans) < (_MOST_AT_ONCE if new_bytes < _FEW_BYTES else _ASSETS_AT_ONCE):
        taken.append(waiting.popleft())
        if planned := plan(taken[-1]):
            plans.append(planned)
            update, wanted = planned
            new_bytes += sum(
                abs(each.file.version[1] - each.bookmark.size) for each in wanted if each.file not in files
            )
            new_bytes += _FEW_BYTES * (update.manifest.outdated_from == -NEVER)
            files.update(each.file for each in wanted)
    return taken, plans


def _map_joined(
    work: Callable[[list[Item]], list[Result]], items: list[Item], parallel_map: ParallelMap
) -> list[Result]:
    size = max(1, len(items) // _PIECES)
    pieces = [items[first : first + size] for first in range(0, len(items), size)]
    return [result for results in parallel_map(work, pieces) for result in results] if pieces else []


def _plan(
    store: Store,
    step_s: int,
    arrived_s: int | None,
    files_of: _Listing,
    read_whole: set[str],
    left: set[str] | None,
    meter: Meter,
) -> _Plan | None:
    """Return an asset's update and the files that it needs, or None if it is up to date.

    `read_whole` holds the paths of which a file's end did not tell what its new rows mean. Unless `left` is None,
    an upgrade's work is put off, and the asset is added to it.
    """
    stored, source, wanted = MeterManifest.read(store, meter.asset), meter.source, list[_Wanted]()
    copies = EarlierReadings.every(store, meter.asset)

    def want(manifest: MeterManifest, settings: ScadaSource, into: list[Arrival], may_resume: bool = False) -> None:
        """Ask for the files that are new to a manifest, which forgets those that are gone."""
        files = files_of(settings.path)
        manifest.files = known = {file.name: manifest.files[file.name] for file in files if file.name in manifest.files}
        misread = [each.version[0] for each in known.values() if each.reader < READER_VERSION]
        # Files that came after one that is read again must have their say again.
        again_from = min(misread) if misread and left is None else math.inf
        if misread and left is not None:
            left.add(meter.asset)
        done = {name: tuple(each.version) for name, each in known.items() if each.version[0] < again_from}
        new = [file for file in files if done.get(file.name) != file.version]
        for file in new:
            record = known.get(file.name) if may_resume and again_from == math.inf else None
            wanted.append(_Wanted(file, settings, into, _bookmark(record, file, is_live=arrived_s is not None)))

    air_from = [f"{name}/{site}" for name, site in meter.weather]
    if left is not None and air_from and stored.judging and not stored.air_from:
        # The first release flagged no icing. New measurements get that flag in any case.
        left.add(meter.asset)
        air_from = []
    manifest = replace(stored, judging=_flagging_digest(meter, step_s), air_from=air_from, changing=False)
    manifest.adopt(source)
    update = Update(meter, store, manifest, step_s, arrived_s)
    if stored.changing or (stored.reading and not stored.reads_as(source)):
        back = next((copy for copy in copies if copy.manifest.reads_as(source)), None)
        update.edit = Edit(stored, undone_to=back)
        manifest.files = back.manifest.files if back else {}
        if earlier := stored.source():
            want(MeterManifest(), earlier, update.edit.arrivals)
    want(manifest, source, update.arrivals, may_resume=not update.edit and source.path not in read_whole)

    own = EarlierReadings.of(store, meter.asset, stored).folder
    copies = [copy for copy in copies if copy.folder != own and not copy.manifest.reads_as(source)]
    update.copies, recent = [(copy, []) for copy in copies], followed(copies)
    for copy, arrivals in update.copies:
        if copy in recent and (earlier := copy.manifest.source()):
            want(copy.manifest, earlier, arrivals)

    is_same = (manifest.meaning, manifest.judging, air_from) == (stored.meaning, stored.judging, stored.air_from)
    if update.edit or not is_same:
        manifest.outdate(-NEVER)
    manifest.verdict_due |= (manifest.files, manifest.judging) != (stored.files, stored.judging)
    if (since_s := weather_changed_since(store, meter)) is not None:
        manifest.outdate(since_s)
    return (update, wanted) if wanted or manifest != stored or stored.outdated_from is not None else None


def _bookmark(record: MeterFile | None, file: _File, is_live: bool) -> Bookmark:
    if not record or not record.bookmark or record.reader < READER_VERSION:
        return Bookmark()
    # In a file that had its last line ended, one without an end is being written, unless it has stayed so.
    is_written_to = record.version[1] == record.bookmark.size and record.version[0] != file.version[0]
    return replace(record.bookmark, whole_lines_only=is_live and is_written_to)


def _flagging_digest(meter: Meter, step_s: int) -> str:
    source, plan = meter.source, meter.plan
    planned = plan and [each.tolist() for each in (plan.starts_s, plan.installed_mw, plan.available_mw)]
    # Left out where there is none, so that the digests of earlier stores keep their values.
    limit = [meter.export_limit_mw] if meter.export_limit_mw else []
    wind_from = ("solar", *meter.weather) if meter.is_solar else () if source.wind_speed else meter.weather
    return fingerprint(
        source.model_dump_json(include=FLAGGING), step_s, meter.turbines, meter.is_load, planned, wind_from, *limit
    )


def _read_all(wanted: list[_Wanted], parallel_map: ParallelMap) -> _Contents:
    sources: dict[tuple[_File, Bookmark], dict[str, ScadaSource]] = {}
    for each in wanted:
        sources.setdefault(each.key[:2], {})[each.key[2]] = each.source
    passes = [(file.path, list(readers.values()), bookmark) for (file, bookmark), readers in sources.items()]
    return {
        (*read, key): content
        for (read, readers), contents in zip(sources.items(), _map_joined(_read, passes, parallel_map), strict=True)
        for key, content in zip(readers, contents, strict=True)
    }


def _read(passes: list[tuple[Path, list[ScadaSource], Bookmark]]) -> list[list[Delivery | MeltemiError]]:
    return [read_deliveries(*each) for each in passes]


def _files(folder: Path, pattern: str) -> list[_File]:
    found = []
    for path in matching_files(folder, pattern):
        try:
            stat = path.stat()
        except OutOfReachError:
            raise
        except OSError:
            continue  # Moved away since it was listed.
        name = path.relative_to(folder) if path.is_relative_to(folder) else path
        found.append(_File(path, name.as_posix(), (stat.st_mtime_ns, stat.st_size)))
    return found
